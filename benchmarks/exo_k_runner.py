"""Run by against_exo_k.py, in exo_k's environment. It only calls that program.

Usage: python exo_k_runner.py CASE.npz. It writes the radiance beside the case and prints the CPU seconds that
it took from its start. Then for each line of its input it prints those of one more call.
"""

import sys
import time
import timeit
from pathlib import Path

import exo_k as xk
import numpy as np

BOLTZMANN = 1.380649e-23


def k_table(case, name, k):
    """``k`` is in cm2, on (channel, g, pressure, temperature). With one g it is a plain cross-section."""
    plain = k.shape[1] == 1
    table, channels = xk.Xtable() if plain else xk.Ktable(), case["wavenumber"]
    table.mol, table.p_unit, table.kdata_unit, table.wn_unit = name, "Pa", "m^2/molecule", "cm^-1"
    table.pgrid, table.tgrid = case["k_pressure"], case["k_temperature"]
    table.logpgrid, table.kdata = np.log10(table.pgrid), np.ascontiguousarray(1e-4 * k.transpose(2, 3, 0, 1))
    half = (channels[1] - channels[0]) / 2
    table.wns, table.wnedges = channels, np.r_[channels - half, channels[-1] + half]
    table.Np, table.Nt, table.Nw = table.kdata.shape[:3]
    if plain:
        table.kdata = table.kdata[..., 0]
    else:
        table.ggrid, table.weights, table.Ng = case["g"], case["g_weight"], k.shape[1]
        table.gedges = np.r_[0, np.cumsum(table.weights)]
    return table


def cia_table(case, pair, absorption):
    table = xk.Cia_table()
    table.mol1, table.mol2 = map(str, pair)
    table.tgrid, table.wns = case["cia_temperature"], case["cia_wavenumber"]
    table.abs_coeff, table.abs_coeff_unit = np.maximum(1e-10 * absorption, 1e-80), "m^5"
    table.Nt, table.Nw = absorption.shape
    return table


def atmosphere(case):
    def on_levels(values):
        return np.interp(np.log(case["level_pressure"]), np.log(case["pressure"][::-1]), values[::-1])

    gases = dict(zip(map(str, case["gases"]), map(on_levels, case["fractions"]), strict=True))
    tables = [k_table(case, str(gas), k) for gas, k in zip(case["k_gases"], case["k"], strict=True)]
    # The haze only absorbs, so it goes in as a gas, of particles of 1 cm2 each.
    gases["haze"] = on_levels(case["haze_profile"] * BOLTZMANN * case["temperature"] / case["pressure"])
    spectrum = np.interp(case["wavenumber"], case["haze_wavenumber"], case["haze_spectrum"])
    haze = k_table(case, "haze", spectrum[:, None, None, None] * np.ones(case["k"][0].shape))
    lines, collisions = xk.Kdatabase(None), xk.CIAdatabase()
    lines.add_ktables(*(tables if len(tables) > 1 else []), haze)
    collisions.add_cia_tables(
        *(cia_table(case, *each) for each in zip(case["pairs"], case["cia"], strict=True))
    )
    collisions.sample(lines.wns)
    return xk.Atm(
        logplay=np.log10(case["level_pressure"]),
        tlay=on_levels(case["temperature"]),
        composition=gases,
        Mgas=float(case["molar_mass"]),
        grav=float(case["gravity"]),
        Rp=1e3 * float(case["radius"]),
        rcp=2 / 7,  # required, though emission does not use it
        k_database=lines,
        cia_database=collisions,
    )


def main():
    path = Path(sys.argv[1])
    case = dict(np.load(path))
    air, cosines = atmosphere(case), np.cos(np.radians(case["angle"]))

    def call():
        air.set_T_profile(air.tlay)
        return [air.emission_spectrum(mu0=mu, integral=False).value * 1e-4 / np.pi for mu in cosines]

    np.save(path.with_suffix(".npy"), call())
    print(time.process_time(), flush=True)
    for _ in sys.stdin:
        print(timeit.Timer(call, timer=time.process_time).timeit(5) / 5, flush=True)


if __name__ == "__main__":
    main()

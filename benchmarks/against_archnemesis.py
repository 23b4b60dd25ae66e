"""Radiances, Jacobians and speed beside archNEMESIS, on the same atmosphere and tables.

archNEMESIS is GPL and is only run, from an environment of its own:

    python -m venv .venv-nemesis && .venv-nemesis/bin/pip install archnemesis
    python benchmarks/against_archnemesis.py .venv-nemesis/bin/python
"""

import argparse
import os
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path
from time import process_time

import numpy as np
from threadpoolctl import threadpool_limits

from titanrt.atmosphere.profiles import Atmosphere
from titanrt.model.model import Model
from titanrt.observation.geometry import View
from titanrt.observation.instrument import Channels
from titanrt.opacity.lines import cross_section
from titanrt.planck import brightness_temperature

CHANNELS = np.arange(50.0, 651.0, 5.0)
SLANT = [View.slant(13), View.slant(59)]
LIMB = [View.limb(105), View.limb(145)]
CONVERGED_LAYERS = 400
RESOLUTION = 15.5
FIRST_SPECTRUM = f"""
import time, titanrt
channels = [titanrt.Channels(titanrt.View.slant(a), {CHANNELS.tolist()}, {RESOLUTION}) for a in (13, 59)]
titanrt.Model.titan().operator(channels).radiance()
print(time.process_time())
"""


def describe(model, air, views, layers, repeats=0):
    """A case in plain arrays. archNEMESIS is linear in temperature, so it gets the tables every 2 K."""
    haze, tables = model.aerosols["haze"], model.cia.values()
    wavenumber, temperature = np.arange(0.0, 701.0, 5.0), np.arange(60.0, 201.0, 2.0)
    nothing = {
        "k": np.full((1, CHANNELS.size, 1, 2, 2), 1e-40),
        "k_gases": ["CH4"],
        "g": [0.5],
        "g_weight": [1],
    }
    # Particles ride with the air in our model, so their mixing ratio is that of the unperturbed atmosphere.
    reference = Atmosphere.titan()
    extinction = np.interp(reference.altitude, haze.altitude, haze.extinction)
    return {
        "gases": list(air.composition),
        "fractions": list(air.composition.values()),
        "pressure": air.pressure,
        "temperature": air.temperature,
        "altitude": air.altitude,
        "surface": air.skin_temperature,
        "haze_profile": 10 * extinction * reference.temperature / air.temperature,  # m-3, of 1 cm2 each
        "haze_wavenumber": haze.wavenumber,
        "haze_spectrum": haze.spectrum,
        "pairs": [table.gases for table in tables],
        "cia": [table.absorption(wavenumber, temperature, check=False) for table in tables],
        "cia_wavenumber": wavenumber,
        "cia_temperature": temperature,
        "k_pressure": [1e-3, 2e5],
        "k_temperature": [50.0, 250.0],
        **nothing,
        "wavenumber": CHANNELS,
        "angle": np.nan_to_num([view.emission_angle for view in views], nan=-1.0),
        "tangent": np.nan_to_num([view.tangent_altitude for view in views]),
        "layers": layers,
        "base_altitude": model.replace(layers=layers).atmosphere.altitude[:-1] if views is SLANT else [],
        "repeats": repeats,
    }


def k_tables(model):
    """Correlated-k tables of our lines in boxcar channels, of the modest size that such work uses."""
    pressure, temperature = np.geomspace(1e-2, 1.5e5, 10), np.array([65.0, 90, 120, 155, 195])
    g, weight = np.polynomial.legendre.leggauss(10)
    g, step = (g + 1) / 2, 0.01
    grid = np.arange(CHANNELS[0] - RESOLUTION / 2, CHANNELS[-1] + RESOLUTION / 2, step)
    starts, width = np.searchsorted(grid, CHANNELS - RESOLUTION / 2), round(RESOLUTION / step)
    tables = []
    for lines in model.lines.values():
        sigma = cross_section(lines, grid, pressure, np.tile(temperature, (pressure.size, 1)))
        tables.append([np.quantile(sigma[..., start : start + width], g, axis=-1) for start in starts])
    axes = {"g": g, "g_weight": weight / 2, "k_pressure": pressure, "k_temperature": temperature}
    return {"k": np.maximum(tables, 1e-40), "k_gases": list(model.lines), **axes}


def run(python, cases):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{number}.npz") for number in range(len(cases))]
        for path, case in zip(paths, cases.values(), strict=True):
            np.savez(path, **case)
        one_core = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
        runner = Path(__file__).resolve().with_name("archnemesis_runner.py")
        subprocess.run([python, runner, *paths], check=True, cwd=folder, env=os.environ | one_core)
        return {
            name: dict(np.load(p.with_suffix(".result.npz"))) for name, p in zip(cases, paths, strict=True)
        }


def first_spectrum(peer, seconds):
    """Ours has the default line shape, whose nodes are shipped. The peer is given its tables ready made."""
    with tempfile.TemporaryDirectory() as cache:
        command, settings = [sys.executable, "-c", FIRST_SPECTRUM], os.environ | {"TITANRT_CACHE_DIR": cache}
        cold, warm = (float(subprocess.check_output(command, env=settings)) for _ in range(2))
    print(
        f"From the start of a process to its first spectrum with lines: {peer} {seconds:.1f} s; "
        f"titanrt {cold:.1f} s with an empty cache, and then {warm:.1f} s"
    )


def kelvin_apart(ours, theirs):
    difference = brightness_temperature(CHANNELS, ours) - brightness_temperature(CHANNELS, theirs)
    return np.abs(difference).max(axis=-1)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("python", type=Path, help="the Python of an environment that has archnemesis")
    parser.add_argument("--cia", action="append", default=[], help="a table to replace a built-in one")
    options = parser.parse_args()
    full = Model.titan(cia=options.cia, cloud=False)
    smooth, air = full.replace(lines=False), Atmosphere.titan()

    def cooling(pressure):
        return -np.exp(-((np.log(pressure / 3e4) / 0.7) ** 2))

    cooled = [air.replace(temperature=air.temperature + step * cooling(air.pressure)) for step in (0.5, -0.5)]
    theirs = run(
        options.python.absolute(),
        {
            # First, so that its first spectrum is also the process's.
            "CIA, haze and lines": describe(full, air, SLANT, full.layers, repeats=3) | k_tables(full),
            "slant": describe(smooth, air, SLANT, CONVERGED_LAYERS),
            "limb": describe(smooth, air, LIMB, CONVERGED_LAYERS),
            "colder": describe(smooth, cooled[0], SLANT, CONVERGED_LAYERS),
            "warmer": describe(smooth, cooled[1], SLANT, CONVERGED_LAYERS),
            "CIA and haze": describe(smooth, air, SLANT, smooth.layers, repeats=10),
        },
    )

    def operator(model, views, resolution=0.0):
        return model.operator([Channels(view, CHANNELS, resolution, "boxcar") for view in views])

    slant, limb = operator(smooth, SLANT), operator(smooth, LIMB)
    print(
        f"CIA and haze, 50-650 cm-1; archNEMESIS with {CONVERGED_LAYERS} layers, titanrt with {smooth.layers}"
    )
    apart = kelvin_apart(slant.radiance().reshape(2, -1), theirs["slant"]["radiance"])
    print(f"  largest difference at 13 and 59 degrees: {apart[0]:.4f} and {apart[1]:.4f} K")
    apart = 100 * np.abs(limb.radiance().reshape(2, -1) / theirs["limb"]["radiance"] - 1).max(axis=1)
    print(f"  on the limb at 105 and 145 km: {apart[0]:.3f} and {apart[1]:.3f} %")
    change = (theirs["colder"]["radiance"] - theirs["warmer"]["radiance"]).ravel()
    ours = slant.jacobian(names=["temperature"])[1]["temperature"] @ cooling(slant.pressure)
    apart = 100 * np.abs(ours - change).max() / np.abs(change).max()
    print(f"  our Jacobian against its finite difference, 1 K near 300 mbar: {apart:.2f} % of the peak")

    print(f"CPU time of one call: two views, {CHANNELS.size} channels each, {smooth.layers} layers in both")
    for name, ours in (("CIA and haze", slant), ("CIA, haze and lines", operator(full, SLANT, RESOLUTION))):
        values = {"temperature": ours.parameters["temperature"]}
        timer = timeit.Timer(lambda ours=ours, values=values: ours.radiance(values), timer=process_time)
        seconds, peer = min(timer.repeat(10, 20)) / 20, theirs[name]["seconds"]
        apart = kelvin_apart(ours.radiance().reshape(2, -1), theirs[name]["radiance"]).max()
        print(
            f"  {name}: {1e3 * seconds:.3f} ms against {1e3 * peer:.1f} ms, {peer / seconds:.0f} times "
            f"faster; spectra within {apart:.2f} K"
        )
    first_spectrum("archNEMESIS", theirs["CIA, haze and lines"]["first"])


if __name__ == "__main__":
    with threadpool_limits(1):
        main()

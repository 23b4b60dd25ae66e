"""Run by against_archnemesis.py, in archNEMESIS's environment. It only calls that program.

Usage: python archnemesis_runner.py CASE.npz...
"""

import logging
import sys
import time
import warnings
from pathlib import Path

import numpy as np

warnings.simplefilter("ignore")
logging.disable(logging.WARNING)

import archnemesis as ans  # noqa: E402
from archnemesis.Spectroscopy_0 import write_ktable  # noqa: E402

TITAN, ABSORBER_WEIGHTED, BY_BASE_HEIGHT, EQUAL_LOG_PRESSURE = 11, 1, 5, 1
GAS_NUMBERS = {"N2": 22, "CH4": 6, "H2": 39, "CO": 5, "HCN": 23, "C4H2": 30, "CH3C2H": 42}


def atmosphere(case):
    gases = [GAS_NUMBERS[gas] for gas in case["gases"]]
    air = ans.Atmosphere_0(NP=case["pressure"].size, NVMR=len(gases), NDUST=1, IPLANET=TITAN, AMFORM=2)
    air.LATITUDE = air.LONGITUDE = 0.0
    air.ID, air.ISO = np.array(gases), np.zeros(len(gases), dtype=int)
    air.edit_H(1e3 * case["altitude"])
    air.edit_P(case["pressure"])
    air.edit_T(case["temperature"])
    air.edit_VMR(case["fractions"].T.copy())
    air.edit_DUST(case["haze_profile"][:, None])
    air.calc_molwt()
    air.calc_grav()
    return air


def measurement(case):
    channels, views = case["wavenumber"], len(case["angle"])
    seen = ans.Measurement_0(NGEOM=views, FWHM=0.0)
    seen.NCONV, seen.NAV = np.full(views, channels.size), np.ones(views, dtype=int)
    seen.VCONV = np.tile(channels[:, None], views)
    seen.MEAS, seen.ERRMEAS = np.ones(seen.VCONV.shape), np.ones(seen.VCONV.shape)
    seen.FLAT = seen.FLON = seen.AZI_ANG = np.zeros((views, 1))
    seen.WGEOM = np.ones((views, 1))
    seen.EMISS_ANG = case["angle"][:, None]
    seen.SOL_ANG = seen.TANHE = case["tangent"][:, None]
    seen.calc_MeasurementVector()
    return seen


def spectroscopy(case, folder):
    tables = ans.Spectroscopy_0(ILBL=0)
    channels, paths = case["wavenumber"], []
    for gas, k in zip(case["k_gases"], case["k"], strict=True):
        paths.append(str(folder / f"{gas}.kta"))
        grid = channels.size, channels[0], channels[1] - channels[0], 0.0
        axes = case["g"], case["g_weight"], case["k_pressure"] / 101325, case["k_temperature"]
        write_ktable(paths[-1], GAS_NUMBERS[gas], 0, *axes, *grid, k)
    tables.NGAS, tables.LOCATION = len(paths), paths
    tables.read_header()
    return tables


def forward_model(case, folder):
    air = atmosphere(case)
    haze = ans.Scatter_0(NDUST=1)
    haze.WAVE, haze.NWAVE = case["haze_wavenumber"], case["haze_wavenumber"].size
    haze.KEXT = case["haze_spectrum"][:, None]
    haze.KSCA = np.zeros(haze.KEXT.shape)
    surface = ans.Surface_0(LOWBC=0, NLOCATIONS=1)
    surface.TSURF, surface.VEM, surface.EMISSIVITY = float(case["surface"]), np.array([0, 1e4]), np.ones(2)
    surface.LATITUDE = surface.LONGITUDE = 0.0
    cia = ans.CIA_0(NPAIR=len(case["pairs"]), NT=case["cia_temperature"].size)
    cia.IPAIRG1, cia.IPAIRG2 = (np.array([GAS_NUMBERS[gas] for gas in side]) for side in case["pairs"].T)
    cia.INORMALT = np.zeros(cia.NPAIR, dtype=int)
    cia.WAVEN, cia.TEMP, cia.K_CIA = case["cia_wavenumber"], case["cia_temperature"], case["cia"][:, None]
    cia.NWAVE = cia.WAVEN.size
    layers = ans.Layer_0(
        air.RADIUS, NLAY=int(case["layers"]), LAYTYP=EQUAL_LOG_PRESSURE, LAYINT=ABSORBER_WEIGHTED
    )
    if case["base_altitude"].size:
        layers.LAYTYP, layers.H_base = BY_BASE_HEIGHT, 1e3 * case["base_altitude"]
    return ans.ForwardModel_0(
        runname=str(folder / "case"),
        Atmosphere=air,
        Surface=surface,
        Measurement=measurement(case),
        Spectroscopy=spectroscopy(case, folder),
        Stellar=ans.Stellar_0(SOLEXIST=False),
        Scatter=haze,
        CIA=cia,
        Layer=layers,
        Variables=ans.Variables_0(NVAR=0, NX=0),
        adjust_hydrostat=False,
    )


def main():
    """Each case file gets a result beside it: radiance on (view, channel), and CPU times.

    Those are the best of a call, and that from the start of the process to the case's first spectrum.
    """
    for path in map(Path, sys.argv[1:]):
        case = dict(np.load(path))
        model = forward_model(case, path.parent)
        radiance, first, times = model.nemesisfm(), time.process_time(), [np.inf]
        for _ in range(int(case["repeats"])):
            start = time.process_time()
            model.nemesisfm()
            times.append(time.process_time() - start)
        np.savez(path.with_suffix(".result.npz"), radiance=radiance.T, seconds=min(times), first=first)


if __name__ == "__main__":
    main()

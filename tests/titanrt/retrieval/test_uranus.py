"""Measured Voyager spectra of Uranus, against the temperatures that were published from them with NEMESIS."""

import csv

import numpy as np
import pytest

import ciagen
import titanrt
from titanrt.cli import main

LEVELS = np.array([400, 200, 100, 70])  # mbar
HELIUM = 0.152  # Conrath et al. 1987
TABLES = ("H2-H2_equilibrium_dimers.csv", "H2-He_equilibrium.csv")
SETTINGS = {"range": (200, 400), "degrade": 0, "parameters": {"temperature": {"sigma": 3}}}

pytestmark = pytest.mark.filterwarnings("ignore::titanrt.DataWarning")


def at_levels(pressure, profile):
    return np.interp(-np.log(100 * LEVELS), -np.log(np.asarray(pressure)), profile)


def temperatures(result):
    return at_levels(result.dataset["pressure"], result.dataset["temperature"])


@pytest.fixture(scope="module")
def uranus(reference_data):
    """The folder, and the published pressures in Pa and profiles from south to north."""
    folder = reference_data / "uranus"
    return (
        folder,
        101325 * np.loadtxt(folder / "ura_press.csv"),
        np.loadtxt(folder / "ura_temp.csv", delimiter=",").T,
    )


@pytest.fixture(scope="module")
def model(uranus):
    folder, pressure, profiles = uranus
    air = titanrt.Atmosphere(
        pressure, profiles.mean(axis=0), {"H2": 1 - HELIUM, "He": HELIUM}, radius=25362, gravity=9.0076
    )
    return titanrt.Model(air, [ciagen.read_table(folder / name) for name in TABLES])


@pytest.mark.slow
def test_the_published_temperatures_are_recovered_only_with_the_right_absorption(uranus, model):
    folder, pressure, profiles = uranus
    spectra = [titanrt.read_spectrum(path, body="Uranus")[0] for path in folder.glob("spectra/*.spx")]
    spectra.sort(key=lambda spectrum: spectrum.latitude)
    np.testing.assert_allclose([s.latitude for s in spectra], np.loadtxt(folder / "ura_lat.csv"), atol=0.01)
    published = np.array([at_levels(pressure, profile) for profile in profiles])
    results = [titanrt.retrieve(model, spectrum, **SETTINGS) for spectrum in spectra]
    difference = np.array([temperatures(result) for result in results]) - published
    assert all(result.converged for result in results)
    assert (difference.std(axis=0) < 0.75 * published.std(axis=0)).all()
    assert np.abs(difference.mean(axis=0)).max() < 0.5

    wrong = model.replace(parameters={"H2-H2": 1.5})
    shifted = np.array([temperatures(titanrt.retrieve(wrong, each, **SETTINGS)) for each in spectra[::6]])
    assert np.abs((shifted - published[::6]).mean(axis=0)).max() > 1


def as_table(pressure, temperature):
    rows = (f"{p / 100:.8g},{t:.4f},{100 * HELIUM}\n" for p, t in zip(pressure, temperature, strict=True))
    return "# body: Uranus\npressure (mbar),temperature (K),He (%)\n" + "".join(rows)


def as_ref(pressure, temperature):
    """Heights from the scale height, with 0 at 1 bar. H2 and He are NEMESIS's gases 39 and 40."""
    height = np.cumsum(np.r_[0, -np.diff(np.log(pressure)) * 0.4 * (temperature[1:] + temperature[:-1]) / 2])
    height -= np.interp(-np.log(1e5), -np.log(pressure), height)
    levels = zip(height, pressure / 101325, temperature, strict=True)
    rows = (f"{z:.3f} {p:.7e} {t:.4f} {1 - HELIUM:.3f} {HELIUM}\n" for z, p, t in levels)
    return f"1\n1\n7 0.0 {pressure.size} 2\n39 0\n40 0\nheight press temp H2 He\n" + "".join(rows)


@pytest.mark.parametrize(("name", "text"), [("uranus.csv", as_table), ("uranus.ref", as_ref)])
def test_the_command_line_gives_what_python_gives(uranus, model, tmp_path, capsys, name, text):
    folder, pressure, profiles = uranus
    (tmp_path / name).write_text(text(pressure, profiles.mean(axis=0)))
    (tmp_path / "fit.toml").write_text("[parameters]\ntemperature = { sigma = 3 }\n")
    paths = [folder / "spectra" / f"iris.{latitude}.spx" for latitude in (-70, 0)]
    words = ["retrieve", *paths, "--each", "--workers=1", "--no-plots", "--range", 200, 400, "--degrade=0"]
    words += ["--atmosphere", tmp_path / name, *(f"--cia={folder / table}" for table in TABLES)]
    with pytest.raises(SystemExit) as ending:
        main([str(word) for word in (*words, "--config", tmp_path / "fit.toml", "--out", tmp_path / "out")])
    assert not ending.value.code and "Titan" not in capsys.readouterr().err
    with (tmp_path / "out" / "series.csv").open(encoding="utf-8") as table:
        for path, row in zip(paths, csv.DictReader(table), strict=True):
            found = titanrt.read_result(tmp_path / "out" / row["folder"])
            expected = titanrt.retrieve(model, titanrt.read_spectrum(path, body="Uranus"), **SETTINGS)
            np.testing.assert_allclose(temperatures(found), temperatures(expected), atol=0.05)
            assert not {"haze", "CH4", "N2-N2"} & found.parameters.keys()

"""Simulated inputs of third parties, through the commands. A twin holds the same data in a clean form."""

import json
import re
import warnings

import numpy as np
import pytest

import titanrt
from titanrt.cli import main

pytestmark = pytest.mark.slow

HCN = "spectrum --range 50 80 --resolution 0.5"
PROPYNE = "spectrum --range 320 335 --resolution 0.5 --gases"
CONTINUUM = "spectrum --without lines"
FIT = "--without lines --no-plots"


@pytest.fixture
def run(reference_data, monkeypatch, capsys):
    """A command's exit code, output and messages."""
    if not (reference_data.parent / "cases").is_dir():
        pytest.skip("the sample inputs are absent from beside the reference data")
    monkeypatch.chdir(reference_data.parent / "cases")

    def run(command, *more):
        with warnings.catch_warnings(action="always"), pytest.raises(SystemExit) as ending:
            main([*command.split(), *map(str, more)])
        captured = capsys.readouterr()
        return ending.value.code or 0, captured.out, " ".join(captured.err.split())

    return run


@pytest.fixture
def kelvin(run, tmp_path):
    def kelvin(command):
        code, _, messages = run(command, "--out", tmp_path / "out.nc")
        assert code == 0, messages
        spectra = titanrt.read_spectrum(tmp_path / "out.nc", noise_kelvin=1)
        (tmp_path / "out.nc").unlink()
        return np.array([each.brightness_temperature for each in spectra])

    return kelvin


@pytest.mark.parametrize(
    ("command", "twin", "within"),
    [
        (f"{HCN} --lines 01-hcn-low.par --lines 01-hcn-high.par", f"{HCN} --lines 01-twin.par", 1e-4),
        (f"{PROPYNE} 02-ch3cch.csv", f"{PROPYNE} 02-twin.csv", 1e-4),
        (f"{PROPYNE} 02-c3h4.csv", f"{PROPYNE} 02-twin.csv", 1e-4),
        (f"{HCN} --lines 03-hcn-712.par", HCN, 0.01),
        (f"{CONTINUUM} --cia 07-two-sources.cia", f"{CONTINUUM} --cia 07-twin.cia", 1e-4),
        (f"{CONTINUUM} --atmosphere 08-ch3d-only.ref", f"{CONTINUUM} --atmosphere 08-twin.ref", 1e-4),
        (f"{CONTINUUM} --atmosphere 18-photochemistry.csv", f"{CONTINUUM} --atmosphere 18-twin.csv", 0.02),
        (f"{CONTINUUM} --haze 20-optical-constants.dat", f"{CONTINUUM} --haze 20-twin.csv", 0.01),
    ],
)
def test_a_spectrum_is_that_of_the_twin(kelvin, command, twin, within):
    np.testing.assert_allclose(kelvin(command), kelvin(twin), atol=within, rtol=0)


def test_lines_of_the_balance_gas_are_used(kelvin):
    change = kelvin("spectrum --range 50 80 --lines 16-n2.par") - kelvin("spectrum --range 50 80")
    assert 0 < np.abs(change).max() < 1


@pytest.mark.parametrize(
    ("name", "twin"),
    [
        *((name, "06-twin.nc") for name in ("06-radians.nc", "06-gigahertz.nc")),
        ("10-nesr.csv", "10-twin.csv"),
        *((name, "19-twin.csv") for name in ("19-two-tabs.txt", "19-aligned.txt")),
        ("21-components.csv", "21-twin.nc"),
        *((name, "spectrum.csv") for name in ("22-no-header.txt", "22-unit-first.csv")),
        *((name, "spectrum.csv") for name in ("23-remarks.txt", "23-remarks.csv", "17-psg.txt")),
        *((f"24-{name}.LBL", "24-twin.LBL") for name in ("comment", "multi-line", "offset", "structure")),
    ],
)
def test_a_file_is_shown_as_its_twin(run, name, twin):
    (code, shown, _), (_, expected, messages) = run("data show", name), run("data show", twin)
    unstated = r"Spectrum\(.*" if "psg" in name else r"'.*'"
    assert (code, re.sub(unstated, "", shown), messages) == (0, re.sub(unstated, "", expected), "")


@pytest.mark.parametrize(
    ("command", "doubtful", "sound", "message"),
    [
        (f"{CONTINUUM} --atmosphere", "04-no-unit.csv", "04-whole.csv", "does not reach the surface"),
        (f"{CONTINUUM} --gases", "05-hcn-90-percent.csv", "05-twin.csv", "HCN is implausible"),
        ("data show", "09-fwhm.csv", "spectrum.csv", "FWHM of 2 has no unit"),
        (f"retrieve {FIT}", "13-alone.spe", "13-twin.spe", "scatter is not used"),
        (f"retrieve {FIT}", "15-limb.csv", "15-twin.spx", "pencil beam"),
    ],
)
def test_a_doubtful_file_gets_its_message_and_a_sound_one_does_not(
    run, tmp_path, command, doubtful, sound, message
):
    for name in (doubtful, sound):
        out = [] if "show" in command else ["--out", tmp_path / f"{name}.csv"]
        assert (message in run(command, name, *out)[2]) == (name == doubtful)


def test_weights_are_used_as_given(run, tmp_path):
    profiles = []
    for name in ("11-weights.spx", "11-twin.spx"):
        assert run(f"retrieve {name} {FIT} --out", tmp_path / name)[0] == 0
        profiles.append(titanrt.read_result(tmp_path / name).dataset["temperature"].values)
    np.testing.assert_allclose(*profiles, atol=0.1)


def test_a_series_is_not_kept_from_another_model(run, tmp_path):
    each = f"--each --workers 1 {FIT}"
    assert run(f"retrieve spectrum.csv {each} --out", tmp_path)[0] == 0
    assert run(f"retrieve spectrum.csv 12-second.csv {each} --without haze --out", tmp_path)[0] == 0
    first, second = (json.loads(path.read_text())["parameters"] for path in tmp_path.glob("*/summary.json"))
    assert first == second and "haze" not in first


@pytest.mark.parametrize(("shape", "band"), [("boxcar", (0, 999)), ("sinc", (205, 275))])
def test_degrading_agrees_with_a_spectrum_computed_at_that_resolution(run, shape, band):
    (fine,), (twin,) = (titanrt.read_spectrum(f"14-{shape}{end}.csv") for end in ("", "-twin"))
    coarse = titanrt.degrade(fine, 15.5, shape).between(*band)
    expected = np.interp(coarse.wavenumber, twin.wavenumber, twin.brightness_temperature)
    np.testing.assert_allclose(coarse.brightness_temperature, expected, atol=0.1)

import csv
import json
import signal
import subprocess
import sys
import time
from importlib import metadata

import numpy as np
import pytest
import xarray as xr

import titanrt
from titanrt.cli import main

FEW = [
    "--without=lines",
    *(f"--fix={n}" for n in ("temperature", "surface_temperature", "cloud", "CH4", "H2")),
]


def run(*words):
    with pytest.raises(SystemExit) as ending:
        main([str(word) for word in words])
    return ending.value.code or 0


@pytest.fixture
def stored(spectra, tmp_path):
    titanrt.write_spectrum(spectra, tmp_path / "simulated.nc")
    return tmp_path / "simulated.nc"


def test_every_public_name_exists():
    assert all(getattr(titanrt, name) for name in titanrt.__all__)


def test_help_loads_no_science():
    code = "import sys, titanrt.cli; print({'numpy', 'matplotlib', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_help_has_examples_and_version_answers(capsys):
    for command in ([], ["spectrum"], ["fit"], ["retrieve"], ["demo"]):
        assert run(*command, "--help") == 0
        assert "Example:" in capsys.readouterr().out
    assert run("--version") == 0
    assert capsys.readouterr().out.strip() == metadata.version("titanrt")


def test_spectrum_writes_what_the_model_computes(continuum, tmp_path, capsys):
    words = ["--angles", 13, 59, "--limb", 105, "--resolution", 15.5, "--set", "haze=2", "--without", "lines"]
    assert run("spectrum", *words, "--out", tmp_path / "s.nc", "--plot", tmp_path / "s.png") == 0
    expected = continuum.replace(parameters={"haze": 2}).spectrum([13, 59], tangent_altitude=105)
    written = xr.load_dataset(tmp_path / "s.nc")
    for name in ("radiance", "brightness_temperature"):
        assert written[name].dims == ("view", "wavenumber")
        np.testing.assert_allclose(written[name], expected[name])
    assert (tmp_path / "s.png").exists() and capsys.readouterr() == ("", "")


def test_retrieve_writes_its_summary_and_figures(stored, tmp_path, capsys):
    words = ["--without", "lines", "--fix", "c1=0.5", "--mask", "200-220", "--range", 60, 500]
    assert run("retrieve", stored, *words, "--out", tmp_path / "out") == 0
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["converged"] is True and 0 < summary["rms_brightness_temperature_K"] < 0.1
    assert summary["fixed"]["c2"] == 0.5 and summary["settings"]["masks"] == [[200, 220]]
    assert {path.stem for path in tmp_path.glob("out/*.png")} == {
        "spectra",
        "profile",
        "kernels",
        "contribution",
    }
    assert "simulated" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("spectrum --out s.txt", "End the name in"),
        ("spectrum --set hase=2 --out s.nc", "Did you mean 'haze'"),
        ("spectrum --angles 13 -5 --out s.nc", "outside 0-90"),
        ("fit absent.spx --out out", "absent.spx"),
        ("fit simulated.nc --mask 5 --out out", "--mask 189-193"),
        ("fit simulated.nc --fix haze=x --out out", "--fix haze=x"),
        ("fit simulated.nc --walkers 2 --out out", "walkers"),
        ("fit simulated.nc --out simulated.nc/out", "cannot be written"),
        ("fit simulated.nc --extend --out out", "earlier fit"),
    ],
)
def test_bad_input_ends_in_one_message(stored, monkeypatch, capsys, words, message):
    monkeypatch.chdir(stored.parent)
    assert run(*words.split()) == 1
    assert message in capsys.readouterr().err


def test_a_killed_fit_resumes_to_the_same_result(stored, tmp_path):
    words = ["fit", stored, *FEW, "--walkers", 8, "--max-steps", 200, "--no-plots", "--out"]
    eager = "import titanrt.cli, titanrt.retrieval.solvers.sampling.mcmc as m\n"
    eager += "m.CHECKPOINT_SECONDS = 0; titanrt.cli.main()"
    with subprocess.Popen([sys.executable, "-c", eager, *map(str, words), tmp_path / "killed"]) as process:
        while process.poll() is None and not (tmp_path / "killed" / "checkpoint.nc").exists():
            time.sleep(0.01)
        process.kill()
    assert process.returncode == -signal.SIGKILL and not (tmp_path / "killed" / "summary.json").exists()
    assert run(*words, tmp_path / "killed") == run(*words, tmp_path / "whole") == 3
    killed, whole = (titanrt.read_result(tmp_path / name) for name in ("killed", "whole"))
    assert killed.posterior.equals(whole.posterior)


@pytest.fixture(params=["processes", "dask"])
def pool_options(request):
    if request.param == "processes":
        yield ["--workers", 2]
        return
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        yield ["--scheduler", cluster.scheduler_address]


def test_one_bad_file_does_not_lose_a_series(stored, spectra, tmp_path, capsys, pool_options):
    (tmp_path / "=broken.spx").write_text("15.5 0 0 1\n3\n")
    titanrt.write_spectrum(spectra[0].between(600, 650), tmp_path / "short.nc")
    files = [tmp_path / "=broken.spx", tmp_path / "short.nc", stored]
    words = ["retrieve", *files, *FEW, "--each", "--no-plots", "--out", tmp_path / "out"]
    assert run(*words, *pool_options) == 1
    with (tmp_path / "out" / "series.csv").open() as table:
        broken, short, good = csv.DictReader(table)
    assert broken["file"] == "'=broken.spx" and "no unmasked channel" in short["error"]
    assert abs(float(good["c1"]) - 0.5) < 3 * float(good["c1_error"])
    assert "1 of 3 fits converged and 2 failed" in capsys.readouterr().out

    run(*words, "--workers", 1)
    assert "finished run is kept" in capsys.readouterr().err
    run(*words, "--model-error", 1)
    assert "other settings" in capsys.readouterr().err

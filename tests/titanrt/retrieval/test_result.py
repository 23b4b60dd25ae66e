import errno
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import titanrt
from ciagen.common.files import atomic_path, locked
from titanrt.retrieval.results import result as storage


@pytest.fixture(scope="module")
def result(continuum, spectra, few):
    return titanrt.retrieve(continuum, [spectra[0].replace(name="<b>x", error_assumed=True)], **few)


def test_a_save_that_fails_leaves_the_earlier_run_whole(result, continuum, spectra, tmp_path, monkeypatch):
    result.save(tmp_path, plots=False)
    (tmp_path / "profile.png").write_bytes(b"earlier")
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def fill_the_disk(content, path):
        with atomic_path(path):
            raise OSError(errno.ENOSPC, "full")

    monkeypatch.setattr(storage, "write_json", fill_the_disk)
    with pytest.raises(titanrt.InputError, match="earlier files are whole") as caught:
        titanrt.retrieve(continuum, spectra, out=tmp_path, overwrite=True, plots=False)
    assert str(caught.value).startswith(str(tmp_path / "summary.json"))
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("method", [titanrt.retrieve, titanrt.fit])
def test_a_folder_in_use_is_refused(method, continuum, spectra, tmp_path):
    with locked(tmp_path, folder=True), ThreadPoolExecutor(1) as other:
        error = other.submit(method, continuum, spectra, out=tmp_path).exception()
    assert isinstance(error, titanrt.InputError) and "another run" in str(error)


def test_the_notebook_display_keeps_names_as_text(result):
    page = result._repr_html_()
    assert "&lt;b&gt;x" in page and "<b>x" not in page and ">c1</td>" in page


def test_simulated_noise_is_stated_once_in_radiance_or_in_kelvin(continuum):
    old, new = (titanrt.simulate(continuum, 13, **{key: 1e-9})[0] for key in ("noise", "noise_radiance"))
    np.testing.assert_array_equal(old.radiance, new.radiance)
    (warm,) = titanrt.simulate(continuum, 13, noise_kelvin=0.1)
    raised = titanrt.brightness_temperature(warm.wavenumber, warm.radiance + warm.error)
    np.testing.assert_allclose(raised - warm.brightness_temperature, 0.1, rtol=0.05)
    with pytest.raises(titanrt.InputError, match="Give one"):
        titanrt.simulate(continuum, noise=1e-9, noise_kelvin=0.1)

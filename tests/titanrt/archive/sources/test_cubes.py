import gzip
import tarfile

import numpy as np
import pytest

from ciagen.common.errors import DataWarning, InputError
from titanrt.archive import average, average_by, select
from titanrt.archive.sources import cubes
from titanrt.planck import planck

pytestmark = pytest.mark.filterwarnings("ignore:a cube does not state")
NAME = "017TI_FIRNADMAP001_CI____606_F1_039E"


@pytest.fixture(scope="module")
def mimas(reference_data):
    path = reference_data / "cirs" / "126MI_FP3DAYMAP001_CI006_601_F3_039E.tar.gz"
    return path, select(path, target="mimas", focal_plane=3)


def test_the_real_cube_has_its_known_values(mimas):
    path, selection = mimas
    assert (selection.sizes["spectrum"], selection.attrs["found"]) == (32_207, 683)
    radiance = np.array([each[6] for each in cubes.read_spectra(path, selection["place"].values, None)])
    assert radiance.mean() == pytest.approx(1.692998e-8, rel=1e-5)
    known = {
        (150, 85): (-4.75, 197.25, 5, 51.663227, 1.6988531e-8),
        (100, 100): (20.25, 189.75, 5, 48.134224, 2.3578314e-8),
    }
    for (line, sample), expected in known.items():
        (row,) = np.flatnonzero(selection["place"] == 170 * line + sample)
        found = [
            selection[name].values[row] for name in ("latitude", "longitude", "overlap", "emission_angle")
        ]
        np.testing.assert_allclose([*found, radiance[row]], expected, rtol=1e-6)


def test_the_real_cube_averages_to_mimas_by_day_with_the_error_of_its_spectra(mimas):
    spectrum = average(mimas[1], reject=False)
    assert (spectrum.count, spectrum.simulated) == (683, False)
    np.testing.assert_allclose(
        spectrum.brightness_temperature[[6, 16, 26]], 90.3, atol=1
    )  # 66 K if per micron
    # Above 1000 cm-1 Mimas is dark, so bands of latitude differ by their noise alone.
    bands = [each for each in average_by(mimas[1], "latitude", 30, reject=False) if each.count > 20]
    scores = [((each.radiance - spectrum.radiance) / each.error)[86:] for each in bands]
    assert 0.7 < np.sqrt(np.mean(np.square(scores))) < 1.3


def test_pixels_are_not_counted_as_spectra(made, tmp_path):
    files, spectra = made.cube()
    path = made.pack(tmp_path / f"{NAME}.tar.gz", files)
    with pytest.warns(DataWarning, match="15.5 cm-1 is assumed"):
        spectrum = average(select(path))
    assert (spectrum.count, spectrum.provenance["rejected"]) == (120, "0")
    np.testing.assert_allclose(spectrum.radiance, spectra.mean(axis=0), rtol=1e-5)
    assert np.median(spectrum.error) == pytest.approx(made.noise / np.sqrt(120), rel=0.05)
    west = average(select(path, longitude=(335, 0), resolution=14.5))
    assert (west.count, west.resolution) == (pytest.approx(60, abs=12), 14.5)
    assert np.std((west.radiance - planck(made.wavenumber, 80)) / west.error) == pytest.approx(1, abs=0.2)


def test_a_cube_is_used_once_and_never_beside_its_tables(made, tmp_path):
    files, _ = made.cube()
    folder = tmp_path / "DATA" / "CUBE"
    made.pack(folder / f"{NAME}.tar.gz", files)
    made.pack(folder / f"{NAME[:-1]}P.tar.gz", made.cube(f"{NAME[:-1]}P")[0])
    for name, content in files.items():
        (folder / name.lower()).write_bytes(content)
    assert average(select(tmp_path)).count == 120
    selection = select(made.volume(tmp_path, made.rows()))
    assert (average(selection).count, selection.attrs["removed_repeated"]) == (40, 240)


def test_an_archive_writes_nothing_whatever_its_members_are_called(made, tmp_path, monkeypatch):
    (work := tmp_path / "a" / "b").mkdir(parents=True)
    monkeypatch.chdir(work)
    monkeypatch.setattr("tempfile.tempdir", str(work))
    files = {"../escaped": b"x", str(tmp_path / "absolute"): b"x"}
    path = made.pack(work / f"{NAME}.tar.gz", files | {f"../{k}": v for k, v in made.cube()[0].items()})
    assert average(select(path)).count == 120
    assert [each for each in tmp_path.rglob("*") if each.is_file()] == [path]


def endless(kind):
    member = tarfile.TarInfo("huge.DAT")
    member.size, member.type = 2**40, kind
    return gzip.compress(member.tobuf(tarfile.GNU_FORMAT) + bytes(2048))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda whole: whole[:-5000], "damaged or cut short"),
        (lambda whole: whole[:-6] + bytes(6), "damaged or cut short"),
        (lambda _: b"<html>Not found</html>", "damaged or cut short"),
        (lambda _: endless(tarfile.REGTYPE), "limit"),
        (lambda _: endless(tarfile.GNUTYPE_LONGNAME), "limit"),
        (lambda _: gzip.compress(tarfile.TarInfo("empty").tobuf() * 500), "over 100 files"),
    ],
)
def test_a_bad_archive_is_named(made, tmp_path, spoil, words):
    path = made.pack(tmp_path / f"{NAME}.tar.gz", made.cube()[0])
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(InputError, match=f"{NAME}.tar.gz: .*{words}"):
        select(path)


def test_a_truncated_cube_is_named(made, tmp_path):
    for name, content in made.cube()[0].items():
        (tmp_path / name).write_bytes(content[:-4] if name.endswith("DAT") else content)
    with pytest.raises(InputError, match="truncated"):
        select(tmp_path / f"{NAME}.DAT")

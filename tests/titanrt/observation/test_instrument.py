import numpy as np
import pytest

from ciagen.common.errors import InputError
from titanrt.atmosphere.profiles import Atmosphere
from titanrt.model.model import Model
from titanrt.observation.geometry import Ray, View
from titanrt.observation.instrument import Channels, LineShape, line_shape
from titanrt.planck import planck

NADIR = View.slant(0)
LOBED = np.linspace(-6, 6, 241)
SHAPES = {name: line_shape(name) for name in ("hamming", "boxcar", "triangle", "gaussian", "sinc")}
SHAPES["tabulated"] = LineShape.tabulated(LOBED, np.sinc(LOBED) * np.exp(-(LOBED**2) / 8))
every_shape = pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)


def convolved(shape, centres, fwhm, spectrum):
    channels = Channels(NADIR, centres, fwhm, shape)
    edges = np.linspace(*channels.band, 40001)
    nodes = (edges[1:] + edges[:-1]) / 2
    return channels.weights(nodes, np.diff(edges)) @ spectrum(nodes)


@every_shape
def test_the_width_is_the_full_width_at_half_maximum(shape):
    offset = np.linspace(-20, 20, 40001)
    response = shape.profile(offset, 7.0)
    assert response.max() == pytest.approx(1)
    assert np.ptp(offset[response >= 0.5]) == pytest.approx(7.0, abs=0.003)
    assert shape.profile(1.0001 * shape.reach(7.0), 7.0) == 0


@every_shape
def test_the_ends_of_the_range_are_like_its_middle(continuum, shape):
    narrow = continuum.spectrum(13, band=(300, 400), line_shape=shape)
    wide = continuum.spectrum(13, band=(200, 450), line_shape=shape).sel(wavenumber=narrow.wavenumber)
    assert narrow.wavenumber[[0, -1]].values.tolist() == [300, 400]
    np.testing.assert_allclose(narrow.brightness_temperature, wide.brightness_temperature, atol=0.005)


@every_shape
def test_the_models_quadrature_matches_a_dense_convolution(continuum, shape):
    def spectrum(nodes):
        grid = np.linspace(nodes[0], nodes[-1], 2000)
        return np.interp(nodes, grid, continuum.spectrum(59, wavenumber=grid, resolution=0).radiance[0])

    centres = np.array([30.0, 71.3, 340.0, 355.0])
    ours = continuum.spectrum(59, wavenumber=centres, line_shape=shape).radiance[0]
    np.testing.assert_allclose(ours, convolved(shape, centres, 15.5, spectrum), 5e-4)


@pytest.mark.parametrize(
    ("name", "fwhm_times_path", "cosine"), [("hamming", 0.9076, 0.46), ("sinc", 0.6034, 0)]
)
def test_interferometer_shapes_pass_a_fringe_as_their_window_does(name, fwhm_times_path, cosine):
    for share, passed in ((0.2, True), (0.6, True), (1.5, False)):
        path = share * fwhm_times_path / 2.0
        seen = convolved(name, [300.0], 2.0, lambda nu, path=path: np.cos(2 * np.pi * path * (nu - 300)))
        assert seen == pytest.approx(passed * (1 - cosine + cosine * np.cos(np.pi * share)), abs=0.004)


@pytest.mark.parametrize("name", ["hamming", "sinc", "tabulated"])
def test_negative_lobes_are_kept(name):
    nodes = np.linspace(250, 350, 1001)
    assert Channels(NADIR, [300.0], 2.0, SHAPES[name]).weights(nodes, np.ones(1001)).min() < 0


def test_a_response_folds_at_zero_wavenumber():
    sigma = 15.5 / np.sqrt(8 * np.log(2))
    assert convolved("gaussian", [3.0], 15.5, np.square) == pytest.approx(9 + sigma**2, rel=1e-5)


def test_a_lopsided_table_shifts_the_right_way(tmp_path):
    path = tmp_path / "shape.csv"
    path.write_text("offset (cm-1),response\n3,0\n0,5\n-1,0\n")
    assert line_shape(path).fwhm == pytest.approx(2.0)
    ground = Model(Atmosphere.titan()).spectrum(0, wavenumber=[500.0], resolution=2.0, line_shape=path)
    assert ground.radiance.item() == pytest.approx(planck(500 + 2 / 3, 93.5), rel=1e-4)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: line_shape("haming"), "Did you mean 'hamming'"),
        (lambda: LineShape.tabulated([1, 2, 3], [0, 1, 0]), "both sides"),
        (lambda: LineShape.tabulated([-1, 0, 1], [0, -1, 0]), "positive area"),
        (lambda: Channels(NADIR, [0.0, 5.0], 1), "above 0"),
        (lambda: Channels(NADIR, [np.nan], 1), "cm-1"),
        (lambda: Channels(NADIR, [5.0], -1), "FWHM"),
        (lambda: Ray(95), "tangent altitude"),
        (lambda: Ray(10, 100), "not both"),
        (lambda: View([Ray(10, weight=0)]), "positive weight"),
    ],
)
def test_bad_instruments_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()

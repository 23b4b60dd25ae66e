from dataclasses import replace

import numpy as np
import pytest
from scipy.special import i0e, i1e

from ciagen.common.errors import InputError
from titanrt.model.model import Model
from titanrt.observation.geometry import View
from titanrt.observation.instrument import Channels
from titanrt.opacity.lines import LineList, builtin_lines
from titanrt.opacity.lines.partition import hitran_isotopologues
from titanrt.opacity.quadrature.exact import Fineness, exact_nodes
from titanrt.opacity.quadrature.fast import choice as fast
from titanrt.opacity.quadrature.fast import thinning
from titanrt.opacity.quadrature.fast.choice import fast_nodes
from titanrt.opacity.quadrature.fast.selection import sparse_weights
from titanrt.planck import brightness_temperature

PRESSURE = np.geomspace(1.4e5, 1, 12)


@pytest.fixture(scope="module")
def model():
    return Model.titan()


@pytest.fixture
def empty_cache(tmp_path, monkeypatch):
    fast_nodes(carbon_monoxide(), PRESSURE, (10, 11), 4.0)  # Kernels stay in the usual cache.
    monkeypatch.setenv("TITANRT_CACHE_DIR", str(tmp_path))
    fast._block_nodes.cache_clear()
    return tmp_path / "spectral-nodes"


def carbon_monoxide(fraction=4.7e-5):
    return [(builtin_lines("CO"), fraction)]


def one_line():
    return LineList("CO", 100.0, 1e-20, 0.0, 0.06, 0.7, 0.0, 0, (hitran_isotopologues()[5, 1][1],))


@pytest.mark.parametrize("depth", [1e-3, 1, 30])
def test_exact_nodes_give_the_equivalent_width_of_ladenburg_and_reiche(depth):
    pressure, width = 5066.25, 0.003
    nodes = exact_nodes([(one_line(), 1e-6)], PRESSURE, (70, 130), 15.5)
    column = depth * 2 * np.pi * width / 1e-20
    absorbed = -np.expm1(-column * nodes.cross_sections([pressure], [296.0])["CO"][0])
    expected = 2 * np.pi * width * depth * (i0e(depth) + i1e(depth))
    assert nodes.weight @ absorbed == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("pressure", [0.01, 100.0])
def test_exact_nodes_keep_the_area_of_crowded_doppler_lines(pressure):
    lines = builtin_lines("C4H2")
    nodes = exact_nodes([(lines, 1e-8)], PRESSURE, (190, 255), 15.5)
    area = sum(
        part.weight @ part.cross_sections([pressure], [160.0])["C4H2"][0] for part in nodes.split(50_000)
    )
    assert area / lines.intensity_at(160.0, lines.between(190, 255)).sum() == pytest.approx(1, abs=1e-3)


def test_exact_nodes_have_converged(model):
    air, channel = model.atmosphere, Channels(View.limb(145), [104.25], 0.5)
    gases = [(lines, air.mole_fractions[gas]) for gas, lines in model.lines.items()]
    radiances = []
    for options in ({}, {"fineness": Fineness(core=1.0, growth=0.5, faintest=0.0)}):
        nodes = exact_nodes(gases, air.pressure, channel.band, 0.5, **options)
        monochromatic = model.operator([Channels(channel.view, nodes.wavenumber, 0)], exact=True).radiance()
        radiances.append((channel.weights(nodes.wavenumber, nodes.weight) @ monochromatic)[0])
    assert radiances[0] / radiances[1] == pytest.approx(1, abs=5e-5)


def moved(model):
    """A state far from the one that the operator was prepared for."""
    aloft = 1 / (1 + model.atmosphere.pressure / 5e3)
    return {
        "temperature": model.parameters["temperature"] - 8 * aloft,
        "CH4": 1.3,
        "HCN": 4.0,
        "C4H2": 4.0,
        "haze": 2.0,
    }


@pytest.mark.parametrize(
    ("resolution", "wavenumber", "shape", "kelvin"),
    [
        (15.5, np.arange(52, 110, 7.0), "hamming", 0.02),
        (15.5, np.arange(100, 110, 3.0), "boxcar", 0.02),
        (0.5, np.arange(56, 76, 0.25), "hamming", 0.1),
        (0.5, np.arange(219, 221.5, 0.25), "gaussian", 0.1),
    ],
)
def test_fast_nodes_follow_line_by_line_through_a_retrieval(model, resolution, wavenumber, shape, kelvin):
    channels = [Channels(View.slant(angle), wavenumber, resolution, shape) for angle in (13, 59)]
    operator, state = model.operator(channels), moved(model)
    exact = model.replace(parameters=state).operator(channels, exact=True).radiance()
    fast, exact, before = brightness_temperature(
        operator.wavenumber, np.array([operator.radiance(state), exact, operator.radiance()])
    )
    assert np.abs(exact - before).max() > 10 * kelvin
    assert fast == pytest.approx(exact, abs=kelvin)


def test_fast_nodes_hold_on_the_limb(model):
    channels = [Channels(View.limb(altitude), np.arange(58, 75, 0.25), 0.5) for altitude in (105, 145, 250)]
    state = moved(model)
    exact = model.replace(parameters=state).operator(channels, exact=True).radiance().reshape(3, -1)
    error = model.operator(channels).radiance(state).reshape(3, -1) - exact
    assert (np.abs(error).max(axis=1) < 0.01 * exact.max(axis=1)).all()


def test_fast_nodes_are_few_ascending_and_positive():
    nodes = fast_nodes(carbon_monoxide(), PRESSURE, (0, 96), 15.5)
    assert len(nodes) < len(exact_nodes(carbon_monoxide(), PRESSURE, (0, 96), 15.5)) / 20
    assert (np.diff(nodes.wavenumber) > 0).all()
    assert nodes.weight.min() > 0
    assert nodes.weight.sum() == pytest.approx(96, rel=1e-3)


def test_without_lines_the_nodes_integrate_a_continuum():
    nodes = fast_nodes([], PRESSURE, (96, 192), 15.5)
    assert nodes.weight @ np.sin(nodes.wavenumber) == pytest.approx(np.cos(96) - np.cos(192), abs=1e-6)


def test_nodes_come_back_from_disk_for_a_similar_atmosphere_and_a_narrower_band(empty_cache, monkeypatch):
    built = fast_nodes(carbon_monoxide(), PRESSURE, (0, 96), 4.0)
    fast._block_nodes.cache_clear()
    monkeypatch.delattr(thinning, "train")
    loaded = fast_nodes(carbon_monoxide(4e-5), PRESSURE[::2], (0, 60), 4.0)
    assert np.array_equal(loaded.weight, built.weight[built.wavenumber < 60])


@pytest.mark.parametrize("damage", [b"", b"not nodes" * 40])
def test_a_damaged_cache_is_rebuilt_to_the_same_nodes(empty_cache, damage):
    built = fast_nodes(carbon_monoxide(), PRESSURE, (0, 40), 4.0)
    (file,) = empty_cache.iterdir()
    file.write_bytes(damage)
    fast._block_nodes.cache_clear()
    assert np.array_equal(fast_nodes(carbon_monoxide(), PRESSURE, (0, 40), 4.0).weight, built.weight)


def test_an_unwritable_cache_costs_only_time(empty_cache):
    empty_cache.write_text("a file where the folder should be")
    assert len(fast_nodes(carbon_monoxide(), PRESSURE, (0, 40), 4.0)) > 20


def test_other_lines_abundances_or_views_get_their_own_nodes(empty_cache):
    wider = replace(builtin_lines("CO"), width=0.2)
    for gases, limb in (
        (carbon_monoxide(), False),
        (carbon_monoxide(), True),
        (carbon_monoxide(1e-3), False),
        ([(wider, 4.7e-5)], False),
    ):
        fast_nodes(gases, PRESSURE, (0, 40), 4.0, limb)
    assert len(list(empty_cache.iterdir())) == 4


def test_an_absent_gas_changes_nothing():
    nodes = fast_nodes(carbon_monoxide(0.0), PRESSURE, (0, 40), 4.0)
    assert np.array_equal(nodes.weight, fast_nodes([], PRESSURE, (0, 40), 4.0).weight)


@pytest.mark.parametrize(
    ("gases", "band", "resolution", "complaint"),
    [
        ([], (60, 50), 1, "cannot compute"),
        ([], (50, 60), 0, "cannot compute"),
        ([], (50, 650), 1e-5, "limit"),
        (carbon_monoxide(-1), (50, 60), 1, "not negative"),
    ],
)
def test_impossible_requests_are_refused(gases, band, resolution, complaint):
    with pytest.raises(InputError, match=complaint):
        fast_nodes(gases, PRESSURE, band, resolution)


def test_training_shows_its_progress(empty_cache, monkeypatch):
    steps = []
    monkeypatch.setattr(fast.console.ProgressBar, "advance", lambda bar: steps.append(bar))
    fast_nodes(carbon_monoxide(), PRESSURE, (0, 96), 4.0)
    assert len(steps) == 2


def test_selection_finds_a_positive_rule_for_polynomials():
    x = np.linspace(-1, 1, 400)
    powers = np.arange(4)
    degree = powers[:, None] + powers
    integrals = np.where(degree % 2, 0, 2 / (degree + 1))
    chosen, weights, error = sparse_weights(x[:, None] ** powers, x[:, None] ** powers, integrals, 1e-6)
    assert len(chosen) <= 7
    assert weights.min() > 0
    assert error < 1e-6
    assert weights @ (x[chosen] ** 6 + x[chosen]) == pytest.approx(2 / 7, abs=1e-5)

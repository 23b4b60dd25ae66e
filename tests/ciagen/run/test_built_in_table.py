"""The shipped CH4-N2 table: its precision and smoothness, and how it compares with the paper's."""

import numpy as np
import pytest
import xarray as xr
from scipy.interpolate import CubicSpline

import ciagen
from ciagen.common.files import data_path
from ciagen.spectra.gridding import cell_matrix


@pytest.fixture(scope="module")
def table():
    return xr.load_dataset(data_path("cia", "CH4-N2.nc"))


@pytest.mark.parametrize("pair", ["CH4-N2", "N2-N2", "CH4-CH4"])
def test_a_table_was_made_from_the_surface_that_is_shipped(pair):
    attributes = xr.load_dataset(data_path("cia", f"{pair}.nc")).attrs
    assert attributes["surface_fingerprint"] == ciagen.load_surface(pair).fingerprint
    assert attributes["command"].startswith(f"ciagen run {pair} ")


def test_range_and_precision(table):
    np.testing.assert_array_equal(table["temperature"], np.arange(50, 401, 10))
    assert table["wavenumber"][[0, -1]].values.tolist() == [0, 800]
    error = table["cell_relative_error"].sel(
        component=["classical", "schofield", "egelstaff", "semi-empirical"]
    )
    assert error.sel(cell=slice(0, 480)).max() < 0.005
    assert error.max() < 0.03
    # Colder than this, the wing of Frommhold's spectrum alone is a tiny difference of large terms.
    frommhold = table["cell_relative_error"].sel(component="frommhold", temperature=slice(70, None))
    assert frommhold.sel(cell=slice(0, 480)).max() < 0.005
    assert frommhold.max() < 0.03


def test_every_correction_is_positive_and_smooth(table):
    assert (table["absorption"][:, :, 1:] > 0).all()
    logarithm = np.log(table["absorption"].sel(wavenumber=slice(40, None)))
    assert abs(logarithm.diff("wavenumber", 2)).max() < 0.01
    mixed = logarithm.sel(component="semi-empirical", temperature=slice(70, None))
    assert abs(mixed.diff("temperature", 4)).max() < 0.05


def test_the_mixture_is_the_papers(table):
    k = {name: table["absorption"].sel(component=name).values for name in table["component"].values}
    np.testing.assert_allclose(k["semi-empirical"], 0.35 * k["schofield"] + 0.65 * k["frommhold"], rtol=1e-6)


def test_moments_agree_with_phase_space(table):
    for moment in ("m0", "m2"):
        np.testing.assert_allclose(table[f"{moment}_spectrum"], table[f"{moment}_phase_space"], rtol=0.01)
    cold = table.sel(temperature=100)
    from_points = ciagen.spectral_moments(
        cold["wavenumber"], cold["absorption"].sel(component="schofield"), 100
    )
    assert from_points == pytest.approx(
        (cold["m0_phase_space"].item(), cold["m2_phase_space"].item()), rel=0.01
    )


@pytest.mark.parametrize(
    ("temperature", "m0", "m2"), [(70, 2.470e-4, 0.705), (150, 1.120e-4, 0.736), (400, 0.926e-4, 1.827)]
)
def test_moments_agree_with_an_integration_on_the_published_potential(methane_nitrogen, temperature, m0, m2):
    ours = ciagen.phase_space_moments(methane_nitrogen, temperature, orientations=512)
    assert (ours["m0"].item(), ours["m2"].item()) == pytest.approx((m0, m2), rel=0.03)


def test_bound_states_hold_about_the_papers_four_percent_at_70_k(table):
    cold = table.sel(temperature=70, component="semi-empirical")
    share = (cold["absorption"] * cold["bound_share"]).sum() / cold["absorption"].sum()
    assert share.item() == pytest.approx(0.04, abs=0.01)


@pytest.fixture(scope="module")
def published(reference_data):
    """The paper's cell means up to 500 cm-1, by temperature."""
    cells = np.loadtxt(reference_data / "cia" / "N2-CH4_2024_cell_means.csv", delimiter=",", skiprows=1)
    return dict(zip([70, 80, 90, 100, 120, 150, 200, 300, 400], cells[:25, 1:].T, strict=True))


def difference(table, temperature, cells):
    mixed = table["absorption"].sel(component="semi-empirical", temperature=temperature)
    return cell_matrix(table["wavenumber"].values, 500) @ mixed.values / cells - 1


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_within_five_percent_rms_and_seven_in_any_cell_of_the_papers_table(table, published):
    for temperature, cells in published.items():
        assert rms(difference(table, temperature, cells)) < 0.05
        assert np.abs(difference(table, temperature, cells)).max() < 0.07


MISSED = pytest.mark.xfail(
    strict=True, raises=AssertionError, reason="3.4 %: the paper's 120 K is out of line"
)


@pytest.mark.parametrize(
    "temperature", [70, 80, 90, 100, pytest.param(120, marks=MISSED), 150, 200, 300, 400]
)
def test_within_three_percent_rms_of_the_papers_table(table, published, temperature):
    assert rms(difference(table, temperature, published[temperature])) < 0.03


def test_the_papers_120_k_spectrum_is_out_of_line_with_its_other_temperatures(table, published):
    others = [temperature for temperature in published if temperature != 120]
    in_line = np.exp(CubicSpline(np.log(others), np.log([published[t] for t in others]))(np.log(120)))
    assert rms(published[120] / in_line - 1) > 0.02
    assert rms(difference(table, 120, in_line)) < 0.02

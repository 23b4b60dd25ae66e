from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from titanrt import InputError
from titanrt.retrieval.priors.distributions import Fixed, Normal, Profile
from titanrt.retrieval.priors.space import ParameterSpace, choose_priors, fixed_values
from titanrt.retrieval.results.quantities import layer_mean
from titanrt.retrieval.settings import read_settings

SAMPLE = Path(__file__).parents[2] / "samples" / "fit_settings_v1.toml"
PRESSURE = 146_700 * np.exp(-0.25 * np.arange(41))
NOMINAL = {"temperature": np.full(41, 80.0), "surface_temperature": 93.5, "c1": 0.35, "c2": 0.65}
NOMINAL |= dict.fromkeys(["CH4-N2", "CH4", "H2", "HCN", "haze", "cloud"], 1.0)


def priors(**parameters):
    return choose_priors(NOMINAL, read_settings(None, {"parameters": parameters}).parameters)


def space(**parameters):
    return ParameterSpace(NOMINAL, priors(**parameters), PRESSURE)


@given(st.floats(0.1, 4))
def test_the_modes_rebuild_the_stated_covariance(length):
    modes = Profile(sigma=2, correlation_length=length).modes(PRESSURE)
    apart = np.log(PRESSURE[:, None] / PRESSURE)
    np.testing.assert_allclose(modes @ modes.T, 4 * np.exp(-(apart**2) / (2 * length**2)), atol=4e-3)


def test_sigma_is_interpolated_in_log_mbar():
    sigma = Profile(sigma=[(1, 8), (100, 2)]).standard_deviation(np.array([1e5, 1e4, 1e3, 1.0]))
    np.testing.assert_allclose(sigma, [2, 2, 5, 8])


def test_slopes_match_finite_differences():
    each = space(HCN="free", H2="free")
    state = np.full(each.start.size, 0.3)
    steps = 1e-6 * np.eye(state.size)
    expected = (each.elements(state + steps) - each.elements(state - steps)).T / 2e-6
    np.testing.assert_allclose(each.slopes(state), expected, atol=1e-6)


def test_each_kind_of_prior_means_what_it_says():
    each = space(haze={"prior": "lognormal", "median": 2, "factor": 3}, CH4={"prior": "normal", "sigma": 0.1})
    values = each.values(np.ones(each.start.size))
    assert (values["haze"], values["CH4"]) == pytest.approx((6, 1.1))
    assert values["c1"] + values["c2"] == pytest.approx(1)
    assert each.values(each.start)["c1"] == pytest.approx(0.35)
    along_c1 = np.outer([0, 1.7, 1.75], np.eye(each.start.size)[0])
    assert each.log_prior(along_c1).tolist() == [0, 0, -np.inf]


def test_fixing_c1_carries_a_tied_c2_along():
    assert fixed_values(NOMINAL, priors(c1=0.25)) == {"c1": 0.25, "c2": 0.75}
    assert fixed_values(NOMINAL, priors(c1=0.25, c2="fixed")) == {"c1": 0.25}
    assert priors(**{"n2-ch4": 1.52})["CH4-N2"] == Fixed(value=1.52)


def test_the_layer_mean_of_log_pressure_is_its_midpoint():
    assert layer_mean(PRESSURE, 5000, 15000) @ np.log(PRESSURE) == pytest.approx(np.log(5000 * 15000) / 2)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"hase": "free"}, "Did you mean 'haze'"),
        ({"haze": "unifrom"}, "Did you mean 'uniform'"),
        ({"haze": {"sigma": 1}}, "needs a kind of prior"),
        ({"haze": {"prior": "normal", "sigma": -1}}, "greater than 0"),
        ({"haze": {"prior": "normal", "sigam": 1}}, "Did you mean 'sigma'"),
        ({"haze": {"prior": "uniform", "low": 2, "high": 1}}, "must be below"),
        ({"haze": {"prior": "uniform", "low": -1, "high": 1}}, "within 0 to inf"),
        ({"haze": float("nan")}, "finite"),
        ({"haze": "complement"}, "c2 = 1 - c1"),
        ({"temperature": 80}, "with no value"),
        ({"c1": {"prior": "uniform", "low": 0, "high": 2}}, "below 1"),
        (dict.fromkeys(NOMINAL, "fixed"), "every parameter is fixed"),
    ],
)
def test_impossible_priors_are_refused(parameters, message):
    with pytest.raises(InputError, match=message):
        space(**parameters)


def test_the_stored_configuration_opens_and_options_override_it():
    settings = read_settings(SAMPLE, {"seed": 5, "parameters": {"H2": 1.1}})
    assert (settings.seed, settings.masks, settings.calibration_error) == (5, ((189, 193),), 0.01)
    assert settings.parameters["H2"] == Fixed(value=1.1)
    assert settings.parameters["CH4"] == Normal(mean=1, sigma=0.05)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed = 1\nwalker = 40", "line 2: unknown key 'walker'. Did you mean 'walkers'"),
        ("range = [500, 100]", "lower wavenumber first"),
        ("format_version = 2", "Upgrade"),
    ],
)
def test_a_bad_configuration_is_explained(tmp_path, text, message):
    (tmp_path / "fit.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_settings(tmp_path / "fit.toml", {})

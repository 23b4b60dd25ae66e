import numpy as np
import pytest

from ciagen.common.errors import InputError
from titanrt.atmosphere.condensation import condensation_limited, saturation_pressure, trace_gas_profiles
from titanrt.atmosphere.profiles import Atmosphere


@pytest.fixture(scope="module")
def air():
    return Atmosphere.titan()


@pytest.mark.parametrize("gas", ["HCN", "C4H2", "CH3C2H"])
def test_gases_condense_in_the_lower_stratosphere_and_never_return(air, gas):
    fraction = trace_gas_profiles(air.pressure, air.temperature)[gas]
    saturation = fraction * air.pressure / saturation_pressure(gas, air.temperature)
    assert saturation.max() == pytest.approx(1)
    assert 55 < air.altitude[saturation > 0.999].max() < 100
    assert (np.diff(fraction) >= 0).all()
    assert fraction[0] < 1e-4 * fraction[-1]


def test_published_abundances_hold_above_condensation(air):
    profiles = trace_gas_profiles(air.pressure, air.temperature)
    at_179_km = {gas: np.interp(179, air.altitude, fraction) for gas, fraction in profiles.items()}
    expected = {"CO": 47e-6, "HCN": 3.8e-7, "C4H2": 1.0e-9, "CH3C2H": 3.5e-9}
    assert at_179_km == pytest.approx(expected, rel=0.1, abs=0)
    assert np.ptp(profiles["CO"]) == 0


def test_the_order_of_levels_does_not_matter(air):
    upwards = condensation_limited("HCN", air.pressure, air.temperature, 1e-7)
    assert np.array_equal(
        condensation_limited("HCN", air.pressure[::-1], air.temperature[::-1], 1e-7), upwards[::-1]
    )


def test_a_colder_stratosphere_condenses_higher(air):
    usual, cold = (
        condensation_limited("C4H2", air.pressure, air.temperature - drop, 1e-9) for drop in (0, 25)
    )
    assert air.altitude[cold < 1e-9].max() > air.altitude[usual < 1e-9].max() + 10


def test_hydrogen_cyanide_agrees_with_a_second_vapour_pressure_table():
    landolt_boernstein = np.exp(26.589 - 4358.95 / (245 + 0.309))
    assert saturation_pressure("HCN", 245.0) == pytest.approx(landolt_boernstein, rel=0.1)


def test_an_unknown_gas_is_refused():
    with pytest.raises(InputError, match="Did you mean 'HCN'"):
        condensation_limited("hcn", [1.0], [100.0], 1e-9)

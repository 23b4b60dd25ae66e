import numpy as np
import pytest

from ciagen.common.errors import DataWarning, InputError
from ciagen.common.files import data_path
from titanrt.atmosphere.gases import canonical_gas, molar_mass
from titanrt.atmosphere.profiles import Atmosphere
from titanrt.remake import titan as remake

PRESSURE = np.geomspace(146700, 0.1, 60)
TEMPERATURE = np.linspace(90, 170, 60)
SEEN = {"wavenumber": [60.0, 200.0, 500.0], "resolution": 0}


def test_formulas():
    assert [canonical_gas(name) for name in ("ch3c2h", "HE", "co", "smog")] == ["CH3C2H", "He", "CO", "smog"]
    assert molar_mass("CH3C2H") == pytest.approx(0.040064, rel=1e-4)


def test_top_down_order_gives_the_same_spectrum(continuum):
    methane = np.geomspace(0.05, 0.01, 60)
    up = Atmosphere(PRESSURE, TEMPERATURE, {"CH4": methane, "H2": 1e-3})
    down = Atmosphere(PRESSURE[::-1], TEMPERATURE[::-1], {"ch4": methane[::-1], "H2": 1e-3})
    assert continuum.replace(up).spectrum(**SEEN).identical(continuum.replace(down).spectrum(**SEEN))


@pytest.mark.parametrize("factor", [1e-2, 1e-5, 10, 100])
def test_pressures_in_other_units_are_refused(factor):
    with pytest.raises(InputError, match="Give pressures in Pa"):
        Atmosphere(factor * PRESSURE, TEMPERATURE)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"temperature": TEMPERATURE - 273}, "kelvin"),
        ({"temperature": TEMPERATURE[1:]}, "60 levels"),
        ({"pressure": np.r_[PRESSURE[:30], PRESSURE[29:-1]]}, "repeated"),
        ({"mole_fractions": {"CH4": 5.0}}, "per cent"),
        ({"mole_fractions": {"CH4": 0.5, "N2": 0.9}}, "sum to"),
        ({"mole_fractions": {"smog": 0.05}}, "formula"),
        ({"surface_emissivity": 1.2}, "emissivity"),
    ],
)
def test_impossible_atmospheres_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Atmosphere(PRESSURE, TEMPERATURE).replace(**changes)


def test_altitudes_and_pressures_convert_both_ways():
    air = Atmosphere.titan()
    again = Atmosphere.from_altitude(
        air.altitude, air.temperature, air.pressure[0], mole_fractions=air.mole_fractions
    )
    np.testing.assert_allclose(again.pressure, air.pressure, 2e-4)


def test_the_built_in_profile_follows_the_huygens_measurements(reference_data):
    descent = np.loadtxt(reference_data / "titan" / "HASI_L4_ATMO_PROFILE_DESCEN.TAB", delimiter=";")
    altitude, pressure, temperature = descent[descent[:, 2] > 5000, 1:4].T
    air = Atmosphere.titan()
    at = -np.log(pressure), -np.log(air.pressure)
    assert np.sqrt(np.mean((np.interp(*at, air.temperature) - temperature) ** 2)) < 0.1
    np.testing.assert_allclose(np.interp(*at, air.altitude), altitude / 1e3, rtol=0.03, atol=0.05)
    gcms = np.loadtxt(reference_data / "titan" / "gcms_ch4_niemann2010_table1.txt")
    methane = np.interp(-np.log(100 * gcms[:, 4]), at[1], air.mole_fractions["CH4"])
    np.testing.assert_allclose(methane, gcms[:, 1] / 100, 0.04)


def test_the_remake_command_gives_the_built_in_files(reference_data, tmp_path):
    remake.main([str(reference_data / "titan"), str(tmp_path)])
    for name in ("huygens.txt", "haze.txt"):
        np.testing.assert_allclose(np.loadtxt(tmp_path / name), np.loadtxt(data_path("titan", name)), 1e-5)


def test_a_short_profile_without_gases_is_completed_with_warnings(titan):
    air = Atmosphere.titan()
    low = air.pressure > 275
    with pytest.warns(DataWarning, match="gives no CH4"), pytest.warns(DataWarning, match="ends at 27"):
        model = titan.replace(Atmosphere(air.pressure[low], air.temperature[low], surface_temperature=93.5))
    np.testing.assert_allclose(
        *(m.spectrum(**SEEN).brightness_temperature for m in (model, titan)), atol=0.01
    )


def test_borrowed_trace_gases_condense_in_the_new_atmosphere(titan):
    air = Atmosphere.titan()
    colder = Atmosphere(air.pressure, np.minimum(air.temperature, 110), {"CH4": 0.015, "H2": 1e-3})
    with pytest.warns(DataWarning, match="gives no CO"):
        fractions = titan.replace(colder).atmosphere.mole_fractions
    at = np.abs(titan.atmosphere.altitude - 100).argmin()
    assert fractions["HCN"][at] < 0.1 * titan.atmosphere.mole_fractions["HCN"][at]
    assert fractions["CO"][at] == pytest.approx(titan.atmosphere.mole_fractions["CO"][at])

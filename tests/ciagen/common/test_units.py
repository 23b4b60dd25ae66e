"""Quantities of three libraries become bare numbers. astropy's own conversions are the reference."""

import astropy.units as u
import numpy as np
import pint
import pytest
import xarray as xr
from astropy.table import Column
from hypothesis import given, settings
from hypothesis import strategies as st

from ciagen import InputError
from ciagen.common.units import band_in_wavenumbers, in_units
from ciagen.common.units.algebra import parse_unit

RADIANCE = "W cm-2 sr-1 (cm-1)-1"
ASTROPY_RADIANCE = u.W / u.cm**2 / u.sr / u.k


@pytest.fixture(scope="module")
def registry():
    return pint.UnitRegistry()


def labelled(values, units):
    return xr.DataArray(values, attrs={"units": units})


@pytest.mark.parametrize(
    ("spelt", "theirs", "wanted", "their_wanted"),
    [
        ("um", u.um, "cm-1", u.k),
        ("GHz", u.GHz, "cm-1", u.k),
        ("meV", u.meV, "cm-1", u.k),
        ("1/m", u.m**-1, "cm-1", u.k),
        ("radian", u.rad, "deg", u.deg),
        ("m", u.m, "km", u.km),
        ("mbar", u.mbar, "Pa", u.Pa),
        ("N/m**2", u.N / u.m**2, "bar", u.bar),
        ("degC", u.deg_C, "K", u.K),
        ("percent", u.percent, "1", u.one),
        ("km/s^2", u.km / u.s**2, "m s-2", u.m / u.s**2),
        ("nW/cm^2/sr/cm^-1", u.nW / u.cm**2 / u.sr / u.k, RADIANCE, ASTROPY_RADIANCE),
        ("W/m^2/sr/um", u.W / u.m**2 / u.sr / u.um, RADIANCE, ASTROPY_RADIANCE),
        ("W/(m^2 sr Hz)", u.W / u.m**2 / u.sr / u.Hz, RADIANCE, ASTROPY_RADIANCE),
    ],
)
def test_every_library_agrees_with_astropy(registry, spelt, theirs, wanted, their_wanted):
    values, wavenumber = np.array([2.0, 50.0]), np.array([100.0, 400.0])
    if wanted == RADIANCE and not theirs.is_equivalent(their_wanted):
        per_hertz = (values * theirs).to(u.MJy / u.sr, u.spectral_density(wavenumber * u.k))
        expected = (per_hertz * (29979245800 * u.cm / u.s)).to_value(their_wanted)
    else:
        expected = (values * theirs).to_value(their_wanted, u.spectral() + u.temperature())
    quantity = registry.Quantity(values, spelt)
    forms = (values * theirs, list(values * theirs), Column(values, unit=theirs), quantity)
    for form in (*forms, xr.DataArray(quantity), labelled(values, spelt)):
        np.testing.assert_allclose(in_units(form, wanted, wavenumber=wavenumber), expected, rtol=1e-9)


def test_bare_values_pass_untouched_and_containers_stay():
    for bare in (None, 3, "auto", (1, 2), np.arange(3), xr.DataArray([1.0])):
        assert in_units(bare, "K") is bare
    assert in_units((1 * u.km, 5), "m") == (1000.0, 5)
    assert in_units({"CH4": 5 * u.percent}, "1") == {"CH4": 0.05}
    assert type(in_units(np.pi * u.rad, "deg")) is float


def test_a_band_of_wavelengths_changes_ends():
    assert band_in_wavenumbers([50, 100] * u.um) == (100.0, 200.0)
    assert band_in_wavenumbers((600, 50)) == (600, 50)


def test_a_width_has_no_zero_and_no_reciprocal(registry):
    assert in_units(2 * u.deg_C, "K", width=True) == in_units(registry("2 delta_degC"), "K", width=True) == 2
    assert in_units(29.9792458 * u.GHz, "cm-1", width=True) == pytest.approx(1)
    with pytest.raises(InputError, match=r"resolution is in um.*without a wavenumber"):
        in_units(2 * u.um, "cm-1", "resolution", width=True)


@pytest.mark.parametrize(
    "value", [3 * u.K, 3 * u.one, 3 * u.mag, 3 * u.ABmag, labelled(3, "furlongs"), labelled(3, "km")]
)
def test_another_kind_of_unit_is_refused_by_name(value):
    with pytest.raises(InputError, match=r"^angle is in .*deg"):
        in_units(value, "deg", "angle")


@pytest.mark.parametrize(
    ("spelt", "wanted", "factor"),
    [
        ("MBAR", "Pa", 100),
        ("dyn cm-2", "Pa", 0.1),
        ("MPa", "mPa", 1e9),
        ("cm\u207b\u00b9", "m-1", 100),
        ("\u00b5m", "nm", 1000),
        ("degrees_north", "deg", 1),
        ("10^-6", "ppb", 1000),
        ("1e-9 W/(cm2 sr cm-1)", RADIANCE, 1e-9),
        ("cm5 molecule-2", "cm-1 amagat-2", 7.218787e38),
        ("g/mol", "amu", 1),
    ],
)
def test_the_fields_spellings(spelt, wanted, factor):
    assert in_units(labelled(1, spelt), wanted) == pytest.approx(factor, rel=1e-6, abs=0)


@pytest.mark.parametrize("text", ["cm5 molecule 2", "N m 2", "W/", "(Pa", "mbarr"])
def test_a_garbled_unit_is_none_rather_than_another(text):
    assert parse_unit(text) is None


@settings(derandomize=True, max_examples=200, deadline=None)
@given(st.text("cmWK()/^-*0129e .", max_size=14))
def test_any_text_is_a_unit_or_none(text):
    unit = parse_unit(text)
    assert unit is None or 0 < unit.scale < np.inf

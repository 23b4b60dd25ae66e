"""Whether a spectrum, read in some units, could be one of Titan."""

from __future__ import annotations

import numpy as np

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError
from titanrt.formats import units
from titanrt.observation.geometry import View
from titanrt.planck import brightness_temperature

# Median brightness temperatures in K. Titan's air is between 70 K and about 190 K, and the far infrared
# comes from below the warm stratosphere. A limb can be as faint as one likes.
POSSIBLE = (50.0, 220.0)
USUAL_IN_FAR_INFRARED = (60.0, 110.0)
FAR_INFRARED = (50.0, 600.0)  # cm-1

_COMMON_UNITS = (
    *("W/cm2/sr/cm-1", "nW/cm2/sr/cm-1", "W/m2/sr/cm-1", "erg/s/cm2/sr/cm-1"),
    *("W/cm2/sr/um", "uW/cm2/sr/um", "W/m2/sr/um", "K"),
)
_OPTIONS = "--units and --spectral-units (units=, spectral_units=)"


def review(axis: Array, values: Array, axis_unit: str, value_unit: str, view: View | None) -> list[str]:
    """Refuse a spectrum that cannot be Titan's, naming units in which it could be; remark on an odd one."""
    temperature, far_infrared = _typical_temperature(axis, values, axis_unit, value_unit)
    found = (
        f"read as {value_unit} against {axis_unit}, it has a brightness temperature near {temperature:.3g} K"
    )
    if np.isnan(temperature):
        raise InputError(
            "no radiance is positive. Are the columns in another order, or the values rounded to 0?"
        )
    if not _within(temperature, POSSIBLE, view):
        fitting = [unit for unit in _COMMON_UNITS if is_plausible(axis, values, axis_unit, unit, None)]
        options = " or ".join(f"--units {unit}" for unit in fitting)
        remedy = f"It would be plausible with {options} (units=)" if fitting else f"Check {_OPTIONS}"
        limb = "; for a limb view, give its tangent altitude" if temperature < POSSIBLE[0] else ""
        raise InputError(f"{found}, which Titan does not have. {remedy}{limb}.")
    if far_infrared and not _within(temperature, USUAL_IN_FAR_INFRARED, view) and _disc_share(view) > 0:
        return [f"{found}, which is unusual for Titan. Check {_OPTIONS}."]
    return []


def is_plausible(axis: Array, values: Array, axis_unit: str, value_unit: str, view: View | None) -> bool:
    temperature, far_infrared = _typical_temperature(axis, values, axis_unit, value_unit)
    if far_infrared and _disc_share(view) > 0:
        return _within(temperature, USUAL_IN_FAR_INFRARED, view)
    return _within(temperature, POSSIBLE, None)


def _typical_temperature(axis: Array, values: Array, axis_unit: str, value_unit: str) -> tuple[float, bool]:
    """The median, and whether it is that of the far infrared, as it is if a quarter of the rows lie there."""
    wavenumber = units.to_wavenumber(axis, axis_unit)
    temperature = values
    if not units.is_kelvin(value_unit):
        radiance = values * units.radiance_unit(value_unit).factor(wavenumber)
        temperature = brightness_temperature(wavenumber, radiance)
    known = temperature > 0
    inside = known & (wavenumber >= FAR_INFRARED[0]) & (wavenumber <= FAR_INFRARED[1])
    if not known.any():
        return np.nan, False
    far_infrared = bool(inside.sum() >= 0.25 * known.sum())
    return float(np.median(temperature[inside if far_infrared else known])), far_infrared


def _disc_share(view: View | None) -> float:
    return 1.0 if view is None else sum(ray.weight for ray in view.rays if ray.emission_angle is not None)


def _within(temperature: float, limits: tuple[float, float], view: View | None) -> bool:
    """Empty sky beside the disc dims a view, at most in proportion to its share."""
    return limits[0] * _disc_share(view) <= temperature <= limits[1]

"""From a spectrum as a file has it to a Spectrum: units, gaps, noise and geometry, for every format."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ciagen.common.arrays import Array
from ciagen.common.errors import DataWarning, InputError
from titanrt.formats import units
from titanrt.formats.spectra import plausibility
from titanrt.observation.geometry import View
from titanrt.observation.spectrum import Spectrum
from titanrt.planck import RADIANCE_UNITS, brightness_temperature, planck, planck_derivative

ASSUMED_NOISE = 0.5  # K of brightness temperature
MAX_VIEWS = 10_000
MAX_RAYS = 10_000

_FILL_VALUES = (-99.0, -999.0, -999.9, -999.99, -9999.0, -99999.0)
_LARGEST_VALUE = 1e29  # Beyond lie the fill values of IDL, PDS and netCDF.
_PER_MICRON = "W cm-2 sr-1 um-1"


@dataclass(frozen=True)
class RawSpectrum:
    """Columns in the file's units, with NaN in gaps. A unit is empty where the file states none."""

    axis: Array
    values: Array
    error: Array | None = None
    scatter: Array | None = None
    axis_unit: str = ""
    value_unit: str = ""
    error_unit: str = ""  # empty: that of the values
    conventional: bool = False  # The format implies NEMESIS's units without stating them.
    lines: list[int] | None = None
    view: View | None = None
    resolution: float | None = None
    details: dict[str, Any] = field(default_factory=dict)  # further fields of Spectrum


@dataclass(frozen=True)
class ReadOptions:
    view: View | None = None
    resolution: float | None = None
    units: str | None = None
    spectral_units: str | None = None
    noise: float | None = None
    check: bool = True


def finish(raw: RawSpectrum, path: Path, options: ReadOptions) -> Spectrum:
    """Convert and check one view. Assumptions are announced only once the result has proved plausible."""
    notes: list[str] = []
    raw = _without_gaps(raw, path, notes)
    view = _view(raw, options, notes)
    try:
        axis_unit, value_unit = _units(raw, options, notes)
        wavenumber = units.to_wavenumber(raw.axis, axis_unit)
        radiance, slope = _radiance(wavenumber, raw.values, value_unit)
        if options.check:
            notes += plausibility.review(raw.axis, raw.values, axis_unit, value_unit, view)
            unstated = raw.conventional and not (options.spectral_units or raw.axis_unit)
            if unstated and plausibility.is_plausible(raw.axis, raw.values, "um", _PER_MICRON, view):
                notes.append(
                    "the first column could be cm-1 or um; cm-1 is assumed. --spectral-units settles it."
                )
        details = dict(raw.details)
        if raw.error is None or (details.get("error_assumed") and options.noise is not None):
            error = assumed_error(wavenumber, radiance, options.noise or ASSUMED_NOISE)
            details["error_assumed"] = True
        else:
            error = raw.error * _error_factor(raw, wavenumber, radiance, slope)
        if details.get("error_assumed") and options.noise is None:
            level = (
                f"{ASSUMED_NOISE} K of noise is assumed" if raw.error is None else "its errors were assumed"
            )
            notes.append(f"gives no measured errors; {level}. --noise (noise=) sets the level, in K.")
        elif options.noise is not None and not details.get("error_assumed"):
            notes.append("has its own errors, which are used in place of --noise.")
        scatter = None if raw.scatter is None else np.nan_to_num(raw.scatter) * slope
        resolution = _resolution(raw, axis_unit, options, notes)
        spectrum = Spectrum(wavenumber, radiance, error, view, resolution, scatter=scatter, **details)
    except InputError as problem:
        raise InputError(str(problem), path) from None
    for note in notes:
        warnings.warn(f"{path}: {note}", DataWarning, stacklevel=4)
    return spectrum


def assumed_error(wavenumber: Array, radiance: Array, kelvin: float = ASSUMED_NOISE) -> Array:
    """A noise in K as radiance, at the running median temperature: a noisy value must not weigh itself."""
    from scipy.ndimage import median_filter

    order = np.argsort(wavenumber)
    temperature = brightness_temperature(wavenumber, radiance)[order]
    known = np.isfinite(temperature)
    if not known.any():
        raise InputError("no radiance is positive, so no noise level can be assumed. Add an error column.")
    level = np.interp(
        wavenumber, wavenumber[order][known], median_filter(temperature[known], 15, mode="nearest")
    )
    return kelvin * planck_derivative(wavenumber, level)


def _without_gaps(raw: RawSpectrum, path: Path, notes: list[str]) -> RawSpectrum:
    def refuse(rows: np.ndarray, complaint: str) -> None:
        if rows.size:
            line = None if raw.lines is None else raw.lines[rows[0]]
            raise InputError(f"at {raw.axis[rows[0]]:g}, {complaint}", path, line)

    def present(values: Array) -> np.ndarray:
        return (np.abs(values) < _LARGEST_VALUE) & ~np.isin(values, _FILL_VALUES)

    kept = present(raw.axis) & (raw.axis != 0) & present(raw.values)
    error = raw.error
    if error is not None and not np.nan_to_num(error[kept]).any():
        error = None
    if error is not None:
        kept &= present(error) & (error != 0)
        refuse(np.flatnonzero(kept & (error < 0)), "the error is negative. Are the columns in another order?")
    refuse(np.flatnonzero(kept & (raw.axis < 0)), "the wavenumber or wavelength is negative.")
    rows = np.flatnonzero(kept)
    if not rows.size:
        raise InputError("has no channel with a value.", path)
    ordered = rows[np.argsort(raw.axis[rows], kind="stable")]
    repeats = np.sort(ordered[1:][np.diff(raw.axis[ordered]) == 0])
    refuse(repeats, "a channel is repeated. Remove it, or tell spectra apart with a column named view.")
    if rows.size < kept.size:
        first = "" if raw.lines is None else f", the first on line {raw.lines[np.argmin(kept)]}"
        notes.append(f"{kept.size - rows.size} channels with no value or no error are left out{first}.")
    error, scatter = (None if column is None else column[rows] for column in (error, raw.scatter))
    return replace(
        raw, axis=raw.axis[rows], values=raw.values[rows], error=error, scatter=scatter, lines=None
    )


def _units(raw: RawSpectrum, options: ReadOptions, notes: list[str]) -> tuple[str, str]:
    axis_unit = units.spectral_unit(options.spectral_units or raw.axis_unit or "cm-1")
    by_wavelength = axis_unit in units.WAVELENGTHS
    value_unit = options.units or raw.value_unit or (_PER_MICRON if by_wavelength else RADIANCE_UNITS)
    if units.is_bare_power(value_unit):
        notes.append(f"{value_unit!r} is taken to be for each cm2 and sr. --units in full settles it.")
        value_unit += "/cm2"
    per_what = "um or for each cm-1? Give --units (units=) in full, as in W/cm2/sr/um."
    if by_wavelength and not (options.units or raw.value_unit or raw.conventional):
        raise InputError(f"states no unit of radiance. Against wavelength, is it for each {per_what}")
    if not units.is_kelvin(value_unit) and units.radiance_unit(value_unit).interval is None and by_wavelength:
        raise InputError(f"is {value_unit!r} for each {per_what}")
    if not (options.spectral_units or raw.axis_unit or raw.conventional):
        notes.append("states no spectral unit; cm-1 is assumed. --spectral-units settles it.")
    if not (options.units or raw.value_unit or raw.conventional):
        notes.append(f"states no unit of radiance; {RADIANCE_UNITS} is assumed. --units settles it.")
    if options.spectral_units and raw.axis_unit and units.spelling(raw.axis_unit) != axis_unit.lower():
        notes.append(f"is read in {axis_unit}, as asked, although it states {raw.axis_unit!r}.")
    if options.units and raw.value_unit and not _same_unit(options.units, raw.value_unit):
        notes.append(f"is read in {options.units}, as asked, although it states {raw.value_unit!r}.")
    return axis_unit, value_unit


def _same_unit(first: str, second: str) -> bool:
    if units.is_kelvin(first) or units.is_kelvin(second):
        return units.is_kelvin(first) and units.is_kelvin(second)
    return units.find_radiance_unit(first) == units.find_radiance_unit(second)


def _radiance(wavenumber: Array, values: Array, unit: str) -> tuple[Array, Array]:
    """The radiance, and its derivative with respect to the file's value."""
    if not units.is_kelvin(unit):
        factor = units.radiance_unit(unit).factor(wavenumber)
        return values * factor, factor
    if values.min() <= 0:
        place = f"{values.min():g} K at {wavenumber[values.argmin()]:g} cm-1"
        raise InputError(f"a brightness temperature of {place} is impossible. Mark a gap with NaN.")
    return planck(wavenumber, values), planck_derivative(wavenumber, values)


def _error_factor(raw: RawSpectrum, wavenumber: Array, radiance: Array, slope: Array) -> Array:
    if not raw.error_unit or raw.error_unit == raw.value_unit:
        return slope
    if share := {"percent": 0.01, "relative": 1.0}.get(units.spelling(raw.error_unit)):
        return share * np.abs(raw.values) * slope
    if units.is_kelvin(raw.error_unit):
        return assumed_error(wavenumber, radiance, 1.0)
    return units.radiance_unit(raw.error_unit).factor(wavenumber)


def _view(raw: RawSpectrum, options: ReadOptions, notes: list[str]) -> View | None:
    if raw.view is not None and options.view is not None and raw.view.label != options.view.label:
        notes.append(
            f"states its own view, {raw.view.label}, which is used in place of {options.view.label}."
        )
    return raw.view or options.view


def _resolution(raw: RawSpectrum, axis_unit: str, options: ReadOptions, notes: list[str]) -> float | None:
    if raw.resolution is None:
        return options.resolution
    if raw.conventional and axis_unit in units.WAVELENGTHS:
        if options.resolution is None:
            notes.append(
                f"its width of {raw.resolution:g} {axis_unit} is not one in cm-1. Give --resolution."
            )
        return options.resolution
    stated = raw.resolution * (units.WAVENUMBERS[axis_unit] if raw.conventional else 1)
    if options.resolution is not None and not math.isclose(options.resolution, stated, rel_tol=1e-3):
        notes.append(
            f"states its own resolution, {stated:g} cm-1, which is used in place of {options.resolution:g}."
        )
    return stated

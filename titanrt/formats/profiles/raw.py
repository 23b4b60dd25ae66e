"""From a profile as a file has it to an Atmosphere: units, order, gaps and plausibility, for every format."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import constants

from ciagen.common.arrays import Array
from ciagen.common.errors import DataWarning, InputError
from titanrt.atmosphere.bodies import TITAN
from titanrt.atmosphere.profiles import Atmosphere
from titanrt.formats import units

MAX_LEVELS = 200_000
HUYGENS_SURFACE_PRESSURE = 146_700.0  # Pa (Fulchignoni et al. 2005)

_TITAN_SURFACE_PRESSURES = (1e5, 2.5e5)  # Pa
_TITAN_TEMPERATURES = (40.0, 400.0)  # K
_TITAN_HEIGHTS = (10.0, 2000.0)  # km, from the lowest level to the highest
_MOST_METHANE = 0.2
_JITTER = 0.02  # in ln p: a measured profile may step back this far, and a mistyped one steps further
_CELSIUS = ("c", "degc", "\u00b0c", "celsius")


class Column(NamedTuple):
    values: Array
    unit: str  # empty where the file states none


@dataclass(frozen=True)
class RawProfile:
    path: Path
    temperature: Column
    pressure: Column | None = None
    altitude: Column | None = None
    gases: Mapping[str, Column] = field(default_factory=dict)
    lines: Sequence[int] | None = None
    body: Mapping[str, float] = field(default_factory=dict)  # further fields of Atmosphere

    def error(self, message: str, level: int | None = None) -> InputError:
        line = None if level is None or self.lines is None else self.lines[level]
        return InputError(message, self.path, line)


@dataclass(frozen=True)
class ProfileOptions:
    pressure_units: str | None = None
    altitude_units: str | None = None
    fraction_units: str | None = None
    surface_pressure: float | None = None
    body: Mapping[str, float] = field(default_factory=dict)


def finish(parts: Sequence[RawProfile], options: ProfileOptions) -> Atmosphere:
    """Convert the parts of one profile, join them and check the whole."""
    body: dict[str, Any] = {**parts[0].body, **options.body}
    is_titan = TITAN.has_radius(body.get("radius", TITAN.radius))
    notes: list[str] = []
    converted = [_convert(part, options, is_titan, notes) for part in parts]
    lowest, levels = _join(parts, converted)
    if is_titan:
        _check_surface(lowest, levels, options, notes)
    gases = {gas: levels[gas] for gas in levels if gas not in ("pressure", "altitude", "temperature")}
    try:
        if "pressure" in levels:
            atmosphere = Atmosphere(levels["pressure"], levels["temperature"], gases, **body)
        else:
            if options.surface_pressure is None and not is_titan:
                raise InputError("has no pressures. Give surface_pressure=, in Pa.")
            if options.surface_pressure is None:
                notes.append(
                    f"has no pressures; they are hydrostatic from Huygens's {HUYGENS_SURFACE_PRESSURE:g} Pa. "
                    "A pressure column, or surface_pressure=, settles it."
                )
            surface = options.surface_pressure or HUYGENS_SURFACE_PRESSURE
            atmosphere = Atmosphere.from_altitude(
                levels["altitude"], levels["temperature"], surface, mole_fractions=gases, **body
            )
    except InputError as error:
        raise lowest.error(str(error)) from None
    for note in dict.fromkeys(notes):
        warnings.warn(f"{' and '.join(str(part.path) for part in parts)}: {note}", DataWarning, stacklevel=3)
    return atmosphere


def _convert(raw: RawProfile, options: ProfileOptions, is_titan: bool, notes: list[str]) -> dict[str, Array]:
    """Levels from the bottom up, in Pa, km, K and mole fractions."""
    if raw.temperature.values.size > MAX_LEVELS:
        raise raw.error(f"has more than {MAX_LEVELS:,} levels, the limit. Thin them out.")
    levels = {"temperature": _kelvin(raw, is_titan)}
    if raw.pressure is not None:
        unit = _unit(raw, raw.pressure, options.pressure_units, "pressure", notes)
        levels["pressure"] = raw.pressure.values * units.PRESSURES[unit]
        if (impossible := np.flatnonzero(levels["pressure"] <= 0)).size:
            raise raw.error(
                "a pressure must be positive. Was it written with too few decimals?", impossible[0]
            )
    if raw.altitude is not None and (raw.pressure is None or raw.altitude.unit or options.altitude_units):
        unit = _unit(raw, raw.altitude, options.altitude_units, "altitude", notes)
        levels["altitude"] = raw.altitude.values * units.ALTITUDES[unit]
    vertical = "pressure" if "pressure" in levels else "altitude"
    rows = np.flatnonzero(np.isfinite(levels["temperature"]) & np.isfinite(levels[vertical]))
    if rows.size < 2:
        raise raw.error(f"needs at least two levels with both a temperature and a {vertical}.")
    if skipped := levels["temperature"].size - rows.size:
        notes.append(f"{skipped} levels with no temperature or {vertical} are left out.")
    height = -np.log(levels["pressure"]) if vertical == "pressure" else levels["altitude"]
    rows = _upwards(raw, height, rows, vertical, notes)
    levels = {name: values[rows] for name, values in levels.items()}
    for gas, column in raw.gases.items():
        fraction = _mole_fraction(raw, gas, column, options.fraction_units, is_titan, notes)[rows]
        known = np.isfinite(fraction)
        if known.any():
            levels[gas] = np.interp(height[rows], height[rows][known], fraction[known])
        if not known.all():
            treatment = "gaps are interpolated, and held level beyond the ends" if known.any() else "left out"
            notes.append(f"{gas} is missing on {np.sum(~known)} levels: {treatment}.")
    return levels


def _unit(raw: RawProfile, column: Column, asked: str | None, quantity: str, notes: list[str]) -> str:
    table = units.PRESSURES if quantity == "pressure" else units.ALTITUDES
    option = f"--{quantity}-units ({quantity}_units=)"
    try:
        unit = units.unit_name(asked or column.unit or next(iter(table)), table, quantity)
    except InputError as error:
        raise raw.error(f"{error} Give it in the header or with {option}.") from None
    if not (asked or column.unit):
        notes.append(f"states no unit of {quantity}; {unit} is assumed. {option} settles it.")
    elif asked and column.unit and table.get(units.find_unit(column.unit, table) or "") != table[unit]:
        notes.append(f"{quantity} is read in {unit}, as asked, although the file states {column.unit!r}.")
    return unit


def _kelvin(raw: RawProfile, is_titan: bool) -> Array:
    values, unit = raw.temperature
    if units.spelling(unit) in _CELSIUS:
        values = values + constants.zero_Celsius
    elif unit and not units.is_kelvin(unit):
        raise raw.error(f"unknown unit of temperature {unit!r}. Use K or degC.")
    low, high = _TITAN_TEMPERATURES if is_titan else (0.0, np.inf)
    if (odd := np.flatnonzero((values <= low) | (values > high))).size:
        found = f"a temperature of {values[odd[0]]:g} K is outside {low:g}-{high:g} K."
        remedy = (
            "Check the column and its unit, mark gaps with NaN, or give another body's radius= and gravity=."
        )
        raise raw.error(f"{found} {remedy}", odd[0])
    return values


def _mole_fraction(
    raw: RawProfile, gas: str, column: Column, asked: str | None, is_titan: bool, notes: list[str]
) -> Array:
    """The option serves columns with no unit of their own, since each gas may have another."""
    try:
        unit = units.unit_name(column.unit or asked or "fraction", units.FRACTIONS, f"{gas} abundance")
    except InputError as error:
        raise raw.error(str(error)) from None
    fraction = column.values * units.FRACTIONS[unit]
    most = _MOST_METHANE if is_titan and gas != "N2" else 1.0
    if (odd := np.flatnonzero((fraction < 0) | (fraction > most))).size:
        raise raw.error(
            f"a mole fraction of {fraction[odd[0]]:g} for {gas} is outside 0-{most:g}. State the unit, as in "
            f"'{gas} (ppm)', or give --fraction-units (fraction_units=) as percent, ppm or ppb.",
            odd[0],
        )
    if not (column.unit or asked) and is_titan and gas not in ("N2", "CH4") and (fraction > 0.02).any():
        notes.append(f"{gas} has no unit, and is very high as a mole fraction. --fraction-units settles it.")
    return fraction


def _upwards(raw: RawProfile, height: Array, rows: np.ndarray, vertical: str, notes: list[str]) -> np.ndarray:
    """The rows in rising order, without those that repeat a level or fall back within the jitter."""
    rows = (
        rows
        if np.median(np.sign(np.diff(height[rows]))) + np.sign(height[rows[-1]] - height[rows[0]]) / 2 > 0
        else rows[::-1]
    )
    rise = np.r_[np.inf, height[rows][1:] - np.maximum.accumulate(height[rows])[:-1]]
    if (back := np.flatnonzero(rise < -_JITTER)).size:
        raise raw.error(
            f"the {vertical} turns back here. Sort the levels, or correct this one.", rows[back[0]]
        )
    if repeated := np.sum(rise <= 0):
        notes.append(f"{repeated} levels that repeat the {vertical} of a neighbour are left out.")
    return rows[rise > 0]


def _join(
    parts: Sequence[RawProfile], converted: list[dict[str, Array]]
) -> tuple[RawProfile, dict[str, Array]]:
    """Stack parts, such as a descent and an entry. Where they overlap, the lower is kept."""
    if len(parts) == 1:
        return parts[0], converted[0]
    for part, levels in zip(parts, converted, strict=True):
        if "pressure" not in levels or levels.keys() != converted[0].keys():
            raise part.error(
                "files that make one profile must all have pressure, and the same other columns."
            )
    order = sorted(range(len(parts)), key=lambda index: -converted[index]["pressure"][0])
    joined = converted[order[0]]
    for levels in (converted[index] for index in order[1:]):
        above = levels["pressure"] < joined["pressure"][-1]
        joined = {name: np.r_[joined[name], levels[name][above]] for name in joined}
    return parts[order[0]], joined


def _check_surface(
    raw: RawProfile, levels: dict[str, Array], options: ProfileOptions, notes: list[str]
) -> None:
    altitude = levels.get("altitude")
    if raw.pressure is None:
        assert altitude is not None
        low, high = _TITAN_HEIGHTS
        if not low <= np.ptp(altitude) <= high:
            found = f"spans {np.ptp(altitude):g} km of altitude, outside {low:g}-{high:g} km."
            raise raw.error(f"{found} --altitude-units (altitude_units=) takes km or m.")
    if altitude is not None and altitude[0] > 2 and (raw.pressure is None or levels["pressure"][0] < 1.3e5):
        raise raw.error(
            f"starts at an altitude of {altitude[0]:g} km and does not reach the surface. Give the lower "
            "part too, as with HASI's descent and entry files, or check --altitude-units."
        )
    if raw.pressure is not None:
        low, high = _TITAN_SURFACE_PRESSURES
        if not low <= levels["pressure"][0] <= high:
            written = np.nanmax(raw.pressure.values)
            fitting = [name for name, size in units.PRESSURES.items() if low <= written * size <= high]
            choices = " or ".join(f"--pressure-units {name}" for name in fitting[:2])
            remedy = (
                f"It would fit with {choices}"
                if fitting
                else "Go down to the surface, or check --pressure-units"
            )
            raise raw.error(
                f"its highest pressure, {written:g}, reads as {levels['pressure'][0]:g} Pa, but Titan's "
                f"surface is near {HUYGENS_SURFACE_PRESSURE:g} Pa. {remedy} (pressure_units=). "
                "For another body give radius= and gravity=."
            )
        if options.surface_pressure is not None:
            notes.append("has its own pressures, which are used in place of surface_pressure.")

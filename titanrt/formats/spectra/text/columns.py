"""Which column of a user's table is which, from its name, else from its unit, else from its place."""

from __future__ import annotations

import re
import warnings
from typing import NamedTuple

from ciagen.common.errors import DataWarning, InputError, unknown_name
from ciagen.common.text.columns import Columns, plain_name
from ciagen.common.text.headings import Heading
from ciagen.common.text.lines import excerpt
from titanrt.formats import units

_NAMES = {
    "wavenumber": "wavenumber wavenumbers wn wno waven wavenum nu \u03bd cm1 1cm",
    "wavelength": "wavelength wavelengths wl wavelen lambda \u03bb micron microns um",
    "frequency": "frequency freq",
    "radiance": "radiance radiances rad spectralradiance intensity i l spectrum measured observed",
    "brightness_temperature": "brightnesstemperature brightnesstemp tb bt tbright temperature t",
    "error": "error errors err sigma \u03c3 noise nesr uncertainty unc std stdev stddev sd 1sigma",
    "scatter": "scatter",
    "view": "view geometry",
    "emission_angle": "emissionangle emission angle",
    "tangent_altitude": "tangentaltitude tangentheight",
    "resolution": "resolution fwhm",
    **{name: plain_name(name) for name in ("name", "latitude", "longitude", "count", "rays")},
    **{name: plain_name(name) for name in ("simulated", "error_assumed", "format_version")},
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_QUALIFIERS = (
    "",
    "1",
    "rel",
    "relative",
    "frac",
    "fractional",
    "abs",
    "absolute",
    "standard",
    "bar",
    "level",
)
_AXES = ("wavenumber", "wavelength", "frequency")


class Layout(NamedTuple):
    """Column numbers, and units that are empty where none is stated."""

    axis: int
    values: int
    error: int | None
    axis_unit: str
    value_unit: str
    error_unit: str
    others: dict[str, int]


def role_of(name: str) -> str | None:
    plain = plain_name(name)
    if plain in _ROLES:
        return _ROLES[plain]
    # "radiance_error" is the error, but "wavenumber_error" and "noise_free" are not.
    rests = {
        rest
        for word in _NAMES["error"].split()
        for rest in (plain.removeprefix(word), plain.removesuffix(word))
    }
    subjects = (
        *_QUALIFIERS,
        *" ".join(_NAMES[role] for role in ("radiance", "brightness_temperature", "error")).split(),
    )
    return "error" if (rests - {plain}).intersection(subjects) else None


def _role(heading: Heading) -> str | None:
    if role := role_of(heading.name):
        return role
    if units.find_radiance_unit(heading.unit or heading.name):
        return "radiance"
    if units.find_unit(heading.unit, units.WAVENUMBERS):
        return "wavenumber"
    return "wavelength" if units.spelling(heading.unit) == "um" else None


def find_layout(table: Columns, spectral_units: str | None) -> Layout:
    """Refuse whatever could be read in two ways."""
    roles: dict[str | None, list[int]] = {}
    for index, heading in enumerate(table.headings):
        roles.setdefault(_role(heading), []).append(index)
    unknown = [index for index in roles.pop(None, []) if table.headings[index].text]
    is_title = table.delimiter == " " and len(roles) == 1 and not any(each.unit for each in table.headings)
    if not roles or (is_title and table.width <= 3 and not {"wavelength", "frequency"} & set(roles)):
        return _by_position(table)
    axis_role = next((role for role in _AXES if role in roles), None)
    value_role = next((role for role in ("radiance", "brightness_temperature") if role in roles), None)
    if axis_role is None or value_role is None:
        raise _missing(
            table,
            "wavenumber or wavelength" if axis_role is None else "radiance or brightness_temperature",
            unknown,
        )
    axis, values = (_only(table, roles[role]) for role in (axis_role, value_role))
    value_unit = table.headings[values].unit
    if value_role == "brightness_temperature":
        value_unit = value_unit or "K"
    elif units.find_radiance_unit(table.headings[values].text):
        value_unit = table.headings[values].text
    error, error_unit = _error_column(table, roles.get("error", []), value_unit)
    if error is None and unknown:
        ignored = ", ".join(excerpt(table.headings[index].text) for index in unknown[:10])
        note = f"{table.path}: ignored {ignored}. If one holds the errors, name it 'error'."
        warnings.warn(note, DataWarning, stacklevel=4)
    single = set(_NAMES) - {*_AXES, "radiance", "brightness_temperature", "error"}
    others = {role: _only(table, found) for role, found in roles.items() if role in single and role}
    axis_unit = _axis_unit(table, axis, axis_role, spectral_units)
    return Layout(axis, values, error, axis_unit, value_unit, error_unit, others)


def _by_position(table: Columns) -> Layout:
    filled = [index for index in range(table.width) if any(table.cells(index))]
    if len(filled) > 3:
        remedy = "Add a header with the names wavenumber, radiance and error."
        raise InputError(
            f"has {len(filled)} columns and no names that say which is which. {remedy}",
            table.path,
            table.header_line or table.lines[0],
        )
    order = ", ".join(("wavenumber", "radiance", "error")[: len(filled)])
    warnings.warn(f"{table.path}: the columns are taken as {order}.", DataWarning, stacklevel=5)
    stated = [table.headings[index].unit if table.headings else "" for index in filled] + [""]
    return Layout(
        filled[0], filled[1], filled[2] if filled[2:] else None, stated[0], stated[1], stated[2], {}
    )


def _missing(table: Columns, wanted: str, unknown: list[int]) -> InputError:
    found = ", ".join(excerpt(heading.text) for heading in table.headings[:20])
    message = f"needs a column named {wanted}. Found {found}."
    for index in unknown:
        name = table.headings[index].name
        if nearest := re.search(r"Did you mean .*?\?", unknown_name("column", name, wanted.split(" or "))):
            return InputError(f"{message} {nearest[0]}", table.path, table.header_line)
    return InputError(message, table.path, table.header_line)


def _only(table: Columns, found: list[int]) -> int:
    if len(found) > 1:
        both = " and ".join(excerpt(table.headings[index].text) for index in found[:2])
        remedy = "Keep one, or put spectra below one another with a column named view."
        raise InputError(f"columns {both} mean the same. {remedy}", table.path, table.header_line)
    return found[0]


def _error_column(table: Columns, found: list[int], value_unit: str) -> tuple[int | None, str]:
    def unit(index: int) -> str:
        heading = table.headings[index]
        name = plain_name(heading.name)
        if "rel" in name or "frac" in name:
            return heading.unit or "relative"
        return heading.unit or ("K" if re.search(r"^(tb|bt)|(tb|bt)$|temp|bright", name) else "")

    alike = [index for index in found if units.is_kelvin(unit(index)) == units.is_kelvin(value_unit)]
    if not found:
        return None, ""
    index = _only(table, alike or found)
    return index, unit(index)


def _axis_unit(table: Columns, index: int, role: str, spectral_units: str | None) -> str:
    heading = table.headings[index]
    unit = heading.unit or units.find_unit(heading.name, units.WAVENUMBERS | units.WAVELENGTHS) or ""
    if role != "wavenumber" and not (unit or spectral_units):
        remedy = "Put it in the header, as in 'wavelength (um)', or give --spectral-units (spectral_units=)."
        raise InputError(f"{excerpt(heading.text)} has no unit. {remedy}", table.path, table.header_line)
    return unit

"""A user's text tables of aerosols, gas profiles and line shapes."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Mapping

import numpy as np

from ciagen.common.arrays import Array
from ciagen.common.errors import DataWarning, InputError, unknown_name
from ciagen.common.files import PathLike
from ciagen.common.text.columns import Columns, plain_name, read_columns
from titanrt.atmosphere.gases import canonical_gas, molar_mass
from titanrt.atmosphere.profiles import Atmosphere
from titanrt.formats import units
from titanrt.opacity.aerosol import small_particle_spectrum

_ALTITUDE, _PRESSURE = ("altitude", "height", "alt", "z"), ("pressure", "press", "p")
_WAVENUMBER, _WAVELENGTH = ("wavenumber", "wn", "nu"), ("wavelength", "lambda")
_EXTINCTION = ("extinction", "absorption", "opacity", "cross section")
_PER_LENGTH = {"km-1": 1.0, "1/km": 1.0, "m-1": 1e3, "cm-1": 1e5}
_HIGHEST_ALTITUDE = 5000.0  # km


def read_aerosol_table(path: PathLike) -> dict[str, Array]:
    """The fields of an `Aerosol` that a table gives: its profile, or its spectrum."""
    table = read_columns(path, (*_ALTITUDE, *_WAVENUMBER, *_WAVELENGTH, *_EXTINCTION, "n", "k"))
    altitude, wavenumber, wavelength = (table.find(*each) for each in (_ALTITUDE, _WAVENUMBER, _WAVELENGTH))
    if (altitude is None) == (wavenumber is None and wavelength is None):
        raise InputError(
            "needs a header that names either altitude and extinction, or wavenumber (or wavelength) with "
            "extinction or with n and k. Give a profile and a spectrum in separate files.",
            path,
            table.header_line,
        )
    if altitude is not None:
        extinction = _quantity(table, table.require(*_EXTINCTION), _PER_LENGTH)
        return {"altitude": _altitudes(table, altitude), "extinction": extinction}
    if wavenumber is not None:
        axis = _quantity(table, wavenumber, units.WAVENUMBERS, "cm-1")
    else:
        axis = 1 / _quantity(table, table.require(*_WAVELENGTH), units.WAVELENGTHS, positive=True)
    if table.find(*_EXTINCTION) is None and table.find("n", "real") is not None:
        n, k = (_checked(table, table.require(*names)) for names in (("n", "real"), ("k", "imaginary")))
        return {"wavenumber": axis, "spectrum": small_particle_spectrum(axis, n, k)}
    return {"wavenumber": axis, "spectrum": _checked(table, table.require(*_EXTINCTION))}


def read_line_shape(path: PathLike) -> tuple[Array, Array]:
    """Offsets in cm-1, and responses."""
    table = read_columns(path, ("offset", "response"))
    offset = table.require("offset")
    scale = _unit(table, offset, units.WAVENUMBERS, "cm-1")
    return table.numbers(offset) * scale, table.numbers(table.require("response"))


def read_gas_profiles(path: PathLike, air: Atmosphere, known: Collection[str]) -> dict[str, Array]:
    """Mole fractions on the atmosphere's levels, from a table against pressure or altitude."""
    table = read_columns(path, (*_ALTITUDE, *_PRESSURE, *known))
    if (column := table.find(*_PRESSURE)) is not None:
        given, levels = (
            -np.log(_quantity(table, column, units.PRESSURES, positive=True)),
            -np.log(air.pressure),
        )
    else:
        given, levels = _altitudes(table, table.require(*_ALTITUDE)), air.altitude
    order = np.argsort(given, kind="stable")
    if (repeats := order[1:][np.diff(given[order]) == 0]).size:
        raise InputError("repeats a level. Keep one row for each.", path, table.lines[repeats[0]])
    profiles = {}
    for heading in table.headings:
        if plain_name(heading.name) in ("", *_ALTITUDE, *_PRESSURE):
            continue
        gas = canonical_gas(heading.name)
        if gas not in known and not molar_mass(gas):
            raise InputError(unknown_name("gas", heading.name, known), path, table.header_line)
        x = _quantity(table, table.require(heading.name), units.FRACTIONS, "fraction")
        if x.max() > 1:
            message = f"{gas} is above 1. Name its unit in the header, as in '{gas} (ppm)'."
            raise InputError(message, path, table.lines[x.argmax()])
        logarithm = np.interp(levels, given[order], np.log(np.maximum(x[order], 1e-300)))
        profiles[gas] = np.exp(logarithm) if x.min() > 0 else np.interp(levels, given[order], x[order])
    if not profiles:
        raise InputError("has no column for a gas. Head one with a formula.", path, table.header_line)
    if (levels < given.min() - 0.01).any() or (levels > given.max() + 0.01).any():
        message = f"{path}: does not span the whole atmosphere. Its end values are kept above and below."
        warnings.warn(message, DataWarning, stacklevel=2)
    return profiles


def _unit(table: Columns, column: int, sizes: Mapping[str, float], default: str | None) -> float:
    heading = table.headings[column]
    name = units.find_unit(heading.unit or default or "", sizes)
    if name is None:
        found = f"the unit {heading.unit!r}" if heading.unit else "no unit"
        raise InputError(
            f"column {heading.name!r} has {found}. Put one of {', '.join(sizes)} in brackets after its name.",
            table.path,
            table.header_line,
        )
    return sizes[name]


def _checked(table: Columns, column: int, positive: bool = False) -> Array:
    values = table.numbers(column)
    if (wrong := np.flatnonzero(values <= 0 if positive else values < 0)).size:
        rule = "must be positive" if positive else "cannot be negative"
        message = f"{table.headings[column].name!r} is {values[wrong[0]]:g}, and {rule}."
        raise InputError(message, table.path, table.lines[wrong[0]])
    return values


def _quantity(
    table: Columns,
    column: int,
    sizes: Mapping[str, float],
    default: str | None = None,
    positive: bool = False,
) -> Array:
    return _unit(table, column, sizes, default) * _checked(table, column, positive)


def _altitudes(table: Columns, column: int) -> Array:
    altitude = _unit(table, column, units.ALTITUDES, None) * table.numbers(column)
    if altitude.max() > _HIGHEST_ALTITUDE:
        message = f"an altitude of {altitude.max():g} km is implausible. Is the unit in the header right?"
        raise InputError(message, table.path, table.lines[altitude.argmax()])
    return altitude

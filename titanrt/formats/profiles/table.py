"""Atmospheres as named columns, whether of a text table, a PDS table or a netCDF file."""

from __future__ import annotations

import difflib
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path

from ciagen.common.arrays import Array
from ciagen.common.errors import DataWarning, InputError
from ciagen.common.text.columns import plain_name, read_columns
from ciagen.common.text.headings import Heading
from ciagen.common.text.lines import excerpt
from titanrt.formats.gases import GAS_NAMES, bare_name, find_gas
from titanrt.formats.profiles.raw import Column, RawProfile

_NAMES = {
    "pressure": "pressure press pres p airpressure",
    "altitude": "altitude alt height z h",
    "temperature": "temperature temp t airtemperature",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_OF_NO_USE = ("", "time", "density", "numberdensity", "level", "layer", "index")


def role_of(name: str) -> str | None:
    """``pressure``, ``altitude``, ``temperature`` or the formula of a gas."""
    return _ROLES.get(plain_name(name)) or find_gas(name)


def read_profile_table(path: Path) -> RawProfile:
    table = read_columns(path, lambda name: role_of(name) is not None)
    if not table.headings:
        raise InputError(
            "has no header. Name the columns, as in 'pressure (mbar), temperature (K), CH4'. "
            "A PDS table needs its .LBL file beside it.",
            path,
            table.lines[0],
        )
    return assemble(
        path, table.headings, lambda index: table.numbers(index, gaps=True), table.lines, table.header_line
    )


def assemble(
    path: Path,
    headings: Sequence[Heading],
    numbers: Callable[[int], Array],
    lines: Sequence[int] | None = None,
    header_line: int | None = None,
) -> RawProfile:
    """Sort columns into their roles. A near miss is refused, since it would lose a gas without a word."""
    columns: dict[str, Column] = {}
    ignored = []
    for index, heading in enumerate(headings):
        role = role_of(heading.name)
        if role in columns:
            raise InputError(
                f"{excerpt(heading.text)} gives {role} a second time. Keep one.", path, header_line
            )
        if role is not None:
            columns[role] = Column(numbers(index), "" if heading.unit == "-" else heading.unit)
        elif nearest := _nearest(heading.name):
            complaint = (
                f"unknown column {excerpt(heading.text)}. Did you mean {nearest!r}? Rename or remove it."
            )
            raise InputError(complaint, path, header_line)
        elif plain_name(heading.name) not in _OF_NO_USE:
            ignored.append(excerpt(heading.text))
    if "temperature" not in columns or not {"pressure", "altitude"} & set(columns):
        found = ", ".join(excerpt(heading.text) for heading in headings[:20])
        raise InputError(f"needs temperature, and pressure or altitude. Found {found}.", path, header_line)
    if ignored:
        note = f"{path}: ignored {', '.join(ignored[:20])}: no known gas or quantity has such a name."
        warnings.warn(note, DataWarning, stacklevel=4)
    temperature, pressure, altitude = (
        columns.pop("temperature"),
        columns.pop("pressure", None),
        columns.pop("altitude", None),
    )
    return RawProfile(path, temperature, pressure, altitude, columns, lines)


def _nearest(name: str) -> str | None:
    known = {plain_name(each): each for each in (*_NAMES, *GAS_NAMES)}
    plain = bare_name(name)
    if any(word in plain for word in ("err", "sigma", "unc", "std")):
        return None
    retyped = [each for each in known if sorted(each) == sorted(plain.replace("0", "o"))]  # C0, C4H
    matches = retyped or difflib.get_close_matches(plain, known, n=1, cutoff=0.8)
    return known[matches[0]] if matches else None

"""ASCII tables with detached PDS3 labels, such as those of the Huygens HASI profiles."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError
from ciagen.common.text import lines as text
from ciagen.common.text.headings import Heading
from titanrt.formats.profiles.raw import MAX_LEVELS, RawProfile
from titanrt.formats.profiles.table import assemble

_STATEMENT = re.compile(r'^[ \t]*(\^?\w+)[ \t]*=[ \t]*("[^"]*"|[^\n]*)', re.MULTILINE)
_GAP_KEYS = ("MISSING_CONSTANT", "INVALID_CONSTANT", "NULL_CONSTANT", "UNKNOWN_CONSTANT")
_MAX_LABEL_BYTES = 2**20

_Object = dict[str, tuple[str, int]]  # each key's value and line


def find_label(path: Path) -> Path | None:
    """The label that is, or that lies beside, this file."""
    return path if path.suffix.lower() == ".lbl" else _beside(path, f"{path.stem}.lbl")


def _beside(path: Path, name: str) -> Path | None:
    """Archives name their files in capitals, and copies often do not."""
    matches = sorted(each for each in path.parent.iterdir() if each.name.lower() == name.lower())
    return next((each for each in matches if each.name == name), matches[0] if matches else None)


def read_pds(path: Path, label: Path) -> RawProfile:
    top, columns = _read_label(label)
    if path == label:
        name = Path(_value(top, "^TABLE", label)[0]).name
        found = _beside(label, name) or _beside(label, f"{label.stem}.tab")
        if found is None:
            raise InputError(f"describes {text.excerpt(name)}, which is not beside it.", label)
        path = found
    announced = _count(top, "ROWS", label, MAX_LEVELS)
    rows = [(number, line) for number, line in enumerate(text.read_lines(path), 1) if line.strip()]
    if len(rows) != announced:
        complaint = (
            f"ends after {len(rows)} rows, but {label.name} announces {announced}. Get both files again."
        )
        raise InputError(complaint, path, rows[-1][0])
    lines = [number for number, _ in rows]

    def numbers(index: int) -> Array:
        column = columns[index]
        start = _count(column, "START_BYTE", label, text.MAX_LINE_LENGTH) - 1
        stop = start + _count(column, "BYTES", label, text.MAX_LINE_LENGTH)
        for number, line in rows:
            if len(line) < stop or _cuts_a_number(line, start) or _cuts_a_number(line, stop):
                place = f"{headings[index].name} in columns {start + 1}-{stop}"
                raise InputError(f"is cut short or shifted: {label.name} puts {place}.", path, number)
        values = text.parse_numbers([line[start:stop] for _, line in rows], path, lines, gaps=True)
        gaps = [
            gap for key in _GAP_KEYS if key in column and (gap := text.to_number(column[key][0])) is not None
        ]
        scale, offset = (
            text.parse_number(column[key][0], label, column[key][1]) if key in column else default
            for key, default in (("SCALING_FACTOR", 1.0), ("OFFSET", 0.0))
        )
        return np.where(np.isin(values, gaps), np.nan, values * scale + offset)

    headings = [_heading(column, label) for column in columns]
    return assemble(path, headings, numbers, lines)


def _cuts_a_number(line: str, position: int) -> bool:
    return position > 0 and re.fullmatch(r"[\d.+-][\d.]", line[position - 1 : position + 1]) is not None


def _heading(column: _Object, label: Path) -> Heading:
    name, unit = _value(column, "NAME", label)[0], column.get("UNIT", ("", 0))[0]
    return Heading(name, name, "" if text.is_missing(unit) else unit)


def _read_label(label: Path) -> tuple[_Object, list[_Object]]:
    content = text.read_text(label, _MAX_LABEL_BYTES)
    top: _Object = {}
    columns: list[_Object] = []
    current, line, position = top, 1, 0
    for match in _STATEMENT.finditer(content):
        line, position = line + content.count("\n", position, match.start()), match.start()
        key, value = match[1].upper(), re.split(r"/\*|<", match[2])[0].strip().strip('"')
        if key == "OBJECT" and value.upper() == "COLUMN":
            columns.append(current := {})
        elif key == "END_OBJECT":
            current = top
        current[key] = (value, line)
    if not columns or current is not top:
        raise InputError("is cut short, or is not a PDS3 label with COLUMN objects.", label, line)
    return top, columns


def _value(source: _Object, key: str, label: Path) -> tuple[str, int]:
    if key not in source:
        raise InputError(f"this object has no {key}.", label, source.get("OBJECT", ("", 1))[1])
    return source[key]


def _count(source: _Object, key: str, label: Path, limit: int) -> int:
    value, line = _value(source, key, label)
    return text.parse_count(value, label, line, key, limit)

"""Column headings: what is the name and what is the unit."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

_UNIT_WORDS = (
    "[nmu\u03bc]?w|ergs?|[ckmnu\u03bc]?m|microns?|micromet(?:er|re)s?|[gt]hz|k|kelvin|deg(?:rees?)?|"
    "[hk]?pa|[mu\u03bc]?bar|mb|atm|torr|pp[mb]v?|percent|%|amagat|bohr|hartree|1/cm"
)
_UNIT = re.compile(rf"(?:{_UNIT_WORDS})(?![a-z]).*", re.IGNORECASE)
_NAME_THEN_UNIT = re.compile(
    rf"(.+?)(?:[ _/,]+in)?[ _/,]{{1,4}}((?:{_UNIT_WORDS})(?![a-z]).*)", re.IGNORECASE
)
_BRACKETED = re.compile(r"([^(\[{]*)[(\[{](.*)[)\]}]")
_LONGEST_HEADING = 200


class Heading(NamedTuple):
    """A heading as written, and its two parts. The unit is empty if none is given."""

    text: str
    name: str
    unit: str


def split_heading(cell: str, unit_below: str = "") -> Heading:
    """Part ``P (mbar)``, ``P [mbar]``, ``P_mbar`` or ``P / mbar``; or take the unit from the row below."""
    written = cell.strip()[:_LONGEST_HEADING]
    plain = unicodedata.normalize("NFKC", written).replace("\u2212", "-")
    bracketed, suffixed = _BRACKETED.fullmatch(plain), _NAME_THEN_UNIT.fullmatch(plain)
    # In "radiance W/(cm2 sr cm-1)" the bracket is a part of the unit.
    match = suffixed if suffixed and (not bracketed or suffixed.start(2) < bracketed.end(1)) else bracketed
    name, unit = (match[1], match[2]) if match else (plain, "")
    if not unit and unit_below.strip("-"):
        below = _BRACKETED.fullmatch(unit_below)
        unit = below[2] if below and not below[1] else unit_below
    return Heading(written, name.strip(" _/,"), unit.strip())


def is_unit_row(cells: list[str]) -> bool:
    """Whether a row holds only units, as below the names in an Origin or LabVIEW export."""
    filled = [cell for cell in cells if cell not in ("", "-", "1")]
    return bool(filled) and all(
        cell[0] in "([" or _UNIT.fullmatch(cell.replace("\u00b5", "u")) for cell in filled
    )


def split_words(line: str) -> list[str]:
    """Split a header at blanks, keeping quoted names whole and a bracketed unit with its name."""
    words: list[str] = []
    depth = 0
    only_units = line.lstrip().startswith(("(", "["))
    for word in re.findall(r'"[^"]*"|\S+', line):
        if words and (depth > 0 or (word[0] in "([" and not only_units)):
            words[-1] += " " + word
        else:
            words.append(word.strip('"'))
        depth += word.count("(") + word.count("[") - word.count(")") - word.count("]")
    return words

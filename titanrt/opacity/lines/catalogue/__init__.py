"""The built-in line lists, generated from the constants in data/lines."""

from __future__ import annotations

import tomllib
from functools import cache
from pathlib import Path
from typing import Any

from ciagen.common.cache import cached_arrays, source_digest
from ciagen.common.errors import InputError, unknown_name
from ciagen.common.files import data_path
from titanrt.opacity.lines.catalogue.bending import bending_transitions
from titanrt.opacity.lines.catalogue.linear import linear_transitions
from titanrt.opacity.lines.catalogue.tetrahedral import tetrahedral_transitions
from titanrt.opacity.lines.catalogue.transitions import assemble
from titanrt.opacity.lines.linelist import COLUMNS, LineList
from titanrt.opacity.lines.partition import Isotopologue

BUILTIN_GASES = ("CH4", "CO", "HCN", "C4H2", "CH3C2H")


@cache
def read_constants(name: str) -> dict[str, Any]:
    return tomllib.loads(data_path("lines", name).read_text(encoding="utf-8"))


@cache
def builtin_lines(gas: str) -> LineList:
    """The far-infrared lines of one of ``BUILTIN_GASES``. Its ``source`` says what they rest on.

    Parameters
    ----------
    gas : {"CH4", "CO", "HCN", "C4H2", "CH3C2H"}

    Returns
    -------
    LineList
        Generated from molecular constants at the first use, and cached on disk.

    Examples
    --------
    >>> builtin_lines("HCN").gas
    'HCN'
    """
    if gas not in BUILTIN_GASES:
        raise InputError(f"{unknown_name('built-in gas', gas, BUILTIN_GASES)} A .par file can add any other.")
    molecule = read_constants("constants.toml")[gas]
    key = (
        gas,
        molecule,
        read_constants("band_strengths.toml").get(gas),
        source_digest(Path(__file__).parents[1]),
    )
    stored = cached_arrays("line-lists", key, lambda: _as_arrays(_generate(gas, molecule)))
    forms = zip(*(stored[name].tolist() for name in ("name", "mass", "series")), strict=True)
    isotopologues = tuple(Isotopologue(name, mass, tuple(series)) for name, mass, series in forms)
    columns = {name: stored[name] for name in COLUMNS}
    return LineList(gas, **columns, isotopologues=isotopologues, source=molecule["label"])


def _as_arrays(lines: LineList) -> dict[str, Any]:
    forms = {
        name: [getattr(each, name) for each in lines.isotopologues] for name in ("name", "mass", "series")
    }
    return forms | {name: getattr(lines, name) for name in COLUMNS}


def _generate(gas: str, molecule: dict[str, Any]) -> LineList:
    forms = [molecule | form for form in molecule["isotopologues"]]
    if molecule["spectrum"] == "bending":
        strengths = read_constants("band_strengths.toml")[gas]["intensity_km_per_mol"]
        transitions = [bending_transitions(form, strengths) for form in forms]
    else:
        generate = tetrahedral_transitions if molecule["spectrum"] == "tetrahedral" else linear_transitions
        transitions = [generate(form) for form in forms]
    return assemble(gas, forms, transitions)

"""The built-in line lists, generated from the constants in data/lines."""

from __future__ import annotations

import tomllib
from functools import cache
from typing import Any

from ciagen.common.errors import InputError, unknown_name
from ciagen.common.files import data_path
from titanrt.opacity.lines.catalogue.bending import bending_transitions
from titanrt.opacity.lines.catalogue.linear import linear_transitions
from titanrt.opacity.lines.catalogue.tetrahedral import tetrahedral_transitions
from titanrt.opacity.lines.catalogue.transitions import assemble
from titanrt.opacity.lines.linelist import LineList

BUILTIN_GASES = ("CH4", "CO", "HCN", "C4H2", "CH3C2H")


@cache
def read_constants(name: str) -> dict[str, Any]:
    return tomllib.loads(data_path("lines", name).read_text(encoding="utf-8"))


@cache
def builtin_lines(gas: str) -> LineList:
    """The far-infrared lines of one of ``BUILTIN_GASES``. Its ``source`` says what they rest on."""
    if gas not in BUILTIN_GASES:
        raise InputError(f"{unknown_name('built-in gas', gas, BUILTIN_GASES)} A .par file can add any other.")
    molecule = read_constants("constants.toml")[gas]
    forms = [molecule | form for form in molecule["isotopologues"]]
    if molecule["spectrum"] == "bending":
        strengths = read_constants("band_strengths.toml")[gas]["intensity_km_per_mol"]
        transitions = [bending_transitions(form, strengths) for form in forms]
    else:
        generate = tetrahedral_transitions if molecule["spectrum"] == "tetrahedral" else linear_transitions
        transitions = [generate(form) for form in forms]
    return assemble(gas, forms, transitions)

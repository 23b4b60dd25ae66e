"""The one table of gases: their formulas, their other names, NEMESIS's numbers, and their masses."""

from __future__ import annotations

import re

# NEMESIS's number, as archNEMESIS 1.1 lists them, and the other names. Like NEMESIS, we take C3H4 for
# propyne and not for its isomer allene.
_GASES: dict[str, tuple[int | None, str]] = {
    "H2O": (1, "water, water vapour, water vapor"),
    "CO2": (2, "carbon dioxide"),
    "O3": (3, "ozone"),
    "N2O": (4, "nitrous oxide"),
    "CO": (5, "carbon monoxide"),
    "CH4": (6, "methane, 12CH4"),
    "O2": (7, "oxygen"),
    "SO2": (9, "sulfur dioxide"),
    "NH3": (11, "ammonia"),
    "H2CO": (20, "formaldehyde, CH2O, HCHO"),
    "N2": (22, "nitrogen"),
    "HCN": (23, "hydrogen cyanide"),
    "C2H2": (26, "acetylene, ethyne, HCCH"),
    "C2H6": (27, "ethane, CH3CH3"),
    "PH3": (28, "phosphine"),
    "C2N2": (29, "cyanogen, NCCN"),
    "C4H2": (30, "diacetylene, butadiyne, HC4H, HCCCCH"),
    "HC3N": (31, "cyanoacetylene, HCCCN, C3HN"),
    "C2H4": (32, "ethylene, ethene, CH2CH2"),
    "GeH4": (33, "germane"),
    "C3H8": (34, "propane"),
    "H2S": (36, "hydrogen sulfide"),
    "H2": (39, "hydrogen"),
    "He": (40, "helium"),
    "CH3C2H": (42, "propyne, methylacetylene, C3H4, CH3CCH"),
    "CH3OH": (47, "methanol"),
    "C6H6": (49, "benzene"),
    "CH3CN": (50, "acetonitrile, methyl cyanide"),
    "CH2NH": (51, "methanimine"),
    "C2H3CN": (52, "acrylonitrile, vinyl cyanide, CH2CHCN"),
    "HC5N": (55, "cyanodiacetylene"),
    "HC7N": (56, "cyanotriacetylene"),
    "C2H5CN": (57, "propionitrile, ethyl cyanide, CH3CH2CN"),
    "CH3NH2": (58, "methylamine"),
    "HNC": (59, "hydrogen isocyanide"),
    "CH2CCH2": (64, "allene, propadiene, H2CCCH2"),
    "C4N2": (65, "dicyanoacetylene"),
    "C7H8": (68, "toluene"),
    "Ne": (75, "neon"),
    "Ar": (76, "argon"),
    "CH3D": (None, "deuterated methane"),
    "C3H6": (None, "propene, propylene"),
}
NEMESIS_GASES = {number: gas for gas, (number, _) in _GASES.items() if number}
GAS_NAMES = {name: gas for gas, (_, others) in _GASES.items() for name in (gas, *others.split(", "))}

_ATOMIC_WEIGHTS = {
    **{"H": 1.008, "D": 2.014, "He": 4.0026, "C": 12.011, "N": 14.007, "O": 15.999, "F": 18.998},
    **{"Ne": 20.180, "P": 30.974, "S": 32.06, "Cl": 35.45, "Ar": 39.95, "Ge": 72.630},
}
_ELEMENTS = "|".join(sorted(_ATOMIC_WEIGHTS, key=len, reverse=True))
_ATOM = re.compile(rf"({_ELEMENTS})(\d*)", re.IGNORECASE)
_FORMULA = re.compile(rf"(?:(?:{_ELEMENTS})(?:[2-9]|[1-9]\d)?)+")


def _key(name: str) -> str:
    return re.sub(r"[\s_-](?=\w)", "", name.strip()).lower()


_BY_KEY = {_key(name): gas for name, gas in GAS_NAMES.items()}


def known_gas(name: str) -> str | None:
    """The formula of a gas of the table, from any of its names in any letter case."""
    return _BY_KEY.get(_key(name))


def is_formula(name: str) -> bool:
    """Whether a name is a neutral species as a chemist writes it: ``CH3``, but not ``ch3`` or ``C0``."""
    return _FORMULA.fullmatch(name) is not None


def canonical_gas(name: str) -> str:
    """One spelling for a gas: ``ch4`` and ``methane`` are ``CH4``. A name that is no formula is kept."""
    name = name.strip()
    if gas := known_gas(name):
        return gas
    return name if _ATOM.sub("", name) else _ATOM.sub(lambda atom: atom[0].capitalize(), name)


def molar_mass(gas: str) -> float | None:
    """In kg/mol, from the formula; None if the name is not one."""
    if _ATOM.sub("", gas):
        return None
    return 1e-3 * sum(_ATOMIC_WEIGHTS[atom.capitalize()] * int(n or 1) for atom, n in _ATOM.findall(gas))

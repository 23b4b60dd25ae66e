"""The gases that a profile may name: by formula, by common name or by NEMESIS's number."""

from __future__ import annotations

import re

from ciagen.common.text.columns import plain_name

# NEMESIS's identifiers, as archNEMESIS 1.1 lists them. It calls 42, propyne, C3H4.
NEMESIS_GASES = {
    **{1: "H2O", 2: "CO2", 3: "O3", 4: "N2O", 5: "CO", 6: "CH4", 7: "O2", 11: "NH3", 20: "H2CO", 22: "N2"},
    **{23: "HCN", 26: "C2H2", 27: "C2H6", 28: "PH3", 29: "C2N2", 30: "C4H2", 31: "HC3N", 32: "C2H4"},
    **{34: "C3H8", 36: "H2S", 39: "H2", 40: "He", 42: "CH3C2H", 47: "CH3OH", 49: "C6H6", 50: "CH3CN"},
    **{51: "CH2NH", 52: "C2H3CN", 55: "HC5N", 56: "HC7N", 57: "C2H5CN", 58: "CH3NH2", 59: "HNC"},
    **{64: "CH2CCH2", 65: "C4N2", 68: "C7H8", 75: "Ne", 76: "Ar"},
}
_OTHER_NAMES = {
    **{"methane": "CH4", "nitrogen": "N2", "hydrogen": "H2", "argon": "Ar", "helium": "He", "water": "H2O"},
    **{"ethane": "C2H6", "acetylene": "C2H2", "ethylene": "C2H4", "propane": "C3H8", "diacetylene": "C4H2"},
    **dict.fromkeys(("C3H4", "CH3CCH", "propyne", "methylacetylene"), "CH3C2H"),
    **{"carbon monoxide": "CO", "carbon dioxide": "CO2", "hydrogen cyanide": "HCN"},
}
GAS_NAMES = {gas: gas for gas in (*NEMESIS_GASES.values(), "CH3D", "C3H6")} | _OTHER_NAMES

_BY_PLAIN_NAME = {plain_name(name): gas for name, gas in GAS_NAMES.items()}
_QUANTITY = r"(?:vmr|mole?fraction|(?:volume)?mixingratio|abundance|fraction)"


def bare_name(name: str) -> str:
    """A column's name without words such as the ``x`` of ``x_CH4`` or the ``vmr`` of ``CH4 VMR``."""
    return re.sub(rf"^(?:{_QUANTITY}|[xq])|{_QUANTITY}$", "", plain_name(name))


def find_gas(name: str) -> str | None:
    return _BY_PLAIN_NAME.get(bare_name(name))

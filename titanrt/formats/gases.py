"""Gases as files give them: the names of their columns, and the amounts that could be meant."""

from __future__ import annotations

import re
import unicodedata
import warnings

import numpy as np
from numpy.typing import ArrayLike

from ciagen.common.arrays import Array
from ciagen.common.errors import DataWarning
from titanrt.atmosphere.bodies import TITAN
from titanrt.atmosphere.gases import canonical_gas, is_formula, known_gas
from titanrt.atmosphere.profiles import Atmosphere

_QUANTITY = r"(?i:vmr|mole?[ _]?fraction|(?:volume[ _]?)?mixing[ _]?ratio|abundance|fraction)"
_AROUND = re.compile(rf"^(?:{_QUANTITY}[ _]?|[xqXQ][ _]?|[fyY]_)|[ _]?{_QUANTITY}$")

# Several times what Titan has at pressures above 1 Pa. Higher up, the light gases and the products of
# photochemistry take over. A trace gas in ppm that is read as a mole fraction is far above its limit.
_WELL_MIXED = 1.0  # Pa
_MOST = {"N2": 1.0, "CH4": 0.2, "Ar": 0.2, "Ne": 0.02, "He": 0.02, "H2": 0.02}
_MOST_OF_A_TRACE_GAS = 3e-4
_LEAST_METHANE = 1e-3


def bare_name(name: str) -> str:
    """A column's name without words such as the ``x`` of ``x_CH4`` or the ``vmr`` of ``CH4 VMR``."""
    return _AROUND.sub("", re.sub(r"[${}]", "", unicodedata.normalize("NFKC", name)).strip())


def find_gas(name: str) -> str | None:
    """The gas that a column is named after: one of the table's, or any other by its formula."""
    bare = bare_name(name)
    bare = canonical_gas(bare) if re.search(r"\d", bare) else bare  # ch3 is a formula, and "no" is not.
    return known_gas(bare) or (bare if is_formula(bare) else None)


def titan_doubt(gas: str, fraction: ArrayLike, pressure: Array) -> str | None:
    """What is wrong with this mole fraction for Titan, on levels in Pa; or None."""
    low = np.broadcast_to(np.asarray(fraction, dtype=float), pressure.shape)[pressure > _WELL_MIXED]
    most, limit = np.nanmax(low, initial=0), _MOST.get(gas, _MOST_OF_A_TRACE_GAS)
    if most > limit:
        return (
            f"a mole fraction of {most:g} for {gas} is implausible for Titan, which has less than {limit:g}."
        )
    if gas == "CH4" and 0 < most < _LEAST_METHANE:
        return (
            f"a mole fraction of at most {most:g} for CH4 is implausible for Titan, which has 0.01 or more."
        )
    return None


def check_fraction(gas: str, fraction: ArrayLike, air: Atmosphere, source: str = "gases") -> None:
    """Warn of a mole fraction, on the levels of ``air``, that its body cannot have."""
    if TITAN.has_radius(air.radius) and (doubt := titan_doubt(gas, fraction, air.pressure)):
        warnings.warn(f"{source}: {doubt} Check its unit, such as ppm or ppb.", DataWarning, stacklevel=3)

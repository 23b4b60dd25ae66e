"""Collision-induced absorption: which components of a pair's table count, and with what weights."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ciagen.common.arrays import Array
from ciagen.table import AMAGAT_SQUARED, CiaTable
from titanrt.opacity.absorber import CM_PER_KM, Absorber, Conditions, Factor
from titanrt.transfer.inputs import CUBIC_ROWS, ROW_STEP, Table

TITAN_PAIRS = ("N2-N2", "CH4-N2", "CH4-CH4", "H2-N2")
MIXED_PAIR = "CH4-N2"
MIX = {"c1": ("schofield", 0.35), "c2": ("frommhold", 0.65)}  # weights of Finenko et al. 2022
PARA_FRACTION = "para_fraction"


@dataclass(eq=False)
class PairAbsorber(Absorber):
    """One component of one pair's table."""

    data: CiaTable
    component: str
    factors: tuple[Factor, ...]

    def __post_init__(self) -> None:
        self.name, self.densities = self.data.pair, self.data.gases

    def table(self, wavenumber: Array, conditions: Conditions) -> Table:
        temperature = np.exp(ROW_STEP * np.array(conditions.rows))
        values = self.data.absorption(wavenumber, temperature, self.component, check=False)
        return Table(CUBIC_ROWS, values[None] * (AMAGAT_SQUARED * CM_PER_KM), values.max(axis=0) > 0)

    def check_coverage(self, wavenumber: Array, temperature: Array) -> None:
        self.data.check_coverage(wavenumber, temperature)


def is_mixed(table: CiaTable) -> bool:
    """Whether c1 and c2 weigh this table's components."""
    return table.pair == MIXED_PAIR and all(name in table.components for name, _ in MIX.values())


def has_spin_isomers(table: CiaTable) -> bool:
    return {"para", "ortho"} <= set(table.components)


def pair_absorbers(table: CiaTable, para_fraction_given: bool) -> list[Absorber]:
    scale = Factor(table.pair)
    if is_mixed(table):
        return [PairAbsorber(table, name, (scale, Factor(weight))) for weight, (name, _) in MIX.items()]
    if para_fraction_given and has_spin_isomers(table):
        return [
            PairAbsorber(table, "para", (scale, Factor(PARA_FRACTION))),
            PairAbsorber(table, "ortho", (scale, Factor(PARA_FRACTION, 1.0, -1.0))),
        ]
    return [PairAbsorber(table, table.default_component, (scale,))]


def mix_ratios(table: CiaTable) -> tuple[float, float]:
    """The extreme ratios of Frommhold to Schofield, at which c1 + ratio * c2 must not be negative."""
    schofield, frommhold = (
        np.concatenate([isotherm.absorption[name] for isotherm in table.isotherms])
        for name, _ in MIX.values()
    )
    ratio = np.maximum(frommhold[schofield > 0], 0) / schofield[schofield > 0]
    return (float(ratio.min()), float(ratio.max())) if ratio.size else (1.0, 1.0)

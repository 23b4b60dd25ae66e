"""A gas's spectral lines as the model uses them: three numbers give their temperature dependence."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ciagen.common.arrays import Array
from titanrt.opacity.absorber import Absorber, Conditions
from titanrt.opacity.lines import LineList
from titanrt.opacity.lines.table import line_terms
from titanrt.transfer.inputs import LOG_ROWS, Table

TRUSTED_WITHIN = 1.25  # beyond this factor in temperature the user is warned
_LARGEST_KEPT = 1_000_000  # nodes times points, at 12 bytes each


@dataclass(eq=False)
class GasAbsorber(Absorber):
    lines: LineList

    def __post_init__(self) -> None:
        self.name, self.densities = self.lines.gas, (self.lines.gas,)

    @property
    def source(self) -> object:
        return self.lines

    def table(self, wavenumber: Array, conditions: Conditions) -> Table:
        varying = conditions.headroom > 1
        worth_keeping = varying and wavenumber.size * conditions.pressure.size <= _LARGEST_KEPT
        grids = wavenumber.tobytes(), conditions.pressure.tobytes(), conditions.temperature.tobytes()
        return (line_table if worth_keeping else line_table.__wrapped__)(self.lines, *grids, varying)


# Models that differ in one pair or aerosol share their lines, which are most of the cost of an operator.
@lru_cache(maxsize=10)
def line_table(
    lines: LineList, wavenumber: bytes, pressure: bytes, temperature: bytes, varying: bool
) -> Table:
    nodes, pascals, kelvin = (np.frombuffer(each).copy() for each in (wavenumber, pressure, temperature))
    return Table(LOG_ROWS, *line_terms(lines, nodes, pascals, kelvin, varying))

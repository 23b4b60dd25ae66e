"""A gas's spectral lines as the model uses them: three numbers give their temperature dependence."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ciagen.common.arrays import Array
from ciagen.table import LOSCHMIDT
from titanrt.opacity.absorber import CM_PER_KM, Absorber, Conditions
from titanrt.opacity.lines import LineList, cross_section
from titanrt.transfer.inputs import LOG_ROWS, Table

TRUSTED_WITHIN = 1.25  # beyond this factor in temperature the user is warned
_FIT_STEP = 1.12  # cross-sections are computed at the model's temperature and this much either side
_LARGEST_KEPT = 1_000_000  # nodes times points, at 12 bytes each
_FLOOR = 1e-25  # km-1 amagat-1; keeps the logarithm finite and tame where nothing absorbs


@dataclass(eq=False)
class GasAbsorber(Absorber):
    lines: LineList

    def __post_init__(self) -> None:
        self.name, self.densities = self.lines.gas, (self.lines.gas,)

    def table(self, wavenumber: Array, conditions: Conditions) -> Table:
        varying = conditions.headroom > 1
        worth_keeping = varying and wavenumber.size * conditions.pressure.size <= _LARGEST_KEPT
        grids = wavenumber.tobytes(), conditions.pressure.tobytes(), conditions.temperature.tobytes()
        return (line_table if worth_keeping else line_table.__wrapped__)(self.lines, *grids, varying)


# A series of retrievals makes one operator after another for the same channels, and this is most of the cost.
@lru_cache(maxsize=10)
def line_table(
    lines: LineList, wavenumber: bytes, pressure: bytes, temperature: bytes, varying: bool
) -> Table:
    """ln k = a + b (T0/T - 1) + c ln(T0/T), which is exact for a Boltzmann factor times a power of T."""
    cooling = np.array([1, _FIT_STEP, 1 / _FIT_STEP] if varying else [1.0])
    nodes, pascals, kelvin = (np.frombuffer(each).copy() for each in (wavenumber, pressure, temperature))
    sigma = cross_section(lines, nodes, pascals, kelvin[:, None] / cooling)
    logarithm = np.log(np.maximum(sigma * (LOSCHMIDT * CM_PER_KM), _FLOOR))
    basis = np.column_stack([np.ones(cooling.size), cooling - 1, np.log(cooling)])
    terms = np.linalg.inv(basis) if varying else basis.T
    return Table(LOG_ROWS, (terms @ logarithm).astype(np.float32), sigma.max(axis=(0, 1)) > 0)

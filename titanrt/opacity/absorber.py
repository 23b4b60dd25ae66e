"""What the model needs of anything that absorbs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import constants

from ciagen.common.arrays import Array
from ciagen.table import LOSCHMIDT
from titanrt.transfer.inputs import ROW_STEP, Table

AIR = "air"
CM_PER_KM = 1e5


def amagat(pressure: Array, temperature: Array) -> Array:
    """The density of an ideal gas."""
    return pressure / temperature * (1e-6 / (constants.k * LOSCHMIDT))


class Factor(NamedTuple):
    """``constant + slope * value`` of a named parameter."""

    parameter: str
    constant: float = 0.0
    slope: float = 1.0


@dataclass(frozen=True, eq=False)
class Conditions:
    """The points for which tables are made. They must serve up to ``headroom`` times warmer or colder."""

    pressure: Array
    temperature: Array
    headroom: float

    @property
    def rows(self) -> range:
        """The steps of ln T that a table shared by all points needs."""
        coldest, warmest = self.temperature.min() / self.headroom, self.temperature.max() * self.headroom
        return range(int(np.log(coldest) // ROW_STEP) - 2, int(np.log(warmest) // ROW_STEP) + 4)


class Absorber(ABC):
    """Extinction per km is the product of factors, densities in amagat, a profile and a table.

    Several absorbers may share a name, as the parts of one pair do.
    """

    name: str
    factors: tuple[Factor, ...] = ()
    densities: tuple[str, ...]  # one or two gases, or AIR
    profile: Array | float = 1.0

    @abstractmethod
    def table(self, wavenumber: Array, conditions: Conditions) -> Table:
        """Coefficients at ascending wavenumbers."""

    def check_coverage(self, wavenumber: Array, temperature: Array) -> None:  # noqa: B027
        """Warn if there are no data for some of these wavenumbers."""

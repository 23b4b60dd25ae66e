"""The wavenumbers at which a spectrum is computed, and the weights that integrate it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from ciagen.common.arrays import Array
from titanrt.opacity.lines.absorption import cross_section
from titanrt.opacity.lines.linelist import LineList


@dataclass(frozen=True, eq=False)
class SpectralNodes:
    """A quadrature over wavenumber. With line shape K and monochromatic radiance I at the nodes, a
    channel is sum(weight K I) / sum(weight K)."""

    wavenumber: Array = field(repr=False)  # cm-1, ascending
    weight: Array = field(repr=False)  # cm-1, positive
    line_lists: tuple[LineList, ...]

    def __len__(self) -> int:
        return len(self.wavenumber)

    def split(self, size: int) -> Iterator[SpectralNodes]:
        """Consecutive parts of at most ``size`` nodes, which bound the memory of a long calculation."""
        for start in range(0, len(self), size):
            part = slice(start, start + size)
            yield SpectralNodes(self.wavenumber[part], self.weight[part], self.line_lists)

    def cross_sections(self, pressure: ArrayLike, temperature: ArrayLike) -> dict[str, Array]:
        """Each gas's cross-section in cm2, on (level, node) or, given several temperatures a level, on
        (level, temperature, node). Pressure is in Pa."""
        return {
            lines.gas: cross_section(lines, self.wavenumber, pressure, temperature)
            for lines in self.line_lists
        }

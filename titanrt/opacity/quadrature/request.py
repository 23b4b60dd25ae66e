"""What a set of nodes depends on, reduced to the few numbers that matter so that it can be cached."""

from __future__ import annotations

from bisect import bisect
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError
from titanrt.opacity.lines.linelist import LineList
from titanrt.opacity.lines.voigt import CUTOFF

Gases = Sequence[tuple[LineList, ArrayLike]]

MAX_SEGMENTS = 200_000

_WIDEST_SEGMENT = 24.0  # cm-1; its Gauss points then follow the continuum closely
_BLOCK_WIDTH = 48.0  # cm-1
_STRATOSPHERE = np.geomspace(10, 1e3, 9)  # Pa
_TROPOSPHERE = np.geomspace(2e4, 1.4e5, 5)


@dataclass(frozen=True)
class Absorber:
    """A gas with its typical mole fractions, each rounded to half a decade."""

    lines: LineList
    stratosphere: float
    troposphere: float  # 0 for a gas that condenses on its way down

    @classmethod
    def typical(cls, lines: LineList, pressure: Array, mole_fraction: ArrayLike) -> Absorber:
        fraction = np.broadcast_to(np.asarray(mole_fraction, float), pressure.shape)
        if not (np.isfinite(fraction) & (fraction >= 0)).all():
            raise InputError(f"the mole fraction of {lines.gas} must be finite and not negative.")
        order = np.argsort(pressure)

        def mean(levels: Array) -> float:
            return float(np.interp(np.log(levels), np.log(pressure[order]), fraction[order]).mean())

        # A layer that misses the usual heights still has to be seen.
        aloft = max(mean(_STRATOSPHERE), fraction[pressure < _TROPOSPHERE[0]].max(initial=0) / 30)
        deep = mean(_TROPOSPHERE)
        return cls(lines, _half_decade(aloft), _half_decade(deep) if deep > aloft / 30 else 0.0)


@dataclass(frozen=True)
class Request:
    absorbers: tuple[Absorber, ...]
    band: tuple[float, float]
    resolution: float
    breaks: tuple[float, ...]
    limb: bool

    @classmethod
    def make(
        cls,
        gases: Gases,
        pressure: ArrayLike,
        band: tuple[float, float],
        resolution: float,
        breaks: ArrayLike,
        limb: bool,
    ) -> Request:
        low, high = max(float(band[0]), 0.0), float(band[1])
        if not (low < high < np.inf and 0 < resolution < np.inf):
            raise InputError(f"cannot compute {low:g}-{high:g} cm-1 at a resolution of {resolution:g} cm-1.")
        levels = np.atleast_1d(np.asarray(pressure, float))
        absorbers = tuple(Absorber.typical(lines, levels, fraction) for lines, fraction in gases)
        inside = tuple(
            edge
            for edge in np.unique(np.asarray(breaks, float).round(7)).tolist()
            if low - 1e-6 < edge < high + 1e-6
        )
        request = cls(absorbers, (low, high), float(resolution), inside, bool(limb))
        if (high - low) / request.segment_width + len(inside) > MAX_SEGMENTS:
            raise InputError(
                f"{low:g}-{high:g} cm-1 at a resolution of {resolution:g} cm-1 is past the limit of "
                f"{MAX_SEGMENTS:,} spectral segments. Narrow the range or lower the resolution."
            )
        return request

    @property
    def line_lists(self) -> tuple[LineList, ...]:
        return tuple(absorber.lines for absorber in self.absorbers)

    @property
    def segment_width(self) -> float:
        return min(3 * self.resolution, _WIDEST_SEGMENT)

    def blocks(self) -> Iterator[Request]:
        """Stretches at fixed places that cover the band, each with only the gases and breaks that touch it.

        Bands that overlap share blocks, and a change to one gas leaves the blocks of the others as they were.
        """
        width = self.segment_width * min(round(_BLOCK_WIDTH / self.segment_width), 64)
        for number in range(int(self.band[0] // width), int(np.ceil(self.band[1] / width))):
            low, high = number * width, (number + 1) * width
            near = tuple(
                absorber
                for absorber in self.absorbers
                if absorber.lines.position[absorber.lines.between(low - CUTOFF, high + CUTOFF)].size
            )
            breaks = self.breaks[bisect(self.breaks, low) : bisect(self.breaks, high)]
            yield replace(self, absorbers=near, band=(low, high), breaks=breaks)

    def segment_edges(self) -> Array:
        """The band, cut at the breaks and then into pieces over which the line shape is simple."""
        low, high = self.band
        fixed = np.array([low, *(edge for edge in self.breaks if low + 1e-6 < edge < high - 1e-6), high])
        counts = np.maximum(np.ceil(np.diff(fixed) / self.segment_width - 1e-9), 1)
        return np.interp(np.arange(counts.sum() + 1), np.r_[0, counts.cumsum()], fixed)


def _half_decade(value: float) -> float:
    return float(10 ** (round(2 * np.log10(value)) / 2)) if value > 0 else 0.0

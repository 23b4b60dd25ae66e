"""Cubic interpolation along the first axis.

These are scipy's PchipInterpolator and CubicSpline, against which they are tested. They are written out
because importing scipy.interpolate takes longer than computing a spectrum.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ciagen.common.arrays import Array


class Cubic:
    """Piecewise cubics through values and slopes at ascending knots. The end pieces go on beyond them."""

    def __init__(self, knots: Array, values: Array, slopes: Array) -> None:
        self.knots = knots
        self._steps, chords = _chords(knots, values)
        bend = (slopes[:-1] + slopes[1:] - 2 * chords) / self._steps
        self._terms = (
            values[:-1],
            slopes[:-1],
            (chords - slopes[:-1]) / self._steps - bend,
            bend / self._steps,
        )

    def __call__(self, x: ArrayLike) -> Array:
        u, (a, b, c, d) = self._pieces(x)
        return a + u * (b + u * (c + u * d))

    def slope(self, x: ArrayLike) -> Array:
        u, (_, b, c, d) = self._pieces(x)
        return b + u * (2 * c + 3 * u * d)

    def integral(self) -> Array:
        """From the first knot to each."""
        u, (a, b, c, d) = self._steps, self._terms
        pieces = u * (a + u * (b / 2 + u * (c / 3 + u * d / 4)))
        return np.concatenate([np.zeros_like(pieces[:1]), np.cumsum(pieces, axis=0)])

    def _pieces(self, x: ArrayLike) -> tuple[Array, list[Array]]:
        x = np.asarray(x, dtype=float)
        piece = np.searchsorted(self.knots[1:-1], x, side="right")
        offset = np.reshape(x - self.knots[piece], x.shape + (1,) * (self._steps.ndim - 1))
        return offset, [term[piece] for term in self._terms]


def monotone_cubic(knots: Array, values: Array) -> Cubic:
    """The interpolant of Fritsch and Butland, which never overshoots its values."""
    steps, chords = _chords(knots, values)
    slopes = np.broadcast_to(chords[0], values.shape).copy()
    if len(knots) > 2:
        before, after = 2 * steps[1:] + steps[:-1], steps[1:] + 2 * steps[:-1]
        with np.errstate(all="ignore"):
            harmonic = (before + after) / (before / chords[:-1] + after / chords[1:])
        slopes[1:-1] = np.where(np.sign(chords[:-1]) * np.sign(chords[1:]) > 0, harmonic, 0)
        for end, inner in ((0, 1), (-1, -2)):
            chord = chords[end]
            slope = chord + (chord - chords[inner]) * steps[end] / (steps[end] + steps[inner])
            slopes[end] = np.where(np.sign(slope) == np.sign(chord), slope, 0).clip(
                -3 * abs(chord), 3 * abs(chord)
            )
    return Cubic(knots, values, slopes)


def cubic_spline(knots: Array, values: Array) -> Cubic:
    """The not-a-knot spline through one row of values."""
    h, chord = _chords(knots, values)
    if len(knots) < 4:
        return Cubic(knots, values, np.gradient(values, knots, edge_order=2 if len(knots) == 3 else 1))
    first, last = h[0] + h[1], h[-1] + h[-2]
    below, above = np.r_[0, h[1:], last].tolist(), np.r_[first, h[:-1], 0].tolist()
    diagonal = np.r_[h[1], 2 * (h[:-1] + h[1:]), h[-2]].tolist()
    slopes = np.r_[
        ((h[0] + 2 * first) * h[1] * chord[0] + h[0] ** 2 * chord[1]) / first,
        3 * (h[1:] * chord[:-1] + h[:-1] * chord[1:]),
        ((h[-1] + 2 * last) * h[-2] * chord[-1] + h[-1] ** 2 * chord[-2]) / last,
    ].tolist()
    for row in range(1, len(slopes)):
        ratio = below[row] / diagonal[row - 1]
        diagonal[row] -= ratio * above[row - 1]
        slopes[row] -= ratio * slopes[row - 1]
    following = 0.0
    for row in reversed(range(len(slopes))):
        following = slopes[row] = (slopes[row] - above[row] * following) / diagonal[row]
    return Cubic(knots, values, np.array(slopes))


def _chords(knots: Array, values: Array) -> tuple[Array, Array]:
    steps = np.diff(knots).reshape(-1, *[1] * (values.ndim - 1))
    return steps, np.diff(values, axis=0) / steps

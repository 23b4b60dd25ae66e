"""Instrument line shapes, and the channels of a spectrum."""

from __future__ import annotations

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError, unknown_name
from ciagen.common.files import PathLike
from titanrt.observation.geometry import FWHM_PER_SIGMA, View
from titanrt.services import service

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_CHANNELS = 1_000_000
MAX_WAVENUMBER = 10_000.0  # cm-1
MAX_WEIGHTS = 200_000_000  # entries of one convolution matrix


@dataclass(frozen=True, eq=False)
class LineShape:
    """A channel's response to light at an offset from its centre, with offsets in units of the FWHM."""

    name: str
    response: Callable[[Array], Array]
    extent: float  # beyond this offset the response is zero
    corners: tuple[float, ...] = ()  # offsets at which it has a step or a kink
    detail: float = 1.0  # the width of its finest smooth feature
    fwhm: float | None = None  # cm-1; only a table has a width of its own

    @classmethod
    def tabulated(cls, offset: ArrayLike, response: ArrayLike) -> LineShape:
        """From responses at offsets (light minus channel centre) in cm-1. Negative lobes are kept.

        The table is stretched if it is used at a resolution other than its own ``fwhm``.
        """
        x, y = np.asarray(offset, dtype=float), np.asarray(response, dtype=float)
        if x.ndim != 1 or x.shape != y.shape or x.size < 3 or not np.isfinite([x, y]).all():
            raise InputError("a line shape needs three or more offsets, each with a finite response.")
        x, y = np.sort(x), y[np.argsort(x)]
        if (np.diff(x) == 0).any() or not x[0] < 0 < x[-1]:
            raise InputError("a line shape needs distinct offsets on both sides of the channel's centre, 0.")
        if np.trapezoid(y, x) <= 0:
            raise InputError("a line shape needs a positive area. Check the sign of the response.")
        y = y / y.max()
        first, last = np.flatnonzero(y >= 0.5)[[0, -1]]
        rising, falling = slice(max(first - 1, 0), first + 1), slice(last, last + 2)
        left, right = np.interp(0.5, y[rising], x[rising]), np.interp(-0.5, -y[falling], x[falling])
        fwhm = float(right - left)
        x = x / fwhm
        ends = np.array([True, *[False] * (x.size - 2), True])
        corners = x[(x.size <= 9) | (ends & (np.abs(y) > 1e-4))]
        shape = partial(_interpolated, x, y)
        return cls("tabulated", shape, float(np.abs(x).max()), tuple(corners.tolist()), 1 / 3, fwhm)

    @classmethod
    def read(cls, path: PathLike) -> LineShape:
        """From a text table with the columns ``offset`` (cm-1) and ``response``."""
        columns = service("read_line_shape")(path)
        try:
            return cls.tabulated(*columns)
        except InputError as error:
            raise InputError(str(error), path) from None

    def profile(self, offset: ArrayLike, fwhm: float) -> Array:
        """The response, 1 at its peak, at offsets in cm-1."""
        x = np.asarray(offset, dtype=float) / fwhm
        return np.where(np.abs(x) <= self.extent, self.response(x), 0.0)

    def reach(self, fwhm: float) -> float:
        """The offset in cm-1 beyond which the response is zero."""
        return self.extent * fwhm


def _hamming_lobes(u: Array) -> Array:
    """The Fourier transform of the window 0.54 + 0.46 cos, with u in units of the unapodised sampling."""
    return np.sinc(u) + 0.23 / 0.54 * (np.sinc(u - 1) + np.sinc(u + 1))


def _faded(lobes: Callable[[Array], Array], width: float, extent: float, x: Array) -> Array:
    """Lobes that fall only as 1/x would ring if cut off, so they fade out over the outer half."""
    fade = np.clip(2 * np.abs(x) / extent - 1, 0, 1)
    return lobes(x * width) * np.cos(np.pi / 2 * fade) ** 2


def _interferometer(name: str, lobes: Callable[[Array], Array], extent: float) -> LineShape:
    from scipy.optimize import brentq

    width = 2 * brentq(lambda u: lobes(u) - 0.5, 0, 1.5)
    return LineShape(name, partial(_faded, lobes, width, extent), extent)


def _interpolated(offsets: Array, responses: Array, x: Array) -> Array:
    return np.interp(x, offsets, responses, 0, 0)


def _gaussian(x: Array) -> Array:
    return np.exp(-((x * FWHM_PER_SIGMA) ** 2) / 2)


def _triangle(x: Array) -> Array:
    return 1 - np.abs(x)


def _boxcar(x: Array) -> Array:
    return np.where(np.abs(x) < 0.5, 1.0, 0.5)


@cache
def _named_shapes() -> dict[str, LineShape]:
    shapes = (
        _interferometer("hamming", _hamming_lobes, 4.0),
        LineShape("boxcar", _boxcar, 0.5, (-0.5, 0.5)),
        LineShape("triangle", _triangle, 1.0, (-1.0, 0.0, 1.0)),
        LineShape("gaussian", _gaussian, 2.5),
        _interferometer("sinc", np.sinc, 12.0),
    )
    return {shape.name: shape for shape in shapes}


def line_shape(shape: LineShape | PathLike) -> LineShape:
    """The line shape of this name, or the one tabulated in this file."""
    if isinstance(shape, LineShape):
        return shape
    name = os.fspath(shape)
    if name.lower() in _named_shapes():
        return _named_shapes()[name.lower()]
    if name.isalpha():
        raise InputError(unknown_name("line shape", name, _named_shapes()))
    return LineShape.read(name)


@dataclass(frozen=True, eq=False)
class Channels:
    """One spectrum's view, and its channels' centres and FWHM in cm-1. A FWHM of 0 is monochromatic."""

    view: View
    wavenumber: Array
    resolution: float
    line_shape: LineShape | PathLike = "hamming"

    def __post_init__(self) -> None:
        if not isinstance(self.view, View):
            raise InputError(f"{self.view!r} is not a View. Make one with View.slant or View.limb.")
        wavenumber = np.array(self.wavenumber, dtype=float, ndmin=1)
        if wavenumber.ndim != 1 or not 0 < wavenumber.size <= MAX_CHANNELS:
            raise InputError(f"a spectrum needs a list of 1 to {MAX_CHANNELS:,} wavenumbers.")
        if not ((wavenumber > 0) & (wavenumber <= MAX_WAVENUMBER)).all():
            raise InputError(
                f"wavenumbers run from {wavenumber.min():g} to {wavenumber.max():g}. "
                f"Give them in cm-1, above 0 and up to {MAX_WAVENUMBER:g}."
            )
        if self.resolution is None or not 0 <= self.resolution < math.inf:
            raise InputError(f"a resolution of {self.resolution} is impossible. Give the FWHM in cm-1.")
        object.__setattr__(self, "wavenumber", wavenumber)
        object.__setattr__(self, "resolution", float(self.resolution))
        object.__setattr__(self, "line_shape", line_shape(self.line_shape))

    @property
    def shape(self) -> LineShape:
        return line_shape(self.line_shape)

    @property
    def band(self) -> tuple[float, float]:
        """The wavenumbers that the channels respond to."""
        reach = self.shape.reach(self.resolution)
        return max(float(self.wavenumber.min()) - reach, 0.0), float(self.wavenumber.max()) + reach

    @property
    def corners(self) -> Array:
        """The wavenumbers at which some channel's response has a step or a kink."""
        return np.abs(np.add.outer(self.wavenumber, self.resolution * np.array(self.shape.corners)).ravel())

    def weights(self, nodes: Array, widths: Array) -> csr_array:
        """The matrix from radiance at ascending quadrature nodes to the channels. Each row sums to 1."""
        from scipy.sparse import csr_array

        centres, reach = self.wavenumber, self.shape.reach(self.resolution)
        starts = np.searchsorted(nodes, centres - reach, side="left")
        counts = np.searchsorted(nodes, centres + reach, side="right") - starts
        bounds = np.r_[0, np.cumsum(counts)]
        if bounds[-1] > MAX_WEIGHTS:
            raise InputError("these channels are too many for their width. Use about two for each FWHM.")
        columns = np.arange(bounds[-1]) + np.repeat(starts - bounds[:-1], counts)
        values, centre = widths[columns], np.repeat(centres, counts)
        if self.resolution > 0:
            response = self.shape.profile(nodes[columns] - centre, self.resolution)
            # An interferometer cannot tell a wavenumber from its negative, so a response folds at zero.
            folded = np.flatnonzero(centre < reach)
            response[folded] += self.shape.profile(-nodes[columns[folded]] - centre[folded], self.resolution)
            values = values * response
        values /= np.repeat(np.add.reduceat(values, bounds[:-1]), counts)
        return csr_array((values, columns, bounds), shape=(centres.size, nodes.size))

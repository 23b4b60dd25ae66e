"""The line-by-line reference: Gauss panels that narrow towards every line, down to its Doppler core."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss
from numpy.typing import ArrayLike, NDArray

from ciagen.common.arrays import Array
from titanrt.opacity.quadrature.nodes import SpectralNodes
from titanrt.opacity.quadrature.request import Gases, Request

_gauss_rule = cache(leggauss)

_PANEL_ORDER = 5
_WIDEST_PANEL = 3.0  # cm-1
_CORE_TEMPERATURE = 150.0  # K; Doppler cores show only in the warm upper atmosphere
# Molecules per cm2 in a vertical column above 50 mbar, where lines are narrow, and above the surface.
_STRATOSPHERIC_COLUMN, _WHOLE_COLUMN = 8e24, 2.4e26


@dataclass(frozen=True)
class Fineness:
    core: float  # the widest panel at a line, in Doppler standard deviations
    growth: float  # the widest panel elsewhere, in its distance from the nearest line
    faintest: float  # the vertical equivalent width, in cm-1, below which a line gets no panels of its own


REFERENCE = Fineness(core=3.5, growth=2.0, faintest=1e-9)


def exact_nodes(
    gases: Gases,
    pressure: ArrayLike,
    band: tuple[float, float],
    resolution: float,
    breaks: ArrayLike = (),
    fineness: Fineness = REFERENCE,
) -> SpectralNodes:
    """Nodes that resolve every line. The arguments are those of ``fast_nodes``."""
    return resolving_nodes(Request.make(gases, pressure, band, resolution, breaks, limb=True), fineness)


def resolving_nodes(request: Request, fineness: Fineness) -> SpectralNodes:
    edges = request.segment_edges()
    edges = np.union1d(edges, (edges[:-1] + edges[1:]) / 2)
    centre, core = _lines_to_resolve(request, fineness)
    low, high = edges[:-1], edges[1:]
    finished = [edges[-1:]]
    while len(low):
        wide = _too_wide(low, high, centre, core, fineness.growth)
        finished.append(low[~wide])
        middle = (low[wide] + high[wide]) / 2
        low, high = np.r_[low[wide], middle], np.r_[middle, high[wide]]
    return SpectralNodes(*gauss_panels(np.sort(np.concatenate(finished)), _PANEL_ORDER), request.line_lists)


def gauss_panels(edges: Array, order: int) -> tuple[Array, Array]:
    """Gauss-Legendre points and weights on each interval."""
    abscissa, weight = _gauss_rule(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + abscissa)).ravel(), (half * weight).ravel()


def plain_nodes(edges: tuple[float, float], request: Request) -> tuple[Array, Array]:
    """Where there are no lines: enough Gauss points for the line shape and the continuum's ripples."""
    width = edges[1] - edges[0]
    return gauss_panels(np.array(edges), 2 + round(max(6 * width / request.segment_width, width / 1.5)))


def _lines_to_resolve(request: Request, fineness: Fineness) -> tuple[Array, Array]:
    """Ascending positions and the panel width that each needs, between two endless sentinels."""
    centres, cores = [np.array([-np.inf, np.inf])], [np.full(2, np.inf)]
    for absorber in request.absorbers:
        lines = absorber.lines
        band = lines.between(request.band[0] - request.segment_width, request.band[1] + request.segment_width)
        aloft = absorber.stratosphere * _STRATOSPHERIC_COLUMN * lines.intensity_at(170.0, band)
        deep = absorber.troposphere * _WHOLE_COLUMN * lines.intensity_at(85.0, band)
        seen = np.maximum(aloft, deep) > fineness.faintest
        centres.append(lines.position[band][seen])
        cores.append(fineness.core * lines.doppler_width(_CORE_TEMPERATURE, band)[seen])
    centre = np.concatenate(centres)
    order = np.argsort(centre)
    return centre[order], np.concatenate(cores)[order]


def _too_wide(low: Array, high: Array, centre: Array, core: Array, growth: float) -> NDArray[np.bool_]:
    """Judge each panel by the nearest line on either side of its middle."""
    above = np.searchsorted(centre, (low + high) / 2)
    allowed = np.minimum(
        np.maximum(core[above], growth * (centre[above] - high)),
        np.maximum(core[above - 1], growth * (low - centre[above - 1])),
    )
    return high - low > np.minimum(allowed, _WIDEST_PANEL)

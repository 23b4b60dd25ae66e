"""From the line-by-line nodes of a block to the few that integrate the training ensemble's spectra."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from ciagen.common.arrays import Array
from titanrt.opacity.lines.partition import SECOND_RADIATION_CONSTANT
from titanrt.opacity.quadrature.exact import Fineness, plain_nodes, resolving_nodes
from titanrt.opacity.quadrature.fast.selection import sparse_weights
from titanrt.opacity.quadrature.fast.training import Ensemble, Single, training_cross_sections
from titanrt.opacity.quadrature.request import Request

_TRAINING_GRID = Fineness(core=10.0, growth=6.0, faintest=2e-8)
# The rms error allowed over the ensemble at two resolutions: in K for nadir views, relative on the limb.
_RESOLUTIONS, _NADIR_ERROR, _LIMB_ERROR = (0.5, 15.5), (0.005, 0.0013), (2e-3, 1e-3)


_one_thread = cache(ThreadpoolController)  # finding the libraries takes longer than many a block


def train(block: Request) -> Array:
    """A row of wavenumbers and a row of weights."""
    with _one_thread().limit(
        limits=1
    ):  # The matrices are small, and the choice must not depend on the threads.
        return np.hstack(list(_trained_segments(block)))


def _trained_segments(block: Request) -> Iterator[tuple[Array, Array]]:
    dense = resolving_nodes(block, _TRAINING_GRID)
    lineless = resolving_nodes(replace(block, absorbers=()), _TRAINING_GRID)
    ensemble = Ensemble.draw(block)
    sections = training_cross_sections(dense)
    for edges in pairwise(block.segment_edges()):
        inside = slice(*np.searchsorted(dense.wavenumber, edges))
        wavenumber, weight = dense.wavenumber[inside], dense.weight[inside]
        if len(weight) == np.ptp(np.searchsorted(lineless.wavenumber, edges)):  # No line has split a panel.
            yield plain_nodes(edges, block)
            continue
        radiance = ensemble.radiance(wavenumber, sections[:, :, inside])
        radiance /= _allowed_error(wavenumber, weight, radiance, ensemble, block.resolution)[:, None]
        radiance += ensemble.ripples(wavenumber) / np.float32(_at(block.resolution, _NADIR_ERROR))
        yield _thin(wavenumber, weight, radiance, block.resolution)


def _at(resolution: float, errors: tuple[float, float]) -> float:
    return float(np.exp(np.interp(np.log(resolution), np.log(_RESOLUTIONS), np.log(errors))))


def _allowed_error(
    wavenumber: Array, weight: Array, radiance: Single, ensemble: Ensemble, resolution: float
) -> Array:
    """The radiance error that each view may have in this segment."""
    mean = radiance @ (weight / weight.sum()).astype(np.float32)
    energy = np.log1p(1 / mean.astype(float))
    brightness = SECOND_RADIATION_CONSTANT * (wavenumber[0] + wavenumber[-1]) / 2 / energy
    nadir = _at(resolution, _NADIR_ERROR) * energy * (1 + mean) / brightness
    return mean * np.where(ensemble.limb, _at(resolution, _LIMB_ERROR), nadir)  # type: ignore[return-value]


def _thin(wavenumber: Array, weight: Array, radiance: Single, resolution: float) -> tuple[Array, Array]:
    """Choose nodes for one segment, given radiances in units of the allowed error."""
    shapes = _line_shapes(wavenumber, resolution)
    target = np.zeros((len(radiance), shapes.shape[1]))
    for start in range(0, len(weight), 4096):  # Single precision would lose the sum.
        part = slice(start, start + 4096)
        target += radiance[:, part].astype(float) @ (weight[part, None] * shapes[part])
    tolerance = np.sqrt(len(radiance))
    count = int(np.clip(10 * np.sqrt(len(weight)), 200, 1500))
    while True:
        pool = _spread(weight, count)
        spectra = np.ascontiguousarray(radiance[:, pool].T, np.float64)
        chosen, weights, error = sparse_weights(spectra, shapes[pool], target, tolerance)
        if error <= tolerance:
            order = np.argsort(chosen)
            return wavenumber[pool[chosen[order]]], weights[order]
        if count > min(len(weight), 10_000):
            return wavenumber, weight
        count *= 3


def _line_shapes(wavenumber: Array, resolution: float) -> Array:
    """On (wavenumber, mode): what the channels near a segment have in common, weighted by importance."""
    deviation = 0.95 * resolution / np.sqrt(8 * np.log(2))  # A little narrow, to cover other shapes too.
    samples = np.linspace(wavenumber[0], wavenumber[-1], 200)
    channels = np.arange(samples[0] - resolution, samples[-1] + 1.1 * resolution, resolution / 5)

    def gaussians(where: Array) -> Array:
        return np.exp(-0.5 * ((where[:, None] - channels) / deviation) ** 2) / (
            deviation * np.sqrt(2 * np.pi)
        )

    _, importance, modes = np.linalg.svd(gaussians(samples), full_matrices=False)
    kept = modes[importance > 2e-3 * importance[0]]
    # The squared errors of the channels add up; each segment gets the share of the channels that it covers.
    return gaussians(wavenumber) @ kept.T / np.sqrt(5 * (samples[-1] - samples[0]) / resolution)


def _spread(weight: Array, count: int) -> NDArray[np.intp]:
    """About ``count`` nodes, some evenly spaced in wavenumber and the rest crowding where the grid does."""
    if len(weight) <= count:
        return np.arange(len(weight))
    density = np.cumsum(0.2 * weight / weight.sum() + 0.8 / len(weight))
    return np.unique(np.searchsorted(density, (np.arange(count) + 0.5) / count))

"""A gas's absorption as the model keeps it: three numbers give its dependence on temperature."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ciagen.common.arrays import Array
from ciagen.common.cache import cached_arrays, source_digest
from ciagen.table import LOSCHMIDT
from titanrt.opacity.lines.absorption import cross_section
from titanrt.opacity.lines.linelist import LineList

_PER_KM_AMAGAT = 1e5 * LOSCHMIDT  # from cm2 a molecule
_FIT_STEP = 1.12  # cross-sections are computed at the model's temperature and this much either side
_FLOOR = 1e-25  # km-1 amagat-1; keeps the logarithm finite where nothing absorbs
_SHARPEST_BEND = 100.0  # a mixture of cold and hot bands reaches about 60
_FEWEST_CACHED = 200  # nodes


def line_terms(
    lines: LineList, nodes: Array, pressure: Array, temperature: Array, varying: bool
) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
    """The terms of ln k = a + b (T0/T - 1) + c ln(T0/T) on (point, term, node), and where the gas absorbs.

    That is exact for a Boltzmann factor times a power of T. k is in km-1 amagat-1, and T0 is ``temperature``.
    Unless ``varying`` there is only ``a``. Tables that vary are cached on disk.
    """

    def make() -> dict[str, Any]:
        return _fit(lines, nodes, pressure, temperature, varying)

    if varying and nodes.size >= _FEWEST_CACHED:
        grids = [hashlib.sha256(grid.tobytes()).hexdigest() for grid in (nodes, pressure, temperature)]
        table = cached_arrays(
            "line-tables", (lines.digest, grids, source_digest(Path(__file__).parent)), make
        )
    else:
        table = make()
    terms = np.zeros((pressure.size, 3 if varying else 1, nodes.size), np.float32)
    terms[:, 0] = np.log(_FLOOR)
    terms[:, :, table["absorbs"]] = table["terms"]
    return terms, table["absorbs"]


def _fit(lines: LineList, nodes: Array, pressure: Array, temperature: Array, varying: bool) -> dict[str, Any]:
    cooling = np.array([1, _FIT_STEP, 1 / _FIT_STEP] if varying else [1.0])
    sigma = cross_section(lines, nodes, pressure, temperature[:, None] / cooling)
    absorbs = sigma.max(axis=(0, 1)) > 0
    coefficient = sigma.compress(absorbs, axis=2) * _PER_KM_AMAGAT
    terms = np.log(np.maximum(coefficient, _FLOOR))
    if varying:
        # At the end of a line's wing the sum is rounding error, or zero, at some of the three temperatures.
        # A curve through those would grow by tens of powers of ten just outside them.
        middle, cold, warm = terms.swapaxes(0, 1)
        u, v = cooling[1:] - 1, np.log(cooling[1:])
        bend = ((warm - middle) * u[0] - (cold - middle) * u[1]) / (v[1] * u[0] - v[0] * u[1])
        bend = np.clip(bend, -_SHARPEST_BEND, _SHARPEST_BEND)
        slope = (cold - warm - bend * (v[0] - v[1])) / (u[0] - u[1])
        sound = coefficient.min(axis=1) > _FLOOR
        terms[:, 1], terms[:, 2] = slope * sound, bend * sound
    return {"terms": terms.astype(np.float32), "absorbs": absorbs}

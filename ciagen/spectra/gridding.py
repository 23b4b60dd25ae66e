"""Linear maps from the spectral function's grid to a table's points and cells."""

from __future__ import annotations

import numpy as np

from ciagen.common.arrays import Array

CELL_WIDTH = 20.0
WIDEST_HALF_WIDTH = 30.0


def interpolation_matrix(grid: Array, points: Array) -> Array:
    """Linear interpolation from an even grid, of shape (points, grid)."""
    return np.maximum(0, 1 - np.abs(points[:, None] - grid) / (grid[1] - grid[0]))


def smoothing_half_width(points: Array) -> Array:
    """In cm-1: narrow where bound pairs give structure, and within the scale on which a wing decays."""
    return np.minimum(1.0 + 0.05 * points, WIDEST_HALF_WIDTH)


def smoothing_matrix(grid: Array, points: Array) -> Array:
    """Local quadratic fits with tricube weights and a width that grows with wavenumber."""
    half_width = np.maximum(smoothing_half_width(points), 3.5 * (grid[1] - grid[0]))
    offset = (grid - points[:, None]) / half_width[:, None]
    powers = offset[:, :, None] ** np.arange(3)
    weighted = (np.maximum(0, 1 - np.abs(offset) ** 3) ** 3)[:, None, :] * powers.transpose(0, 2, 1)
    return np.asarray(np.linalg.solve(weighted @ powers, weighted)[:, 0], dtype=float)


def cell_starts(upper: float) -> Array:
    return np.arange(0, upper - CELL_WIDTH + 1e-6, CELL_WIDTH, dtype=float)


def cell_matrix(grid: Array, upper: float) -> Array:
    """Means over the 20 cm-1 cells up to ``upper``, of shape (cells, grid)."""
    middles = (np.arange(40) + 0.5) * CELL_WIDTH / 40
    return np.array(
        [interpolation_matrix(grid, start + middles).mean(axis=0) for start in cell_starts(upper)]
    )

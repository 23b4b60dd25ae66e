"""What the kernels take, laid out so that vector lanes run across spectral nodes."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ciagen.common.arrays import Array, Integers
from titanrt.observation.geometry import View

LANES = 128  # nodes in a block, whose whole column stays in the processor's cache

# How a table's rows make a coefficient: there is just one; four neighbours on a grid of temperatures are
# mixed; or three are mixed into its logarithm.
ONE_ROW, CUBIC_ROWS, LOG_ROWS = range(3)
ROW_STEP = 0.05  # in ln T, between CUBIC_ROWS


class Table(NamedTuple):
    """One absorber's coefficients on (point, row, node). A single point serves for all."""

    rows: int
    values: NDArray[np.floating]
    absorbs: NDArray[np.bool_]  # (node,)


class Tiles(NamedTuple):
    """Tables cut into blocks of nodes. A block owns ``layout[bounds[block] : bounds[block + 1]]``."""

    wavenumber: Array  # (block, lane)
    pool: NDArray[np.float32]  # (row, lane)
    layout: Integers  # (tile, 4): absorber, kind of rows, first row, rows a point
    bounds: Integers


class Rays(NamedTuple):
    """The rays of all views. A view owns the rays from ``bounds[view]`` to ``bounds[view + 1]``."""

    closest: Array  # km
    weight: Array
    # A limb ray turns back up like one that meets a perfect mirror, so it has an emissivity of zero.
    emissivity: Array
    bounds: Integers


class States(NamedTuple):
    """A batch of atmospheres. Extinction per km is the sum over absorbers of amount times coefficient."""

    temperature: Array  # (state, point)
    surface_temperature: Array  # (state,)
    altitude: Array  # (state, point)
    amount: Array  # (state, absorber, point)
    line_temperature: Array  # (point,), about which LOG_ROWS are expanded
    coldest_row: int  # the first of CUBIC_ROWS is at the temperature exp(coldest_row * ROW_STEP)


class Chain(NamedTuple):
    """How one state follows its parameters. Columns of a Jacobian are the levels, the surface, the rest.

    An absorber owns the terms from ``bounds[absorber]`` to the next. Heights are scale heights in km.
    """

    columns: int
    amount_per_kelvin: Array  # (absorber, point)
    bounds: Integers
    amount_column: Integers  # (term,)
    amount_slope: Array  # (term, point)
    thickness: Array  # (layer,), in ln p
    lift: Array  # (point,): surface gravity over gravity
    height_per_kelvin: Array  # (point,)
    height_column: Integers  # (gas,), for those that change the mean mass
    height_slope: Array  # (gas, point)
    near_level: Integers  # (layer, 4): the levels that set the temperature in its middle
    near_weight: Array


class Convolution(NamedTuple):
    """Channels by (view, block, lane), in compressed sparse columns."""

    weight: Array
    channel: Integers
    bounds: Integers


def pack_tiles(wavenumber: Array, tables: Iterable[Table]) -> Tiles:
    """Cut one table for each absorber into tiles, leaving out those in which it does not absorb."""
    blocks = -(-wavenumber.size // LANES)
    nodes = np.minimum(np.arange(blocks * LANES), wavenumber.size - 1).reshape(blocks, LANES)
    pieces = [
        (block, absorber, table.rows, table.values[:, :, nodes[block]].astype(np.float32))
        for absorber, table in enumerate(tables)
        for block in np.flatnonzero(table.absorbs[nodes].any(axis=1))
    ]
    pieces.sort(key=lambda piece: piece[:2])
    starts = np.cumsum([0, *(values.size // LANES for *_, values in pieces)])
    pool = np.empty((starts[-1], LANES), dtype=np.float32)
    layout = np.empty((len(pieces), 4), dtype=np.int64)
    for tile, (_, absorber, rows, values) in enumerate(pieces):
        pool[starts[tile] : starts[tile + 1]] = values.reshape(-1, LANES)
        layout[tile] = absorber, rows, starts[tile], values.shape[1] if len(values) > 1 else 0
    bounds = np.searchsorted([piece[0] for piece in pieces], np.arange(blocks + 1))
    return Tiles(wavenumber[nodes], pool, layout, bounds)


def pack_rays(views: Sequence[View], radius: float, emissivity: float) -> Rays:
    rays = [ray for view in views for ray in view.rays]
    closest = np.array([ray.closest_approach(radius) for ray in rays], dtype=float)
    grounded = (closest < 0) | np.array([ray.emission_angle is not None for ray in rays])
    weight = np.array([ray.weight for ray in rays], dtype=float)
    return Rays(closest, weight, grounded * float(emissivity), np.cumsum([0, *(len(v.rays) for v in views)]))

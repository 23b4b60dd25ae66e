"""The radiance that leaves the atmosphere, at every spectral node."""

from __future__ import annotations

import numpy as np

from ciagen.common.arrays import Array
from ciagen.common.jit.kernel import kernel
from titanrt.planck import FIRST_RADIATION, SECOND_RADIATION
from titanrt.transfer.inputs import CUBIC_ROWS, LANES, ONE_ROW, ROW_STEP, Rays, States, Tiles
from titanrt.transfer.layer import FUSED, LOOPS, exp, response

# One flat scratch array holds these fields for each point in turn. With offsets that are constants the
# compiler can prove that no two fields overlap, and it will not vectorise a loop otherwise.
EXTINCTION = 0
PLANCK = LANES
CLEAR = 2 * LANES  # transmission from here to space
DOWNWARD = 3 * LANES  # radiance that arrives from above
ESCAPED = 4 * LANES  # radiance that the layers above send to space
POINT = 5 * LANES
MIDDLE, CEILING = POINT, 2 * POINT


@kernel
def aligned_empty(size: int) -> Array:
    """Scratch that starts on a cache line, so that no vector straddles two."""
    spare = np.empty(size + 8)
    start = (8 - np.int64(spare.ctypes.data) // 8 % 8) % 8
    return spare[start : start + size]


@kernel(forceinline=True, fastmath=FUSED)
def black_body(wavenumber: float, inverse_temperature: float) -> float:
    cube = wavenumber * wavenumber * wavenumber
    return FIRST_RADIATION * cube / (exp(SECOND_RADIATION * inverse_temperature * wavenumber) - 1)


@kernel(forceinline=True, fastmath=FUSED)
def cubic_rows(temperature: float) -> tuple[int, tuple[float, ...], tuple[float, ...]]:
    """The first of four rows, their Catmull-Rom weights, and the change of those per kelvin."""
    position = np.log(temperature) / ROW_STEP
    u = position - np.floor(position)
    v, rate = 1 - u, 0.5 / (ROW_STEP * temperature)
    weights = -0.5 * u * v * v, 1 + u * u * (1.5 * u - 2.5), 1 + v * v * (1.5 * v - 2.5), -0.5 * v * u * u
    slopes = rate * v * (3 * u - 1), rate * u * (9 * u - 10), rate * v * (10 - 9 * v), rate * u * (1 - 3 * v)
    return int(np.floor(position)) - 1, weights, slopes


@kernel(**LOOPS)
def fill_column(work: Array, tiles: Tiles, block: int, states: States, state: int) -> None:
    """Put extinction and the Planck function at every point."""
    wavenumber, pool, layout = tiles.wavenumber, tiles.pool, tiles.layout
    for point in range(states.temperature.shape[1]):
        here, temperature = work[point * POINT :], states.temperature[state, point]
        for lane in range(LANES):
            here[PLANCK + lane] = black_body(wavenumber[block, lane], 1 / temperature)
            here[EXTINCTION + lane] = 0.0
        first, weights, _ = cubic_rows(temperature)
        cooling = states.line_temperature[point] / temperature
        log_cooling = np.log(cooling)
        for tile in range(tiles.bounds[block], tiles.bounds[block + 1]):
            amount, kind = states.amount[state, layout[tile, 0], point], layout[tile, 1]
            row = layout[tile, 2] + layout[tile, 3] * point
            if amount == 0:
                continue
            if kind == ONE_ROW:
                for lane in range(LANES):
                    here[EXTINCTION + lane] += amount * pool[row, lane]
            elif kind == CUBIC_ROWS:
                row += first - states.coldest_row
                a, b, c, d = (
                    amount * weights[0],
                    amount * weights[1],
                    amount * weights[2],
                    amount * weights[3],
                )
                for lane in range(LANES):
                    total = here[EXTINCTION + lane] + a * pool[row, lane] + b * pool[row + 1, lane]
                    here[EXTINCTION + lane] = total + c * pool[row + 2, lane] + d * pool[row + 3, lane]
            else:
                for lane in range(LANES):
                    change = (cooling - 1) * pool[row + 1, lane] + log_cooling * pool[row + 2, lane]
                    here[EXTINCTION + lane] += amount * exp(pool[row, lane] + change)


@kernel(forceinline=True, fastmath=FUSED)
def layer_terms(here: Array, lane: int, path: tuple[float, ...]) -> tuple[float, float, float, float]:
    """Optical depth, the Planck function at the path's low and high ends, and the bulge between them."""
    first, second, high = here[PLANCK + lane], here[MIDDLE + PLANCK + lane], here[CEILING + PLANCK + lane]
    a = path[0] * here[EXTINCTION + lane]
    b = path[1] * here[MIDDLE + EXTINCTION + lane]
    c = path[2] * here[CEILING + EXTINCTION + lane]
    low = path[3] * first + path[4] * second + path[5] * high
    depth = a + b + c
    return depth, low, high, 6 * (a * first + b * second + c * high) - 3 * depth * (low + high)


@kernel(forceinline=True)
def six(values: Array) -> tuple[float, ...]:
    return values[0], values[1], values[2], values[3], values[4], values[5]


@kernel(**LOOPS)
def descend(work: Array, paths: Array) -> None:
    """Follow one ray from space down to the surface or its tangent point."""
    top = work[paths.shape[0] * CEILING :]
    for lane in range(LANES):
        top[CLEAR + lane], top[DOWNWARD + lane], top[ESCAPED + lane] = 1.0, 0.0, 0.0
    for layer in range(paths.shape[0] - 1, -1, -1):
        here, path = work[layer * CEILING :], six(paths[layer])
        for lane in range(LANES):
            depth, low, high, bulge = layer_terms(here, lane, path)
            transmission, near, far, arch, _, _ = response(depth)
            clear, downward = here[CEILING + CLEAR + lane], here[CEILING + DOWNWARD + lane]
            upward = near * high + far * low + arch * bulge
            here[ESCAPED + lane] = here[CEILING + ESCAPED + lane] + clear * upward
            here[DOWNWARD + lane] = downward * transmission + near * low + far * high + arch * bulge
            here[CLEAR + lane] = clear * transmission


@kernel(**LOOPS)
def add_ray(radiance: Array, work: Array, wavenumber: Array, surface: float, rays: Rays, ray: int) -> None:
    """Add a ray that `descend` has followed to its view's radiance."""
    weight, emissivity = rays.weight[ray], rays.emissivity[ray]
    for lane in range(LANES):
        ground = emissivity * black_body(wavenumber[lane], 1 / surface)
        rising = ground + (1 - emissivity) * work[DOWNWARD + lane]
        radiance[lane] += weight * (work[ESCAPED + lane] + work[CLEAR + lane] * rising)


@kernel
def emission(tiles: Tiles, rays: Rays, states: States, paths: Array) -> Array:
    """Radiance on (state, view, block, lane)."""
    count, points = states.temperature.shape
    blocks, views = tiles.wavenumber.shape[0], rays.bounds.size - 1
    radiance = np.zeros((count, views, blocks, LANES))
    work = aligned_empty(points * POINT)
    for block in range(blocks):  # outermost, so that a batch reads each table from memory once
        for state in range(count):
            fill_column(work, tiles, block, states, state)
            surface = states.surface_temperature[state]
            for view in range(views):
                for ray in range(rays.bounds[view], rays.bounds[view + 1]):
                    descend(work, paths[state, ray])
                    add_ray(radiance[state, view, block], work, tiles.wavenumber[block], surface, rays, ray)
    return radiance

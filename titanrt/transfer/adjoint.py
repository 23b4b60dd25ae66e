"""Derivatives of the radiance, from one sweep back up each ray."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ciagen.common.arrays import Array, Integers
from ciagen.common.jit.kernel import kernel
from titanrt.planck import FIRST_RADIATION, SECOND_RADIATION
from titanrt.transfer import emission as forward
from titanrt.transfer.emission import (
    CLEAR,
    DOWNWARD,
    EXTINCTION,
    PLANCK,
    add_ray,
    aligned_empty,
    black_body,
    cubic_rows,
    descend,
    fill_column,
    layer_terms,
    six,
)
from titanrt.transfer.inputs import CUBIC_ROWS, LANES, ONE_ROW, Chain, Convolution, Rays, States, Tiles
from titanrt.transfer.layer import FUSED, LOOPS, exp, response

# A second scratch array, laid out like the first: derivatives of a view's radiance at each point.
BY_EXTINCTION, BY_PLANCK, BY_ALTITUDE = 0, LANES, 2 * LANES
UPWARD = 3 * LANES  # radiance that arrives from below
ECHO = 4 * LANES  # the share of downward radiance here that comes back up and reaches space
BY_HEIGHT = UPWARD  # the derivative by scale height, once the rays are done with that field
POINT, MIDDLE, CEILING = forward.POINT, forward.MIDDLE, forward.CEILING


@kernel(**LOOPS)
def _ascend(work: Array, back: Array, paths: Array, slopes: Array, weight: float) -> None:
    for layer in range(paths.shape[0]):
        here, out, path = work[layer * CEILING :], back[layer * CEILING :], six(paths[layer])
        rise0, rise1, rise2 = six(slopes[layer, 0]), six(slopes[layer, 1]), six(slopes[layer, 2])
        for lane in range(LANES):
            depth, low, high, bulge = layer_terms(here, lane, path)
            transmission, near, far, arch, near_slope, arch_slope = response(depth)
            far_slope = transmission - near_slope
            up, down = weight * here[CEILING + CLEAR + lane], out[ECHO + lane]
            below, above = out[UPWARD + lane], here[CEILING + DOWNWARD + lane]
            by_mean = 6 * arch * (up + down)
            by_high = up * near + down * far - 0.5 * by_mean * depth
            by_low = up * far + down * near - 0.5 * by_mean * depth
            by_depth = (
                up * (near_slope * high + far_slope * low - transmission * below)
                + down * (near_slope * low + far_slope * high - transmission * above)
                + (up + down) * arch_slope * bulge
                - 0.5 * by_mean * (low + high)
            )
            b0, b1 = here[PLANCK + lane], here[MIDDLE + PLANCK + lane]
            k0, k1 = here[EXTINCTION + lane], here[MIDDLE + EXTINCTION + lane]
            k2 = here[CEILING + EXTINCTION + lane]
            g0, g1, g2 = by_depth + by_mean * b0, by_depth + by_mean * b1, by_depth + by_mean * high
            by_path = (k0 * g0, k1 * g1, k2 * g2, by_low * b0, by_low * b1, by_low * high)
            out[BY_EXTINCTION + lane] += path[0] * g0
            out[BY_PLANCK + lane] += path[0] * k0 * by_mean + path[3] * by_low
            out[BY_ALTITUDE + lane] += _dot(by_path, rise0)
            out[MIDDLE + BY_EXTINCTION + lane] += path[1] * g1
            out[MIDDLE + BY_PLANCK + lane] += path[1] * k1 * by_mean + path[4] * by_low
            out[MIDDLE + BY_ALTITUDE + lane] += _dot(by_path, rise1)
            out[CEILING + BY_EXTINCTION + lane] += path[2] * g2
            out[CEILING + BY_PLANCK + lane] += path[2] * k2 * by_mean + path[5] * by_low + by_high
            out[CEILING + BY_ALTITUDE + lane] += _dot(by_path, rise2)
            out[CEILING + UPWARD + lane] = below * transmission + near * high + far * low + arch * bulge
            out[CEILING + ECHO + lane] = down * transmission


@kernel(forceinline=True, fastmath=FUSED)
def _dot(a: tuple[float, ...], b: tuple[float, ...]) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3] + a[4] * b[4] + a[5] * b[5]


@kernel(forceinline=True, fastmath=FUSED)
def _warming(wavenumber: float, planck: float, inverse_temperature: float) -> float:
    """dB/dT, from B."""
    occupation = planck / (FIRST_RADIATION * wavenumber * wavenumber * wavenumber)
    return planck * (1 + occupation) * wavenumber * (SECOND_RADIATION * inverse_temperature**2)


@kernel(**LOOPS)
def _sweep_view(
    work: Array, back: Array, wavenumber: Array, surface: float, rays: Rays, view: int,
    paths: Array, slopes: Array, radiance: Array, by_surface: Array,
) -> None:  # fmt: skip
    """Fill ``back`` for one view, and add to its radiance and to its change per kelvin of the surface."""
    for point in range(back.size // POINT):
        out = back[point * POINT :]
        for offset in range(UPWARD):
            out[offset] = 0.0
    for ray in range(rays.bounds[view], rays.bounds[view + 1]):
        weight, emissivity = rays.weight[ray], rays.emissivity[ray]
        descend(work, paths[ray])
        add_ray(radiance, work, wavenumber, surface, rays, ray)
        for lane in range(LANES):
            ground, seen = black_body(wavenumber[lane], 1 / surface), weight * work[CLEAR + lane]
            back[UPWARD + lane] = emissivity * ground + (1 - emissivity) * work[DOWNWARD + lane]
            back[ECHO + lane] = (1 - emissivity) * seen
            by_surface[lane] += emissivity * seen * _warming(wavenumber[lane], ground, 1 / surface)
        _ascend(work, back, paths[ray], slopes[ray], weight)


@kernel(**LOOPS)
def _fill_coefficients(
    coefficient: NDArray[np.float32],
    warming: Array,
    work: Array,
    tiles: Tiles,
    block: int,
    states: States,
    chain: Chain,
) -> None:
    """As `fill_column`; also each tile's coefficient, and the change per kelvin of the two fields."""
    pool, layout, first_tile = tiles.pool, tiles.layout, tiles.bounds[block]
    for point in range(warming.shape[0]):
        here, temperature = work[point * POINT :], states.temperature[0, point]
        for lane in range(LANES):
            wavenumber = tiles.wavenumber[block, lane]
            planck = here[PLANCK + lane] = black_body(wavenumber, 1 / temperature)
            warming[point, 1, lane] = _warming(wavenumber, planck, 1 / temperature)
        for lane in range(LANES):
            here[EXTINCTION + lane] = warming[point, 0, lane] = 0.0
        first, weights, slopes = cubic_rows(temperature)
        cooling = states.line_temperature[point] / temperature
        log_cooling = np.log(cooling)
        for tile in range(first_tile, tiles.bounds[block + 1]):
            absorber, kind, slot = layout[tile, 0], layout[tile, 1], tile - first_tile
            amount, thinning = states.amount[0, absorber, point], chain.amount_per_kelvin[absorber, point]
            row = layout[tile, 2] + layout[tile, 3] * point
            if kind == ONE_ROW:
                for lane in range(LANES):
                    coefficient[point, slot, lane] = pool[row, lane]
                    here[EXTINCTION + lane] += amount * pool[row, lane]
                    warming[point, 0, lane] += thinning * pool[row, lane]
            elif kind == CUBIC_ROWS:
                row += first - states.coldest_row
                for lane in range(LANES):
                    a, b, c, d = (
                        pool[row, lane],
                        pool[row + 1, lane],
                        pool[row + 2, lane],
                        pool[row + 3, lane],
                    )
                    value = a * weights[0] + b * weights[1] + c * weights[2] + d * weights[3]
                    slope = a * slopes[0] + b * slopes[1] + c * slopes[2] + d * slopes[3]
                    coefficient[point, slot, lane] = value
                    here[EXTINCTION + lane] += amount * value
                    warming[point, 0, lane] += amount * slope + thinning * value
            else:
                for lane in range(LANES):
                    b, c = pool[row + 1, lane], pool[row + 2, lane]
                    value = exp(pool[row, lane] + ((cooling - 1) * b + log_cooling * c))
                    coefficient[point, slot, lane] = value
                    here[EXTINCTION + lane] += amount * value
                    warming[point, 0, lane] += value * (thinning - amount / temperature * (cooling * b + c))


@kernel(**LOOPS)
def _through_hydrostatics(back: Array, chain: Chain) -> None:
    """From derivatives by altitude to those by scale height: the adjoint of `hydrostatic_altitude`."""
    top = back[chain.thickness.size * CEILING :]
    for lane in range(LANES):
        top[BY_ALTITUDE + lane] *= chain.lift[-1]
        top[BY_HEIGHT + lane] = 0.0
    for layer in range(chain.thickness.size - 1, -1, -1):
        out, step = back[layer * CEILING :], chain.thickness[layer] / 24
        floor_lift, middle_lift = chain.lift[2 * layer], chain.lift[2 * layer + 1]
        for lane in range(LANES):
            above, halfway = out[CEILING + BY_ALTITUDE + lane], middle_lift * out[MIDDLE + BY_ALTITUDE + lane]
            out[CEILING + BY_HEIGHT + lane] += step * (4 * above - halfway)
            out[MIDDLE + BY_HEIGHT + lane] = step * (16 * above + 8 * halfway)
            out[BY_HEIGHT + lane] = step * (4 * above + 5 * halfway)
            out[BY_ALTITUDE + lane] = above + halfway + floor_lift * out[BY_ALTITUDE + lane]


@kernel(**LOOPS)
def _to_parameters(
    result: Array,
    back: Array,
    coefficient: NDArray[np.float32],
    warming: Array,
    absorbers: Integers,
    chain: Chain,
) -> None:
    """Add each point's share to the derivatives on (column, lane)."""
    for point in range(len(warming)):
        out, rise = back[point * POINT :], chain.height_per_kelvin[point]
        for lane in range(LANES):
            local = out[BY_EXTINCTION + lane] * warming[point, 0, lane] + rise * out[BY_HEIGHT + lane]
            out[BY_PLANCK + lane] = local + out[BY_PLANCK + lane] * warming[point, 1, lane]
        for near in range(4 if point % 2 else 1):
            level = chain.near_level[point // 2, near] if point % 2 else point // 2
            weight = chain.near_weight[point // 2, near] if point % 2 else 1.0
            for lane in range(LANES):
                result[level, lane] += weight * out[BY_PLANCK + lane]
        for gas in range(chain.height_column.size):
            column, slope = chain.height_column[gas], chain.height_slope[gas, point]
            for lane in range(LANES):
                result[column, lane] += slope * out[BY_HEIGHT + lane]
        for slot in range(absorbers.size):
            for term in range(chain.bounds[absorbers[slot]], chain.bounds[absorbers[slot] + 1]):
                column, slope = chain.amount_column[term], chain.amount_slope[term, point]
                if slope != 0:
                    for lane in range(LANES):
                        result[column, lane] += (
                            slope * coefficient[point, slot, lane] * out[BY_EXTINCTION + lane]
                        )


@kernel
def _convolve(result: Array, at_nodes: Array, convolution: Convolution, first_node: int) -> None:
    """Add one block's values on (column, lane) to the channels' on (channel, column)."""
    bounds = convolution.bounds[first_node : first_node + LANES + 1]
    if bounds[0] == bounds[LANES]:
        return
    channels = convolution.channel[bounds[0] : bounds[LANES]]
    first = channels.min()
    dense = np.zeros((LANES, channels.max() + 1 - first))
    for lane in range(LANES):
        for entry in range(bounds[lane], bounds[lane + 1]):
            dense[lane, convolution.channel[entry] - first] = convolution.weight[entry]
    product, target = np.dot(dense.T, at_nodes.T).ravel(), result[first:].ravel()
    for entry in range(product.size):
        target[entry] += product[entry]


@kernel
def add_jacobian(
    result: Array, tiles: Tiles, rays: Rays, states: States, paths: Array, slopes: Array,
    chain: Chain, convolution: Convolution,
) -> None:  # fmt: skip
    """Add one state's derivatives to ``result`` on (channel, column), and its radiance as a last column."""
    points, blocks = states.temperature.shape[1], tiles.wavenumber.shape[0]
    work, back = aligned_empty(points * POINT), aligned_empty(points * POINT)
    slots = (tiles.bounds[1:] - tiles.bounds[:-1]).max()
    coefficient = np.empty((points, slots, LANES), np.float32)  # single precision keeps the block in cache
    warming = aligned_empty(points * 2 * LANES).reshape(points, 2, LANES)
    flat = aligned_empty((chain.columns + 1) * LANES)
    at_nodes = flat.reshape(chain.columns + 1, LANES)
    for block in range(blocks):
        _fill_coefficients(coefficient, warming, work, tiles, block, states, chain)
        absorbers = tiles.layout[tiles.bounds[block] : tiles.bounds[block + 1], 0]
        for view in range(rays.bounds.size - 1):
            flat.fill(0.0)
            _sweep_view(
                work, back, tiles.wavenumber[block], states.surface_temperature[0], rays, view,
                paths, slopes, at_nodes[chain.columns], at_nodes[points // 2 + 1],
            )  # fmt: skip
            _through_hydrostatics(back, chain)
            _to_parameters(at_nodes, back, coefficient, warming, absorbers, chain)
            _convolve(result, at_nodes, convolution, (view * blocks + block) * LANES)


@kernel
def sources(tiles: Tiles, rays: Rays, states: States, paths: Array, slopes: Array) -> Array:
    """The radiance that each point emits to space, on (view, block, lane, point), for one state."""
    points = states.temperature.shape[1]
    blocks, views = tiles.wavenumber.shape[0], rays.bounds.size - 1
    result = np.empty((views, blocks, LANES, points))
    work, back, unused = aligned_empty(points * POINT), aligned_empty(points * POINT), np.zeros((2, LANES))
    for block in range(blocks):
        fill_column(work, tiles, block, states, 0)
        for view in range(views):
            _sweep_view(
                work, back, tiles.wavenumber[block], states.surface_temperature[0], rays, view,
                paths, slopes, unused[0], unused[1],
            )  # fmt: skip
            for point in range(points):
                for lane in range(LANES):
                    at = point * POINT + lane
                    result[view, block, lane, point] = back[BY_PLANCK + at] * work[PLANCK + at]
    return result

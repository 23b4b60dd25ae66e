"""The altitudes of spherical layers, and quadrature weights along straight rays through them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ciagen.common.arrays import Array
from ciagen.common.jit.kernel import kernel

_IMAGINARY_STEP = 1e-30  # Im f(x + ih) / h is f'(x) to rounding error, since nothing is subtracted
_GRAZING = 1e-9  # km; a ray nearer than this to a boundary is tangent to it
_GAUSS_NODES = (0.5 - math.sqrt(0.15), 0.5, 0.5 + math.sqrt(0.15))
_GAUSS_WEIGHTS = (5 / 18, 8 / 18, 5 / 18)


@kernel
def hydrostatic_altitude(flat_scale_height: Array, thickness: Array, radius: float) -> Array:
    """Altitude on (state, point), from scale heights under surface gravity and layer thicknesses in ln p."""
    altitude = np.zeros(flat_scale_height.shape)
    for state in range(len(altitude)):
        h, geopotential = flat_scale_height[state], 0.0
        for layer in range(thickness.size):
            floor, middle, ceiling = h[2 * layer], h[2 * layer + 1], h[2 * layer + 2]
            halfway = geopotential + thickness[layer] * (5 * floor + 8 * middle - ceiling) / 24
            geopotential += thickness[layer] * (floor + 4 * middle + ceiling) / 6
            altitude[state, 2 * layer + 1] = halfway / (1 - halfway / radius)
            altitude[state, 2 * layer + 2] = geopotential / (1 - geopotential / radius)
    return altitude


@kernel(forceinline=True)
def _parabolas(z: Any, floor: Any, middle: Any, ceiling: Any) -> tuple[Any, Any, Any]:
    """The weights that interpolate a layer's three points to altitude z."""
    first = (z - middle) * (z - ceiling) / ((floor - middle) * (floor - ceiling))
    last = (z - floor) * (z - middle) / ((ceiling - floor) * (ceiling - middle))
    return first, 1 - first - last, last


@kernel
def _crossing(floor: Any, middle: Any, ceiling: Any, closest: Any, radius: float) -> tuple[Any, ...]:
    """Three weights in km for one pass through a layer, then three that interpolate to its lowest point."""
    zero = 0 * floor
    if ceiling.real - closest <= _GRAZING:
        return zero, zero, zero, zero, zero, zero + 1
    start, lowest = zero, zero + closest
    if floor.real - closest > _GRAZING:
        start, lowest = np.sqrt((floor - closest) * (2 * radius + floor + closest)), floor
    length = np.sqrt((ceiling - closest) * (2 * radius + ceiling + closest)) - start
    impact = radius + closest
    first = second = third = zero
    for index in range(3):
        distance = start + _GAUSS_NODES[index] * length
        z = closest + distance * distance / (np.sqrt(impact * impact + distance * distance) + impact)
        a, b, c = _parabolas(z, floor, middle, ceiling)
        step = _GAUSS_WEIGHTS[index] * length
        first, second, third = first + step * a, second + step * b, third + step * c
    a, b, c = _parabolas(lowest, floor, middle, ceiling)
    return first, second, third, a, b, c


@kernel
def path_weights(altitude: Array, closest: Array, radius: float) -> Array:
    """The weights of `_crossing` on (state, ray, layer, 6), from altitudes on (state, point)."""
    weights = np.empty((altitude.shape[0], closest.size, altitude.shape[1] // 2, 6))
    for state, ray, layer in np.ndindex(weights.shape[:3]):
        z, floor = altitude[state], 2 * layer
        crossing = _crossing(z[floor], z[floor + 1], z[floor + 2], closest[ray], radius)
        for index in range(6):
            weights[state, ray, layer, index] = crossing[index]
    return weights


@kernel
def path_slopes(altitude: Array, closest: Array, radius: float) -> Array:
    """The change in those weights per km that each of a layer's points rises: (ray, layer, 3, 6)."""
    slopes = np.empty((closest.size, altitude.size // 2, 3, 6))
    step = 1j * _IMAGINARY_STEP
    for ray, layer, moved in np.ndindex(slopes.shape[:3]):
        floor = altitude[2 * layer] + step * (moved == 0)
        middle = altitude[2 * layer + 1] + step * (moved == 1)
        ceiling = altitude[2 * layer + 2] + step * (moved == 2)
        crossing = _crossing(floor, middle, ceiling, closest[ray], radius)
        for index in range(6):
            slopes[ray, layer, moved, index] = crossing[index].imag / _IMAGINARY_STEP
    return slopes

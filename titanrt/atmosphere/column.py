"""The model's vertical grid: levels that bound its layers, and a further point in the middle of each."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ciagen.common.arrays import Array, Integers
from ciagen.common.errors import InputError
from titanrt.atmosphere.profiles import Atmosphere

DEFAULT_LAYERS = 52
LAYER_LIMITS = (20, 2000)  # fewer cannot follow the tropopause
LOWEST_PRESSURE = 1e-7  # of the surface's; about 650 km on Titan
# Layers thicken upwards, and are thinnest where Titan's air warms by 50 K in 25 km and its gases condense.
_DOUBLING_HEIGHT = 4.0
_FOCUS_HEIGHT, _FOCUS_WIDTH, _FOCUS_GAIN = 4.1, 1.0, 2.0
_SAMPLES_PER_LAYER = 16


class Column:
    """An atmosphere on the points of a grid. ``height`` is ln(surface pressure / pressure)."""

    def __init__(self, source: Atmosphere, layers: int) -> None:
        fewest, most = LAYER_LIMITS
        if not isinstance(layers, int | np.integer) or not fewest <= layers <= most:
            raise InputError(f"layers must be a whole number from {fewest} to {most}, and is {layers}.")
        self.source = source
        top = min(np.log(source.pressure[0] / source.pressure[-1]), -np.log(LOWEST_PRESSURE))
        levels = _level_heights(top, layers)
        self.height = np.interp(np.arange(2 * layers + 1) / 2, np.arange(layers + 1), levels)
        self.pressure = source.pressure[0] * np.exp(-self.height)
        self.thickness = np.diff(levels)
        self.points = source.at(self.pressure)
        self.levels = source.at(self.pressure[::2])

    @cached_property
    def stencil(self) -> tuple[Integers, Array]:
        """For the middle of each layer, the four nearest levels and their weights in a cubic."""
        levels, layers = self.height[::2], self.thickness.size
        near = np.clip(np.arange(layers) - 1, 0, layers - 3)[:, None] + np.arange(4)
        offsets = (levels[near] - self.height[1::2, None]) / self.thickness[:, None]
        return near, np.linalg.inv(offsets[:, :, None] ** np.arange(4))[:, 0].copy()

    def spread(self, values: Array) -> Array:
        """From the levels to the points, along the last axis."""
        near, weights = self.stencil
        result = np.empty((*values.shape[:-1], self.height.size))
        result[..., ::2], result[..., 1::2] = values, (values.take(near, axis=-1) * weights).sum(axis=-1)
        return result

    @cached_property
    def samples(self) -> Atmosphere:
        """The atmosphere at the surface and then at Gauss points, many to a layer."""
        fraction, _ = _gauss()
        height = self.height[:-1:2, None] + self.thickness[:, None] * fraction
        return self.source.at(self.pressure[0] * np.exp(-np.r_[0, height.ravel()]))

    def regrid(self, temperature: Array, other: Column) -> Array:
        """Temperatures on these levels, carried to another grid as a smooth change to the source's."""
        from scipy.interpolate import CubicSpline

        change = CubicSpline(self.height, self.spread(temperature - self.levels.temperature))
        return other.levels.temperature + change(other.height[::2])

    def average(self, profile: Callable[[Atmosphere], Array]) -> Array:
        """A profile on the points, with each layer holding its true mean.

        A cloud edge, a condensation level or a wave can be finer than a layer, and sampling would alias it.
        The values at the points are corrected only as far as the layer's parabola misses the profile.
        """
        u, weight = _gauss()
        parabolas = np.array([(2 * u - 1) * (u - 1), 4 * u * (1 - u), u * (2 * u - 1)])
        sampled = profile(self.points)
        own = 2 * np.arange(self.thickness.size)[:, None] + np.arange(3)
        missed = profile(self.samples)[1:].reshape(-1, u.size) - sampled[own] @ parabolas
        mass = weight * self.thickness[:, None]
        excess = np.bincount(own.ravel(), ((missed * mass) @ parabolas.T).ravel())
        return np.maximum(sampled + excess / np.bincount(own.ravel(), (mass @ parabolas.T).ravel()), 0)


def _level_heights(top: float, layers: int) -> Array:
    height = np.linspace(0, top, 4001)
    middle = (height[1:] + height[:-1]) / 2
    focus = _FOCUS_GAIN * np.exp(-(((middle - _FOCUS_HEIGHT) / _FOCUS_WIDTH) ** 2))
    count = np.r_[0, np.cumsum((1 + focus) / (middle + _DOUBLING_HEIGHT))]
    return np.interp(np.linspace(0, count[-1], layers + 1), count, height)


def _gauss() -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(_SAMPLES_PER_LAYER)
    return (nodes + 1) / 2, weights / 2

"""A seeded ensemble of simulated Titan-like views, whose spectra the fast nodes must integrate.

The atmospheres are deliberately crude and widely scattered. They decide only where the nodes fall and
what they weigh: no radiance of the model comes from here.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ciagen.common.arrays import Array
from ciagen.common.jit.kernel import kernel
from titanrt.opacity.lines.absorption import cross_section
from titanrt.opacity.lines.partition import SECOND_RADIATION_CONSTANT
from titanrt.opacity.quadrature.nodes import SpectralNodes
from titanrt.opacity.quadrature.request import Absorber, Request

Single = NDArray[np.float32]

SEED = 20220101
NADIR_VIEWS, LIMB_VIEWS = 128, 96

_LAYERS = 14
_LAYER_DEPTH = 1.05  # scale heights
_SURFACE_PRESSURE = 1.47e5  # Pa
_MOLECULES_PER_PA = 1.7e21  # per cm2
_RIPPLE = 0.12  # K
_RADIUS = 65.0  # scale heights
_KNOTS = np.log([0.1, 1, 20, 100, 300, 1e3, 2e3, 5e3, 1.2e4, 5e4, 1.5e5])
# Equatorial, winter-polar and warm. Each has its own pressures, so that together they sample widths finely.
_CLIMATES = (
    (155, 165, 185, 176, 165, 143, 124, 77, 70, 76, 94),
    (165, 200, 170, 148, 133, 118, 100, 72, 66, 73, 91),
    (140, 150, 195, 188, 177, 156, 138, 88, 75, 80, 96),
)
_CONTINUUM = ((0, 50, 100, 200, 300, 400, 500, 600, 700), np.log([30, 300, 120, 20, 7, 2, 0.5, 0.8, 0.3]))

# Axes: climate, layer from the surface up.
PRESSURE = _SURFACE_PRESSURE * np.exp(
    -_LAYER_DEPTH * (np.arange(_LAYERS) + np.array([[0.5], [0.17], [0.83]]))
)
TEMPERATURE = np.array(
    [np.interp(np.log(PRESSURE[n]), _KNOTS, climate) for n, climate in enumerate(_CLIMATES)]
)


@dataclass(frozen=True)
class Ensemble:
    """Arrays on (view, layer), or on view alone."""

    state: NDArray[np.intp]  # index into the flattened PRESSURE and TEMPERATURE
    temperature: Array
    columns: Array  # molecules per cm2 along the ray, with a first axis for the gas
    collisions: Array  # share of the continuum's vertical optical depth
    haze: Array  # optical depth at 500 cm-1
    tilt: Array  # of the continuum, per cm-1
    ripple_period: Array  # cm-1
    ripple_phase: Array
    limb: NDArray[np.bool_]

    @classmethod
    def draw(cls, request: Request) -> Ensemble:
        random = np.random.default_rng(SEED)
        limb = np.arange(NADIR_VIEWS + request.limb * LIMB_VIEWS) >= NADIR_VIEWS
        views, layer = len(limb), np.arange(_LAYERS)

        def uniform(low: float, high: float) -> Array:
            return random.uniform(low, high, (views, 1))

        # A profile changes climate at two heights.
        part = (layer > uniform(2, 7)).astype(int) + (layer > uniform(5, _LAYERS))
        climate = np.take_along_axis(random.integers(len(_CLIMATES), size=(views, 3)), part, axis=1)
        pressure = PRESSURE[climate, layer]
        temperature = TEMPERATURE[climate, layer] * (1 + 0.04 * np.sin(uniform(0, 1) * layer + uniform(0, 7)))

        heights = np.sqrt(np.maximum(np.arange(_LAYERS + 1) - uniform(2.5, 10.5), 0) * _LAYER_DEPTH)
        grazing = np.sqrt(2 * _RADIUS) * np.diff(heights) / _LAYER_DEPTH
        path = _LAYER_DEPTH * np.where(limb[:, None], grazing, np.exp(uniform(0, 1.2)))

        fractions = [_mole_fraction(absorber, pressure, random) for absorber in request.absorbers]
        return cls(
            state=climate * _LAYERS + layer,
            temperature=temperature,
            columns=np.reshape(fractions, (-1, views, _LAYERS)) * path * pressure * _MOLECULES_PER_PA,
            collisions=2 * (pressure / _SURFACE_PRESSURE) ** 2 * path * np.exp(uniform(-1, 0.4)),
            haze=0.003 * np.minimum(pressure / 3e3, 1) * path * np.exp(uniform(-1.5, 1.5)),
            tilt=uniform(-0.04, 0.04)[:, 0],
            ripple_period=3.5 * 10 ** uniform(0, 1),
            ripple_phase=uniform(0, 2 * np.pi),
            limb=limb,
        )

    def ripples(self, wavenumber: Array) -> Single:
        """In K, on (view, wavenumber): stand-ins for the dimer and rotational structure of a continuum."""
        frequency = (2 * np.pi / self.ripple_period).astype(np.float32)
        phase = frequency * (wavenumber - wavenumber[0]).astype(np.float32)
        phase += self.ripple_phase.astype(np.float32)
        return np.float32(_RIPPLE) * np.sin(phase, out=phase)

    def radiance(self, wavenumber: Array, sections: Single) -> Single:
        """On (view, wavenumber) over one segment, in units of 2 h c^2 nu^3 at its middle."""
        middle = (wavenumber[0] + wavenumber[-1]) / 2
        energy = SECOND_RADIATION_CONSTANT * middle / self.temperature
        planck = 1 / np.expm1(energy)
        planck_slope = (3 - energy * (1 + planck)) / middle
        continuum = (
            self.collisions * np.exp(np.interp(middle, *_CONTINUUM)) + self.haze * (middle / 500) ** 1.5
        )
        inputs = planck, planck_slope, continuum, self.tilt, 1e-20 * self.columns, wavenumber - middle
        singles = (np.ascontiguousarray(array, np.float32) for array in inputs)
        radiance = np.empty((len(self.limb), len(wavenumber)), np.float32)
        _emit(radiance, np.ascontiguousarray(sections), self.state, self.limb, *singles)
        return radiance


def training_cross_sections(nodes: SpectralNodes) -> Single:
    """In units of 1e-20 cm2, on (gas, state, node)."""
    sections = np.empty((len(nodes.line_lists), PRESSURE.size, len(nodes)), np.float32)
    for section, lines in zip(sections, nodes.line_lists, strict=True):
        np.multiply(
            1e20, cross_section(lines, nodes.wavenumber, PRESSURE.ravel(), TEMPERATURE.ravel()), out=section
        )
    return sections


def _mole_fraction(absorber: Absorber, pressure: Array, random: np.random.Generator) -> Array:
    scale, slope, cloud = random.uniform(size=(3, len(pressure), 1))
    if absorber.troposphere:
        return np.where(pressure > 1e4, absorber.troposphere, absorber.stratosphere) * 3 ** (2 * scale - 1)
    # From a tenth to 40 times the typical value: the winter pole is that much richer.
    profile = (
        absorber.stratosphere
        * 10 ** (2.6 * scale - 1)
        * np.clip(100 / pressure, 0, 30) ** (0.6 * slope - 0.1)
    )
    return profile / (1 + (pressure / (800 * 6**cloud)) ** 6)


@kernel(fastmath=True)
def _emit(
    radiance: Single,
    sections: Single,
    state: NDArray[np.intp],
    limb: NDArray[np.bool_],
    planck: Single,
    planck_slope: Single,
    continuum: Single,
    tilt: Single,
    columns: Single,
    offset: Single,
) -> None:
    """Wrap each ray in shell after shell. A rational function stands in for exp, which does not vectorise."""
    one, half, sixth, tiny = np.float32(1), np.float32(0.5), np.float32(1 / 6), np.float32(1e-12)
    block = 512
    depth, emitted, clear = (
        np.empty(block, np.float32),
        np.empty(block, np.float32),
        np.empty(block, np.float32),
    )
    for start in range(0, len(offset), block):
        near = offset[start : start + block]
        for view in range(len(limb)):
            for point in range(len(near)):
                x = planck_slope[view, 0] * near[point]
                emitted[point] = 0 if limb[view] else planck[view, 0] * (one + x + half * x * x)
                clear[point] = one if limb[view] else 0
            for layer in range(state.shape[1]):
                grey, lean = continuum[view, layer], tilt[view]
                for point in range(len(near)):
                    x = lean * near[point]
                    depth[point] = grey * (one + x + half * x * x)
                for gas in range(len(columns)):
                    column, section = columns[gas, view, layer], sections[gas, state[view, layer], start:]
                    for point in range(len(near)):
                        depth[point] += column * section[point]
                source, slope = planck[view, layer], planck_slope[view, layer]
                for point in range(len(near)):
                    tau, x = min(depth[point], np.float32(1e3)), slope * near[point]
                    growth = tau * (one + tau * (half + tau * sixth))
                    passed = one / (one + growth)
                    own = source * (one + x + half * x * x) * growth * passed
                    emitted[point] = (own * clear[point] + emitted[point]) * passed + own
                    clear[point] = max(clear[point] * passed * passed, tiny)
            for point in range(len(near)):
                radiance[view, start + point] = emitted[point]

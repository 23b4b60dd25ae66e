"""Simulated measurements, for trying a retrieval on a known truth."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError
from titanrt.model.model import Model
from titanrt.observation.geometry import View
from titanrt.observation.instrument import LineShape
from titanrt.observation.instrument import line_shape as find_line_shape
from titanrt.observation.spectrum import Spectrum
from titanrt.retrieval.problem.noise import INDEPENDENT_SHARE, neighbours

# Assumed: about what a mean of a few hundred CIRS spectra has below 200 cm-1 at 15.5 cm-1 resolution.
DEFAULT_NOISE = 3e-10


def simulate(
    model: Model,
    emission_angle: ArrayLike = (13, 59),
    tangent_altitude: ArrayLike = (),
    *,
    resolution: float = 15.5,
    band: tuple[float, float] = (50, 650),
    line_shape: str = "hamming",
    noise: float = DEFAULT_NOISE,
    seed: int = 0,
) -> list[Spectrum]:
    """The model's spectra with Gaussian noise, in W cm-2 sr-1 (cm-1)-1, correlated by the line shape."""
    if not 0 < noise < math.inf:
        raise InputError(
            f"a noise of {noise} is impossible. Give a positive radiance, such as {DEFAULT_NOISE}."
        )
    views = [View.slant(angle) for angle in np.atleast_1d(emission_angle)]
    views += [View.limb(altitude) for altitude in np.atleast_1d(tangent_altitude)]
    clean = model.spectrum(views=views, band=band, resolution=resolution, line_shape=line_shape)
    wavenumber, random = clean["wavenumber"].values, np.random.default_rng(seed)
    return [
        Spectrum(
            wavenumber,
            radiance + noise * unit_noise(wavenumber, resolution, find_line_shape(line_shape), random),
            np.full(wavenumber.size, noise),
            view=view,
            resolution=resolution,
            name="simulated",
            simulated=True,
        )
        for view, radiance in zip(views, clean["radiance"].values, strict=True)
    ]


def unit_noise(wavenumber: Array, resolution: float, shape: LineShape, random: np.random.Generator) -> Array:
    """White noise seen through the line shape, with the small independent share that fits assume."""
    independent = random.standard_normal(wavenumber.size)
    if resolution == 0:
        return independent
    reach = shape.reach(resolution)
    fine = np.arange(wavenumber[0] - reach, wavenumber[-1] + reach, resolution / 16)
    kernel = neighbours(wavenumber, fine, reach, lambda offset: shape.profile(offset, resolution))
    smooth = kernel @ random.standard_normal(fine.size) / np.sqrt(kernel.power(2).sum(axis=1))
    return math.sqrt(1 - INDEPENDENT_SHARE) * smooth + math.sqrt(INDEPENDENT_SHARE) * independent

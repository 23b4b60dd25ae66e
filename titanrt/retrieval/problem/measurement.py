"""A spectrum as it is fitted: cut to the range, masked, degraded, and with its noise carried along."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ciagen.common.arrays import Array
from ciagen.common.errors import DataWarning, InputError
from titanrt.observation import instrument
from titanrt.observation.instrument import Channels, LineShape
from titanrt.observation.spectrum import Spectrum
from titanrt.retrieval.problem import noise
from titanrt.retrieval.settings import Settings

# Two line shapes combine into one of the same family only if the first is much the narrower.
MIN_DEGRADING_RATIO = 3.0
MAX_WEIGHT_PAST_ENDS = 0.01
MAX_WEIGHT_IN_GAPS = 0.25


@dataclass(frozen=True)
class Measurement:
    """``weights`` turns the unmasked channels of ``source`` into the fitted ``channels``."""

    source: Spectrum
    native: Channels  # the source's unmasked channels within the range
    in_range: NDArray[np.bool_]
    channels: Channels
    weights: sparse.csr_array
    correlation: sparse.csr_array  # of the source's channels, by their line shape

    @property
    def degraded(self) -> bool:
        return self.channels is not self.native

    @property
    def radiance(self) -> Array:
        return self.weights @ self.source.radiance

    def covariance(self, correlated: bool) -> sparse.csr_array:
        error = self.source.error
        native = noise.scaled(self.correlation, error) if correlated else sparse.diags_array(error**2)
        return noise.regularised(self.weights @ native @ self.weights.T)

    def looks_independent(self, best_fit: Array) -> bool:
        """Whether the residuals of a fit contradict the correlation that the line shape implies."""
        if (wavenumber := self.native.wavenumber).size < 2:
            return False
        residual = self.source.radiance[self.in_range] - np.interp(
            wavenumber, self.channels.wavenumber, best_fit
        )
        return noise.looks_independent(residual, float(np.median(self.correlation.diagonal(1))))


def prepare(spectrum: Spectrum, settings: Settings) -> Measurement:
    """Apply the settings to one spectrum."""
    name = spectrum.name or "the spectrum"
    if spectrum.view is None:
        raise InputError(f"{name} does not state its emission angle. Give --angle (angle= in Python).")
    if spectrum.resolution is None:
        raise InputError(f"{name} does not state its resolution. Give --resolution, the FWHM in cm-1.")
    keep = np.ones(spectrum.wavenumber.size, dtype=bool)
    for low, high in settings.masks:
        keep &= (spectrum.wavenumber < low) | (spectrum.wavenumber > high)
    wavenumber, (low, high) = spectrum.wavenumber[keep], settings.range
    in_range = (wavenumber >= low) & (wavenumber <= high)
    if not in_range.any():
        raise InputError(
            f"{name} covers {spectrum.wavenumber[0]:g}-{spectrum.wavenumber[-1]:g} cm-1 and has no unmasked "
            f"channel in {low:g}-{high:g} cm-1. Change --range or --mask."
        )
    error = settings.noise_scale * best_known_error(spectrum, settings.use_scatter)
    source = spectrum.replace(
        wavenumber=wavenumber, radiance=spectrum.radiance[keep], error=error[keep], scatter=None
    )
    shape = instrument.line_shape(settings.line_shape)
    native = channels = Channels(spectrum.view, wavenumber[in_range], spectrum.resolution, shape)
    weights = sparse.eye_array(wavenumber.size, format="csr")[np.flatnonzero(in_range)]
    if _can_degrade(wavenumber, spectrum.resolution, settings.degrade):
        limits = native.wavenumber[0], native.wavenumber[-1]
        centres, weights = _degrading(name, wavenumber, spectrum.resolution, settings.degrade, shape, limits)
        channels = Channels(spectrum.view, centres, settings.degrade, shape)
    correlation = noise.channel_correlation(wavenumber, spectrum.resolution, shape)
    return Measurement(source, native, in_range, channels, weights, correlation)


def best_known_error(spectrum: Spectrum, use_scatter: bool) -> Array:
    """The stated error, or the error of the mean that an average's own scatter shows, if that is larger."""
    if not use_scatter or spectrum.scatter is None or not spectrum.count:
        return spectrum.error
    return np.fmax(spectrum.error, spectrum.scatter / math.sqrt(spectrum.count))


def degrade(spectrum: Spectrum, resolution: float = 15.5, line_shape: str = "hamming") -> Spectrum:
    """The spectrum at a coarser resolution (FWHM, cm-1), with two channels to a FWHM and their errors."""
    if spectrum.resolution is None or not _can_degrade(spectrum.wavenumber, spectrum.resolution, resolution):
        raise InputError(
            f"degrading to {resolution:g} cm-1 needs a stated resolution, and channel spacing, at least "
            f"{MIN_DEGRADING_RATIO:g} times finer. The spectrum's resolution is {spectrum.resolution}."
        )
    shape, wavenumber = instrument.line_shape(line_shape), spectrum.wavenumber
    centres, weights = _degrading(spectrum.name, wavenumber, spectrum.resolution, resolution, shape, None)
    correlation = noise.channel_correlation(wavenumber, spectrum.resolution, shape)
    covariance = weights @ noise.scaled(correlation, best_known_error(spectrum, True)) @ weights.T
    return spectrum.replace(
        wavenumber=centres,
        radiance=weights @ spectrum.radiance,
        error=np.sqrt(covariance.diagonal()),
        resolution=resolution,
        scatter=None,
    )


def _can_degrade(wavenumber: Array, native: float, target: float) -> bool:
    if wavenumber.size < 2 or target <= 0:
        return False
    spacing = float(np.median(np.diff(wavenumber)))
    # Channels further apart than their width are spot values: they miss the lines between them.
    return target >= MIN_DEGRADING_RATIO * max(native, spacing) and spacing <= 1.01 * native


def _degrading(
    name: str,
    wavenumber: Array,
    native: float,
    target: float,
    shape: LineShape,
    limits: tuple[float, float] | None,
) -> tuple[Array, sparse.csr_array]:
    """The degraded channels' centres, and their weights on the native channels."""
    width = math.sqrt(target**2 - native**2)
    reach = shape.reach(width)
    low, high = limits or (wavenumber[0], wavenumber[-1])
    centres = np.linspace(low, high, int(2 * (high - low) / target) + 1)

    # Integrate the straight lines between channels, which also bridges masks and gaps.
    step = float(np.median(np.diff(wavenumber)))
    margin = math.ceil(reach / step)
    grid = wavenumber[0] + step * np.arange(-margin, round(np.ptp(wavenumber) / step) + margin + 1)
    kernel = noise.neighbours(centres, grid, reach, lambda offset: shape.profile(offset, width))
    inside = (grid > wavenumber[0] - step / 2) & (grid < wavenumber[-1] + step / 2)
    left = np.clip(np.searchsorted(wavenumber, grid) - 1, 0, wavenumber.size - 2)
    behind, ahead = grid - wavenumber[left], wavenumber[left + 1] - grid
    share = np.clip(behind / (behind + ahead), 0, 1)
    rows = np.tile(np.arange(grid.size), 2)
    entries = np.concatenate([1 - share, share]) * inside[rows]
    interpolation = sparse.csr_array(
        (entries, (rows, np.concatenate([left, left + 1]))), shape=(grid.size, wavenumber.size)
    )

    in_gap = inside & (np.minimum(behind, ahead) > 0.75 * max(step, native / 2))
    total = abs(kernel).sum(axis=1)
    past_ends = abs(kernel) @ ~inside > MAX_WEIGHT_PAST_ENDS * total
    usable = ~past_ends & (abs(kernel) @ in_gap <= MAX_WEIGHT_IN_GAPS * total)
    if not usable.any():
        raise InputError(
            f"{name} is too short, or too broken, to degrade to {target:g} cm-1. "
            "Fit its own channels with --degrade 0."
        )
    if limits and past_ends.any():
        warnings.warn(
            f"{name} ends within reach of the {target:g} cm-1 line shape, so its degraded channels cover "
            f"only {centres[usable][0]:.0f}-{centres[usable][-1]:.0f} cm-1. --degrade 0 fits every channel.",
            DataWarning,
            stacklevel=2,
        )
    weights = kernel[np.flatnonzero(usable)] @ interpolation
    return centres[usable], sparse.diags_array(1 / weights.sum(axis=1)) @ weights

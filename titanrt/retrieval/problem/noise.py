"""Error covariances, kept banded so that their cost is linear in the number of channels."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import linalg, signal, sparse

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError
from titanrt.observation.instrument import LineShape
from titanrt.planck import brightness_temperature, planck_derivative

# Oversampled channels alone have a singular covariance, which would trust their differences infinitely.
INDEPENDENT_SHARE = 0.05
MODEL_ERROR_REACH = 40.0  # cm-1, at which its correlation ends; it is a half at 15 cm-1. Assumed.
MAX_BAND_ENTRIES = 100_000_000


def neighbours(
    rows: Array, columns: Array, reach: float, weight: Callable[[Array], Array]
) -> sparse.csr_array:
    """The matrix weight(column - row) of two ascending grids, zero where they are beyond reach."""
    first = np.searchsorted(columns, rows - reach)
    counts = np.searchsorted(columns, rows + reach, side="right") - first
    starts = np.concatenate([[0], np.cumsum(counts)])
    if starts[-1] > MAX_BAND_ENTRIES:
        raise InputError(
            f"{columns.size} channels, each correlated with up to {counts.max()} others, are too many. "
            "Degrade the spectrum, narrow the range, or set model_error = 0."
        )
    index = np.arange(starts[-1]) + np.repeat(first - starts[:-1], counts)
    entries = weight(columns[index] - np.repeat(rows, counts))
    return sparse.csr_array((entries, index, starts), shape=(rows.size, columns.size))


def channel_correlation(wavenumber: Array, resolution: float, shape: LineShape) -> sparse.csr_array:
    """The correlation that white noise has once it has passed through the line shape."""
    if resolution == 0:
        return sparse.eye_array(wavenumber.size, format="csr")
    reach = shape.reach(resolution)
    offsets = np.linspace(-reach, reach, 4001)
    profile = shape.profile(offsets, resolution)
    overlap = signal.correlate(profile, profile)[offsets.size - 1 :]
    lags = offsets + reach
    return neighbours(
        wavenumber, wavenumber, 2 * reach, lambda d: np.interp(abs(d), lags, overlap / overlap[0])
    )


def scaled(correlation: sparse.csr_array, error: Array) -> sparse.csr_array:
    return sparse.diags_array(error) @ correlation @ sparse.diags_array(error)


def regularised(covariance: sparse.csr_array) -> sparse.csr_array:
    return (1 - INDEPENDENT_SHARE) * covariance + INDEPENDENT_SHARE * sparse.diags_array(
        covariance.diagonal()
    )


def model_error_covariance(wavenumber: Array, radiance: Array, kelvin: float) -> sparse.csr_array:
    """A smooth error of so many K in the brightness temperature of this radiance."""
    slope = np.nan_to_num(planck_derivative(wavenumber, brightness_temperature(wavenumber, radiance)))

    def wendland(offset: Array) -> Array:
        """Smooth and of finite reach, and still a valid correlation, which a cut Gaussian is not."""
        distance = np.abs(offset) / MODEL_ERROR_REACH
        return (1 - distance) ** 3 * (1 + 3 * distance)

    return scaled(neighbours(wavenumber, wavenumber, MODEL_ERROR_REACH, wendland), kelvin * slope)


def looks_independent(residual: Array, expected_correlation: float) -> bool:
    """Whether neighbouring residuals are clearly less alike than their line shape would make them."""
    if residual.size < 20 or expected_correlation < 0.3:
        return False
    # Signs alone, so that lines missing from the trend do not count. For Gaussians this is the correlation.
    found = np.sin(np.pi / 2 * np.mean(np.sign(residual[1:] * residual[:-1])))
    return bool(found < expected_correlation / 3)


class Whitener:
    """Turns errors of covariance banded + outer(common, common) into independent unit Gaussians."""

    def __init__(self, banded: sparse.csr_array, common: Array) -> None:
        self._scale = np.sqrt(banded.diagonal())
        lower = sparse.tril(scaled(banded, 1 / self._scale), format="coo")
        bands = np.zeros((np.max(lower.row - lower.col) + 1, self._scale.size))
        bands[lower.row - lower.col, lower.col] = lower.data
        self._root = np.asfortranarray(linalg.cholesky_banded(bands, lower=True))
        self._common = self._solve(common[:, None])
        length = np.sqrt(1 + np.sum(self._common**2))
        self._shrink = 1 / (length * (length + 1))

    def __call__(self, errors: Array) -> Array:
        """Whiten along the first axis. A column with a NaN spoils no other."""
        white = self._solve(errors.reshape(self._scale.size, -1))
        white -= self._shrink * self._common * np.sum(self._common * white, axis=0)
        return white.reshape(errors.shape)

    def _solve(self, columns: Array) -> Array:
        return linalg.lapack.dtbtrs(self._root, columns / self._scale[:, None], uplo="L")[0]

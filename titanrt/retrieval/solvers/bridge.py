"""The evidence of a sampled posterior, by bridge sampling against a Gaussian (Meng and Wong 1996)."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ciagen.common.arrays import Array

DRAWS = 1000
MIN_SAMPLES = 200


def log_integral(
    log_probability: Callable[[Array], Array], samples: Array, at_samples: Array, guess: Array, seed: int
) -> tuple[float, float] | None:
    """The log of the integral of a density and its standard error, or None if the samples cannot tell.

    ``samples`` is on (draw, walker, coordinate), and ``at_samples`` holds their log densities. ``guess`` is
    a rough covariance, which steadies that of few samples.
    """
    if at_samples.size < MIN_SAMPLES:
        return None
    # One half of the walkers shapes the Gaussian and the other tests it: doing both biases the result low.
    half, size = samples.shape[1] // 2, samples.shape[2]
    shaping = samples[:, :half].reshape(-1, size)
    centre, weight = shaping.mean(axis=0), 4 * size
    scatter = (shaping - centre).T @ (shaping - centre)
    root = np.linalg.cholesky((scatter + weight * guess) / (len(shaping) + weight))
    peak = -np.log(root.diagonal()).sum() - size * math.log(2 * math.pi) / 2

    def log_gaussian(states: Array) -> Array:
        return peak - np.sum(((states - centre) @ np.linalg.inv(root).T) ** 2, axis=-1) / 2

    draws = centre + np.random.default_rng([seed, 1, 1]).standard_normal((DRAWS, size)) @ root.T
    proposed = log_probability(draws) - log_gaussian(draws)
    sampled = at_samples[:, half:] - log_gaussian(samples[:, half:])
    if not np.isfinite(proposed).any():
        return None

    found = float(np.median(sampled))
    for _ in range(200):
        # With equal weights on the two sets, since a chain's draws are worth fewer than their number.
        towards, back = (np.exp(-np.logaddexp(0, each)) for each in (found - proposed, sampled - found))
        if towards.mean() == 0:
            return None
        found += (change := math.log(towards.mean() / back.mean()))
        if abs(change) < 1e-6:
            break
    by_walker = back.mean(axis=0)  # walkers are nearly independent, and their steps are not
    variance = towards.var() / towards.mean() ** 2 / DRAWS
    variance += by_walker.var(ddof=1) / by_walker.mean() ** 2 / by_walker.size
    return found, math.sqrt(variance)

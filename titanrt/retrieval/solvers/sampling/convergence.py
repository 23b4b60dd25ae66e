"""The test that ends a run."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ciagen.common.arrays import Array

MIN_AUTOCORRELATION_TIMES = 50
MAX_R_HAT = 1.05
_WINDOW = 5  # autocorrelation times, over which the autocorrelation is summed
_QUANTITIES_AT_ONCE = 16


@dataclass(frozen=True)
class Diagnosis:
    """How well each quantity of a chain is sampled. NaN means unknown, and fails the test."""

    lengths: Array  # of the chain, in autocorrelation times
    effective_samples: Array
    r_hat: Array

    @classmethod
    def unknown(cls, quantities: int = 1) -> Diagnosis:
        return cls(*np.full((3, quantities), np.nan))

    def failures(self, effective_samples: int) -> list[str]:
        """Why the chain has not converged; empty if it has."""
        shortest, fewest, worst = self.lengths.min(), self.effective_samples.min(), self.r_hat.max()
        if not np.isfinite([shortest, fewest, worst]).all():
            return ["the autocorrelation time is undefined: the chain is too short or a walker is stuck"]
        failures = []
        if shortest < MIN_AUTOCORRELATION_TIMES:
            failures.append(
                f"{shortest:.0f} autocorrelation times long, of {MIN_AUTOCORRELATION_TIMES} needed"
            )
        if fewest < effective_samples:
            failures.append(f"{fewest:.0f} effective samples, of {effective_samples} needed")
        if worst > MAX_R_HAT:
            failures.append(f"split R-hat is {worst:.3f}, above {MAX_R_HAT}")
        return failures

    def progress(self, effective_samples: int) -> float:
        """The share of the way to convergence, from 0 to 1."""
        shares = [
            self.lengths.min() / MIN_AUTOCORRELATION_TIMES,
            self.effective_samples.min() / effective_samples,
        ]
        return float(np.clip(np.nan_to_num(np.min(shares)), 0, 1))


def integrated_time(chain: Array) -> Array:
    """emcee's estimate of each quantity's autocorrelation time, without its loop over the walkers."""
    steps = len(chain)
    times = np.empty(chain.shape[2])
    for start in range(0, len(times), _QUANTITIES_AT_ONCE):
        series = np.ascontiguousarray(chain[:, :, start : start + _QUANTITIES_AT_ONCE].T)
        transform = np.fft.rfft(series - series.mean(axis=2, keepdims=True), 2 * steps)
        power = (transform.real**2 + transform.imag**2) / (steps * series.var(axis=2, keepdims=True))
        sums = 2 * np.cumsum(np.fft.irfft(power.mean(axis=1))[:, :steps], axis=1) - 1
        window = np.argmin(np.arange(steps) < _WINDOW * sums, axis=1)  # the last sum is zero, so there is one
        times[start : start + len(sums)] = sums[np.arange(len(sums)), window]
    return times


def diagnose(chain: Array) -> Diagnosis:
    """Diagnose a (step, walker, quantity) chain."""
    steps, walkers, quantities = chain.shape
    if steps < 8:
        return Diagnosis.unknown(quantities)
    half = steps // 2
    halves = np.concatenate([chain[:half], chain[-half:]], axis=1)
    with np.errstate(all="ignore"):
        # The estimate can fall below one step, or below zero, on a short chain.
        time = np.maximum(integrated_time(chain), 1.0)
        time[np.any(np.ptp(chain, axis=0) == 0, axis=0)] = np.nan
        within = halves.var(axis=0, ddof=1).mean(axis=0)
        between = halves.mean(axis=0).var(axis=0, ddof=1)
        r_hat = np.sqrt((half - 1) / half + between / within)
    return Diagnosis(steps / time, steps * walkers / time, r_hat)

"""A model, measurements and priors joined into one posterior."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ciagen.common.arrays import Array
from ciagen.common.errors import DataWarning, InputError
from titanrt.model.model import Model
from titanrt.observation.spectrum import Spectrum
from titanrt.retrieval.priors.space import ParameterSpace
from titanrt.retrieval.problem import noise
from titanrt.retrieval.problem.choice import choose_priors
from titanrt.retrieval.problem.measurement import prepare, report_unused
from titanrt.retrieval.settings import Settings
from titanrt.retrieval.solvers.estimation import Estimate, estimate


class Problem:
    """Everything is in terms of the state vector of ``space``."""

    def __init__(self, model: Model, spectra: Sequence[Spectrum], settings: Settings) -> None:
        if not spectra:
            raise InputError("there is no spectrum to fit.")
        self.settings = settings
        self.measurements = [prepare(spectrum, settings) for spectrum in spectra]
        report_unused(spectra, settings)
        self.model, self.priors, self.climate = choose_priors(model, settings, spectra)
        self.space = ParameterSpace(self.model, self.priors)
        self._latest: tuple[bytes, Array, Array] | None = None
        self.refusal: str | None = None  # why the model last turned down a step of the solver
        self.operator = self.model.operator([measurement.channels for measurement in self.measurements])
        self.observed = np.concatenate([measurement.radiance for measurement in self.measurements])
        self.first_guess, _ = self.jacobian(self.space.start)
        self._set_noise([settings.correlation != "none"] * len(spectra))

    def _set_noise(self, correlated: list[bool]) -> None:
        self.correlated = correlated
        blocks = [m.covariance(flag) for m, flag in zip(self.measurements, correlated, strict=True)]
        self.error = np.sqrt(np.concatenate([block.diagonal() for block in blocks]))
        # Errors in proportion to the signal are taken from the model: the data's own noise would bias them.
        if kelvin := self.settings.model_error:
            blocks = [
                block
                + noise.model_error_covariance(self.operator.wavenumber[part], self.first_guess[part], kelvin)
                for block, part in zip(blocks, self.operator.slices, strict=True)
            ]
        calibration = self.settings.calibration_error * self.first_guess
        self.whiten = noise.Whitener(blocks, calibration)

    def radiance(self, state: Array) -> Array:
        return self.operator.radiance(self.space.values(state))

    def jacobian(self, state: Array) -> tuple[Array, Array]:
        """The radiance, and its (channel, element) derivatives."""
        if (latest := self._latest) and latest[0] == state.tobytes():
            return latest[1:]  # the solver and the analysis both ask twice
        with warnings.catch_warnings():
            # Only the solution's extrapolations matter, and `radiance` reports those.
            warnings.simplefilter("ignore", DataWarning)
            radiance, derivatives = self.operator.jacobian(self.space.values(state), self.space.names)
        matrix = np.column_stack([derivatives[name] for name in self.space.names])
        self._latest = state.tobytes(), radiance, matrix
        return radiance, matrix

    def linearise(self, state: Array) -> tuple[Array, Array]:
        """The whitened residual, and its (channel, coordinate) derivatives."""
        radiance, jacobian = self.jacobian(state)
        return self.whiten(radiance - self.observed), self.whiten(jacobian @ self.space.slopes(state))

    def linearise_amounts(self, state: Array) -> tuple[Array, Array]:
        """As `linearise`, with what acts through ``space.logarithms`` in further columns, by those."""
        radiance, jacobian = self.jacobian(state)
        (rows, _), slopes = self.space.logarithms, self.space.slopes(state)
        is_scalar = np.array(rows) < len(self.space.scalars)
        by_logarithm = jacobian[:, rows] * np.where(is_scalar, self.space.elements(state)[rows], 1)
        slopes[rows] = 0
        return self.whiten(radiance - self.observed), self.whiten(np.c_[jacobian @ slopes, by_logarithm])

    def residuals(self, states: Array, parts: int = 1, mapper: Callable[..., Any] = map) -> Array:
        """Whitened (channel, state) residuals. ``mapper`` may evaluate the parts in threads."""
        values = self.space.values(states)
        pieces = np.array_split(np.arange(len(states)), min(parts, len(states)))
        batches = [{name: value[piece] for name, value in values.items()} for piece in pieces]
        return self.whiten((np.concatenate(list(mapper(self.operator.batch, batches))) - self.observed).T)

    def log_probability(self, states: Array, parts: int = 1, mapper: Callable[..., Any] = map) -> Array:
        """The log posterior of each state; minus infinity where the prior or the model excludes it."""
        result = self.space.log_prior(states)
        if (allowed := np.isfinite(result)).any():
            result[allowed] -= 0.5 * np.sum(self.residuals(states[allowed], parts, mapper) ** 2, axis=0)
        return np.where(np.isnan(result), -np.inf, result)

    def solve(self) -> Estimate:
        """The optimal estimate, made again if its residuals show that some channels' noise is independent."""
        solution = self._estimate(self.space.start)
        if self.settings.correlation != "auto":
            return solution
        radiance, _ = self.jacobian(solution.state)
        pairs = zip(self.measurements, self.operator.slices, strict=True)
        correlated = [not measurement.looks_independent(radiance[part]) for measurement, part in pairs]
        if correlated == self.correlated:
            return solution
        self._set_noise(correlated)
        return self._estimate(solution.state)

    def _estimate(self, start: Array) -> Estimate:
        return estimate(self._trial, self.linearise, self.space.lower, self.space.upper, start)

    def _trial(self, state: Array) -> Array:
        """The whitened residual, or NaN beyond the model. Most trials succeed, and need their Jacobian."""
        try:
            return self.whiten(self.jacobian(state)[0] - self.observed)
        except InputError as error:
            self.refusal = str(error)
            return np.full(self.observed.size, np.nan)

    @property
    def log_normalisation(self) -> float:
        """What turns exp(-chi-square / 2) into a probability density of the radiances."""
        return -(self.whiten.log_determinant + self.observed.size * math.log(2 * math.pi)) / 2

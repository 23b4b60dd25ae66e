"""Optimal estimation: Levenberg-Marquardt on whitened residuals, within bounds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.optimize import lsq_linear

from ciagen.common.arrays import Array

MAX_ITERATIONS = 60
# The squared length, in posterior standard deviations, of the step that is still to be taken.
TOLERANCE = 1e-3


@dataclass(frozen=True)
class Estimate:
    """The most probable state, in coordinates in which the prior is a unit Gaussian about zero."""

    state: Array
    covariance: Array
    chi_square: float
    iterations: int
    converged: bool

    @property
    def averaging_kernel(self) -> Array:
        return np.eye(self.state.size) - self.covariance

    @property
    def degrees_of_freedom(self) -> float:
        return float(np.trace(self.averaging_kernel))


def estimate(
    residual: Callable[[Array], Array],
    linearise: Callable[[Array], tuple[Array, Array]],
    lower: Array,
    upper: Array,
    start: Array | None = None,
) -> Estimate:
    """Minimise |residual(state)|^2 + |state|^2. ``linearise`` gives the residual and its Jacobian.

    The residual must be finite at the start. Elsewhere NaN marks a state that the model cannot reach.
    """
    state = np.clip(np.zeros(lower.size) if start is None else start, lower, upper)
    identity = np.eye(state.size)
    damping = 1.0
    for iteration in range(MAX_ITERATIONS + 1):
        misfit, jacobian = linearise(state)
        cost = misfit @ misfit + state @ state
        hessian = jacobian.T @ jacobian + identity
        gradient = jacobian.T @ misfit + state
        remaining = _step(hessian, gradient, lower - state, upper - state)
        converged = bool(remaining @ hessian @ remaining < TOLERANCE)
        if converged or iteration == MAX_ITERATIONS:
            break
        while damping < 1e12:
            step = _step(hessian + damping * identity, gradient, lower - state, upper - state)
            trial = np.clip(state + step, lower, upper)
            if np.sum(residual(trial) ** 2) + trial @ trial < cost:
                state, damping = trial, damping / 10
                break
            damping = max(10 * damping, 0.1)
        else:
            # No step helps. At a kink of an interpolated table that is the minimum, if it is close.
            converged = bool(remaining @ hessian @ remaining < 100 * TOLERANCE)
            break
    return Estimate(state, linalg.inv(hessian), float(misfit @ misfit), iteration, converged)


def _step(hessian: Array, gradient: Array, lower: Array, upper: Array) -> Array:
    """The minimum of the local quadratic within the bounds."""
    step = linalg.solve(hessian, -gradient)
    if np.all((step >= lower) & (step <= upper)):
        return step
    root = np.linalg.cholesky(hessian)
    return lsq_linear(root.T, -np.linalg.solve(root, gradient), (lower, upper), method="bvls").x

"""Hamiltonian proposals, steered by a cheap stand-in for the forward model.

Opacities multiply (c1 by methane by density), so the posterior is a thin, curved ridge that straight-line
moves keep leaving. A trajectory on the stand-in follows the ridge for one call of the real model. That
call decides acceptance, so the stand-in's errors cost speed and never bias the chain.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import emcee
import numpy as np
from numpy.typing import NDArray

from ciagen.common.arrays import Array
from titanrt.retrieval.solvers.sampling.surrogate import Surrogate

LEAPS = 32
# Each walker draws its step, in posterior standard deviations. The short ones rescue it where the
# stand-in is poor.
STEPS = (0.01, 0.04, 0.15, 0.25, 0.3, 0.35, 0.4, 0.5)
MAX_BOUNCES = 8  # in one leap


@dataclass(frozen=True)
class Target:
    """A posterior of exp(-|residual|^2 / 2), times unit Gaussians on some coordinates, within bounds."""

    log_probability: Callable[[Array], Array]  # of (walker, coordinate) states
    linearise: Callable[[Array], tuple[Array, Array]]  # the residual of one state, and its Jacobian
    gaussian: NDArray[np.bool_]
    lower: Array
    upper: Array


@dataclass(frozen=True)
class Trajectories:
    """Leapfrog trajectories that bounce off the bounds. They are reversible and preserve volume."""

    target: Target
    surrogate: Surrogate

    def __call__(self, states: Array, random: np.random.RandomState) -> tuple[Array, Array]:
        """The end points, and the logarithms of their Hastings factors."""
        root = np.linalg.cholesky(self.surrogate.covariance)
        first = random.standard_normal(states.shape)
        step = (random.choice(STEPS, len(states)) * random.uniform(0.7, 1.1, len(states)))[:, None]
        with np.errstate(all="ignore"):
            position, velocity = states, first @ root.T + step / 2 * self._acceleration(states)
            for leap in range(1, LEAPS + 1):
                position, velocity = self._drift(position, velocity, step)
                velocity += (step if leap < LEAPS else step / 2) * self._acceleration(position)
            last = velocity @ np.linalg.inv(root).T
            factor = np.sum(first**2 - last**2, axis=1) / 2
        lost = ~np.isfinite(factor + position.sum(axis=1))
        return np.where(lost[:, None], states, position), np.where(lost, -np.inf, factor)

    def _acceleration(self, states: Array) -> Array:
        return -(self.surrogate.gradient(states) + states * self.target.gaussian) @ self.surrogate.covariance

    def _drift(self, position: Array, velocity: Array, time: Array) -> tuple[Array, Array]:
        covariance, walkers = self.surrogate.covariance, np.arange(len(position))
        for _ in range(MAX_BOUNCES + 1):
            arrival = np.abs(
                (np.where(velocity > 0, self.target.upper, self.target.lower) - position) / velocity
            )
            wall = arrival.argmin(axis=1)
            flight = np.fmin(time, arrival[walkers, wall, None])
            position, time = position + flight * velocity, time - flight
            if not time.any():
                break
            push = 2 * velocity[walkers, wall] / covariance[wall, wall]
            velocity = velocity - (time > 0) * push[:, None] * covariance[wall]
        return np.where(time > 0, np.nan, position), velocity


def mixture(target: Target, surrogate: Surrogate) -> list[tuple[emcee.moves.Move, float]]:
    """Trajectories, and now and then an ensemble move, which does not rely on the stand-in."""
    # The ensemble move alone would need twice as many walkers as dimensions; the mixture does not.
    ensemble = emcee.moves.DEMove(live_dangerously=True)
    return [(emcee.moves.MHMove(Trajectories(target, surrogate)), 0.9), (ensemble, 0.1)]

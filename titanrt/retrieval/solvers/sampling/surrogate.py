"""A polynomial stand-in for the whitened residual, cheap enough to integrate trajectories on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ciagen.common.arrays import Array

MAX_RANK = 24  # combinations of channels that are kept
LONG_AXES = 3


@dataclass(frozen=True)
class Surrogate:
    """Quadratic in the offset d from ``centre``, and cubic along the posterior's longest axes.

    residual = slope d + curvature d d / 2 + cubic z z z, with z = (1, d @ long_axes).
    """

    centre: Array
    slope: Array  # (residual, coordinate)
    curvature: Array  # (residual, coordinate, coordinate)
    long_axes: Array  # (coordinate, axis)
    cubic: Array  # (residual, term, term, term), symmetric in the terms
    covariance: Array  # the inverse of the mean Gauss-Newton Hessian

    @classmethod
    def fit(cls, linearise: Callable[[Array], tuple[Array, Array]], states: Array) -> Surrogate:
        """From the residuals and Jacobians of states that are spread over the posterior."""
        residuals, jacobians = (np.array(part) for part in zip(*map(linearise, states), strict=True))
        count, size = states.shape
        centre = states.mean(axis=0)
        offsets = states - centre
        covariance = np.linalg.inv(
            sum(jacobian.T @ jacobian for jacobian in jacobians) / count + np.eye(size)
        )

        spanning = np.vstack([residuals, np.einsum("kci,ki->kc", jacobians, offsets)])
        basis = np.linalg.svd(spanning, full_matrices=False)[2][:MAX_RANK]
        residuals, jacobians = residuals @ basis.T, basis @ jacobians
        slope = jacobians.mean(axis=0)

        # Axes along which the offsets are uncorrelated, and `covariance` is the identity. The longest last.
        root = np.linalg.cholesky(covariance)
        white = np.linalg.solve(root, offsets.T)
        spread, turn = np.linalg.eigh(white @ white.T)
        spread += 0.1  # keeps the regression solvable when the states are few or alike
        to_axes, from_axes = np.linalg.solve(root.T, turn), root @ turn

        # Least squares for a symmetric curvature, which along these axes separates element by element.
        moments = np.einsum("kci,kj->cij", (jacobians - slope) @ from_axes, offsets @ to_axes, optimize=True)
        curvature = to_axes @ ((moments + moments.swapaxes(1, 2)) / np.add.outer(spread, spread)) @ to_axes.T

        long_axes = (to_axes * np.sqrt(count / spread))[:, -LONG_AXES:]
        z = _terms(offsets, long_axes)
        bend = np.einsum("ki,cij,kj->kc", offsets, curvature, offsets, optimize=True) / 2
        products = np.einsum("ka,kb,kc->kabc", z, z, z)
        # The products repeat, and the solution of least norm shares a coefficient equally among them.
        cubic = np.linalg.lstsq(
            products.reshape(count, -1), residuals - offsets @ slope.T - bend, rcond=1e-6
        )[0]
        cubic = cubic.T.reshape(-1, *products.shape[1:])
        # In the layout that they will have after a checkpoint, since layout can change rounding.
        return cls(*map(np.ascontiguousarray, (centre, slope, curvature, long_axes, cubic, covariance)))

    def gradient(self, states: Array) -> Array:
        """Of half the squared residual, for (walker, coordinate) states."""
        offsets, rank = states - self.centre, len(self.slope)
        z = _terms(offsets, self.long_axes)
        walkers, terms = z.shape
        bend = (offsets @ self.curvature.reshape(-1, self.centre.size).T).reshape(walkers, rank, -1)
        pairs = (z[:, :, None] * z[:, None]).reshape(walkers, -1)
        twist = (pairs @ self.cubic.reshape(-1, terms**2).T).reshape(walkers, rank, terms)
        residual = offsets @ self.slope.T + (bend @ offsets[..., None] / 2 + twist @ z[..., None])[..., 0]
        along = (residual[:, None] @ twist)[:, 0, 1:]
        return residual @ self.slope + (residual[:, None] @ bend)[:, 0] + 3 * along @ self.long_axes.T


def _terms(offsets: Array, long_axes: Array) -> Array:
    return np.concatenate([np.ones((len(offsets), 1)), offsets @ long_axes], axis=1)

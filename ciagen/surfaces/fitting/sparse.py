"""A fit for a few hundred points: Bayesian ridge regression, with priors learnt from the points.

Each pair of angular ranks and each radial function has its own prior variance, set by maximising the
evidence (MacKay's iteration). Terms that the points do not support shrink to zero, so that the basis
can be larger than the data.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ciagen.common.arrays import Array
from ciagen.pair.geometries import Geometries, spread_orientations
from ciagen.pair.molecules import Pair
from ciagen.surfaces.terms import Radial, Terms, add_family, angular_matrix, families

_ITERATIONS = 25
_FOLDS = 5


class SparseFit:
    """Fits values of shape (points, 1) as an energy, or of shape (points, 3) as a dipole.

    ``tolerance`` gives the points' expected misfits, up to a common factor. The two molecules' ranks go up
    to ``ranks``, and their sum to ``total_rank``.
    """

    def __init__(
        self,
        pair: Pair,
        geometries: Geometries,
        values: Array,
        tolerance: Array,
        radials: Sequence[Radial],
        ranks: tuple[int, int],
        total_rank: int,
    ) -> None:
        candidates = families(pair, values.shape[1] == 3, *ranks)
        kept = [family for family in candidates if sum(family[0][0].ranks) <= total_rank]
        self._families = sorted(kept, key=lambda family: sum(family[0][0].ranks))
        self._radials, self._tolerance = list(radials), tolerance[:, None]

        # Orthogonalising in order of rank leaves functions of one rank each, and of equal size.
        spread = angular_matrix(self._families, spread_orientations(pair, 4096)).reshape(-1, len(kept))
        self._to_families = np.linalg.inv(np.linalg.qr(spread, mode="r"))
        angular = angular_matrix(self._families, geometries) @ self._to_families
        radial = np.stack([function.at(geometries.distance) / tolerance for function in radials], axis=1)
        self._design = angular[:, :, :, None] * radial[:, None, None, :]
        self._target = values / self._tolerance

        labels = [sorted(f[0][0].ranks) if pair.is_like else f[0][0].ranks for f in self._families]
        self._block = np.unique(labels, axis=0, return_inverse=True)[1].ravel()

    def terms(self, used: NDArray[np.bool_] | None = None) -> Terms:
        """The fit to the points that are ``used``, or to all."""
        used = np.ones(len(self._target), dtype=bool) if used is None else used
        coefficients = self._to_families @ self._solve(used)
        terms: Terms = {}
        for family, row in zip(self._families, coefficients, strict=True):
            for radial, coefficient in zip(self._radials, row, strict=True):
                add_family(terms, family, radial, coefficient)
        return terms

    def held_out_errors(self) -> Array:
        """Each point's error in a fit, priors included, that left out the fifth of the points it is in."""
        errors = np.empty_like(self._target)
        for fold in range(_FOLDS):
            left_out = np.arange(len(errors)) % _FOLDS == fold
            errors[left_out] = np.tensordot(self._design[left_out], self._solve(~left_out), 2)
        return (errors - self._target) * self._tolerance

    def _solve(self, used: NDArray[np.bool_]) -> Array:
        shape, target = self._design.shape[2:], self._target[used].ravel()
        design = self._design[used].reshape(len(target), -1)
        power, gram, overlap = np.mean(target**2), design.T @ design, target @ design
        members = np.eye(self._block.max() + 1)[:, self._block]
        by_block: Array = np.full(len(members), power / design.shape[1])
        by_radial = 1 / np.mean(self._design[used] ** 2, axis=(0, 1, 2))
        noise = 1e-2 * power
        for iteration in range(2 * _ITERATIONS):
            prior = np.sqrt(by_block[self._block, None] * by_radial)
            scale = prior.ravel()
            covariance = np.linalg.inv(gram * scale * scale[:, None] / noise + np.eye(prior.size))
            mean = covariance @ (overlap * scale) / noise
            size, determined = (mean**2).reshape(shape), (1 - covariance.diagonal()).reshape(shape)
            misfit = np.sum((target - design @ (scale * mean)) ** 2) / (len(target) - determined.sum())
            noise = max(misfit, 1e-9 * power)
            if iteration % 2:
                by_radial *= _ratio(size.sum(axis=0), determined.sum(axis=0))
            else:
                by_block *= _ratio(members @ size.sum(axis=1), members @ determined.sum(axis=1))
        return mean.reshape(shape) * prior


def _ratio(size: Array, determined: Array) -> Array:
    return np.clip(size / np.maximum(determined, 1e-12), 0.1, 10.0)

"""Relative positions and orientations of a pair, many at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation
from scipy.stats import qmc

from ciagen.common.errors import InputError
from ciagen.pair.molecules import Molecule, Pair


class Geometries(NamedTuple):
    """Separations in bohr, of shape (points, 3), and each molecule's axes, of shape (points, axes, 3)."""

    separation: NDArray[np.float64]
    axes_a: NDArray[np.float64]
    axes_b: NDArray[np.float64]

    @property
    def distance(self) -> NDArray[np.float64]:
        return np.linalg.norm(self.separation, axis=1)

    @property
    def direction(self) -> NDArray[np.float64]:
        return self.separation / self.distance[:, None]

    def select(self, points: Any) -> Geometries:
        return Geometries(self.separation[points], self.axes_a[points], self.axes_b[points])

    def at_distance(self, distance: ArrayLike) -> Geometries:
        """The same orientations at another distance, or at one distance each."""
        return self._replace(separation=self.direction * np.reshape(distance, (-1, 1)))


class Samples(NamedTuple):
    """Geometries, with energies of shape (points, 1) or dipoles of shape (points, 3)."""

    geometries: Geometries
    values: NDArray[np.float64]

    def select(self, points: Any) -> Samples:
        return Samples(self.geometries.select(points), self.values[points])

    @classmethod
    def joined(cls, parts: Sequence[Samples]) -> Samples:
        geometries, values = zip(*parts, strict=True)
        return cls(Geometries(*map(np.concatenate, zip(*geometries, strict=True))), np.concatenate(values))


def axes_of(molecule: Molecule, orientation: ArrayLike | None) -> NDArray[np.float64]:
    """From rows of a linear molecule's axis, or of a top's quaternion (w, x, y, z); None is unturned."""
    if orientation is None:
        return molecule.axes[None]
    rows = np.atleast_2d(np.asarray(orientation, dtype=float))
    length = np.linalg.norm(rows, axis=-1, keepdims=True)
    width, wanted = {"atom": (0, "no orientation"), "linear": (3, "an axis (x, y, z)")}.get(
        molecule.shape, (4, "a quaternion (w, x, y, z)")
    )
    if rows.shape[1:] != (width,) or not np.all((length > 0) & np.isfinite(length)):
        raise InputError(f"{molecule.name} takes {wanted}{', other than zero' if width else ''}.")
    if molecule.shape == "linear":
        return (rows / length)[:, None, :]
    return molecule.rotated_axes(Rotation.from_quat(np.roll(rows, -1, axis=1)))


def placed(
    pair: Pair, separation: ArrayLike, first: ArrayLike | None, second: ArrayLike | None
) -> Geometries:
    """Geometries from separations and orientations, each given once or for every point."""
    parts = (
        np.atleast_2d(np.asarray(separation, dtype=float)),
        axes_of(pair.first, first),
        axes_of(pair.second, second),
    )
    count = max(map(len, parts))
    if parts[0].shape[1:] != (3,) or any(len(part) not in (1, count) for part in parts):
        raise InputError(
            "give separations as (x, y, z), and them and each orientation once or for every point."
        )
    return Geometries(*(np.broadcast_to(part, (count, *part.shape[1:])) for part in parts))


def _oriented(pair: Pair, uniform: NDArray[np.float64]) -> Geometries:
    """Map six uniform numbers a point onto two uniform rotations, at unit separation along z."""
    axes = []
    for molecule, (share, first, second) in zip(
        (pair.first, pair.second), uniform.T.reshape(2, 3, -1), strict=True
    ):
        low, high = np.sqrt(1 - share), np.sqrt(share)
        first, second = 2 * np.pi * first, 2 * np.pi * second
        quaternions = [low * np.sin(first), low * np.cos(first), high * np.sin(second), high * np.cos(second)]
        axes.append(molecule.rotated_axes(Rotation.from_quat(np.transpose(quaternions))))
    return Geometries(np.tile([0.0, 0.0, 1.0], (len(uniform), 1)), *axes)


def random_orientations(pair: Pair, count: int, rng: np.random.Generator) -> Geometries:
    """Independent uniform orientations, at unit separation along z."""
    return _oriented(pair, rng.random((count, 6)))


def spread_orientations(pair: Pair, count: int, seed: int = 0) -> Geometries:
    """Evenly spread (Sobol) orientations, at unit separation along z. Use a power of two."""
    return _oriented(pair, qmc.Sobol(6, seed=seed).random(count))


def quadrature_orientations(pair: Pair, count: int, seed: int) -> Geometries:
    """Sobol points in only the angles that a scalar depends on, which makes its average far more exact."""
    tilt_a, tilt_b, dihedral, spin_a, spin_b = qmc.Sobol(5, seed=seed).random(count).T
    angles = ((0 * dihedral, tilt_a, spin_a), (dihedral, tilt_b, spin_b))
    axes = []
    for molecule, (turn, tilt, spin) in zip((pair.first, pair.second), angles, strict=True):
        # The Euler angles ZYZ, written out: Rotation.from_euler would cost more than the surface does.
        sine, cosine, less, more = (
            np.sqrt(tilt),
            np.sqrt(1 - tilt),
            np.pi * (spin - turn),
            np.pi * (spin + turn),
        )
        quaternions = [sine * np.sin(less), sine * np.cos(less), cosine * np.sin(more), cosine * np.cos(more)]
        axes.append(molecule.rotated_axes(Rotation.from_quat(np.transpose(quaternions))))
    return Geometries(np.tile([0.0, 0.0, 1.0], (count, 1)), *axes)

"""Seeded geometries of a pair that cover all orientations evenly."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation
from scipy.stats import qmc

from ciagen.common.errors import InputError

_PATIENCE = 5000


@dataclass(frozen=True)
class Geometry:
    """The second molecule lies at ``distance`` (bohr) along z from the first."""

    distance: float
    first: Rotation
    second: Rotation

    def place(self, first_atoms: np.ndarray, second_atoms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Atomic positions in the pair's frame, from those in each molecule's own."""
        shift = np.array([0.0, 0.0, self.distance])
        return self.first.apply(first_atoms), self.second.apply(second_atoms) + shift


def geometries(
    first_atoms: np.ndarray,
    second_atoms: np.ndarray,
    nearest: float,
    farthest: float,
    contact: float,
    seed: int,
) -> Iterator[Geometry]:
    """An endless low-discrepancy sequence, so that a longer run begins with a shorter one.

    Distances are uniform in 1/R^2, which favours the short range. Geometries that bring two atoms of
    different molecules within ``contact`` bohr are left out: no thermal collision gets there.
    """
    if not 0 < nearest < farthest < np.inf:
        raise InputError(f"the distances {nearest:g} to {farthest:g} bohr must be positive and increasing.")
    sequence = qmc.Halton(6, seed=seed)
    refused = 0
    for _ in itertools.count():
        radial, tilt_1, tilt_2, twist, spin_1, spin_2 = sequence.random()[0]
        geometry = Geometry(
            float((nearest**-2 + radial * (farthest**-2 - nearest**-2)) ** -0.5),
            Rotation.from_euler("ZYZ", [0, np.arccos(2 * tilt_1 - 1), 2 * np.pi * spin_1]),
            Rotation.from_euler("ZYZ", [2 * np.pi * twist, np.arccos(2 * tilt_2 - 1), 2 * np.pi * spin_2]),
        )
        if cdist(*geometry.place(first_atoms, second_atoms)).min() >= contact:
            refused = 0
            yield geometry
        elif (refused := refused + 1) > _PATIENCE:
            raise InputError(
                f"no geometry within {farthest:g} bohr keeps the atoms {contact:g} bohr apart. "
                "Raise --farthest or lower --contact."
            )

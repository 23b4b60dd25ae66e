"""The quantum density of a geometry beyond order hbar^2, by a path integral.

That density, over the one of free molecules, is the mean Boltzmann factor of closed random paths that start
at the geometry. The same paths shrunk towards their start give the leading order, with nearly the same noise
and the same error from having few beads, so the difference of the two is precise.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from ciagen.common.arrays import Array
from ciagen.pair.geometries import Geometries
from ciagen.pair.molecules import Molecule
from ciagen.pair.units import HBAR
from ciagen.surfaces.surface import Surface

_BEADS = 8
_SHRUNK = 0.02
_LIGHTEST_ROTOR = 20.0  # cm-1; a path's turns must be small, so H2 is held still


def _inverse_inertia(molecule: Molecule) -> float:
    return molecule.inverse_inertia if molecule.rotational_constant_cm1 < _LIGHTEST_ROTOR else 0.0


def _turned(axes: Array, turns: Array) -> Array:
    return axes @ Rotation.from_rotvec(-turns).as_matrix() if turns.any() else axes


def higher_orders(surface: Surface, at: Geometries, energy: Array, thermal: float, seed: int) -> Array:
    """What they add to exp(-energy / kT), from one path for each geometry. ``thermal`` is kT in cm-1."""
    pair = surface.pair
    mobilities = np.array([1 / pair.reduced_mass, *map(_inverse_inertia, (pair.first, pair.second))])
    steps = np.random.default_rng(seed).normal(size=(_BEADS, 3, len(energy), 3))
    beads = np.cumsum(steps - steps.mean(axis=0), axis=0)[:-1]
    beads *= HBAR * np.sqrt(mobilities / (thermal * _BEADS))[:, None, None]

    def boltzmann(size: float) -> Array:
        total = energy + sum(
            surface.energy(Geometries(at.separation + shift, _turned(at.axes_a, a), _turned(at.axes_b, b)))
            for shift, a, b in size * beads
        )
        return np.exp(-total / (_BEADS * thermal))

    # A path and its opposite cancel the odd orders.
    whole, leading = (
        (boltzmann(size) + boltzmann(-size)) / 2 - np.exp(-energy / thermal) for size in (1.0, _SHRUNK)
    )
    return whole - leading / _SHRUNK**2

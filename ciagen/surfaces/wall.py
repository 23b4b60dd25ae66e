"""The repulsive wall of a surface: how high it is, and from where outwards it has no holes."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ciagen.common.errors import InputError
from ciagen.pair.geometries import spread_orientations
from ciagen.pair.units import BOLTZMANN
from ciagen.surfaces.surface import Surface

_WALL_HEIGHT_IN_KT = 10


def energy_scan(surface: Surface, distances: NDArray[np.float64], orientations: int) -> NDArray[np.float64]:
    """Energies of shape (distances, orientations)."""
    spread = spread_orientations(surface.pair, orientations)
    return np.array([surface.energy(spread.at_distance(distance)) for distance in distances])


def wall_height(surface: Surface) -> float:
    """The lowest energy, in cm-1, at which a collision can reach the inner radius."""
    return float(energy_scan(surface, np.array([surface.inner_radius]), 4096).min())


def hottest_temperature(surface: Surface) -> float:
    """In K: above it, too many collisions would pass the inner radius."""
    return wall_height(surface) / (_WALL_HEIGHT_IN_KT * BOLTZMANN)


def safe_inner_radius(surface: Surface) -> float:
    """The radius, no less than the surface's own, where the wall is highest in its weakest direction.

    A fit can turn over where it has few points. Any hole then lies inside this radius, where the kernels
    put a rising ramp in its place.
    """
    distances = surface.inner_radius + np.arange(0, 4, 0.05)
    weakest = energy_scan(surface, distances, 4096).min(axis=1)
    if weakest.max() <= 0:
        raise InputError(
            "the fitted energy is not repulsive in every direction at any distance. "
            "Add points at shorter distances, up to a few thousand cm-1."
        )
    return round(float(distances[weakest.argmax()]), 3)

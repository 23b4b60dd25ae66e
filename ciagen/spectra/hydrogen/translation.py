"""Translational profiles from the exact quantum states of an isotropic potential.

The pair is put in a large sphere, where every state is discrete. Bound, quasi-bound and free states are
then treated alike, and the profiles obey detailed balance with no correction factor.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache
from typing import TypeVar

import numpy as np
from scipy import linalg
from scipy.ndimage import gaussian_filter1d

from ciagen.common.arrays import Array
from ciagen.pair.units import BOLTZMANN, HBAR
from ciagen.spectra.hydrogen.angular import clebsch_gordan

Key = TypeVar("Key", bound=Hashable)

STEP = 0.5  # cm-1
RESOLUTION = 3.0  # cm-1, full width at half maximum, of the line centres and their dimer structure
_WING_SMOOTHING = 5.0  # cm-1, a standard deviation; the sphere's levels are wider apart at high energy
_CENTRE = 45.0  # cm-1, the shift at which one smoothing gives way to the other
_HIGHEST_START = 14.0  # in kT
_WIDEST_PASSAGE = 20.0  # bohr; an R^-4 dipole has 0.2 % of its intensity beyond
_REACH = 32.0  # bohr, beyond which the dipole is taken as zero


def radial_grid(inner: float = 3.6, outer: float = 80.0, spacing: float = 0.2) -> Array:
    """The points, in bohr, on which the potential and the dipoles are to be given."""
    return np.arange(inner + spacing, outer, spacing)


def _kinetic_matrix(radii: Array, mass: float) -> Array:
    """The kinetic energy in the basis of sines that vanish one step beyond each end."""
    count, numbers = len(radii), np.arange(1, len(radii) + 1)
    sines = math.sqrt(2 / (count + 1)) * np.sin(np.pi * np.outer(numbers, numbers) / (count + 1))
    momenta = HBAR * np.pi * numbers / ((count + 1) * (radii[1] - radii[0]))
    return sines * (momenta**2 / (2 * mass)) @ sines


def translational_profiles(
    radii: Array,
    potential: Array,
    dipoles: Mapping[Key, Sequence[tuple[int, Array]]],
    mass: float,
    temperature: float,
    widest_shift: float,
) -> dict[Key, Array]:
    """Each group's spectral function at shifts of 0, STEP, ... cm-1, in bohr^3 (e bohr)^2 per cm-1.

    A group lists radial dipole functions, each with its orbital rank. At a negative shift a profile is
    smaller by the Boltzmann factor.
    """
    thermal = BOLTZMANN * temperature
    bins = round((widest_shift + 6 * _WING_SMOOTHING) / STEP)
    kinetic, near = _kinetic_matrix(radii, mass), radii < _REACH
    highest_rank = max(rank for group in dipoles.values() for rank, _ in group)

    @lru_cache(maxsize=2 * highest_rank + 2)
    def states(wave: int) -> tuple[Array, Array]:
        centrifugal = HBAR**2 * wave * (wave + 1) / (2 * mass * radii**2)
        energies, vectors = linalg.eigh(kinetic + np.diag(potential + centrifugal), driver="evd")
        kept = energies < _HIGHEST_START * thermal + bins * STEP
        return energies[kept], vectors[near][:, kept]

    sums = {key: np.zeros(bins) for key in dipoles}
    for wave in range(round(_WIDEST_PASSAGE * math.sqrt(8 * mass * thermal) / HBAR) + 5):
        energies, vectors = states(wave)
        started = energies < _HIGHEST_START * thermal
        energies, vectors = energies[started], vectors[:, started].T
        population = (2 * wave + 1) * np.exp(-energies / thermal)[:, None]
        for final in range(max(wave - highest_rank, 0), wave + highest_rank + 1):
            final_energies, final_vectors = states(final)
            position = np.floor((final_energies - energies[:, None]) / STEP).astype(int)
            upward = (position >= 0) & (position < bins)
            for key, group in dipoles.items():
                strengths = [
                    share * (vectors * dipole[near] @ final_vectors) ** 2
                    for rank, dipole in group
                    if (share := clebsch_gordan(wave, rank, final) ** 2)
                ]
                if strengths:
                    sums[key] += np.bincount(position[upward], (population * sum(strengths))[upward], bins)

    thermal_volume = (2 * np.pi * HBAR**2 / (mass * thermal)) ** 1.5
    count = round(widest_shift / STEP) + 1
    return {key: _smoothed(thermal_volume * total / STEP, thermal)[:count] for key, total in sums.items()}


def _smoothed(histogram: Array, thermal: float) -> Array:
    """Smooth bins that lie between the multiples of STEP, and give the values at those multiples."""
    shifts = STEP * (np.arange(-len(histogram), len(histogram)) + 0.5)
    both_sides = np.concatenate([histogram[::-1], histogram]) * np.exp(np.minimum(shifts, 0) / thermal)
    centre, wing = (
        gaussian_filter1d(both_sides, width / STEP, mode="nearest")
        for width in (RESOLUTION / math.sqrt(8 * math.log(2)), _WING_SMOOTHING)
    )
    blended = wing + (centre - wing) * np.exp(-((shifts / _CENTRE) ** 4))
    return np.interp(STEP * np.arange(len(histogram)), shifts, blended)

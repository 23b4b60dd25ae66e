"""The rotational levels of H2 and N2, and the lines that each rank of the induced dipole drives."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from ciagen.common.arrays import Array
from ciagen.pair.units import BOLTZMANN
from ciagen.spectra.hydrogen.angular import clebsch_gordan

# Measured levels of v = 0 in cm-1, J = 0 to 9 (Dabrowski 1984; checked against a secondary listing only).
HYDROGEN_LEVELS = np.array(
    [0.0, 118.487, 354.373, 705.519, 1168.798, 1740.189, 2414.769, 3187.57, 4051.73, 5001.97]
)
_NITROGEN_LEVELS = 60
_NEGLIGIBLE = 1e-9


class Lines(NamedTuple):
    """Positions in cm-1, negative for a step down, and strengths that add up to 1."""

    positions: Array
    strengths: Array

    def combined(self, other: Lines) -> Lines:
        """The simultaneous transitions of two molecules."""
        return Lines(
            np.add.outer(self.positions, other.positions).ravel(),
            np.outer(self.strengths, other.strengths).ravel(),
        )


class Rotor(NamedTuple):
    """Level energies in cm-1 from J = 0, and the nuclear-spin weights of even and odd J."""

    levels: Array
    spin_weights: tuple[float, float]

    def populations(self, temperature: float) -> Array:
        j = np.arange(len(self.levels))
        weights = (
            np.take(self.spin_weights, j % 2) * (2 * j + 1) * np.exp(-self.levels / (BOLTZMANN * temperature))
        )
        return weights / weights.sum()

    def lines(self, rank: int, temperature: float) -> Lines:
        found = [
            (self.levels[final] - self.levels[j], population * clebsch_gordan(j, rank, final) ** 2)
            for j, population in enumerate(self.populations(temperature))
            for final in range(abs(j - rank), min(j + rank + 1, len(self.levels)), 2)
            if population > _NEGLIGIBLE
        ]
        return Lines(*np.transpose(found))

    def susceptibility(self, temperature: float) -> float:
        """How readily a rank-2 potential aligns the rotor, per cm-1. A classical rotor has 1 / kT."""
        thermal, lines = BOLTZMANN * temperature, self.lines(2, temperature)
        return float(lines.strengths @ exprel(-lines.positions / thermal)) / thermal


PARA = Rotor(HYDROGEN_LEVELS, (1, 0))
ORTHO = Rotor(HYDROGEN_LEVELS, (0, 3))


def nitrogen(rotational_constant: float) -> Rotor:
    """14N2 as a rigid rotor."""
    j = np.arange(_NITROGEN_LEVELS)
    return Rotor(rotational_constant * j * (j + 1.0), (6, 3))


def equilibrium_para_fraction(temperature: float) -> float:
    return float(Rotor(HYDROGEN_LEVELS, (1, 3)).populations(temperature)[::2].sum())

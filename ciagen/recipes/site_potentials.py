"""Published site-site potentials, with their parameters in the papers' units: kelvin and angstrom."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

from ciagen.common.arrays import Array
from ciagen.pair.geometries import Geometries
from ciagen.pair.units import BOHR_CM, BOLTZMANN

_BOHR_ANGSTROM = BOHR_CM * 1e8


class Site(NamedTuple):
    """A site on each of the molecule's axes, or a single one at the centre when ``offset`` is zero."""

    kind: str
    offset: float
    charge: float

    def positions(self, axes: Array) -> Array:
        return self.offset * (axes if self.offset else axes[:, :1])


class Term(NamedTuple):
    """A exp(-alpha r) - f6(b r) C6 / r^6 - f8(b r) C8 / r^8, with Tang-Toennies damping f."""

    repulsion: float
    alpha: float
    b: float
    c6: float
    c8: float = 0.0

    def at(self, r: Array) -> Array:
        dispersion = gammainc(7, self.b * r) * self.c6 / r**6 + gammainc(9, self.b * r) * self.c8 / r**8
        return self.repulsion * np.exp(-self.alpha * r) - dispersion


@dataclass(frozen=True)
class SitePotential:
    """The potential of a like pair. ``terms`` is keyed by two kinds of site in alphabetical order."""

    source: str
    sites: tuple[Site, ...]
    terms: dict[str, Term]
    between_centres: Term | None = None

    def energy(self, geometries: Geometries) -> Array:
        """The energy in cm-1."""
        separation = geometries.separation * _BOHR_ANGSTROM
        kelvin = np.zeros(len(separation))
        for first in self.sites:
            start = first.positions(geometries.axes_a) - separation[:, None]
            for second in self.sites:
                r = np.linalg.norm(second.positions(geometries.axes_b)[:, None] - start[:, :, None], axis=-1)
                term = self.terms["".join(sorted(first.kind + second.kind))]
                kelvin += np.sum(term.at(r) + first.charge * second.charge / r, axis=(1, 2))
        if self.between_centres:
            kelvin += self.between_centres.at(np.linalg.norm(separation, axis=1))
        return kelvin * BOLTZMANN


# Parameters as quoted in the Etomica simulation package.
NITROGEN = SitePotential(
    "Hellmann 2013, doi 10.1080/00268976.2012.726379, potential B",
    (
        Site("A", -0.680065710389, -832.77884541),
        Site("B", -0.447763006688, 1601.24507755),
        Site("C", 0.0, -1536.93246428),
        Site("B", 0.447763006688, 1601.24507755),
        Site("A", 0.680065710389, -832.77884541),
    ),
    {
        "AA": Term(0.973347918383e7, 3.06144571072, 2.58031350518, 0.298807116692e7),
        "AB": Term(-0.954555977809e7, 2.58710992361, 3.45760438302, -0.608284467163e7),
        "AC": Term(0.122158259267e8, 2.96686681629, 2.46746232590, 0.490318811890e7),
        "BB": Term(0.299460243665e7, 2.15319940621, 2.42577961527, 0.146889670654e8),
        "BC": Term(-0.819908034347e7, 2.84661195657, 2.02508542307, -0.129841807274e8),
        "CC": Term(0.163947777734e8, 2.99548316813, 1.97117981681, 0.107874613877e8),
    },
)

# Parameters as quoted in the AutoPas simulation package. The central term stands for zero-point vibration.
METHANE = SitePotential(
    "Hellmann, Bich and Vogel 2008, doi 10.1063/1.2932103, with its zero-point correction",
    (Site("C", 0.0, -379.012), Site("H", 0.88 * 1.099, 94.753), Site("E", -0.66 * 1.099, 0.0)),
    {
        "CC": Term(0.262373610e7, 1.6878421, 1.68275675, 0.112317356e7, -0.120939119e9),
        "CH": Term(0.265413949e7, 2.8827219, 2.88261054, -0.139633537e7, 0.385078060e8),
        "HH": Term(0.241399203e6, 3.5917561, 3.84703188, 0.294147230e6, -0.264781786e7),
        "CE": Term(-0.271732286e6, 1.6490747, 1.55011960, 0.127844394e7, 0.174762764e7),
        "EH": Term(-0.749715218e5, 2.0593086, 2.66424603, 0.169329268e6, -0.810401688e7),
        "EE": Term(0.123654939e6, 2.1451641, 3.04993944, -0.590727146e6, 0.679543866e7),
    },
    Term(0.0, 0.0, 1.77, 0.45347e5, 0.432463e6),
)

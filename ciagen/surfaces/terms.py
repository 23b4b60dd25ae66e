"""The terms of a surface, and the families of them that a pair's symmetry allows.

With u along the separation, a an axis of the first molecule and b one of the second, a term is

    (7 bohr / R)^n exp(-k (R - 7 bohr) / 2 bohr)  times the sum over all a and b of  (a.u)^p (b.u)^q (a.b)^r,

and a term of the dipole has u, a or b as a further factor. Summing over equivalent axes makes every term
exactly symmetric.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ciagen.pair.geometries import Geometries
from ciagen.pair.molecules import Pair

PARTS = ("energy", "u", "a", "b")
REFERENCE_RADIUS = 7.0
DECAY = 0.5


class Angular(NamedTuple):
    part: str
    p: int
    q: int
    r: int

    @property
    def ranks(self) -> tuple[int, int]:
        """The degree in each molecule's axis."""
        return self.p + self.r + (self.part == "a"), self.q + self.r + (self.part == "b")

    def exchanged(self) -> tuple[Angular, int]:
        """The term, and its sign, after two like molecules have changed places."""
        part = {"a": "b", "b": "a"}.get(self.part, self.part)
        return Angular(part, self.q, self.p, self.r), (-1) ** (self.p + self.q + (self.part == "u"))


class Radial(NamedTuple):
    n: int
    k: int

    def at(self, distance: NDArray[np.float64]) -> NDArray[np.float64]:
        return (REFERENCE_RADIUS / distance) ** self.n * np.exp(
            -self.k * DECAY * (distance - REFERENCE_RADIUS)
        )


Terms = dict[tuple[Angular, Radial], float]
# Angular terms, with signs, that share one coefficient.
Family = tuple[tuple[Angular, int], ...]


def families(pair: Pair, vector: bool, highest_a: int, highest_b: int) -> list[Family]:
    """A complete, independent set of angular functions up to the given rank in each molecule."""
    found: list[Family] = []
    for rank_a in pair.first.ranks(highest_a):
        for rank_b in pair.second.ranks(highest_b):
            for part in PARTS[1:] if vector else PARTS[:1]:
                left_a, left_b = rank_a - (part == "a"), rank_b - (part == "b")
                for r in range(min(left_a, left_b) + 1):
                    term = Angular(part, left_a - r, left_b - r, r)
                    twin, sign = term.exchanged()
                    if not pair.is_like or (twin == term and sign == 1):
                        found.append(((term, 1),))
                    elif twin > term:
                        found.append(((term, 1), (twin, sign)))
    return found


def angular_matrix(functions: Sequence[Family], geometries: Geometries) -> NDArray[np.float64]:
    """The functions' values, of shape (points, 1 or 3 components, functions)."""
    u = geometries.direction[:, None, None, :]
    a, b = geometries.axes_a[:, :, None, :], geometries.axes_b[:, None, :, :]
    highest = max(max(term[1:]) for family in functions for term, _ in family)
    x, y, z = (
        [np.sum(left * right, axis=-1, keepdims=True) ** power for power in range(highest + 1)]
        for left, right in ((a, u), (b, u), (a, b))
    )
    factors = {"energy": np.ones(1), "u": u, "a": a, "b": b}
    columns = [
        sum(sign * np.sum(x[t.p] * y[t.q] * z[t.r] * factors[t.part], axis=(1, 2)) for t, sign in family)
        for family in functions
    ]
    return np.stack(columns, axis=-1)


def add_family(terms: Terms, family: Family, radial: Radial, coefficient: float) -> None:
    for term, sign in family:
        terms[term, radial] = terms.get((term, radial), 0.0) + sign * float(coefficient)


def summed(*parts: Terms) -> Terms:
    total: Terms = {}
    for part in parts:
        for key, value in part.items():
            total[key] = total[key] + value if key in total else value
    return total


def evaluate(terms: Terms, geometries: Geometries, vector: bool) -> NDArray[np.float64]:
    """The dipole or the energy, of shape (points, 3 or 1), for terms not worth compiling."""
    strength: dict[Angular, NDArray[np.float64]] = {}
    for (angular, radial), value in terms.items():
        if (angular.part != "energy") == vector:
            strength[angular] = strength.get(angular, 0.0) + value * radial.at(geometries.distance)
    if not strength:
        return np.zeros((len(geometries.separation), 3 if vector else 1))
    shapes = angular_matrix([((angular, 1),) for angular in strength], geometries)
    return np.einsum("pcf,fp->pc", shapes, list(strength.values()))

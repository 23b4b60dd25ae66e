"""The induced dipole of two linear molecules as a series of coupled spherical harmonics."""

from __future__ import annotations

import itertools
from functools import cache
from math import comb, factorial, prod, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import lpmv

from ciagen.common.arrays import Array
from ciagen.pair.geometries import Geometries


class Component(NamedTuple):
    """The ranks in each molecule, the rank they couple to, and the rank in the separation."""

    first: int
    second: int
    coupled: int
    orbital: int


@cache
def clebsch_gordan(j1: int, j2: int, j: int, m1: int = 0, m2: int = 0) -> float:
    """<j1 m1 j2 m2 | j m1+m2> by Racah's formula, whose sum is done in exact integers."""
    m = m1 + m2
    if not abs(j1 - j2) <= j <= j1 + j2 or abs(m1) > j1 or abs(m2) > j2 or abs(m) > j:
        return 0.0
    a, b, c = j1 + j2 - j, j1 - j2 + j, j2 - j1 + j
    total = sum(
        (-1) ** k * comb(a, k) * comb(b, j1 - m1 - k) * comb(c, j2 + m2 - k)
        for k in range(min(a, j1 - m1, j2 + m2) + 1)
    )
    above = prod(map(factorial, (j1 + m1, j1 - m1, j2 + m2, j2 - m2, j + m, j - m)))
    below = prod(map(factorial, (a, b, c, j1 + j2 + j + 1)))
    return sqrt((2 * j + 1) * above * total**2 / below) * (1 if total >= 0 else -1)


def components(first: int, second: int) -> list[Component]:
    """Those with these two even ranks. Parity leaves only odd orbital ranks."""
    return [
        Component(first, second, coupled, orbital)
        for coupled in range(abs(first - second), first + second + 1)
        for orbital in range(abs(coupled - 1), coupled + 2)
        if orbital % 2
    ]


class OrientationGrid:
    """A product quadrature for two centrosymmetric molecules, with the separation along z.

    Values on it have the shape ``shape``: tilt of the second molecule, tilt of the first, twist.
    """

    def __init__(self, order: int = 8) -> None:
        cosines, weights = (part[order // 2 :] for part in np.polynomial.legendre.leggauss(order))
        twists = 2 * np.pi * np.arange(2 * order) / (2 * order)
        self._second, self._first, self._twist = np.meshgrid(cosines, cosines, twists, indexing="ij")
        self.shape = self._twist.shape
        self.tilt_weights = weights
        self.weights = np.broadcast_to(np.outer(weights, weights)[:, :, None] / len(twists), self.shape)

    def geometries(self, distances: Array) -> Geometries:
        """Every orientation at each distance in turn."""

        def axes(cosine: Array, twist: Array) -> Array:
            sine = np.sqrt(1 - cosine**2)
            each = np.stack([sine * np.cos(twist), sine * np.sin(twist), cosine], axis=-1).reshape(-1, 1, 3)
            return np.tile(each, (len(distances), 1, 1))

        separation = np.outer(np.repeat(distances, self._twist.size), [0.0, 0.0, 1.0])
        return Geometries(separation, axes(self._first, self._twist), axes(self._second, 0 * self._twist))

    def harmonic(self, component: Component) -> Array:
        """The component's vector function, in Cartesian form and of mean square 1."""
        first, second, coupled, orbital = component
        spherical = np.zeros((2, *self.shape), dtype=complex)
        for index, m1 in itertools.product((0, 1), range(-first, first + 1)):
            m2 = index - m1
            coupling = clebsch_gordan(first, second, coupled, m1, m2) * clebsch_gordan(
                coupled, orbital, 1, index
            )
            if coupling:
                polar = _legendre(first, m1, self._first) * _legendre(second, m2, self._second)
                spherical[index] += coupling * polar * np.exp(1j * m1 * self._twist)
        along, across = spherical * sqrt((2 * orbital + 1) / 3)
        return np.stack([-sqrt(2) * across.real, -sqrt(2) * across.imag, along.real], axis=-1)


def _legendre(rank: int, m: int, cosine: Array) -> Array:
    """The polar part of a spherical harmonic, scaled to a mean square of 1."""
    return sqrt((2 * rank + 1) * factorial(rank - m) / factorial(rank + m)) * lpmv(m, rank, cosine)

"""A pair's orientations: small steps in them, and the dipole as a series of coupled spherical harmonics."""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from math import comb, exp, factorial, lgamma, prod, sqrt
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import eval_legendre, lpmv

from ciagen.common.arrays import Array
from ciagen.pair.geometries import Geometries
from ciagen.pair.molecules import Molecule, Pair
from ciagen.surfaces.surface import Surface
from ciagen.surfaces.terms import Angular, angular_matrix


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


def step_share(start: int, rank: int, end: int) -> float:
    """<start 0 rank 0 | end 0>^2 in closed form: the share of a harmonic's transitions that reach ``end``."""
    half, odd = divmod(start + rank + end, 2)
    if odd or half < max(start, rank, end):
        return 0.0
    logarithm = sum(lgamma(2 * (half - j) + 1) - 2 * lgamma(half - j + 1) for j in (start, rank, end))
    return (2 * end + 1) * exp(logarithm + 2 * lgamma(half + 1) - lgamma(2 * half + 2))


def components(first: int, second: int) -> list[Component]:
    """Those with these two ranks. Parity leaves only an odd sum of them and the orbital rank."""
    return [
        Component(first, second, coupled, orbital)
        for coupled in range(abs(first - second), first + second + 1)
        for orbital in range(abs(coupled - 1), coupled + 2)
        if (first + second + orbital) % 2
    ]


def displacements(pair: Pair, at: Geometries, step: float) -> Iterator[tuple[float, Geometries]]:
    """The geometries a step along each coordinate, in bohr or radians, with its inverse mass or inertia."""
    for direction in step * np.eye(3):
        turn = Rotation.from_rotvec(direction).as_matrix().T
        yield 1 / pair.reduced_mass, at._replace(separation=at.separation + direction)
        if pair.first.inverse_inertia:
            yield pair.first.inverse_inertia, at._replace(axes_a=_turned(at.axes_a, turn))
        if pair.second.inverse_inertia:
            yield pair.second.inverse_inertia, at._replace(axes_b=_turned(at.axes_b, turn))


def _turned(axes: Array, turn: Array) -> Array:
    return (axes.reshape(-1, 3) @ turn).reshape(axes.shape)


class OrientationGrid:
    """A product quadrature over two axes, with the separation along z.

    Values on it have the shape ``shape``: tilt of the second molecule, tilt of the first, twist.
    Two centrosymmetric molecules need only half of the tilts.
    """

    def __init__(self, order: int = 8, centrosymmetric: bool = True) -> None:
        cosines, weights = np.polynomial.legendre.leggauss(order)
        if centrosymmetric:
            cosines, weights = cosines[order // 2 :], weights[order // 2 :]
        weights = weights / weights.sum()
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
                polar = legendre(first, m1, self._first[:1, :, :1]) * legendre(
                    second, m2, self._second[:, :1, :1]
                )
                spherical[index] += coupling * polar * np.exp(1j * m1 * self._twist[0, 0])
        along, across = spherical * sqrt((2 * orbital + 1) / 3)
        return np.stack([-sqrt(2) * across.real, -sqrt(2) * across.imag, along.real], axis=-1)


def legendre(rank: int, m: int, cosine: Array) -> Array:
    """The polar part of a spherical harmonic, scaled to a mean square of 1."""
    return sqrt((2 * rank + 1) * factorial(rank - m) / factorial(rank + m)) * lpmv(m, rank, cosine)


def planar_shares(rank: int) -> Array:
    """How a harmonic of a vector that turns in a plane is shared among -rank ... rank times its rate."""
    return np.array([legendre(rank, m, np.zeros(1))[0] ** 2 for m in range(-rank, rank + 1)]) / (2 * rank + 1)


def _axis_sum(molecule: Molecule, rank: int) -> float:
    """The root mean square of a harmonic summed over a molecule's axes, relative to that of one axis."""
    if rank not in molecule.ranks(rank):
        return 0.0
    return sqrt(abs(eval_legendre(rank, molecule.axes @ molecule.axes.T).sum()))


def radial_dipoles(surface: Surface, radii: Array) -> dict[Component, Array]:
    """Each component's radial function in e bohr. Their squares add up to the mean square of the dipole.

    A term of a surface is a function of two axes, summed over those of each molecule. So a spherical top has
    the components of a linear molecule, each times a factor that depends on its rank alone.
    """
    terms = {key: value for key, value in surface.terms.items() if key[0].part != "energy"}
    strengths: dict[Angular, Array] = defaultdict(lambda: np.zeros(len(radii)))
    for (angular, radial), value in terms.items():
        strengths[angular] += value * radial.at(np.maximum(radii, surface.inner_radius))
    highest = np.max([angular.ranks for angular in strengths], axis=0)
    grid = OrientationGrid(int(highest.max()) + 2, centrosymmetric=False)
    shapes = angular_matrix([((angular, 1),) for angular in strengths], grid.geometries(np.ones(1)))
    weighted = (shapes * grid.weights.reshape(-1, 1, 1)).reshape(-1, len(strengths))
    radials, found = np.array(list(strengths.values())), {}
    for first, second in itertools.product(range(highest[0] + 1), range(highest[1] + 1)):
        factor = _axis_sum(surface.pair.first, first) * _axis_sum(surface.pair.second, second)
        if factor and any(a.ranks[0] >= first and a.ranks[1] >= second for a in strengths):
            for component in components(first, second):
                overlaps = grid.harmonic(component).ravel() @ weighted
                if np.abs(overlaps).max() > 1e-12:
                    found[component] = factor * overlaps @ radials
    return found

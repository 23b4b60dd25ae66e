"""The analytic long range: multipole energies and multipole-induced dipoles, from Cartesian tensors."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from functools import cache

import numpy as np

from ciagen.common.arrays import Array
from ciagen.pair.geometries import Geometries, spread_orientations
from ciagen.pair.molecules import CUBE_AXES, Molecule, Pair
from ciagen.pair.units import HARTREE
from ciagen.surfaces.terms import REFERENCE_RADIUS, Radial, Terms, add_family, angular_matrix, families

HIGHEST_RANK = 4
_Z = np.array([[0.0, 0.0, 1.0]])


def _odd_factorial(rank: int) -> int:
    return math.prod(range(1, 2 * rank, 2))


def _coulomb_gradient(unit: Array, rank: int) -> Array:
    """The rank-fold gradient of 1/r at unit vectors, of shape (points, 3^rank), by Hermite recursion."""

    @cache
    def element(level: int, counts: tuple[int, ...]) -> Array:
        if not any(counts):
            return np.full(len(unit), (-1.0) ** level * _odd_factorial(level))
        axis = int(np.argmax(counts))
        once, twice = (tuple(c - step * (i == axis) for i, c in enumerate(counts)) for step in (1, 2))
        value = unit[:, axis] * element(level + 1, once)
        return value + once[axis] * element(level + 1, twice) if once[axis] else value

    indices = itertools.product(range(3), repeat=rank)
    return np.stack([element(0, tuple(map(index.count, range(3)))) for index in indices], axis=1)


def _axial_sum(axes: Array, rank: int) -> Array:
    """The sum over axes of the traceless tensor whose component along the axis is 1."""
    each = _coulomb_gradient(axes.reshape(-1, 3), rank) * (-1) ** rank / math.factorial(rank)
    return each.reshape(*axes.shape[:2], -1).sum(axis=1)


def _symmetric_tensor(molecule: Molecule, axes: Array, rank: int, value: float) -> Array:
    """The traceless tensor whose quoted component is ``value``: xyz for a top's rank 3, else z...z."""
    if rank not in molecule.ranks(rank):
        return np.zeros((len(axes), 3**rank))
    standard = _axial_sum(CUBE_AXES.get(molecule.shape, _Z)[None], rank).reshape((3,) * rank)
    quoted = (0, 1, 2) if molecule.shape == "tetrahedral" and rank == 3 else (2,) * rank
    return value / standard[quoted] * _axial_sum(axes, rank)


def _linear_octupole_polarizability(axes: Array, parallel: float, perpendicular: float) -> Array:
    """A linear molecule's E tensor, which has a rank-2 part beside the rank-4 one."""

    def two_parts(of: Array) -> Array:
        rank_two, delta = _axial_sum(of, 2).reshape(-1, 3, 3), np.eye(3)
        mixed = sum(
            5 * np.einsum(f"a{i},n{j}{k}->nabcd", delta, rank_two)
            - 2 * np.einsum(f"{j}{k},na{i}->nabcd", delta, rank_two)
            for i, j, k in ("bcd", "cdb", "dbc")
        )
        return np.stack([_axial_sum(of, 4), np.reshape(mixed, (-1, 81))], axis=-1)

    zzzz_and_xxxx = two_parts(_Z[None])[0, [-1, 0]]
    return two_parts(axes) @ np.linalg.solve(zzzz_and_xxxx, [parallel, perpendicular])


def _multipoles(molecule: Molecule, axes: Array) -> dict[int, Array]:
    values = (molecule.dipole, molecule.quadrupole, molecule.octupole, molecule.hexadecapole)
    return {rank: _symmetric_tensor(molecule, axes, rank, v) for rank, v in enumerate(values, 1) if v}


def _responses(molecule: Molecule, axes: Array) -> dict[int, Array]:
    """The dipole per unit field (1), gradient (2) and second gradient (3), of shape (points, 3, 3^k)."""
    anisotropy = _symmetric_tensor(molecule, axes, 2, 2 / 3 * molecule.polarizability_anisotropy)
    parallel, perpendicular = (*molecule.dipole_octupole_polarizability, 0.0, 0.0)[:2]
    tensors = {
        1: molecule.polarizability * np.eye(3).ravel() + anisotropy,
        2: _symmetric_tensor(molecule, axes, 3, molecule.dipole_quadrupole_polarizability),
        3: _linear_octupole_polarizability(axes, parallel, perpendicular)
        if molecule.shape == "linear"
        else _symmetric_tensor(molecule, axes, 4, parallel),
    }
    return {k: tensor.reshape(len(axes), 3, -1) / _odd_factorial(k) for k, tensor in tensors.items()}


def _potential_gradient(multipole: Array, rank: int, order: int, toward: Array) -> Array:
    gradient = _coulomb_gradient(toward, rank + order).reshape(3**rank, 3**order)
    return (-1) ** rank / _odd_factorial(rank) * multipole @ gradient


def _series(pair: Pair, along_z: Geometries, highest_power: int) -> tuple[dict[int, Array], dict[int, Array]]:
    """The coefficients of each R^-n in the energy and in the dipole, in atomic units."""
    count = len(along_z.separation)
    energy: dict[int, Array] = defaultdict(lambda: np.zeros((count, 1)))
    dipole: dict[int, Array] = defaultdict(lambda: np.zeros((count, 3)))
    sides = (pair.first, along_z.axes_a), (pair.second, along_z.axes_b)
    multipoles = [_multipoles(*side) for side in sides]
    responses = [_responses(*side) for side in sides]

    for (rank_a, a), (rank_b, b) in itertools.product(multipoles[0].items(), multipoles[1].items()):
        product = _potential_gradient(a, rank_a, rank_b, _Z) * b / _odd_factorial(rank_b)
        energy[rank_a + rank_b + 1] += HARTREE * product.sum(axis=1, keepdims=True)

    dipole_field = _coulomb_gradient(_Z, 2).reshape(3, 3)
    for source, target, toward in ((0, 1, _Z), (1, 0, -_Z)):
        for (rank, moment), (order, response) in itertools.product(
            multipoles[source].items(), responses[target].items()
        ):
            induced = -np.einsum("nij,nj->ni", response, _potential_gradient(moment, rank, order, toward))
            dipole[rank + order + 1] += induced
            # The induced dipole polarises its source in turn.
            dipole[rank + order + 4] += np.einsum("nij,nj->ni", responses[source][1], induced @ dipole_field)

    return (
        {n: value for n, value in energy.items() if n <= highest_power},
        {n: value for n, value in dipole.items() if n <= highest_power},
    )


def long_range_terms(pair: Pair, highest_power: int = 7) -> Terms:
    """The electrostatic energy and the induced dipole up to R^-highest_power, as terms of a surface.

    Each order is a polynomial in the direction cosines, so projecting it on the angular functions is exact.
    """
    orientations = spread_orientations(pair, 256)
    terms: Terms = {}
    for vector, series in zip((False, True), _series(pair, orientations, highest_power), strict=True):
        functions = families(pair, vector, HIGHEST_RANK, HIGHEST_RANK)
        if not functions:
            continue
        matrix = angular_matrix(functions, orientations).reshape(-1, len(functions))
        for power, values in series.items():
            coefficients = np.linalg.lstsq(matrix, values.ravel() / REFERENCE_RADIUS**power)[0]
            for family, coefficient in zip(functions, coefficients, strict=True):
                if abs(coefficient) > 1e-7 * np.abs(coefficients).max():
                    add_family(terms, family, Radial(power, 0), coefficient)
    return terms

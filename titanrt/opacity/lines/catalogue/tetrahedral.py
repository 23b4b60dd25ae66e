"""The rotational lines that centrifugal distortion gives to a tetrahedral molecule with four protons.

Rotation induces the dipole mu_z = theta (Jx Jy + Jy Jx) and its cyclic partners, and splits each J by
a cubic term in the Hamiltonian. Both are built as matrices on the states |J, k>.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ciagen.common.arrays import Array
from titanrt.opacity.lines.catalogue.transitions import Constants, Transitions, rotor_energy

Matrices = NDArray[np.complex128]

_HIGHEST_LINE, _HIGHEST_LEVEL = 26, 45  # J
_SAME_LEVEL = 1e-7  # cm-1


@dataclass(frozen=True)
class _Manifold:
    energy: Array  # of each distinct level
    member: Array  # on (level, state): 1 where the state belongs to the level
    spin_weight: Array  # of each state
    states: Matrices  # in columns
    dipole: Matrices  # along x, y and z, in units of theta


def tetrahedral_transitions(form: Constants) -> Transitions:
    manifolds = [_manifold(form, j) for j in range(_HIGHEST_LINE + 1)]
    columns = []
    for j, (lower, upper) in enumerate(pairwise(manifolds)):
        cosines = _direction_cosines(j)
        moment = (upper.dipole @ cosines + cosines @ lower.dipole).sum(axis=0) / 2
        between_states = np.abs(upper.states.conj().T @ moment @ lower.states) ** 2 * lower.spin_weight
        strength = upper.member @ between_states @ lower.member.T
        to, start = np.nonzero(strength > 1e-9 * max(strength.max(), 1))
        position = upper.energy[to] - lower.energy[start]
        columns.append(
            [
                position,
                lower.energy[start],
                form["theta_debye"] ** 2 * strength[to, start],
                np.full(len(to), j + 1),
            ]
        )
    position, lower_energy, strength, rotation = np.hstack(columns)

    # Above the last line the splittings no longer matter to the sum, and the spin weights have their mean.
    high = np.arange(_HIGHEST_LINE + 1, _HIGHEST_LEVEL + 1)
    energy = [manifold.energy for manifold in manifolds] + [rotor_energy(form, high)]
    weight = [(2 * j + 1) * manifold.member @ manifold.spin_weight for j, manifold in enumerate(manifolds)]
    weight.append(np.asarray(16 / 12 * (2 * high + 1) ** 2, np.float64))
    return Transitions(
        position, lower_energy, strength, rotation, np.concatenate(energy), np.concatenate(weight)
    )


def _manifold(form: Constants, j: int) -> _Manifold:
    momentum = _angular_momentum(j)
    squared, identity = j * (j + 1), np.eye(2 * j + 1)
    cubic = 10 * np.linalg.matrix_power(momentum, 4).sum(axis=0) + (2 - 6 * squared) * squared * identity
    # Rotation about a twofold axis bends the molecule most, so those states lie lowest.
    splitting = -(form["Dt"] + form["H4t"] * squared) * cubic

    # Of the 16 spin states, 5 go with a state that the tetrahedron's turns leave alone, 1 with any other.
    half_turns = identity + sum(_rotation(axis, np.pi) for axis in momentum)
    third_turn = _rotation(momentum.sum(axis=0) / np.sqrt(3), 2 * np.pi / 3)
    symmetric = half_turns @ (identity + third_turn + third_turn @ third_turn) / 12
    apart = 1000.0  # cm-1; keeps the two kinds from mixing where their levels cluster
    shifted, states = np.linalg.eigh(splitting + apart * symmetric)
    is_symmetric = shifted > apart / 2

    level = np.cumsum(np.diff(shifted, prepend=shifted[0]) > _SAME_LEVEL)
    member = (np.arange(level[-1] + 1)[:, None] == level).astype(float)
    energy = rotor_energy(form, j) + member @ (shifted - apart * is_symmetric) / member.sum(axis=1)
    after, before = np.roll(momentum, -1, axis=0), np.roll(momentum, 1, axis=0)
    return _Manifold(energy, member, 1.0 + 4 * is_symmetric, states, after @ before + before @ after)


def _angular_momentum(j: int) -> Matrices:
    k = np.arange(-j, j + 1)
    raising = np.diag(np.sqrt((j - k[:-1]) * (j + k[:-1] + 1.0)), -1)
    return np.array([(raising + raising.T) / 2, (raising - raising.T) / 2j, np.diag(k)])


def _rotation(generator: Matrices, angle: float) -> Matrices:
    projection, states = np.linalg.eigh(generator)
    return states * np.exp(-1j * angle * projection) @ states.conj().T


def _direction_cosines(j: int) -> Matrices:
    """<J+1, k'| x, y, z |J, k>, scaled so that their squares are the Hönl-London factors."""
    k, column = np.arange(-j, j + 1), np.arange(2 * j + 1)
    up, level, down = np.zeros((3, 2 * j + 3, 2 * j + 1))
    up[column + 2, column] = -np.sqrt((j + k + 1) * (j + k + 2) / (j + 1))
    level[column + 1, column] = np.sqrt((j + k + 1) * (j - k + 1) / (j + 1))
    down[column, column] = np.sqrt((j - k + 1) * (j - k + 2) / (j + 1))
    return np.array([(up + down) / 2, (up - down) / 2j, level])

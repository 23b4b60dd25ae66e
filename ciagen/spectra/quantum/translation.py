"""Translational profiles from the exact quantum states of an isotropic potential.

The pair is put in a large sphere, where every state is discrete. Bound, quasi-bound and free states are
then treated alike, and the profiles obey detailed balance with no correction factor.

A profile is bilinear in the dipole's radial function. So it is computed for the products of a few basis
functions, from which those of hundreds of components follow. It is kept symmetric in the shift: the true
spectral function is exp(shift / 2kT) times it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.interpolate import CubicSpline

from ciagen.common.arrays import Array
from ciagen.common.jit.kernel import kernel
from ciagen.pair.units import BOLTZMANN, HBAR
from ciagen.spectra.quantum.angular import step_share

_HIGHEST_START = 12.0  # in kT
_POINTS_PER_WAVE = 2.5  # in the shortest wavelength
_TUNNELLING = 12.0  # the grid starts where the highest state has decayed by this exponent
_BASIS_TOLERANCE = 1e-3
_TAPER_SHARE = 0.3
_BLOCK = 48  # states whose matrix elements are taken at once
_NODE_RATIO = 1.52  # between the temperatures at which profiles are computed


class Collision(NamedTuple):
    """A pair on an isotropic potential, in the engine's units, and the shifts that are wanted.

    ``potential`` and ``basis`` are functions of distance. The basis fades to zero at ``reach``.
    """

    potential: CubicSpline
    basis: CubicSpline
    reach: float
    mass: float
    temperature: float
    highest_rank: int
    step: float
    shifts: int

    @property
    def thermal(self) -> float:
        return BOLTZMANN * self.temperature

    @property
    def basis_size(self) -> int:
        return int(self.basis.c.shape[-1])


def thermal_wavenumber(mass: float, temperature: float) -> float:
    """Of a pair with the kinetic energy kT, in radians per bohr."""
    return math.sqrt(2 * mass * BOLTZMANN * temperature) / HBAR


def profile_temperatures(temperatures: Iterable[float]) -> Array:
    """Where profiles are computed: a geometric series to interpolate in, unless that saves nothing."""
    wanted = np.unique(list(temperatures)).astype(float)
    count = max(4, 1 + math.ceil(math.log(wanted[-1] / wanted[0]) / math.log(_NODE_RATIO)))
    return np.geomspace(wanted[0], wanted[-1], count) if count < len(wanted) else wanted


def across_temperature(nodes: Array, values: Array, temperatures: Array) -> Array:
    """Values along the first axis, from :func:`profile_temperatures` to the temperatures that are wanted."""
    if len(nodes) == 1:
        return np.repeat(values, len(temperatures), axis=0)
    return CubicSpline(np.log(nodes), values)(np.log(temperatures))


def radial_basis(radii: Array, functions: Array, density: Array, reach: float) -> tuple[CubicSpline, Array]:
    """A few functions that span the given ones where ``density`` has pairs, and the coefficients of each.

    They fade smoothly to zero at ``reach``, since a cut would ring into the wing.
    """
    inside = np.clip((1 - radii / reach) / _TAPER_SHARE, 0, 1)
    faded = functions * inside**4 * (35 + inside * (-84 + inside * (70 - 20 * inside)))
    vectors, sizes, _ = np.linalg.svd(faded * radii * np.sqrt(density), full_matrices=False)
    coefficients = vectors[:, sizes > _BASIS_TOLERANCE * sizes[0]]
    return CubicSpline(radii, faded.T @ coefficients), coefficients


@kernel
def add_lines(shifts: Any, weights: Any, amplitudes: Any, out: Any) -> None:
    """Share the products of a line's amplitudes between the two rows of ``out`` nearest to its shift."""
    for line in range(len(shifts)):
        below = int(shifts[line])
        if shifts[line] < 0 or below + 1 >= len(out):
            continue
        upper = weights[line] * (shifts[line] - below)
        lower, column = weights[line] - upper, 0
        for a in range(amplitudes.shape[1]):
            for b in range(a + 1):
                product = amplitudes[line, a] * amplitudes[line, b]
                out[below, column] += lower * product
                out[below + 1, column] += upper * product
                column += 1


def completed(sums: Array, step: float) -> Array:
    """Densities from the sums of :func:`add_lines`, which hold one triangle and one sign of the shift."""
    size = math.isqrt(2 * sums.shape[-1])
    larger, smaller = np.sort(np.indices((size, size)), axis=0)[::-1]
    densities = sums[:, :-1, larger * (larger + 1) // 2 + smaller] / step
    densities[:, 0] *= 2
    return densities


def _grid(collision: Collision, sphere: float, highest: float) -> tuple[Array, Array]:
    """Distances, and the kinetic energy in the basis of sines that vanish one step beyond each end."""
    fine = np.arange(collision.potential.x[0], sphere, 0.01)
    squared = 2 * collision.mass * (highest - collision.potential(fine)) / HBAR**2
    decay = np.cumsum(np.sqrt(np.maximum(-squared, 0))[::-1])[::-1] * 0.01
    spacing = 2 * np.pi / (_POINTS_PER_WAVE * math.sqrt(squared.max()))
    radii = np.arange(fine[np.argmax(decay < _TUNNELLING)], sphere, spacing)
    count, numbers = len(radii), np.arange(1, len(radii) + 1)
    sines = math.sqrt(2 / (count + 1)) * np.sin(np.pi * np.outer(numbers, numbers) / (count + 1))
    momenta = HBAR * np.pi * numbers / ((count + 1) * spacing)
    return radii, sines * (momenta**2 / (2 * collision.mass)) @ sines


def quantum_profiles(collision: Collision, sphere: float, stride: int = 1) -> Array:
    """Unsmoothed profiles in bohr^3 per cm-1, of shape (orbital ranks, shifts, basis, basis).

    ``sphere`` is a radius in bohr. With an odd ``stride``, one partial wave stands for that many.
    """
    thermal, mass, top = collision.thermal, collision.mass, collision.highest_rank
    widest = collision.step * collision.shifts
    highest = _HIGHEST_START * thermal + widest
    radii, kinetic = _grid(collision, sphere, highest)
    near, potential = radii < collision.reach, collision.potential(radii)
    basis, size = collision.basis(radii[near]).T, collision.basis_size

    @lru_cache(maxsize=2 * top + 2)
    def states(wave: int) -> tuple[Array, Array]:
        effective = potential + HBAR**2 * wave * (wave + 1) / (2 * mass * radii**2)
        # Deep under the centrifugal barrier there is nothing to solve for.
        decay = np.cumsum(np.sqrt(2 * mass * np.maximum(effective - highest, 0))[::-1])[::-1] / HBAR
        first = int(np.argmax(decay * (radii[1] - radii[0]) < _TUNNELLING))
        energies, vectors = linalg.eigh(kinetic[first:, first:] + np.diag(effective[first:]), driver="evd")
        kept = energies < highest
        return energies[kept], np.pad(vectors[:, kept], ((first, 0), (0, 0)))[near].T.copy()

    sums = np.zeros((top + 1, collision.shifts + 1, size * (size + 1) // 2))
    waves = round(1.3 * collision.reach * thermal_wavenumber(mass, collision.temperature)) + 5
    lines = np.empty((2 * top + 1, *sums.shape[1:]))
    for wave in range(stride // 2, waves, stride):
        energies, vectors = states(wave)
        started = int(np.searchsorted(energies, _HIGHEST_START * thermal))
        driven, finals = vectors[:started, None, :] * basis, range(max(wave - top, 0), wave + top + 1)
        lines[:] = 0
        for final, out in zip(finals, lines, strict=False):
            final_energies, final_vectors = states(final)
            for start in range(0, started, _BLOCK):
                block = slice(start, min(start + _BLOCK, started))
                ends = slice(*np.searchsorted(final_energies, energies[block][[0, -1]] + [0, widest]))
                shifts = final_energies[ends, None] - energies[block]
                weights = np.exp(-(energies[block] + np.abs(shifts) / 2) / thermal) * np.where(shifts, 1, 0.5)
                elements = final_vectors[ends] @ driven[block].reshape(-1, basis.shape[1]).T
                add_lines(shifts.ravel() / collision.step, weights.ravel(), elements.reshape(-1, size), out)
        shares = [[step_share(wave, rank, final) for final in finals] for rank in range(top + 1)]
        sums += np.tensordot((2 * wave + 1) * np.array(shares), lines[: len(finals)], 1)
    return completed(sums, collision.step) * stride * (2 * np.pi * HBAR**2 / (mass * thermal)) ** 1.5

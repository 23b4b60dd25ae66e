"""Equilibrium averages by phase-space integration, and spectral moments from spectra."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import constants
from scipy.spatial.transform import Rotation
from scipy.special import gammainc

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError
from ciagen.pair.geometries import Geometries, quadrature_orientations
from ciagen.pair.units import ABSORPTION_PREFACTOR, BOHR_CM, BOLTZMANN, HBAR, LOSCHMIDT_CM3
from ciagen.surfaces.surface import Surface

# Turns V <mu^2>, in bohr^3 (e bohr)^2, into cm-1 amagat-2.
MOMENT_PREFACTOR = ABSORPTION_PREFACTOR * LOSCHMIDT_CM3**2
_NUDGE = 1e-6
_SHELLS = 64


def _shells(
    surface: Surface, inner: float, outer: float, orientations: int
) -> Iterator[tuple[Geometries, float]]:
    """Gauss-Legendre shells and their volumes, even in 1/R so that the outer radius may be infinite.

    Each shell has orientations of its own, so that their errors average out.
    """
    nodes, weights = np.polynomial.legendre.leggauss(_SHELLS)
    half = (1 / inner - 1 / outer) / 2
    distances = 1 / (1 / outer + half * (1 + nodes))
    for seed, (distance, weight) in enumerate(zip(distances, weights, strict=True)):
        at = quadrature_orientations(surface.pair, orientations, seed).at_distance(distance)
        yield at, 4 * np.pi * distance**4 * half * weight


def _dipole_speed(surface: Surface, at: Geometries, dipole: Array) -> Array:
    """The mean of (d mu / dt)^2 over Maxwellian velocities, per unit kT."""
    pair = surface.pair
    total = np.zeros(len(dipole))
    for step in _NUDGE * np.eye(3):
        turn = Rotation.from_rotvec(step).as_matrix().T
        for mobility, moved in (
            (1 / pair.reduced_mass, at._replace(separation=at.separation + step)),
            (pair.first.inverse_inertia, at._replace(axes_a=at.axes_a @ turn)),
            (pair.second.inverse_inertia, at._replace(axes_b=at.axes_b @ turn)),
        ):
            if mobility:
                total += mobility * np.sum((surface.dipole(moved) - dipole) ** 2, axis=1) / _NUDGE**2
    return total


def _bound_share(energy: Array, kt: Array, half_freedoms: float) -> Array:
    """The chance that the kinetic energy, which follows a gamma distribution, leaves the total negative."""
    return gammainc(half_freedoms, np.maximum(-energy, 0) / kt)


def phase_space_moments(surface: Surface, temperatures: ArrayLike, orientations: int = 4096) -> xr.Dataset:
    """The classical moments M0 and M2 and their bound shares, with no trajectories."""
    temperatures = np.atleast_1d(np.asarray(temperatures, dtype=float))
    kt, half = BOLTZMANN * temperatures[:, None], surface.pair.freedoms / 2
    sums = np.zeros((4, len(temperatures)))
    for at, volume in _shells(surface, surface.inner_radius, np.inf, orientations):
        energy, dipole = surface.energy(at), surface.dipole(at)
        boltzmann = np.exp(-energy / kt) * volume / orientations
        zeroth = boltzmann * np.sum(dipole**2, axis=1)
        second = boltzmann * _dipole_speed(surface, at, dipole) * kt * HBAR**2
        bound = zeroth * _bound_share(energy, kt, half), second * _bound_share(energy, kt, half + 1)
        sums += np.sum([zeroth, second, *bound], axis=2)
    scale = MOMENT_PREFACTOR * (0.5 if surface.pair.is_like else 1.0)
    return xr.Dataset(
        {
            "m0": ("temperature", scale * sums[0], {"units": "cm-1 amagat-2"}),
            "m2": ("temperature", scale * sums[1], {"units": "cm-3 amagat-2"}),
            "m0_bound_share": ("temperature", sums[2] / sums[0], {"units": "1"}),
            "m2_bound_share": ("temperature", sums[3] / sums[1], {"units": "1"}),
        },
        coords={"temperature": ("temperature", temperatures, {"units": "K"})},
    )


def partial_partition_sums(
    surface: Surface, temperatures: ArrayLike, outer_radius: float = 35.0, orientations: int = 2048
) -> xr.Dataset:
    """V Q_bound / Q and V Q_unbound / Q within ``outer_radius`` (bohr), and the second virial coefficient."""
    temperatures = np.atleast_1d(np.asarray(temperatures, dtype=float))
    kt, half = BOLTZMANN * temperatures[:, None], surface.pair.freedoms / 2
    bound, whole, mayer = np.zeros((3, len(temperatures)))
    for inside, limits in ((True, (surface.inner_radius, outer_radius)), (False, (outer_radius, np.inf))):
        for at, volume in _shells(surface, *limits, orientations):
            energy = surface.energy(at)
            mayer += volume * np.expm1(-energy / kt).mean(axis=1)
            if inside:
                boltzmann = np.exp(-energy / kt)
                whole += volume * boltzmann.mean(axis=1)
                bound += volume * np.mean(boltzmann * _bound_share(energy, kt, half), axis=1)
    virial = (4 / 3 * np.pi * surface.inner_radius**3 - mayer) / 2 * BOHR_CM**3 * constants.Avogadro
    return xr.Dataset(
        {
            "bound": ("temperature", bound, {"units": "bohr3"}),
            "unbound": ("temperature", whole - bound, {"units": "bohr3"}),
            "second_virial_coefficient": ("temperature", virial, {"units": "cm3 mol-1"}),
        },
        coords={"temperature": ("temperature", temperatures, {"units": "K"})},
    )


def spectral_moments(
    wavenumber: ArrayLike, absorption: ArrayLike, temperature: float, symmetrize: bool = True
) -> tuple[float, float]:
    """M0 (cm-1 amagat-2) and M2 (cm-3 amagat-2) of a spectrum in cm5 molecule-2, over the range it covers.

    ``symmetrize`` undoes Schofield's factor, as a measured spectrum needs before it is set beside classical
    moments. Turn it off for a classical spectrum.
    """
    wavenumber, absorption = np.asarray(wavenumber, dtype=float), np.asarray(absorption, dtype=float)
    if wavenumber.ndim != 1 or wavenumber.shape != absorption.shape or not temperature > 0:
        raise InputError("moments need one absorption for each wavenumber, and a temperature above 0 K.")
    order = np.argsort(wavenumber)
    order = order[wavenumber[order] > 0]
    nu, x = wavenumber[order], wavenumber[order] / (BOLTZMANN * temperature)
    profile = absorption[order] * LOSCHMIDT_CM3**2 / (nu * -np.expm1(-x)) * np.exp(-x / 2 * symmetrize)
    if len(order) < len(wavenumber):
        # Absorption vanishes at zero, but the profile is even and so flat there.
        nu, profile = np.insert(nu, 0, 0.0), np.insert(profile, 0, profile[0])
    return 2 * float(np.trapezoid(profile, nu)), 2 * float(np.trapezoid(profile * nu**2, nu))

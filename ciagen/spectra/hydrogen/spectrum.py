"""The H2-N2 table: every rotational line of the pair, broadened by its translational profile."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError
from ciagen.pair.units import ABSORPTION_PREFACTOR, BOLTZMANN
from ciagen.spectra.hydrogen import rotation, translation
from ciagen.spectra.hydrogen.angular import OrientationGrid, components
from ciagen.surfaces.surface import Surface

Ranks = tuple[int, int]

# The ranks of the dipole in H2 and in N2.
RANKS: tuple[Ranks, ...] = ((0, 0), (0, 2), (0, 4), (0, 6), (2, 0), (2, 2), (2, 4), (4, 0))
TEMPERATURE_RANGE = (40.0, 500.0)
HIGHEST_WAVENUMBER = 1500.0
_NODE_RATIO = 1.42  # between the temperatures at which profiles are computed


class ReducedSurface:
    """What the translation of H2 (the first molecule) past N2 feels of a surface.

    The translation runs on the potential of mean force. N2 is aligned classically, and the dipoles are
    weighted by that alignment. H2's wide level spacing lets it align only weakly: it is averaged with its
    quantum susceptibility in place of 1 / kT, which is exact to second order in the anisotropy.
    """

    def __init__(self, surface: Surface, radii: Array) -> None:
        grid = OrientationGrid()
        self.radii, self._tilt_weights = radii, grid.tilt_weights
        geometries = grid.geometries(radii)
        self._energy = surface.energy(geometries).reshape(-1, *grid.shape)
        dipole = surface.dipole(geometries).reshape(-1, *grid.shape, 3)
        self._hydrogen_weights = grid.weights / grid.tilt_weights[:, None, None]
        self._dipoles: dict[Ranks, list[tuple[int, Array]]] = {}
        by_hydrogen_rank = {rank: np.zeros_like(dipole) for rank, _ in RANKS}
        for ranks in RANKS:
            for component in components(*ranks):
                harmonic = grid.harmonic(component)
                radial = np.tensordot(dipole, harmonic * grid.weights[..., None], 4)
                by_hydrogen_rank[component.first] += np.multiply.outer(radial, harmonic)
                self._dipoles.setdefault(ranks, []).append((component.orbital, radial))
        self._squares = {
            rank: np.sum(part**2 * grid.weights[..., None], axis=(2, 3, 4)) / grid.tilt_weights
            for rank, part in by_hydrogen_rank.items()
        }

    def at(
        self, temperature: float, hydrogen: rotation.Rotor
    ) -> tuple[Array, dict[Ranks, list[tuple[int, Array]]]]:
        """The potential in cm-1, and the radial dipole functions with their orbital ranks."""
        thermal, softness = BOLTZMANN * temperature, hydrogen.susceptibility(temperature)
        energy = -logsumexp(-softness * self._energy, (2, 3), self._hydrogen_weights) / softness
        exponent = np.log(self._tilt_weights) - energy / thermal
        total = logsumexp(exponent, axis=1)
        alignment = np.exp(exponent - total[:, None])
        gain = {
            rank: np.sqrt(
                np.sum(alignment * square, axis=1) / np.maximum(square @ self._tilt_weights, 1e-100)
            )
            for rank, square in self._squares.items()
        }
        dipoles = {
            ranks: [(orbital, radial * gain[ranks[0]]) for orbital, radial in group]
            for ranks, group in self._dipoles.items()
        }
        return -thermal * total, dipoles


def profile_temperatures(temperatures: Sequence[float]) -> Array:
    """Where profiles are computed: a geometric series to interpolate in, unless that saves nothing."""
    low, high = TEMPERATURE_RANGE
    if not len(temperatures) or not all(low <= temperature <= high for temperature in temperatures):
        raise InputError(
            f"give temperatures from {low:g} to {high:g} K, where the H2-N2 surface and levels hold."
        )
    low, high = min(temperatures), max(temperatures)
    count = max(4, 1 + int(np.ceil(np.log(high / low) / np.log(_NODE_RATIO))))
    return np.geomspace(low, high, count) if count < len(set(temperatures)) else np.unique(temperatures)


def _spectral_function(
    lines: rotation.Lines, profile: Array, wavenumbers: Array, temperature: float
) -> Array:
    shifts = translation.STEP * np.arange(len(profile))
    downward = (profile * np.exp(-shifts / (BOLTZMANN * temperature)))[:0:-1]
    axis, both_sides = np.concatenate([-shifts[:0:-1], shifts]), np.concatenate([downward, profile])
    return lines.strengths @ np.interp(wavenumbers - lines.positions[:, None], axis, both_sides, 0, 0)


def _log_profiles(
    reduced: ReducedSurface,
    hydrogen: rotation.Rotor,
    mass: float,
    temperatures: Array,
    on_profile: Callable[[], None],
) -> Array:
    """Logarithms of the profiles, of shape (temperatures, RANKS, shifts)."""
    nodes, computed = profile_temperatures(temperatures.tolist()), []
    for node in nodes:
        profiles = translation.translational_profiles(
            reduced.radii, *reduced.at(node, hydrogen), mass, node, HIGHEST_WAVENUMBER
        )
        computed.append([profiles[ranks] for ranks in RANKS])
        on_profile()
    logarithms = np.log(np.maximum(computed, 1e-100))
    if len(nodes) == len(temperatures):
        return logarithms
    return CubicSpline(np.log(nodes), logarithms)(np.log(temperatures))


def hydrogen_table(
    surface: Surface, temperatures: Sequence[float], on_profile: Callable[[], None] = lambda: None
) -> xr.Dataset:
    """Absorption in cm5 molecule-2 for para, ortho and equilibrium hydrogen."""
    reduced = ReducedSurface(surface, translation.radial_grid())
    ordered = np.unique(temperatures).astype(float)
    wavenumbers = np.arange(HIGHEST_WAVENUMBER + 1)
    nitrogen = rotation.nitrogen(surface.pair.second.rotational_constant_cm1)
    absorption = np.zeros((3, len(ordered), len(wavenumbers)))
    for i, hydrogen in enumerate((rotation.PARA, rotation.ORTHO)):
        profiles = np.exp(_log_profiles(reduced, hydrogen, surface.pair.reduced_mass, ordered, on_profile))
        for (j, kelvin), (k, (first, second)) in itertools.product(enumerate(ordered), enumerate(RANKS)):
            lines = hydrogen.lines(first, kelvin).combined(nitrogen.lines(second, kelvin))
            absorption[i, j] += _spectral_function(lines, profiles[j, k], wavenumbers, kelvin)
    absorption *= (
        -ABSORPTION_PREFACTOR * wavenumbers * np.expm1(-wavenumbers / (BOLTZMANN * ordered[:, None]))
    )
    para = np.array([rotation.equilibrium_para_fraction(temperature) for temperature in ordered])
    absorption[2] = para[:, None] * absorption[0] + (1 - para[:, None]) * absorption[1]

    return xr.Dataset(
        {
            "absorption": (
                ("component", "temperature", "wavenumber"),
                absorption,
                {"units": "cm5 molecule-2"},
            ),
            "equilibrium_para_fraction": ("temperature", para, {"units": "1"}),
        },
        coords={
            "component": ["para", "ortho", "equilibrium"],
            "temperature": ("temperature", ordered, {"units": "K"}),
            "wavenumber": ("wavenumber", wavenumbers, {"units": "cm-1"}),
        },
        attrs={"pair": surface.pair.name, "default_component": "equilibrium"},
    )

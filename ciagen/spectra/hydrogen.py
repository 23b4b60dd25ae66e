"""The H2-N2 table: every rotational line of the pair, broadened by its translational profile."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline
from scipy.ndimage import gaussian_filter1d
from scipy.special import logsumexp

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError
from ciagen.pair.units import ABSORPTION_PREFACTOR, BOLTZMANN
from ciagen.spectra.quantum import rotation, translation
from ciagen.spectra.quantum.angular import OrientationGrid, components
from ciagen.surfaces.surface import Surface

# The ranks of the dipole in H2 and in N2.
RANKS = ((0, 0), (0, 2), (0, 4), (0, 6), (2, 0), (2, 2), (2, 4), (4, 0))
COMPONENTS = [component for ranks in RANKS for component in components(*ranks)]
TEMPERATURE_RANGE = (40.0, 500.0)
HIGHEST_WAVENUMBER = 1500.0

STEP = 0.5  # cm-1
RESOLUTION = 3.0  # cm-1, full width at half maximum, of the line centres and their dimer structure
_WING_SMOOTHING = 5.0  # cm-1, a standard deviation; the sphere's levels are wider apart at high energy
_CENTRE = 45.0  # cm-1, the shift at which one smoothing gives way to the other
_REACH, _SPHERE = 34.0, 80.0  # bohr; an R^-4 dipole has 0.1 % of its intensity where it is faded


class TiltedSurface:
    """What the translation of H2 (the first molecule) past N2 feels of a surface, at each tilt of N2.

    N2 hardly turns while the light H2 rebounds, so each tilt has its own potential and its own profiles. One
    potential of mean force for all of them would have too soft a wall, and too weak a wing. H2's wide level
    spacing lets it align only weakly: it is averaged with its quantum susceptibility in place of 1 / kT.
    """

    def __init__(self, surface: Surface, radii: Array) -> None:
        grid = OrientationGrid()
        self.radii, self.tilt_weights = radii, grid.tilt_weights
        geometries = grid.geometries(radii)
        self._energy = surface.energy(geometries).reshape(-1, *grid.shape)
        self._dipole = surface.dipole(geometries).reshape(-1, *grid.shape, 3)
        self._hydrogen_weights = grid.weights / grid.tilt_weights[:, None, None]
        self._harmonics = np.array([grid.harmonic(component) for component in COMPONENTS])
        self.dipoles = np.einsum("rnhtx,cnhtx->cr", self._dipole * grid.weights[..., None], self._harmonics)

    def at(self, tilt: int, temperature: float, hydrogen: rotation.Rotor) -> tuple[Array, Array]:
        """The potential in cm-1, and the projections on COMPONENTS of the dipole as it is at this tilt.

        The correlation of the dipole at the start with the dipole later is that of these with ``dipoles``.
        """
        softness, weights = hydrogen.susceptibility(temperature), self._hydrogen_weights[tilt]
        exponent = -softness * self._energy[:, tilt]
        total = logsumexp(exponent, (1, 2), weights)
        aligned = self._dipole[:, tilt] * (weights * np.exp(exponent - total[:, None, None]))[..., None]
        return -total / softness, np.tensordot(self._harmonics[:, tilt], aligned, ((1, 2, 3), (1, 2, 3)))


def profile_temperatures(temperatures: Sequence[float]) -> Array:
    """Where profiles are computed, once the temperatures are known to be possible."""
    low, high = TEMPERATURE_RANGE
    if not len(temperatures) or not all(low <= temperature <= high for temperature in temperatures):
        raise InputError(
            f"give temperatures from {low:g} to {high:g} K, where the H2-N2 surface and levels hold."
        )
    return translation.profile_temperatures(temperatures)


def _profiles(tilted: TiltedSurface, hydrogen: rotation.Rotor, mass: float, temperature: float) -> Array:
    """Symmetric profiles of shape (RANKS, shifts), averaged over the tilts."""
    shifts, radii = round((HIGHEST_WAVENUMBER + 6 * _WING_SMOOTHING) / STEP), tilted.radii
    total, top = np.zeros((len(RANKS), shifts)), max(component.orbital for component in COMPONENTS)
    for tilt, weight in enumerate(tilted.tilt_weights):
        potential, starting = tilted.at(tilt, temperature, hydrogen)
        density = np.exp(-np.maximum(potential, 0) / (BOLTZMANN * temperature + 500))
        basis, rows = translation.radial_basis(radii, np.vstack([starting, tilted.dipoles]), density, _REACH)
        collision = translation.Collision(
            CubicSpline(radii, potential), basis, _REACH, mass, temperature, top, STEP, shifts
        )
        products = translation.quantum_profiles(collision, _SPHERE)
        for component, start, later in zip(COMPONENTS, *np.split(rows, 2), strict=True):
            total[RANKS.index(component[:2])] += weight * products[component.orbital] @ start @ later
    centre, wing = (
        gaussian_filter1d(total, width / STEP, mode="mirror")
        for width in (RESOLUTION / math.sqrt(8 * math.log(2)), _WING_SMOOTHING)
    )
    return wing + (centre - wing) * np.exp(-((STEP * np.arange(shifts) / _CENTRE) ** 4))


def _spectral_function(
    lines: rotation.Lines, profile: Array, wavenumbers: Array, temperature: float
) -> Array:
    shifts = STEP * np.arange(len(profile))
    downward = (profile * np.exp(-shifts / (BOLTZMANN * temperature)))[:0:-1]
    axis, both_sides = np.concatenate([-shifts[:0:-1], shifts]), np.concatenate([downward, profile])
    return lines.strengths @ np.interp(wavenumbers - lines.positions[:, None], axis, both_sides, 0, 0)


def hydrogen_table(
    surface: Surface, temperatures: Sequence[float], on_profile: Callable[[], None] = lambda: None
) -> xr.Dataset:
    """Absorption in cm5 molecule-2 for para, ortho and equilibrium hydrogen."""
    nodes, ordered = profile_temperatures(temperatures), np.unique(temperatures).astype(float)
    tilted = TiltedSurface(surface, np.arange(surface.inner_radius - 0.6, _SPHERE + 0.1, 0.1))
    wavenumbers = np.arange(HIGHEST_WAVENUMBER + 1)
    absorption = np.zeros((3, len(ordered), len(wavenumbers)))
    for i, hydrogen in enumerate((rotation.PARA, rotation.ORTHO)):
        profiles = []
        for node in nodes:
            profiles.append(_profiles(tilted, hydrogen, surface.pair.reduced_mass, node))
            on_profile()
        # Alignment can make a weak group's profile negative, so only the sum goes by its logarithm.
        sizes = np.abs(profiles).sum(axis=1, keepdims=True)
        upward = STEP * np.arange(sizes.shape[-1]) / (2 * BOLTZMANN)
        logarithms = translation.across_temperature(
            nodes, np.log(sizes) + upward / nodes[:, None, None], ordered
        )
        shares = translation.across_temperature(nodes, profiles / sizes, ordered)
        for (j, kelvin), (k, (first, second)) in itertools.product(enumerate(ordered), enumerate(RANKS)):
            lines = hydrogen.lines(first, kelvin).combined(
                rotation.quantum_lines(surface.pair.second, second, kelvin)
            )
            absorption[i, j] += _spectral_function(
                lines, shares[j, k] * np.exp(logarithms[j, 0]), wavenumbers, kelvin
            )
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

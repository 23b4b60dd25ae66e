"""The surfaces of N2-N2, CH4-CH4 and H2-N2, from published potentials and the points in data/abinitio."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError, unknown_name
from ciagen.common.files import data_path
from ciagen.formats.points import read_samples
from ciagen.pair.geometries import Samples, random_orientations
from ciagen.pair.molecules import Pair, find_pair
from ciagen.recipes.site_potentials import METHANE, NITROGEN, SitePotential
from ciagen.surfaces.fitting.procedure import FitSettings, fit_surface
from ciagen.surfaces.fitting.sparse import SparseFit
from ciagen.surfaces.fitting.verdict import THERMAL_ENERGY
from ciagen.surfaces.long_range import long_range_terms
from ciagen.surfaces.surface import Surface
from ciagen.surfaces.terms import Radial, summed
from ciagen.surfaces.wall import safe_inner_radius

# Each like pair's potential, the least distance sampled from it in bohr, and its highest angular rank.
_PUBLISHED: dict[str, tuple[SitePotential, float, int]] = {
    "N2-N2": (NITROGEN, 4.6, 8),
    "CH4-CH4": (METHANE, 4.8, 8),
}
# The highest ranks of the short-range dipole in each molecule, and of their sum.
_DIPOLE_RANKS = {"N2-N2": ((6, 6), 8), "CH4-CH4": ((7, 7), 8), "H2-N2": ((4, 6), 6)}
# Overlap, and R^-7 for the dispersion dipole.
_DIPOLE_RADIALS = (Radial(0, 2), Radial(0, 3), Radial(0, 4), Radial(7, 0))
_ENERGY_RADIALS = (Radial(0, 3), Radial(0, 4), Radial(0, 5), Radial(6, 0), Radial(8, 0))
_SAMPLES = 12000
_HIGHEST_SAMPLE = 12000.0  # cm-1


def like_pair_surface(name: str, seed: int = 0) -> Surface:
    """The published potential, refitted in the engine's terms, with our dipole."""
    if name not in _PUBLISHED:
        raise InputError(unknown_name("pair", name, _PUBLISHED))
    pair, (potential, nearest, rank) = find_pair(name), _PUBLISHED[name]
    rng = np.random.default_rng(seed)
    geometries = random_orientations(pair, _SAMPLES, rng).at_distance(
        1 / rng.uniform(1 / 30, 1 / nearest, _SAMPLES)
    )
    energies = potential.energy(geometries)
    samples = Samples(geometries, energies[:, None]).select(energies < _HIGHEST_SAMPLE)
    surface = fit_surface(
        pair, samples, None, FitSettings(energy_ranks=(rank, rank), seed=seed, plainest=True)
    )
    notes = {
        "command": f"ciagen remake-surface {name} --seed {seed}",
        "seed": seed,
        "energy": potential.source,
    }
    return with_overlap_dipole(replace(surface, provenance=surface.provenance | notes))


def hydrogen_surface() -> Surface:
    """H2-N2: MP2 energies, a smooth correction to CCSD(T) at the basis limit, and the dipole."""
    pair = find_pair("H2-N2")
    mp2, coupled, small, large = (
        read_samples(data_path("abinitio", f"H2-N2{level}.csv"), pair, "energy")
        for level in ("", "_ccsdt", "_mp2_dz", "_mp2_qz")
    )
    # CCSD(T) is affordable in a small basis only. MP2 supplies the step from there to a complete one,
    # whose error falls as the inverse cube of the cardinal number (2 and 4).
    basis_step = (large.values - small.values) * 4**3 / (4**3 - 2**3)
    coupled = coupled._replace(values=coupled.values + basis_step)
    beyond_multipoles = mp2.values - _own_long_range(pair).energy(mp2.geometries)[:, None]
    fit = SparseFit(pair, mp2.geometries, beyond_multipoles, _tolerance(mp2), _ENERGY_RADIALS, (4, 6), 6)
    terms = summed(long_range_terms(pair), fit.terms())
    missing = coupled.values - Surface(pair, terms, 1.0).energy(coupled.geometries)[:, None]
    radials = (Radial(0, 3), Radial(0, 4), Radial(6, 0))
    correction = SparseFit(pair, coupled.geometries, missing, _tolerance(coupled), radials, (2, 2), 4)
    surface = Surface(pair, summed(terms, correction.terms()), 4.0)
    errors = correction.held_out_errors()[coupled.values < 0]
    provenance = {"energy_held_out_rms_where_negative_cm-1": float(np.sqrt(np.mean(errors**2)))}
    return with_overlap_dipole(
        replace(surface, inner_radius=safe_inner_radius(surface), provenance=provenance)
    )


def with_overlap_dipole(surface: Surface) -> Surface:
    """Add to a surface's long-range dipole what the ab initio points have beyond their own long range.

    MP2 gets the multipoles wrong by several per cent. Subtracting the series of its own multipoles and
    polarisabilities keeps that error out of the surface.
    """
    pair = surface.pair
    path = data_path("abinitio", f"{pair.name}.csv")
    energies, dipoles = (read_samples(path, pair, quantity) for quantity in ("energy", "dipole"))
    overlap = dipoles.values - _own_long_range(pair).dipole(dipoles.geometries)
    fit = SparseFit(
        pair, dipoles.geometries, overlap, _tolerance(energies), _DIPOLE_RADIALS, *_DIPOLE_RANKS[pair.name]
    )
    thermal = energies.values[:, 0] < THERMAL_ENERGY
    size = np.linalg.norm(dipoles.values[thermal])
    notes = {
        "dipole_points": len(overlap),
        "dipole_short_range_share": float(np.linalg.norm(overlap[thermal]) / size),
        "dipole_held_out_relative_rms": float(np.linalg.norm(fit.held_out_errors()[thermal]) / size),
    }
    return replace(surface, terms=summed(surface.terms, fit.terms()), provenance=surface.provenance | notes)


def _own_long_range(pair: Pair) -> Surface:
    computed = find_pair(pair.name, data_path("abinitio", f"{pair.name}_monomers.toml"))
    return Surface(computed, long_range_terms(computed), 1.0)


def _tolerance(energies: Samples) -> Array:
    """A truncated series misses most where the molecules overlap most."""
    return energies.geometries.distance**-7.0 * (1 + np.maximum(energies.values[:, 0], 0) / 300)

"""Fitting a surface: the analytic long range is fixed, and further terms are chosen greedily."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError
from ciagen.common.files import version
from ciagen.pair.geometries import Geometries
from ciagen.pair.molecules import Pair
from ciagen.surfaces.long_range import long_range_terms
from ciagen.surfaces.surface import Surface
from ciagen.surfaces.terms import Family, Radial, Terms, add_family, angular_matrix, families
from ciagen.surfaces.wall import safe_inner_radius, wall_height

_FEWEST_POINTS = 20
_CHUNK = 2000
# Wall and well pull opposite ways, so among few points neither is worth its price until both are in.
_TERMS_ON_TRUST = 6


class Samples(NamedTuple):
    """Geometries, with energies of shape (points, 1) or dipoles of shape (points, 3)."""

    geometries: Geometries
    values: Array

    def select(self, points: Any) -> Samples:
        return Samples(self.geometries.select(points), self.values[points])


@dataclass(frozen=True)
class FitSettings:
    """The highest ranks in the two molecules, and the most terms, that each surface may use."""

    energy_ranks: tuple[int, int] = (8, 6)
    dipole_ranks: tuple[int, int] = (8, 6)
    energy_terms: int = 120
    dipole_terms: int = 170
    left_out: float = 0.2
    seed: int = 0


def _energy_radials(ranks: tuple[int, int]) -> list[Radial]:
    """Overlap exponentials, and the inverse powers from the first at which dispersion has these ranks."""
    first = 6 + sum(max(rank - 2, rank % 2) for rank in ranks)
    return [Radial(0, k) for k in range(2, 8)] + [Radial(n, 0) for n in range(first, 13, 2)]


def _dipole_radials(ranks: tuple[int, int]) -> list[Radial]:
    """Overlap exponentials, and R^-7 for the dispersion dipole, which the induction series lacks."""
    return [Radial(0, k) for k in range(2, 6)] + ([Radial(7, 0)] if max(ranks) <= 4 else [])


def _energy_tolerance(samples: Samples) -> Array:
    """The error worth tolerating: small in the well, smaller in the tail, and large high on the wall."""
    energy = samples.values[:, 0]
    depth = max(-energy.min(), 1.0)
    well = samples.geometries.distance[energy.argmin()]
    tail = np.minimum(1.0, (1.5 * well / samples.geometries.distance) ** 4)
    height = np.maximum(energy, 0.0)
    return 1e-3 * depth * tail + 3e-3 * height * (1 + height / 10000)


def _dipole_tolerance(samples: Samples, energy: Array) -> Array:
    """In proportion to the typical dipole at that distance, and looser where collisions seldom reach."""
    distance = np.log(samples.geometries.distance)
    size = np.log(np.linalg.norm(samples.values, axis=1) + 1e-3 * np.abs(samples.values).mean())
    return np.exp(np.polynomial.Polynomial.fit(distance, size, 1)(distance)) * (
        1 + np.maximum(energy, 0) / 1500
    )


def _forward_selection(gram: Array, overlap: Array, total: float, rows: int, most: int) -> list[int]:
    """Add the column that most lowers the misfit, while that satisfies the Bayesian information criterion."""
    remaining_norm, overlap = gram.diagonal().copy(), overlap.copy()
    basis = np.zeros((most, len(gram)))
    chosen: list[int] = []
    for step in range(min(most, rows // 3)):
        independent = remaining_norm > 1e-9
        gain = np.where(independent, overlap**2 / np.where(independent, remaining_norm, 1.0), 0.0)
        best = int(gain.argmax())
        price = max(total, 1e-12) * math.log(rows * len(gram)) / rows
        if gain[best] <= (price if step >= _TERMS_ON_TRUST else 1e-12):
            break
        norm = math.sqrt(remaining_norm[best])
        basis[step] = (gram[best] - basis[:step, best] @ basis[:step]) / norm
        overlap -= basis[step] * overlap[best] / norm
        remaining_norm -= basis[step] ** 2
        total -= gain[best]
        chosen.append(best)
    return chosen


def _fit_terms(terms: Terms, functions: list[Family], residual: Samples, tolerance: Array, most: int) -> None:
    """Add to ``terms`` the few that best describe ``residual``."""
    if not functions:
        return
    radials_for = _energy_radials if residual.values.shape[1] == 1 else _dipole_radials
    candidates = [
        (i, radial) for i, family in enumerate(functions) for radial in radials_for(family[0][0].ranks)
    ]
    target = residual.values / tolerance[:, None]
    gram, overlap = np.zeros((len(candidates),) * 2), np.zeros(len(candidates))
    for start in range(0, len(target), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        geometries = residual.geometries.select(chunk)
        by_radial = {r: r.at(geometries.distance) / tolerance[chunk] for r in {r for _, r in candidates}}
        design = angular_matrix(functions, geometries)[:, :, [i for i, _ in candidates]]
        design *= np.stack([by_radial[radial] for _, radial in candidates], axis=1)[:, None, :]
        design = design.reshape(-1, len(candidates))
        gram += design.T @ design
        overlap += target[chunk].ravel() @ design

    scale = 1 / np.sqrt(np.maximum(gram.diagonal(), 1e-100))
    gram, overlap = gram * scale * scale[:, None], overlap * scale
    chosen = _forward_selection(gram, overlap, float(np.sum(target**2)), target.size, most)
    coefficients = np.linalg.solve(gram[np.ix_(chosen, chosen)], overlap[chosen]) * scale[chosen]
    for index, coefficient in zip(chosen, coefficients, strict=True):
        function, radial = candidates[index]
        add_family(terms, functions[function], radial, coefficient)


def split_samples(samples: Samples, settings: FitSettings) -> tuple[Samples, Samples]:
    """The points that a fit with these settings uses, and those it leaves out to measure its error."""
    order = np.random.default_rng(settings.seed).permutation(len(samples.values))
    count = round(settings.left_out * len(order))
    return samples.select(order[count:]), samples.select(order[:count])


def _errors(surface: Surface, energies: Samples, dipoles: Samples) -> dict[str, float]:
    errors = {}
    misfit = (surface.energy(energies.geometries) - energies.values[:, 0])[energies.values[:, 0] < 0]
    if misfit.size:
        errors["energy_rms_where_negative_cm-1"] = float(np.sqrt(np.mean(misfit**2)))
    reached = dipoles.select(surface.energy(dipoles.geometries) < 2000)
    if np.any(reached.values):
        ratio = np.linalg.norm(surface.dipole(reached.geometries) - reached.values) / np.linalg.norm(
            reached.values
        )
        errors["dipole_relative_rms_below_2000_cm-1"] = float(ratio)
    return errors


def fit_surface(pair: Pair, energies: Samples, dipoles: Samples | None, settings: FitSettings) -> Surface:
    """Fit both surfaces. Without dipole samples, the dipole is the analytic long range alone."""
    for kind, samples in (("energies", energies), ("dipoles", dipoles)):
        if samples is not None and len(samples.values) < _FEWEST_POINTS:
            raise InputError(f"{len(samples.values)} {kind} are too few. Give {_FEWEST_POINTS} or more.")
    if not 0 <= settings.left_out <= 0.5:
        raise InputError(f"a share of {settings.left_out} cannot be left out. Choose one from 0 to 0.5.")
    if pair.is_like:
        energy_rank, dipole_rank = max(settings.energy_ranks), max(settings.dipole_ranks)
        settings = replace(settings, energy_ranks=(energy_rank,) * 2, dipole_ranks=(dipole_rank,) * 2)

    innermost = float(energies.geometries.distance.min())
    long_range = Surface(pair, long_range_terms(pair), 0.5 * innermost)
    terms = dict(long_range.terms)

    used, energies_left = split_samples(energies, settings)
    residual = used._replace(values=used.values - long_range.energy(used.geometries)[:, None])
    functions = families(pair, False, *settings.energy_ranks)
    _fit_terms(terms, functions, residual, _energy_tolerance(used), settings.energy_terms)
    potential = Surface(pair, dict(terms), round(innermost, 3))

    dipoles_left = energies_left._replace(values=np.zeros((len(energies_left.values), 3)))
    if dipoles is not None:
        used, dipoles_left = split_samples(dipoles, settings)
        residual = used._replace(values=used.values - long_range.dipole(used.geometries))
        tolerance = _dipole_tolerance(used, potential.energy(used.geometries))
        _fit_terms(
            terms, families(pair, True, *settings.dipole_ranks), residual, tolerance, settings.dipole_terms
        )

    surface = Surface(pair, terms, safe_inner_radius(potential))
    provenance = {
        "version": version(),
        "settings": asdict(settings),
        "errors_on_points_left_out": _errors(surface, energies_left, dipoles_left),
        "wall_height_cm-1": round(wall_height(surface)),
    }
    return replace(surface, provenance=provenance)

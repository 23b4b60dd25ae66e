"""Fitting a surface: the analytic long range is fixed, and the rest is fitted to points."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace

import numpy as np

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError
from ciagen.common.files import version
from ciagen.pair.geometries import Samples
from ciagen.pair.molecules import Pair
from ciagen.surfaces.fitting import verdict
from ciagen.surfaces.fitting.choice import Trial, methods, ranked
from ciagen.surfaces.long_range import long_range_terms
from ciagen.surfaces.surface import Surface
from ciagen.surfaces.terms import Terms, evaluate, summed
from ciagen.surfaces.wall import safe_inner_radius, wall_height

_FEWEST_POINTS = 20
_WALLS_TRIED = 4


@dataclass(frozen=True)
class FitSettings:
    """The highest ranks in the two molecules, and the most terms, that each surface may use.

    With ``plainest``, the first method is taken whatever its error, so that a recipe gives one surface.
    """

    energy_ranks: tuple[int, int] = (8, 6)
    dipole_ranks: tuple[int, int] = (8, 6)
    energy_terms: int = 120
    dipole_terms: int = 170
    left_out: float = 0.2
    seed: int = 0
    plainest: bool = False


def _depth(energies: Samples) -> float:
    return max(-float(energies.values.min()), 1.0)


def _energy_tolerance(samples: Samples) -> Array:
    """The error worth tolerating: small in the well, smaller in the tail, and large high on the wall."""
    energy = samples.values[:, 0]
    well = samples.geometries.distance[energy.argmin()]
    tail = np.minimum(1.0, (1.5 * well / samples.geometries.distance) ** 4)
    height = np.maximum(energy, 0.0)
    return 1e-3 * _depth(samples) * tail + 3e-3 * height * (1 + height / 10000)


def _negligible_dipole(samples: Samples, energy: Array) -> float:
    """A size of dipole that adds nothing to the spectrum, beside those that thermal collisions reach."""
    reached = samples.values[energy <= max(500.0, float(np.median(energy)))]
    return 0.05 * float(np.linalg.norm(reached) / np.sqrt(len(reached))) + 1e-12


def _dipole_tolerance(samples: Samples, energy: Array) -> Array:
    """In proportion to the typical dipole at that distance, and looser where collisions seldom reach."""
    distance, size = np.log(samples.geometries.distance), np.linalg.norm(samples.values, axis=1)
    trend = np.polynomial.Polynomial.fit(distance, np.log(size + 1e-3 * size.mean()), 1)
    typical = np.maximum(np.exp(trend(distance)), _negligible_dipole(samples, energy))
    return typical * (1 + np.maximum(energy, 0) / 1500)


def split_samples(samples: Samples, settings: FitSettings) -> tuple[Samples, Samples]:
    """The points that a fit with these settings uses, and those it leaves out to measure its error."""
    order = np.random.default_rng(settings.seed).permutation(len(samples.values))
    left = np.arange(len(order)) < round(settings.left_out * len(order))
    left &= order != samples.geometries.distance.argmin()  # The surface has to reach that far in.
    return samples.select(order[~left]), samples.select(order[left])


def _less(samples: Samples, terms: Terms) -> Samples:
    vector = samples.values.shape[1] == 3
    return samples._replace(values=samples.values - evaluate(terms, samples.geometries, vector))


def with_constants_of(pair: Pair, computed: Pair, samples: Samples) -> Samples:
    """Points whose long range follows the ``computed`` molecules, given that of the pair's own instead."""
    known = Pair(
        first=computed.first.restricted_to(pair.first), second=computed.second.restricted_to(pair.second)
    )
    wanted = {key: -value for key, value in long_range_terms(pair).items()}
    return _less(samples, summed(long_range_terms(known), wanted))


def _trials(series: Surface, used: Samples, tolerance: Array, settings: FitSettings) -> list[Trial]:
    """The ways of fitting what the series leaves, best first."""
    residual = _less(used, series.terms)
    limits = (
        (settings.dipole_ranks, settings.dipole_terms)
        if used.values.shape[1] == 3
        else (settings.energy_ranks, settings.energy_terms)
    )
    candidates = methods(series.pair, residual, tolerance, *limits, settings.plainest)
    return ranked(candidates, residual, tolerance)


def _potential(series: Surface, trials: list[Trial], innermost: float) -> tuple[Surface, Trial]:
    """The best fit whose wall stands as far in as the points go, or else the one with the highest wall."""
    walled = []
    for trial in trials[:_WALLS_TRIED]:
        surface = Surface(series.pair, summed(series.terms, trial.terms()), round(innermost, 3))
        try:
            surface = replace(surface, inner_radius=safe_inner_radius(surface))
        except InputError as error:
            refusal = error
            continue
        if surface.inner_radius < innermost + 0.3:
            return surface, trial
        walled.append((surface, trial))
    if not walled:
        raise refusal
    return max(walled, key=lambda each: wall_height(each[0]))


def _checked(pair: Pair, energies: Samples, dipoles: Samples | None, settings: FitSettings) -> FitSettings:
    for kind, samples in (("energies", energies), ("dipoles", dipoles)):
        if samples is not None and len(samples.values) < _FEWEST_POINTS:
            raise InputError(f"{len(samples.values)} {kind} are too few. Give {_FEWEST_POINTS} or more.")
        if samples is not None and not (samples.values.any() and np.ptp(samples.geometries.distance) > 0.1):
            raise InputError(f"the {kind} are all zero, or all at one distance. Check the table's columns.")
    if not 0 <= settings.left_out <= 0.5:
        raise InputError(f"a share of {settings.left_out} cannot be left out. Choose one from 0 to 0.5.")
    if not pair.is_like:
        return settings
    energy_rank, dipole_rank = max(settings.energy_ranks), max(settings.dipole_ranks)
    return replace(settings, energy_ranks=(energy_rank,) * 2, dipole_ranks=(dipole_rank,) * 2)


def fit_surface(pair: Pair, energies: Samples, dipoles: Samples | None, settings: FitSettings) -> Surface:
    """Fit both surfaces. Without dipole samples, the dipole is the analytic long range alone.

    The provenance holds the errors, and under ``doubts`` the reasons, if any, for which the fit is poor.
    """
    settings = _checked(pair, energies, dipoles, settings)
    innermost = float(energies.geometries.distance.min())
    series = Surface(pair, long_range_terms(pair), innermost)

    used, left = split_samples(energies, settings)
    surface, trial = _potential(series, _trials(series, used, _energy_tolerance(used), settings), innermost)
    chosen, doubts = {"energy": trial.name}, verdict.doubts_from_coverage(surface, energies, dipoles)
    crossed = verdict.energy_errors(used.values[trial.tried, 0], trial.errors[:, 0], _depth(energies))
    unseen = verdict.energy_errors(
        left.values[:, 0], _less(left, surface.terms).values[:, 0], _depth(energies)
    )

    if dipoles is not None:
        used, left = split_samples(dipoles, settings)
        energy, energy_left = surface.energy(used.geometries), surface.energy(left.geometries)
        trial = _trials(series, used, _dipole_tolerance(used, energy), settings)[0]
        surface = replace(surface, terms=summed(surface.terms, trial.terms()))
        chosen["dipole"] = trial.name
        least = _negligible_dipole(used, energy)
        crossed |= verdict.dipole_errors(energy[trial.tried], used.values[trial.tried], trial.errors, least)
        unseen |= verdict.dipole_errors(energy_left, left.values, _less(left, surface.terms).values, least)
        doubts += verdict.doubts_from_long_range(series, dipoles)

    provenance = {
        "version": version(),
        "settings": asdict(settings),
        "chosen": chosen,
        "errors_by_cross_validation": crossed,
        "errors_on_points_left_out": unseen,
        "wall_height_cm-1": round(wall_height(surface)),
        "doubts": doubts + verdict.doubts_from_errors(crossed, unseen),
    }
    return replace(surface, provenance=provenance)

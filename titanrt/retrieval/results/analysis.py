"""What a solution means: its fit to the data, its errors, and how much of it the data decide."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy.special import ndtr

from ciagen.common.arrays import Array
from titanrt.planck import RADIANCE_UNITS, brightness_temperature
from titanrt.retrieval.problem.posterior import Problem
from titanrt.retrieval.results.quantities import Quantities, units_of
from titanrt.retrieval.solvers.estimation import Estimate

BIN_WIDTH = 15.0  # cm-1
PRIOR_DOMINATED_SHARE = 0.5
WELL_NARROWED = 1 / 3  # an error this far below the prior's is the data's work, whatever is left of it
LINEAR_DRAWS, MIN_LINEAR_DRAWS = 10_000, 100
NEAR_LIMIT = 2.0  # standard deviations


@dataclass(frozen=True)
class Posterior:
    """Moments and the central 68 % interval of every quantity."""

    mean: Array
    error: Array
    median: Array
    low: Array
    high: Array

    @classmethod
    def gaussian(cls, problem: Problem, quantities: Quantities, estimate: Estimate) -> Posterior:
        best = quantities(problem.space.elements(estimate.state))
        slopes = quantities.weights @ problem.space.slopes(estimate.state)
        error = np.sqrt(np.sum(slopes @ estimate.covariance * slopes, axis=1))
        states, weights = _linear_draws(problem, estimate)
        if weights.sum() ** 2 <= MIN_LINEAR_DRAWS * np.sum(weights**2):  # the data pull far past a bound
            return cls(best, error, best, best - error, best + error)
        draws = quantities(problem.space.elements(states))
        low, high = np.quantile(draws, ndtr([-1, 1]), axis=0, weights=weights, method="inverted_cdf")
        return cls(best, error, best, low, high)

    @classmethod
    def sampled(cls, samples: Array) -> Posterior:
        flat = samples.reshape(-1, samples.shape[-1])
        return cls(flat.mean(axis=0), flat.std(axis=0), *np.quantile(flat, ndtr([0, -1, 1]), axis=0))


def _linear_draws(problem: Problem, estimate: Estimate) -> tuple[Array, Array]:
    """Weighted draws from the linearised likelihood times the true priors, whose bounds cut an interval."""
    residual, jacobian = problem.linearise(estimate.state)
    unbounded = estimate.state - estimate.covariance @ (jacobian.T @ residual + estimate.state)
    scatter = np.random.default_rng(problem.settings.seed).standard_normal((LINEAR_DRAWS, unbounded.size))
    states = unbounded + scatter @ np.linalg.cholesky(estimate.covariance).T
    return states, np.exp(problem.space.log_prior(states) + np.sum(states**2, axis=1) / 2)


def describe_parameters(
    problem: Problem, quantities: Quantities, estimate: Estimate, posterior: Posterior
) -> dict[str, dict[str, Any]]:
    """The summary of each named quantity.

    With a unit prior, a posterior covariance S is the sum of S S, which the priors leave, and the part
    that noise makes. So S S shows both a parameter that the data miss and one that trades off with others.
    """
    space = problem.space
    best = quantities(space.elements(estimate.state))
    slopes = quantities.weights @ space.slopes(estimate.state)
    owners = np.array(space.owners)
    described: dict[str, dict[str, Any]] = {}
    for index, name in enumerate(quantities.names):
        response = slopes[index] @ estimate.covariance
        variance = response @ slopes[index]
        shares = {owner: float(np.sum(response[owners == owner] ** 2) / variance) for owner in space.owners}
        prior_error, share = float(np.linalg.norm(slopes[index])), sum(shares.values())
        narrowed = np.sqrt(variance) < WELL_NARROWED * prior_error
        described[name] = {
            "value": float(posterior.median[index]),
            "error": float(posterior.error[index]),
            "interval_68": [float(posterior.low[index]), float(posterior.high[index])],
            "mean": float(posterior.mean[index]),
            "best_fit": float(best[index]),
            "units": units_of(name),
            "prior_error": prior_error,
            "prior_share": share,
            "prior_dominated": share > PRIOR_DOMINATED_SHARE and not narrowed,
            "limiting_priors": sorted((o for o in shares if shares[o] > 0.1), key=lambda o: -shares[o]),
            "at_limit": False,
        }
    for index, scalar in enumerate(space.scalars):
        entry = described[scalar.name]
        limits = (
            np.exp([scalar.low, scalar.high]) if scalar.logarithmic else np.array([scalar.low, scalar.high])
        )
        near = np.abs(limits - posterior.mean[index]) < NEAR_LIMIT * posterior.error[index]
        entry["at_limit"] = bool(near[1] or (near[0] and not scalar.logarithmic))
    if space.tied:
        described["c2"]["at_limit"] = described["c1"]["at_limit"]
    return described


def spectra_dataset(problem: Problem, estimate: Estimate) -> xr.Dataset:
    """Data and best fit on the fitted channels, on the spectra's own channels, and in 15 cm-1 bins."""
    measurements, operator = problem.measurements, problem.operator
    best_fit = native_fit = problem.radiance(estimate.state)
    native = operator
    if any(measurement.degraded for measurement in measurements):
        native = problem.model.operator([measurement.native for measurement in measurements])
        native_fit = native.radiance(problem.space.values(estimate.state))
    observed = np.concatenate([m.source.radiance[m.in_range] for m in measurements])
    error = np.concatenate([m.source.error[m.in_range] for m in measurements])
    native_view = _view_index(native.slices)

    low, high = problem.settings.range
    last = np.ceil((high - low) / BIN_WIDTH) - 1
    cells = np.column_stack([native_view, np.minimum((native.wavenumber - low) // BIN_WIDTH, last)])
    bins, member, counts = np.unique(cells, axis=0, return_inverse=True, return_counts=True)
    centre, binned_data, binned_fit = (
        np.bincount(member.ravel(), values) / counts for values in (native.wavenumber, observed, native_fit)
    )
    residual = brightness_temperature(centre, binned_data) - brightness_temperature(centre, binned_fit)

    radiance, wavenumber = {"units": RADIANCE_UNITS}, {"units": "cm-1"}
    return xr.Dataset(
        {
            "observed": ("channel", problem.observed, radiance),
            "error": ("channel", problem.error, {**radiance, "long_name": "noise, without model error"}),
            "best_fit": ("channel", best_fit, radiance),
            "native_observed": ("native_channel", observed, radiance),
            "native_error": ("native_channel", error, radiance),
            "native_best_fit": ("native_channel", native_fit, radiance),
            "bin_residual": ("bin", residual, {"units": "K", "long_name": "observed minus best fit"}),
            "view_label": ("view", [m.channels.view.label for m in measurements]),
            "view_name": ("view", [m.source.name for m in measurements]),
            "resolution": ("view", [m.channels.resolution for m in measurements], wavenumber),
            "native_resolution": ("view", [m.native.resolution for m in measurements], wavenumber),
        },
        coords={
            "wavenumber": ("channel", operator.wavenumber, wavenumber),
            "channel_view": ("channel", _view_index(operator.slices)),
            "native_wavenumber": ("native_channel", native.wavenumber, wavenumber),
            "native_view": ("native_channel", native_view),
            "bin_wavenumber": ("bin", centre, wavenumber),
            "bin_view": ("bin", bins[:, 0].astype(int)),
        },
    )


def _view_index(slices: Any) -> NDArray[np.int_]:
    return np.concatenate([np.full(part.stop - part.start, view) for view, part in enumerate(slices)])


def state_dataset(problem: Problem, estimate: Estimate, posterior: Posterior) -> xr.Dataset:
    """The profile, and the linear error analysis at the best fit."""
    space, atmosphere = problem.space, problem.model.atmosphere
    slopes = space.slopes(estimate.state)
    _, jacobian = problem.jacobian(estimate.state)
    white = problem.whiten(jacobian)
    kernel = slopes @ estimate.covariance @ (white @ slopes).T @ white
    levels = len(space.modes)
    elements = space.scalar_names + [f"temperature[{level}]" for level in range(levels)]
    contribution = problem.operator.contribution(space.values(estimate.state))

    kelvin, square = {"units": "K"}, ("element", "true_element")
    dataset = xr.Dataset(
        {
            "best_state": (
                "element",
                space.elements(estimate.state),
                {"units": "K for temperatures, else 1"},
            ),
            "covariance": (
                square,
                slopes @ estimate.covariance @ slopes.T,
                {"units": "product of the elements'"},
            ),
            "averaging_kernel": (square, kernel, {"units": "element per true_element"}),
            "jacobian": (("channel", "element"), jacobian, {"units": f"{RADIANCE_UNITS} per element"}),
            "contribution": (
                ("channel", "level"),
                contribution,
                {"units": f"{RADIANCE_UNITS} per unit ln p"},
            ),
            "prior_temperature": ("level", space.prior_temperature, kelvin),
        },
        coords={
            "element": elements,
            "true_element": elements,
            "pressure": ("level", atmosphere.pressure, {"units": "Pa"}),
            "prior_altitude": ("level", atmosphere.altitude, {"units": "km"}),
        },
    )
    if levels:
        dataset["prior_temperature_error"] = "level", np.linalg.norm(space.modes, axis=1), kelvin
        dataset["temperature"] = "level", posterior.median[-levels:], kelvin
        for part in ("error", "low", "high"):
            dataset[f"temperature_{part}"] = "level", getattr(posterior, part)[-levels:], kelvin
    return dataset

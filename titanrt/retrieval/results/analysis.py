"""What a solution means: its fit to the data, its errors, and how much of it the data decide."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ciagen.common.arrays import Array
from titanrt.parameters import TEMPERATURE
from titanrt.planck import RADIANCE_UNITS, brightness_temperature
from titanrt.retrieval.problem.posterior import Problem
from titanrt.retrieval.results.quantities import Quantities
from titanrt.retrieval.solvers.estimation import Estimate
from titanrt.retrieval.solvers.linearised import ONE_SIGMA, Linearised

BIN_WIDTH = 15.0  # cm-1
PRIOR_DOMINATED_SHARE = 0.5
WELL_NARROWED = 1 / 3  # an error this far below the prior's is the data's work, whatever is left of it
INFORMED = 0.5**0.5  # the data speak where they halve the prior's variance
NEAR_LIMIT = 2.0  # standard deviations
COORDINATES = (
    *("wavenumber", "channel_view", "native_wavenumber", "native_view", "bin_wavenumber", "bin_view"),
    *("element", "true_element", "pressure", "prior_altitude"),
)

# Dimensions, values and attributes, as xarray takes them. A dataset is slow to build, so one is built, last.
Variables = dict[str, tuple[Any, ...]]


@dataclass(frozen=True)
class Posterior:
    """Moments and the central 68 % interval of every quantity."""

    mean: Array
    error: Array
    median: Array
    low: Array
    high: Array

    @classmethod
    def gaussian(
        cls, problem: Problem, quantities: Quantities, estimate: Estimate, linear: Linearised
    ) -> Posterior:
        space = problem.space
        best = quantities(space.elements(estimate.state))
        slopes = quantities.slopes(space.slopes(estimate.state))
        error, spread = (
            np.sqrt(np.sum(slopes @ each.covariance * slopes, axis=1)) for each in (estimate, linear)
        )
        ends = quantities(space.elements(linear.mean)) + np.outer([-1, 1], spread)
        # A scalar may be cut by a bound, and need not be linear in its coordinate.
        coordinates = linear.mean + np.outer([-1, 1], np.sqrt(linear.covariance.diagonal()))
        for index, interval in linear.intervals.items():
            coordinates[:, index] = interval
        ends[:, : quantities.scalars] = np.sort(space.elements(coordinates)[:, : quantities.scalars], axis=0)
        return cls(best, error, best, *ends)

    @classmethod
    def sampled(cls, samples: Array) -> Posterior:
        flat = samples.reshape(-1, samples.shape[-1])
        return cls(flat.mean(axis=0), flat.std(axis=0), *np.quantile(flat, (0.5, *ONE_SIGMA), axis=0))


def describe_parameters(
    problem: Problem, quantities: Quantities, estimate: Estimate, posterior: Posterior
) -> dict[str, dict[str, Any]]:
    """The summary of each named quantity.

    With a unit prior, a posterior covariance S is the sum of S S, which the priors leave, and the part
    that noise makes. So S S shows both a parameter that the data miss and one that trades off with others.
    """
    space = problem.space
    best = quantities(space.elements(estimate.state))
    slopes = quantities.slopes(space.slopes(estimate.state))
    owners, starts = np.unique(space.owners, return_index=True)
    owners, starts = owners[starts.argsort()].tolist(), np.sort(starts)
    described: dict[str, dict[str, Any]] = {}
    for index, name in enumerate(quantities.names):
        response = slopes[index] @ estimate.covariance
        variance = response @ slopes[index]
        shares = dict(zip(owners, (np.add.reduceat(response**2, starts) / variance).tolist(), strict=True))
        prior_error, share = float(np.linalg.norm(slopes[index])), sum(shares.values())
        narrowed = np.sqrt(variance) < WELL_NARROWED * prior_error
        described[name] = {
            "value": float(posterior.median[index]),
            "error": float(posterior.error[index]),
            "interval_68": [float(posterior.low[index]), float(posterior.high[index])],
            "mean": float(posterior.mean[index]),
            "best_fit": float(best[index]),
            "units": quantities.units[name],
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


def describe_profiles(
    problem: Problem, quantities: Quantities, estimate: Estimate, posterior: Posterior
) -> dict[str, dict[str, Any]]:
    """For each profile, under the name of its gas or aerosol: where the data speak, and what they say there.

    The value is at the level that they narrow most: a temperature, or a factor on the model's amount.
    """
    space, described = problem.space, {}
    mbar = space.pressure / 100
    for name, curve in space.profiles.items():
        levels, of = quantities.levels[name], space.declared[name].of
        narrowing = posterior.error[levels] / np.linalg.norm(curve.modes, axis=1)
        best, informed = narrowing.argmin(), mbar[narrowing < INFORMED]
        found = np.array([part[levels][best] for part in (posterior.median, posterior.low, posterior.high)])
        value, *interval = (np.exp(found) if of else found).tolist()
        described[of or name] = {
            "parameter": name,
            "degrees_of_freedom": float(estimate.averaging_kernel.diagonal()[curve.coordinates].sum()),
            "informed_mbar": informed[[0, -1]].tolist() if informed.size else None,
            "pressure_mbar": float(mbar[best]),
            "value": value,
            "error": float(posterior.error[levels][best] * (value if of else 1)),
            "interval_68": interval,
            "units": space.declared[name].unit,
        }
    return described


def spectra_variables(problem: Problem, estimate: Estimate) -> Variables:
    """Data and best fit on the fitted channels, on the spectra's own channels, and in 15 cm-1 bins."""
    measurements, operator = problem.measurements, problem.operator
    best_fit, _ = problem.jacobian(estimate.state)
    native = operator
    if any(measurement.degraded for measurement in measurements):
        native = problem.model.operator([measurement.native for measurement in measurements])
    native_fit = native.radiance(problem.space.values(estimate.state))  # which warns of any extrapolation
    observed = np.concatenate([m.source.radiance[m.in_range] for m in measurements])
    error = np.concatenate([m.source.error[m.in_range] for m in measurements])
    native_view = _view_index(native.slices)

    low, high = problem.settings.range
    last = np.ceil((high - low) / BIN_WIDTH) - 1
    cells = native_view * (last + 1) + np.minimum((native.wavenumber - low) // BIN_WIDTH, last)
    _, first, member, counts = np.unique(cells, return_index=True, return_inverse=True, return_counts=True)
    centre, binned_data, binned_fit = (
        np.bincount(member.ravel(), values) / counts for values in (native.wavenumber, observed, native_fit)
    )
    residual = brightness_temperature(centre, binned_data) - brightness_temperature(centre, binned_fit)

    radiance, wavenumber = {"units": RADIANCE_UNITS}, {"units": "cm-1"}
    return {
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
        "wavenumber": ("channel", operator.wavenumber, wavenumber),
        "channel_view": ("channel", _view_index(operator.slices)),
        "native_wavenumber": ("native_channel", native.wavenumber, wavenumber),
        "native_view": ("native_channel", native_view),
        "bin_wavenumber": ("bin", centre, wavenumber),
        "bin_view": ("bin", native_view[first]),
    }


def _view_index(slices: Any) -> NDArray[np.int_]:
    return np.concatenate([np.full(part.stop - part.start, view) for view, part in enumerate(slices)])


def state_variables(
    problem: Problem, quantities: Quantities, estimate: Estimate, posterior: Posterior
) -> Variables:
    """The profiles, and the linear error analysis at the best fit."""
    space, model = problem.space, problem.model
    slopes = space.slopes(estimate.state)
    _, jacobian = problem.jacobian(estimate.state)
    kernel = slopes @ estimate.covariance @ (estimate.jacobian.T @ problem.whiten(jacobian))
    contribution = problem.operator.contribution(space.values(estimate.state))
    square = ("element", "true_element")
    variables: Variables = {
        "best_state": ("element", space.elements(estimate.state), {"units": "each parameter's own"}),
        "covariance": (
            square,
            slopes @ estimate.covariance @ slopes.T,
            {"units": "product of the elements'"},
        ),
        "averaging_kernel": (square, kernel, {"units": "element per true_element"}),
        "jacobian": (("channel", "element"), jacobian, {"units": f"{RADIANCE_UNITS} per element"}),
        "contribution": (("channel", "level"), contribution, {"units": f"{RADIANCE_UNITS} per unit ln p"}),
        "prior_temperature": ("level", space.prior_temperature, {"units": "K"}),
        "element": ("element", space.element_names),
        "true_element": ("true_element", space.element_names),
        "pressure": ("level", space.pressure, {"units": "Pa"}),
        "prior_altitude": ("level", model.atmosphere.altitude, {"units": "km"}),
    }
    parts = {"": posterior.median, "_error": posterior.error, "_low": posterior.low, "_high": posterior.high}
    for name, curve in space.profiles.items():
        declared, levels = space.declared[name], quantities.levels[name]
        units = {"units": declared.unit}
        if name != TEMPERATURE:
            variables[f"prior_{name}"] = "level", curve.centre, units
        variables[f"prior_{name}_error"] = "level", np.linalg.norm(curve.modes, axis=1), units
        variables |= {name + part: ("level", values[levels], units) for part, values in parts.items()}
        if of := declared.of:
            amount = model.amounts(space.values(estimate.state) | {name: posterior.median[levels]})[of]
            kind = ("extinction", "km-1") if of in model.aerosols else ("mole fraction", "1")
            variables[f"{of}_amount"] = "level", amount, {"long_name": kind[0], "units": kind[1]}
    return variables

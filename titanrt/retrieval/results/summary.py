"""The content of summary.json, and its wording for a reader."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import xarray as xr

from ciagen.common.files import version
from ciagen.common.text.lines import one_line
from titanrt.retrieval.problem.posterior import Problem
from titanrt.retrieval.results.analysis import Posterior, describe_parameters
from titanrt.retrieval.results.quantities import Quantities
from titanrt.retrieval.solvers.estimation import Estimate

FORMAT_VERSION = 1
POOR_FIT = 2.0  # chi-square a channel
METHODS = {"emcee": "emcee", "optimal_estimation": "Optimal estimation"}


class Summary(dict[str, Any]):
    """A dictionary that prints as a table."""

    def __repr__(self) -> str:
        outcome = "converged" if self["converged"] else "did NOT converge"
        data = "simulated" if self["simulated"] else "measured"
        rms = self["rms_brightness_temperature_K"]
        lines = [
            f"{METHODS[self['method']]} {outcome}: {len(self['spectra'])} {data} view(s), "
            f"{self['channels']} channels, {self['degrees_of_freedom']:.1f} degrees of freedom for signal.",
            f"Residual {math.nan if rms is None else rms:.3f} K rms in 15 cm-1 bins; "
            f"chi-square {self['chi_square_per_channel']:.2f} a channel.",
        ]
        for name, entry in self["parameters"].items():
            units = "" if entry["units"] == "1" else entry["units"]
            remarks = ["set by priors"] * entry["prior_dominated"] + ["at a limit"] * entry["at_limit"]
            number = f"{entry['value']:9.3f} +- {entry['error']:.3f} {units:2}"
            lines.append(f"  {name:31}{number} {', '.join(remarks)}".rstrip())
        return "\n".join(lines + [f"Note: {note}" for note in self["notes"]])


def summarise(
    problem: Problem, quantities: Quantities, estimate: Estimate, posterior: Posterior, dataset: xr.Dataset
) -> Summary:
    """The summary of an optimal estimate; a sampled fit adds to it."""
    residual = dataset["bin_residual"]
    parameters = describe_parameters(problem, quantities, estimate, posterior)
    kernel = np.diag(estimate.averaging_kernel)
    owners = np.array(problem.space.owners)
    summary = Summary(
        format_version=FORMAT_VERSION,
        version=version(),
        method="optimal_estimation",
        converged=estimate.converged,
        simulated=any(measurement.source.simulated for measurement in problem.measurements),
        rms_brightness_temperature_K=_rms(residual),
        rms_below_400_K=_rms(residual[residual["bin_wavenumber"] < 400]),
        chi_square_per_channel=estimate.chi_square / problem.observed.size,
        channels=problem.observed.size,
        degrees_of_freedom=estimate.degrees_of_freedom,
        degrees_of_freedom_by_parameter={o: float(kernel[owners == o].sum()) for o in problem.space.owners},
        iterations=estimate.iterations,
        parameters=parameters,
        spectra=[
            {
                "name": measurement.source.name,
                "view": measurement.channels.view.label,
                "latitude": measurement.source.latitude,
                "longitude": measurement.source.longitude,
                "resolution_cm-1": measurement.native.resolution,
                "fitted_resolution_cm-1": measurement.channels.resolution,
                "fitted_range_cm-1": measurement.channels.wavenumber[[0, -1]].tolist(),
                "correlated_noise": problem.correlated[view],
                "error_assumed": measurement.source.error_assumed,
                "rms_brightness_temperature_K": _rms(residual[residual["bin_view"] == view]),
            }
            for view, measurement in enumerate(problem.measurements)
        ],
        fixed={
            name: float(value)
            for name, value in problem.model.parameters.items()
            if name not in problem.space.names and name != "temperature"
        },
        settings=problem.settings.model_copy(update={"parameters": problem.priors}).model_dump(
            mode="json", exclude_none=True
        ),
    )
    summary["notes"] = _notes(summary, int(residual.isnull().sum()))
    return summary


def _rms(residual: xr.DataArray) -> float | None:
    values = residual.values[np.isfinite(residual.values)]
    return float(np.sqrt(np.mean(values**2))) if values.size else None


def _notes(summary: Summary, dark_bins: int) -> list[str]:
    notes = []
    for name, entry in summary["parameters"].items():
        if entry["prior_dominated"] and "temperature_" not in name:
            notes.append(
                f"{name} is set by priors rather than by the data: {entry['prior_share']:.0%} of its "
                f"variance comes from them ({', '.join(entry['limiting_priors']) or 'several'})."
            )
    if limited := [name for name, entry in summary["parameters"].items() if entry["at_limit"]]:
        notes.append(f"A limit of the prior cuts the posterior of {', '.join(limited)}.")
    if summary["chi_square_per_channel"] > POOR_FIT:
        notes.append(
            "The residuals exceed the stated noise, so these errors are too small. "
            "Free more parameters, mask what the model lacks, or raise model_error or noise_scale."
        )
    for spectrum in summary["spectra"]:
        name = f"{one_line(spectrum['name'])} ({spectrum['view']})".strip()
        if spectrum["error_assumed"]:
            notes.append(f"{name} states no errors: those above rest on an assumed noise level.")
        if summary["settings"]["correlation"] == "auto" and not spectrum["correlated_noise"]:
            notes.append(f"The residuals of {name} are uncorrelated, so its channels count as independent.")
    if dark_bins:
        notes.append(f"{dark_bins} bin(s) of negative mean radiance are fitted, but left out of the rms.")
    return notes

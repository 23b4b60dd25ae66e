"""The content of summary.json, and its wording for a reader."""

from __future__ import annotations

import math
from collections.abc import Mapping
from html import escape
from typing import Any

import numpy as np

from ciagen.common.arrays import Array
from ciagen.common.files import version
from ciagen.common.text.lines import one_line
from titanrt.retrieval.problem.posterior import Problem
from titanrt.retrieval.results.analysis import Posterior, describe_parameters, describe_profiles
from titanrt.retrieval.results.quantities import Quantities
from titanrt.retrieval.results.verdict import Verdict
from titanrt.retrieval.solvers.estimation import Estimate

FORMAT_VERSION = 1
METHODS = {"emcee": "emcee", "optimal_estimation": "Optimal estimation"}
LOPSIDED = 0.25  # errors by which an end of the interval may differ from the value plus or minus the error


def quote(entry: Mapping[str, Any], digits: int = 3) -> str:
    """A parameter's value with its error, or with its 68 % interval where that says something else."""
    value, error, (low, high) = entry["value"], entry["error"], entry["interval_68"]
    if 0 < error < 10 ** (1 - digits):
        digits = min(1 - math.floor(math.log10(error)), 8)
    if max(abs(value - error - low), abs(value + error - high)) > LOPSIDED * error:
        return f"{value:.{digits}f} ({low:.{digits}f} to {high:.{digits}f})"
    return f"{value:.{digits}f} +- {error:.{digits}f}"


class Summary(dict[str, Any]):
    """A dictionary that prints as a table."""

    def _headlines(self) -> list[str]:
        outcome = "converged" if self["converged"] else "did NOT converge"
        verdict = "the fit is good" if self["good_fit"] else "the fit is DOUBTFUL"
        data = "simulated" if self["simulated"] else "measured"
        rms, evidence = self["rms_brightness_temperature_K"], self.get("log_evidence")
        return [
            f"{METHODS[self['method']]} {outcome}, and {verdict}: {len(self['spectra'])} {data} view(s), "
            f"{self['channels']} channels, {self['degrees_of_freedom']:.1f} degrees of freedom for signal.",
            f"Residual {math.nan if rms is None else rms:.3f} K rms in 15 cm-1 bins; "
            f"chi-square {self['chi_square_per_channel']:.2f} a channel"
            + ("." if evidence is None else f"; log evidence {evidence:.1f}."),
        ]

    def _rows(self) -> list[tuple[str, str, str]]:
        """Each quantity's name, value and remarks."""

        def number(entry: Mapping[str, Any]) -> str:
            return quote(entry) + ("" if entry["units"] == "1" else f" {entry['units']}")

        rows = []
        for name, entry in self["parameters"].items():
            remarks = ["set by priors"] * entry["prior_dominated"] + ["at a limit"] * entry["at_limit"]
            rows.append((name, number(entry), ", ".join(remarks)))
        for name, entry in self.get("profiles", {}).items():
            span = entry["informed_mbar"]
            remark = "measured at {:.4g} to {:.3g} mbar".format(*span) if span else "set by priors"
            remark += f", {entry['degrees_of_freedom']:.1f} degrees of freedom"
            label = name if entry["parameter"] == name else f"{name} scale"
            rows.append((f"{label} at {entry['pressure_mbar']:.4g} mbar", number(entry), remark))
        return rows

    def _remarks(self) -> list[tuple[str, str]]:
        remarks = []
        if choice := self.get("prior_choice"):
            remarks.append(("Temperature prior", f"{choice['name']}, since {choice['reason']}."))
        if saturation := self.get("saturation"):
            peaks = (f"{gas} {_share(entry['peak'])}" for gas, entry in saturation.items())
            remarks.append(("Peak saturation", f"{', '.join(peaks)}."))
        return remarks + [("Note", note) for note in self["notes"]] + [("Doubt", d) for d in self["doubts"]]

    def __repr__(self) -> str:
        rows = [
            f"  {name:31}{' ' * (5 - number.index('.')) + number:32} {remarks}".rstrip()
            for name, number, remarks in self._rows()
        ]
        return "\n".join(self._headlines() + rows + [f"{kind}: {text}" for kind, text in self._remarks()])

    def _repr_html_(self) -> str:
        def row(cells: tuple[str, ...], tag: str = "td") -> str:
            return "".join(f'<{tag} style="text-align:left">{text(cell)}</{tag}>' for cell in cells)

        def text(plain: str) -> str:
            return escape(plain).replace("+-", "±").replace("cm-1", "cm⁻¹")

        verdict, figures = map(text, self._headlines())
        colour = "#009E73" if self["good_fit"] and self["converged"] else "#D55E00"
        return (
            f'<div><p style="border-left:4px solid {colour};padding-left:0.6em"><b>{verdict}</b><br>{figures}'
            f"</p><table><thead><tr>{row(('Quantity', 'Value (68 %)', 'Remarks'), 'th')}</tr></thead><tbody>"
            + "".join(f"<tr>{row(cells)}</tr>" for cells in self._rows())
            + "</tbody></table><ul>"
            + "".join(f"<li><b>{kind}:</b> {text(remark)}</li>" for kind, remark in self._remarks())
            + "</ul></div>"
        )


def _share(ratio: float) -> str:
    return f"{100 * ratio:.0f} %" if ratio < 10 else f"{ratio:.3g} times"


def summarise(
    problem: Problem,
    quantities: Quantities,
    estimate: Estimate,
    posterior: Posterior,
    spectra: Mapping[str, Array],
    verdict: Verdict,
) -> Summary:
    """The summary of an optimal estimate; a sampled fit adds to it."""
    space, model, residual = problem.space, problem.model, spectra["bin_residual"]
    kernel, owners = np.diag(estimate.averaging_kernel), np.array(space.owners)
    settings = problem.settings.model_copy(
        update={"parameters": problem.priors, "condensation": model.condensation}
    )
    summary = Summary(
        format_version=FORMAT_VERSION,
        version=version(),
        method="optimal_estimation",
        converged=estimate.converged,
        **verdict.entries(),
        simulated=any(measurement.source.simulated for measurement in problem.measurements),
        rms_brightness_temperature_K=_rms(residual),
        rms_below_400_K=_rms(residual[spectra["bin_wavenumber"] < 400]),
        chi_square=estimate.chi_square,
        chi_square_per_channel=estimate.chi_square / problem.observed.size,
        cost=estimate.cost,
        channels=problem.observed.size,
        degrees_of_freedom=estimate.degrees_of_freedom,
        degrees_of_freedom_by_parameter={
            name: float(kernel[owners == name].sum()) for name in dict.fromkeys(space.owners)
        },
        iterations=estimate.iterations,
        parameters=describe_parameters(problem, quantities, estimate, posterior),
        chosen=[name for name in space.scalar_names if not space.declared[name].free],
        profiles=describe_profiles(problem, quantities, estimate, posterior),
        prior_choice={"name": problem.climate.name, "reason": problem.climate.reason},
        saturation={
            gas: {"peak": float(each.peak), "pressure_mbar": each.pressure / 100, "limit": each.limit}
            for gas, each in model.saturation(space.values(estimate.state)).items()
        },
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
                "rms_brightness_temperature_K": _rms(residual[spectra["bin_view"] == view]),
            }
            for view, measurement in enumerate(problem.measurements)
        ],
        fixed={
            name: float(value)
            for name, value in model.parameters.items()
            if name not in space.names and not space.declared[name].profile
        },
        settings=settings.model_dump(mode="json", exclude_none=True),
    )
    summary["notes"] = _notes(summary, space.scalar_names, int(np.isnan(residual).sum()))
    return summary


def _rms(residual: Array) -> float | None:
    values = residual[np.isfinite(residual)]
    return float(np.sqrt(np.mean(values**2))) if values.size else None


def supersaturation(summary: Summary) -> str | None:
    """The warning about gases that the best fit holds far beyond their vapour pressures, if any."""
    found = [
        f"{gas} reaches {_share(entry['peak'])}{' of' * (entry['peak'] < 10)} saturation at "
        f"{entry['pressure_mbar']:.4g} mbar"
        for gas, entry in summary["saturation"].items()
        if entry["peak"] > entry["limit"]
    ]
    remedy = "Check the scales of the gases."
    if not summary["settings"]["condensation"]:
        remedy = "With --condensation (condensation=True) the gases follow their vapour pressures."
    return (
        f"{'; '.join(found)}. That is implausible, and biases the other parameters. {remedy}"
        if found
        else None
    )


def _notes(summary: Summary, scalars: list[str], dark_bins: int) -> list[str]:
    notes = []
    for name in scalars:
        if (entry := summary["parameters"][name])["prior_dominated"]:
            notes.append(
                f"{name} is set by priors rather than by the data: {entry['prior_share']:.0%} of its "
                f"variance comes from them ({', '.join(entry['limiting_priors']) or 'several'})."
            )
    if limited := [name for name, entry in summary["parameters"].items() if entry["at_limit"]]:
        notes.append(f"A limit of the prior cuts the posterior of {', '.join(limited)}.")
    for spectrum in summary["spectra"]:
        name = f"{one_line(spectrum['name'])} ({spectrum['view']})".strip()
        if spectrum["error_assumed"]:
            notes.append(f"{name} states no errors: those above rest on an assumed noise level.")
        if summary["settings"]["correlation"] == "auto" and not spectrum["correlated_noise"]:
            notes.append(f"The residuals of {name} are uncorrelated, so its channels count as independent.")
    if dark_bins:
        notes.append(f"{dark_bins} bin(s) of negative mean radiance are fitted, but left out of the rms.")
    return notes

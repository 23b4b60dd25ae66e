"""Figures of a fit's result."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ciagen.common.errors import InputError, unknown_name
from titanrt.planck import brightness_temperature, planck_derivative
from titanrt.plots import style
from titanrt.retrieval.priors.space import VARIABLE_TRACE_GASES
from titanrt.retrieval.results.quantities import COOLING, TROPOPAUSE

if TYPE_CHECKING:
    from titanrt.retrieval.results.result import Result

_DRAWING = threading.Lock()  # matplotlib is not thread-safe, and a Dask worker may run several fits
TOP_MBAR = 0.1
MAX_LEGEND_VIEWS = 7
LABELS = {
    "c1": "$c_1$",
    "c2": "$c_2$",
    "para_fraction": "para fraction",
    "surface_temperature": "Surface (K)",
    TROPOPAUSE: "Tropopause (K)",
    COOLING: "ΔT, 50-150 mbar (K)",
}


def result_figures(result: Result) -> Iterator[tuple[str, Figure]]:
    """Every figure that applies, by the name of its file."""
    data = result.dataset
    yield "spectra", best_fit(result)
    if (data["resolution"] != data["native_resolution"]).any():
        yield "native", best_fit(result, native=True)
    if "temperature" in data:
        yield "profile", profile(result)
        yield "kernels", kernels(result)
    yield "contribution", contribution(result)
    if result.posterior is not None:
        yield "corner", corner(result)


def _title(result: Result, subject: str) -> str:
    summary = result.summary()
    remarks = ["simulated data"] * summary["simulated"] + ["NOT converged"] * (not summary["converged"])
    return f"{subject} ({', '.join(remarks)})" if remarks else subject


def best_fit(result: Result, native: bool = False, band: tuple[float, float] | None = None) -> Figure:
    """Data, best fit and residuals: as fitted, or on the spectra's own channels before degrading."""
    data, prefix = result.dataset, "native_" if native else ""
    owner = data["native_view" if native else "channel_view"].values
    columns = [data[prefix + name].values for name in ("wavenumber", "observed", "error", "best_fit")]
    shown = np.ones(owner.size, bool) if band is None else (columns[0] >= band[0]) & (columns[0] <= band[1])
    if not shown.any():
        raise InputError(f"no fitted channel lies in {band} cm-1.")
    figure, (top, middle, bottom) = plt.subplots(
        3, figsize=(11 if native else 8, 8.5), sharex=True, height_ratios=(3, 3, 2), layout="constrained"
    )
    views = np.unique(owner[shown])
    for view in views:
        nu, observed, error, model = (column[shown & (owner == view)] for column in columns)
        colour = style.line_style(view)["color"]
        label = f"{style.literal(data['view_label'].values[view])}"
        kelvin = brightness_temperature(nu, model)
        slope = planck_derivative(nu, kelvin)
        dense = nu.size > 300
        points = {"marker": "." if dense else "os^vD"[view % 5], "ms": 1.5 if dense else 3.5, "ls": "none"}
        points |= {"color": style.GREY} if dense and views.size == 1 else {"color": colour, "mfc": "none"}
        # Lines stop at masks and gaps.
        gaps = (
            np.flatnonzero(np.diff(nu) > 3 * np.median(np.diff(nu))) + 1 if nu.size > 2 else np.empty(0, int)
        )
        x, fit, fit_kelvin, noise = (np.insert(y, gaps, np.nan) for y in (nu, model, kelvin, error / slope))
        top.plot(nu, style.NANOWATTS * observed, label=f"data, {label}", **points)
        top.plot(x, style.NANOWATTS * fit, color=colour, lw=1, label=f"best fit, {label}")
        middle.plot(nu, brightness_temperature(nu, observed), **points)
        middle.plot(x, fit_kelvin, color=colour, lw=1)
        bottom.fill_between(
            x,
            -noise,
            noise,
            color=colour,
            alpha=0.2,
            lw=0,
            label=r"$1\sigma$ noise" if view == views[0] else None,
        )
        bottom.plot(nu, (observed - model) / slope, **points)
    bottom.axhline(0, color="black", lw=0.5)
    top.set_ylabel(style.RADIANCE)
    middle.set_ylabel(style.BRIGHTNESS)
    bottom.set(xlabel=style.WAVENUMBER, ylabel="Data $-$ fit (K)")
    if views.size <= MAX_LEGEND_VIEWS:
        top.legend(frameon=False)
    bottom.legend(frameon=False, loc="upper center")
    resolutions = ", ".join(f"{value:.3g}" for value in np.unique(data[prefix + "resolution"]))
    rms = result.summary()["rms_brightness_temperature_K"]
    quality = "" if rms is None else f"\n{rms:.2f} K rms in 15 cm$^{{-1}}$ bins"
    top.set_title(_title(result, f"Best fit at {resolutions} cm$^{{-1}}$ resolution") + quality)
    return figure


def _require_profile(result: Result) -> None:
    if "temperature" not in result.dataset:
        raise InputError("this fit held the temperature fixed, so it has no profile or kernels to draw.")


def profile(result: Result, truth: ArrayLike | None = None) -> Figure:
    """The temperature profile with its 68 % band, beside the prior. ``truth`` is in K on the levels."""
    _require_profile(result)
    data = result.dataset
    mbar, prior, spread = data["pressure"] / 100, data["prior_temperature"], data["prior_temperature_error"]
    figure, axes = plt.subplots(1, 2, figsize=(8, 5.5), sharey=True, layout="constrained")
    for ax, origin in zip(axes, (0 * prior, prior), strict=True):
        centre = prior - origin
        ax.fill_betweenx(mbar, centre - spread, centre + spread, color=style.GREY, alpha=0.15, lw=0)
        ax.plot(centre, mbar, color=style.GREY, ls="--", label="prior, 68 %")
        low, high = data["temperature_low"] - origin, data["temperature_high"] - origin
        ax.fill_betweenx(mbar, low, high, color=style.COLOURS[0], alpha=0.3, lw=0)
        ax.plot(data["temperature"] - origin, mbar, color=style.COLOURS[0], label="retrieved, 68 %")
        if truth is not None:
            ax.plot(np.asarray(truth) - origin, mbar, color=style.COLOURS[1], ls=":", lw=2, label="truth")
    style.pressure_axis(axes[0], mbar, TOP_MBAR)
    axes[0].set_xlabel("Temperature (K)")
    axes[1].set_xlabel("Difference from the prior (K)")
    axes[0].legend(frameon=False, loc="lower right")
    figure.suptitle(_title(result, "Temperature profile"))
    return figure


def kernels(result: Result) -> Figure:
    """The temperature averaging kernels, and how much of a uniform change each level would report."""
    _require_profile(result)
    data = result.dataset
    mbar, levels = data["pressure"].values / 100, data.sizes["level"]
    kernel = data["averaging_kernel"].values[-levels:, -levels:]
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(8, 5.5), sharey=True, width_ratios=(2, 1), layout="constrained"
    )
    # Only levels that the data inform: the kernels of the others are large and mean little.
    narrowing = (data["temperature_error"] / data["prior_temperature_error"]).values
    informed = np.flatnonzero(narrowing <= max(0.5, 1.1 * narrowing.min()))
    chosen = informed[np.unique(np.linspace(0, informed.size - 1, 6).round().astype(int))]
    for index, level in enumerate(chosen):
        per_scale_height = kernel[level] / np.abs(np.gradient(np.log(mbar)))
        left.plot(
            per_scale_height, mbar, label=f"{float(f'{mbar[level]:.2g}'):g} mbar", **style.line_style(index)
        )
    right.plot(kernel.sum(axis=1), mbar, color="black")
    right.axvline(1, color=style.GREY, lw=0.5)
    style.pressure_axis(left, mbar, TOP_MBAR)
    left.set_xlabel("Averaging kernel (K per K, per scale height)")
    right.set_xlabel("Response (K per K)")
    left.legend(frameon=False, title="Retrieved level")
    freedom = result.summary()["degrees_of_freedom_by_parameter"]["temperature"]
    figure.suptitle(_title(result, f"Temperature kernels: {freedom:.1f} degrees of freedom"))
    return figure


def contribution(result: Result) -> Figure:
    """Where in the atmosphere each channel's radiance arises, for the first four views."""
    data = result.dataset
    views, mbar = min(data.sizes["view"], 4), data["pressure"].values / 100
    figure, axes = plt.subplots(
        1, views, figsize=(3 + 4 * views, 4.5), sharey=True, squeeze=False, layout="constrained"
    )
    for view, ax in enumerate(axes[0]):
        part = data.isel(channel=data["channel_view"].values == view)
        share = (part["contribution"] / part["best_fit"]).values.T
        mesh = ax.pcolormesh(
            part["wavenumber"], mbar, share, cmap="cividis", norm=PowerNorm(0.5, 0, 1.2), shading="gouraud"
        )
        ax.set(xlabel=style.WAVENUMBER, title=style.literal(data["view_label"].values[view]))
    style.pressure_axis(axes[0, 0], mbar, TOP_MBAR)
    figure.colorbar(
        mesh,
        ax=axes,
        label="Share of the radiance per scale height",
        extend="max",
        ticks=[0, 0.01, 0.1, 0.3, 0.6, 1],
    )
    figure.suptitle(_title(result, "Contribution functions"))
    return figure


def corner(
    result: Result, names: Sequence[str] | None = None, truths: dict[str, float] | None = None
) -> Figure:
    """The joint posterior of the named parameters, by default all but the trace gases."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # of ArviZ, which corner imports if it can
        import corner as corner_plot

    if result.posterior is None:
        raise InputError("optimal estimation has no samples to draw. Use fit.")
    summary = result.summary()
    known = list(summary["parameters"])
    if names is None:
        tied = summary["settings"]["parameters"].get("c2", {}).get("prior") == "complement"
        names = [name for name in known if name != TROPOPAUSE and not (tied and name == "c2")]
        names = [name for name in names if name not in VARIABLE_TRACE_GASES] or names
    if unknown := [name for name in names if name not in known]:
        raise InputError(unknown_name("parameter", unknown[0], known))
    samples = np.column_stack([result.posterior[name].values.ravel() for name in names])
    size = max(1.7 * len(names) + 1, 5)
    figure = corner_plot.corner(
        samples,
        labels=[LABELS.get(name, f"{style.literal(name)} scale") for name in names],
        truths=None if truths is None else [truths.get(name) for name in names],
        fig=plt.figure(figsize=(size, size)),
        color=style.COLOURS[0],
        truth_color=style.COLOURS[1],
        levels=(0.68, 0.95),
        smooth=1.0,
        plot_datapoints=False,
        plot_density=False,
        fill_contours=True,
        max_n_ticks=4,
        quiet=True,
    )
    for name, ax in zip(names, figure.axes[:: len(names) + 1], strict=True):
        entry = summary["parameters"][name]
        remark = "\nset by priors" * entry["prior_dominated"]
        ax.set_title(f"{entry['value']:.2f} ± {entry['error']:.2f}{remark}", fontsize=10)
    figure.subplots_adjust(left=1 / size, bottom=1 / size, top=1 - 0.9 / size)
    figure.suptitle(
        _title(result, "Posterior, with 68 and 95 % contours")
        + ("; orange lines mark the truth" if truths else ""),
        y=1 - 0.1 / size,
    )
    return figure


def save_figures(result: Result, folder: Path) -> None:
    with _DRAWING:
        for name, figure in result_figures(result):
            style.save_figure(figure, folder / f"{name}.png")

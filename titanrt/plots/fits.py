"""Figures of a fit's result."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import ArrayLike

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError, unknown_name
from ciagen.common.units import band_in_wavenumbers, in_units
from titanrt.parameters import TEMPERATURE
from titanrt.planck import brightness_temperature, planck_derivative
from titanrt.plots import style
from titanrt.retrieval.results.analysis import INFORMED
from titanrt.retrieval.results.quantities import COOLING, TROPOPAUSE
from titanrt.retrieval.results.result import Result, figure_name
from titanrt.retrieval.results.summary import quote

_DRAWING = threading.Lock()  # matplotlib is not thread-safe, and a Dask worker may run several fits
TOP_MBAR = 0.1
MAX_LEGEND_VIEWS = 7
MAX_CORNER = 7  # parameters drawn by default; the time grows with their square
LABELS = {TROPOPAUSE: "tropopause", COOLING: "ΔT, 50-150 mbar"}


def result_figures(result: Result) -> Iterator[tuple[str, Figure]]:
    """Every figure that applies, by the name of its file."""
    data = result.dataset
    yield "spectra", best_fit(result)
    if (data["resolution"] != data["native_resolution"]).any():
        yield "native", best_fit(result, native=True)
    if TEMPERATURE in data:
        yield "profile", profile(result)
        yield "kernels", kernels(result)
    for name in result.summary().get("profiles", ()):
        if name != TEMPERATURE:
            yield figure_name(name), profile(result, name=name)
    yield "contribution", contribution(result)
    if result.posterior is not None and result.summary()["parameters"]:
        yield "corner", corner(result)


def _title(result: Result, subject: str) -> str:
    summary = result.summary()
    remarks = ["simulated data"] * summary["simulated"] + ["NOT converged"] * (not summary["converged"])
    remarks += ["DOUBTFUL fit"] * (not summary["good_fit"])
    return f"{subject} ({', '.join(remarks)})" if remarks else subject


def best_fit(result: Result, native: bool = False, band: tuple[float, float] | None = None) -> Figure:
    """Draw the data, the best fit and the residuals. Ranges that the verdict would mask are shaded.

    Parameters
    ----------
    result : Result
        Of `fit` or `retrieve`.
    native : bool, default False
        Show the spectra's own channels rather than the degraded ones that were fitted.
    band : (float, float), optional
        The wavenumbers to show, in cm-1. By default all that were fitted.

    Returns
    -------
    matplotlib.figure.Figure
        Radiance, brightness temperature, and the residual beside the noise.
    """
    band = band_in_wavenumbers(band)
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
    for low, high in result.summary()["suggested_masks"]:
        if low < columns[0][shown].max() and high > columns[0][shown].min():
            bottom.axvspan(low, high, color=style.COLOURS[1], alpha=0.3, zorder=0)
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


@dataclass(frozen=True)
class _Profile:
    """A fitted profile in a result. That of a gas or an aerosol is the logarithm of a factor."""

    result: Result
    name: str
    parameter: str

    @classmethod
    def of(cls, result: Result, name: str) -> _Profile:
        fitted = {each: entry["parameter"] for each, entry in result.summary().get("profiles", {}).items()}
        fitted |= {TEMPERATURE: TEMPERATURE} if TEMPERATURE in result.dataset else {}
        for each, parameter in fitted.items():
            if name.lower() in (each.lower(), parameter.lower()):
                return cls(result, each, parameter)
        others = f" It has those of {', '.join(fitted)}." if fitted else ""
        raise InputError(f"this fit held the profile of {name} fixed, so it has none to draw.{others}")

    def __getitem__(self, pattern: str) -> Array:
        return self.result.dataset[pattern.format(self.parameter)].values

    @property
    def mbar(self) -> Array:
        return self["pressure"] / 100

    @property
    def narrowing(self) -> Array:
        return self["{}_error"] / self["prior_{}_error"]

    @property
    def title(self) -> str:
        freedom = self.result.summary()["degrees_of_freedom_by_parameter"][self.parameter]
        name = "Temperature" if self.name == TEMPERATURE else style.literal(self.name)
        return _title(self.result, f"{name}: {freedom:.1f} degrees of freedom")

    def draw(self, ax: Axes, shown: Callable[[Array], Array], truth: Array | None) -> None:
        """The prior and the result. Where the data do not speak the result is drawn faintly."""
        mbar, prior, spread = self.mbar, self["prior_{}"], self["prior_{}_error"]
        ax.fill_betweenx(
            mbar, shown(prior - spread), shown(prior + spread), color=style.GREY, alpha=0.15, lw=0
        )
        ax.plot(shown(prior), mbar, color=style.GREY, ls="--", label="prior, 68 %")
        blue, found = style.COLOURS[0], shown(self["{}"])
        ax.fill_betweenx(mbar, shown(self["{}_low"]), shown(self["{}_high"]), color=blue, alpha=0.3, lw=0)
        informed = np.where(self.narrowing < INFORMED, found, np.nan)
        ax.plot(informed, mbar, color=blue, lw=2.2, marker=".", ms=3, label="retrieved, 68 %")
        ax.plot(found, mbar, color=blue, lw=0.7, label="mostly the prior")
        if truth is not None:
            ax.plot(truth, mbar, color=style.COLOURS[1], ls=":", lw=2, label="truth")

    def draw_kernels(self, ax: Axes) -> Array:
        """Those of the levels that the data inform, since the others' are large and mean little."""
        first = self["element"].tolist().index(f"{self.parameter}[0]")
        own, mbar = slice(first, first + self.mbar.size), self.mbar
        kernel = self["averaging_kernel"][own, own]
        informed = np.flatnonzero(self.narrowing <= max(0.5, min(1.1 * self.narrowing.min(), 0.99)))
        informed = informed if informed.size else np.atleast_1d(self.narrowing.argmin())
        chosen = informed[np.unique(np.linspace(0, informed.size - 1, 6).round().astype(int))]
        for index, level in enumerate(chosen):
            label = f"{float(f'{mbar[level]:.2g}'):g} mbar"
            ax.plot(
                kernel[level] / np.abs(np.gradient(np.log(mbar))),
                mbar,
                label=label,
                **style.line_style(index),
            )
        ax.set_xlabel("Averaging kernel, per scale height")
        ax.legend(frameon=False, title="Retrieved level", fontsize="small")
        return kernel


def _pressure_axis(ax: Axes, mbar: Array) -> None:
    style.pressure_axis(ax, mbar, min(TOP_MBAR, 1e-3 * mbar.max()))


def profile(result: Result, truth: ArrayLike | None = None, *, name: str = TEMPERATURE) -> Figure:
    """Draw a retrieved profile with its 68 % band, beside its prior.

    The line is bold where the data at least halve the prior's variance, and thin where the prior speaks.

    Parameters
    ----------
    result : Result
        Of `fit` or `retrieve`.
    truth : array, optional
        On the model's levels: in K, as a mole fraction, or as an extinction in km-1.
    name : str, default "temperature"
        Or a gas or an aerosol whose profile was fitted.

    Returns
    -------
    matplotlib.figure.Figure
        The profile, and its departure from the prior. For a gas or an aerosol, also its averaging kernels.
    """
    fitted = _Profile.of(result, name)
    prior, is_temperature = fitted["prior_{}"], fitted.name == TEMPERATURE
    amount = result.dataset[TEMPERATURE if is_temperature else f"{fitted.name}_amount"]
    true = None if truth is None else np.asarray(in_units(truth, amount.attrs["units"], "truth"), dtype=float)
    if true is not None and true.shape != prior.shape:
        raise InputError(f"truth needs one value for each of the {prior.size} levels, and has {true.size}.")
    count = 2 if is_temperature else 3
    figure, axes = plt.subplots(1, count, figsize=(1 + 3.5 * count, 5.5), sharey=True, layout="constrained")
    if is_temperature:
        fitted.draw(axes[0], lambda kelvin: kelvin, true)
        fitted.draw(axes[1], lambda kelvin: kelvin - prior, None if true is None else true - prior)
        axes[0].set_xlabel("Temperature (K)")
        axes[1].set_xlabel("Difference from the prior (K)")
    else:
        base = amount.values / np.exp(fitted["{}"] - prior)
        base = np.where(base > 0, base, np.nan)
        fitted.draw(axes[0], lambda log: base * np.exp(log - prior), true)
        fitted.draw(axes[1], lambda log: np.exp(log - prior), None if true is None else true / base)
        fitted.draw_kernels(axes[2])
        unit = "" if amount.attrs["units"] == "1" else " (km$^{-1}$)"
        axes[0].set(xscale="log", xlabel=amount.attrs["long_name"].capitalize() + unit)
        shown = base[fitted.mbar >= TOP_MBAR]
        if np.isfinite(shown).any():  # below a cold trap the amount falls without end
            axes[0].set_xlim(max(np.nanmin(shown) / 10, np.nanmax(shown) / 1e4), np.nanmax(shown) * 10)
        axes[1].set(xscale="log", xlabel="Ratio to the prior")
        axes[1].xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
        axes[1].xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    _pressure_axis(axes[0], fitted.mbar)
    axes[0].legend(frameon=False, loc="lower right" if is_temperature else "best")
    figure.suptitle(fitted.title)
    return figure


def kernels(result: Result, *, name: str = TEMPERATURE) -> Figure:
    """Draw a profile's averaging kernels, and how much of a uniform change each level would report.

    Parameters
    ----------
    result : Result
        Of `fit` or `retrieve`.
    name : str, default "temperature"
        Or a gas or an aerosol whose profile was fitted.

    Returns
    -------
    matplotlib.figure.Figure
        The kernels of up to six levels that the data inform, and the response of every level.
    """
    fitted = _Profile.of(result, name)
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(8, 5.5), sharey=True, width_ratios=(2, 1), layout="constrained"
    )
    right.plot(fitted.draw_kernels(left).sum(axis=1), fitted.mbar, color="black")
    right.axvline(1, color=style.GREY, lw=0.5)
    right.set_xlabel("Response to a uniform change")
    _pressure_axis(left, fitted.mbar)
    figure.suptitle(fitted.title)
    return figure


def contribution(result: Result) -> Figure:
    """Draw where in the atmosphere each channel's radiance arises, at the best fit.

    Parameters
    ----------
    result : Result
        Of `fit` or `retrieve`.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each of the first four views.
    """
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
    _pressure_axis(axes[0, 0], mbar)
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
    """Draw the joint posterior of some parameters, with 68 and 95 % contours.

    Parameters
    ----------
    result : Result
        Of `fit`.
    names : sequence of str, optional
        From the summary's ``parameters``. By default up to seven: those that you chose to free, the first
        of the rest, and the change of temperature.
    truths : dict, optional
        Values to mark, by name, in each parameter's unit.

    Returns
    -------
    matplotlib.figure.Figure
        Each histogram is headed by its median and its error, or its 68 % interval if that is lopsided.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # of ArviZ, which corner imports if it can
        import corner as corner_plot

    if result.posterior is None:
        raise InputError("optimal estimation has no samples to draw. Use fit.")
    summary = result.summary()
    known = list(summary["parameters"])
    if not (names := _corner_names(summary) if names is None else names):
        raise InputError("there is no parameter to draw but profiles. Use plots.profile.")
    if unknown := [name for name in names if name not in known]:
        raise InputError(unknown_name("parameter", unknown[0], known))
    samples = np.column_stack([result.posterior[name].values.ravel() for name in names])
    units = {name: summary["parameters"][name]["units"] for name in names}
    size = max(1.7 * len(names) + 1, 5)
    figure = corner_plot.corner(
        samples,
        labels=[_label(name, units[name]) for name in names],
        truths=None if truths is None else [in_units(truths.get(n), units[n], n) for n in names],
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
        ax.set_title(quote(entry, 2).replace("+-", "±") + remark, fontsize=10)
    figure.subplots_adjust(left=1 / size, bottom=1 / size, top=1 - 1.2 / size)
    figure.suptitle(
        _title(result, "Posterior, with 68 and 95 % contours")
        + ("\nOrange lines mark the truth" if truths else ""),
        y=1 - 0.1 / size,
        wrap=True,
    )
    return figure


def _corner_names(summary: dict[str, Any]) -> list[str]:
    tied = summary["settings"]["parameters"].get("c2", {}).get("prior") == "complement"
    names = [name for name in summary["parameters"] if name != TROPOPAUSE and not (tied and name == "c2")]
    first = {COOLING, *summary.get("chosen", ())}
    kept = sorted(names, key=lambda name: name not in first)[:MAX_CORNER]
    return [name for name in names if name in kept]


def _label(name: str, units: str) -> str:
    return style.literal(LABELS.get(name, name.replace("_", " ")) + ("" if units == "1" else f" ({units})"))


def save_figures(result: Result, folder: Path) -> None:
    with _DRAWING:
        for name, figure in result_figures(result):
            style.save_figure(figure, folder / f"{name}.png")

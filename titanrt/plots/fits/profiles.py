"""Figures against pressure: profiles, averaging kernels and contribution functions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter
from numpy.typing import ArrayLike

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError
from ciagen.common.units import in_units
from titanrt.parameters import TEMPERATURE
from titanrt.plots import style
from titanrt.retrieval.results.analysis import INFORMED
from titanrt.retrieval.results.result import Result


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
        return style.fit_title(self.result.summary(), f"{name}: {freedom:.1f} degrees of freedom")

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
    style.pressure_axis(ax, mbar, min(style.TOP_MBAR, 1e-3 * mbar.max()))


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
        shown = base[fitted.mbar >= style.TOP_MBAR]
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
    figure.suptitle(style.fit_title(result.summary(), "Contribution functions"))
    return figure

"""The best fit beside the data."""

from __future__ import annotations

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from ciagen.common.errors import InputError
from ciagen.common.units import band_in_wavenumbers
from titanrt.planck import brightness_temperature, planck_derivative
from titanrt.plots import style
from titanrt.retrieval.results.result import Result

MAX_LEGEND_VIEWS = 7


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
    top.set_title(
        style.fit_title(result.summary(), f"Best fit at {resolutions} cm$^{{-1}}$ resolution") + quality
    )
    return figure

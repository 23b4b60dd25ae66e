"""Figures of CIA tables."""

from __future__ import annotations

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator
from numpy.typing import ArrayLike

from ciagen.common.errors import InputError
from ciagen.common.units import band_in_wavenumbers, in_units
from ciagen.table import AMAGAT_SQUARED, CiaTable
from titanrt.plots import style

_MOST_IN_A_LEGEND = 6
_MICRO = 1e6


def absorption(
    table: CiaTable,
    temperature: ArrayLike,
    component: str | None = None,
    *,
    band: tuple[float, float] = (0, 800),
    ax: Axes | None = None,
    label: str = "",
    **line: Any,
) -> Figure:
    """Plot a table's spectra at one or several temperatures.

    Parameters
    ----------
    table : ciagen.CiaTable
        From `ciagen.read_table`.
    temperature : array_like
        In K. More than six get a colour bar in place of a legend.
    component : str, optional
        By default, the table's own default.
    band : tuple of float, default (0, 800)
        The range to show, in cm-1.
    ax : matplotlib.axes.Axes, optional
        Where to draw, to overlay tables. By default, a new figure.
    label : str, default ""
        For the legend. By default, the pair.
    **line
        Styles for `matplotlib.axes.Axes.plot`.

    Returns
    -------
    matplotlib.figure.Figure
        Absorption in 1e-6 cm-1 amagat-2 against wavenumber.

    Examples
    --------
    >>> import ciagen
    >>> figure = absorption(ciagen.read_table("CH4-N2"), [70, 90], "quantum")
    """
    temperature, band = in_units(temperature, "K", "temperature"), band_in_wavenumbers(band)
    figure, ax = style.figure_and_axes(ax)
    temperatures = np.atleast_1d(np.asarray(temperature, dtype=float))
    wavenumber = np.linspace(band[0], band[1], 1601)
    table.check_temperature(temperatures, table.temperature_range(wavenumber))
    values = table.absorption(wavenumber, temperatures, component, check=False) * AMAGAT_SQUARED * _MICRO
    # Where a table ends, the line ends too.
    values[values == 0] = np.nan

    scale = ScalarMappable(LogNorm(temperatures.min(), temperatures.max()), "viridis")
    many = len(temperatures) > _MOST_IN_A_LEGEND
    for kelvin, spectrum in zip(temperatures, values, strict=True):
        name = label if len(temperatures) == 1 and label else f"{label or table.pair}, {kelvin:g} K"
        look = {"color": scale.to_rgba(kelvin)} if many else style.line_style(len(ax.lines))
        ax.plot(
            wavenumber, spectrum, label=None if many else style.literal(name), **{"lw": 1.2, **look, **line}
        )
    if many:
        ticks = LogLocator(subs=(1, 1.5, 2, 3, 4, 5, 7))
        bar = figure.colorbar(scale, ax=ax, label="Temperature (K)", ticks=ticks, format="%g")
        bar.ax.yaxis.set_minor_locator(NullLocator())
    else:
        ax.legend(frameon=False)
    ax.set(xlabel=style.WAVENUMBER, ylabel="Absorption (10$^{-6}$ cm$^{-1}$ amagat$^{-2}$)", xlim=band)
    return figure


def moments(table: xr.Dataset) -> Figure:
    """Plot the classical M0 and M2 against temperature, from phase space and from a run's spectra.

    Parameters
    ----------
    table : xarray.Dataset
        From `ciagen.compute_table` or `ciagen.load_dataset`.

    Returns
    -------
    matplotlib.figure.Figure
        M0 in 1e-4 cm-1 amagat-2 and M2 in cm-3 amagat-2, with the shares of true bound states.

    Examples
    --------
    >>> import ciagen
    >>> figure = moments(ciagen.load_dataset("CH4-N2"))
    """
    if "m0_phase_space" not in table:
        raise InputError("this table has no moments. Give one from compute_table or ciagen.load_dataset.")
    figure, axes = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
    labels = {"m0": (1e4, "$M_0$ (10$^{-4}$ cm$^{-1}$"), "m2": (1.0, "$M_2$ (cm$^{-3}$")}
    for ax, (name, (factor, label)) in zip(axes, labels.items(), strict=True):
        kelvin, whole = table["temperature"], factor * table[f"{name}_phase_space"]
        unbound = whole * (1 - table[f"{name}_bound_share"])
        ax.plot(kelvin, whole, color=style.COLOURS[0], label="phase-space integral")
        ax.fill_between(
            kelvin, unbound, whole, color=style.COLOURS[5], alpha=0.4, lw=0, label="true bound states"
        )
        ax.plot(
            kelvin,
            factor * table[f"{name}_spectrum"],
            "x",
            color=style.COLOURS[1],
            ms=5,
            label="from the spectra",
        )
        ax.set(xlabel="Temperature (K)", ylabel=f"{label} amagat$^{{-2}}$)")
    axes[0].legend(frameon=False)
    figure.suptitle(f"Classical spectral moments of {style.literal(table.attrs['pair'])}")
    return figure

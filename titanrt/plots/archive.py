"""Where and when the spectra of a selection from the archive were taken."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from titanrt.plots import style

if TYPE_CHECKING:
    import xarray as xr

_MAX_POINTS = 40_000


def coverage(selection: xr.Dataset) -> Figure:
    """A map of a selection, its latitudes through time, and the spread of its views.

    Parameters
    ----------
    selection : xarray.Dataset
        From `titanrt.archive.select`. Of more than 40,000 rows, a regular sample is drawn on the maps.

    Returns
    -------
    matplotlib.figure.Figure
    """
    limb = bool(np.isfinite(selection["tangent_altitude"]).any())
    name, label = (
        ("tangent_altitude", "Tangent altitude (km)") if limb else ("emission_angle", "Emission angle (°)")
    )
    figure, axes = plt.subplot_mosaic("mm;tv", figsize=(8, 7), height_ratios=(3, 2), layout="constrained")
    size = selection.sizes["spectrum"]
    drawn = selection.isel(spectrum=slice(None, None, 1 + size // _MAX_POINTS))
    dots: dict[str, Any] = {
        "c": drawn[name],
        "s": float(np.clip(8000 / max(size, 1), 1.5, 20)),
        "lw": 0,
        "rasterized": True,
    }
    points = axes["m"].scatter(drawn["longitude"], drawn["latitude"], **dots)
    figure.colorbar(points, ax=axes["m"], label=label)
    axes["m"].set(xlim=(360, 0), xticks=range(0, 361, 60), xlabel="West longitude (°)")
    axes["t"].set_xlabel("Time (UTC)")
    if drawn["time"].notnull().any():
        axes["t"].scatter(drawn["time"], drawn["latitude"], **dots)
        axes["t"].xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=6))
        axes["t"].xaxis.set_major_formatter(ConciseDateFormatter(locator))
    for ax in (axes["m"], axes["t"]):
        ax.set(ylim=(-90, 90), yticks=range(-90, 91, 30), ylabel="Latitude (°)")
    axes["v"].hist(selection[name], 25, weights=selection["share"], color=style.COLOURS[0])
    axes["v"].set(xlabel=label, ylabel="Spectra")
    kind = "simulated" if selection["simulated"].any() else "CIRS"
    axes["m"].set_title(f"{float(selection['share'].sum()):,.0f} {kind} spectra")
    rules = selection.attrs.get("selection", "").split("; ")
    style.note(figure, *("; ".join(rules[start : start + 4]) for start in range(0, len(rules), 4)))
    return figure

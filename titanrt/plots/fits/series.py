"""The temperatures of a series of fits, against latitude and pressure."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from ciagen.common.arrays import Array
from ciagen.common.errors import InputError
from ciagen.common.files import PathLike
from titanrt.plots import style

if TYPE_CHECKING:
    from titanrt.retrieval.results.result import Result

_LEVELS = 120
_INFORMED = 0.9  # of the prior's error; above it the data have said next to nothing


class _TooFew(InputError):
    pass


def temperature_section(results: Iterable[Result | PathLike] | PathLike) -> Figure:
    """Retrieved temperature against latitude and pressure, and its departure from the series' mean.

    Each fit fills its own column, with no smoothing between them; fits at one latitude are averaged.
    Hatching marks where the error is over 90 % of the prior's, and a cross a fit that is in doubt.

    Parameters
    ----------
    results : path, or iterable of Result or of paths
        The folder that ``--each`` wrote, or the results or their folders. Those without a latitude or a
        retrieved profile are passed over, and at least two latitudes must remain.

    Returns
    -------
    matplotlib.figure.Figure
    """
    from titanrt.retrieval.results.result import RESULT, read_result

    if isinstance(results, str | os.PathLike):
        results = sorted(path.parent for path in Path(results).glob(f"*/{RESULT}"))
    profiles: dict[float, list[Array]] = defaultdict(list)
    doubted, simulated = [], False
    for each in results:
        result = read_result(each) if isinstance(each, str | os.PathLike) else each
        summary, data = result.summary(), result.dataset
        stated = [view["latitude"] for view in summary["spectra"] if view.get("latitude") is not None]
        if stated and "temperature" in data:
            latitude = round(float(np.mean(stated)), 1)
            ratio = data["temperature_error"] / data["prior_temperature_error"]
            profiles[latitude].append(np.array([data["pressure"] / 100, data["temperature"], ratio]))
            doubted += [] if summary["converged"] and summary.get("good_fit") is not False else [latitude]
            simulated |= bool(summary["simulated"])
    if len(profiles) < 2:
        raise _TooFew("a section needs retrieved temperatures at two latitudes or more.")
    latitudes = np.array(sorted(profiles))
    spans = np.array([(fit[0].max(), fit[0].min()) for fits in profiles.values() for fit in fits])
    bounds = np.geomspace(spans[:, 0].min(), max(spans[:, 1].max(), style.TOP_MBAR), _LEVELS + 1)
    mbar = np.sqrt(bounds[1:] * bounds[:-1])
    kelvin, share = (
        np.transpose(
            [np.mean([_on(mbar, fit[0], fit[row]) for fit in profiles[at]], axis=0) for at in latitudes]
        )
        for row in (1, 2)
    )
    return _draw(latitudes, bounds, kelvin, share, doubted, simulated)


def _on(mbar: Array, own: Array, values: Array) -> Array:
    return np.interp(-np.log(mbar), -np.log(own), values)


def _draw(
    latitudes: Array, bounds: Array, kelvin: Array, share: Array, doubted: list, simulated: bool
) -> Figure:
    # A column reaches halfway to its neighbour, but not across a gap in the series.
    gaps = np.diff(latitudes)
    reach = np.where(gaps > 1.6 * np.median(gaps), np.median(gaps), gaps) / 2
    edges = np.column_stack([latitudes - np.append(reach[0], reach), latitudes + np.append(reach, reach[-1])])
    edges = np.maximum.accumulate(np.clip(edges.ravel(), -90, 90))

    def spaced(values: Array) -> Array:
        return np.insert(values, np.arange(1, latitudes.size), np.nan, axis=1)

    departure = kelvin - kelvin.mean(axis=1, keepdims=True)
    largest = max(np.abs(departure).max(), 0.01)
    panels: tuple[tuple[Array, str, dict[str, Any]], ...] = (
        (kelvin, "Temperature (K)", {"norm": PowerNorm(0.5)}),  # or the troposphere is of one colour
        (departure, "Departure from the mean (K)", {"cmap": "RdBu_r", "vmin": -largest, "vmax": largest}),
    )
    figure, axes = plt.subplots(1, 2, figsize=(10, 5), sharey=True, layout="constrained")
    for ax, (values, label, colours) in zip(axes, panels, strict=True):
        figure.colorbar(ax.pcolormesh(edges, bounds, spaced(values), **colours), ax=ax, label=label)
        for (left, right), unknown in zip(edges.reshape(-1, 2), (share > _INFORMED).T, strict=True):
            hatching = {"facecolor": "none", "edgecolor": style.GREY, "hatch": "//", "lw": 0}
            ax.fill_betweenx(np.repeat(bounds, 2)[1:-1], left, right, where=np.repeat(unknown, 2), **hatching)
        # Out of the layout, which an unclipped line without points would stretch to the figure's corner.
        above = {"transform": ax.get_xaxis_transform(), "clip_on": False, "in_layout": False}
        for places, marker in ((latitudes, "|"), (doubted, "x")):
            ax.plot(places, np.ones(len(places)), f"k{marker}", **above)
        ax.set_xlabel("Latitude (°N)")
    style.pressure_axis(axes[0], bounds, style.TOP_MBAR)
    figure.suptitle("Retrieved temperature" + " (simulated data)" * simulated)
    style.note(
        figure, "Hatched: mostly the prior." + " Crosses: fits in doubt or not converged." * bool(doubted)
    )
    return figure


def save_section(folders: Iterable[PathLike], path: PathLike) -> bool:
    """Write the section of these results, if they make one, and say whether they did."""
    try:
        figure = temperature_section(folders)
    except _TooFew:
        return False
    style.save_figure(figure, path)
    return True

"""Average selected spectra, a few at a time, into a Spectrum that can be fitted."""

from __future__ import annotations

import json
import math
import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ciagen.common.arrays import Array
from ciagen.common.errors import DataWarning, InputError, unknown_name
from ciagen.common.runtime import console
from ciagen.common.units import in_units
from titanrt.archive.outliers import FEWEST, FEWEST_FOR_A_TREND, Screen
from titanrt.archive.selection import count_spectra, describe_modes, modes
from titanrt.archive.sources import cubes, tables, vanilla
from titanrt.archive.sources.rules import BODIES, Rules, body_name
from titanrt.archive.sources.sieve import DEFAULTS, Rows, focal_plane_of
from titanrt.atmosphere.bodies import TITAN
from titanrt.formats.spectra.raw import ASSUMED_NOISE, assumed_error
from titanrt.observation.beam import NO_BEAM, check_range, disc_view, limb_view
from titanrt.observation.geometry import View
from titanrt.observation.spectrum import Spectrum

BINS = {
    "latitude": "deg",
    "longitude": "deg",
    "emission_angle": "deg",
    "tangent_altitude": "km",
    "time": "day",
}
_READERS = {"table": tables.read_spectra, "cube": cubes.read_spectra, "text": vanilla.read_spectra}
_SAMPLE = 1000  # spectra, from which the outliers are judged
_BATCH = 500
_LARGEST = 1e20  # beyond lie fill values
_MAX_BINS = 10_000


def average(selection: Any, *, reject: bool = True, range_to_target: float | None = None) -> Spectrum:
    """The mean of selected CIRS spectra, with its error from their scatter and their views as weighted rays.

    Among 30 spectra or more, the scatter is taken about their trend with emission angle or tangent altitude,
    for which the rays account.

    Parameters
    ----------
    selection : xarray.Dataset or pandas.DataFrame
        What `select` returned, or any of its rows. They must be of one resolution.
    reject : bool, default True
        Leave out the spectra that stray from the rest, as a whole or in one channel, by far more than the
        scatter. Those with values that are not numbers are left out in any case.
    range_to_target : float, optional
        In km, for the beam of limb views whose range the files do not give.

    Returns
    -------
    Spectrum
        On the commonest grid of wavenumbers, in W cm-2 sr-1 (cm-1)-1. It has the ``count`` of spectra, and
        in its ``provenance`` the ``selection``, the ``source_files`` and the number ``rejected``.

    Examples
    --------
    >>> spectrum = average(select("volumes", emission_angle=(50, 70), resolution=15.5))  # doctest: +SKIP
    """
    rows, rules, described = _unpack(selection)
    with console.progress("averaging", rows["place"].size) as bar:
        return _average(rows, rules, described, reject, range_to_target, bar)


def average_by(
    selection: Any, by: str, step: float, *, reject: bool = True, range_to_target: float | None = None
) -> list[Spectrum]:
    """One average for each bin that holds spectra.

    Parameters
    ----------
    selection : xarray.Dataset or pandas.DataFrame
        As for `average`.
    by : {"latitude", "longitude", "emission_angle", "tangent_altitude", "time"}
        What the bins divide. They start at the selection's lower limit, or else at a multiple of the step.
    step : float
        Their width, in degrees, km or days.
    reject : bool, default True
        As for `average`, within each bin.
    range_to_target : float, optional
        In km, as for `average`.

    Returns
    -------
    list of Spectrum
        In ascending order, each named after its bin, as in ``latitude_-20_to_-10``.
    """
    by, step = check_bins(by, step)
    rows, rules, described = _unpack(selection)
    values, limits = rows[by], getattr(rules, by, None)
    if by == "time":
        values = (values - np.datetime64(0, "s")) / np.timedelta64(1, "D")
        limits = rules.times and (rules.times[0] / 86400, rules.times[1] / 86400)
    if np.isnan(values).any():
        raise InputError(f"{np.isnan(values).sum():,} of the selected spectra have no {by} to be binned by.")
    low, high = limits or (
        math.floor(values.min()) if by == "time" else 0,
        90 if by == "latitude" else math.inf,
    )
    if by == "longitude":
        values, high = (values - low) % 360 + low, low + ((high - low) % 360 or 360) if limits else 360
    # The upper limit is inclusive, and belongs to the last bin.
    index = np.minimum(np.floor((values - low) / step + 1e-9), np.ceil((high - low) / step - 1e-9) - 1)
    if (numbers := np.unique(index)).size > _MAX_BINS:
        raise InputError(f"that makes {numbers.size:,} bins; the limit is {_MAX_BINS:,}. Take a larger step.")
    spectra = []
    with console.progress("averaging", values.size) as bar:
        for number in numbers:
            edges = low + number * step, min(low + (number + 1) * step, high)
            name = "_".join([by, _edge(by, edges[0], step), "to", _edge(by, edges[1], step)])
            words = f"{described}; bin of {name.replace('_', ' ')}"
            try:
                part = _average(
                    _take(rows, index == number), rules, words, reject, range_to_target, bar, name
                )
            except _NothingUsable as error:
                warnings.warn(f"{name} is left out: {error}", DataWarning, stacklevel=2)
            else:
                spectra.append(part)
    if not spectra:
        raise InputError("no bin could be averaged.")
    return spectra


def check_bins(by: str, step: float) -> tuple[str, float]:
    if (by := by.lower().replace("-", "_")) not in BINS:
        raise InputError(unknown_name("quantity for the bins", by, BINS))
    if not 0 < (step := in_units(step, BINS[by], "step", width=True)) < math.inf:
        raise InputError(f"the bins' step is in {BINS[by]} and must be positive, not {step:g}.")
    return by, step


class _NothingUsable(InputError):
    pass


def _edge(by: str, value: float, step: float) -> str:
    if by == "time":
        return str(np.datetime64(round(value * 86400), "s"))[: 19 if step % 1 else 10].replace(":", "")
    return f"{value - 360 * (by == 'longitude' and value > 360):.8g}"


def _take(rows: Rows, which: np.ndarray) -> Rows:
    return {name: column[which] for name, column in rows.items()}


def _unpack(selection: Any) -> tuple[Rows, Rules, str]:
    """The rows in the order of their files, whatever the user's filtering has done to their types."""
    attrs = getattr(selection, "attrs", {})
    try:
        names = ["time", "file", "source", *DEFAULTS.keys() - {"scet"}]
        rows = {name: np.atleast_1d(np.asarray(selection[name])) for name in names}
        rows = _take(rows, ~np.isnan(rows["place"].astype(float)))
        rows |= {name: rows[name].astype(type(kind)) for name, kind in DEFAULTS.items() if name in rows}
        rows["time"] = rows["time"].astype("datetime64[ms]")
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"a selection must have the variables that `select` gives it ({error}).") from None
    if rows["place"].size == 0:
        report = attrs.get("report", "") if not attrs.get("rows") else "Your own filter removed the last."
        raise InputError(f"no spectrum is left to average.\n{report}".strip())
    if modes(rows["resolution"]).any():
        found = describe_modes(rows["resolution"], rows["share"])
        raise InputError(f"resolutions are never mixed, and there are {found}. Choose with --resolution.")
    if np.isnan(rows["emission_angle"]).any() and np.isnan(rows["tangent_altitude"]).any():
        raise InputError("views of the disc and of the limb cannot be averaged together.")
    if np.ptp(focal_plane_of(rows["first_wavenumber"])) and "rules" not in attrs:
        raise InputError("spectra of different focal planes cannot be averaged together.")
    described = attrs.get("selection", "rows chosen by the user")
    if attrs.get("rows", rows["place"].size) != rows["place"].size:
        described += f"; then {rows['place'].size:,} of those {attrs['rows']:,} rows, chosen by the user"
    if faults := len(attrs.get("problems", "").splitlines()):
        described += f"; faults in the files read: {faults:,}"
    numbers = {file: number for number, file in enumerate(dict.fromkeys(rows["file"]))}
    rows["number"] = np.array([numbers[file] for file in rows["file"]])
    plane = int(focal_plane_of(rows["first_wavenumber"][:1])[0])
    rules = Rules(**json.loads(attrs["rules"])) if "rules" in attrs else Rules(focal_plane=plane)
    return _take(rows, np.lexsort((rows["place"], rows["number"]))), rules, described


def _common_grid(rows: Rows) -> Array:
    grids = np.column_stack([rows[name] for name in ("first_wavenumber", "wavenumber_step", "channels")])
    distinct, index = np.unique(grids, axis=0, return_inverse=True)
    first, step, channels = distinct[np.bincount(index.ravel(), rows["share"]).argmax()]
    return first + step * np.arange(channels)


def _batches(rows: Rows, rules: Rules, grid: Array) -> Iterator[Array]:
    """The rows' radiances on one grid: NaN where a spectrum does not reach, and throughout a spoilt one."""

    first, step = rows["first_wavenumber"], rows["wavenumber_step"]
    ends = np.column_stack([first, first + step * (rows["channels"] - 1)])
    same = (rows["channels"] == grid.size) & (np.abs(ends - grid[[0, -1]]).max(axis=1) < 1e-3)

    def spectra() -> Iterator[Array]:
        for part in np.split(np.arange(same.size), np.flatnonzero(np.diff(rows["number"])) + 1):
            read = _READERS[rows["source"][part[0]]](Path(rows["file"][part[0]]), rows["place"][part], rules)
            for row, radiance in zip(part.tolist(), read, strict=True):
                if radiance.size != rows["channels"][row]:
                    raise InputError("has changed since the selection.", rows["file"][row])
                yield radiance if same[row] else _regrid(first[row], step[row], radiance, grid)

    each, start = spectra(), 0
    while listed := list(islice(each, _BATCH)):
        batch, part = np.array(listed, float), slice(start, start := start + len(listed))
        batch[same[part] & ~(np.abs(batch).max(axis=1) < _LARGEST)] = np.nan
        yield batch


def _regrid(first: float, step: float, radiance: Array, grid: Array) -> Array:
    """By a spline, because straight lines between the channels would widen the line shape."""
    from scipy.interpolate import CubicSpline

    if radiance.size < 2 or not np.abs(radiance).max() < _LARGEST:
        return np.full(grid.size, np.nan)
    own = first + step * np.arange(radiance.size)
    inside = (grid > own[0] - 1e-3) & (grid < own[-1] + 1e-3)
    return np.where(inside, CubicSpline(own, radiance)(grid), np.nan)


def _average(
    rows: Rows,
    rules: Rules,
    described: str,
    reject: bool,
    distance: float | None,
    bar: console.ProgressBar,
    name: str = "",
) -> Spectrum:
    size, grid = rows["place"].size, _common_grid(rows)
    limb = bool(np.isnan(rows["emission_angle"]).any())
    along = rows["tangent_altitude"] if limb else np.cos(np.radians(rows["emission_angle"]))
    geometry = np.column_stack([along, np.nan_to_num(rows["latitude"])])
    shares, overlaps = rows["share"], rows["overlap"]
    independent = shares.sum() / overlaps.mean()

    # Spread by the golden ratio, which no pattern in the selection, such as ten detectors, can follow.
    chosen = (
        np.unique((np.arange(_SAMPLE) * 0.6180339887 % 1 * size).astype(int))
        if size > _SAMPLE
        else np.arange(size)
    )
    sample = np.concatenate(list(_batches(_take(rows, chosen), rules, grid)))
    usable = np.isfinite(sample).any(axis=1)
    screen = None
    if reject and min(independent, usable.sum()) >= FEWEST:
        screen = Screen(sample[usable], geometry[chosen][usable], overlaps[chosen][usable])

    terms = _trend(along, rows["range_to_target"] if limb else np.zeros(1), independent)
    moments, kept, start = _Moments(grid.size, terms.shape[1]), np.zeros(size, bool), 0
    for batch in _batches(rows, rules, grid) if size > _SAMPLE else [sample]:
        part = slice(start, start := start + len(batch))
        kept[part] = np.isfinite(batch).any(axis=1)
        if screen:
            kept[part] &= screen.passes(batch, geometry[part], overlaps[part])
        moments.add(*(each[kept[part]] for each in (batch, shares[part], overlaps[part], terms[part])))
        bar.advance(len(batch))
    if not kept.any():
        raise _NothingUsable(f"none of the {size:,} selected spectra has radiances that are all numbers.")

    rejected, rows = shares[~kept].sum(), _take(rows, kept)
    shares, count = rows["share"], count_spectra(rows["share"], rows["overlap"])
    view, beam = _limb(rows, rules, distance) if limb else (disc_view(rows["emission_angle"], shares), None)
    if distance is not None and not limb:
        warnings.warn(
            "--range-to-target is not used: only limb views have a beam.", DataWarning, stacklevel=3
        )
    times = rows["time"][~np.isnat(rows["time"])].astype("datetime64[s]")
    provenance = {
        "selection": described,
        "rejected": f"{rejected:.0f}" if rejected % 1 == 0 else f"{rejected:.1f}",
        "beam": beam,
        "observed": f"{times.min()} to {times.max()}" if times.size else None,
        "source_files": "\n".join(dict.fromkeys(rows["file"])),
    }
    turn = _mean(np.exp(1j * np.radians(rows["longitude"])), shares)
    return Spectrum(
        **moments.channels(grid, name),
        view=view,
        resolution=float(f"{np.average(rows['resolution'], weights=shares):.6g}"),
        name=name or f"CIRS FP{rules.focal_plane} {body_name(rules.target).title()}, {view.label}",
        simulated=bool(rows["simulated"].any()),
        latitude=_mean(rows["latitude"], shares),
        longitude=None if turn is None else round(math.degrees(np.angle(turn)), 9) % 360,
        range_to_target=_mean(rows["range_to_target"], shares),
        count=round(count),
        provenance={key: text for key, text in provenance.items() if text is not None},
    )


def _mean(values: np.ndarray, weights: Array) -> Any:
    known = np.isfinite(values)
    return np.average(values[known], weights=weights[known]).item() if known.any() else None


def _limb(rows: Rows, rules: Rules, given: float | None) -> tuple[View, str]:
    """The rays of the pointing and of the beam, and a word on the beam."""
    altitudes, shares, ranges = rows["tangent_altitude"], rows["share"], rows["range_to_target"]
    if rules.target == BODIES["titan"]:  # from the centre's distance to the tangent point's
        ranges = np.sqrt(np.maximum(ranges**2 - (TITAN.radius + altitudes) ** 2, 0))
    unknown = np.isnan(ranges)
    if given is not None:
        check_range(given := in_units(given, "km", "range_to_target"))
    if given is None and unknown.all():
        note = (
            "no range is known (the GEO tables have it), so the rays lack the beam. Give --range-to-target."
        )
        warnings.warn(note, DataWarning, stacklevel=4)
        return limb_view(altitudes, shares), NO_BEAM
    if given is None and unknown.any():
        given = float(np.nanmedian(ranges))
        note = f"{unknown.sum():,} spectra have no range, and are given the others' median, {given:,.0f} km."
        warnings.warn(note, DataWarning, stacklevel=4)
    elif given is not None and not unknown.any():
        warnings.warn("--range-to-target is not used: the files give every range.", DataWarning, stacklevel=4)
    ranges = np.where(unknown, given or 0, ranges)
    view = limb_view(altitudes, shares, ranges, rules.focal_plane)
    return view, f"CIRS from {ranges.min():.0f} to {ranges.max():.0f} km"


def _trend(along: Array, ranges: Array, independent: float) -> Array:
    """Terms for how the radiance changes with the view. The rays account for that, so it is no error."""
    terms = [np.ones(along.size)]
    for values, degree in ((along, 2), (ranges, 1)):
        if independent >= FEWEST_FOR_A_TREND and np.ptp(values) > 1e-3:  # which NaN is not
            scaled = (values - values.mean()) / np.ptp(values)
            terms += [scaled**power for power in range(1, degree + 1)]
    return np.column_stack(terms)


class _Moments:
    """Running sums for each channel, for the mean and for a least-squares fit of k terms.

    A pixel that is the mean of n spectra has 1/n of their variance, and the mean of all has 1/N of it, where
    N is the sum of the shares w. So the variance is the sum of w n residual^2, over N - k mean(n). With
    w = n = k = 1 that is the usual sample variance.
    """

    def __init__(self, channels: int, terms: int) -> None:
        self._origin = np.zeros(channels)
        self._sums = np.zeros((3, channels))  # of w, w x and w n x^2
        self._normal, self._right = np.zeros((channels, terms, terms)), np.zeros((channels, terms))

    def add(self, spectra: Array, shares: Array, overlaps: Array, terms: Array) -> None:
        if len(spectra):
            if not self._sums.any():  # so that the squares lose no digits
                self._origin = np.nan_to_num(spectra[0])
            held, offsets = np.isfinite(spectra), np.nan_to_num(spectra - self._origin)
            heavy = (shares * overlaps)[:, None] * terms
            self._sums += [shares @ held, shares @ offsets, heavy[:, 0] @ offsets**2]
            self._normal += np.tensordot(held, heavy[:, :, None] * terms[:, None], (0, 0))
            self._right += offsets.T @ heavy

    def channels(self, grid: Array, name: str) -> dict[str, Any]:
        count, first, second = self._sums
        inverse = np.linalg.pinv(self._normal, rcond=1e-10, hermitian=True)
        squares = np.maximum(second - np.einsum("ci,cij,cj->c", self._right, inverse, self._right), 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            spent = np.einsum("cij,cji->c", inverse, self._normal).round() * self._normal[:, 0, 0] / count
            mean, scatter = self._origin + first / count, np.sqrt(squares / (count - spent))
        enough = count >= 1.5 * spent
        # Beyond the detector's range a spectrum may be padded with zeros.
        held = (count > 0) & (grid > 0) & ((mean != 0) | (squares > 0))
        if not held.any():
            raise _NothingUsable("the selected spectra are zero throughout.")
        if (measured := held & enough).any() and np.median(scatter[measured] / np.abs(mean[measured])) > 1e-7:
            error = np.maximum(scatter[measured] / np.sqrt(count[measured]), 1e-7 * np.abs(mean[measured]))
            columns = {"error": error, "scatter": scatter[measured]}
            return {"wavenumber": grid[measured], "radiance": mean[measured], **columns}
        why = "the spectra are all alike" if measured.any() else "there are too few spectra"
        note = (
            f"{name or 'the average'}: {why} to measure a scatter, so {ASSUMED_NOISE} K of noise is assumed."
        )
        try:
            error = assumed_error(grid[held], mean[held])
        except InputError:
            raise _NothingUsable(f"{why} to measure a scatter, and no radiance is positive.") from None
        warnings.warn(note, DataWarning, stacklevel=4)
        return {"wavenumber": grid[held], "radiance": mean[held], "error": error, "error_assumed": True}

"""A whole calculation: batches on every worker until the table is precise enough, with checkpoints."""

from __future__ import annotations

import math
import shlex
import threading
import time
import warnings
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr
from threadpoolctl import threadpool_limits

from ciagen.common.errors import DataWarning, InputError, unknown_name
from ciagen.common.files import PathLike, check_writable, version
from ciagen.common.runtime.cluster import Pool, worker_pool
from ciagen.common.runtime.console import ProgressBar
from ciagen.common.runtime.console import progress as progress_bar
from ciagen.estimators.base import Estimator, Tally
from ciagen.estimators.paper.correlation import CorrelationEstimator
from ciagen.estimators.paper.flux import FluxEstimator
from ciagen.estimators.paper.stitched import StitchedEstimator
from ciagen.estimators.settings import DEFAULT_WINDOW, Settings
from ciagen.estimators.windowed import WindowedEstimator
from ciagen.formats.cia.files import KIND
from ciagen.formats.netcdf import write_dataset
from ciagen.run.accumulator import Accumulator
from ciagen.run.tabulate import components_for, tabulate, worst_cell_error
from ciagen.surfaces.surface import Surface, load_surface
from ciagen.table import canonical_pair

ESTIMATORS: dict[str, type[Estimator]] = {
    "windowed": WindowedEstimator,
    "stitched": StitchedEstimator,
    "correlation": CorrelationEstimator,
    "flux": FluxEstimator,
}
DEFAULT_PRECISION = 0.02
CHECKPOINT_SECONDS = 20.0
# Fewer batches than this give an error too rough to stop on.
_FEWEST_BATCHES = 16
_FINEST_PRECISION = 1e-4
_TROUBLES = {
    "left_range": "left the surface's range, and add nothing. Fit a surface that reaches further in",
    "energy_drifted": "did not keep their energy, and are included. Shorten the time step",
}

_this_thread = threading.local()


@dataclass(frozen=True)
class _Goal:
    """Stop at this precision of this correction, or after this many batches, whichever comes first."""

    precision: float | None
    correction: str
    most_batches: float

    def __str__(self) -> str:
        return f"{self.precision} {self.correction} {self.most_batches}"


def run_batch(surface: Surface, settings: Settings, index: int) -> Tally:
    """The task of a worker, which keeps its estimator from one batch to the next."""
    key = surface.fingerprint, settings
    if getattr(_this_thread, "key", None) != key:
        # Batches run side by side, and a threaded BLAS could round differently from one machine to the next.
        threadpool_limits(1)
        _this_thread.estimator, _this_thread.key = ESTIMATORS[settings.estimator](surface, settings), key
    return _this_thread.estimator.batch(index)


def _tallies(
    pool: Pool, surface: Surface, settings: Settings, first: int, end: float
) -> Generator[Tally, None, None]:
    """Batches in order of their number, however many workers there are, so that the sums never vary."""
    pending: deque[Future[Tally]] = deque()
    following = first
    try:
        while pending or following < end:
            ahead = 3 * pool.size()
            while len(pending) < ahead and following < end:
                pending.append(pool.submit(run_batch, surface, settings, following))
                following += 1
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _is_finished(sums: Accumulator, settings: Settings, goal: _Goal, bar: ProgressBar) -> bool:
    """Look at the precision if it is time to, and if it falls short, settle when to look again."""
    if sums.batches >= goal.most_batches:
        return True
    if goal.precision is None or sums.batches < sums.next_check:
        return False
    error = worst_cell_error(sums, settings, goal.correction)
    if error <= goal.precision:
        return True
    growth = (error / goal.precision) ** 2
    bar.update(total=min(sums.batches * max(growth, 1.1), goal.most_batches), note=f"error {error:.2%}")
    # The worst of many noisy errors is too high, so look again somewhat before the forecast.
    sums.next_check = math.ceil(sums.batches * min(max(0.8 * growth, 1.1), 4.0))
    return False


def _accumulate(
    sums: Accumulator,
    tallies: Iterator[Tally],
    settings: Settings,
    goal: _Goal,
    checkpoint: Path | None,
    show: bool,
) -> None:
    if sums.goal != str(goal):
        sums.goal, sums.next_check = str(goal), max(sums.batches, _FEWEST_BATCHES)
    forecast = goal.most_batches if goal.precision is None else min(sums.next_check, goal.most_batches)
    saved_at, saved_batches, whole = time.monotonic(), sums.batches, True
    try:
        with progress_bar(sums.identity["pair"], forecast, completed=sums.batches, enabled=show) as bar:
            while not _is_finished(sums, settings, goal, bar):
                tally = next(tallies)
                # Ctrl-C in the middle of an addition must not reach the checkpoint.
                whole = False
                sums.add(tally)
                whole = True
                bar.update(completed=sums.batches)
                if checkpoint and (sums.batches == 1 or time.monotonic() - saved_at > CHECKPOINT_SECONDS):
                    sums.save(checkpoint)
                    saved_at, saved_batches = time.monotonic(), sums.batches
            bar.update(total=sums.batches, note="")
    finally:
        if checkpoint and whole and sums.batches > saved_batches:
            sums.save(checkpoint)


def _goal(
    surface: Surface,
    settings: Settings,
    precision: float | None,
    trajectories: int | None,
    correction: str | None,
) -> _Goal:
    components = components_for(surface)
    if correction is not None and correction not in components:
        raise InputError(unknown_name(f"correction for {surface.pair.name}", correction, components))
    if precision is not None and not _FINEST_PRECISION <= precision < 1:
        raise InputError(
            f"a precision of {precision:g} is out of reach. Give a fraction from {_FINEST_PRECISION:g} to 1, "
            "such as 0.01 for 1 %."
        )
    if trajectories is None:
        if settings.estimator == "correlation":
            raise InputError("the correlation estimator's wing does not converge. Set --trajectories.")
        return _Goal(precision or DEFAULT_PRECISION, correction or components[-1], math.inf)
    if trajectories < 2 * settings.batch_size:
        raise InputError(f"errors need two batches. Ask for {2 * settings.batch_size} trajectories or more.")
    return _Goal(precision, correction or components[-1], math.ceil(trajectories / settings.batch_size))


def _command(pair: str, settings: Settings, goal: _Goal, smooth: bool) -> str:
    """The command line that makes the same table."""
    words = ["ciagen", "run", pair, "--temperatures", *(f"{t:.12g}" for t in settings.temperatures)]
    options = {
        "precision": goal.precision,
        "trajectories": None
        if math.isinf(goal.most_batches)
        else int(goal.most_batches) * settings.batch_size,
        "correction": goal.correction,
        **{name: value for name, value in vars(settings).items() if name != "temperatures"},
    }
    for name, value in options.items():
        words += [] if value is None else [f"--{name.replace('_', '-')}", str(value)]
    return shlex.join([*words, "--smooth" if smooth else "--no-smooth", "--out", "table.nc"])


def compute_table(
    pair: PathLike | Surface,
    temperatures: Iterable[float],
    *,
    precision: float | None = None,
    trajectories: int | None = None,
    correction: str | None = None,
    smooth: bool = True,
    seed: int = 0,
    estimator: str = "windowed",
    time_step: float | None = None,
    window: float = DEFAULT_WINDOW,
    outer_radius: float = Settings.outer_radius,
    max_wavenumber: float = Settings.max_wavenumber,
    batch_size: int = Settings.batch_size,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> xr.Dataset:
    """Compute the CIA table of a built-in pair, a surface file or a surface, at temperatures in K.

    The run stops when ``correction`` has the relative standard error ``precision`` (0.02 by default) in every
    20 cm-1 cell up to 500 cm-1, or after ``trajectories``. With ``out``, the table is written to that netCDF
    file, and ``out`` + ".checkpoint" lets the same call resume the run or a finer precision extend it.
    The time step is in fs, the window in ps, the outer radius in bohr and the largest wavenumber in cm-1.
    """
    surface = pair if isinstance(pair, Surface) else load_surface(pair)
    settings = Settings(
        tuple(temperatures), seed, estimator, window, outer_radius, max_wavenumber, time_step, batch_size
    ).resolved_for(surface)
    goal = _goal(surface, settings, precision, trajectories, correction)
    sums = Accumulator.empty(surface, settings)
    checkpoint = None if out is None else Path(f"{out}.checkpoint")
    if out is not None and checkpoint is not None:
        if Path(out).suffix.lower() != ".nc":
            raise InputError("a run writes netCDF. End the name with .nc; `ciagen export` converts it.", out)
        check_writable(out)
        if checkpoint.exists():
            sums.restore(checkpoint)

    with threadpool_limits(1):
        with (
            worker_pool(workers, scheduler, threads=True) as pool,
            closing(_tallies(pool, surface, settings, sums.batches, goal.most_batches)) as tallies,
        ):
            _accumulate(sums, tallies, settings, goal, checkpoint, progress)
        table = tabulate(sums, surface, settings, smooth, workers)

    for trouble, consequence in _TROUBLES.items():
        if sums.counts[trouble]:
            count = f"{sums.counts[trouble]} of {sums.counts['trajectories']} trajectories"
            warnings.warn(f"{count} {consequence} if that is too many.", DataWarning, stacklevel=2)
    motion = settings.motion(surface)
    attributes: dict[str, Any] = {
        "pair": canonical_pair(surface.pair.name),
        "default_component": goal.correction,
        "command": _command(
            surface.pair.name if isinstance(pair, Surface) else Path(pair).name, settings, goal, smooth
        ),
        "seed": seed,
        "version": version(),
        "surface_fingerprint": surface.fingerprint,
        "time_step_fs": 1e3 * motion.time_step,
        "force_precision": "single" if motion.single_forces else "double",
        "simulated_time_ps": sums.counts["samples"] * motion.sample_interval,
        **{name: count for name, count in sorted(sums.counts.items()) if name != "samples"},
    }
    table.attrs = attributes
    if out is not None:
        write_dataset(table, out, KIND)
    return table

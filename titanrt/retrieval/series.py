"""Many files, each fitted by itself, on local processes or on Dask."""

from __future__ import annotations

import csv
import json
import re
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import as_completed
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from ciagen.common.errors import DataWarning, InputError
from ciagen.common.files import atomic_path, check_writable, version
from ciagen.common.runtime import console
from ciagen.common.runtime.cluster import count_workers, worker_pool
from ciagen.common.text.lines import csv_text
from titanrt.model.model import Model
from titanrt.observation.spectrum import Spectrum
from titanrt.retrieval.priors.space import choose_priors
from titanrt.retrieval.results.result import SUMMARY, Result, read_result, write_json
from titanrt.retrieval.results.summary import FORMAT_VERSION
from titanrt.retrieval.run import fit
from titanrt.retrieval.settings import read_settings

TABLE = "series.csv"
RMS = "rms_brightness_temperature_K"


def fit_series(
    method: Callable[..., Result],
    model: Model,
    paths: Sequence[Path],
    read: Callable[[Path], list[Spectrum]],
    out: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Fit each file into its own folder under ``out``, keeping those that an earlier call finished."""
    control = {key: options.pop(key) for key in ("overwrite", "extend", "plots") if key in options}
    # Resolved here, so that a mistake shows once, and workers need not see the configuration file.
    settings = read_settings(options.pop("config", None), options)
    choose_priors(model.parameters, settings.parameters)
    options = settings.model_dump() | control | ({"workers": 1, "progress": False} if method is fit else {})
    check_writable(out / SUMMARY)
    request = {"method": method.__name__, "settings": settings.model_dump(mode="json")}
    again = bool(control.get("overwrite") or control.get("extend"))
    if not again:
        _refuse_other_run(out / SUMMARY, request)

    runs = {
        name: {"file": path.name, "folder": name} for name, path in zip(_folders(paths), paths, strict=True)
    }
    tasks = {}
    for name, path in zip(runs, paths, strict=True):
        try:
            tasks[name] = partial(
                _fit_one, method, model, read(path), (out / name).absolute(), again, options
            )
        except (InputError, OSError) as error:
            runs[name]["error"] = str(error)
    write_json({"format_version": FORMAT_VERSION, "converged": False, **request}, out / SUMMARY)
    with (
        console.progress("fitting", len(tasks)) as bar,
        closing(_outcomes(tasks, workers, scheduler)) as outcomes,
    ):
        for name, outcome in outcomes:
            try:
                found, messages = outcome()
            except Exception as error:  # whatever one fit raises must not lose the others
                found, messages = {"error": str(error) or type(error).__name__}, []
            runs[name] |= found
            for message in messages:
                warnings.warn(f"{runs[name]['file']}: {message}", DataWarning, stacklevel=2)
            bar.advance()
    return _write_overview(list(runs.values()), request, out)


def _outcomes(
    tasks: Mapping[str, Callable[[], Any]], workers: int | None, scheduler: str | None
) -> Generator[tuple[str, Callable[[], Any]], None, None]:
    """Each task's name with a call that gives its result, in the order that they finish."""
    count = min(count_workers(workers), len(tasks))
    if count == 0 or (count == 1 and scheduler is None):
        yield from tasks.items()  # in this thread, which Ctrl-C can reach
        return
    with worker_pool(count, scheduler) as pool:
        names = {pool.submit(task): name for name, task in tasks.items()}
        for future in as_completed(names):
            yield names[future], future.result


def _fit_one(
    method: Callable[..., Result],
    model: Model,
    spectra: list[Spectrum],
    out: Path,
    again: bool,
    options: dict,
) -> tuple[dict[str, Any], list[str]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        kept = read_result(out) if (out / SUMMARY).exists() and not again else None
        if kept is not None and (kept.converged or method is not fit):
            warnings.warn("its finished run is kept; --overwrite repeats it.", DataWarning, stacklevel=1)
            summary = kept.summary()
        else:
            summary = method(model, spectra, out=out, **options).summary()
    outcome = {key: summary[key] for key in ("converged", "simulated", RMS, "parameters")}
    outcome |= {key: summary["spectra"][0][key] for key in ("latitude", "longitude")}
    return outcome, list(dict.fromkeys(str(item.message) for item in caught))


def _folders(paths: Sequence[Path]) -> list[str]:
    """A plain folder name for each file; files of one name are told apart by their place in the list."""
    stems = [re.sub(r"[^\w+-]", "_", path.stem) for path in paths]
    counts = Counter(stem.lower() for stem in stems)
    return [stem if counts[stem.lower()] == 1 else f"{stem}.{i}" for i, stem in enumerate(stems, 1)]


def _refuse_other_run(path: Path, request: dict[str, Any]) -> None:
    def essence(run: dict[str, Any]) -> tuple[str, dict[str, Any]]:
        return run["method"], {**run["settings"], "max_steps": None}

    try:
        same = not path.exists() or essence(json.loads(path.read_bytes())) == essence(request)
    except (ValueError, KeyError, TypeError):
        same = False
    if not same:
        raise InputError(
            "holds a run with other settings. Choose another --out, or add --overwrite.", path.parent
        )


def _write_overview(runs: list[dict[str, Any]], request: dict[str, Any], out: Path) -> dict[str, Any]:
    squares = [run[RMS] ** 2 for run in runs if run.get(RMS) is not None]
    overview = {
        "format_version": FORMAT_VERSION,
        "version": version(),
        "converged": all(run.get("converged") for run in runs),
        RMS: (sum(squares) / len(squares)) ** 0.5 if squares else None,
        **request,
        "runs": runs,
    }
    rows = []
    for run in runs:
        row = {key: csv_text(v) if isinstance(v, str) else v for key, v in run.items() if key != "parameters"}
        for name, entry in run.get("parameters", {}).items():
            units = "" if entry["units"] == "1" else f" ({entry['units']})"
            row |= {f"{name}{units}": entry["value"], f"{name}_error{units}": entry["error"]}
            row[f"{name}_prior_dominated"] = entry["prior_dominated"]
        rows.append(row)
    columns = sorted(dict.fromkeys(key for row in rows for key in row), key=lambda key: key == "error")
    with atomic_path(out / TABLE) as draft, draft.open("w", newline="", encoding="utf-8") as table:
        writer = csv.DictWriter(table, columns)
        writer.writeheader()
        writer.writerows(rows)
    write_json(overview, out / SUMMARY)
    return overview

"""The outcome of a fit, and the folder that holds it."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from ciagen.common.errors import InputError
from ciagen.common.files import PathLike, atomic_path, check_writable, version
from ciagen.formats.netcdf import read_dataset, write_dataset
from titanrt.retrieval.results.summary import Summary
from titanrt.services import service

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
SUMMARY, RESULT, CHAIN, CHECKPOINT = "summary.json", "result.nc", "chain.nc", "checkpoint.nc"
FIGURES = ("spectra", "native", "profile", "corner", "kernels", "contribution")


@dataclass(frozen=True, repr=False)
class Result:
    """``dataset`` has the spectra, the profile and the error analysis; ``posterior`` has emcee's samples."""

    dataset: xr.Dataset
    posterior: xr.Dataset | None = None

    def summary(self) -> Summary:
        """The content of summary.json: a dictionary that prints as a table."""
        return Summary(json.loads(self.dataset.attrs["summary"]))

    def __repr__(self) -> str:
        return repr(self.summary())

    @property
    def converged(self) -> bool:
        return bool(self.summary()["converged"])

    @property
    def parameters(self) -> dict[str, Any]:
        """The best fit, ready for ``model.replace(parameters=...)``."""
        best = self.dataset["best_state"]
        values: dict[str, Any] = dict(self.summary()["fixed"])
        values |= {
            name: float(best.sel(element=name)) for name in best["element"].values.tolist() if "[" not in name
        }
        if "temperature" in self.dataset:
            values["temperature"] = best.values[-self.dataset.sizes["level"] :].copy()
        return values

    def plot(self) -> dict[str, Figure]:
        """Draw every figure that applies to this result, and return them by name."""
        return dict(service("draw_result")(self))

    def save(self, folder: PathLike, *, overwrite: bool = False, plots: bool = True) -> None:
        """Write summary.json, result.nc, chain.nc and the figures."""
        folder = Path(folder)
        if not overwrite:
            refuse_finished(folder)
        write_dataset(self.dataset, folder / RESULT, "fit_result", FORMAT_VERSION)
        if self.posterior is None:
            (folder / CHAIN).unlink(missing_ok=True)
        else:
            self._write_chain(self.posterior, folder / CHAIN)
        for name in FIGURES:
            (folder / f"{name}.png").unlink(missing_ok=True)
        if plots:
            service("save_figures")(self, folder)
        # Last, because its presence marks the run as finished.
        write_json(self.summary(), folder / SUMMARY)

    def _write_chain(self, posterior: xr.Dataset, path: Path) -> None:
        marks = {"kind": "fit_chain", "format_version": FORMAT_VERSION, "version": version()}
        marks |= {
            "simulated": int(self.summary()["simulated"]),
            "seed": str(self.summary()["settings"]["seed"]),
        }
        groups = {
            "/": xr.Dataset(attrs=marks),
            "posterior": posterior.drop_vars("lp"),
            "sample_stats": posterior[["lp"]],
            "observed_data": self.dataset[["observed"]].drop_attrs(deep=False),
        }
        with atomic_path(path) as partial:
            xr.DataTree.from_dict(groups).to_netcdf(partial, engine="h5netcdf")


def read_result(folder: PathLike) -> Result:
    """Open the folder that ``fit`` or ``retrieve`` wrote."""
    folder = Path(folder)
    dataset = read_dataset(folder / RESULT, "fit_result", FORMAT_VERSION)
    if "summary" not in dataset.attrs:
        raise InputError("is not the result of a fit.", folder / RESULT)
    if not (folder / CHAIN).exists():
        return Result(dataset)
    read_dataset(folder / CHAIN, "fit_chain", FORMAT_VERSION)
    with xr.open_datatree(folder / CHAIN, engine="h5netcdf") as tree:
        return Result(dataset, tree["posterior"].to_dataset().assign(lp=tree["sample_stats/lp"]).load())


def write_json(content: dict[str, Any], path: Path) -> None:
    with atomic_path(path) as partial:
        partial.write_text(json.dumps(content, indent=2, allow_nan=False) + "\n", encoding="utf-8")


def refuse_finished(folder: Path, resumable: bool = False) -> None:
    """Stop before a finished run is lost. A chain that did not converge is not finished."""
    check_writable(folder / SUMMARY)
    has_chain = (folder / CHECKPOINT).exists()
    if (folder / SUMMARY).exists() and not (resumable and has_chain and _unconverged(folder / SUMMARY)):
        extend = " To sample further, give --extend." if resumable and has_chain else ""
        raise InputError(
            f"holds a finished run. Choose another --out, or replace it with --overwrite.{extend}", folder
        )
    if has_chain and not resumable:
        raise InputError(
            "holds an unfinished chain. Choose another --out, or drop it with --overwrite.", folder
        )


def _unconverged(path: Path) -> bool:
    try:
        return json.loads(path.read_bytes())["converged"] is False
    except (ValueError, KeyError, TypeError):
        return False

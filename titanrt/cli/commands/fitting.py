"""``titanrt fit`` and ``titanrt retrieve``."""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ciagen.common.errors import InputError
from ciagen.common.runtime.console import EXIT_BAD_INPUT, report
from titanrt.cli import options as shared
from titanrt.cli.options import flag, given, option

if TYPE_CHECKING:
    from titanrt.observation.spectrum import Spectrum
    from titanrt.retrieval.results.result import Result

FIT_EXAMPLES = (
    "titanrt fit low.spx high.spx --out results",
    "titanrt fit table.csv --angle 22 --resolution 15.5 --free CO --fix c1=0.35 --out results",
    "titanrt fit series/*.spe --each --config fit.toml --out results",
)
RETRIEVE_EXAMPLES = (
    "titanrt retrieve cirs.spx --out results",
    "titanrt retrieve average.spe --degrade 0 --free CO --mask 189-193 --out results",
)
READER_OPTIONS = ("angle", "tangent_altitude", "resolution", "units", "spectral_units", "noise")
SAMPLER_OPTIONS = ("seed", "walkers", "effective_samples", "max_steps", "extend")


def fit(
    spectra: Annotated[list[Path], typer.Argument(metavar="SPECTRUM", help=".spx, .spe, .nc or a table.")],
    out: shared.Out,
    config: Annotated[
        Path | None, option("FILE", "Settings and priors in TOML. Options override it.")
    ] = None,
    free: Annotated[list[str] | None, option("NAME", "Also fit this parameter. Repeatable.")] = None,
    fix: Annotated[list[str] | None, option("NAME[=VALUE]", "Hold this parameter. Repeatable.")] = None,
    band: Annotated[
        tuple[float, float] | None, option("LOW HIGH", "In cm-1. [default: 55 545]", "--range")
    ] = None,
    mask: Annotated[list[str] | None, option("LOW-HIGH", "Leave out these wavenumbers. Repeatable.")] = None,
    degrade: Annotated[
        float | None, option("FWHM", "Smooth finer spectra to this; 0 keeps them. [default: 15.5]")
    ] = None,
    model_error: Annotated[float | None, option("K", "A smooth error of the model. [default: 0.05]")] = None,
    calibration_error: Annotated[float | None, option("FRACTION", "An error of scale. [default: 0]")] = None,
    line_shape: shared.LineShape = None,
    angle: shared.Angle = None,
    tangent_altitude: Annotated[float | None, option("KM", "Likewise, for a limb view.")] = None,
    resolution: shared.Resolution = None,
    units: Annotated[str | None, option("UNITS", "Of the radiance. Overrules the file.", "--units")] = None,
    spectral_units: Annotated[str | None, option("UNITS", "Of the spectral axis, likewise.")] = None,
    noise: Annotated[float | None, option("K", "The noise, for files that have no errors.")] = None,
    seed: Annotated[int | None, option("N", "Of the random numbers. [default: 0]")] = None,
    walkers: Annotated[int | None, option("N", "The size of the ensemble. [default: 32]")] = None,
    effective_samples: Annotated[int | None, option("N", "Needed of every quantity. [default: 1000]")] = None,
    max_steps: Annotated[int | None, option("N", "Give up at this total of steps. [default: 20000]")] = None,
    extend: Annotated[
        bool, flag("--extend", "Let a finished run go on to more --effective-samples.")
    ] = False,
    overwrite: shared.Overwrite = False,
    no_plots: Annotated[bool, flag("--no-plots", "Draw no figures.")] = False,
    each: Annotated[bool, flag("--each", "Fit each file by itself, into a folder under DIR.")] = False,
    workers: Annotated[int | None, option("N", "The cores to use. [default: all]")] = None,
    scheduler: Annotated[str | None, option("ADDRESS", "Run --each on this Dask scheduler.")] = None,
    cia: shared.Cia = None,
    cia_units: shared.CiaUnits = None,
    cia_step: shared.CiaStep = None,
    atmosphere: shared.AtmosphereFile = None,
    pressure_units: shared.PressureUnits = None,
    altitude_units: shared.AltitudeUnits = None,
    fraction_units: shared.FractionUnits = None,
    lines: shared.Lines = None,
    haze: shared.Haze = None,
    cloud: shared.Cloud = None,
    gases: shared.Gases = None,
    without: shared.Without = None,
    layers: shared.Layers = None,
) -> None:
    """Sample the posterior of one or more spectra with emcee.

    By default c1 (with c2 = 1 - c1), the temperature profile, the surface temperature, the haze, the cloud
    and every gas but CO are free. After an interruption the same command resumes. The exit code is 3 if the
    chain did not converge.
    """
    _run(dict(locals()), sample=True)


def retrieve(**options: Any) -> None:
    """Fit one or more spectra by optimal estimation.

    The free parameters are those of `fit`. The exit code is 3 if the iteration did not converge.
    """
    _run(options, sample=False)


# It takes the options of `fit` but for the sampler's.
_shared = [
    p for p in inspect.signature(fit, eval_str=True).parameters.values() if p.name not in SAMPLER_OPTIONS
]
retrieve.__signature__ = inspect.Signature(_shared)  # type: ignore[attr-defined]
retrieve.__annotations__ = {parameter.name: parameter.annotation for parameter in _shared}


def _run(options: dict[str, Any], sample: bool) -> None:
    from titanrt.formats.spectra.files import read_spectrum
    from titanrt.retrieval import run

    if options["scheduler"] and not options["each"]:
        raise InputError("--scheduler spreads separate fits over a cluster. Add --each, or leave it out.")
    keywords = _keywords(options)
    read: Callable[[Path], list[Spectrum]] = partial(read_spectrum, **given(options, *READER_OPTIONS))
    out, method = options["out"], run.fit if sample else run.retrieve
    if options["each"]:
        from titanrt.retrieval.series import fit_series

        keywords |= given(options, "workers", "scheduler")
        _conclude_series(
            fit_series(method, shared.build_model(options), options["spectra"], read, out, **keywords), out
        )
        return
    spectra = [spectrum for path in options["spectra"] for spectrum in read(path)]
    keywords |= given(options, "workers") if sample else {}
    try:
        result = method(shared.build_model(options), spectra, out=out, **keywords)
    except KeyboardInterrupt:
        if sample and (out / run.CHECKPOINT).exists():
            report("note", f"the chain is saved in {out}. The same command, without --overwrite, resumes it.")
        raise
    conclude(result, out)


def _keywords(options: dict[str, Any]) -> dict[str, Any]:
    names = ("config", "degrade", "model_error", "calibration_error", "line_shape", "overwrite")
    keywords = given(options, *names, *SAMPLER_OPTIONS)
    fixed = shared.split_assignments("--fix", options["fix"], bare="fixed")
    if both := set(fixed) & set(options["free"] or ()):
        raise InputError(f"{both.pop()} is given to both --free and --fix. Choose one.")
    keywords["parameters"] = dict.fromkeys(options["free"] or (), "free") | fixed
    keywords["plots"] = not options["no_plots"]
    if options["band"]:
        keywords["range"] = options["band"]
    if options["mask"]:
        keywords["masks"] = [_interval(text) for text in options["mask"]]
    return keywords


def _interval(text: str) -> tuple[float, float]:
    if not (match := re.fullmatch(r"\s*(\d+\.?\d*)\s*[-:]\s*(\d+\.?\d*)\s*", text)):
        raise InputError(f"--mask {text} is not a range of wavenumbers. Write it as --mask 189-193.")
    return float(match[1]), float(match[2])


def conclude(result: Result, out: Path) -> None:
    typer.echo(f"{result.summary()}\nWritten to {out}")
    if not result.converged:
        raise typer.Exit(shared.EXIT_NOT_CONVERGED)


def _conclude_series(overview: dict[str, Any], out: Path) -> None:
    runs = overview["runs"]
    failed = [run for run in runs if "error" in run]
    for run in failed:
        report("error", run["error"] if run["file"] in run["error"] else f"{run['file']}: {run['error']}")
    converged = sum(bool(run.get("converged")) for run in runs)
    typer.echo(
        f"{converged} of {len(runs)} fits converged and {len(failed)} failed. See {out / 'series.csv'}"
    )
    if not overview["converged"]:
        raise typer.Exit(EXIT_BAD_INPUT if failed else shared.EXIT_NOT_CONVERGED)

"""The two ways to fit: optimal estimation, and emcee started from it."""

from __future__ import annotations

import json
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from ciagen.common.errors import DataWarning, InputError
from ciagen.common.files import PathLike
from ciagen.common.runtime import console
from ciagen.common.runtime.cluster import count_workers
from titanrt.model.model import Model
from titanrt.observation.spectrum import Spectrum
from titanrt.retrieval.problem.posterior import Problem
from titanrt.retrieval.results import analysis
from titanrt.retrieval.results.analysis import Posterior
from titanrt.retrieval.results.quantities import Quantities, units_of
from titanrt.retrieval.results.result import CHECKPOINT, SUMMARY, Result, refuse_finished
from titanrt.retrieval.results.summary import Summary, summarise
from titanrt.retrieval.settings import read_settings
from titanrt.retrieval.solvers.estimation import Estimate
from titanrt.retrieval.solvers.sampling.chain import Chain, read_checkpoint, write_checkpoint
from titanrt.retrieval.solvers.sampling.convergence import Diagnosis
from titanrt.retrieval.solvers.sampling.mcmc import ADAPTATIONS, Sampler
from titanrt.retrieval.solvers.sampling.moves import Target


def retrieve(
    model: Model,
    spectra: Spectrum | Sequence[Spectrum],
    *,
    config: PathLike | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    plots: bool = True,
    **settings: Any,
) -> Result:
    """Fit the spectra together by optimal estimation, and write the result to the folder ``out`` if given.

    ``settings`` are the keys of a TOML configuration, and take precedence over the file ``config``.
    """
    chosen = read_settings(config, settings)
    if out is not None and not overwrite:
        refuse_finished(Path(out))
    with threadpool_limits(1):
        problem = Problem(model, as_list(spectra), chosen)
        estimate = problem.solve()
        quantities = Quantities.of(problem.space, problem.model.atmosphere.pressure)
        dataset, summary = _analyse(
            problem, quantities, estimate, Posterior.gaussian(problem, quantities, estimate)
        )
    if not estimate.converged:
        _warn(
            summary,
            f"Optimal estimation stopped short of the minimum after {estimate.iterations} iterations.",
        )
    result = Result(dataset.assign_attrs(summary=json.dumps(summary)))
    if out is not None:
        result.save(out, overwrite=True, plots=plots)
        Path(out, CHECKPOINT).unlink(missing_ok=True)
    return result


def fit(
    model: Model,
    spectra: Spectrum | Sequence[Spectrum],
    *,
    config: PathLike | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    extend: bool = False,
    workers: int | None = None,
    progress: bool = True,
    plots: bool = True,
    **settings: Any,
) -> Result:
    """Sample the posterior of the spectra together with emcee, until the convergence test passes.

    With a folder ``out`` the chain is saved as it goes, and the same call resumes it. ``extend`` lets a
    finished run go on to more ``effective_samples``. The result does not depend on ``workers``, the number
    of threads. ``settings`` are the keys of a TOML configuration, and take precedence over ``config``.
    """
    chosen = read_settings(config, settings)
    threads = count_workers(workers)
    checkpoint = None if out is None else Path(out, CHECKPOINT)
    if extend and (overwrite or checkpoint is None or not checkpoint.exists()):
        raise InputError("--extend needs the folder of an earlier fit as --out, and excludes --overwrite.")
    if out is not None and not (overwrite or extend):
        refuse_finished(Path(out), resumable=True)

    # The matrices are small, and the cores are better spent on walkers.
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:
        problem = Problem(model, as_list(spectra), chosen)
        estimate = problem.solve()
        space = problem.space
        quantities = Quantities.of(space, problem.model.atmosphere.pressure)
        log_probability = partial(
            problem.log_probability, parts=threads, mapper=pool.map if threads > 1 else map
        )
        target = Target(log_probability, problem.linearise, space.gaussian, space.lower, space.upper)
        sampler = Sampler(target, lambda states: quantities(space.elements(states)), chosen)
        identity = _identity(problem)

        def save(chain: Chain) -> None:
            if checkpoint is not None:
                write_checkpoint(checkpoint, chain, identity)
                checkpoint.with_name(SUMMARY).unlink(missing_ok=True)  # it describes an earlier chain

        resume = checkpoint is not None and checkpoint.exists() and not overwrite
        chain = read_checkpoint(checkpoint, identity) if checkpoint and resume else sampler.start(estimate)
        with console.progress("sampling", 1.0, enabled=progress) as bar:
            chain, diagnosis = sampler.run(chain, save, lambda share, note: bar.update(share, note=note))
        samples = sampler.quantities(chain.samples)
        dataset, summary = _analyse(problem, quantities, estimate, Posterior.sampled(samples))

    _add_sampling(summary, chain, diagnosis, chosen.effective_samples, out is not None)
    result = Result(
        dataset.assign_attrs(summary=json.dumps(summary)), _draws(dataset, quantities, samples, chain)
    )
    if out is not None:
        result.save(out, overwrite=True, plots=plots)
    return result


def as_list(spectra: Spectrum | Sequence[Spectrum]) -> list[Spectrum]:
    listed = list(spectra) if isinstance(spectra, list | tuple) else [spectra]
    if wrong := [item for item in listed if not isinstance(item, Spectrum)]:
        raise InputError(f"a {type(wrong[0]).__name__} is not a Spectrum. Use read_spectrum or simulate.")
    return [item for item in listed if isinstance(item, Spectrum)]


def _analyse(
    problem: Problem, quantities: Quantities, estimate: Estimate, posterior: Posterior
) -> tuple[xr.Dataset, Summary]:
    dataset = analysis.spectra_dataset(problem, estimate).merge(
        analysis.state_dataset(problem, estimate, posterior)
    )
    summary = summarise(problem, quantities, estimate, posterior, dataset)
    return dataset.assign_attrs(simulated=int(summary["simulated"])), summary


def _identity(problem: Problem) -> dict[str, Any]:
    """What a checkpoint must share with this fit. The stopping rule may differ."""
    identity = problem.settings.model_dump(
        mode="json", exclude={"effective_samples", "max_steps", "parameters"}
    )
    identity["its parameters"] = problem.space.names
    identity |= {
        f"the prior of {n}": p.model_dump(mode="json", exclude_none=True) for n, p in problem.priors.items()
    }
    stride = problem.observed.size // 500 + 1
    for name, values in {
        "its spectra": problem.observed,
        "its errors": problem.error,
        "its model or geometry": problem.first_guess,
    }.items():
        identity[name] = [float(values.size), float(np.abs(values).sum()), *values[::stride].tolist()]
    return identity


def _add_sampling(summary: Summary, chain: Chain, diagnosis: Diagnosis, target: int, stored: bool) -> None:
    def known(value: float) -> float | None:
        return float(value) if np.isfinite(value) else None

    failures = diagnosis.failures(target) if chain.step > ADAPTATIONS[-1] else ["it is still warming up"]
    moved = np.any(np.diff(chain.samples, axis=0) != 0, axis=2)
    summary.update(method="emcee", converged=not failures)
    summary["sampling"] = {
        "steps": chain.step,
        "warm_up_steps": ADAPTATIONS[-1],
        "thin": chain.thin,
        "acceptance": float(moved.mean()) if moved.size and chain.thin == 1 else None,
        "effective_samples": known(diagnosis.effective_samples.min()),
        "autocorrelation_times": known(diagnosis.lengths.min()),
        "r_hat": known(diagnosis.r_hat.max()),
    }
    for entry, effective in zip(summary["parameters"].values(), diagnosis.effective_samples, strict=False):
        entry["effective_samples"] = known(effective)
    if failures:
        remedy = "Run again with a larger --max-steps" + (" to continue it." if stored else ".")
        _warn(summary, f"The chain has not converged in {chain.step} steps: {'; '.join(failures)}. {remedy}")


def _warn(summary: Summary, message: str) -> None:
    summary["notes"].insert(0, message)
    warnings.warn(message, DataWarning, stacklevel=3)


def _draws(dataset: xr.Dataset, quantities: Quantities, samples: np.ndarray, chain: Chain) -> xr.Dataset:
    """The samples in ArviZ's layout, a walker to a chain."""
    by_walker, axes = samples.swapaxes(0, 1), ("chain", "draw")
    draws = xr.Dataset(
        {
            name: (axes, by_walker[..., i], {"units": units_of(name)})
            for i, name in enumerate(quantities.names)
        },
        coords={axis: np.arange(size) for axis, size in zip(axes, by_walker.shape, strict=False)},
    )
    if "temperature" in dataset:
        profiles = by_walker[..., len(quantities.names) :].astype(np.float32)
        draws["temperature"] = (*axes, "level"), profiles, {"units": "K"}
        draws.coords["pressure"] = dataset["pressure"].variable
    return draws.assign(lp=(axes, chain.sample_log_probability.T))

"""Where independent tasks run: threads or processes on this machine, or the workers of a Dask cluster."""

from __future__ import annotations

import multiprocessing
import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from ciagen.common.errors import InputError

_CONNECT_SECONDS = 10
_WORKER_WAIT_SECONDS = 3600


def count_workers(workers: int | None) -> int:
    """The number asked for, or else the cores that this process may use."""
    if workers is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if workers < 1:
        raise InputError(f"{workers} workers cannot do anything. Ask for 1 or more.")
    return workers


class Pool(Executor):
    """An executor that knows how many tasks it can run at once, which on a cluster may change."""

    def __init__(self, executor: Executor, size: Callable[[], int]) -> None:
        self._executor, self.size = executor, size

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._executor.submit(function, *args, **kwargs)


@contextmanager
def worker_pool(
    workers: int | None = None, scheduler: str | None = None, threads: bool = False
) -> Iterator[Pool]:
    """Local workers, or those of a Dask scheduler. Use ``threads`` for work that frees the GIL."""
    if scheduler is not None:
        with _dask_pool(scheduler) as pool:
            yield pool
        return
    count = count_workers(workers)
    # Spawned, not forked: a fork can hang once numba or BLAS has started threads.
    executor = (
        ThreadPoolExecutor(count)
        if threads or count == 1
        else ProcessPoolExecutor(count, multiprocessing.get_context("spawn"))
    )
    try:
        yield Pool(executor, lambda: count)
    finally:
        executor.shutdown(cancel_futures=True)


@contextmanager
def _dask_pool(address: str) -> Iterator[Pool]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask. In the checkout, run: pip install '.[dask]'") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}). Start one with `dask scheduler` "
            "and give the address that it prints."
        ) from None
    with client:
        try:
            # Workers may sit in a batch queue for a while.
            client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"no worker joined {address}. Start some with `dask worker {address}`."
            ) from None
        yield Pool(client.get_executor(pure=False), lambda: max(1, sum(client.nthreads().values())))

"""A quicker start for processes that are ours alone: libraries do not load what we will not use."""

from __future__ import annotations

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any

_hidden: set[str] = set()


class _Finder(PathFinder):
    """To this, a hidden module is not installed. A None in ``sys.modules`` would pass for an imported one."""

    @classmethod
    def find_spec(cls, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return None if fullname in _hidden else super().find_spec(fullname, path, target)


def start_light(dask: bool = False) -> None:
    """Save most of a second. Call it before the science is loaded."""
    sys.meta_path[:] = [_Finder if each is PathFinder else each for each in sys.meta_path]
    # Older versions of xarray import these wherever they are installed, only to compare types.
    if "xarray" not in sys.modules:
        _hidden.update(("pint",) if dask else ("pint", "dask", "distributed"))
    # The collector would go through every module's objects again and again, and once more at exit.
    gc.set_threshold(100_000, 10, 100)
    atexit.register(gc.freeze)


@contextmanager
def sparing(module: str) -> Iterator[None]:
    """After `start_light`, hide a slow module from a library that imports it only if it can."""
    _hidden.add(module)
    try:
        yield
    finally:
        _hidden.discard(module)

"""Public names that are imported on first use, so that a command can answer before numba has loaded."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

from ciagen.common.files import version


def find_export(package: str, homes: Mapping[str, Sequence[str]], name: str) -> Any:
    """The body of a package's ``__getattr__``. ``homes`` lists the names that each module defines."""
    if name == "__version__":
        return version()
    for module, names in homes.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module {package!r} has no attribute {name!r}")

"""A disk cache for numba that notices changes in everything a kernel uses.

numba's own cache watches only the kernel's file, so it goes stale when a callee or a constant in
another file changes, and it fails at import where no folder is writable. This one names each entry
after the code and constants that the kernel reaches, and treats every disk fault as a miss.
"""

from __future__ import annotations

import hashlib
import inspect
import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from ciagen.common.cache import keep, recall

KERNELS = "kernels"  # their folder in the cache
_LIBRARIES = {"numba", "numpy", "llvmlite", "scipy", *sys.stdlib_module_names}
_CODE_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "ENABLE_AVX", "DEBUGINFO_DEFAULT")


def attach_cache(dispatcher: Any) -> None:
    """Give a numba dispatcher our cache. That uses numba's internals: where they differ, it has none."""
    with suppress(Exception):
        # Only these two are replaced, so the rest of numba's do-nothing cache is whatever numba expects.
        entries, idle = _Entries(dispatcher), dispatcher._cache
        idle.load_overload, idle.save_overload = entries.load, entries.save


class _Entries:
    """Whatever goes wrong, from a changed numba to a type that has been moved, only costs a compilation."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def load(self, *arguments: Any, **_: Any) -> Any:
        with suppress(Exception):
            from numba.core.compiler import CompileResult

            signature, context = arguments
            context.refresh()
            if payload := recall(KERNELS, self._name(signature, context.codegen())):
                return CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save(self, *arguments: Any, **_: Any) -> None:
        with suppress(Exception):
            from numba.core import serialize

            signature, result = arguments
            if not (result.lifted or result.library.has_dynamic_globals):  # addresses of this process
                keep(KERNELS, self._name(signature, result.codegen), serialize.dumps(result._reduce()))

    def _name(self, signature: Any, codegen: Any) -> str:
        import numba

        settings = [getattr(numba.config, name, None) for name in _CODE_SETTINGS]
        platform = (sys.version, numba.__version__, np.__version__, codegen.magic_tuple(), settings)
        code = self._dispatcher, tuple(getattr(signature, "args", signature))
        return entry_name(self._dispatcher.py_func.__name__, platform, code)


def entry_name(label: str, platform: object, code: object) -> str:
    """A name that changes with the platform, and with any function or constant that ``code`` reaches."""
    digest = hashlib.sha256(repr(platform).encode())
    for part in _describe(code, set()):
        digest.update(part.encode() + b"\0")
    return f"{label[:60]}-{digest.hexdigest()[:32]}"


def _describe(value: Any, seen: set[int]) -> Iterator[str]:
    """Everything about a value that can end up in machine code, the same in every process."""
    types = sys.modules.get("numba.core.types")  # none of its objects exist before it is imported
    if hasattr(value, "py_func") and hasattr(value, "targetoptions"):
        yield from _describe((value.targetoptions, dict(value.locals), value.py_func), seen)
    elif isinstance(value, FunctionType):
        yield from _describe_function(value, seen)
    elif isinstance(value, CodeType):
        yield value.co_code.hex()
        yield from _describe((value.co_names, value.co_varnames, value.co_consts), seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, dict):
        yield from _describe(sorted(value.items(), key=lambda item: str(item[0])), seen)
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, tuple | list):
        yield f"{len(value)} {getattr(value, '_fields', '')}"
        for item in value:
            yield from _describe(item, seen)
    elif types and isinstance(value, types.Dispatcher):
        yield from _describe(value.dispatcher, seen)
    elif types and isinstance(value, types.BaseTuple):
        yield f"{type(value).__name__} {getattr(value, 'instance_class', '')} {getattr(value, 'fields', '')}"
        yield from _describe(tuple(getattr(value, "types", ())), seen)
    elif isinstance(value, type):
        yield f"{value!r} {getattr(value, '_fields', '')} {getattr(value, '__members__', '')}"
    elif isinstance(value, ModuleType):
        yield value.__name__
    elif hasattr(value, "_defn"):  # numba.extending.intrinsic
        yield from _describe(value._defn, seen)
    else:
        yield repr(value).split(" at 0x")[0]


def _describe_function(function: FunctionType, seen: set[int]) -> Iterator[str]:
    yield f"{function.__module__}.{function.__qualname__}"
    if id(function) in seen or _is_library(function.__module__):
        return
    seen.add(id(function))
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    yield from _describe((function.__code__, function.__defaults__, cells), seen)
    names = sorted(_names(function.__code__))
    for value in _reached(function.__globals__, names, set()):
        yield from _describe(value, seen)
        if isinstance(value, FunctionType) and not _is_library(value.__module__):
            # The body of an overloaded function is not reachable from it, but lies in its file.
            with suppress(OSError):
                yield Path(inspect.getfile(value)).read_text(encoding="utf-8", errors="replace")


def _reached(namespace: dict[str, Any], names: list[str], modules: set[str]) -> Iterator[Any]:
    for name in names:
        if name not in namespace:
            continue
        yield (value := namespace[name])
        if (
            isinstance(value, ModuleType)
            and value.__name__ not in modules
            and not _is_library(value.__name__)
        ):
            modules.add(value.__name__)
            yield from _reached(vars(value), names, modules)


def _names(code: CodeType) -> set[str]:
    nested = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*nested)


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES

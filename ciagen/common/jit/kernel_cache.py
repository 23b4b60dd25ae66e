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

import numba
import numpy as np
from numba.core import compiler, serialize
from numba.core.caching import NullCache
from numba.core.dispatcher import Dispatcher

from ciagen.common.cache import cache_dir
from ciagen.common.files import atomic_path

_LIBRARIES = {"numba", "numpy", "llvmlite", "scipy", *sys.stdlib_module_names}
_CODE_SETTINGS = ("OPT", "BOUNDSCHECK", "LOOP_VECTORIZE", "SLP_VECTORIZE", "ENABLE_AVX", "DEBUGINFO_DEFAULT")


class KernelCache(NullCache):
    """One file for each kernel, signature and processor, so that processes share no index to race on."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        try:
            stored = self._entry(sig, target_context.codegen()).read_bytes()
        except OSError:
            return None
        digest, payload = stored[:32], stored[32:]
        if hashlib.sha256(payload).digest() != digest:  # Damaged machine code would crash the process.
            return None
        try:
            return compiler.CompileResult._rebuild(target_context, *pickle.loads(payload))
        except (ImportError, AttributeError):  # A type in the entry has since been moved.
            return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.lifted or cres.library.has_dynamic_globals:  # These hold addresses of this process.
            return
        payload = serialize.dumps(cres._reduce())
        with suppress(OSError, ValueError), atomic_path(self._entry(sig, cres.codegen)) as partial:
            partial.write_bytes(hashlib.sha256(payload).digest() + payload)

    def _entry(self, sig: Any, codegen: Any) -> Path:
        settings = [getattr(numba.config, name, None) for name in _CODE_SETTINGS]
        platform = (sys.version, numba.__version__, np.__version__, codegen.magic_tuple(), settings)
        digest = hashlib.sha256(repr(platform).encode())
        for part in _describe((self._dispatcher, tuple(getattr(sig, "args", sig))), set()):
            digest.update(part.encode() + b"\0")
        return (
            cache_dir()
            / "kernels"
            / f"{self._dispatcher.py_func.__name__[:60]}-{digest.hexdigest()[:32]}.bin"
        )


def _describe(value: Any, seen: set[int]) -> Iterator[str]:
    """Everything about a value that can end up in machine code, the same in every process."""
    if isinstance(value, Dispatcher):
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
    elif isinstance(value, numba.types.Dispatcher):
        yield from _describe(value.dispatcher, seen)
    elif isinstance(value, numba.types.BaseTuple):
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

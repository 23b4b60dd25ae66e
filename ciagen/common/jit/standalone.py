"""Kernels that run without numba once they are compiled.

Importing numba and waking it takes longer than a whole retrieval, even with every kernel cached. A kernel
that allocates nothing and raises nothing needs none of its runtime. So its object code is cached, and later
processes load that with llvmlite alone. This relies on numba's calling convention, which is checked when
compiling. Where that fails, and on Windows, the kernel is an ordinary numba one.
"""

from __future__ import annotations

import ctypes
import gc
import os
import struct
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, update_wrapper
from pathlib import Path
from typing import Any, cast

import numpy as np

from ciagen.common.cache import keep, recall, source_digest
from ciagen.common.jit.kernel import Function, kernel
from ciagen.common.jit.kernel_cache import KERNELS, entry_name

_ENTRY = "standalone_entry"
_ARRAY_FIELDS = ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")
_C_LIBRARY = {"exp", "log", "sqrt", "floor", "ceil", "memset", "memcpy", "memmove"}
# With one of these set, somebody wants numba itself to run the code.
_NUMBA_SETTINGS = ("DISABLE_JIT", "BOUNDSCHECK", "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT", "DEBUGINFO")
# Without reference counts a slice is free. Multiply-adds are fused, but nothing is reassociated.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}

_unregistered: list[tuple[Callable[..., Any], dict[str, Any]]] = []
_engines: list[Any] = []  # they own the machine code
_lock = threading.Lock()


def routine(**options: Any) -> Callable[[Function], Function]:
    """Let standalone kernels call a function, with these options of numba's. It stays plain Python."""

    def mark(function: Function) -> Function:
        _unregistered.append((function, options))
        return function

    return mark


def standalone(**options: Any) -> Callable[[Function], Function]:
    """Compile a function at its first call, with these options of numba's. It releases the GIL.

    It takes C-contiguous arrays, whole and real numbers, and named tuples of these. It writes its results
    into the arrays, and may call only `routine`s.
    """

    def wrap(function: Function) -> Function:
        return cast(Function, update_wrapper(_Standalone(function, options), function))

    return wrap


class _Standalone:
    def __init__(self, function: Callable[..., None], options: dict[str, Any]) -> None:
        self._function, self._options = function, _OPTIONS | options
        self._loaded: dict[tuple[Any, ...], Callable[[bytes], int] | None] = {}
        self._ordinary: Callable[..., None] | None = None

    def __call__(self, *arguments: Any) -> None:
        words: list[int] = []
        kinds = _flatten(arguments, words)
        if kinds not in self._loaded:
            with _lock:
                if kinds not in self._loaded:
                    self._prepare(kinds, len(words))
        if entry := self._loaded[kinds]:
            if entry(struct.pack(f"{len(words)}q", *words)) > 0:
                raise RuntimeError(f"the kernel {self._function.__name__} raised an exception.")
        elif self._ordinary:
            self._ordinary(*arguments)

    def _prepare(self, kinds: tuple[Any, ...], size: int) -> None:
        entry = None
        if os.name == "posix" and not any(f"NUMBA_{name}" in os.environ for name in _NUMBA_SETTINGS):
            with suppress(Exception):  # A fault of the kernel's own comes again from the ordinary one.
                entry = _load(self._object_code(kinds, size))
        if entry is None and self._ordinary is None:
            _register_routines()
            self._ordinary = kernel(**self._options)(self._function)
        self._loaded[kinds] = entry

    def _object_code(self, kinds: tuple[Any, ...], size: int) -> bytes:
        code = self._function, self._options, kinds, source_digest(Path(__file__))
        name = entry_name(self._function.__name__, _processor(), code)
        if (stored := recall(KERNELS, name)) is not None:
            return stored
        _announce()
        with _uncollected():
            compiled = _compile(self._function, self._options, kinds, size)
        keep(KERNELS, name, compiled)
        return compiled


@contextmanager
def _uncollected() -> Iterator[None]:
    """The compiler makes millions of small objects, and the collector would search them again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _flatten(values: tuple[Any, ...], words: list[int]) -> tuple[Any, ...]:
    """Add the values to a row of 64-bit words, and give their kinds."""
    kinds: list[Any] = []
    for value in values:
        if isinstance(value, np.ndarray):
            if not (value.flags.c_contiguous and value.dtype.isnative):
                raise TypeError("a standalone kernel takes only C-contiguous arrays.")
            words += 0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides
            kinds.append((value.dtype.type, value.ndim))
        elif isinstance(value, tuple):
            kinds.append((type(value), _flatten(value, words)))
        elif isinstance(value, int | np.integer):
            words.append(int(value))
            kinds.append((np.int64, None))
        else:
            words += struct.unpack("q", struct.pack("d", value))
            kinds.append((np.float64, None))
    return tuple(kinds)


def _numba_type(kind: Any, detail: Any) -> Any:
    import numba

    if issubclass(kind, tuple):
        return numba.types.BaseTuple.from_types([_numba_type(*each) for each in detail], kind)
    scalar = numba.from_dtype(np.dtype(kind))
    return scalar if detail is None else numba.types.Array(scalar, detail, "C")


def _compile(
    function: Callable[..., None], options: dict[str, Any], kinds: tuple[Any, ...], size: int
) -> bytes:
    """Object code with an entry that reads ``size`` words and passes them to the compiled function."""
    import llvmlite.binding as llvm
    import numba
    from numba.core.datamodel import default_manager

    if default_manager.lookup(numba.float64[::1])._fields != _ARRAY_FIELDS:
        raise LookupError("numba lays its arrays out in another way.")
    _register_routines()
    signature = tuple(_numba_type(*each) for each in kinds)
    dispatcher = numba.njit(signature, no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)(function)
    code, name = dispatcher.inspect_llvm(signature), dispatcher.overloads[signature].fndesc.llvm_func_name
    module = llvm.parse_assembly(code)
    needed = {each.name for each in (*module.functions, *module.global_variables) if each.is_declaration}
    if foreign := {each for each in needed - _C_LIBRARY if not each.startswith("llvm.")}:
        raise LookupError(f"{function.__name__} needs numba's runtime: {', '.join(sorted(foreign))}")
    # The first two arguments are where to put a result and an exception.
    types = [str(argument.type) for argument in module.get_function(name).arguments][2:]
    if len(types) != size or not set(types) <= {"ptr", "i64", "double"}:
        raise LookupError("numba passes its arguments in another way.")
    entry = [f"define i32 @{_ENTRY}(ptr %words) {{", "%result = alloca ptr", "%exception = alloca ptr"]
    for at, each in enumerate(types):
        entry += f"%p{at} = getelementptr i64, ptr %words, i64 {at}", f"%a{at} = load {each}, ptr %p{at}"
    passed = ", ".join(f"{each} %a{at}" for at, each in enumerate(types))
    entry += f'%status = call i32 @"{name}"(ptr %result, ptr %exception, {passed})', "ret i32 %status }"
    return bytes(_target_machine().emit_object(llvm.parse_assembly("\n".join([code, *entry]))))


def _load(object_code: bytes) -> Callable[[bytes], int]:
    import llvmlite.binding as llvm

    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_code))
    engine.finalize_object()
    _engines.append(engine)
    if not (address := engine.get_function_address(_ENTRY)):
        raise LookupError("the object code has no entry.")
    return ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_char_p)(address)


def _register_routines() -> None:
    from numba.extending import register_jitable

    while _unregistered:
        function, options = _unregistered.pop()
        register_jitable(**_OPTIONS | options)(function)


@cache
def _processor() -> tuple[str, ...]:
    import llvmlite
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = llvm.get_host_cpu_features().flatten()
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features, llvmlite.__version__


def _target_machine() -> Any:
    import llvmlite.binding as llvm

    triple, name, features, _ = _processor()
    target = llvm.Target.from_triple(triple)
    relocation = "static" if target.name.startswith("x86") else "pic"
    return target.create_target_machine(name, features, opt=3, reloc=relocation, jit=True)


@cache
def _announce() -> None:
    from ciagen.common.runtime.console import note

    note("compiling for this processor, which takes some seconds. Later runs need not.")

"""Fast nodes on disk. A file that is missing, damaged or unwritable only costs a rebuild."""

from __future__ import annotations

import contextlib
import hashlib
from functools import cache
from importlib import resources
from pathlib import Path

import numpy as np

from ciagen.common.arrays import Array
from ciagen.common.cache import cache_dir
from ciagen.common.errors import InputError
from ciagen.common.files import atomic_path
from titanrt.opacity.quadrature.request import Request

_CHECKSUM_BYTES = 32


def load(request: Request) -> Array | None:
    try:
        content = _path(request).read_bytes()
    except OSError:
        return None
    checksum, numbers = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    if hashlib.sha256(numbers).digest() != checksum:
        return None
    return np.frombuffer(numbers, "<f8").reshape(2, -1).astype(np.float64)


def store(request: Request, table: Array) -> None:
    numbers = table.astype("<f8").tobytes()
    with contextlib.suppress(OSError, InputError), atomic_path(_path(request)) as partial:
        partial.write_bytes(hashlib.sha256(numbers).digest() + numbers)


def _path(request: Request) -> Path:
    gases = [(gas.lines.digest, gas.stratosphere, gas.troposphere) for gas in request.absorbers]
    key = repr((_code_digest(), gases, request.band, request.resolution, request.breaks, request.limb))
    return cache_dir() / "spectral-nodes" / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.bin"


@cache
def _code_digest() -> str:
    """Nodes that another version of this package chose are never reused."""
    opacity = Path(str(resources.files("titanrt.opacity")))
    sources = sorted(source for part in ("lines", "quadrature") for source in (opacity / part).rglob("*.py"))
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()

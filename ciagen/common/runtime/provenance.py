"""The command line and the input files behind a result, for whatever reports on it."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path


@dataclass(frozen=True)
class Provenance:
    """``files`` holds each input's role, name and SHA-256. There is no command behind a call from Python."""

    command: str = ""
    files: tuple[tuple[str, str, str], ...] = ()

    def including(self, role: str, paths: Iterable[Path]) -> Provenance:
        """With the checksums of these files as they are now."""
        return replace(self, files=(*self.files, *((role, path.name, _sha256(path)) for path in paths)))


def _sha256(path: Path) -> str:
    if not path.is_file():  # A pipe can be read only once.
        return ""
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


_current: ContextVar[Provenance | None] = ContextVar("provenance", default=None)


def current() -> Provenance:
    return _current.get() or Provenance()


@contextmanager
def recorded(provenance: Provenance) -> Iterator[None]:
    """Make this the provenance of the results that the block writes."""
    token = _current.set(provenance)
    try:
        yield
    finally:
        _current.reset(token)

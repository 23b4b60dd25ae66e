"""Where built-in data lives, and how outputs reach the disk whole or not at all."""

from __future__ import annotations

import errno
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata, resources
from pathlib import Path

from ciagen.common.errors import InputError

PathLike = str | os.PathLike[str]

_NOT_A_FOLDER = (errno.EEXIST, errno.ENOTDIR)


def version() -> str:
    """The version of the installed distribution."""
    return metadata.version("titanrt")


def data_path(*parts: str) -> Path:
    """A file of the built-in data: inside the package in a wheel, beside it in a checkout."""
    package = Path(str(resources.files("ciagen"))).resolve()
    installed = package / "_data"
    return (installed if installed.is_dir() else package.parent / "data").joinpath(*parts)


def check_writable(path: PathLike) -> None:
    """Make the folder of an output file and prove that it takes files, before any long work."""
    target = Path(os.path.realpath(path))
    try:
        if target.is_dir():
            raise InputError("is a folder. Give a file name.", path)
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise InputError("is read-only, or is not an ordinary file. Choose another name.", path)
        target.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        reason = "a file stands where a folder is needed" if error.errno in _NOT_A_FOLDER else error.strerror
        raise InputError(f"cannot be written ({reason}). Choose another place.", path) from None


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary name that replaces ``path`` once the block has finished writing it."""
    check_writable(path)
    target = Path(os.path.realpath(path))  # Write through a link, and keep it.
    partial = target.with_name(f".{target.stem[:40]}.{uuid.uuid4().hex[:8]}.partial{Path(path).suffix}")
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)

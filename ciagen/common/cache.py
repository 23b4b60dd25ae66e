"""The cache folder: where whatever can be remade is kept."""

from __future__ import annotations

import atexit
import os
import shutil
import stat
import tempfile
from functools import cache
from pathlib import Path

import platformdirs

CACHE_VARIABLE = "TITANRT_CACHE_DIR"


def preferred_cache_dir() -> Path | None:
    """The folder that the user named, or the platform's. It may be absent or read-only."""
    if named := os.environ.get(CACHE_VARIABLE):
        return Path(named).absolute()
    try:
        folder = Path(platformdirs.user_cache_dir("titanrt", appauthor=False))
    except (OSError, RuntimeError):
        return None
    # With no home folder, "~" stays unexpanded and would be made in the working folder.
    return folder if folder.is_absolute() else None


def cache_dir() -> Path:
    """A writable folder for what can be remade: the user's cache, or else a private temporary one."""
    preferred = preferred_cache_dir()
    if preferred is not None and _takes_files(preferred):
        return preferred
    return _private_temporary_dir() or _dir_of_this_process()


def _takes_files(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _private_temporary_dir() -> Path | None:
    if not hasattr(os, "geteuid"):
        return None
    folder = Path(tempfile.gettempdir(), f"titanrt-cache-{os.geteuid()}")
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    # Cached kernels are executed, so nobody else may have been able to put one there.
    private = stat.S_ISDIR(status.st_mode) and status.st_uid == os.geteuid() and not status.st_mode & 0o077
    return folder if private and _takes_files(folder) else None


@cache
def _dir_of_this_process() -> Path:
    folder = tempfile.mkdtemp(prefix="titanrt-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)

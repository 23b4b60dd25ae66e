"""The error that reports bad input, and the warning that reports a doubtful result."""

from __future__ import annotations

import difflib
import os
from collections.abc import Iterable


class InputError(ValueError):
    """A file, option or argument cannot be used. The message says what was found and the remedy."""

    def __init__(
        self, message: str, path: str | os.PathLike[str] | None = None, line: int | None = None
    ) -> None:
        if path is not None:
            place = os.fspath(path) if line is None else f"{os.fspath(path)}, line {line}"
            message = f"{place}: {message}"
        super().__init__(message)


class DataWarning(UserWarning):
    """The calculation went on, with an assumption or an extrapolation that the user should know of."""


def unknown_name(kind: str, name: str, known: Iterable[str]) -> str:
    """Word the complaint about a misspelt name, with the nearest known one."""
    by_lower_case = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    suggestion = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    return f"unknown {kind} {name!r}.{suggestion} Choose from: {', '.join(by_lower_case.values())}."

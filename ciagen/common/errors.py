"""The error that reports bad input, and the warning that reports a doubtful result."""

from __future__ import annotations

import difflib
import os
from collections.abc import Iterable


class InputError(ValueError):
    """A file, option or argument cannot be used. The message says what was found and the remedy.

    It is a ``ValueError``. The commands print it as one line, and exit with code 1.

    Parameters
    ----------
    message : str
        What is wrong, and what to do about it.
    path : str or path, optional
        The file at fault, which then begins the message.
    line : int, optional
        Its line, counted from 1.

    Examples
    --------
    >>> print(InputError("has no radiance. Name the column.", "mine.csv", 3))
    mine.csv, line 3: has no radiance. Name the column.
    """

    def __init__(
        self, message: str, path: str | os.PathLike[str] | None = None, line: int | None = None
    ) -> None:
        if path is not None:
            place = os.fspath(path) if line is None else f"{os.fspath(path)}, line {line}"
            message = f"{place}: {message}"
        super().__init__(message)


class DataWarning(UserWarning):
    """The calculation went on, with an assumption or an extrapolation that the user should know of.

    It is a ``UserWarning``, which the commands print as one line on standard error. It also reports input
    that was not used, and a fit that should be doubted.

    Examples
    --------
    To stop at the first one:

    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", DataWarning)
    ...     warnings.warn("the noise is assumed.", DataWarning)
    Traceback (most recent call last):
    ciagen.common.errors.DataWarning: the noise is assumed.
    """


def unknown_name(kind: str, name: str, known: Iterable[str]) -> str:
    """Word the complaint about a misspelt name, with the nearest known one."""
    by_lower_case = {option.lower(): option for option in known}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    suggestion = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    return f"unknown {kind} {name!r}.{suggestion} Choose from: {', '.join(by_lower_case.values())}."

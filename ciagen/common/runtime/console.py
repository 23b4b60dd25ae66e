"""What both commands share: error reports, warnings, progress bars and ``--version``."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ciagen.common.errors import DataWarning, InputError

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

EXIT_BAD_INPUT = 1
EXIT_INTERRUPTED = 130


def _print_version(asked: bool) -> None:
    if asked:
        from ciagen.common.files import version

        typer.echo(version())
        raise typer.Exit


VersionOption = Annotated[
    bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version and exit.")
]


def make_app(description: str, example: str) -> typer.Typer:
    """A command group with plain help, which starts sooner than rich's and keeps examples copyable."""
    return typer.Typer(
        help=description,
        epilog=examples(example),
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )


def examples(*commands: str) -> str:
    """An epilog that shows command lines without rewrapping them."""
    lines = [line for command in commands for line in command.splitlines()]
    return "\b\nExample:\n" + "\n".join(f"  {line}" for line in lines)


def report(kind: str, message: object) -> None:
    """Print a message on standard error, with no control character that a file could have put in it."""
    text = "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in str(message))
    print(f"{kind}: {text}", file=sys.stderr)


def run_cli(app: typer.Typer, args: Sequence[str] | None = None) -> None:
    """Run a command so that what a user can mend ends in one message and an exit code."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        _give_matplotlib_a_home()
        with _one_line_warnings():
            app(args=args)
    except InputError as error:
        report("error", error)
        sys.exit(EXIT_BAD_INPUT)
    except OSError as error:
        report("error", f"{error.filename}: {error.strerror}" if error.filename else error)
        sys.exit(EXIT_BAD_INPUT)
    except MemoryError:
        report("error", "out of memory. Ask for a smaller grid or fewer workers.")
        sys.exit(EXIT_BAD_INPUT)
    except KeyboardInterrupt:
        report("stopped", "interrupted.")
        sys.exit(EXIT_INTERRUPTED)
    except SystemExit as ending:
        if ending.code == EXIT_INTERRUPTED:  # typer's silent answer to Ctrl-C
            report("stopped", "interrupted.")
        raise


def _give_matplotlib_a_home() -> None:
    """With no home folder, it would complain and index the fonts again in every run."""
    if "MPLCONFIGDIR" not in os.environ and not os.access(os.path.expanduser("~"), os.W_OK):  # noqa: PTH111
        from ciagen.common.cache import cache_dir

        with suppress(OSError):
            os.environ["MPLCONFIGDIR"] = str(cache_dir() / "matplotlib")


@contextmanager
def _one_line_warnings() -> Iterator[None]:
    shown: set[str] = set()
    show_in_full = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if not issubclass(category, DataWarning):
            show_in_full(message, category, *place, **more)
        elif str(message) not in shown:
            shown.add(str(message))
            report("warning", message)

    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = show
        yield


class ProgressBar:
    """The handle that :func:`progress` yields. With no display, its methods do nothing."""

    def __init__(self, display: tuple[Progress, TaskID] | None = None) -> None:
        self._display = display

    def advance(self, steps: float = 1) -> None:
        if self._display:
            self._display[0].advance(self._display[1], steps)

    def update(
        self, completed: float | None = None, total: float | None = None, note: str | None = None
    ) -> None:
        """Set the work done, a new estimate of the whole, or the note beside the bar."""
        if self._display:
            fields: dict[str, Any] = {} if note is None else {"note": note}
            self._display[0].update(self._display[1], completed=completed, total=total, **fields)


@contextmanager
def progress(
    description: str, total: float | None = None, *, completed: float = 0, enabled: bool = True
) -> Iterator[ProgressBar]:
    """A bar with the time left, on standard error. It is silent unless that is a terminal."""
    if not (enabled and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"):
        yield ProgressBar()
        return

    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(elapsed_when_finished=True),
        bars.TextColumn("{task.fields[note]}", markup=False),
    )
    with bars.Progress(*columns, console=Console(stderr=True), refresh_per_second=4) as display:
        task = display.add_task(description, total=total, completed=int(completed), note="")
        yield ProgressBar((display, task))

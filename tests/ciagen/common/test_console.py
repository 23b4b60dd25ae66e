import sys
import time
import warnings

import pytest

from ciagen.common.errors import DataWarning, InputError
from ciagen.common.files import version
from ciagen.common.runtime import console
from ciagen.common.runtime.console import VersionOption, make_app, progress, run_cli


def run(action, *args):
    app = make_app("A command.", "tool go")

    @app.callback()
    def root(version: VersionOption = False):
        pass

    @app.command()
    def go():
        action()

    with pytest.raises(SystemExit) as ending:
        run_cli(app, args or ["go"])
    return ending.value.code


@pytest.mark.parametrize(
    ("error", "code", "message"),
    [
        (InputError("bad \x1b[2J value", "a.csv", 3), 1, "error: a.csv, line 3: bad  [2J value"),
        (OSError(28, "No space left on device", "out.nc"), 1, "error: out.nc: No space left on device"),
        (KeyboardInterrupt(), 130, "stopped: interrupted."),
    ],
)
def test_what_a_user_can_mend_ends_in_one_line(capsys, error, code, message):
    def fail():
        raise error

    assert run(fail) == code
    assert capsys.readouterr().err.strip() == message


def test_a_repeated_warning_is_one_line(capsys):
    assert run(lambda: [warnings.warn("assumed", DataWarning, stacklevel=1) for _ in range(3)]) == 0
    assert capsys.readouterr().err == "warning: assumed\n"


def test_version_and_example(capsys):
    assert run(None, "--version") == 0
    assert capsys.readouterr().out.strip() == version()
    assert run(None, "--help") == 0
    assert "tool go" in capsys.readouterr().out


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_shows_only_on_a_terminal(capsys, monkeypatch, terminal):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with progress("[red]work", 4) as bar:
        bar.advance(2)
        with progress("inner", 10) as inner:
            inner.advance()
    output = capsys.readouterr()
    assert output.out == ""
    assert ("[red]work" in output.err and "50%" in output.err) if terminal else output.err == ""


def test_a_command_that_writes_to_a_log_says_how_far_it_is(capsys, monkeypatch):
    monkeypatch.setattr(console, "_is_program", True)
    monkeypatch.setattr(console, "_FIRST_LINE_SECONDS", 0.01)
    lines = ""
    with progress("training", 4, completed=1):
        for _ in range(1000):
            time.sleep(0.01)
            if (lines := lines + capsys.readouterr().err).endswith("\n"):
                break
    assert lines.startswith("progress: training, 25% after")

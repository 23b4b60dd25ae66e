import errno
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from ciagen.common import files
from ciagen.common.errors import InputError
from ciagen.common.files import atomic_path, check_writable, locked


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    target = tmp_path / "table.cia"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(target) as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_links_and_permissions_are_kept(tmp_path):
    target, link = tmp_path / ("long" * 62), tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    with atomic_path(link) as partial:
        partial.write_text("new")
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)


@pytest.mark.parametrize(
    ("name", "complaint"), [("", "folder"), ("file/out.nc", "a file stands"), ("x" * 300, "too long")]
)
def test_an_impossible_destination_is_found_beforehand(tmp_path, name, complaint):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=complaint):
        check_writable(tmp_path / name)


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "full"), OSError("40 requested and 3 written")])
def test_a_full_disk_names_the_file_and_keeps_the_old_one(tmp_path, fault):
    target = tmp_path / "table.cia"
    target.write_text("old")
    with pytest.raises(OSError, match="earlier file is whole") as caught, atomic_path(target) as partial:
        partial.write_text("half")
        raise fault
    assert caught.value.filename == str(target)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(("refusals", "content"), [(1, "new"), (9, "old")])
def test_a_file_that_windows_holds_open_is_tried_again_and_then_named(
    tmp_path, monkeypatch, refusals, content
):
    target, replace, left = tmp_path / "series.csv", Path.replace, iter(range(refusals))
    target.write_text("old")

    def refuse(self, other):
        if next(left, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(self, other)

    monkeypatch.setattr(Path, "replace", refuse)
    monkeypatch.setattr(files, "_REPLACE_PAUSES", (0, 0))
    complaint = ""
    try:
        with atomic_path(target) as partial:
            partial.write_text("new")
    except PermissionError as error:
        complaint = str(error)
    assert ("Close it" in complaint) == (content == "old")
    assert [path.read_text() for path in tmp_path.iterdir()] == [content]


@pytest.mark.parametrize("folder", [False, True])
def test_a_lock_keeps_out_other_threads_but_not_its_own_and_leaves_nothing(tmp_path, folder):
    def take():
        with locked(tmp_path / "out", folder=folder):
            pass

    with ThreadPoolExecutor(1) as other:
        with locked(tmp_path / "out", folder=folder):
            take()
            with pytest.raises(InputError, match="another run"):
                other.submit(take).result()
        other.submit(take).result()
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_killed_run_leaves_nothing_locked(tmp_path):
    script = (
        "import sys; from ciagen.common.files import atomic_path, locked\n"
        "with locked(sys.argv[1], folder=True), atomic_path(sys.argv[1] + '/result.nc') as partial:\n"
        "    partial.touch(); print(partial, flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], **pipes) as run:
        os.utime(run.stdout.readline().strip(), (0, 0))
        with pytest.raises(InputError, match="another run"), locked(tmp_path, folder=True):
            pass
        run.kill()
    with locked(tmp_path, folder=True):
        pass
    assert not list(tmp_path.iterdir())

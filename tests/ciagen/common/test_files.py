import pytest

from ciagen.common.errors import InputError
from ciagen.common.files import atomic_path, check_writable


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

import os

import pytest

from fsmdm_ros.core.errors import InputError
from fsmdm_ros.files.output import atomic_output, check_output, write_text


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "track.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_output(path) as draft:
        draft.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_replacing_keeps_the_mode_and_follows_a_link(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(mode=0o600)
    link.symlink_to(target)
    write_text(link, "new")
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)


@pytest.mark.parametrize("name", ["bag/data.db3", "bag/../bag/data.db3", "soft", "hard"])
@pytest.mark.parametrize("source", ["bag", "bag/data.db3"])
def test_an_input_is_never_replaced_under_any_name(tmp_path, name, source):
    data = tmp_path / "bag" / "data.db3"
    data.parent.mkdir()
    data.write_text("precious")
    (tmp_path / "soft").symlink_to(data)
    os.link(data, tmp_path / "hard")
    with pytest.raises(InputError, match="also an input"):
        write_text(tmp_path / name, "", [None, tmp_path / source])
    assert data.read_text() == "precious"


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    reader = os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK)
    write_text(tmp_path / "pipe", "through")
    assert os.read(reader, 100) == b"through"
    os.close(reader)


@pytest.mark.parametrize(("name", "message"), [(".", "is a folder"), ("no/x.csv", "create the")])
def test_an_impossible_output_is_refused_early(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        check_output(tmp_path / name)


def test_a_write_protected_file_is_kept(tmp_path):
    (tmp_path / "track.csv").touch(0o444)
    with pytest.raises(InputError, match="write-protected"):
        check_output(tmp_path / "track.csv")


def test_a_folder_that_takes_no_file_is_refused_early():
    with pytest.raises(InputError, match="cannot write /proc/track"):
        check_output("/proc/track.csv")

"""A file is written whole or not at all, whatever its name stands for."""

import os
import stat

import pytest

from wfbridge._files import atomic_write

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and permissions")


@pytest.mark.parametrize("failure", [ValueError, KeyboardInterrupt, SystemExit])
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, failure):
    path = tmp_path / "out"
    path.write_text("old")
    with pytest.raises(failure), atomic_write(path) as stream:
        stream.write("new")
        stream.flush()
        raise failure
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == ["out"]


def test_text_is_utf8_with_plain_line_ends(tmp_path):
    with atomic_write(tmp_path / "out") as stream:
        stream.write("é\n")
    assert (tmp_path / "out").read_bytes() == b"\xc3\xa9\n"


@pytest.mark.parametrize("name", ["missing/out", "missing/", "."])
def test_an_error_names_the_file_that_was_asked_for(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(OSError) as caught, atomic_write(name):
        pass
    assert caught.value.filename == name
    assert os.listdir() == []


def test_a_number_is_not_taken_for_a_descriptor():
    with pytest.raises(TypeError, match="name of a file"), atomic_write(1):
        pass


@posix
def test_a_link_is_followed_and_permissions_are_kept(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to("target")
    with atomic_write(link) as stream:
        stream.write("new")
    assert link.is_symlink()
    assert target.read_text() == "new"
    assert stat.S_IMODE(target.stat().st_mode) == 0o640


@posix
def test_a_pipe_is_written_and_not_replaced(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with atomic_write(pipe, "wb") as stream:
            stream.write(b"through")
        assert reader.read() == b"through"
    assert pipe.is_fifo()


@posix
def test_a_descriptor_that_appends_keeps_what_was_there(tmp_path):
    path = tmp_path / "log"
    path.write_text("old ")
    with path.open("a") as log, atomic_write(f"/dev/fd/{log.fileno()}") as stream:
        stream.write("new")
    assert path.read_text() == "old new"

"""Windows' and macOS's ways with memory, disks, devices and pipes, imitated on any system."""

import contextlib
import errno
import io
import os
import shutil
import signal
import stat
import sys
from types import SimpleNamespace

import psutil
import pytest

import wfbridge as wf
from common import ROOT
from wfbridge import _files, _system
from wfbridge._cli import common, main
from wfbridge._sweeps import file_sets

SAMPLE = "sample --start 0.01 --end 0.8 --duration 0.1 --seed 1"
SWEEP = "--end 0.8 --N 1000 --s 0.05 --seed 1 -n 1 --threads 1"
SIMULATE = f"simulate {SWEEP} --samples 3 --length 1e4 --recombination-rate 0 --mutation-rate 1e-8"
COMMANDS = {
    "sample": SAMPLE.split(),
    "npz": [*SAMPLE.split(), "--format", "npz"],
    "sweep": ["sweep", *SWEEP.split()],
    "simulate": SIMULATE.split(),
    "trees": [*SIMULATE.split(), "--format", "trees"],
    "fit": ["fit", str(ROOT / "examples" / "horse.tsv"), "--N", "2500", "--generation-time", "5"],
}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def windows(monkeypatch):
    monkeypatch.setattr(_system, "platform", lambda: "win32")


class Invalid(io.FileIO):
    """The first write fails as Windows' writes to a pipe do when its reader has gone."""

    failed = False

    def write(self, data):
        if self.failed:
            return len(data)
        self.failed = True
        raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))


class Device(io.FileIO):
    """Windows takes every device for a terminal."""

    def isatty(self):
        return True


def text(raw):
    return io.TextIOWrapper(io.BufferedWriter(raw), "utf-8")


@pytest.fixture
def pipe():
    reader, writer = os.pipe()
    with open(reader, "rb"), Invalid(writer, "w") as raw:
        yield raw


@pytest.mark.parametrize("command", COMMANDS)
def test_a_closed_pipe_ends_every_command_quietly(windows, pipe, capsys, command):
    with text(pipe) as stream, contextlib.redirect_stdout(stream):
        assert main(COMMANDS[command]) == 141
    assert capsys.readouterr().err == ""


def test_a_named_pipe_that_closes_is_a_broken_pipe(windows, pipe, monkeypatch):
    monkeypatch.setattr(_files, "open_bytes", lambda *_: io.BufferedWriter(pipe))
    with pytest.raises(BrokenPipeError), _files.atomic_write(os.devnull, "wb") as stream:
        stream.write(b"held back until the stream closes")


def test_the_same_error_from_a_file_is_reported(windows, capsys):
    with text(Invalid("out", "w")) as stream, contextlib.redirect_stdout(stream):
        assert main(SAMPLE.split()) == 1
    assert capsys.readouterr().err == f"wfbridge: error: {os.strerror(errno.EINVAL)}\n"


def test_a_bad_name_is_not_blamed_on_the_pipe(windows, pipe):
    with pytest.raises(OSError, match="plot") as caught, _system.writing(pipe):
        raise OSError(errno.EINVAL, os.strerror(errno.EINVAL), "plot?.png")
    assert caught.value.errno == errno.EINVAL


@pytest.mark.parametrize("console", [False, True])
@pytest.mark.parametrize("command", ["npz", "trees"])
def test_binary_output_may_go_to_nul_but_not_a_console(windows, monkeypatch, command, console):
    monkeypatch.setattr(_files, "open_bytes", lambda name, _: io.BufferedWriter(Device(name, "w")))
    monkeypatch.setattr(_system, "_is_console", lambda _: console)
    assert main([*COMMANDS[command], "-o", os.devnull]) == int(console)


def test_results_sent_to_nul_do_not_hide_the_progress_bar(windows, monkeypatch, capsys):
    monkeypatch.setattr(common, "_PROGRESS_DELAY", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with text(Device(os.devnull, "w")) as stream, contextlib.redirect_stdout(stream):
        assert main(SAMPLE.split()) == 0
    assert "paths/s" in capsys.readouterr().err


@pytest.mark.parametrize("platform", ["win32", "darwin"])
def test_the_memory_guard_needs_no_sysconf(monkeypatch, platform):
    monkeypatch.setattr(_system, "platform", lambda: platform)
    monkeypatch.delattr(os, "sysconf", raising=False)
    total = psutil.virtual_memory().total
    with pytest.raises(ValueError, match=f"too large for the {total / 1e9:,.1f} GB"):
        wf.Diffusion().bridge(0.1, 0.2, 0.1).sample(total // 8, 101)


def test_the_disk_guard_needs_no_statvfs(windows, monkeypatch, capsys):
    monkeypatch.delattr(os, "fstatvfs", raising=False)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    assert main([*SAMPLE.split(), "-o", "paths.npz"]) == 1
    assert "free on its disk" in capsys.readouterr().err
    assert os.listdir() == []


def test_a_set_of_files_is_drafted_in_a_folder_with_the_usual_permissions(tmp_path):
    """On Windows a file takes its permissions from the folder that it was made in."""
    with file_sets.together("") as write:
        write("a", b"1")
        [drafts] = tmp_path.iterdir()
        os.mkdir("usual")
        assert stat.S_IMODE(drafts.stat().st_mode) == stat.S_IMODE(os.stat("usual").st_mode)
    assert sorted(os.listdir()) == ["a", "usual"]


def test_names_that_differ_in_case_are_one_file_on_windows(monkeypatch):
    monkeypatch.setattr(os.path, "normcase", str.lower)
    with pytest.raises(ValueError, match="are both"):
        common.check_distinct(table="paths.svg", plot="Paths.SVG")


def test_two_names_of_an_existing_file_are_one_file(tmp_path):
    (tmp_path / "model").touch()
    os.link("model", "other")
    with pytest.raises(ValueError, match="are both"):
        common.check_distinct(model="model", output="other")


def test_ctrl_break_leaves_no_draft(monkeypatch):
    number = getattr(signal, "SIGBREAK", None) or signal.SIGUSR1
    monkeypatch.setattr(signal, "SIGBREAK", number, raising=False)
    monkeypatch.setattr(common, "check_room", lambda *_: signal.getsignal(number)(number, None))
    assert main([*SAMPLE.split(), "-o", "paths.tsv"]) == 128 + number
    assert os.listdir() == []

"""A scan that is stopped keeps its finished rows, and --resume ends with the same bytes."""

import gzip
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from wfbridge._cli import journal, main
from wfbridge._timeseries.readers import site_data

SCAN = "fit in.sync --times 0,10,20 --N 300 --discrete"
ONE = f"{SCAN} --threads 1"
ALL = f"{ONE} -o out.tsv.gz --trajectory paths.tsv --plot out.png"
posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")


def write_sync(sites):
    counts = np.random.default_rng(1).binomial(80, [0.3, 0.35, 0.4], (sites, 3))
    cells = ("\t".join(f"{80 - k}:0:0:{k}:0:0" for k in row) for row in counts)
    Path("in.sync").write_text("".join(f"2L\t{k + 1}\tA\t{row}\n" for k, row in enumerate(cells)))


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(site_data, "CHUNK", 4)
    write_sync(14)


def files():
    return {name: Path(name).read_bytes() for name in os.listdir()}


def stopped(line, after, monkeypatch):
    """Run a command that Ctrl-C stops when so many loci have been written."""
    append = journal.Journal.append

    def append_and_stop(self, *arguments):
        append(self, *arguments)
        if self._done >= after:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(journal.Journal, "append", append_and_stop)
        assert main(line.split()) == 130


def unbroken(line):
    assert main(line.split()) == 0
    found = files()
    for name in found.keys() - {"in.sync"}:
        os.unlink(name)
    return found


@pytest.mark.parametrize("stops", [(4, 12), (14,)])
def test_tables_and_plot_are_those_of_an_unbroken_run(monkeypatch, capsys, stops):
    whole = unbroken(ALL)
    for after in stops:
        stopped(f"{ALL} --resume", after, monkeypatch)
        assert "are kept in out.tsv.gz.partial and paths.tsv.partial" in capsys.readouterr().err
        kept = Path("out.tsv.gz.partial").read_bytes()
        assert kept.count(b"\n") > after and gzip.decompress(whole["out.tsv.gz"]).startswith(kept)
    assert main(f"{ALL} --resume".split()) == 0
    assert files() == whole


@pytest.mark.parametrize(
    ("name", "damage", "left"),
    [
        ("out.partial", lambda data: data + b"2L:9\tok\t0.0", 8),
        ("out.partial", lambda data: data[:-5], 4),
        ("out.partial", lambda data: data.replace(b"2L:1\t", b"2L:0\t"), 0),
        ("out.resume", lambda data: data[:-5], 4),
        ("out.resume", lambda data: data[:9], 0),
    ],
)
def test_what_was_half_written_is_done_again(monkeypatch, capsys, name, damage, left):
    monkeypatch.setattr("wfbridge._cli.fit_tables._BATCH_SECONDS", 1e9)
    whole = unbroken(f"{ONE} -o out")
    stopped(f"{ONE} -o out", 8, monkeypatch)
    Path(name).write_bytes(damage(Path(name).read_bytes()))
    assert main(f"{SCAN} -o out --resume --threads 2".split()) == 0
    assert f"going on after {left} finished loci" in capsys.readouterr().err
    assert files() == whole


@pytest.mark.parametrize("change", ["--level", "the input"])
def test_a_changed_run_is_refused_and_nothing_is_lost(monkeypatch, capsys, change):
    stopped(f"{ONE} -o out", 8, monkeypatch)
    if change == "the input":
        Path("in.sync").write_text(Path("in.sync").read_text().replace("2L\t14", "2L\t15"))
    before = files()
    assert main(f"{ONE} -o out --resume {'--level 0.9' * (change == '--level')}".split()) == 1
    assert f"{change} changed since that run" in capsys.readouterr().err
    assert files() == before


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("sites", [3, 14])
def test_a_bad_last_record_costs_no_row(capsys, threads, sites):
    write_sync(sites)
    whole = unbroken(f"{ONE} -o out")
    with open("in.sync", "a") as file:
        file.write("2L\t99\tA\t1:2")
    assert main(f"{SCAN} -o out --threads {threads}".split()) == 1
    assert f"{sites} finished loci are kept in out.partial" in capsys.readouterr().err
    assert Path("out.partial").read_bytes() == whole["out"]


@pytest.mark.filterwarnings("default:locus")
def test_loci_that_failed_before_the_stop_still_fail_the_run(monkeypatch, capsys):
    line = f"{ONE} -o out --initial new --origin 0"
    stopped(line, 8, monkeypatch)
    assert main(f"{line} --resume".split()) == 1
    assert "14 of 14 loci could not be fitted" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["out.partial", "out.resume"])
def test_a_users_own_file_is_not_replaced(capsys, name):
    Path(name).write_text("mine")
    assert main(f"{ONE} -o out".split()) == 1
    assert f"{name} is in the way" in capsys.readouterr().err
    assert Path(name).read_text() == "mine"


def test_resume_needs_a_file(capsys):
    assert main(f"{ONE} --resume".split()) == 1
    assert "--resume needs -o" in capsys.readouterr().err


@posix
@pytest.mark.parametrize("stop", ["SIGINT", "SIGTERM", "SIGKILL"])
def test_a_signal_ends_the_workers_and_keeps_the_rows(capsys, stop):
    write_sync(40_000)
    command = [sys.executable, "-m", "wfbridge", *f"{SCAN} -o out --threads 2".split()]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not os.path.exists("out.partial"):
            time.sleep(0.01)
        workers = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGSTOP)
        assert main(f"{ONE} -o out --resume".split()) == 1
        assert "another run is writing out" in capsys.readouterr().err
        process.send_signal(getattr(signal, stop))
        process.send_signal(signal.SIGCONT)
        # The pipe closes only when the last process that holds it has ended.
        _, messages = process.communicate(timeout=60)
    assert len(workers) >= 2
    assert sorted(os.listdir()) == ["in.sync", "out.partial", "out.resume"]
    assert "Traceback" not in messages
    assert stop == "SIGKILL" or "are kept in out.partial" in messages

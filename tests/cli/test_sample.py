"""`wfbridge sample`: what it writes, what it refuses, and how it ends."""

import os
import signal
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pytest

import wfbridge as wf
from wfbridge._cli import common, main, sample

ENDS = "sample --start 0.01 --end 0.8"
FIGURE_2 = f"{ENDS} --duration 0.1 --gamma 100"
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals, pipes and terminals")


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(map(os.path.abspath, sys.path)))
    monkeypatch.chdir(tmp_path)


def drawn(command, name="paths.tsv"):
    assert main([*command.split(), "-o", name]) == 0
    return wf.Paths.load(name)


def launch(command, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
    return subprocess.Popen([sys.executable, "-m", "wfbridge", *command.split()], **options)


@pytest.mark.parametrize("name", ["paths.tsv", "paths.npz"])
def test_it_writes_the_paths_that_python_draws(monkeypatch, capsys, name):
    monkeypatch.setattr(common, "_CHUNK", 1000)
    paths = drawn(f"{FIGURE_2} -n 50 --seed 1 --first 3 --threads 2", name)
    assert paths == wf.Diffusion(gamma=100).bridge(0.01, 0.8, 0.1).sample(50, rng=1, first=3)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(("unit", "end"), [("generations", 2000), ("years", 50_000)])
def test_natural_units_give_the_same_paths_on_their_own_clock(unit, end):
    natural = drawn(f"{ENDS} --N 10000 --s 0.01 --generation-time 25 --{unit} {end} --seed 1")
    np.testing.assert_array_equal(natural.frequencies, drawn(f"{FIGURE_2} --seed 1").frequencies)
    np.testing.assert_array_equal(natural.times, np.linspace(0, end, 101))
    assert natural.time_unit == unit


def test_epochs_sizes_and_demes_describe_the_same_history(tmp_path):
    (tmp_path / "model.yaml").write_text(
        "time_units: generations\ndemes:\n- name: A\n  epochs:\n"
        "  - {start_size: 1000, end_time: 1000}\n  - {start_size: 250, end_time: 500}\n"
        "  - {start_size: 1000}\n"
    )
    natural = "--s -0.01 --generations 2000 --times 500,1500"
    results = [
        drawn(f"{ENDS} --h 0.2 --seed 1 {options}").frequencies
        for options in (
            "--gamma -1e1 --duration 1 --times 0.25,0.75 --epoch 0.5:0.25 --epoch 0.75:1:-10:0.2",
            f"{natural} --N 1000 --sizes 500:250,1000:1000",
            f"{natural} --demes model.yaml",
        )
    ]
    epochs = [wf.Epoch(start, size, -10, 0.2) for start, size in [(0, 1), (0.5, 0.25), (0.75, 1)]]
    expected = wf.Diffusion.piecewise(epochs).bridge(0.01, 0.8, 1).sample(100, [0.25, 0.75], rng=1)
    np.testing.assert_array_equal(results, [expected.frequencies] * 3)


def test_a_run_without_a_seed_can_be_repeated_from_its_file():
    paths = drawn(FIGURE_2)
    assert paths == drawn(f"{FIGURE_2} --seed {paths.seed}") != drawn(FIGURE_2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--duration 0.1 --start nan", "start must be in [0, 1], not nan"),
        ("--duration 0.1 --gamma -inf", "--gamma must be finite, not -inf"),
        ("--duration inf", "--duration must be finite"),
        ("--duration 0.1 --end 20", "not a percentage"),
        ("--duration 0", "above 0, not 0.0"),
        ("--duration 0.1 --times 0.05,0.02", "must increase"),
        ("--duration 0.1 --times 0,0.2", "--times must be in [0, 0.1], not 0.2"),
        ("--duration 0.1 --times 101", "use --points"),
        ("--duration 0.1 --times 0,,1", "numbers with commas"),
        ("--duration 0.1 --times 0 --points 5", "not allowed with"),
        ("--duration 0.1 --points 1", "--points must be at least 2"),
        ("--duration 0.1 -n -5", "whole number"),
        ("--duration 0.1 -n 2.5", "whole number"),
        ("--duration 0.1 -n 0", "-n must be at least 1"),
        ("--duration 0.1 --threads 0", "threads must be at least 1"),
        ("--duration 0.1 --points 1e13", "too large"),
        ("--duration 0.1 -n 1e15", "too large"),
        ("--duration 0.1 --gamma 1e9", "gamma"),
        ("--duration 0.1 --s 0.01 --N 100", "cannot be mixed"),
        ("--generations 10 --N 100 --gamma 1", "cannot be mixed"),
        ("--generations 10 --s 0.01", "--N"),
        ("--years 10 --N 100", "--generation-time"),
        ("--years 10 --generations 2 --N 100", "give one of"),
        ("", "give one of"),
        ("--generations 10 --N 100 --sizes 5", "pairs"),
        ("--generations 10 --demes none.yaml", "none.yaml: No such file"),
        ("--duration 0.1 --epoch 0.05", "START:SIZE"),
        ("--duration 0.1 --epoch 0.05:1 --epoch 0.02:1", "must increase"),
        ("--duration 0.1 -h 0.2", "dominance is --h"),
        ("--duration 0.1 --dur 3", "unrecognized"),
        ("--duration 0.1 -o none/paths.tsv", "none/paths.tsv: No such file"),
        ("--duration 0.1 --plot none/paths.png", "none/paths.png: No such file"),
        ("--duration 0.1 --plot paths.doc", ".png, .pdf or .svg"),
        ("--duration 0.1 --plot paths.tsv", "are both paths.tsv"),
    ],
)
def test_bad_input_gets_one_line_and_no_file(capsys, options, message):
    assert main(f"{ENDS} -o paths.tsv {options}".split()) in (1, 2)
    out, err = capsys.readouterr()
    assert err.startswith("wfbridge: error: ")
    assert message in err
    assert (out, err.count("\n"), os.listdir()) == ("", 1, [])


def test_a_missing_matplotlib_is_said_before_any_work(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(f"{FIGURE_2} --plot paths.png".split()) == 1
    out, err = capsys.readouterr()
    advice = 'pip install ".[plot]" in a checkout of wfbridge, or pip install matplotlib'
    assert (out, err) == ("", f"wfbridge: error: plots need Matplotlib: {advice}\n")


@pytest.mark.parametrize("command", ["", "--help", "sample --help", "sweep --help", "fit --help"])
def test_help(capsys, command):
    assert main(command.split()) == 0
    assert capsys.readouterr().out.startswith("usage: wfbridge")


def test_the_plot_says_which_paths_it_shows(monkeypatch, tmp_path):
    monkeypatch.setattr(sample, "_PLOTTED_PATHS", 30)
    monkeypatch.setattr(common, "_CHUNK", 2000)
    drawn(f"{FIGURE_2} --plot paths.svg")
    title = b"0.01 to 0.8, gamma = 100 (first 30 of 100 paths)"
    assert title in (tmp_path / "paths.svg").read_bytes()


@pytest.mark.parametrize("format", ["tsv", "npz"])
def test_memory_does_not_grow_with_the_number_of_paths(monkeypatch, format):
    monkeypatch.setattr(common, "_CHUNK", 50_000)
    monkeypatch.setattr(sample._Preview, "draw", lambda *_: None)

    def peak(n):
        tracemalloc.start()
        try:
            command = f"{FIGURE_2} -n {n} --format {format} --plot a.png -o {os.devnull}"
            assert main(command.split()) == 0
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    main(f"{FIGURE_2} --plot a.png -o {os.devnull}".split())  # imports are not the subject
    assert peak(20_000) < peak(5000) + 1e6  # the extra paths are 12 MB


@pytest.mark.parametrize("target", ["", pytest.param("-o /dev/stdout --format npz", marks=posix)])
def test_a_closed_pipe_ends_it_quietly(target):
    with launch(f"{FIGURE_2} -n 1e9 {target}") as process:
        process.stdout.read(100)
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 141


@posix
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_the_old_file_and_nothing_else(tmp_path, number):
    (tmp_path / "paths.tsv").write_text("old")
    # A shell starts background jobs, which this test may be, with Ctrl-C ignored.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = launch(f"{FIGURE_2} -n 100000 -o paths.tsv")
    signal.signal(signal.SIGINT, previous)
    with process:
        while process.poll() is None and not any(p.stat().st_size for p in tmp_path.glob(".*")):
            time.sleep(0.005)
        process.send_signal(number)
        assert process.communicate() == (b"", b"")
    assert process.returncode == 128 + number
    assert os.listdir() == ["paths.tsv"]
    assert (tmp_path / "paths.tsv").read_text() == "old"


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_gets_one_line():
    with open("/dev/full", "wb") as full, launch(f"{FIGURE_2} -n 1", stdout=full) as process:
        assert process.stderr.read() == b"wfbridge: error: No space left on device\n"
    assert process.returncode == 1


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_only_on_a_terminal(monkeypatch, capsys, terminal):
    monkeypatch.setattr(common, "_PROGRESS_DELAY", 0)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    drawn(FIGURE_2)
    assert ("paths/s" in capsys.readouterr().err) == terminal

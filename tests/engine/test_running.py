"""Threads, chunks, limits and Ctrl-C in the default sampler."""

import itertools
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import path_laws as laws
import wfbridge as wf

EPOCHS = [(0, 1, 20, 0.5), (0.04, 0.1, 20, 0.3), (0.05, 2, -20, 0.5)]
SAMPLERS = {
    "bridge": laws.diffusion(EPOCHS).bridge(0, 0.6, 0.1).sample,
    "forward": lambda n, **options: laws.diffusion(EPOCHS).sample(0.05, 0.1, n, **options),
}


@pytest.mark.parametrize("times", [51, [0.02, 0.045]])
@pytest.mark.parametrize("kind", SAMPLERS)
def test_paths_do_not_depend_on_threads_or_chunks(kind, times):
    def paths(n, **options):
        return SAMPLERS[kind](n, times=times, rng=7, **options).frequencies

    whole = paths(3000, threads=1)
    for threads in (2, 3, 64):
        assert np.array_equal(whole, paths(3000, threads=threads))
    edges = [0, 1, 2, 19, 19, 1000, 3000]
    chunks = [paths(b - a, first=a) for a, b in itertools.pairwise(edges)]
    assert np.array_equal(whole, np.concatenate(chunks))


def test_an_epoch_that_changes_nothing_changes_no_path():
    split = laws.diffusion([(0, 1, 50, 0.2), (0.037, 1, 50, 0.2), (5, 3, 0, 0.5)])
    a, b = (d.bridge(0.1, 0.5, 0.1).sample(100, rng=1) for d in (wf.Diffusion(50, 0.2), split))
    np.testing.assert_allclose(a.frequencies, b.frequencies, rtol=1e-9)


@pytest.mark.parametrize("change", [1e-300, 1e-17, 1e-11, 0.3 - 1e-11, 0.1 + 0.2 - 1e-16])
def test_an_epoch_may_begin_a_rounding_error_from_an_end(change):
    bridge = laws.diffusion([(0, 1, 30, 0.5), (change, 0.5, -40, 0.2)]).bridge(0.2, 0.5, 0.3)
    draws = bridge.sample(5000, [0.1], rng=1).frequencies[:, 0]
    assert laws.marginal_gap(bridge, 0.1, draws)[0] * 5000**0.5 < laws.KOLMOGOROV_LIMIT


def test_paths_keep_their_ends_exactly_and_segregate_between_them():
    times = [0, 1e-200, 1e-20, 0.05, 0.1 - 1e-12, 0.1]
    paths = wf.Diffusion(100).bridge(0, 1, 0.1).sample(500, times, rng=1).frequencies
    assert (paths[:, 0] == 0).all()
    assert (paths[:, -1] == 1).all()
    assert ((paths[:, 1:-1] > 0) & (paths[:, 1:-1] < 1)).all()
    assert abs(laws.mean_score(paths[:, 1] * 1e200, 1)) < laws.Z_LIMIT  # E x = t near the origin


@pytest.mark.parametrize(
    ("epoch", "duration", "message"),
    [
        ((0, 1, 2e5, 0.5), 1e-4, r"size \* \|gamma\| may be at most 1e5"),
        ((0, 20, 1e4, 0.5), 1e-3, r"size \* \|gamma\| may be at most 1e5"),
        ((0, 1, 1e300, 0.5), 1, r"size \* \|gamma\| may be at most 1e5"),
        ((0, 1, 100, 1e9), 1e-3, r"\|1 - 2h\|"),
        ((0, 1, 1e3, 0.5), 11, r"\|gamma\| \* duration"),
        ((0, 1, 0, 0.5), 101, "from 1e-8 to 100"),
        ((0, 1, 0, 0.5), 1e-9, "from 1e-8 to 100"),
        ((0, 1e-300, 0, 0.5), 1, "duration / size"),
        ((0, 1, 1e5, 6), 0.1, "3 GB"),
    ],
)
def test_past_a_limit_it_says_which(epoch, duration, message):
    with pytest.raises(ValueError, match=message):
        laws.diffusion([epoch]).bridge(0.1, 0.5, duration).sample(1)


@settings(derandomize=True, deadline=None, max_examples=150)
@given(seed=st.integers(0, 2**32), points=st.integers(2, 300))
def test_any_bridge_in_range_gives_frequencies(seed, points):
    bridge = laws.random_bridge(np.random.default_rng(seed), most_selected_time=20)
    paths = bridge.sample(20, points, rng=seed).frequencies
    assert ((paths[:, 1:-1] > 0) & (paths[:, 1:-1] <= 1)).all()
    assert (paths[:, [0, -1]] == [bridge.start, bridge.end]).all()


ENDLESS = """
import wfbridge as wf
bridge = wf.Diffusion({gamma}, {h}).bridge(0, 1, {duration})
bridge.sample
print("ready", flush=True)
try:
    bridge.sample(10**7, 3, threads={threads})
except KeyboardInterrupt:
    print("interrupted")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
@pytest.mark.parametrize(
    ("gamma", "h", "duration", "threads"),
    [(100, 0.5, 100, 1), (100, 0.5, 100, 3), (1e5, 0, 0.1, 1)],
)
def test_ctrl_c_stops_hours_of_work(gamma, h, duration, threads):
    code = ENDLESS.format(gamma=gamma, h=h, duration=duration, threads=threads)
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as child:
        try:
            assert child.stdout.readline() == "ready\n"
            time.sleep(0.5)
            child.send_signal(signal.SIGINT)
            assert child.communicate(timeout=60)[0] == "interrupted\n"
        finally:
            child.kill()

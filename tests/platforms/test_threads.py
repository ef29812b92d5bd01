"""Threads may share any object, with or without the GIL. These tests need no extras."""

import subprocess
import sys
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import wfbridge as wf

THREADS, CALLS = 4, 10  # calls in each thread
LEVELS = np.linspace(0.05, 0.95, 7)


def bridge():
    return wf.Diffusion(20).bridge(0.1, 0.5, 0.1)


def series():
    return wf.TimeSeries([0, 0.03, 0.1], 20, [3, 8, 12])


# How to make an object, and a call whose arguments, and so whose tables, depend on i.
SHARED = {
    "bridge": (bridge, lambda b, i: b.sample(20, 5 + i, rng=i, threads=2).frequencies),
    "rejection": (bridge, lambda b, i: b.sample(2, 5, rng=i, method="rejection").frequencies),
    "marginal": (lambda: bridge().marginal(0.05), lambda law, i: law.cdf(LEVELS + i / 1000)),
    "maximum": (bridge, lambda b, i: b.maximum().cdf(0.5 + LEVELS / (2 + i))),
    "density": (bridge, lambda b, i: b.drift(LEVELS, 0.01 + i % 5 / 100)),
    "forward": (
        lambda: wf.Diffusion(20),
        lambda d, i: d.sample(0.1, 0.1 + i % 3, 5, rng=i).frequencies,
    ),
    "passage": (
        lambda: wf.Diffusion(20).first_passage(0.2, 0.6),
        lambda law, i: law.cdf(0.05 + i / 100),
    ),
    "sweep": (
        lambda: wf.Sweep(wf.Population(1000), end=0.5, s=0.1),
        lambda sweep, i: sweep.sample(3, rng=i).frequencies,
    ),
    "likelihood": (series, lambda s, i: s.log_likelihood(wf.Diffusion(i, h=0.3))),
    "likelihood under mutation": (
        series,
        lambda s, i: s.log_likelihood(wf.Diffusion(i, mutation=0.1 + i / 100)),
    ),
    "posterior": (
        series,
        lambda s, i: s.posterior_paths(wf.Diffusion(i % 3), 2, rng=i).frequencies,
    ),
}


@pytest.fixture
def frequent_switches():
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(usual)


@pytest.mark.parametrize(("make", "call"), SHARED.values(), ids=SHARED)
def test_threads_that_share_an_object_get_what_one_gets_alone(frequent_switches, make, call):
    alone, shared, together = make(), make(), threading.Barrier(THREADS)
    numbers = np.arange(THREADS * CALLS).reshape(THREADS, CALLS).tolist()
    expected = [[call(alone, i) for i in own] for own in numbers]

    def work(own):
        together.wait()
        return [call(shared, i) for i in own]

    with ThreadPoolExecutor(THREADS) as pool:
        for found, wanted in zip(pool.map(work, numbers), expected, strict=True):
            np.testing.assert_allclose(np.hstack(found), np.hstack(wanted), rtol=1e-9)


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="this Python has a GIL")
def test_no_compiled_module_turns_the_gil_on():
    code = """
import importlib, pkgutil, sys
from wfbridge import _core
names = [module.name for module in pkgutil.iter_modules(_core.__path__, "wfbridge._core.")]
for name in names:
    importlib.import_module(name)
print("wfbridge._core.binding" in names, sys._is_gil_enabled())
"""
    assert subprocess.check_output([sys.executable, "-c", code]).split() == [b"True", b"False"]

"""The likelihood's tables are shared among live series, and go with the last of them."""

import gc
import tracemalloc

import pytest

import wfbridge as wf
from time_series_cases import history
from wfbridge._timeseries.solvers import tables

GROWTH = history("europe", 0.003, 0.5, 2000)


def series(size):
    return wf.TimeSeries([0.11, 0.12, 0.13], size, [size // 4, size // 3, size // 2])


@pytest.fixture
def held(monkeypatch):
    """The bytes allocated since the test began and not yet freed, with the collector off."""
    series(10).fit()  # so that no import counts
    series(10).log_likelihood(GROWTH)
    # Other tests' series may be alive, and would lend their tables.
    monkeypatch.setattr(tables, "_in_use", type(tables._in_use)())
    gc.collect()
    gc.disable()
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    gc.enable()


@pytest.mark.parametrize(
    ("diffusion", "initial"),
    [(GROWTH, "uniform"), (wf.Diffusion(80), "new"), (wf.Diffusion(-200), "uniform")],
    ids=["merged", "projected", "unlikely"],
)
def test_tables_go_with_their_series(held, diffusion, initial):
    owner = series(130)
    owner.log_likelihood(diffusion, initial, origin=0.05)
    before = held()
    del owner
    assert held() < 50_000 < before / 4


def test_a_fit_keeps_nothing(held):
    owner = series(130)
    assert owner.fit().status == "ok"
    gc.collect()
    assert held() < 50_000


def test_live_series_share_one_copy(held):
    owners = [series(130) for _ in range(20)]
    owners[0].log_likelihood(wf.Diffusion(30))
    one = held()
    for owner in owners:
        owner.log_likelihood(wf.Diffusion(30))
    assert held() < 2 * one

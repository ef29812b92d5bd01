"""Tables belong to the object that set them up."""

import copy
import gc
import pickle

import pytest

import wfbridge as wf
from wfbridge._kept import Kept

OWNERS = {
    "bridge": (lambda: wf.Diffusion(7).bridge(0.1, 0.5, 0.1), lambda b: b.sample(2, rng=1)),
    "forward": (lambda: wf.Diffusion(7), lambda d: d.sample(0.1, 0.1, 2, rng=1)),
    "sweep": (lambda: wf.Sweep(wf.Population(1000), end=0.5, s=0.1), lambda s: s.sample(2, rng=1)),
    "posterior": (
        lambda: wf.TimeSeries([0, 0.1], 10, [2, 5]),
        lambda series: series.posterior_paths(wf.Diffusion(7), 2, rng=1),
    ),
}


@pytest.fixture
def set_ups(monkeypatch):
    """For each set-up, whether its tables are still held. Engine objects take no weak reference."""
    alive = []

    class Watched:
        def __init__(self, tables):
            self.tables, self.number = tables, len(alive)
            alive.append(True)

        def __del__(self):
            alive[self.number] = False

    get = Kept.get
    monkeypatch.setattr(
        Kept, "get", lambda self, make, key=None: get(self, lambda: Watched(make()), key).tables
    )
    return alive


@pytest.mark.parametrize(("make", "draw"), OWNERS.values(), ids=OWNERS)
def test_tables_are_set_up_once_and_go_with_their_object(set_ups, make, draw):
    gc.disable()  # they must not wait for the collector
    try:
        owner = make()
        assert draw(owner) == draw(owner)
        assert set_ups == [True]
        del owner
        assert set_ups == [False]
    finally:
        gc.enable()


@pytest.mark.parametrize(("make", "draw"), OWNERS.values(), ids=OWNERS)
def test_tables_are_no_part_of_a_value(make, draw):
    owner = make()
    drawn = draw(owner)
    for other in (make(), copy.deepcopy(owner), pickle.loads(pickle.dumps(owner))):
        assert (other, hash(other), draw(other)) == (owner, hash(owner), drawn)

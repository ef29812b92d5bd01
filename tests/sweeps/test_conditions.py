"""Ranges, counts and selection by period, against the exact Wright-Fisher chain."""

import functools
import math

import msprime
import numpy as np
import pytest
from scipy import stats

from common import FULL
from wfbridge import Count, Demography, Fitness, Frequency, Population, Sweep

N = 400
X = np.arange(2 * N + 1) / (2 * N)
PROBES = 0, 20, 70, 130
COUNT = 20_000 if FULL else 800
CASES = {
    "a range": {"s": 0.04, "age": 200, "end": (0.3, 0.7)},
    "a narrow range": {"s": 0.04, "age": (100, 300), "end": (0.5006, 0.5106)},
    "a range with fixation": {"s": 0.05, "age": 300, "end": (0.9, 1)},
    "fixed by today": {"s": 0.05, "age": (200, 600), "end": "fixed"},
    "fixed earlier": {"s": 0.05, "h": 0.7, "age": 500, "end": "fixed", "fixed_ago": 100},
    "only present": {"s": -0.01, "age": 150},
    "rare then": {"s": 0.05, "age": (50, 400), "conditions": [Frequency(0, 0.1, ago=100)]},
    "counts": {
        "age": (10, 500),
        "fitness": [Fitness(0.05, 0.2), Fitness(-0.02, start=60)],
        "conditions": [Count(0, 10, ago=250), Count(4, 10, ago=100), Count(5, 12)],
    },
    "recurrent": {"s": 0.04, "u": 2e-4, "v": 1e-4, "onset": (100, 250), "end": (0.4, 0.9)},
}


@functools.cache
def generation(s, h, u, v):
    selected = X * (1 + s * (X + h * (1 - X))) / (1 + s * X * (X + 2 * h * (1 - X)))
    mutated = (selected * (1 - v) + (1 - selected) * u).clip(0, 1)
    return stats.binom.pmf(np.arange(2 * N + 1), 2 * N, mutated[:, None])


def exact(sweep):
    """The probability, the mean age, and the mean frequencies at PROBES."""
    began = sweep.age or sweep.onset
    youngest, oldest = map(int, began if isinstance(began, tuple) else (began, began))
    conditions = [*sweep.conditions]
    if sweep.end:
        span = (1, 1) if sweep.end == "fixed" else sweep.end
        conditions.append(Frequency(*span, ago=sweep.fixed_ago))

    def weights(ago):
        found = (X > 0) * 1.0 if ago == 0 else np.ones_like(X)
        for c in (c for c in conditions if c.ago == ago):
            counted = isinstance(c, Count)
            found *= (
                stats.binom.pmf(c.copies, c.chromosomes, X)
                if counted
                else (c.low <= X) & (c.high >= X)
            )
        return found

    # Rows: the chance of each number of copies, and the same times the age and each frequency.
    mass, absent = np.zeros((2 + len(PROBES), X.size)), 1.0
    for ago in range(oldest, -1, -1):
        s, h = sweep.s, sweep.h
        for fitness in (f for f in sweep.fitness if f.start >= ago + 1 > f.end):
            s, h = fitness.s, fitness.h
        mass = mass @ generation(s, h, sweep.u, sweep.v)
        mass[:2, 0 if sweep.u else 1] += np.array([1, ago]) * absent * (ago >= youngest)
        mass, absent = mass * weights(ago), absent * weights(ago)[0]
        if ago in PROBES:
            mass[2 + PROBES.index(ago)] = mass[0] * X
    total, *sums = mass.sum(axis=1)
    return total / (oldest - youngest + 1), np.array(sums) / total


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("discrete", [False, True])
def test_histories_and_their_probability_are_those_of_the_chain(name, discrete):
    """A Demography has the chain's law exactly. The diffusion differs from it by terms of order
    s."""
    setting = Demography(msprime.Demography.isolated_model([N])) if discrete else Population(N)
    sweep, slack = Sweep(setting, **CASES[name]), 0 if discrete else 0.04
    probability, expected = exact(sweep)
    histories = sweep.sample(COUNT, rng=1)
    values = np.column_stack([histories.onsets, histories.at(PROBES)])
    print(name, discrete, sweep.probability(rng=1) / probability, values.mean(0) / expected)
    assert (
        abs(values.mean(0) - expected) <= 4.9 * stats.sem(values) + (slack + 1e-9) * expected
    ).all()
    assert sweep.probability(rng=1) == pytest.approx(probability, rel=0.1)


def test_every_history_meets_its_ranges():
    conditions = [Frequency(0.1, 0.11, ago=300), Frequency(0.02, 0.03, ago=123.4)]
    histories = Sweep(Population(1e4), s=0.02, end=(0.9, 0.95), conditions=conditions).sample(
        50, rng=1
    )
    x = histories.at([300, 123.4, 0])
    assert ((x >= [0.1, 0.02, 0.9]) & (x <= [0.11, 0.03, 0.95])).all()


def test_the_probability_of_fixing_is_kimuras_and_a_rare_one_has_a_logarithm():
    humans = Population(1e4)
    fixed = Sweep(humans, s=0.01, age=20_000, end="fixed").probability()
    assert fixed == pytest.approx(-math.expm1(-0.01), rel=0.01)
    harmful = Sweep(humans, s=-0.05, age=20_000, end="fixed").probability(log=True)
    assert harmful == pytest.approx(math.log(0.05) - 2 * 1e4 * 0.05, abs=0.05)


@pytest.mark.filterwarnings("ignore:the diffusion gives")
def test_the_youngest_mutations_are_about_as_many_as_in_the_chain():
    sweep = Sweep(Population(N), age=(0, 200), end=(0, 0.2))
    assert sweep.probability() == pytest.approx(exact(sweep)[0], rel=0.04)


def test_a_probability_beyond_the_diffusion_is_warned_of():
    with pytest.warns(UserWarning, match="Demography"):
        assert Sweep(Population(100), s=2, age=50).probability() == 1


def test_an_age_far_beyond_the_sweeps_needs_is_warned_of():
    for age in 4000, (4000, 5000):
        with pytest.warns(UserWarning, match='end="fixed"'):
            Sweep(Population(1e4), s=0.05, end=1, age=age).sample(1)
    histories = Sweep(Population(1e4), s=0.05, end="fixed", age=4000).sample(50, rng=1)
    assert (histories.at(2000) == 1).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"age": 100, "conditions": [Count(1, 5, ago=200)]}, r"Count\(1, 5, ago=200\) is imposs"),
        ({"end": (0, 0.5), "age": 900, "conditions": [Frequency(1, 1, ago=50)]}, "impossible"),
        ({"end": (0.6, 0.5)}, "range of end"),
        ({"end": 0.5, "age": (300, 200)}, "range of age"),
        ({"end": 0.5, "deme": "CEU"}, "no demes, but 'CEU'"),
        ({"u": 1e-6, "end": 0.5, "conditions": [Frequency(0, 0, ago=9)]}, "never exactly 0"),
        ({"v": 1e-6, "end": "fixed", "age": 900}, "never exactly 1"),
        ({"end": "lost"}, "end must be"),
    ],
)
def test_what_cannot_be_is_refused_by_name(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Sweep(Population(1e4), s=0.01, **options).sample(1)

"""The law of sweeps from recurrent mutation, against a discrete Wright-Fisher population."""

import itertools

import numpy as np
import pytest
from scipy import stats

import genealogy_theory as theory
from common import FULL
from wfbridge import Population, Sweep

CONSTANT = Population(1000)
CHANGING = Population(1000, history=[(100, 300), (180, 2000)])
S, COUNT = 0.02, 40_000 if FULL else 4000
# The population differs from the diffusion by about s, which only the larger runs could see.
DISCRETENESS = 0.01


def assert_alike(name, ours, theirs):
    """Two right samples pass this bound on the gap between their CDFs but for 1e-6."""
    gap = stats.ks_2samp(ours, theirs).statistic
    print(
        f"\n{name}: gap {gap:.3f}, means {ours.mean():.4g} and {theirs.mean():.4g} ({theirs.size})"
    )
    assert gap < DISCRETENESS + 2.7 * np.sqrt(1 / ours.size + 1 / theirs.size)


def at(histories, ago):
    rows = zip(histories.generations_ago, histories.frequencies, strict=True)
    return np.array([np.interp(ago, times, x) for times, x in rows])


@pytest.mark.parametrize("theta", [0.1, 0.5, 2] if FULL else [0.5])
def test_the_unknown_onset_of_a_fixed_allele_is_the_time_to_fixation(theta):
    u, times = theta / 4000, np.ones(COUNT // 2)
    for x in theory.unlabelled(CONSTANT, 20_000, times.size, np.random.default_rng(1), s=S, u=u):
        times += x < 1
        if x.min() == 1:
            break
    ours = Sweep(CONSTANT, end=1, s=S, u=u).sample(COUNT, rng=1, points=4)
    assert_alike("fixation", ours.onsets, times)


@pytest.mark.parametrize("v", [0, 5e-4] if FULL else [5e-4])
def test_paths_from_a_known_onset_through_changes_of_size(v):
    model, seen = {"s": S, "u": 2e-4, "v": v}, {}
    populations = theory.unlabelled(CHANGING, 400, 5 * COUNT, np.random.default_rng(1), **model)
    for ago, x in zip(range(399, -1, -1), populations, strict=True):
        if ago in (0, 50, 150, 250):
            seen[ago] = x
    kept = np.abs(seen.pop(0) - 0.4) < 0.025
    ours = Sweep(CHANGING, end=0.4, onset=400, **model).sample(4000, rng=1)
    for ago, x in seen.items():
        assert_alike(f"{ago} ago", at(ours, ago), x[kept])


def test_an_unknown_onset_is_weighted_by_the_chance_of_todays_frequency():
    """Through changes of size, by the chain's own matrices: each onset has another population."""
    population = Population(250, history=[(60, 100), (150, 400)])
    copies, s, u = 2 * theory.sizes_at(population, np.arange(3000)).astype(int), 0.02, 5e-4
    chances, weights, steps = np.arange(copies[0] + 1) == 300, [], {}
    for children, parents in itertools.pairwise(copies):
        if (children, parents) not in steps:
            selected = theory.after_selection(np.arange(parents + 1) / parents, s, 0.5)[:, None]
            steps[children, parents] = stats.binom.pmf(
                np.arange(children + 1), children, selected + (1 - selected) * u
            )
        chances = steps[children, parents] @ chances
        weights.append(chances[0])
    theirs = np.searchsorted(np.cumsum(weights) / sum(weights), (np.arange(1e5) + 0.5) / 1e5) + 1.0
    ours = Sweep(population, end=0.6, s=s, u=u).sample(50_000, rng=1, points=4)
    assert_alike("onset", ours.onsets, theirs)

"""Histories have the right law."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import sweep_theory as theory
from common import FULL
from wfbridge import Population, Sweep

Z = 5  # standard errors: a chance of 6e-7
LARGE = Population(500_000)
UNIT = LARGE.generations(1.0)


def assert_mean(values, expected, slack=0.0):
    error = values.std() / math.sqrt(values.size)
    assert abs(values.mean() - expected) < Z * error + slack


def ages_and_onsets(sweep, n=100_000):
    return sweep._ages(n, 1, 0)


def frequencies_at(histories, generations):
    rows = zip(histories.generations_ago, histories.frequencies, strict=True)
    return np.array([np.interp(generations, *row) for row in rows])


@pytest.mark.parametrize("end", [0.01, 0.3, 0.8, 1])
def test_neutral_ages_have_kimura_and_ohtas_mean(end):
    expected = -2 * end * math.log(end) / (1 - end) if end < 1 else 2
    assert theory.mean_onset(0, 0.5, 0, end) == pytest.approx(expected, rel=1e-6)
    assert_mean(ages_and_onsets(Sweep(LARGE, end=end))[0] / UNIT, expected)


@pytest.mark.parametrize(
    ("gamma", "h", "end"),
    [
        *((gamma, 0.5, end) for gamma in (50, 1e3, 1e5) for end in (0.8, 1)),
        (1e3, 0.5, 1e-3),
        (-1e3, 0.5, 0.3),
        (-30, 0.1, 0.5),
        (300, 0, 0.8),
        (300, 1, 1),
        (4, 2, 0.7),
        (1e3, 2, 0.1),
        (100, -1, 0.9),
    ],
)
def test_ages_match_the_sojourn_integral(gamma, h, end):
    ages, _ = ages_and_onsets(Sweep(LARGE, end=end, s=LARGE.s(gamma), h=h))
    assert_mean(ages / UNIT, theory.mean_onset(gamma, h, 0, end))


@pytest.mark.parametrize(
    ("gamma", "h", "standing", "end"),
    [(1e3, 0.5, 0.005, 1), (1e3, 0.5, 0.05, 0.8), (-50, 0.2, 0.5, 0.1), (50, 0.5, 0.3, 0.3)],
)
def test_both_phases_of_standing_variation_last_as_long_as_they_should(gamma, h, standing, end):
    ages, onsets = ages_and_onsets(Sweep(LARGE, end=end, s=LARGE.s(gamma), h=h, standing=standing))
    assert_mean(onsets / UNIT, theory.mean_onset(gamma, h, standing, end))
    assert_mean((ages - onsets) / UNIT, theory.mean_onset(0, 0.5, 0, standing))


def test_sizes_since_fixation_do_not_matter():
    population = Population(500_000, history=[(0, 100), (900_000, 500_000)])
    ages, _ = ages_and_onsets(Sweep(population, end=1, s=0.001, fixed_ago=1e6))
    assert_mean((ages - 1e6) / UNIT, theory.mean_onset(500, 0.5, 0, 1))


def test_the_reference_size_does_not_matter():
    history = [(0, 3000), (200, 500), (400, 8000)]
    draws = [
        ages_and_onsets(Sweep(Population(N, history=history), end=0.6, s=0.02, standing=0.02), 100)
        for N in (10, 1e7)
    ]
    np.testing.assert_allclose(*draws, rtol=1e-3)


# The discrete chain differs from the diffusion by terms of order s and log(N) / N. Weighting ages
# by size once more than is right makes the gap over 0.1.
N = 800 if FULL else 200
GAP = 0.015 if FULL else 0.04
BOTTLENECK = Population(N, history=[(0.25 * N, 0.25 * N), (0.45 * N, 0.75 * N)])
COPIES = theory.chromosomes(BOTTLENECK, 6 * N)


def assert_law(draws, weights):
    """`weights` are for 0, 1, 2, ... generations ago."""
    cdf = np.cumsum(weights) / np.sum(weights)
    drawn = np.searchsorted(np.sort(draws), np.arange(cdf.size) + 0.5) / draws.size
    assert np.abs(drawn - cdf).max() < GAP


@pytest.mark.parametrize(
    ("gamma", "h", "end"), [(12, 0.1, 0.5), (12, 0.9, 0.5), (-8, 0.2, 0.2), (16, 0.3, 1)]
)
def test_new_mutations_match_the_discrete_chain_through_a_bottleneck(gamma, h, end):
    sweep = Sweep(BOTTLENECK, end=end, s=BOTTLENECK.s(gamma), h=h)
    chances = theory.chances_of(end, COPIES, sweep.s, h)
    weights = COPIES * np.array([chance[1] for chance in chances])
    assert_law(ages_and_onsets(sweep)[0], weights)

    spectra = theory.spectra(COPIES, sweep.s, h)
    moments = N * np.array([12, 25, 35, 45, 75]) // 100
    drawn = frequencies_at(sweep.sample(2000, points=300, rng=2), moments)
    for ago, column in zip(moments, drawn.T, strict=True):
        law = spectra[ago] * chances[ago] / weights.sum()
        assert_mean(column, law @ np.linspace(0, 1, law.size), GAP / 3)


def test_ages_match_a_forward_simulation_through_a_bottleneck():
    s, h, rng = BOTTLENECK.s(12), 0.1, np.random.default_rng(3)
    simulated, today = theory.simulate(COPIES[: 3 * N], s, h, 2 if FULL else 4, rng)
    ends = np.round(today * 20) / 20
    kept = (ends >= 0.2) & (ends <= 0.8)
    drawn = [
        ages_and_onsets(Sweep(BOTTLENECK, end=end, s=s, h=h), 20 * count)[0]
        for end, count in zip(*np.unique(ends[kept], return_counts=True), strict=True)
    ]
    distance = stats.ks_2samp(simulated[kept], np.concatenate(drawn)).statistic
    assert kept.sum() > 1000
    assert distance < GAP + 2.7 / math.sqrt(kept.sum())


def test_a_known_age_matches_the_discrete_chain():
    age, ago = 65 * N // 100, 35 * N // 100
    sweep = Sweep(BOTTLENECK, end=0.7, s=BOTTLENECK.s(12), h=0.1, age=age)
    law = np.arange(COPIES[age] + 1) == 1
    for parents in range(age, ago, -1):
        law = law @ theory._generation(COPIES[parents], COPIES[parents - 1], sweep.s, sweep.h)
    law *= theory.chances_of(0.7, COPIES[: ago + 1], sweep.s, sweep.h)[ago]
    drawn = frequencies_at(sweep.sample(2000, points=300, rng=4), ago)
    assert_mean(drawn, law @ np.linspace(0, 1, law.size) / law.sum(), GAP / 3)


def test_an_unknown_onset_matches_the_discrete_chain():
    sweep = Sweep(BOTTLENECK, end=0.6, s=BOTTLENECK.s(12), h=0.8, standing=0.1)
    chances = theory.chances_of(0.6, COPIES, sweep.s, sweep.h)
    rows = zip(COPIES, theory.spectra(COPIES, 0, 0.5), chances, strict=True)
    weights = [copies * (spectrum * chance)[copies // 10] for copies, spectrum, chance in rows]
    assert_law(ages_and_onsets(sweep)[1], weights)


def test_the_neutral_phase_matches_the_discrete_chain():
    onset = 15 * N // 100
    sweep = Sweep(BOTTLENECK, end=0.6, s=BOTTLENECK.s(12), standing=0.2, onset=onset)
    copies = theory.chromosomes(BOTTLENECK, 13 * N)[onset:]
    chances = theory.chances_of(0.2, copies, 0, 0.5)
    weights = copies * np.array([chance[1] for chance in chances])
    assert_law(ages_and_onsets(sweep)[0] - onset, weights)

    spectra = theory.spectra(copies, 0, 0.5)
    moments = N * np.array([8, 20, 50]) // 100
    drawn = frequencies_at(sweep.sample(2000, points=600, rng=5), onset + moments)
    for ago, column in zip(moments, drawn.T, strict=True):
        law = spectra[ago] * chances[ago] / weights.sum()
        assert_mean(column, law @ np.linspace(0, 1, law.size), GAP / 6)


def test_a_harmful_allele_is_traced_to_an_old_bottleneck_beyond_a_gap():
    population = Population(200, history=[(160, 5), (190, 200)])
    sweep = Sweep(population, end=0.5, s=-0.5)
    copies = theory.chromosomes(population, 400)
    weights = copies * np.array([c[1] for c in theory.chances_of(0.5, copies, sweep.s, 0.5)])
    assert weights[100:140].sum() < 1e-6 * weights[:100].sum()
    assert weights[:160].sum() < 1e-3 * weights.sum()
    assert np.mean(ages_and_onsets(sweep)[0] < 160) < 1e-3


def steps(times):
    """Where each frequency begins to hold, as in the files for simulators."""
    return np.hstack([times[:, :1], (times[:, :-2] + times[:, 1:-1]) / 2, times[:, -1:]])


@pytest.mark.parametrize(("gamma", "end"), [(0, 0.3), (50, 0.8), (1e3, 1)])
def test_carriers_coalesce_when_the_backward_equation_says(gamma, end):
    histories = Sweep(LARGE, end=end, s=LARGE.s(gamma)).sample(2000, rng=6)
    times = theory.pair_times(steps(histories.generations_ago / UNIT), histories.frequencies)
    assert_mean(times, theory.mean_pair_time(gamma, end))


@pytest.mark.parametrize(
    "options",
    [
        {"end": 0.8, "s": 0.002},
        {"end": 1, "s": 0.2},
        {"end": 0.01},
        {"end": 1, "s": 0.002, "standing": 0.05},
        {"end": 0.8, "s": 0.002, "standing": 0.001},
    ],
)
def test_the_default_grid_does_not_bias_coalescence(options):
    sweep, finer = Sweep(LARGE, **options), 8
    points = sweep.sample(0).frequencies.shape[1]
    histories = sweep.sample(2000 if FULL else 200, points=finer * (points - 1) + 1, rng=7)
    times, x = histories.generations_ago / UNIT, histories.frequencies
    for pairs in 1, 190:
        fine = theory.pair_times(steps(times), x, pairs=pairs)
        coarse = theory.pair_times(steps(times[:, ::finer]), x[:, ::finer], pairs=pairs)
        assert_mean(coarse / fine, 1, 1e-3)
        assert np.std(coarse / fine) < 0.02


@pytest.mark.parametrize(("s", "h", "end"), [(0.1, 0.5, 1), (0.02, 0.8, 0.9)])
def test_leaving_out_unlikely_frequencies_changes_no_age(s, h, end):
    """With an upper limit to the age, however far off, the pass keeps all its nodes."""
    europe = Population.from_demes(Path(__file__).parents[2] / "examples" / "europe.yaml")
    trimmed, whole = (
        Sweep(europe, s=s, h=h, end=end, age=age).sample(300, points=4, rng=1).ages
        for age in (None, (0, 1e6))
    )
    np.testing.assert_allclose(trimmed, whole, rtol=1e-4)

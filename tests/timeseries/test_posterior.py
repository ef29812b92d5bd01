"""Posteriors, surfaces and modes, against sums over the checked likelihood."""

import itertools

import numpy as np
import pytest
from scipy import special

import wfbridge as wf
from time_series_cases import HORSE, HORSES, horse, wright_fisher

MC1R = wf.Study.read(HORSE)["MC1R"]
ENDS = "_mean", "_median", "_credible_low", "_credible_high"


def middles(low, high, count):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def summary(values, masses):
    """Each value stands for the stretch that is nearer to it than to another."""
    values, index = np.unique(values, return_inverse=True)
    masses, gaps = np.bincount(index, masses) / masses.sum(), np.diff(values) / 2
    edges = np.r_[values[0] - gaps[0], values[:-1] + gaps, values[-1] + gaps[-1]]
    return [values @ masses, *np.interp([0.5, 0.025, 0.975], np.r_[0, masses.cumsum()], edges)]


def assert_summary(row, name, values, masses, share=0.02):
    """To a share of the credible interval's width."""
    expected = summary(values, masses)
    error = share * (expected[3] - expected[2])
    assert [row[name + end] for end in ENDS] == pytest.approx(expected, abs=error)


def checked(diffusions, **start):
    return wf.TimeSeries.log_likelihood_many([horse("MC1R")], diffusions, **start)[0]


def test_the_posterior_of_s_is_its_likelihood_within_the_bounds():
    (row,), s = (
        MC1R.fit(HORSES, posterior=True, bounds=(-0.002, 0.004)),
        middles(-0.002, 0.004, 120),
    )
    masses = special.softmax(checked([HORSES.diffusion(s=one) for one in s]))
    assert_summary(row, "s", s, masses, 0.002)
    assert row["p_positive"] == pytest.approx(masses[s > 0].sum(), abs=1e-3)


def test_each_of_two_parameters_has_its_marginal():
    (row,) = MC1R.fit(HORSES, posterior=True, bounds=(-0.004, 0.008), h=(0, 2))
    s, h = middles(-0.004, 0.008, 36), middles(0, 2, 12)
    logs = checked([HORSES.diffusion(s=a, h=b) for a, b in itertools.product(s, h)])
    masses = np.exp(logs).reshape(len(s), len(h))
    assert_summary(row, "s", s, masses.sum(axis=1))
    assert_summary(row, "h", h, masses.sum(axis=0))


def test_three_parameters_have_those_of_a_sum_over_a_grid():
    options = {"periods": [8000, 2500], "bounds": (-0.006, 0.012)}
    (row,), s = MC1R.fit(HORSES, posterior=True, **options), middles(-0.006, 0.012, 12)
    grid = np.stack(np.meshgrid(s, s, s, indexing="ij"), axis=-1)
    times = [20_000, 3700, 2800, 1100, 500, 13_100]
    study = wf.Study(times, [0, 1, 6, 13, 24, 0], [10, 20, 20, 36, 38, 22], time_unit="years_ago")
    masses = np.exp(study.log_likelihood(HORSES, grid, **options)[0])
    for k in range(3):
        assert_summary(row, f"s_{k + 1}", s, masses.swapaxes(0, k).sum(axis=(1, 2)), 0.05)


def test_given_s_the_age_has_the_law_that_a_sweep_gives_it():
    """With one sample of today, its count is a condition on the sweep."""
    population, given = wf.Population(500, history=[(150, 200)]), {"selection": [10]}
    study = wf.Study([400, 0], [0, 12], [0, 30], time_unit="generations_ago")
    (row,) = study.fit(population, origin="free", posterior=True, **given)
    ages = wf.Sweep(population, s=0.02, conditions=[wf.Count(12, 30)]).sample(20_000, rng=1).ages
    assert_summary(row, "age", ages, np.ones(len(ages)), 0.04)


def test_the_prior_of_s_stays_uniform_whatever_the_age():
    study = wf.Study([100, 0], [0, 1], [0, 4], time_unit="generations_ago")
    rows = list(study.surface(wf.Population(200), origin="free", bounds=(-0.02, 0.06)))
    s, priors = np.transpose([(row["s"], np.exp(row["log_prior"])) for row in rows])
    values, index = np.unique(s, return_inverse=True)
    shares = np.bincount(index, priors) / np.convolve(np.diff(values), [0.5, 0.5]) * 0.08
    # The rest belongs to alleles that are younger than the grid's last origin.
    assert 0.8 < shares.min() < shares.max() < 0.95


def test_the_surface_gives_the_posterior_again():
    options = {"origin": "free", "bounds": (-0.005, 0.02)}
    (row,), rows = (
        MC1R.fit(HORSES, posterior=True, **options),
        list(MC1R.surface(HORSES, **options)),
    )
    s, age, logs = np.transpose(
        [(r["s"], r["age"], r["log_likelihood"] + r["log_prior"]) for r in rows]
    )
    masses = special.softmax(logs)
    assert [s @ masses, age @ masses] == pytest.approx([row["s_mean"], row["age_mean"]], rel=0.02)
    best = rows[masses.argmax()]
    origin = HORSES.time(years=20_000 - best["age"])
    (expected,) = checked([HORSES.diffusion(s=best["s"])], initial="new", origin=origin)
    assert best["log_likelihood"] == pytest.approx(expected, abs=3e-3)


def test_a_trajectory_averages_over_the_posterior():
    rows = list(MC1R.trajectories(HORSES, posterior=True, level=0.9, bounds=(-0.01, 0.01)))[5::20]
    s, times = middles(-0.01, 0.01, 40), HORSES.time(years=[20_000 - row["time"] for row in rows])
    diffusions = [HORSES.diffusion(s=one) for one in s]
    counts = np.round(20_000 * special.softmax(checked(diffusions))).astype(int).tolist()
    x = np.vstack(
        [
            horse("MC1R").posterior_paths(d, n, times, rng=n).frequencies
            for d, n in zip(diffusions, counts, strict=True)
            if n
        ]
    )
    found = [[row[name] for row in rows] for name in ("mean", "low", "high")]
    np.testing.assert_allclose(
        found, [x.mean(axis=0), *np.quantile(x, [0.05, 0.95], 0)], atol=0.008
    )
    assert {row["model"] for row in rows} == {"posterior"}


def test_each_mode_is_recognised_and_has_the_ratio_of_its_model():
    times, x, counts = np.arange(0, 301, 30), np.array([0.05, 0.05, 0.2, 0.05, 0.47]), []
    one, two = np.array([[0.02, 0.04, 0, 0.04, -0.03], [0.04, 0.04, 0.04, 0, 0]])
    for now in range(301):
        counts += [np.round(150 * x)] * (now in times)
        x = x + x * (1 - x) * (one + (two - 2 * one) * x)
    study = wf.Study(times, np.transpose(counts), 150, time_unit="generation")
    table = study.table(wf.Population(5000), modes=True)
    assert table["mode"].tolist() == [
        "additive",
        "dominant",
        "recessive",
        "overdominant",
        "underdominant",
    ]
    assert table["mode_s"] == pytest.approx([0.04, 0.04, 0.04, 0.04, -0.03], rel=0.1)
    assert (table["mode_p_value"] < 1e-6).all()
    series, gamma = (
        wf.TimeSeries(times / 10_000, 150, np.transpose(counts)[3]),
        5000 * table["mode_s"][3],
    )
    at, neutral = (
        series.log_likelihood(wf.Diffusion(selection=(2 * g, -4 * g))) for g in (gamma, 0)
    )
    assert table["mode_ratio"][3] == pytest.approx(2 * (at - neutral), abs=0.05)


def test_the_test_of_modes_allows_for_the_choice():
    rng, times, loci = np.random.default_rng(3), np.linspace(0, 0.04, 5), 1500
    counts = rng.binomial(50, wright_fisher(rng, rng.uniform(0.3, 0.7, loci), times, 0))
    study = wf.Study(times, counts, 50, time_unit="diffusion")
    table = study.table(wf.Population(1000), modes=True, bounds=(-0.3, 0.3))
    assert np.mean(table["mode_p_value"] < 0.2) == pytest.approx(0.2, abs=0.07)
    assert np.mean(special.chdtrc(1, table["mode_ratio"]) < 0.2) > 0.35
    (alone,) = study["7"].fit(wf.Population(1000), modes=True, bounds=(-0.3, 0.3))
    assert alone["mode_p_value"] == pytest.approx(table["mode_p_value"][6])

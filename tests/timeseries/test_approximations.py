"""The chain and Laplace's method, against the checked likelihood."""

import itertools
import math

import numpy as np
import pytest
from scipy import special, stats

import wfbridge as wf
from common import FULL
from time_series_cases import by_chain, history, horse, wright_fisher
from wfbridge._timeseries.initial import first_law
from wfbridge._timeseries.solvers import laplace
from wfbridge._timeseries.solvers.chain.solver import Chain

FLIES = wf.TimeSeries(np.array([0, 15, 27, 37]) / 600, 80, [8, 25, 50, 70])
RARE = wf.TimeSeries(FLIES.times, 80, [3, 0, 1, 0])
CHANGING = wf.Diffusion.piecewise([wf.Epoch(0, 1, 50), wf.Epoch(0.03, 0.3, 100, 0.2)])
DEEP = np.arange(7) * 1e-5, 5000, [203, 422, 995, 2012, 3050, 4134, 4585]


def own_dates(seed, gamma, calls=150, first=0.2):
    rng = np.random.default_rng(seed)
    times = np.unique(rng.integers(0, 401, calls)) / 20_000
    path = wright_fisher(rng, [first], times, gamma, N=10_000)[0]
    return wf.TimeSeries(times, 2, rng.binomial(2, path))


@pytest.mark.parametrize(
    ("series", "diffusion", "initial", "origin"),
    [
        (horse("ASIP"), wf.Diffusion(5), "uniform", None),
        (horse("ASIP"), wf.Diffusion(5), (0.2, 0.7), -0.1),
        (horse("MC1R"), wf.Diffusion(8, 0), "new", 0.1),
        (horse("MC1R"), wf.Diffusion(10, mutation=(1e-8, 2)), 0, None),
        (horse("MC1R"), wf.Diffusion(5, mutation=(4, 0)), "uniform", None),
        (horse("MC1R"), wf.Diffusion(5, mutation=(0.1, 0.3)), "stationary", None),
        (FLIES, wf.Diffusion(), "uniform", None),
        (FLIES, wf.Diffusion(selection=(200, -400, 300)), 0.1, None),
        (FLIES, wf.Diffusion(-300, 2.5), "uniform", None),
        (FLIES, history("europe", 0.01, 0.2, 900), "uniform", None),
        (FLIES, wf.Diffusion.piecewise(CHANGING.epochs, mutation=(3, 0.1)), 0, -0.02),
        (RARE, wf.Diffusion(-60), "new", -0.01),
        (FLIES, CHANGING, "uniform", None),
        (RARE, wf.Diffusion(-60), "uniform", None),
        (wf.TimeSeries(np.array(DEEP[0]) * 5, *DEEP[1:]), wf.Diffusion(19_000), "uniform", None),
    ],
)
def test_on_few_times_the_chain_is_close(series, diffusion, initial, origin):
    expected = series.log_likelihood(diffusion, initial, origin=origin)
    assert by_chain(series, diffusion, initial, origin) == pytest.approx(expected, abs=3e-3)


@pytest.mark.parametrize("seed", range(30 if FULL else 2))
def test_on_many_dates_a_fit_is_within_its_stated_error(seed):
    series = own_dates(seed, 300 * (seed % 2))
    fit = series.fit()
    error = (fit.interval[1] - fit.interval[0]) / 3.92
    grid = fit.gamma + error * np.array([-0.2, 0, 0.2])
    below, at, above, neutral = (series.log_likelihood(wf.Diffusion(g)) for g in [*grid, 0])
    assert abs(0.1 * (above - below) / (2 * at - above - below)) < 0.02
    assert fit.likelihood_ratio == pytest.approx(
        2 * (at - neutral), abs=0.05 + 0.01 * (at - neutral)
    )


@pytest.mark.parametrize(
    "generations",
    [
        np.r_[-1700, 0:100:2],
        np.r_[0:60:2, 900:960:2],
        -np.geomspace(1, 1500, 60).round(1),
        np.r_[0:400:10, [203] * 25],
        np.r_[0:6, 1800],
    ],
    ids=["one old", "two clusters", "thinning out", "one crowded date", "few"],
)
def test_the_ratio_keeps_its_stated_error_on_any_spread_of_dates(generations):
    rng, times = np.random.default_rng(4), generations / 20_000
    x = special.expit(np.clip(300 * (times - np.median(times)), -3, 3))
    counts = rng.binomial(20, x)
    (row,) = wf.Study(times, counts, 20, time_unit="diffusion").fit(wf.Population(1e4))
    series = wf.TimeSeries(times, 20, counts)
    at, neutral = (series.log_likelihood(wf.Diffusion(g)) for g in (row["gamma"], 0))
    assert row["likelihood_ratio"] == pytest.approx(
        2 * (at - neutral), abs=0.05 + 0.01 * (at - neutral)
    )


@pytest.mark.parametrize(("initial", "origin"), [("new", -0.001), (0.1, None), (0.1, 0.0)])
def test_a_known_start_may_have_samples_just_after_it(initial, origin):
    series, diffusion = (
        own_dates(5, 400, first=0.01 if initial == "new" else 0.1),
        wf.Diffusion(400),
    )
    expected = series.log_likelihood(diffusion, initial, origin=origin)
    assert by_chain(series, diffusion, initial, origin) == pytest.approx(expected, abs=0.03)


def test_a_locus_starts_at_its_own_first_call():
    late = own_dates(3, 300)
    times, counts = np.r_[-0.0043, late.times], np.r_[-1, late.counts]
    (row,) = wf.Study(times, counts, 2, time_unit="diffusion").fit(
        wf.Population(1e4), selection=[300]
    )
    assert row["log_likelihood"] == pytest.approx(late.log_likelihood(wf.Diffusion(300)), abs=0.02)


@pytest.mark.parametrize(
    ("counts", "diffusion", "initial", "tolerance"),
    [
        (DEEP[2], wf.Diffusion(19_000), "uniform", 1e-3),
        (DEEP[2], wf.Diffusion(19_000, 0.45, mutation=(30, 10)), (2, 3), 1e-3),
        (DEEP[2], wf.Diffusion(19_000), 0.04, 1e-3),
        ([203, 60, 20, 5, 2, 0, 0], wf.Diffusion(-24_000), "uniform", 0.02),
        ([4000, 4900, 4995, 5000, 5000, 5000, 5000], wf.Diffusion(55_000), "uniform", 0.02),
    ],
)
def test_laplaces_method_is_close_on_deep_samples(counts, diffusion, initial, tolerance):
    series = wf.TimeSeries(5 * DEEP[0], 5000, counts)
    found = laplace.peak(diffusion._model, series._locus, first_law(initial, None), 2e4)
    assert found.error < laplace.ROUGH
    expected = series.log_likelihood(diffusion, initial)
    assert found.log_likelihood == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("N", [5e5, 1e9])
def test_deep_samples_are_fitted_past_the_engines_limit(N):
    fit = wf.TimeSeries(np.arange(0, 61, 10) / (2 * N), *DEEP[1:]).fit()
    assert (fit.status, fit.gamma / N) == ("ok", pytest.approx(0.19, abs=5e-4))


def test_an_allele_that_vanishes_from_a_vast_population_is_followed():
    """Without drift the likelihood rises to that of the first sample alone."""
    fit = wf.TimeSeries(np.arange(0, 61, 10) / 2e7, 5000, [300, 0, 0, 0, 0, 0, 0]).fit()
    assert (fit.status, fit.log_likelihood) == (
        "on-bound",
        pytest.approx(-math.log(5001), abs=0.01),
    )


def test_a_mixture_is_the_sum_over_the_counts_that_were_not_seen():
    times, diffusion, given = [0, 0.05, 0.12], wf.Diffusion(8), {"selection": [8]}
    hidden = list(itertools.product(range(5), repeat=3))
    series = [wf.TimeSeries(times, 4, counts) for counts in hidden]
    chances = wf.TimeSeries.log_likelihood_many(series, [diffusion])[:, 0]
    logs = stats.binom.logpmf(np.array([[2], [7], [11]]), 12, np.arange(5) / 4)
    expected = special.logsumexp(chances + [logs[range(3), counts].sum() for counts in hidden])
    for study in (
        wf.Study(times, [2, 7, 11], 12, time_unit="diffusion", pool_size=2),
        wf.Study(times, log_likelihoods=logs, time_unit="diffusion"),
    ):
        (row,) = study.fit(wf.Population(1000), **given)
        assert row["log_likelihood"] == pytest.approx(expected, abs=1e-3)


def without_the_chain(monkeypatch):
    monkeypatch.setattr(Chain, "log_likelihoods", lambda _, __, rows, ___: rows * math.nan)
    monkeypatch.setattr(Chain, "trajectory", lambda *_: None)


def test_laplaces_method_takes_pools_where_the_chain_cannot(monkeypatch):
    study = wf.Study(5 * DEEP[0], DEEP[2], 5000, time_unit="diffusion", pool_size=2000)
    (expected,) = study.fit(wf.Population(1e5), selection=[19_000])
    without_the_chain(monkeypatch)
    (row,) = study.fit(wf.Population(1e5), selection=[19_000])
    assert row["log_likelihood"] == pytest.approx(expected["log_likelihood"], abs=0.02)
    assert row["log_likelihood"] != expected["log_likelihood"]


def test_counts_go_to_the_checked_solvers_when_no_other_serves(monkeypatch):
    without_the_chain(monkeypatch)
    given = {"selection": [-60], "initial": "new", "origin": -0.01}
    (row,) = wf.Study(RARE.times, RARE.counts, 80, time_unit="diffusion").fit(
        wf.Population(300), **given
    )
    expected = RARE.log_likelihood(wf.Diffusion(-60), "new", origin=-0.01)
    assert row["log_likelihood"] == pytest.approx(expected, abs=1e-6)
    pools = wf.Study(RARE.times, RARE.counts, 80, time_unit="diffusion", pool_size=50)
    with pytest.warns(RuntimeWarning, match="out of reach"):
        assert next(iter(list(pools.fit(wf.Population(300), **given))))["status"] == "failed"


@pytest.mark.parametrize(
    ("series", "gamma", "initial", "tolerance"),
    [(wf.TimeSeries(5 * DEEP[0], *DEEP[1:]), 19_000, "uniform", 5e-4), (RARE, -60, 0, 0.004)],
    ids=["Laplace's method", "the engine"],
)
def test_other_solvers_give_the_trajectory_of_posterior_paths(
    monkeypatch, series, gamma, initial, tolerance
):
    without_the_chain(monkeypatch)
    start = {"initial": initial or "new", "origin": 0.0 if initial else -0.01}
    study = wf.Study(series.times, series.counts, series.sizes, time_unit="diffusion")
    rows = list(study.trajectories(wf.Population(1e5), selection=[gamma], level=0.8, **start))
    times = np.clip([row["time"] for row in rows[1::10]], None, series.times[-1])
    x = series.posterior_paths(wf.Diffusion(gamma), 20_000, times, rng=2, **start).frequencies
    found = [[row[name] for row in rows[1::10]] for name in ("mean", "low", "high")]
    np.testing.assert_allclose(
        found, [x.mean(axis=0), *np.quantile(x, [0.1, 0.9], 0)], atol=tolerance
    )


@pytest.mark.parametrize("counts", [[2, 9, 30, 52, 59], [0, 1, 20, 60, 60], [58, 40, 3, 0, 0]])
def test_the_chains_neutral_value_is_good_enough_for_a_checked_fit(counts):
    series = wf.TimeSeries([0, 0.002, 0.005, 0.01, 0.012], 60, counts)
    expected = series.log_likelihood(wf.Diffusion())
    assert by_chain(series, wf.Diffusion()) == pytest.approx(expected, abs=1e-4)

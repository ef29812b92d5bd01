"""Fits: against SciPy's optimisers, on simulated data, and where the data cannot tell."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import wfbridge as wf
from common import FULL
from time_series_cases import horse, wright_fisher

SHRINKING = wf.Diffusion.piecewise([wf.Epoch(0, 3), wf.Epoch(0.5, 0.5)])


@pytest.mark.parametrize(
    ("series", "options"),
    [
        (horse("ASIP"), {}),
        (horse("MC1R"), {"h": 0, "level": 0.99}),
        (horse("MC1R"), {"initial": "new", "origin": 0.1}),
        (horse("ASIP"), {"demography": SHRINKING, "initial": (0.5, 3)}),
        (wf.TimeSeries([0, 0.004, 0.01], 60, [50, 31, 9]), {"bounds": (-999, 7.7)}),
    ],
)
def test_the_estimate_and_limits_are_those_of_the_likelihood(series, options):
    fit = series.fit(**options)

    def loglik(gamma):
        epochs = options.get("demography", wf.Diffusion()).epochs
        model = wf.Diffusion.piecewise(wf.Epoch(e.start, e.size, gamma, fit.h) for e in epochs)
        initial = options.get("initial", "uniform")
        return series.log_likelihood(model, initial, origin=options.get("origin"))

    best = optimize.minimize_scalar(lambda gamma: -loglik(gamma), bounds=fit.interval)
    assert fit.status == "ok"
    assert fit.gamma == pytest.approx(best.x, abs=1e-3 * (fit.interval[1] - fit.interval[0]))
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-4)
    for limit in fit.interval:
        fall = 2 * (-best.fun - loglik(limit))
        assert fall == pytest.approx(stats.chi2.ppf(options.get("level", 0.95), 1), abs=3e-4)
    assert fit.likelihood_ratio == pytest.approx(2 * (-best.fun - loglik(0)), abs=2e-4)
    assert fit.p_value == pytest.approx(stats.chi2.sf(fit.likelihood_ratio, 1))


def test_a_free_h_is_profiled_out():
    series = wf.TimeSeries(np.linspace(0, 0.15, 6), 30, [2, 5, 14, 21, 26, 29])
    fit = series.fit(h=(-0.5, 1.5))

    def minus(gamma, h):
        return -series.log_likelihood(wf.Diffusion(gamma, h))

    best = optimize.minimize(lambda p: minus(*p), [30, 0.5], method="Nelder-Mead", tol=1e-3)
    assert (fit.status, fit.log_likelihood) == ("ok", pytest.approx(-best.fun, abs=1e-3))
    assert fit.argmax == pytest.approx(best.x, rel=0.02)
    for limit in fit.interval:
        profile = optimize.minimize_scalar(lambda h, g=limit: minus(g, h), bounds=(-0.5, 1.5))
        assert 2 * (profile.fun - best.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=3e-3)
    assert fit.p_value == pytest.approx(stats.chi2.sf(fit.likelihood_ratio, 2))


def test_a_maximum_on_a_bound_of_h_is_flagged():
    fit = horse("ASIP").fit(h=(0, 1), bounds=(-16, 16))
    assert (fit.status, fit.h, fit.argmax[1]) == ("h-on-bound", 1, 1)


@pytest.mark.parametrize(("gamma", "h"), [(0, 0.5), (30, 0.5), (-20, 0.2)])
def test_intervals_cover_the_truth_95_times_in_100(gamma, h):
    rng, times, loci = np.random.default_rng(5), np.linspace(0, 0.08, 5), 8000 if FULL else 700
    counts = rng.binomial(30, wright_fisher(rng, rng.uniform(size=loci), times, gamma, h))
    series = [wf.TimeSeries(times, 30, row) for row in counts]
    fits = wf.TimeSeries.fit_many(series, h=h, bounds=(-256, 256))
    held = np.array([fit.interval[0] < gamma < fit.interval[1] for fit in fits if fit.interval])
    share = counts[[fit.interval is not None for fit in fits]].mean(axis=1) / 30
    covered, common = held.mean(), np.minimum(share, 1 - share) > 0.1
    for name, loci_of_kind in ("common", held[common]), ("rare", held[~common]):
        print(f"gamma {gamma}, {name}: {loci_of_kind.mean():.1%} of {loci_of_kind.size}")
    # Five standard errors, and 0.01 because the chi-squared law holds only in the limit.
    assert covered == pytest.approx(0.95, abs=0.01 + 5 * math.sqrt(0.95 * 0.05 / loci))


@pytest.mark.parametrize(
    ("sizes", "counts", "status", "finite"),
    [
        (30, [12, 0, 0], "on-bound", [False, True]),
        (30, [12, 30, 30], "on-bound", [True, False]),
        ([1, 0, 1], [1, 0, 0], "uninformative", [False, False]),
        ([30, 0, 0], [12, 0, 0], "uninformative", [False, False]),
    ],
)
def test_no_estimate_is_given_where_there_is_none(sizes, counts, status, finite):
    fit = wf.TimeSeries([0, 0.2, 0.4], sizes, counts).fit(bounds=(-3, 3) if sizes != 30 else None)
    assert (fit.status, fit.gamma) == (status, None)
    assert np.isfinite(fit.interval).tolist() == finite


def test_one_allele_throughout_says_nothing_unless_the_first_frequency_is_known():
    series = wf.TimeSeries([0.1, 0.2, 0.4], 30, 0)
    fit = series.fit()
    assert (fit.status, fit.gamma, fit.interval, fit.p_value) == ("invariant", None, None, None)
    assert series.fit(initial=0.3, origin=0).interval[1] < 0


def test_bounds_that_cut_the_interval_or_the_maximum_are_reported():
    whole, cut = horse("MC1R").fit(), horse("MC1R").fit(bounds=(-10, 8))
    assert (cut.status, cut.interval[1]) == ("one-sided", math.inf)
    assert cut.gamma == pytest.approx(whole.gamma, abs=0.01)
    assert horse("MC1R").fit(bounds=(-10, 3)).status == "on-bound"


def test_many_fits_are_the_single_fits_and_a_failure_stops_none():
    series = [horse("ASIP"), wf.TimeSeries([0, 0.5], 10, 4), horse("MC1R")]
    options = {"initial": "new", "origin": 0.1}
    with pytest.warns(RuntimeWarning, match="series 1: the counts are impossible"):
        fits = wf.TimeSeries.fit_many(series, **options)
    assert (fits[1].status, fits[1].gamma) == ("failed", None)
    with pytest.raises(ValueError, match="impossible"):
        series[1].fit(**options)
    for one, fit in zip(series[::2], fits[::2], strict=True):
        assert fit.interval == pytest.approx(one.fit(**options).interval, abs=1e-3)


def test_a_fit_repeats_exactly_and_survives_pickling():
    for series in horse("ASIP"), wf.TimeSeries([0, 0.5], 10, 0):
        assert pickle.loads(pickle.dumps(series.fit())) == series.fit()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"h": (1, 0)}, "low below high"),
        ({"h": "free"}, "h must be"),
        ({"bounds": (1, 5)}, "must hold 0"),
        ({"level": 95}, "level must be"),
        ({"demography": 3}, "demography must be a Diffusion"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        horse("ASIP").fit(**options)


@settings(derandomize=True, deadline=None, max_examples=200 if FULL else 8)
@given(
    st.lists(st.integers(0, 12), min_size=2, max_size=5).filter(np.ptp),
    st.sampled_from([-1, 0, 0.5, 2]),
)
def test_no_value_on_a_grid_beats_the_fit_or_escapes_its_interval(counts, h):
    series = wf.TimeSeries(np.linspace(0, 0.5, len(counts)), 12, counts)
    fit = series.fit(h=h, bounds=(-40, 40))
    for gamma in np.linspace(-40, 40, 14):
        value = series.log_likelihood(wf.Diffusion(gamma, h))
        assert value < fit.log_likelihood + 1e-4
        assert fit.interval[0] < gamma < fit.interval[1] or value < fit.log_likelihood - 1.92

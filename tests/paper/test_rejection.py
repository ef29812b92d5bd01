"""The paper's two samplers: method="rejection" and method="guided"."""

import _thread
import dataclasses
import threading
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import wfbridge as wf
from bridge_cases import (
    THREE_WELLS,
    bridge,
    bridges,
    full_only,
    law_p_value,
    reference_bridge,
    reference_case,
    with_zeros,
)
from common import FULL, REFERENCE, examples
from wfbridge._paper.samplers import guided

METHODS = ["rejection", "guided"]
EASY = bridge(10, 0.2, 0.7, 0.1)
# Large samples may breach an estimated envelope by a little; their law is tested all the same.
may_breach = pytest.mark.filterwarnings("ignore:.*outweighed the estimated envelope")


def p_value(case, n, method, dense=False):
    times = np.union1d([case["s"], case["t"]], np.linspace(0, case["duration"], 100 * dense))
    paths = reference_bridge(case).sample(n, times, rng=1, method=method).frequencies
    return law_p_value(case, *paths[:, np.searchsorted(times, [case["s"], case["t"]])].T)


@pytest.mark.parametrize("dense", [pytest.param(False, marks=full_only), True])
@pytest.mark.parametrize("figure", [(10, 0.2, 0.7), (0, 0.01, 0.8), (50, 0, 0)])
def test_rejection_has_the_reference_law_at_any_times(figure, dense):
    assert p_value(reference_case(*figure), 20_000, "rejection", dense) > 1e-7


@may_breach
@pytest.mark.parametrize(
    ("figure", "n"),
    [((10, 0.2, 0.7), 20_000), ((50, 0.2, 0.7), 5000), ((100, 0.01, 0.8), 1000)],
)
def test_guided_has_the_reference_law(figure, n):
    assert p_value(reference_case(*figure), n * (10 if FULL else 1), "guided") > 1e-7


@full_only
@may_breach
@pytest.mark.parametrize("number", [9, 10, 11, 12, 15, 16, 17, 18, 20])
def test_guided_has_the_reference_law_with_dominance_epochs_and_boundaries(number):
    assert p_value(REFERENCE["bridges"][number], 2000, "guided") > 1e-7


def test_the_law_test_notices_a_selection_that_is_a_fifth_too_weak():
    case = reference_case(50, 0, 0) | {"epochs": [[0, 1, 40, 0.5]]}
    assert p_value(case, 20_000, "rejection") < 1e-20


@may_breach
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "arguments",
    [
        ((4, 2.5), 0.5, 0.7, 0.3),  # overdominance makes the weight exceed 1
        ([(0, 1, 3, 0.5), (0.1, 0.4, 3, 0), (0.2, 2, 0, 0.5)], 0, 0.4, 0.3),
        (2, 1, 0.9, 0.3),
        pytest.param((0, 0.3, 0.6, 1.5), marks=full_only),  # paths come near both 0 and 1
    ],
)
def test_samples_follow_the_marginal(method, arguments):
    b = bridge(*arguments)
    t = 0.47 * b.duration
    values = b.sample(20_000 if FULL else 2000, [t], rng=2, method=method).frequencies[:, 0]
    assert stats.kstest(values, b.marginal(t).cdf).pvalue > 1e-6


@may_breach
@pytest.mark.parametrize("method", METHODS)
def test_selection_of_degree_six_has_the_reference_law(method):
    early, late = (6, -20, 10, 30, -15, -40, 35), (-4, 0, 30, -25)
    epochs = [wf.Epoch(0, 1, selection=early), wf.Epoch(0.12, 0.5, selection=late)]
    b, n = wf.Diffusion.piecewise(epochs).bridge(0.3, 0.6, 0.2), 100_000
    x = b.sample(n, [0.1, 0.15], rng=1, method=method).frequencies
    # By an expansion in Jacobi polynomials, in multiprecision.
    cdf = {0.2: 0.02309725, 0.3: 0.15348107, 0.4: 0.44241486, 0.5: 0.75395325, 0.6: 0.93430654}
    for level, p in cdf.items():
        assert stats.binomtest(int((x[:, 0] < level).sum()), n, p).pvalue > 1e-7
    assert stats.ttest_1samp(np.diff(x)[:, 0] ** 2, 0.01996366).pvalue > 1e-7


@may_breach
@pytest.mark.parametrize("method", METHODS)
def test_samples_among_several_wells_follow_the_marginal(method):
    b = wf.Diffusion(selection=with_zeros(150, *THREE_WELLS)).bridge(0.3, 0.75, 0.05)
    values = b.sample(20_000 if FULL else 2000, [0.03], rng=2, method=method).frequencies[:, 0]
    assert stats.kstest(values, b.marginal(0.03).cdf).pvalue > 1e-6


def test_the_likelihood_ratio_turns_neutral_paths_into_those_among_several_wells():
    b = wf.Diffusion(selection=with_zeros(400, *THREE_WELLS)).bridge(0.3, 0.55, 0.1)
    paths = bridge(0, 0.3, 0.55, 0.1).sample(20_000, 201, rng=1).frequencies
    weights, median = np.exp(b.log_likelihood_ratio(201, paths)), b.marginal(0.05).ppf(0.5)
    assert stats.ttest_1samp(weights, 1).pvalue > 1e-6
    assert stats.ttest_1samp(weights * (paths[:, 100] < median), 0.5).pvalue > 1e-6
    assert stats.ttest_1samp(1.0 * (paths[:, 100] < median), 0.5).pvalue < 1e-9


@pytest.mark.parametrize("method", METHODS)
def test_a_path_depends_only_on_the_seed_and_its_number(method):
    whole = EASY.sample(2000, 5, rng=3, threads=1, method=method).frequencies
    assert np.array_equal(whole, EASY.sample(2000, 5, rng=3, threads=3, method=method).frequencies)
    part = EASY.sample(7, 5, rng=3, first=100, method=method)
    assert np.array_equal(part.frequencies, whole[100:107])
    assert part.first == 100
    assert np.unique(whole[:, 2]).size == 2000
    assert EASY.sample(1, 5, rng=4, method=method).frequencies[0, 2] != whole[0, 2]
    assert np.all(whole[:, [0, -1]] == (0.2, 0.7))


def test_the_acceptance_rate_is_the_mean_weight():
    # Near 0 the weight is that of four harmonic oscillators of frequency gamma / 2.
    report = bridge(5000, 0, 0, 1e-3).sample(3000, 2, rng=1, method="rejection").diagnostics
    assert report["acceptance_rate"] == pytest.approx((2.5 / np.sinh(2.5)) ** 2, rel=0.09)
    assert report["acceptance_rate"] == 3000 / report["proposals"]


def test_guided_takes_the_papers_options_and_reports_them():
    paths = EASY.sample(50, rng=1, method="guided", theta=50, knots=2)
    report = paths.diagnostics
    assert (report["theta"], report["knots"], report["envelope_breaches"]) == (50, 2, 0)
    assert (paths.parameters["theta"], paths.parameters["knots"]) == (50, 2)
    assert (
        report["acceptance_rate"]
        < EASY.sample(50, rng=1, method="guided").diagnostics["acceptance_rate"]
    )


@pytest.mark.parametrize("envelope", ["knot_envelope", "link_envelope"])
def test_a_breach_of_the_envelope_is_reported(monkeypatch, envelope):
    plan = guided.guided(EASY._model, 0.2, 0.7, 0.1, None, None)
    low = dataclasses.replace(plan, **{envelope: getattr(plan, envelope) - 1})
    monkeypatch.setattr(guided, "guided", lambda *_: low)
    with pytest.warns(RuntimeWarning, match="outweighed the estimated envelope"):
        report = bridge(10, 0.2, 0.7, 0.1).sample(200, rng=1, method="guided").diagnostics
    assert report["envelope_breaches"] > 50
    assert 1.5 < report["largest_breach"] < np.e


@pytest.mark.parametrize(
    ("method", "arguments"),
    [
        ("rejection", (50, 0.2, 0.7, 0.1)),
        ("rejection", (100, 0.01, 0.8, 0.1)),
        ("rejection", (0, 0, 1, 2)),
        ("rejection", (1e5, 0, 0.9, 0.1)),
        ("guided", (1e5, 0, 0.9, 0.1)),
        pytest.param("guided", (60, 0.5, 0.5, 0.5), marks=full_only),  # the knots miss one mode
    ],
)
def test_a_hopeless_case_points_to_the_default(method, arguments):
    with pytest.raises(ValueError, match=r'hopeless.*method="auto"'):
        bridge(*arguments).sample(10, method=method)


@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_ends_a_long_run(threads):
    slow = bridge(25, 0.2, 0.7, 0.1)
    slow.sample(0, method="rejection")  # so that the interrupt falls in the loop, not the set-up
    timer = threading.Timer(0.2, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        slow.sample(200_000, 2, threads=threads, method="rejection")
    timer.join()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "exact"}, ValueError, "method must be one of"),
        ({"theta": 50}, ValueError, "options of method=.guided."),
        ({"method": "rejection", "knots": 3}, ValueError, "options of method=.guided."),
        ({"method": "guided", "theta": 0}, ValueError, "theta must be"),
        ({"method": "guided", "theta": np.nan}, ValueError, "theta must be"),
        ({"method": "guided", "knots": 0}, ValueError, "knots must be at least 1"),
        ({"method": "guided", "knots": 2.5}, TypeError, "knots must be an integer"),
        ({"method": "guided", "knots": 30}, ValueError, "hopeless"),
    ],
)
def test_bad_options_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        EASY.sample(1, **options)


@examples(4)
@given(bridges(strongest=10), st.sampled_from(METHODS))
def test_any_bridge_gives_valid_paths_or_is_hopeless(b, method):
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*outweighed")
            paths = b.sample(1, 9, rng=1, method=method).frequencies
    except ValueError as error:
        assert "hopeless" in str(error)
    else:
        assert np.all((paths >= 0) & (paths <= 1))
        assert (paths[0, 0], paths[0, -1]) == (b.start, b.end)

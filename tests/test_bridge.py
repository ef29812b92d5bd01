"""The Bridge class: marginals, transitions, drift and the likelihood ratio."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import wfbridge as wf
from bridge_cases import (
    BOTTLENECK,
    PROBABILITIES,
    bridge,
    bridges,
    frequencies,
    full_only,
    reference_bridge,
)
from common import REFERENCE, examples

FIGURE_1 = bridge(10, 0.2, 0.7, 0.1)
NODES, WEIGHTS = special.roots_sh_legendre(200)


def test_a_bridge_is_an_immutable_picklable_value():
    assert pickle.loads(pickle.dumps(FIGURE_1)) == FIGURE_1
    assert wf.Bridge(wf.Diffusion(10), 0.2, 0.7, 0.1) == FIGURE_1
    assert FIGURE_1.epochs == (wf.Epoch(gamma=10),)
    with pytest.raises(AttributeError):
        FIGURE_1.end = 0.5
    law = pickle.loads(pickle.dumps(FIGURE_1.marginal(0.03)))
    assert law.cdf(0.3) == FIGURE_1.marginal(0.03).cdf(0.3)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: wf.Bridge(10, 0.2, 0.7, 0.1), TypeError, "diffusion must be a Diffusion"),
        (lambda: bridge(0, 20, 0.7, 0.1), ValueError, "start .* not a percentage"),
        (lambda: bridge(0, 0.2, np.nan, 0.1), ValueError, "end must be"),
        (lambda: bridge(0, 0.2, 0.7, 0), ValueError, "duration must be"),
        (lambda: FIGURE_1.marginal(0.2), ValueError, "t must be in"),
        (lambda: FIGURE_1.marginal([0.02, 0.03]), TypeError, "t must be one number"),
        (lambda: FIGURE_1.mode([0.05, 0.01]), ValueError, "times must increase"),
        (lambda: FIGURE_1.drift(0.5, 0.1), ValueError, "t must be before the bridge's end"),
        (lambda: FIGURE_1.drift([0.1, 0.2], [0, 0, 0]), ValueError, "broadcast"),
        (lambda: FIGURE_1.transition_pdf(0.2, 0.3, 0.05, 0.05), ValueError, "s must be before t"),
        (
            lambda: FIGURE_1.log_likelihood_ratio([0, 0.05], [0.2, 0.7]),
            ValueError,
            "times must run",
        ),
        (lambda: FIGURE_1.log_likelihood_ratio(3, [0.2, 0.7]), ValueError, "last axis"),
        (lambda: FIGURE_1.log_likelihood_ratio(2, [0.2, 0.8]), ValueError, "must run from 0.2"),
    ],
)
def test_bad_arguments_are_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()


@pytest.mark.parametrize("case", REFERENCE["bridges"], ids=lambda case: str(case["epochs"][-1]))
def test_marginals_match_the_reference(case):
    law = reference_bridge(case).marginal(case["s"])
    assert law.cdf(case["quantiles"]) == pytest.approx(PROBABILITIES, abs=1e-6)
    assert law.mean() == pytest.approx(case["mean"], rel=1e-6)


@pytest.mark.parametrize(
    ("arguments", "t"),
    [
        ((1e4, 0, 0.99, 0.0018), 0.0013),
        ((5, 0.2, 0.7, 1e-8), 3e-9),
        ((10, 1e-12, 1, 0.1), 0.1 - 1e-9),
        pytest.param((1e5, 0, 0.9, 2e-4), 1.8e-4, marks=full_only),
        pytest.param((1e4, 0.5, 0.5, 0.002), 0.001, marks=full_only),
    ],
)
def test_extreme_marginals_match_the_sampler(arguments, t):
    b = bridge(*arguments)
    values = b.sample(20_000, [t], rng=1).frequencies[:, 0]
    assert stats.kstest(values, b.marginal(t).cdf).pvalue > 1e-6


def test_a_second_mode_too_rare_to_sample_is_counted():
    # Going by way of 1 rather than 0 costs 2 gamma (1/2 - start) for each end, nearly.
    law = bridge(200, 0.488, 0.488, 0.2).marginal(0.1)
    assert np.log(law.sf(0.5)) == pytest.approx(-4 * 200 * 0.012, abs=0.3)


def test_the_marginals_at_the_ends_are_constants():
    assert FIGURE_1.marginal(0).ppf(0.3) == 0.2
    assert FIGURE_1.marginal(0.1).cdf([0.69, 0.7]).tolist() == [0, 1]


@pytest.mark.parametrize("start", [0, 0.3])
def test_bridges_to_0_have_the_papers_forms(start):
    b, y = bridge(0, start, 0, 0.5), np.array([0.0, 0.01, 0.2, 0.9, 1.0])
    closed = wf.neutral.loss_bridge_density
    assert b.marginal(0.2).pdf(y) == pytest.approx(closed(start, y, 0.2, 0.5), rel=1e-9)
    assert b.transition_pdf(0.4, y, 0.1, 0.3) == pytest.approx(closed(0.4, y, 0.2, 0.4), rel=1e-9)
    t = np.array([[0], [0.3], [0.4999]])
    assert b.drift(y, t) == pytest.approx(wf.neutral.loss_bridge_drift(y, t, 0.5), rel=1e-6)


@pytest.mark.parametrize("model", [10, (15, 2), BOTTLENECK])
def test_transitions_carry_one_marginal_to_the_next(model):
    b = bridge(model, 0.1, 0.6, 0.1)
    onward = b.transition_pdf(NODES[:, None], [0.3, 0.6], 0.03, 0.07)
    carried = (WEIGHTS * b.marginal(0.03).pdf(NODES)) @ onward
    assert carried == pytest.approx(b.marginal(0.07).pdf([0.3, 0.6]), rel=1e-5)
    assert WEIGHTS @ b.transition_pdf(0, NODES, 0.045, 0.08) == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("model", "end", "t"), [(50, 1, 0.05), ((15, 2), 0.6, 0.02), (BOTTLENECK, 0.6, 0.045)]
)
def test_the_mean_drift_is_the_slope_of_the_mean(model, end, t):
    b = bridge(model, 0.1, end, 0.1)
    slope = (b.marginal(t + 2e-5).mean() - b.marginal(t - 2e-5).mean()) / 4e-5
    assert WEIGHTS @ (b.marginal(t).pdf(NODES) * b.drift(NODES, t)) == pytest.approx(
        slope, rel=1e-4
    )


@pytest.mark.parametrize("duration", [1e-5, 1e-3])
def test_the_drift_of_a_hurried_bridge_is_right_beside_the_boundaries(duration):
    x = np.array([0, 1e-12, 1e-7, 0.5, 1 - 1e-7, 1 - 1e-12, 1])
    expected = wf.neutral.loss_bridge_drift(x, 0, duration)
    assert bridge(0, 0.5, 0, duration).drift(x, 0) == pytest.approx(expected, rel=1e-5, abs=1e-5)


def test_the_drift_turns_sharply_between_two_routes():
    x = np.array([0.45, 0.499, 0.5, 0.501])
    expected = 500 * x * (1 - x) * np.tanh(500 * (x - 0.5))  # to leading order in gamma
    assert bridge(500, 0.5, 0.5, 0.1).drift(x, 0) == pytest.approx(expected, rel=0.02, abs=1e-3)


@pytest.mark.parametrize(
    "epochs", [[(0, 1, -10, 0.5)], [(0, 1, 4, 3)], [(0, 1, 4, 0.5), (0.0503, 0.5, -4, 0)]]
)
def test_the_likelihood_ratio_turns_neutral_paths_into_selected_ones(epochs):
    selected = bridge(epochs, 0.2, 0.7, 0.1)
    neutral = bridge([(start, size, 0, 0.5) for start, size, _, _ in epochs], 0.2, 0.7, 0.1)
    paths = neutral.sample(10_000, 201, rng=1)
    ratios = np.exp(selected.log_likelihood_ratio(paths.times, paths.frequencies))
    assert stats.ttest_1samp(ratios, 1).pvalue > 1e-6
    shifts = ratios * (paths.frequencies[:, 60] - selected.marginal(0.03).mean())
    assert stats.ttest_1samp(shifts, 0).pvalue > 1e-6


def test_the_genic_likelihood_ratio_is_the_papers():
    b, times = bridge(30, 0.2, 0.2, 0.1), [0, 1e-12, 0.1 - 1e-12, 0.1]
    low, high = b.log_likelihood_ratio(times, [[0.2] * 4, [0.2, 0.5, 0.5, 0.2]])
    assert low - high == pytest.approx(30**2 / 2 * 0.1 * (0.25 - 0.16))
    assert bridge(-30, 0.2, 0.2, 0.1).log_likelihood_ratio(2, [0.2, 0.2]) == pytest.approx(low)
    assert bridge(0, 0.2, 0.2, 0.1).log_likelihood_ratio(2, [0.2, 0.2]) == 0


@examples(5)
@given(bridges(), st.floats(0.001, 0.999), frequencies, frequencies)
def test_the_laws_of_any_bridge_are_valid(b, share, x, y):
    t = share * b.duration
    law = b.marginal(t)
    levels = law.cdf([0, *law.ppf([0.1, 0.9]), 1])
    assert levels == pytest.approx([0, 0.1, 0.9, 1], abs=1e-5)
    assert 0 <= law.pdf(y) < np.inf
    assert 0 <= b.transition_pdf(x, y, t / 2, t) < np.inf
    assert np.isfinite(b.drift(x, t))
    assert np.isfinite(b.log_likelihood_ratio(3, [b.start, x, b.end]))

"""Likelihoods and fits under long size histories, whose brief epochs are merged."""

import functools

import numpy as np
import pytest
from scipy import linalg

import wfbridge as wf
from common import FULL
from time_series_cases import history
from wfbridge._model import Model, Period, Selection
from wfbridge._timeseries.initial import Beta
from wfbridge._timeseries.observations import Observations
from wfbridge._timeseries.solvers import engine
from wfbridge._timeseries.solvers.collocation import chebyshev, magnus, transitions
from wfbridge._timeseries.solvers.likelihood import Likelihood

RISING = [3, 9, 20, 24, 33, 37]


def six_samples(counts, generations=2000):
    return wf.TimeSeries(np.linspace(0, generations / 14620, 6), 40, counts)


@pytest.fixture
def no_engine(monkeypatch):
    monkeypatch.setattr(engine, "log_likelihood", lambda *_: pytest.fail("the matrices gave up"))


@pytest.fixture
def exponentials(monkeypatch):
    """The size of each matrix whose exponential is taken for one use."""
    sizes, advance = [], transitions.advance

    def counted(functions, exponent):
        sizes.append(len(exponent))
        return advance(functions, exponent)

    monkeypatch.setattr(transitions, "advance", counted)
    return sizes


# The values are from scipy.linalg.expm for every epoch, by a program that shares no code with the
# package. Collocation on 90 and on 120 nodes gave the same nine decimals.
@pytest.mark.parametrize(
    ("name", "generations", "s", "h", "counts", "initial", "expected"),
    [
        ("europe", 2000, 0.003, 0.5, [4, 6, 12, 15, 25, 30], "uniform", -18.140934621),
        ("europe", 400, 0.01, 0, [9, 11, 12, 15, 19, 20], "uniform", -15.961138136),
        ("europe", 2000, -0.004, 2, [30, 22, 20, 9, 5, 6], 0.7, -27.900541797),
        ("exponential", 2000, 0.005, 0.5, RISING, "uniform", -16.522295278),
        ("cycles", 2000, 0.004, 1, RISING, "uniform", -16.649044278),
        ("erratic", 2000, 0.002, 0.2, [12, 9, 20, 24, 20, 27], "uniform", -19.629132221),
    ],
)
def test_long_histories_match_the_reference(
    no_engine, name, generations, s, h, counts, initial, expected
):
    value = six_samples(counts, generations).log_likelihood(
        history(name, s, h, generations), initial
    )
    assert value == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("epochs", "expected"), [(1, -9.748339609), (100, -10.02098843)])
def test_selection_may_be_a_polynomial_of_any_degree(no_engine, epochs, expected):
    quartic = Selection((30, -90, 40, 60, -20))  # with values from the same program
    model = Model(tuple(Period(k / 1000, 0.3 * 1.04**k, quartic) for k in range(epochs)))
    data = Observations.of([wf.TimeSeries([0, 0.05, 0.1], 30, [6, 14, 19])._paths])
    value = Likelihood(data, Beta(None), model, always_checked=True).all(model)
    assert value == pytest.approx([expected], abs=1e-6)


def test_the_error_of_one_exponent_is_of_the_stated_order():
    sigma, degree, errors = Selection((4.0, -9.0, 3.0)), 24, []
    selection = chebyshev.selection_of_modes(sigma, degree + 1)
    drift = np.diag([-k * (k - 1) / 2 for k in range(degree + 1)])
    brackets = magnus.brackets(sigma, degree)[:, : degree + 1, : degree + 1]
    for scale in 0.008, 0.004:
        path = scale * np.array([[1, 0.1], [0.2, 1], [0.7, 0.3]])
        steps = (linalg.expm(a * selection + b * drift) for a, b in path)
        exponent = np.tensordot(magnus.weights([path])[0], [selection, drift, *brackets], 1)
        errors.append(np.abs(linalg.expm(exponent) - functools.reduce(np.dot, steps))[:6].max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(magnus.ORDER + 1, abs=0.4)


@pytest.mark.parametrize("name", ["europe", "exponential"])
def test_growth_takes_few_and_small_matrices(no_engine, exponentials, name):
    six_samples(RISING).log_likelihood(history(name, 0.005, 0.5, 2000))
    assert 0 < len(exponentials) < 50
    assert max(exponentials) < 80


def test_without_selection_only_the_clock_counts(exponentials):
    series, diffusion = six_samples(RISING), history("erratic", 0, 0.5, 2000)
    on_clock = wf.TimeSeries(diffusion._model.clock.reading(series.times), 40, RISING)
    expected = on_clock.log_likelihood(wf.Diffusion())
    assert series.log_likelihood(diffusion) == pytest.approx(expected, abs=1e-6)
    assert not exponentials


def test_steps_that_are_far_too_long_are_noticed(monkeypatch):
    monkeypatch.setattr(transitions, "_PER_STRENGTH", 0.02)
    monkeypatch.setattr(transitions, "_PER_DEGREE", 0.01)
    value = six_samples(RISING).log_likelihood(history("cycles", 0.004, 1, 2000))
    assert value == pytest.approx(-16.649044278, abs=1e-6)


@pytest.mark.parametrize("seed", range(200 if FULL else 8))
def test_merging_changes_no_likelihood(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    starts = np.r_[0, np.sort(rng.uniform(0, 0.2, rng.integers(20, 200)))]
    sizes = np.exp(np.cumsum(rng.normal(0.01, 0.1, len(starts))) - 1)
    gamma, h = rng.uniform(-8, 15), rng.choice([0.5, 0, 1, -1, 2])
    diffusion = wf.Diffusion.piecewise(
        wf.Epoch(start, size, gamma, h) for start, size in zip(starts, sizes, strict=True)
    )
    series = wf.TimeSeries([0.07, 0.12, 0.2], 20, rng.binomial(20, [0.3, 0.4, 0.5]))
    initial = ["uniform", (0.5, 2), 0.2, "new"][seed % 4]
    merged = series.log_likelihood(diffusion, initial, origin=0)
    monkeypatch.setattr(transitions, "_JUMP", 0)
    assert merged == pytest.approx(series.log_likelihood(diffusion, initial, origin=0), abs=1e-6)


def test_brief_selection_in_a_vast_population_after_a_bottleneck(no_engine):
    """Nothing damps the top modes there, and collocation would fold them into the slow ones."""
    diffusion = wf.Diffusion.piecewise([wf.Epoch(0, 0.07), wf.Epoch(0.02142, 75.5, 625.6, -0.056)])
    series = wf.TimeSeries([0, 0.0206, 0.02278], [49, 16, 9], [30, 9, 6])
    found = series.log_likelihood(diffusion, "new", origin=-0.0057)
    assert found == pytest.approx(-19.11247811, abs=2e-7)  # from the engine's pass


def test_many_loci_share_the_matrices_of_each_gap(no_engine):
    rng, diffusion = np.random.default_rng(2), history("europe", 0.003, 0.5, 2000)
    series = [six_samples(rng.binomial(40, np.linspace(0.2, 0.7, 6))) for _ in range(300)]
    together = wf.TimeSeries.log_likelihood_many(series, [diffusion])[::60, 0]
    alone = [one.log_likelihood(diffusion) for one in series[::60]]
    assert together == pytest.approx(alone, abs=1e-6)


def test_a_fit_under_growth_is_at_the_likelihoods_maximum(no_engine):
    series = six_samples(RISING)
    fit = series.fit(demography=history("europe", 0, 0.5, 2000))
    best, low, high = (
        series.log_likelihood(history("europe", gamma / 7310, 0.5, 2000))
        for gamma in (fit.gamma, *fit.interval)
    )
    assert fit.log_likelihood == pytest.approx(best, abs=1e-4)
    assert [best - low, best - high] == pytest.approx([1.92073] * 2, abs=2e-4)


def test_selection_past_the_limit_is_refused_before_any_matrix(exponentials):
    diffusion = wf.Diffusion.piecewise([wf.Epoch(0, 1, 3e4), wf.Epoch(0.01, 100, 3e4)])
    with pytest.raises(ValueError, match="past the limit"):
        wf.TimeSeries([0, 0.02], 20, [3, 9]).log_likelihood(diffusion)
    assert not exponentials

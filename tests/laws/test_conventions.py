"""SciPy's conventions, for every kind of distribution that a call returns."""

import functools
import math
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import wfbridge as wf

NEUTRAL = wf.Diffusion()
KINDS = {
    "neutral marginal": lambda: NEUTRAL.bridge(0.2, 0.7, 0.1).marginal(0.03),
    "mild marginal": lambda: wf.Diffusion(20, 0).bridge(0, 0.5, 0.1).marginal(0.05),
    "strong marginal": lambda: wf.Diffusion(2000).bridge(0.1, 0.9, 0.002).marginal(0.001),
    "with mutation": lambda: wf.Diffusion(5, mutation=0.6).bridge(0, 0.5, 0.2).marginal(0.1),
    "Wright's law": lambda: wf.Diffusion(-3, mutation=(0.7, 2)).stationary(),
    "maximum": lambda: NEUTRAL.bridge(0.2, 0.3, 0.1).maximum(),
    "passage": lambda: wf.Diffusion(5).first_passage(0.1, 0.6),
    "passage with epochs": lambda: wf.Diffusion.piecewise(
        [wf.Epoch(0, 1), wf.Epoch(0.2, 5)]
    ).first_passage(0.1, 0.6),
    "deconvolved": lambda: wf.Diffusion(size=2).first_passage(
        0, 0.5, method="deconvolution", epsilon=0.004, points=300
    ),
}
CONSTANTS = {
    "an end of a bridge": (lambda: NEUTRAL.bridge(0.2, 0.7, 0.1).marginal(0.1), 0.7),
    "a maximum of 1": (lambda: NEUTRAL.bridge(0.2, 1, 0.1).maximum(), 1.0),
    "no distance to go": (lambda: NEUTRAL.first_passage(0.3, 0.3), 0.0),
}


@functools.cache
def made(kind):
    return KINDS[kind]()


@pytest.fixture(params=KINDS)
def law(request):
    return made(request.param)


def test_scalars_give_floats_and_arrays_keep_their_shape(law):
    x = law.ppf([[0.2], [0.7]])
    for method, argument in (law.logcdf, x), (law.logsf, x), (law.isf, law.cdf(x)):
        assert method(argument).shape == (2, 1)
        assert method(argument[1, 0]) == pytest.approx(method(argument)[1, 0], rel=1e-14)
        assert type(method(argument[1, 0])) is float
        assert method(np.empty((0, 3))).shape == (0, 3)
    numbers = law.var(), law.std(), law.median(), law.rvs(), *law.interval(0.9)
    assert {type(number) for number in numbers} == {float}


def test_the_ends(law):
    low, high = law.support()
    x = [-math.inf, low, high, math.inf]
    assert law.logcdf(x).tolist() == [-math.inf, -math.inf, 0, 0]
    assert law.logsf(x).tolist() == [0, 0, -math.inf, -math.inf]
    assert law.isf([0, 1]).tolist() == [high, low]
    assert law.interval(1) == (low, high)
    assert law.interval(0) == pytest.approx((law.median(), law.median()), rel=1e-12)


def test_the_methods_agree_with_the_cdf(law):
    q = np.array([1e-5, 0.025, 0.5, 0.9, 1 - 1e-5])
    x = law.isf(q)
    np.testing.assert_allclose(law.sf(x), q, rtol=1e-6)
    np.testing.assert_allclose(law.logsf(x), np.log(q), rtol=1e-6)
    np.testing.assert_allclose(law.logcdf(x), np.log1p(-q), rtol=1e-6)
    assert law.cdf(law.median()) == pytest.approx(0.5, abs=1e-12)
    np.testing.assert_allclose(law.cdf(law.interval(0.95)), [0.025, 0.975], rtol=1e-9)


def test_the_variance_is_the_integral_over_quantiles(law):
    z = np.linspace(-5.1, 5.1, 4001)  # what lies beyond holds under 1e-4 of it
    squares = (law.ppf(stats.norm.cdf(z)) - law.mean()) ** 2
    assert law.var() == pytest.approx(integrate.simpson(squares * stats.norm.pdf(z), x=z), rel=1e-4)
    assert law.std() ** 2 == pytest.approx(law.var(), rel=1e-15)


def test_draws_have_the_law(law):
    draws = law.rvs(20_000, rng=1)
    assert stats.kstest(draws, law.cdf).pvalue > 1e-6
    assert abs(draws.mean() - law.mean()) < 5 * law.std() / math.sqrt(draws.size)


def test_draws_agree_with_the_sampler():
    bridge = wf.Diffusion(100).bridge(0.01, 0.8, 0.1)
    paths = bridge.sample(50_000, [0.07], rng=1).frequencies[:, 0]
    assert stats.ks_2samp(paths, bridge.marginal(0.07).rvs(50_000, rng=2)).pvalue > 1e-6


def test_sizes_and_seeds(law):
    for size, shape in (3, (3,)), ((2, 3), (2, 3)), (0, (0,)), (np.array([1, 2]), (1, 2)):
        assert law.rvs(size).shape == shape
    copy, source = pickle.loads(pickle.dumps(law)), np.random.default_rng(1)
    assert law.rvs(5, rng=1).tolist() == copy.rvs(size=5, rng=1).tolist()
    assert law.rvs(rng=1) != law.rvs(rng=2)
    assert law.rvs(rng=source) != law.rvs(rng=source)


@pytest.mark.parametrize("kind", CONSTANTS)
def test_a_law_with_one_value(kind):
    make, value = CONSTANTS[kind]
    law = make()
    assert (law.var(), law.std(), law.median(), law.isf(0.3)) == (0, 0, value, value)
    assert law.interval(0.9) == (value, value)
    assert law.rvs(2).tolist() == [value, value]
    assert law.logcdf([value - 0.1, value]).tolist() == [-math.inf, 0]
    assert law.logsf([value - 0.1, value]).tolist() == [0, -math.inf]


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda law: law.isf([0.5, 1.5]), ValueError, r"q must be in \[0, 1\], not 1.5"),
        (lambda law: law.isf(math.inf), ValueError, "q must be"),
        (lambda law: law.interval(95), ValueError, "confidence must be"),
        (lambda law: law.interval(math.nan), ValueError, "confidence must be"),
        (lambda law: law.logcdf([0.5, math.nan]), ValueError, "x must be a number, not nan"),
        (lambda law: law.logsf("a"), TypeError, "x must be"),
        (lambda law: law.rvs(-1), ValueError, "size must be at least 0"),
        (lambda law: law.rvs((2, 1.5)), TypeError, "size must be an integer"),
        (lambda law: law.rvs("3"), TypeError, "size must be an integer"),
        (lambda law: law.rvs(10**15), ValueError, "too large"),
        (lambda law: law.rvs(rng="a"), TypeError, "rng must be"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call(made("Wright's law"))

"""Distributions built from a log density, against laws that SciPy has in closed form."""

import math
import pickle

import mpmath
import numpy as np
import pytest
from scipy import special, stats

from wfbridge._laws.distribution import Distribution

PROBABILITIES = np.array([1e-250, 1e-40, 1e-9, 0.001, 0.3, 0.5, 0.9, 1 - 1e-9])
LAWS = {
    "flat": (stats.uniform(), 0, 1, ()),
    "skewed": (stats.beta(2, 7), 0, 1, ()),
    "pressed against 0": (stats.gamma(2, scale=1e-30), 0, 1, ()),
    "narrow": (stats.norm(0.3, 1e-6), 0, 1, ()),
    "half line": (stats.invgauss(0.2), 0, math.inf, ()),
    "far from its hint": (stats.lognorm(0.01, scale=1e12), 0, math.inf, (1.0,)),
}


@pytest.mark.parametrize("name", LAWS)
def test_tails_quantiles_and_mean_keep_their_relative_accuracy(name):
    exact, low, high, breaks = LAWS[name]

    def log_density(x):
        with np.errstate(all="ignore"):
            return exact.logpdf(x)

    law = Distribution(log_density, low, high, breaks)
    x = law.ppf(PROBABILITIES)
    np.testing.assert_allclose(exact.cdf(x), PROBABILITIES, rtol=1e-7)
    np.testing.assert_allclose(law.cdf(x), exact.cdf(x), rtol=1e-7)
    np.testing.assert_allclose(law.sf(x), exact.sf(x), rtol=1e-6)
    assert law.mean() == pytest.approx(exact.mean(), rel=1e-9, abs=0)
    assert law.var() == pytest.approx(exact.var(), rel=1e-8, abs=0)


def test_far_upper_tail_is_not_one_minus_the_cdf():
    law = Distribution(stats.expon().logpdf, 0, math.inf)
    assert law.sf(600) == pytest.approx(math.exp(-600), rel=1e-9, abs=0)


def test_both_of_two_narrow_modes_are_found():
    modes = stats.norm([[1e-5], [0.9]], [[1e-7], [1e-8]])
    law = Distribution(lambda x: special.logsumexp(modes.logpdf(x), 0, [[0.999], [0.001]]), 0, 1)
    assert law.sf([1e-5, 0.5, 0.9]) == pytest.approx([0.5005, 0.001, 0.0005], rel=1e-7)


def test_a_jump_and_a_support_that_starts_above_0():
    law = Distribution(lambda x: np.where(x < 0.5, 0.0, math.log(2)), 0.2, 1, _normalise=True)
    assert law.cdf([0.1, 0.35, 0.75, 2]) == pytest.approx([0, 0.15 / 1.3, 0.8 / 1.3, 1])
    assert law.pdf([0.1, 0.3, 0.6]) == pytest.approx([0, 1 / 1.3, 2 / 1.3])


def test_noise_within_the_tolerance_is_accepted_and_beyond_it_refused():
    rng = np.random.default_rng(1)

    def noisy(x):
        return stats.beta(3, 3).logpdf(x) + 1e-6 * rng.standard_normal(x.size)

    assert Distribution(noisy, 0, 1, (), 1e-6).cdf(0.5) == pytest.approx(0.5, abs=1e-6)
    with pytest.raises(ValueError, match="not smooth"):
        Distribution(noisy, 0, 1, (), 1e-10).cdf(0.5)


def test_missing_mass_is_an_error():
    with pytest.raises(ValueError, match="total probability"):
        Distribution(np.zeros_like, 0, 0.5).mean()


def test_a_constant():
    law = Distribution._point(0.25)
    assert law.cdf([0.2, 0.25, 0.3]).tolist() == [0, 1, 1]
    assert (law.sf(0.25), law.ppf(0.3), law.mean(), law.pdf(0.3)) == (0, 0.25, 0.25, 0)


def test_scalars_ends_pickling_and_bad_arguments():
    law = pickle.loads(pickle.dumps(Distribution(np.zeros_like, 0, 1)))
    assert all(type(f(0.5)) is float for f in (law.pdf, law.logpdf, law.cdf, law.sf, law.ppf))
    assert law.cdf([[-math.inf], [math.inf]]).tolist() == [[0], [1]]
    assert law.ppf([0, 1]).tolist() == [0, 1]
    with pytest.raises(ValueError, match="nan"):
        law.cdf(math.nan)
    with pytest.raises(ValueError, match="q must be"):
        law.ppf(1.5)
    with pytest.raises(TypeError, match="x must be"):
        law.pdf("a")


@pytest.mark.parametrize("b", [1e-8, 0.02, 1.0, 1e3])
@pytest.mark.parametrize("a", [1e-8, 1e-3, 0.4, 1.0, 1e3])
def test_powers_at_the_ends_hold_mass_that_no_double_reaches(a, b):
    """A mixture of two Beta laws, whose g is 1 + 3x."""
    weight = 3 * a / (a + b)
    log_total = special.betaln(a, b) + math.log1p(weight)
    law = Distribution(lambda x: np.log1p(3 * x) - log_total, 0, 1, _shapes=(a, b))

    def exact(x, upper):
        with mpmath.workdps(30):
            x = mpmath.mpf(x)
            parts = [(b, c, 0, 1 - x) if upper else (c, b, 0, x) for c in (a, a + 1)]
            if upper and x < 0.1:
                with mpmath.workdps(340):
                    return float(1 - tail([(c, b, 0, x) for c in (a, a + 1)]))
            return float(tail(parts))

    def tail(parts):
        first, second = (mpmath.betainc(*part, regularized=True) for part in parts)
        return (first + weight * second) / (1 + mpmath.mpf(weight))

    x = [5e-324, 1e-305, 1e-100, 1e-5, 0.45, 0.999, 1 - 1e-14, 1 - 2**-53]
    assert law.cdf(x) == pytest.approx([exact(v, False) for v in x], rel=1e-8, abs=1e-300)
    assert law.sf(x) == pytest.approx([exact(v, True) for v in x], rel=1e-8, abs=1e-300)
    mean = (a / (a + b) + weight * (a + 1) / (a + b + 1)) / (1 + weight)
    assert law.mean() == pytest.approx(mean, rel=1e-9, abs=0)
    p = np.array([1e-200, 1e-9, 0.3, 0.49, 0.8, 1 - 1e-6])
    found = law.ppf(p)
    assert (law.cdf(np.nextafter(found * (1 - 1e-15), 0)) <= p * (1 + 1e-9)).all()
    assert (law.cdf(np.nextafter(found * (1 + 1e-15), 2)) >= p * (1 - 1e-9)).all()
    ends = [math.inf if c < 1 else -math.inf if c > 1 else g for c, g in ((a, 0), (b, math.log(4)))]
    assert law.logpdf([0, 1]) + log_total == pytest.approx(ends)

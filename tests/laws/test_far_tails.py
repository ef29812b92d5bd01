"""Tails below the smallest double, and variances that would cancel, by independent routes."""

import math

import mpmath
import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval
from scipy import special, stats

import wfbridge as wf


def log_integral(log_density, x, end):
    """From x to `end`, by Gauss's rule on cells that shrink towards x."""
    nodes, weights = special.roots_sh_legendre(24)
    edges = np.append(0, np.geomspace(1e-12, 1, 80)) * (end - x)
    widths = np.diff(edges)[:, None]
    logs = log_density(x + edges[:-1, None] + widths * nodes)
    return special.logsumexp(logs + np.log(np.abs(widths) * weights))


@pytest.mark.parametrize(("a", "b"), [(1e-8, 1e3), (0.4, 30), (2, 3), (1e3, 1e3), (1e3, 1e-8)])
def test_wrights_neutral_law_is_beta(a, b):
    law = wf.Diffusion(mutation=(a, b)).stationary()
    x = [5e-324, 1e-305, 1e-100, 1e-5, 0.3, 0.8, 1 - 1e-14, 1 - 2**-53]
    with mpmath.workdps(400):
        below = [mpmath.betainc(a, b, 0, v, regularized=True) for v in x]
        above = [mpmath.betainc(b, a, 0, 1 - mpmath.mpf(v), regularized=True) for v in x]
        logs = [[float(mpmath.log(p)) for p in tail] for tail in (below, above)]
    assert law.logcdf(x) == pytest.approx(logs[0], rel=1e-8, abs=1e-300)
    assert law.logsf(x) == pytest.approx(logs[1], rel=1e-8, abs=1e-300)
    assert law.var() == pytest.approx(a * b / (a + b) ** 2 / (a + b + 1), rel=1e-8, abs=0)


@pytest.mark.parametrize("gamma", [1e6, 1e20, 1e149])
@pytest.mark.parametrize("sign", [-1, 1])
def test_a_law_that_is_pressed_against_an_end_keeps_its_spread(gamma, sign):
    """Its distance from that end is a gamma variate, even where no double tells x from 1."""
    law = wf.Diffusion(sign * gamma, mutation=(1, 0.3)[::sign]).stationary()
    assert law.std() == pytest.approx(math.sqrt(0.3) / (2 * gamma), rel=1e-8, abs=0)


@pytest.mark.parametrize("gamma", [-1e4, -1e12, -1e149])
def test_an_exponential_tail_at_any_depth(gamma):
    law, rate = wf.Diffusion(gamma, mutation=1).stationary(), -2 * gamma
    x = np.geomspace(1 / rate, 0.9, 50)
    np.testing.assert_allclose(law.logsf(x), -rate * x, rtol=1e-9)
    q = np.array([5e-324, 1e-310, 1e-100, 1e-17, 0.1])
    np.testing.assert_allclose(law.isf(q), -np.log(q) / rate, rtol=1e-9)


def test_a_slight_far_mode_counts_in_the_tail_and_the_variance():
    """The mode at 1 has about 1e-33 of the mass, and nearly all of the variance."""
    law = wf.Diffusion(selection=(-(2.0**50), 2.0**51 - 76), mutation=1).stationary()
    rates = 2.0**51, 2.0**51 - 152
    share = math.exp(-76) * rates[0] / rates[1]
    assert law.logsf([1e-9, 0.5, 0.99]) == pytest.approx([math.log(share)] * 3, rel=1e-9)
    assert law.var() == pytest.approx(share + rates[0] ** -2, rel=1e-8, abs=0)


def test_a_narrow_mode_deep_in_a_tail_is_found():
    modes = stats.norm([[0.2], [0.7]], 1e-4)
    law = wf.Distribution(lambda x: np.logaddexp(*(modes.logpdf(x) - [[0], [5e4]])), 0, 1)
    x = np.array([0.21, 0.3, 0.69, 0.7, 0.75])
    expected = np.logaddexp(*(modes.logsf(x) - [[0], [5e4]]))
    np.testing.assert_allclose(law.logsf(x), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("model", "bridge", "t", "accuracy"),
    [
        ({}, (0.2, 0.7, 1e-4), 3e-5, 1e-9),
        ({}, (0, 1, 1e-7), 5e-8, 1e-9),
        ({"gamma": 500, "h": 0.2}, (0.1, 0.9, 0.01), 0.005, 1e-7),
        ({"gamma": 5000}, (0.1, 0.9, 0.001), 5e-4, 1e-7),
        ({"gamma": 2000, "mutation": (3, 1)}, (0.1, 0.9, 0.002), 1e-3, 1e-7),
    ],
)
def test_a_marginals_tails_are_the_integrals_of_its_density(model, bridge, t, accuracy):
    bridge = wf.Diffusion(**model).bridge(*bridge)
    law = bridge.marginal(t)

    def log_density(y):
        return bridge.transition_logpdf(bridge.start, y, 0, t)

    low, high = [1e-4, 0.02, law.ppf(1e-40)], [0.999, 0.98, law.isf(1e-40)]
    below = [log_integral(log_density, x, 0) for x in low]
    above = [log_integral(log_density, x, 1) for x in high]
    assert law.logcdf(low) == pytest.approx(below, rel=accuracy)
    assert law.logsf(high) == pytest.approx(above, rel=accuracy)
    assert [below[-1], above[-1]] == pytest.approx([math.log(1e-40)] * 2, rel=accuracy)
    assert law.logcdf(high[-1]) == pytest.approx(-1e-40, rel=1e-5, abs=0)


@pytest.mark.parametrize("end", [0, 1])
@pytest.mark.parametrize("duration", [1e-7, 1e-20])
def test_a_brief_excursion_is_a_squared_bessel_bridge(end, duration):
    """Its middle is gamma with the shape 2 and the scale T / 8, to first order in T."""
    law = wf.Diffusion().bridge(end, end, duration).marginal(duration / 2)
    assert law.std() == pytest.approx(math.sqrt(2) * duration / 8, rel=1e-6, abs=0)


def test_a_brief_bridge_is_brownian():
    law = wf.Diffusion(100).bridge(0.9, 0.9, 1e-8).marginal(5e-9)
    assert law.var() == pytest.approx(0.09 * 1e-8 / 4, rel=1e-5, abs=0)


def test_the_neutral_time_to_fixation_is_a_sum_of_exponentials():
    law = wf.Diffusion().first_passage(0, 1)
    assert law.var() == pytest.approx(4 * (math.pi**2 / 3 - 3), rel=1e-8)
    early = np.array([1e-200, 1e-12, 1e-7, 1e-3, 0.05])
    expected = wf.kingman.lineage_probability(1, early, log=True)
    np.testing.assert_allclose(law.logcdf(early), expected, rtol=1e-9)
    late = np.array([30, 1e3, 1e7, 1e12, 1e305])
    np.testing.assert_allclose(law.logsf(late), math.log(3) - late, rtol=1e-9)
    assert law.logcdf(100) == pytest.approx(-3 * math.exp(-100), rel=1e-8, abs=0)
    assert law.isf(1e-320) == pytest.approx(math.log(3) - math.log(1e-320), rel=1e-9)


def test_a_change_of_size_far_in_the_tail_changes_its_rate():
    law = wf.Diffusion.piecewise([wf.Epoch(0, 1), wf.Epoch(2000, 1e6)]).first_passage(0, 1)
    t = np.array([1999, 2000, 2001, 1e9])
    expected = math.log(3) - np.minimum(t, 2000) - np.maximum(t - 2000, 0) / 1e6
    np.testing.assert_allclose(law.logsf(t), expected, rtol=1e-10)


def test_many_early_times_are_tabulated_and_agree_with_the_inverted_transform():
    diffusion = wf.Diffusion(-200)
    t = np.geomspace([2e-6, 1e-3], [3e-6, 2e-3], 20).ravel()
    by, ever = (diffusion.fixation_probability(0.5, when, log=True) for when in (t, math.inf))
    np.testing.assert_allclose(diffusion.first_passage(0.5, 1).logcdf(t), by - ever, rtol=1e-9)


def test_a_rare_long_stay_makes_the_variance():
    """A very rare path climbs to the equilibrium, and then leaves it at a constant rate."""
    law = wf.Diffusion(-100, -1).first_passage(2e-20, 1e-20)
    assert law.ppf(1 - 1e-9) < 1e-9 < 1 < law.mean()
    assert law.var() == pytest.approx(2 * law.mean() / law._law.decay_rate, rel=1e-7)


@pytest.mark.parametrize(
    ("gamma", "h", "x", "y"),
    [(1e4, 0.5, 0.2, 0.8), (0, 0.5, 0.3, 0.3 + 1e-6), (30, 2, 0.9, 0.95), (100, 2, 0.6, 0.05)],
)
def test_a_passages_variance_is_the_curvature_of_its_transform(gamma, h, x, y):
    law = wf.Diffusion(gamma, h).first_passage(x, y)
    step = 0.02 * min(law._law.decay_rate, 1 / law.std())

    def curvature(step):
        return -2 * law._law._whole.log(np.array([1j * step]))[0].real / step**2

    expected = (4 * curvature(step / 2) - curvature(step)) / 3
    assert law.var() == pytest.approx(expected, rel=1e-4, abs=0)


def test_a_deviation_whose_square_overflows():
    law = wf.Diffusion(3e-98, 2, size=1e100).first_passage(0.6, 0.05)
    assert law.std() == pytest.approx(law.mean(), rel=1e-7)  # it leaves at a constant rate
    assert law.var() == math.inf


def test_the_deconvolved_tail_is_exponential():
    law = wf.Diffusion().first_passage(0, 1, method="deconvolution", epsilon=0.002, points=2500)
    assert law.logsf(2000) - law.logsf(10) == pytest.approx(-1990, rel=1e-9)
    assert law.logsf(law.isf(1e-320)) == pytest.approx(math.log(1e-320), rel=1e-12)
    assert law.var() == pytest.approx(4 * (math.pi**2 / 3 - 3), rel=1e-2)


@pytest.mark.parametrize("x", [0.5, 0.99])
def test_the_maximum_of_a_brief_bridge_is_rayleighs(x):
    """In the angle, where the bridge is Brownian."""
    duration = 1e-8
    law = wf.Diffusion().bridge(x, x, duration).maximum()
    angle = stats.rayleigh(math.acos(1 - 2 * x), math.sqrt(duration) / 2)
    assert law.std() == pytest.approx(math.sqrt(x * (1 - x)) * angle.std(), rel=1e-3, abs=0)
    q = np.array([2e-7, 1e-5, 0.3])
    assert law.logsf(np.sin(angle.isf(q) / 2) ** 2) == pytest.approx(np.log(q), abs=1e-3)
    assert law.logcdf(np.sin(angle.ppf(q) / 2) ** 2) == pytest.approx(np.log(q), abs=1e-3)
    assert angle.sf(np.arccos(1 - 2 * law.isf(q))) == pytest.approx(q, rel=1e-3)


def test_the_maximum_says_where_its_tails_end():
    law = wf.Diffusion().bridge(0.2, 0.3, 0.01).maximum()
    with pytest.raises(ValueError, match=r"only down to 1e-07, and that at x = 0\.9"):
        law.logsf([0.31, 0.9])
    for method in law.isf, law.ppf:
        with pytest.warns(RuntimeWarning, match="tail of 1e-20") as caught:
            method(1e-20)
        assert caught[0].filename == __file__
    assert law.ppf([0, 1e-7, 1 - 1e-7, 1]).size == 4  # with no warning
    assert law.logcdf(0.9) == pytest.approx(0, abs=1e-10)


def gegenbauer_series(x, t, terms):
    """The neutral f(x, y; t), as coefficients of the powers of y."""
    w, old, new = np.array([1, -2], dtype=object), np.zeros(1, object), np.ones(1, object)
    total, x = np.zeros(terms, object), mpmath.mpf(x)
    for n in range(1, terms + 1):  # `new` is the polynomial C_(n-1) of order 3/2 in 1 - 2y
        weight = (
            mpmath.mpf(8 * n + 4) / (n * (n + 1)) * mpmath.exp(-n * (n + 1) * mpmath.mpf(t) / 2)
        )
        total[:n] += new * (weight * x * (1 - x) * polyval(x, new))
        following = (2 * n + 1) * np.convolve(w, new)
        following[: old.size] -= (n + 1) * old
        old, new = new, following // n
    return total


def test_a_neutral_marginal_against_its_series_integrated_term_by_term():
    x, z, t, rest = 0.2, 0.7, 0.02, 0.03
    law = wf.Diffusion().bridge(x, z, t + rest).marginal(t)
    low, high = [1e-250, 1e-9, 0.01, 0.4], [0.4, 0.9, 0.999, 1 - 1e-12]
    with mpmath.workdps(300):
        sides = gegenbauer_series(x, t, 160), gegenbauer_series(z, rest, 160)
        density = np.convolve(np.convolve(*sides), np.array([0, 1, -1], dtype=object))
        powers = np.arange(1, density.size + 1).astype(object)
        mass, mean, square = (np.sum(density / (powers + k)) for k in range(3))

        def cdf(y):
            return polyval(y, density / powers) * y / mass

        below = [float(mpmath.log(cdf(y))) for y in low]
        above = [float(mpmath.log(1 - cdf(y))) for y in high]
        variance = float(square / mass - (mean / mass) ** 2)
        tails = [float(p) for p in (cdf(law.median()), 1 - cdf(law.isf(1e-20)))]
    assert law.logcdf(low) == pytest.approx(below, rel=0, abs=1e-9)
    assert law.logsf(high) == pytest.approx(above, rel=0, abs=1e-9)
    assert law.var() == pytest.approx(variance, rel=1e-9, abs=0)
    assert tails == pytest.approx([0.5, 1e-20], rel=1e-9, abs=0)

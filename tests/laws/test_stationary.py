"""Wright's law, against closed forms and multiprecision quadrature."""

import math
import pickle

import mpmath
import numpy as np
import pytest
from scipy import stats

import wfbridge as wf
from bridge_cases import THREE_WELLS, with_zeros


def integral(sigma, a, b, low, high, power=0):
    """Of x^power times the density without its constant, with each end's value taken apart."""

    def half(c, d, first, last, mirrored):
        def g(r):
            x = 1 - r if mirrored else r
            fitness = sum(s * x ** (k + 1) / (k + 1) for k, s in enumerate(sigma))
            return mpmath.exp(2 * fitness) * (1 - r) ** (d - 1) * x**power

        c, end = mpmath.mpf(c), g(mpmath.mpf(0))
        rest = mpmath.quad(lambda r: (g(r) - end) * r ** (c - 1), mpmath.linspace(first, last, 6))
        return rest + end * (mpmath.mpf(last) ** c - mpmath.mpf(first) ** c) / c

    with mpmath.workdps(25):
        lower = half(a, b, low, min(high, 0.5), False) if low < 0.5 else 0
        return lower + (half(b, a, 1 - high, min(1 - low, 0.5), True) if high > 0.5 else 0)


@pytest.mark.parametrize(
    ("sigma", "a", "b"),
    [((-8,), 1e-8, 0.3), ((30, -60), 1e-4, 1e-6), (with_zeros(15, *THREE_WELLS), 0.05, 2.5)],
)
def test_against_quadrature(sigma, a, b):
    law = wf.Diffusion(selection=sigma, mutation=(a, b)).stationary()
    total = integral(sigma, a, b, 0, 1)
    assert law.cdf(0.2) == pytest.approx(float(integral(sigma, a, b, 0, 0.2) / total), rel=1e-9)
    assert law.sf(0.75) == pytest.approx(integral(sigma, a, b, 0.75, 1) / total, rel=1e-9, abs=0)
    assert law.mean() == pytest.approx(integral(sigma, a, b, 0, 1, 1) / total, rel=1e-9, abs=0)


@pytest.mark.parametrize("gamma", [1e5, 1e12, 1e40, 1e140])
@pytest.mark.parametrize(("a", "b"), [(1e-8, 0.5), (1e3, 1e-8), (1.0, 1.0), (30.0, 1e3)])
def test_genic_selection_of_any_strength_at_either_end(gamma, a, b):
    """The constant is Kummer's function."""
    against = wf.Diffusion(-gamma, mutation=(a, b)).stationary()
    favoured = wf.Diffusion(gamma, mutation=(b, a)).stationary()
    with mpmath.workdps(40):
        total = mpmath.beta(a, b) * mpmath.hyp1f1(a, mpmath.mpf(a) + b, -2 * gamma)
        first = mpmath.hyp1f1(mpmath.mpf(a) + 1, mpmath.mpf(a) + b + 1, -2 * gamma)
        mean = float(mpmath.beta(mpmath.mpf(a) + 1, b) * first / total)
        log_total = float(mpmath.log(total))
    assert against.mean() == pytest.approx(mean, rel=1e-9, abs=0)
    assert favoured.mean() == pytest.approx(1 - mean, abs=1e-12)
    for law, r in (against, 1 / gamma), (favoured, 2.0**-52):
        exact = (a - 1) * math.log(r) + (b - 1) * math.log1p(-r) - 2 * gamma * r - log_total
        found = law.logpdf(r if law is against else 1 - r)
        assert found == pytest.approx(exact, rel=1e-11, abs=1e-9)


def test_strong_wells_of_one_depth_share_the_mass():
    strength = 2.0**40  # sigma = -(x - 1/4)(x - 1/2)(x - 3/4) times this, exactly
    sigma = strength * np.array([3 / 32, -11 / 16, 3 / 2, -1])
    law = wf.Diffusion(selection=sigma, mutation=(2, 1)).stationary()
    assert law.cdf(0.5) == pytest.approx(0.25, rel=1e-8)
    width = (strength / 4) ** -0.5
    assert law.sf(0.75 + width) == pytest.approx(0.75 * stats.norm.sf(1), rel=1e-4)


def test_each_epoch_has_its_own_law_and_it_pickles():
    epochs = [wf.Epoch(0, 0.5), wf.Epoch(1, 4, 3)]
    diffusion = wf.Diffusion.piecewise(epochs, mutation=(0.2, 3))
    first = pickle.loads(pickle.dumps(diffusion.stationary()))
    assert first.cdf(0.01) == pytest.approx(stats.beta(0.1, 1.5).cdf(0.01), rel=1e-10)
    assert (
        diffusion.stationary(1).mean() == wf.Diffusion(12, mutation=(0.8, 12)).stationary().mean()
    )


def test_refusals():
    with pytest.raises(ValueError, match="theta1 is 0"):
        wf.Diffusion(mutation=(1, 0)).stationary()
    with pytest.raises(ValueError, match="theta0 is 0"):
        wf.Diffusion(5).stationary()
    with pytest.raises(ValueError, match="t must be"):
        wf.Diffusion(mutation=1).stationary(-1)
    with pytest.raises(ValueError, match="narrower than doubles"):
        wf.Diffusion(selection=(1e40, -3e40), mutation=1).stationary()

"""Kingman's death process, against reference values, ball arithmetic and its own identities."""

import math
from decimal import Decimal, localcontext
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

from common import REFERENCE, examples
from series_cases import junk, powers, times
from wfbridge import kingman

counts = st.one_of(st.integers(1, 40), powers(0, 15).map(int))


@pytest.mark.parametrize("case", REFERENCE["lineages"], ids=lambda c: f"{c['l']}-{c['t']}")
def test_reference_values_in_doubles_and_to_50_digits(case):
    l, t, exact = case["l"], case["t"], Decimal(case["q"])
    assert kingman.lineage_probability(l, t) == pytest.approx(float(exact), rel=1e-11, abs=0)
    with localcontext(prec=50):
        assert kingman.lineage_probability(l, t, digits=50) == +exact
        if l > 1:
            assert kingman.coalescence_density(l, t, digits=50) == exact * (l * (l - 1) // 2)


@examples(80)
@given(powers(-2.5, 1), st.floats(-40, 40), st.booleans())
def test_doubles_agree_with_proven_digits_across_the_law(t, deviations, few):
    l = max(1, int(abs(deviations) / 4 if few else 2 / t + deviations * math.sqrt(2 / (3 * t))))
    exact = float(kingman.lineage_probability(l, t, log=True, digits=20))
    assert kingman.lineage_probability(l, t, log=True) == pytest.approx(exact, abs=5e-12, rel=5e-15)


@pytest.mark.parametrize("t", [30, 1, 0.01, 1e-4, 1e-8, 1e-14])
def test_probabilities_sum_to_one_and_have_the_known_mean(t):
    spread = math.sqrt(2 / (3 * t))
    stride = max(int(spread / 3), 1)  # a smooth law's sum is unchanged by thinning
    l = np.arange(max(int(2 / t - 12 * spread), 1), int(2 / t + 12 * spread) + 9, stride)
    q = kingman.lineage_probability(l, t) * stride
    assert q.sum() == pytest.approx(1, abs=1e-12)
    if t > 1e-5:  # Tavare's sum for the mean
        j = np.arange(1, 2000)
        assert q @ l == pytest.approx((2 * j - 1) @ np.exp(-j * (j - 1) * t / 2), rel=1e-12)


@pytest.mark.parametrize("t", [1e-3, 1e-6, 1e-11, 1e-12, 1e-20, 1e-39, 1e-41, 1e-200])
def test_one_lineage_at_tiny_times_follows_the_theta_function(t):
    # q_1 is Jacobi's product cubed, and its modular transform has one term that counts.
    expected = 1.5 * math.log(2 * math.pi / t) + t / 8 - math.pi**2 / (2 * t)
    assert kingman.lineage_probability(1, t, log=True) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("l", "lam"), [(2, 0), (2, 0.05), (2, 7.0), (30, 1e4), (10**6, 1e7), (3, 1e300)]
)
def test_transform_is_the_ratio_of_gamma_functions(l, lam):
    with mpmath.workdps(40):
        rho, m = mpmath.sqrt(mpmath.mpf(1) / 4 - 2 * mpmath.mpf(lam)), mpmath.mpf(l) - 0.5
        log_gamma = mpmath.loggamma
        exact = mpmath.re(log_gamma(m + rho) + log_gamma(m - rho) - log_gamma(l) - log_gamma(l - 1))
    value = kingman.coalescence_transform(l, lam, log=True)
    assert value == pytest.approx(float(exact), rel=1e-13, abs=1e-14)


def test_transform_is_the_integral_of_the_density():
    value = integrate.quad(lambda t: kingman.coalescence_density(4, t) * math.exp(-3 * t), 0, 9)[0]
    assert kingman.coalescence_transform(4, 3) == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize("t", [0.002, 0.1, 0.7, 20])
def test_total_density_is_the_sum_over_lineages(t):
    total = kingman.coalescence_density(np.arange(2, 1500), t).sum()
    assert kingman.total_coalescence_density(t) == pytest.approx(total, rel=1e-11, abs=0)


def test_digits_take_exact_arguments_and_broadcast():
    tenth = kingman.lineage_probability(3, Fraction(1, 10), digits=40)
    assert tenth == kingman.lineage_probability(3, Decimal("0.1"), digits=40)
    assert 0 < abs(tenth / kingman.lineage_probability(3, 0.1, digits=40) - 1) < 1e-14
    table = kingman.lineage_probability([[2], [3]], [Decimal("0.1"), 1], digits=40)
    assert table.shape == (2, 2)
    assert table[1, 0] == tenth


@examples(150)
@given(counts, times)
def test_any_valid_arguments_give_a_probability(l, t):
    value = kingman.lineage_probability(l, t)
    assert 0 <= value <= 1
    assert kingman.lineage_probability([l], t)[0] == pytest.approx(value, rel=1e-15, abs=0)
    assert kingman.coalescence_density(max(l, 2), t) >= 0
    assert 0 <= kingman.coalescence_transform(max(l, 2), t) <= 1
    assert kingman.total_coalescence_density(t) >= 0


@examples(60)
@given(st.sampled_from(["lineage_probability", "coalescence_density"]), junk, junk, st.booleans())
def test_anything_else_gives_a_value_or_a_clear_error(name, l, t, precise):
    try:
        value = getattr(kingman, name)(l, t, digits=5 if precise else None)
    except (ValueError, TypeError) as error:
        assert any(word in str(error) for word in ("must", "digits=", "too small"))
    else:
        assert np.all(np.asarray(value) >= 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: kingman.lineage_probability(0, 1.0), "l must be"),
        (lambda: kingman.lineage_probability(2.5, 1.0), "whole number"),
        (lambda: kingman.coalescence_density(1, 1.0), "l must be"),
        (lambda: kingman.lineage_probability(2, 0.0), "t must be"),
        (lambda: kingman.lineage_probability([1, 2], [1, 2, 3]), "broadcast"),
        (lambda: kingman.lineage_probability(2, 1.0, digits=0), "digits must be"),
        (lambda: kingman.lineage_probability(2, 1e-7, digits=20), "too slow"),
        (lambda: kingman.lineage_probability(2, 1e30, digits=20), "too small for a Decimal"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()

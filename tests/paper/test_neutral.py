"""The paper's neutral formulas, each against a second route."""

import math
from decimal import Decimal
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special

from common import REFERENCE, examples
from series_cases import frequencies, junk, powers, times
from wfbridge import kingman, neutral

LINEAGES = np.arange(2, 400)
# The paper's tables of P(M < level) by duration, with its misprint at T = 2, 0.80 corrected.
TABLES = {
    0.5: (0.05, "0 .02 .17 .43 .66 .83 .92 .96 .99 .99 1"),
    1.0: (0.05, "0 0 0 .02 .09 .21 .36 .52 .66 .77 .85 .91 .95 .97 .99 .99 1"),
    1.5: (0.05, "0 0 0 0 .01 .03 .08 .17 .28 .40 .52 .63 .73 .82 .88 .93 .96 .99 1"),
    2.0: (0.05, "0 0 0 0 0 0 .02 .04 .09 .17 .26 .37 .48 .59 .70 .79 .87 .93 .97 1"),
    0.1: (0.01, "0 .01 .14 .37 .59 .76 .86 .93 .96 .98 .99 1"),
}


def integral(function, low=0.0, high=1.0):
    return integrate.fixed_quad(function, low, high, n=120)[0]


def from_zero(y, t):
    """The paper's sum of (1 - y)^(l-2) h_l(t)."""
    return (1 - y) ** (LINEAGES - 2) @ kingman.coalescence_density(LINEAGES, t)


def test_polynomials_are_scipys_scaled():
    n, w = np.array([[7], [0], [1], [300], [2]]), np.array([-1, -0.999, -0.3, 0, 0.6, 1])
    expected = special.eval_gegenbauer(n, 1.5, w) / ((n + 1) * (n + 2) / 2)
    np.testing.assert_allclose(neutral.gegenbauer(n, w), expected, rtol=0, atol=1e-12)


@examples(80)
@given(frequencies, frequencies, powers(-3, 1))
def test_every_form_is_right_or_raises(x, y, t):
    exact = float(neutral.density(x, y, t, log=True, digits=20))
    assert neutral.density(x, y, t, log=True) == pytest.approx(exact, rel=0, abs=2e-11)
    for form in ("gegenbauer", "lineages", "q"):
        try:
            value = neutral.density(x, y, t, form=form, log=True)
        except ValueError as error:
            assert "not accurate" in str(error)
        else:
            assert value == pytest.approx(exact, rel=0, abs=1e-10)


def test_the_three_forms_agree_where_all_hold():
    y, t = np.linspace(0, 1, 9), [[0.6], [3.0]]
    for form in ("lineages", "q"):
        expected = neutral.density(0.3, y, t, form="gegenbauer")
        np.testing.assert_allclose(neutral.density(0.3, y, t, form=form), expected, rtol=1e-10)


@pytest.mark.parametrize(("form", "t"), [("gegenbauer", 0.005), ("q", 0.05), ("lineages", 1e-6)])
def test_a_form_that_would_cancel_or_underflow_raises(form, t):
    with pytest.raises(ValueError, match="not accurate"):
        neutral.density(0.2, 0.7, t, form=form)


@pytest.mark.parametrize("t", [0.008, 0.02, 0.49, 0.9, 1.1, 3, 30])
@pytest.mark.parametrize("x", [1e-300, 0.4, 1 - 1e-16])
def test_many_points_at_once_get_the_values_of_few(x, t):
    y = np.linspace(0, 1, 1001)
    many = neutral.density(x, y, t, log=True)[::50]
    few = neutral.density(x, y[::50], t, log=True)
    np.testing.assert_allclose(many, few, rtol=0, atol=1e-11)
    for starts in (x, np.full(y.size, x)):
        values = neutral.density(starts, y, t)[::50]
        np.testing.assert_allclose(values, np.exp(few), rtol=1e-11, atol=1e-315)
    values = neutral.density(y, x, t)[::50]
    np.testing.assert_allclose(values, neutral.density(y[::50], x, t), rtol=1e-11)


@pytest.mark.parametrize(("t", "digits"), [(0.01, 50), (2, 700)])
def test_digits_are_those_of_the_series_in_mpmath(t, digits):
    with mpmath.workdps(digits + 60):
        x, y, time = mpmath.mpf(0.2), mpmath.mpf(0.7), mpmath.mpf(t)
        before, value, exact = mpmath.matrix([0, 0]), mpmath.matrix([1, 1]), 0
        for i in range(1, 230):
            weight = mpmath.exp(-i * (i + 1) * time / 2) * 4 * (2 * i + 1) / (i * (i + 1))
            exact += x * (1 - x) * weight * value[0] * value[1]
            shifted = mpmath.matrix([(1 - 2 * x) * value[0], (1 - 2 * y) * value[1]])
            before, value = value, ((2 * i + 1) * shifted - (i + 1) * before) / i
        expected = Decimal(mpmath.nstr(exact, digits))
    assert neutral.density(0.2, 0.7, t, digits=digits) == expected
    nearby = Fraction(0.2) + Fraction(1, 3 * 10 ** (digits + 9))  # not a binary fraction
    assert neutral.density(nearby, 0.7, t, digits=digits) == expected


@pytest.mark.parametrize("t", [1e-6, 1e-12])
def test_tiny_times_obey_chapman_and_kolmogorov_in_the_tail(t):
    width = math.sqrt(t) / 2
    x, z = 0.5 - 15 * width, 0.5 + 15 * width
    through = integral(lambda y: neutral.density(x, y, t) * neutral.density(y, z, t), x, z)
    assert neutral.density(x, z, 2 * t) == pytest.approx(through, rel=2e-9, abs=0)


@pytest.mark.parametrize("t", [1e-18, 1e-100, 1e-290])
def test_tiny_times_near_zero_are_fellers_branching_diffusion(t):
    a, b = 3.0, np.array([1e-9, 0.5, 3.0, 400.0])
    root = 4 * np.sqrt(a * b)
    expected = np.log(2 / t * np.sqrt(a / b) * special.ive(1, root)) + root - 2 * (a + b)
    np.testing.assert_allclose(
        neutral.density(a * t, b * t, t, log=True), expected, atol=1e-10, rtol=0
    )


def test_limit_at_zero():
    assert neutral.density_from_zero(0.6, 0.03) == pytest.approx(
        2 * from_zero(0.6, 0.03), rel=1e-11, abs=0
    )
    assert neutral.density_from_zero(0.3, 1) == pytest.approx(
        neutral.density(1e-13, 0.3, 1) / 1e-13
    )
    assert neutral.density([0, 1], 0.3, 1).tolist() == [0, 0]
    assert neutral.density(0, 0.3, 1, digits=5) == Decimal(0)


@pytest.mark.parametrize(("x", "y"), [(0.2, 0.7), (0.9, 0.1), (0.3, 0.0), (0.4, 1.0)])
def test_transform_and_green_function_are_integrals_of_the_density(x, y):
    def transform(lam):
        return integral(
            lambda u: neutral.density(x, y, np.exp(u)) * np.exp(u - lam * np.exp(u)), -7, 4
        )

    assert neutral.green_function(x, y) == pytest.approx(transform(0), rel=1e-9)
    expected = [transform(0), transform(0.1), transform(30)]
    np.testing.assert_allclose(neutral.density_transform(x, y, [0, 0.1, 30]), expected, rtol=1e-9)


@pytest.mark.parametrize("lam", [0, 0.1, 5, 3e4])
def test_passage_transform_is_hypergeometric_and_a_ratio_of_density_transforms(lam):
    def rising(x):
        root = mpmath.sqrt(1 - 8 * mpmath.mpf(lam))
        return x * mpmath.re(mpmath.hyp2f1((1 + root) / 2, (1 - root) / 2, 2, x))

    expected = pytest.approx(float(rising(0.25) / rising(0.625)), rel=1e-11, abs=0)
    assert neutral.passage_transform(0.25, 0.625, lam) == expected
    assert neutral.passage_transform(0.75, 0.375, lam) == expected
    densities = neutral.density_transform([0.25, 0.625], 0.625, lam)
    assert densities[0] / densities[1] == expected


def test_transform_close_to_an_end_is_a_bessel_function():
    x, lam = 3e-12, 1e10  # there the diffusion is Feller's, whose loss time has this transform
    root = math.sqrt(8 * lam * x)
    assert neutral.density_transform(x, 0, lam) == pytest.approx(
        2 * root * special.k1(root), rel=1e-9
    )


@pytest.mark.parametrize("x", [0, 0.3, 1])
def test_conditioned_process_keeps_its_mass_drifts_to_the_middle_and_settles(x):
    assert integral(lambda y: neutral.conditioned_density(x, y, 0.2)) == pytest.approx(1, rel=1e-11)
    mean = integral(lambda y: y * neutral.conditioned_density(x, y, 0.2))
    assert mean == pytest.approx(0.5 + (x - 0.5) * math.exp(-0.4), rel=1e-11)
    assert neutral.conditioned_density(x, 0.2, 1e300) == pytest.approx(
        neutral.stationary_density(0.2)
    )


def test_loss_bridges_are_the_papers_formulas():
    x, y, t, duration = 0.3, 0.15, 0.2, 0.9
    both = 2 * y * (1 - y) * from_zero(y, t) * from_zero(y, duration - t) / from_zero(0, duration)
    assert neutral.loss_bridge_density(0, y, t, duration) == pytest.approx(both, rel=1e-11)
    ratio = y * (1 - y) * from_zero(y, duration - t) / (x * (1 - x) * from_zero(x, duration))
    expected = neutral.density(x, y, t) * ratio
    assert neutral.loss_bridge_density(x, y, t, duration) == pytest.approx(expected, rel=1e-11)
    assert integral(lambda v: neutral.loss_bridge_density(x, v, t, duration)) == pytest.approx(1)


def test_loss_bridges_have_the_papers_long_time_limits():
    expected = 2 * 0.4 * 0.6 * math.exp(0.3) * from_zero(0.4, 0.3)
    assert neutral.loss_bridge_density(0, 0.4, 0.3, [40, math.inf]) == pytest.approx([expected] * 2)
    assert neutral.loss_bridge_density(0, 0.4, 5e8, 1e9) == pytest.approx(6 * 0.4 * 0.6, rel=1e-12)
    assert neutral.loss_bridge_drift(0.1, 2, [40, math.inf]) == pytest.approx([0.8, 0.8], rel=1e-12)


@pytest.mark.parametrize("left", [0.01, 0.3, 0.499, 0.5, 4])
@pytest.mark.parametrize("y", [0, 0.01, 0.6, 0.9999, 1])
def test_drift_is_the_papers_ratio_of_sums(y, left):
    weights = (1 - y) ** (LINEAGES - 2) * kingman.coalescence_density(LINEAGES, left)
    expected = 1 - y - y * (LINEAGES - 1) @ weights / weights.sum()
    assert neutral.loss_bridge_drift(y, 0, left) == pytest.approx(expected, rel=1e-10)


def test_deconvolution_gives_both_of_the_papers_tables():
    for duration, (step, row) in TABLES.items():
        printed = np.array(row.split(), float)
        levels = np.minimum(step * np.arange(1, printed.size + 1), 1)
        values = neutral.deconvolved_maximum_cdf(
            levels, duration, epsilon=0.001, points=5000, terms=3000
        )
        np.testing.assert_allclose(values, printed, rtol=0, atol=0.01)


def test_deconvolved_maximum_is_near_the_reference_and_improves_with_the_step():
    for case in (c for c in REFERENCE["maximum"] if c["gamma"] == 0):
        coarse, fine = (
            abs(
                neutral.deconvolved_maximum_cdf(case["level"], case["duration"], epsilon=e)
                - case["cdf"]
            )
            for e in (0.004, 0.001)
        )
        assert fine < min(coarse / 3, 1e-3)


def test_deconvolved_masses_are_a_law_with_the_papers_mean():
    masses = neutral.deconvolved_passage_masses(0, 0.3)
    assert masses.shape == (5001,)
    assert masses.min() >= 0
    assert masses.sum() == pytest.approx(1, abs=1e-12)
    assert masses @ np.arange(5001) / 1000 == pytest.approx(
        2 + 2 * 0.7 / 0.3 * math.log(0.7), rel=1e-4
    )


@examples(100)
@given(frequencies, frequencies, times)
def test_any_valid_arguments_give_a_density(x, y, t):
    assert neutral.density(x, y, t) >= 0
    assert neutral.density_from_zero(y, t) >= 0
    assert neutral.conditioned_density(x, y, t) >= 0
    assert 0 <= neutral.green_function(x, y) <= 2
    assert 0 <= neutral.density_transform(x, y, min(t, 1e10)) <= 2 + 1e-12
    assert neutral.loss_bridge_drift(y, 0, t) <= 1 - 2 * y + 1e-12
    if 1e-6 < t < 1e300:
        assert neutral.loss_bridge_density(x, y, t, 3 * t) >= 0
    if abs(x - y) > 1e-100:
        assert 0 <= neutral.passage_transform(x, y, min(t, 1e200)) <= 1 + 1e-15


@examples(100)
@given(
    st.sampled_from(neutral.__all__), st.lists(junk | frequencies | times, min_size=4, max_size=4)
)
def test_anything_else_gives_a_value_or_a_clear_error(name, arguments):
    function = getattr(neutral, name)
    try:
        value = function(*arguments[: function.__code__.co_argcount])
    except (ValueError, TypeError) as error:
        assert any(word in str(error) for word in ("must", "needs", "too "))
    else:
        assert not np.isnan(value).any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: neutral.density(20, 0.5, 1), "percentage"),
        (lambda: neutral.density(0.2, 0.5, 1, form="other"), "form must be"),
        (lambda: neutral.density(0.2, 0.5, 1, form="q", digits=9), "Gegenbauer form"),
        (lambda: neutral.density(0.2, 0.5, 1e-310), "at least 1e-300"),
        (lambda: neutral.density(0.2, 0.5, 1e-9, digits=9), "too slow"),
        (lambda: neutral.loss_bridge_density(0.2, 0.5, 2, 1), "below the duration"),
        (lambda: neutral.loss_bridge_density(0.2, 0.1, 1e-12, 2e-12), "too short"),
        (lambda: neutral.deconvolved_maximum_cdf(0.5, 6), "duration must be"),
        (lambda: neutral.deconvolved_maximum_cdf(0.5, 1, terms=50), "terms must be at least"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()

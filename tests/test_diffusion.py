"""Diffusion: its densities, its hitting and absorption probabilities, and its forward paths."""

import dataclasses
import math
import pickle
from decimal import Decimal

import flint
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from common import FULL, REFERENCE, examples
from series_cases import frequencies, junk, powers, times
from wfbridge import Diffusion, Epoch, neutral

ONSET = Diffusion.piecewise([Epoch(0, 1, 0), Epoch(0.1, 0.4, 12, 0.2), Epoch(0.25, 2, -3)])
MODELS = [Diffusion(), Diffusion(8, size=0.5), Diffusion(-6, 2), ONSET]
strengths = st.just(0) | powers(-12, 6) | powers(-12, 6).map(lambda gamma: -gamma)


def from_rows(rows):
    return Diffusion.piecewise(Epoch(*row) for row in rows)


def test_diffusions_are_values():
    diffusion = Diffusion(3, 0.2, 2)
    assert diffusion == Diffusion.piecewise([Epoch(0, 2, 3, 0.2)])
    for each in (diffusion, ONSET):
        assert pickle.loads(pickle.dumps(each)) == eval(repr(each)) == each
    assert len({diffusion, Diffusion(3, 0.2, 2), ONSET}) == 2
    with pytest.raises(dataclasses.FrozenInstanceError):
        diffusion.gamma = 4


@pytest.mark.parametrize("case", REFERENCE["density"])
def test_reference_log_densities(case):
    diffusion, arguments = from_rows(case["epochs"]), (case["x"], case["y"], case["t"])
    (_, _, gamma, h), *later = case["epochs"]
    assert diffusion.logpdf(*arguments) == pytest.approx(
        case["logpdf"], abs=1e-6 if gamma else 1e-10
    )
    if h == 0.5 and not later and (abs(gamma) <= 100 or FULL):
        precise = diffusion.logpdf(*arguments, digits=18)
        assert float(precise) == pytest.approx(case["logpdf"], rel=3e-16)


def test_genic_digits_match_a_matrix_exponential():
    gamma, x, y, t, size = 3, 0.25, 0.625, 1, 52
    with flint.ctx.workprec(300):
        # The backward generator is banded on x(1-x) C_n(1-2x), by the polynomials' identities.
        generator, at_x, at_y = flint.arb_mat(size, size), [], []
        for n in range(size):
            rate = flint.arb((n + 1) * (n + 2)) / 2
            generator[n, n] = -rate
            for row in (row for row in (n - 1, n + 1) if 0 <= row < size):
                generator[row, n] = (row - n) * rate * gamma / (2 * n + 3)
            at_x.append(flint.arb(1 - 2 * x).gegenbauer_c(n, 1.5) * (x * (1 - x)))
            at_y.append([flint.arb(1 - 2 * y).gegenbauer_c(n, 1.5) * (4 * n + 6) / rate])
        exact = (flint.arb_mat([at_x]) * (generator * t).exp() * flint.arb_mat(at_y))[0, 0]
        value = Diffusion(gamma).pdf(x, y, t, digits=50)
        assert len(value.as_tuple().digits) == 50
        assert abs(flint.arb(str(value)) - exact) < 0.51e-50


def test_changes_of_size_alone_only_change_the_clock():
    diffusion = Diffusion.piecewise([Epoch(0, 2), Epoch(0.5, 0.25), Epoch(1, 1, 50)])
    expected = neutral.density(0.3, 0.9, [0.125, 1.25])
    np.testing.assert_allclose(diffusion.pdf(0.3, 0.9, [0.25, 0.75]), expected, rtol=1e-13)
    assert diffusion.pdf(0.3, 0.9, 0.75, digits=30) == neutral.density(0.3, 0.9, 1.25, digits=30)
    assert Diffusion(2, size=4).pdf(0.3, 0.9, 2, digits=30) == Diffusion(8).pdf(
        0.3, 0.9, 0.5, digits=30
    )


def test_a_constant_sigma_has_the_genic_digits():
    expected = Diffusion(8).pdf(0.3, 0.9, 0.5, digits=30)
    assert Diffusion(selection=(8, 0, 0)).pdf(0.3, 0.9, 0.5, digits=30) == expected


def test_densities_broadcast_and_vanish_from_the_ends():
    for diffusion in (Diffusion(), Diffusion(5)):
        values = diffusion.pdf([[0], [0.4], [1]], [0, 0.5, 1], 0.3)
        assert (values > 0).tolist() == [[False] * 3, [True] * 3, [False] * 3]
        assert type(diffusion.pdf(0.4, 0.5, 0.3)) is float
        assert diffusion.pdf([], 0.5, 0.3).shape == (0,)
        assert diffusion.logpdf(0, 0.5, 0.3, digits=9) == Decimal("-Infinity")


def test_hitting_probabilities_are_the_papers_with_its_ratio_put_right():
    assert Diffusion().hitting_probability([0.2, 0.6], [0.8, 0.2]) == pytest.approx([0.25, 0.5])
    diffusion, e = Diffusion(3), math.exp
    assert diffusion.scale(0.3) == pytest.approx((1 - e(-1.8)) / (1 - e(-6)), rel=1e-14)
    down = (e(-3.6) - e(-6)) / (e(-1.2) - e(-6))
    assert diffusion.hitting_probability(0.6, 0.2) == pytest.approx(down, rel=1e-14)
    ends = diffusion.hitting_probability([0, 1, 0, 1, 0.4], [0.5, 0.5, 0, 1, 0.4])
    assert ends.tolist() == [0, 0, 1, 1, 1]


@examples(50)
@given(strengths, st.floats(-3, 4), st.floats(1e-9, 1 - 1e-9), st.floats(0, 1))
def test_hitting_probabilities_match_error_functions_at_any_strength(gamma, h, x, y):
    with mpmath.workdps(120):
        a, b = 4 * mpmath.mpf(gamma) * h, 2 * gamma * (1 - 2 * mpmath.mpf(h))

        def span(low, high):
            low, high = mpmath.mpf(low), mpmath.mpf(high)
            if not b:
                return (mpmath.exp(-a * low) - mpmath.exp(-a * high)) / a if a else high - low
            root, shift = mpmath.sqrt(b), a / (2 * b)
            side = 1 if b < 0 or low + shift > 0 else -1
            f = mpmath.erfc if b > 0 else mpmath.erf
            return f(side * root * (low + shift)) - f(side * root * (high + shift))

        behind = 0 if y > x else 1
        expected = mpmath.log(abs(span(*sorted((behind, x))) / span(*sorted((behind, y)))))
    value = Diffusion(gamma, h).hitting_probability(x, y, log=True)
    assert value == pytest.approx(float(expected), rel=1e-11, abs=1e-13 + 1e-14 * abs(gamma))


@pytest.mark.parametrize("diffusion", MODELS)
def test_lost_fixed_and_segregating_add_up_and_reach_their_limits(diffusion):
    x, t = 0.3, [0.2, 0.6]
    inside = [integrate.fixed_quad(lambda y, s=s: diffusion.pdf(x, y, s), 0, 1, n=40)[0] for s in t]
    total = diffusion.loss_probability(x, t) + diffusion.fixation_probability(x, t) + inside
    np.testing.assert_allclose(total, 1, rtol=0, atol=2e-6)
    assert diffusion.loss_probability(x) + diffusion.fixation_probability(x) == pytest.approx(
        1, abs=2e-6
    )
    assert diffusion.fixation_probability(x) == diffusion.hitting_probability(x, 1)
    assert diffusion.loss_probability([0, x, 1], 0).tolist() == [1, 0, 0]


def test_a_change_that_is_no_change_leaves_tiny_probabilities_alone():
    split = Diffusion.piecewise([Epoch(0, 1, 30, 0.3), Epoch(0.01, 1, 30 + 1e-9, 0.3)])
    whole, t = Diffusion(30, 0.3), [0.02, 0.3, 1e6, math.inf]
    for name in ("loss_probability", "fixation_probability"):
        values, expected = (getattr(each, name)(0.4, t, log=True) for each in (split, whole))
        np.testing.assert_allclose(values, expected, rtol=0, atol=3e-6)


def test_strong_balancing_selection_loses_only_the_alleles_that_start_rare():
    gamma, h, x = 1e4, 2, 1e-5  # while rare it is a branching process with growth 2 gamma h
    lost = Diffusion(gamma, h).loss_probability(x, [1, 1e100])
    np.testing.assert_allclose(lost, math.exp(-4 * gamma * h * x), rtol=1e-4)
    fixed = Diffusion(gamma, h).fixation_probability([[1e-30], [1e-200]], [1, 2], log=True)
    assert fixed[0] - fixed[1] == pytest.approx([170 * math.log(10)] * 2, rel=1e-9)
    assert fixed[0, 1] - fixed[0, 0] == pytest.approx(math.log(2), abs=0.01)


def test_a_short_and_a_huge_time_in_one_call():
    early, late = Diffusion(1e5).fixation_probability(1e-5, [2.5e-4, 1e308])
    assert late == pytest.approx(-math.expm1(-2), rel=1e-9)
    assert early == pytest.approx(Diffusion(1e5).fixation_probability(1e-5, 2.5e-4), rel=1e-9)


def test_neutral_absorption_is_the_same_by_the_mixture_and_by_inversion():
    x, t = np.array([[1e-200], [1e-4], [0.5], [1 - 1e-4]]), [0.002, 0.1, 7]
    for name in ("loss_probability", "fixation_probability"):
        values, expected = (getattr(Diffusion(g), name)(x, t, log=True) for g in (0, 1e-14))
        np.testing.assert_allclose(values, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("diffusion", MODELS)
def test_forward_paths_are_lost_and_fixed_as_often_as_they_should_be(diffusion):
    n, x, t = 20_000, 0.3, [0.15, 0.6]
    paths = diffusion.sample(x, 0.6, n, times=[0, *t], rng=7)
    assert (paths.frequencies[:, 0] == x).all()
    for end, chance in ((0, diffusion.loss_probability), (1, diffusion.fixation_probability)):
        for count, p in zip(
            (paths.frequencies[:, 1:] == end).sum(axis=0), chance(x, t), strict=True
        ):
            assert stats.binomtest(count, n, p).pvalue > 1e-7


def test_forward_paths_stay_absorbed_and_come_the_same_in_chunks():
    paths = Diffusion(2).sample(0.5, 3, 40, rng=3).frequencies
    absorbed = (paths[:, :-1] == 0) | (paths[:, :-1] == 1)
    assert absorbed.any()
    assert (paths[:, 1:][absorbed] == paths[:, :-1][absorbed]).all()
    np.testing.assert_array_equal(
        Diffusion(2).sample(0.5, 3, 9, rng=3, first=31).frequencies, paths[31:]
    )


@examples(30)
@given(strengths, st.floats(-2, 3), frequencies, frequencies, times)
def test_any_valid_arguments_give_a_probability_or_a_clear_error(gamma, h, x, y, t):
    diffusion = Diffusion(gamma, h)
    assert 0 <= diffusion.hitting_probability(x, y) <= 1
    try:
        lost, fixed = diffusion.loss_probability(x, t), diffusion.fixation_probability(x, t)
    except ValueError as error:
        assert "apart" in str(error) or "balancing" in str(error)
    else:
        assert 0 <= lost <= diffusion.loss_probability(x) * (1 + 1e-8)
        assert 0 <= fixed <= diffusion.fixation_probability(x) * (1 + 1e-8)


@examples(30)
@given(st.floats(-60, 60), st.floats(-1, 2), frequencies, frequencies, powers(-4, 0.5))
def test_any_moderate_arguments_give_a_density(gamma, h, x, y, t):
    assert 0 <= Diffusion(gamma, h).pdf(x, y, t) < math.inf


@examples(50)
@given(junk, junk, junk, junk | frequencies, junk | frequencies)
def test_anything_else_gives_a_value_or_a_clear_error(gamma, h, size, x, y):
    try:
        value = Diffusion(gamma, h, size).hitting_probability(x, y)
    except (ValueError, TypeError) as error:
        assert "must" in str(error) or "too strong" in str(error)
    else:
        assert np.all((value >= 0) & (value <= 1))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: Diffusion(size=0), ValueError, "size must be"),
        (lambda: Diffusion.piecewise(Epoch()), TypeError, "list of Epoch"),
        (lambda: Diffusion().pdf(0.2, 0.3, 0), ValueError, "t must be"),
        (lambda: Diffusion(5, 0).pdf(0.2, 0.3, 1, digits=9), ValueError, "genic"),
        (lambda: Diffusion(selection=(1, 0, 2)).pdf(0.2, 0.3, 1, digits=9), ValueError, "one coef"),
        (lambda: Diffusion(mutation=1).pdf(0.2, 0.3, 1, digits=9), ValueError, "with mutation"),
        (lambda: Diffusion(1e6).pdf(0.2, 0.3, 1, digits=9), ValueError, "too slow"),
        (lambda: Diffusion().loss_probability(0.2, -1), ValueError, "t must be"),
        (lambda: ONSET.scale(0.2), ValueError, "same in every epoch"),
        (lambda: ONSET.hitting_probability(0.2, 0.5), ValueError, "same in every epoch"),
        (lambda: Diffusion().sample(0.2, 1, 2.5), TypeError, "n must be"),
    ],
)
def test_bad_arguments_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()

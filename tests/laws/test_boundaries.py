"""Hitting, absorption and passage with mutation and polynomial selection, by other routes."""

import itertools
import math
import pickle

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import polynomial
from scipy import interpolate, linalg, special

from bridge_cases import THREE_WELLS, with_zeros
from common import examples
from series_cases import frequencies, powers, times
from wfbridge import Diffusion, Epoch

EIGHTH = (0.02, 0.1, 0.25, 0.4, 0.6, 0.75, 0.9, 0.98)


def collocated(diffusion, x, y, t, nodes):
    """The chance of reaching y by time t, by Chebyshev collocation behind y."""
    behind, k = float(y < x), np.arange(nodes + 1)
    z = behind + (y - behind) * (1 - np.cos(np.pi * k / nodes)) / 2
    signs = np.where(k % nodes, 1, 2) * (-1.0) ** k
    slope = np.outer(signs, 1 / signs) / (z[:, None] - z + np.eye(z.size))
    slope -= np.diag(slope.sum(axis=1))
    chance, (a, b) = (k == nodes).astype(float), diffusion.mutation
    for epoch in reversed([epoch for epoch in diffusion.epochs if epoch.start < t]):
        drift = z * (1 - z) * polynomial.polyval(z, epoch.selection) + (a * (1 - z) - b * z) / 2
        generator = drift[:, None] * slope + (z * (1 - z) / 2 / epoch.size)[:, None] * slope @ slope
        generator[-1] = 0
        chance, t = linalg.expm(generator * (t - epoch.start)) @ chance, epoch.start
    return float(interpolate.BarycentricInterpolator(z, chance)(x))


def reached_by(diffusion, x, y, t):
    """At an end, the jump in the starting values leaves an error in even powers of the nodes."""
    if 0 < y < 1:
        return collocated(diffusion, x, y, t, 70)
    nodes = np.array([60, 80, 110])
    values = [collocated(diffusion, x, y, t, n) for n in nodes]
    return polynomial.polyfit(nodes**-2.0, values, 2)[0]


@pytest.mark.parametrize(
    ("sigma", "mutation", "x", "y"),
    [
        (with_zeros(150, *THREE_WELLS), 0, 0.55, 0.95),
        (with_zeros(-40, *EIGHTH), 0, 0.8, 0.15),
        (with_zeros(30, *EIGHTH), (0.3, 4), 0.4, 0.7),
        ([8], (1e-3, 0), 0, 0.9),
        ([-5, 9], (0, 0.6), 1, 0),
        ([20, -30], (3, 0), 0.3, 1),
        ([0], (60, 25), 0.9, 0.6),
    ],
)
def test_passage_against_collocation(sigma, mutation, x, y):
    diffusion = Diffusion(selection=sigma, mutation=mutation, size=0.8)
    law = pickle.loads(pickle.dumps(diffusion.first_passage(x, y)))
    ever = diffusion.hitting_probability(x, y)
    for p in (0.05, 0.7):
        expected = reached_by(diffusion, x, y, t := law.ppf(p))
        assert p * ever == pytest.approx(expected, rel=3e-7)
        if y in (0, 1):
            absorbed = diffusion.fixation_probability if y else diffusion.loss_probability
            assert absorbed(x, t) == pytest.approx(expected, rel=3e-7)


@pytest.mark.parametrize(
    ("a", "b", "x", "y", "t"),
    [
        (1e-8, 0.3, 0.6, 1, [0.02, 12, 1e8]),  # most paths stick at 0 for 1e8 units
        (1e-8, 1e-8, 0, 1, [0.1, 1e9]),
        (0.999999, 0.999999, 0.5, 1, [0.03, 1e7]),
        (40, 0.5, 0, 1, [0.04, 0.3]),
        (1, 1e3, 1e-30, 0.01, [1e-3, 30]),
    ],
)
def test_neutral_passage_against_the_hypergeometric_transform(a, b, x, y, t):
    def transform(lam):
        half = (mpmath.mpf(a) + b - 1) / 2
        root = mpmath.sqrt(half**2 - 2 * lam)
        at_x, at_y = (mpmath.hyp2f1(half + root, half - root, a, z) for z in (x, y))
        return at_x / at_y

    law = Diffusion(mutation=(a, b)).first_passage(x, y)
    with mpmath.workdps(45):
        expected = [
            float(mpmath.log(mpmath.invertlaplace(transform, s, method="talbot", degree=70)))
            for s in t
        ]
        mean = float((1 - transform(mpmath.mpf(1e-24))) / 1e-24)
    assert law.logpdf(t) == pytest.approx(expected, abs=1e-8)
    assert law.mean() == pytest.approx(mean, rel=1e-9)
    if x in (0, 0.5, 0.6):
        mirrored = Diffusion(mutation=(b, a)).first_passage(1 - x, 0)
        assert mirrored.logpdf(t) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("sigma", "mutation", "x", "y"),
    [(with_zeros(4000, *THREE_WELLS), 0, 0.7, 0.95), ([300], (1e-6, 0.2), 0.05, 1)],
)
def test_every_trap_is_in_the_table(sigma, mutation, x, y):
    """The mean is the transform's slope, and comes from rare and very long stays."""
    law = Diffusion(selection=sigma, mutation=mutation).first_passage(x, y)
    assert law._table.log_mass == pytest.approx(0, abs=1e-8)
    assert law._table.expectation(np.asarray) == pytest.approx(law.mean(), rel=1e-7)


@pytest.mark.parametrize(
    ("sigma", "a", "b"),
    [(with_zeros(3000, *EIGHTH), 0, 0), (with_zeros(-90, *THREE_WELLS), 0, 0.4), ([50], 0, 700)],
)
def test_hitting_against_quadrature(sigma, a, b):
    def density(z):
        fitness = sum(mpmath.mpf(c) * z ** (k + 1) / (k + 1) for k, c in enumerate(sigma))
        return mpmath.exp(-2 * fitness) * (1 - z) ** -b

    def part(low, high):
        peak = max(density(low), density(high))
        return peak * mpmath.quad(lambda z: density(z) / peak, [low, high], method="gauss-legendre")

    with mpmath.workdps(20):
        cuts = np.linspace(0, 0.75, 25)
        parts = [part(low, high) for low, high in itertools.pairwise(map(mpmath.mpf, cuts))]
        expected = float(mpmath.log(sum(parts[:16]) / sum(parts)))
    found = Diffusion(selection=sigma, mutation=(a, b)).hitting_probability(0.5, 0.75, log=True)
    assert found == pytest.approx(expected, rel=1e-11, abs=1e-11)


@pytest.mark.parametrize(("a", "b"), [(1e-8, 0.999999), (0.5, 0), (0.9, 0.2)])
def test_the_neutral_scale_is_an_incomplete_beta_function(a, b):
    x = np.array([0, 1e-300, 1e-9, 0.3, 0.5, 0.9, 1 - 1e-15, 1])
    found = Diffusion(mutation=(a / 2, b / 2), size=2).scale(x)
    np.testing.assert_allclose(found, special.betainc(1 - a, 1 - b, x), rtol=1e-12)


@pytest.mark.parametrize("gamma", [-1e11, -300, 2, 1e6])
def test_a_slight_higher_term_leaves_the_linear_result(gamma):
    x, y = np.array([[1e-200], [1e-7], [0.4], [1 - 1e-12]]), [0, 1e-7, 0.39, 0.8, 1]
    found, expected = (
        Diffusion(selection=(gamma, -1.5 * gamma, c)).hitting_probability(x, y, log=True)
        for c in (1e-100, 0)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-13 + 1e-14 * abs(gamma))


def test_what_each_kind_of_end_makes_certain_or_impossible():
    toward = Diffusion(-20, mutation=(0.01, 0))
    assert toward.fixation_probability([0, 0.3, 1]).tolist() == [1, 1, 1]
    assert toward.fixation_probability([0, 1], 0).tolist() == [0, 1]
    assert toward.hitting_probability([0, 0, 1], [0, 0.9, 0.5]).tolist() == [1, 1, 0]
    assert toward.hitting_probability(0.7, 0) == pytest.approx(1 - toward.scale(0.7))
    both = Diffusion(5, mutation=(0.5, 0.1), size=2)
    assert both.hitting_probability([0.5, 0, 1, 0], [0, 0, 1e-9, 1]).tolist() == [0, 1, 1, 1]


def resized(sizes, mutation):
    epochs = [Epoch(0.3 * k, size, selection=(3,)) for k, size in enumerate(sizes)]
    return Diffusion.piecewise(epochs, mutation=mutation)


def test_an_end_may_change_its_kind_with_the_size():
    assert resized([4, 1], 0.5).hitting_probability(0.4, [0, 0.1, 1]).tolist() == [1, 1, 1]
    assert resized([4, 2], 0.5).hitting_probability(0.4, [0, 0.1, 1]).tolist() == [0, 1, 0]
    assert resized([4, 1], (0.5, 0)).fixation_probability(0, [math.inf, 1e9]).tolist() == [1, 1]
    before_it_grows = resized([1], 0.5).first_passage(0.1, 0).cdf(0.3)
    assert resized([1, 4], 0.5).hitting_probability(0.1, 0) == pytest.approx(before_it_grows)


def test_absorption_as_polynomial_selection_changes():
    epochs = [Epoch(0, 1, selection=with_zeros(30, *EIGHTH)), Epoch(0.2, 2, selection=(4, 0, -9))]
    diffusion = Diffusion.piecewise(epochs)
    for t, finite in (0.5, 0.5), (math.inf, 200):
        expected = reached_by(diffusion, 0.3, 1, finite)
        assert diffusion.fixation_probability(0.3, t) == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("theta", [1e-6, 0.4, 9])
def test_absorption_as_the_size_changes_mutation(theta):
    """With these sizes a theta of 0.4 reflects, and then keeps its end out of reach."""
    toward, away = resized([1, 3, 0.5], (theta, 0)), resized([1, 3, 0.5], (0, theta))
    assert toward.fixation_probability(0.6, 0.8) == pytest.approx(
        reached_by(toward, 0.6, 1, 0.8), rel=2e-6
    )
    assert away.loss_probability(0.3, 0.8) == pytest.approx(reached_by(away, 0.3, 0, 0.8), rel=2e-6)
    x = [0, 1e-9, 0.5, 1 - 1e-9, 1]
    split, whole = (resized([1, size], (theta, 0)) for size in (1 + 1e-12, 1))
    assert split.fixation_probability(x, 0.4, log=True) == pytest.approx(
        whole.fixation_probability(x, 0.4, log=True), abs=1e-6
    )


thetas = st.just(0) | powers(-8, 3)


@examples(25)
@given(st.lists(st.floats(-300, 300), min_size=1, max_size=9), thetas, frequencies, times)
def test_any_valid_arguments_give_a_probability_or_a_clear_error(sigma, theta, x, t):
    diffusion = Diffusion(selection=sigma, mutation=(theta, 0))
    assert 0 <= diffusion.hitting_probability(x, 0.3) <= 1
    try:
        fixed = diffusion.fixation_probability(x, t)
    except ValueError as error:
        assert "holds the allele" in str(error)
    else:
        assert 0 <= fixed <= diffusion.fixation_probability(x) * (1 + 1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: resized([1], (0.1, 0)).loss_probability(0.2), "hitting_probability.*first_pass"),
        (lambda: resized([1], (0, 3)).fixation_probability(0.2, 1), "theta1 > 0"),
        (lambda: resized([2], (0, 0.5)).scale(0.2), "infinite at 1"),
        (lambda: resized([1], 1).first_passage(0.2, 0), "never reached"),
        (lambda: resized([1], 2).first_passage(0.2, 1e-310), "at least 1e-300"),
        (lambda: resized([1], 1e3).first_passage(0.5, 0.99), "holds the allele"),
        (lambda: resized([1, 2], 0.1).first_passage(0.2, 0.5), "size scales mutation"),
        (lambda: resized([1, 2], 0).scale(0.2), r"size \* selection"),
        (lambda: resized([1, 2], (0, 0.1)).hitting_probability(0.2, 0.5), "same in every epoch"),
        (lambda: resized([1, 2], (0, 0.1)).hitting_probability(0.2, 1), "not absorbed"),
        (lambda: Diffusion(mutation=1).first_passage(0, 0.5, method="deconvolution"), "mutation"),
        (lambda: Diffusion(selection=(0, 0, 1e13)).scale(0.5), "too strong"),
    ],
)
def test_what_is_not_defined_says_why(call, message):
    with pytest.raises(ValueError, match=message):
        call()

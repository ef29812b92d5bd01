"""First-passage times, against reference values and routes that use no Laplace transform."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate

from common import FULL, REFERENCE, examples
from series_cases import frequencies, powers, times
from wfbridge import Diffusion, Epoch, kingman


@pytest.mark.parametrize("case", REFERENCE["passage"], ids=lambda c: f"{c['y']}-{c['t']}")
def test_reference_densities_upward_and_mirrored(case):
    expected = pytest.approx(case["pdf"], rel=1e-11)
    assert Diffusion().first_passage(0, case["y"]).pdf(case["t"]) == expected
    assert Diffusion().first_passage(1, 1 - case["y"]).pdf(case["t"]) == expected


def test_neutral_fixation_time_is_the_time_to_the_common_ancestor():
    law = Diffusion().first_passage(0, 1)
    t = np.array([1e-200, 1e-15, 1e-11, 1e-7, 1e-3, 0.05, 1, 600, 1e7, 1e12, 1e300])
    expected = kingman.coalescence_density(2, t, log=True)
    np.testing.assert_allclose(law.logpdf(t), expected, rtol=1e-12, atol=1e-10)
    t = np.array([0.01, 0.3, 2, 500])
    np.testing.assert_allclose(law.cdf(t), kingman.lineage_probability(1, t), rtol=1e-8)
    assert law.sf(500) == pytest.approx(3 * math.exp(-500), rel=1e-8, abs=0)
    np.testing.assert_allclose(law.ppf(law.cdf(t[:3])), t[:3], rtol=1e-10)
    assert law.transform(3) == pytest.approx(kingman.coalescence_transform(2, 3), rel=1e-12)


@pytest.mark.parametrize("y", [1e-4, 0.3, 0.999])
def test_mean_from_zero_is_the_papers(y):
    expected = 2 + 2 * (1 - y) / y * math.log1p(-y)
    assert Diffusion().first_passage(0, y).mean() == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("gamma", "x", "end", "t"),
    [
        (0, 1 - 1e-9, 1, [1e-2, 1, 30]),
        (5, 0.2, 1, [0.02, 0.5, 20]),
        (-40, 0.3, 1, [0.04, 0.1, 5]),
        (80, 0.1, 0, [0.03, 0.2, 0.5, 3]),  # the rare paths that near fixation make the late tail
    ],
)
def test_absorption_time_is_the_flux_of_the_precise_density(gamma, x, end, t):
    diffusion = Diffusion(gamma)
    flux = diffusion.logpdf(x, end, t, digits=14).astype(float) - math.log(2)
    expected = flux - diffusion.hitting_probability(x, end, log=True)
    np.testing.assert_allclose(
        diffusion.first_passage(x, end).logpdf(t), expected, rtol=0, atol=1e-8
    )


@pytest.mark.parametrize(
    ("gamma", "h", "x", "y", "z"), [(20, 0, 0.1, 0.4, 0.7), (9, 3, 0.9, 0.5, 0.2)]
)
def test_a_path_beyond_a_level_must_first_pass_it(gamma, h, x, y, z):
    diffusion, t = Diffusion(gamma, h, size=0.7), 0.15
    law = diffusion.first_passage(x, y)
    through = integrate.fixed_quad(lambda s: law.pdf(s) * diffusion.pdf(y, z, t - s), 0, t, n=48)[0]
    assert through * diffusion.hitting_probability(x, y) == pytest.approx(
        diffusion.pdf(x, z, t), rel=3e-6
    )


@pytest.mark.parametrize(
    ("gamma", "h", "x", "y"),
    [(0, 0.5, 0.3, 0.3 + 1e-9), (1000, 0.5, 0.5, 0.6), (50, -1, 0.1, 0.9), (30, 2, 0.9, 0.95)],
)
def test_density_has_the_mean_of_the_green_function(gamma, h, x, y):
    # `mean` is the transform's slope; the table integrates the inverted density.
    def potential(z):
        return 2 * gamma * z * (2 * h + (1 - 2 * h) * z)

    def span(a, b, at):
        return integrate.quad(lambda z: math.exp(potential(at) - potential(z)), a, b, epsabs=0)[0]

    def green(z):
        if z > x:
            return 2 * span(0, z, 0) / span(0, y, 0) * span(z, y, z) / (z * (1 - z))
        ratio = span(0, z, 0) ** 2 / span(0, x, 0) / span(0, y, 0)
        return 2 * ratio * span(x, y, z) / (z * (1 - z))

    expected = sum(integrate.quad(green, *part, epsabs=0)[0] for part in ((0, x), (x, y)))
    law = Diffusion(gamma, h).first_passage(x, y)
    assert law.mean() == pytest.approx(expected, rel=1e-7, abs=0)
    assert law._table.expectation(np.asarray) == pytest.approx(law.mean(), rel=1e-8, abs=0)


def test_an_allele_held_by_balancing_selection_leaves_at_a_constant_rate():
    law = Diffusion(100, 2).first_passage(0.6, 0.05)
    t = law.mean() * np.array([1e-20, 0.1, 1, 30])
    assert t[0] > 1e5
    np.testing.assert_allclose(law.pdf(t) * law.mean(), np.exp(-t / law.mean()), rtol=1e-8)


@pytest.mark.skipif(not FULL, reason="its times span 60 decades; set WFBRIDGE_FULL=1")
def test_the_mean_under_changing_sizes_counts_a_rare_slow_tail():
    # A very rare path climbs to the equilibrium, and is held there long enough to make the mean.
    sizes = Diffusion.piecewise([Epoch(0, 1, -100, -1), Epoch(1, 2, -50, -1)])
    held = Diffusion(-100, -1).first_passage(2e-26, 1e-26)
    assert held.ppf(1 - 1e-9) < 1e-9 < 1 < held.mean()
    assert sizes.first_passage(2e-26, 1e-26).mean() == pytest.approx(2 * held.mean(), rel=1e-7)


def test_a_sweep_takes_the_time_of_its_asymptotic_formula():
    gamma = 1e5
    expected = 2 * (math.log(2 * gamma) + np.euler_gamma) / gamma
    assert Diffusion(gamma).first_passage(0, 1).mean() == pytest.approx(expected, rel=1e-5)


@pytest.mark.skipif(not FULL, reason="it tries every class of paths; set WFBRIDGE_FULL=1")
def test_a_density_too_small_to_verify_is_zero_but_has_no_logarithm():
    law = Diffusion(4000).first_passage(0.57, 0.67)
    assert law.pdf(0.01) == 0
    with pytest.raises(ValueError, match="cannot be computed"):
        law.logpdf(0.01)


@pytest.mark.parametrize("diffusion", [Diffusion(-30, size=2), Diffusion(30, 2, mutation=0.3)])
def test_an_early_tail_is_the_same_inverted_and_tabulated(diffusion):
    law, t = diffusion.first_passage(0, 0.7), np.array([1e-300, 1e-9, 0.008, 0.02])
    few, many = law.cdf(t), law.cdf(np.tile(t, 20))[:4]
    assert 0 == few[1] < few[2] < few[3] < 1e-10
    np.testing.assert_allclose(few, many, rtol=1e-8)


def test_changes_of_size_change_the_clock():
    law = Diffusion.piecewise([Epoch(0, 2), Epoch(0.2, 0.5)]).first_passage(0.1, 0.4)
    plain = Diffusion().first_passage(0.1, 0.4)
    np.testing.assert_allclose(law.cdf([0.1, 0.3]), plain.cdf([0.05, 0.3]), rtol=1e-8)
    np.testing.assert_allclose(law.pdf([0.1, 0.3]), plain.pdf([0.05, 0.3]) * [0.5, 2], rtol=1e-10)
    parts = [(0, 0.2), (0.2, 6)]
    mean = sum(integrate.fixed_quad(law.sf, *part, n=80)[0] for part in parts)
    assert law.mean() == pytest.approx(mean, rel=1e-7)
    transform = sum(
        integrate.fixed_quad(lambda t: law.pdf(t) * np.exp(-4 * t), *p, n=80)[0] for p in parts
    )
    assert law.transform(4) == pytest.approx(transform, rel=1e-7)


@pytest.mark.parametrize(("x", "y"), [(0, 0.5), (0.2, 0.6), (0.7, 0.1), (0.5, 1)])
def test_deconvolution_approximates_the_default(x, y):
    diffusion = Diffusion(size=2)
    rough, law = (
        diffusion.first_passage(x, y, method="deconvolution"),
        diffusion.first_passage(x, y),
    )
    t = np.array([0.2, 1, 4, 14])
    np.testing.assert_allclose(rough.pdf(t), law.pdf(t), rtol=2e-3, atol=1e-9)
    np.testing.assert_allclose(rough.sf(t), 1 - rough.cdf(t), rtol=0, atol=1e-15)
    np.testing.assert_allclose(rough.cdf(rough.ppf([0.1, 0.999])), [0.1, 0.999], rtol=1e-12)
    np.testing.assert_allclose(rough.transform([0, 2]), law.transform([0, 2]), rtol=1e-4)
    assert rough.mean() == pytest.approx(law.mean(), rel=1e-4)


def test_deconvolution_refuses_a_passage_that_its_grid_cannot_see():
    with pytest.raises(ValueError, match="too coarse"):
        Diffusion().first_passage(0, 1e-9, method="deconvolution")


def test_no_distance_takes_no_time_and_laws_pickle():
    law = Diffusion(5).first_passage(0.3, 0.3)
    assert (law.mean(), law.cdf(0), law.ppf(0.5), law.transform(2)) == (0, 1, 0, 1)
    law = Diffusion(5).first_passage(0.3, 0.6)
    assert pickle.loads(pickle.dumps(law)).pdf([-1, 0, 0.1]).tolist() == [0, 0, law.pdf(0.1)]


@examples(25)
@given(
    st.just(0) | powers(-3, 3) | powers(0, 3).map(lambda g: -g),
    st.floats(-2, 3),
    frequencies,
    frequencies,
    times,
)
def test_any_valid_arguments_give_a_density_or_a_clear_error(gamma, h, x, y, t):
    try:
        law = Diffusion(gamma, h).first_passage(x, y)
    except ValueError as error:
        assert "apart" in str(error) or "balancing" in str(error)
    else:
        assert law.pdf(t) >= 0
        assert law.pdf(law.mean()) > 0
        assert 0 <= law.transform(min(t, 1e200)) <= 1


@pytest.mark.parametrize(
    ("diffusion", "options", "message"),
    [
        (Diffusion.piecewise([Epoch(), Epoch(1, 1, 5)]), {}, "same in every epoch"),
        (Diffusion(5), {"method": "deconvolution"}, "needs gamma = 0"),
        (Diffusion(), {"method": "talbot"}, "method must be"),
        (Diffusion(), {"epsilon": 0.01}, "only to method"),
        (Diffusion(), {"method": "deconvolution", "points": 1}, "points must be"),
        (Diffusion(1e4, 2), {}, "balancing selection"),
        (Diffusion(1e9), {}, "too strong"),
        (Diffusion(size=1e308), {}, "size must be"),
    ],
)
def test_what_cannot_be_done_says_why(diffusion, options, message):
    with pytest.raises(ValueError, match=message):
        diffusion.first_passage(0.5, 0, **options)

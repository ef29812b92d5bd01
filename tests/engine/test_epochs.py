"""Many epochs, long stages and polynomial selection: densities, absorption, draws and ages."""

import json
import math

import numpy as np
import pytest
from scipy import integrate, stats

import path_laws as laws
import wfbridge as wf
from common import DATA, FULL, ROOT
from path_laws import KOLMOGOROV_LIMIT, Z_LIMIT
from wfbridge._core import binding
from wfbridge._engine import densities, drawing
from wfbridge._engine.bridges import Sampler
from wfbridge._model import Model, Period, Selection

# "oracle" was found in multiprecision, by expanding each epoch's generator in Jacobi polynomials.
# "europe" is from an engine that summed every row and drew every change by quadrature; its ages
# are quantiles of 2,000,000.
EXPECTED = json.loads((DATA / "many-epochs.json").read_text())
EUROPE = wf.Population.from_demes(ROOT / "examples" / "europe.yaml", N=7310)
N = 200_000 if FULL else 30_000


def model_of(periods):
    return Model(tuple(Period(t, size, Selection(tuple(sigma))) for t, size, sigma in periods))


def europe(s=0.01, h=0.5):
    return EUROPE.bridge(0.01, 0.8, s=s, h=h, generations=2000)


def assert_shares(values, levels, expected):
    p, below = np.array(expected), np.searchsorted(np.sort(values), levels) / values.size
    assert np.abs((below - p) / np.sqrt(p * (1 - p) / values.size)).max() < Z_LIMIT


@pytest.mark.parametrize("points", [0, 301], ids=["two-times", "dense"])
@pytest.mark.parametrize("case", EXPECTED["oracle"], ids=lambda case: case["name"])
def test_densities_and_draws_match_the_oracle(case, points):
    model, duration, pair = model_of(case["periods"]), case["duration"], [case["s"], case["t"]]
    found = densities.log_reduced_density(model, 0.1, 0.6, duration) + math.log(0.09)
    assert found == pytest.approx(case["logpdf"], abs=1e-6)
    times = np.union1d(np.linspace(0, duration, points), pair)
    sampler = Sampler(model, case["start"], case["end"], duration)
    paths = sampler.sample(times, N, seed=1, first=0, threads=None)
    at_s, at_t = paths[:, np.searchsorted(times, pair)].T
    assert_shares(at_s, case["levels"], case["cdf"])
    assert abs(laws.mean_score(at_s, case["mean"])) < Z_LIMIT
    assert abs(laws.mean_score((at_t - at_s) ** 2, case["jump"])) < Z_LIMIT


@pytest.mark.parametrize("case", EXPECTED["europe"], ids=lambda case: f"s{case['s']}")
def test_europes_densities_and_ages(case):
    bridge = europe(case["s"], case["h"])
    found = wf.Diffusion.piecewise(bridge.epochs).logpdf(0.01, [0.001, 0.3, 0.8], bridge.duration)
    assert found == pytest.approx(case["logpdf"], abs=1e-6)
    ages = wf.Sweep(EUROPE, end=0.8, s=case["s"], h=case["h"])._ages(N, 2, 0)[0]
    assert_shares(ages, case["ages"], [0.01, 0.1, 0.5, 0.9, 0.99])


@pytest.mark.parametrize(("s", "h"), [(0.01, 0.5), (0.05, 0.1)])
def test_europes_bridges_have_their_marginals_at_and_between_changes(s, h):
    bridge = europe(s, h)
    changes = np.array([epoch.start for epoch in bridge.epochs])
    times = np.array([changes[3], changes[30:32].mean(), changes[31], changes[100:102].mean()])
    for time, draws in zip(times, bridge.sample(N, times, rng=1).frequencies.T, strict=True):
        assert stats.kstest(draws, bridge.marginal(time).cdf).statistic * N**0.5 < KOLMOGOROV_LIMIT


def test_ages_in_a_brief_bottleneck_have_the_mass_of_their_density():
    history = [(0, 540_000), (2.4, 760_000), (3.6, 3750), (18.4, 230_000), (140, 120_000)]
    population = wf.Population(100_000, history=history)

    def mass(low, high):
        def density(ago):
            model = population.diffusion(s=2.5e-4, h=1, generations=ago)._model
            time = population.time(generations=ago)
            return np.exp(densities.log_reduced_density(model, 0, 5.7e-4, time))

        def stretched(u):
            return [density(low + (high - low) * v**3) * 3 * v**2 * (high - low) for v in u]

        return integrate.fixed_quad(stretched, 0, 1, n=20)[0]

    ages = wf.Sweep(population, end=5.7e-4, s=2.5e-4, h=1)._ages(200_000, 1, 0)[0]
    within, before = mass(3.6, 18.4), mass(18.4, 140)
    assert_shares(ages[ages < 140], [18.4], [within / (within + before)])


def test_paths_under_many_epochs_do_not_depend_on_chunks():
    bridge = europe()
    whole = bridge.sample(700, 41, rng=1, threads=1).frequencies
    parts = [bridge.sample(n, 41, rng=1, first=at) for at, n in ((0, 3), (3, 600), (603, 97))]
    assert np.array_equal(whole, np.concatenate([part.frequencies for part in parts]))


def test_europes_fixation_probability_is_that_of_its_paths():
    bridge = europe()
    diffusion = wf.Diffusion.piecewise(bridge.epochs)
    last = diffusion.sample(0.01, bridge.duration, N, 2, rng=1).frequencies[:, -1]
    final = bridge.epochs[-1]
    chances = wf.Diffusion(final.gamma, size=final.size).fixation_probability(last)
    assert abs(laws.mean_score(chances, diffusion.fixation_probability(0.01))) < Z_LIMIT
    assert (
        abs(laws.mean_score(last == 0, diffusion.loss_probability(0.01, bridge.duration))) < Z_LIMIT
    )


@pytest.mark.parametrize("end", [0, 1])
def test_absorption_after_a_change_is_the_integral_of_the_flux(end):
    diffusion = laws.diffusion([(0, 1, 30, 0.2), (0.05, 0.3, -60, 1.5)])
    chance = diffusion.fixation_probability if end else diffusion.loss_probability

    def flux(t):
        return 0.16 * np.exp(densities.log_reduced_density(diffusion._model, 0.2, end, t)) / 0.6

    later = sum(integrate.fixed_quad(flux, a, b, n=14)[0] for a, b in ((0.05, 0.06), (0.06, 0.08)))
    assert chance(0.2, 0.08) == pytest.approx(chance(0.2, 0.05) + later, rel=2e-6)


def test_a_rare_allele_under_strong_underdominance_is_surely_lost():
    diffusion = laws.diffusion([(0, 7.04, 4260, -0.75), (0.158, 0.301, 4260, -0.75)])
    assert diffusion.loss_probability(1.48e-6, 0.606) == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("epochs", [[(0, 1, 0), (1e5, 1, 10)], [(0, 1, 0), (1e-3, 1, 1e8)]])
def test_the_fixation_probability_needs_no_pass_through_a_neutral_or_a_last_epoch(epochs):
    expected = 0.3 if epochs[1][0] > 1 else 1  # it is decided by drift alone, or is saved in time
    assert laws.diffusion(epochs).fixation_probability(0.3) == pytest.approx(expected, rel=1e-6)


LONG_STAGES = {
    "fed at one rate": (300, 0.5, 0.001),
    "fed at nearly one rate": (300, 0.499, 0.9),
    "a front": (1000, 0.3, 0.999),
    "three wells": (500, 2, 0.001),
    "a slow well": (200, 0, 0.5),
    "weak": (4, 1, 0.3),
    "a soft sweep": (300, 0.5, 0, 0.01, 0),
    "two reflecting wells": (30, -1, 0.2, 1e-6, 0.5),
    "balance": (-100, 0.5, 0.9, 20, 3),
}


@pytest.mark.parametrize("key", LONG_STAGES)
def test_a_leap_gives_what_every_step_gives(key):
    gamma, h, start, *thetas = LONG_STAGES[key]
    model = wf.Diffusion(gamma, h, mutation=thetas or 0)._model
    far, t = np.array([0, 0.01, 0.4, 0.95, 1]), 400 / abs(gamma)
    stepped = np.empty(far.size)
    every_step = binding.Pass(drawing.period_rows(model), start, t, 0, 1, refinement=5)
    every_step.log_density(far, stepped)
    assert densities.log_reduced_density(model, start, far, t) == pytest.approx(stepped, abs=1e-6)


def test_a_density_past_the_limit_on_steps_is_not_blamed_on_memory():
    with pytest.raises(ValueError, match=r"limit of 4e6 steps") as refusal:
        wf.Diffusion(1).logpdf(0.1, 0.2, 1e6)
    assert "GB" not in str(refusal.value)


def test_a_sweep_of_unknown_age_is_held_only_to_the_engines_own_limit():
    population = wf.Population(1e7)
    assert wf.Sweep(population, end=0.8, s=0.1).sample(1, rng=1).ages[0] > 50
    with pytest.raises(ValueError, match=r"at most 2e6") as refusal:
        wf.Sweep(population, end=0.8, s=0.3).sample(1)
    assert "1e5" not in str(refusal.value)


@pytest.mark.parametrize("initial", [(0.05, 1), (0.01, 0.5), (2, 0.3)])
def test_a_power_law_at_the_start_is_drawn_to_its_end(initial):
    series = wf.TimeSeries([0, 0.1], 0, 0)
    paths = series.posterior_paths(wf.Diffusion(0), 10_000, [0, 0.05], initial=initial, rng=1)
    first = paths.frequencies[:, 0]
    assert stats.kstest(first, stats.beta(*initial).cdf).statistic * 100 < KOLMOGOROV_LIMIT

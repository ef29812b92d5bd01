"""The pass's transition densities, and its paths with loss, fixation and observations."""

import math

import numpy as np
import pytest
from scipy import special

import path_laws as laws
from common import REFERENCE
from path_laws import Z_LIMIT
from wfbridge._core import binding
from wfbridge._engine import densities, drawing, forward
from wfbridge._kept import Kept

SHIFTING = [(0, 1, 8, 0.2), (0.1, 0.3, -20, 0.5), (0.15, 2, 5, 1.5)]


def model_of(epochs):
    return laws.diffusion(epochs)._model


@pytest.mark.parametrize("variant", range(1, len(binding.VARIANTS) + 1), ids=binding.VARIANTS)
@pytest.mark.parametrize("forward", [True, False])
@pytest.mark.parametrize("case", REFERENCE["density"], ids=lambda c: f"{c['logpdf']:.3f}")
def test_even_the_step_for_draws_gives_the_density(case, forward, variant):
    model, x, y, t = model_of(case["epochs"]), case["x"], case["y"], case["t"]
    rows = drawing.period_rows(model if forward else model.reversed(t))
    anchor, far = (x, y) if forward else (y, x)
    out = np.empty(1)
    source = binding.Pass(rows, anchor, t, far, far, forward=forward, variant=variant)
    source.log_density(np.array([far], dtype=float), out)
    assert out[0] + math.log(x * (1 - x)) == pytest.approx(case["logpdf"], abs=5e-6)


@pytest.mark.parametrize("t", [1e-200, 1e-20, 1e-12, 1e-7])
def test_the_briefest_times_give_the_gaussian_limit(t):
    y = np.array([0.001, 0.3, 0.3 + math.sqrt(t), 0.9])
    gap = laws.angle(y) - laws.angle(0.3)
    expected = -(gap**2) / (2 * t) - np.log(2 * np.pi * t) / 2 + 5 * (y - 0.3)
    expected -= 0.75 * np.log(0.21 * y * (1 - y))
    found = densities.log_reduced_density(model_of([(0, 1, 5, 0.5)]), 0.3, y, t)
    np.testing.assert_allclose(found, expected, rtol=1e-10, atol=1e-4)


@pytest.mark.parametrize("gamma", [300, 1e4])
def test_a_long_stay_at_the_edge_decays_at_the_lowest_rate(gamma):
    # The lowest spheroidal eigenvalue, from its expansion for large gamma (DLMF 30.9.4).
    rate = gamma - 1 - 1 / gamma - 3 / gamma**2
    logs = densities.log_reduced_density(model_of([(0, 1, gamma, 0.5)]), 0, 0, [100 / gamma, 0.2])
    assert (logs[0] - logs[1]) / (0.2 - 100 / gamma) == pytest.approx(rate, abs=2e-5)


@pytest.mark.parametrize("case", REFERENCE["series"], ids=lambda c: f"{c['loglik']:.3f}")
def test_the_evidence_matches_the_reference(case):
    rows = np.transpose([case["times"], case["counts"], case["sizes"]])
    found = forward.log_evidence(model_of([(0, 1, case["gamma"], case["h"])]), (1.0, 1.0), rows)
    found += np.log(special.comb(case["sizes"], case["counts"])).sum()
    assert found == pytest.approx(case["loglik"], abs=1e-6)


@pytest.mark.parametrize(
    "initial", [1e-40, 1e-6, 0.3, 1 - 1e-12, (1.0, 1.0), (0.02, 0.02), (0.5, 40.0)]
)
@pytest.mark.parametrize(
    ("epochs", "duration"),
    [([(0, 1, 0, 0.5)], 1e-6), (SHIFTING, 0.5), ([(0, 1, 3e3, 0.5)], 0.006)],
)
def test_loss_fixation_and_segregation_add_up_to_one(epochs, duration, initial):
    nothing = np.array([[duration, 0, 0]])
    assert forward.log_evidence(model_of(epochs), initial, nothing) == pytest.approx(0, abs=2e-6)


@pytest.mark.parametrize("initial", [(1.0, 1.0), (0.01, 0.01), (3.0, 0.2), (200.0, 1.0)])
@pytest.mark.parametrize("duration", [1e-8, 1e-4, 0.2, 30])
def test_so_do_they_at_the_step_for_draws(duration, initial):
    found = forward._sampler(model_of(SHIFTING), initial, duration, (), 0.0).log_mass
    assert found == pytest.approx(special.betaln(*initial), abs=1e-4)


def draw_forward(model, initial, times, n, **options):
    return forward.sample(
        Kept(),
        model,
        initial,
        times[-1],
        np.array(times),
        n,
        seed=1,
        first=0,
        threads=None,
        **options,
    )


@pytest.mark.parametrize("initial", [0.02, 0.5, (0.3, 2.0), (1.0, 1.0)])
def test_neutral_paths_keep_their_mean_and_lose_heterozygosity_exponentially(initial):
    times = np.array([0, 0.001, 0.05, 0.0501, 0.3, 1.5])
    paths = draw_forward(model_of([(0, 1, 0, 0.5), (0.05, 0.5, 0, 0.5)]), initial, times, 40_000)
    if isinstance(initial, tuple):
        mean, total = initial[0] / sum(initial), sum(initial)
        spread = mean * (1 - mean) * total / (total + 1)
    else:
        mean, spread, times, paths = initial, initial * (1 - initial), times[1:], paths[:, 1:]
    for time, x in zip(times, paths.T, strict=True):
        drift = time + max(time - 0.05, 0)
        assert abs(laws.mean_score(x, mean)) < Z_LIMIT
        assert abs(laws.mean_score(x * (1 - x), spread * math.exp(-drift))) < Z_LIMIT


TIMES = [0, 0.03, 0.1, 0.101, 0.12, 0.2, 0.25, 0.3]


@pytest.fixture(scope="module")
def prior():
    return draw_forward(model_of(SHIFTING), (0.7, 1.5), TIMES, 60_000)


@pytest.mark.parametrize("counts", [(1, 3, 0, 0), (0, 0, 0, 0), (2, 9, 10, 10), (0, 4, 7, 2)])
def test_posterior_paths_are_prior_paths_weighted_by_the_likelihood(prior, counts):
    model = model_of(SHIFTING)
    rows = np.array([(t, c, 10) for t, c in zip((0, 0.1, 0.2, 0.3), counts, strict=True)])
    at = prior[:, [0, 2, 5, 7]]
    weights = np.prod(at ** rows[:, 1] * (1 - at) ** (10 - rows[:, 1]), axis=1)
    evidence = math.exp(forward.log_evidence(model, (0.7, 1.5), rows))
    assert abs(laws.mean_score(weights, evidence)) < Z_LIMIT
    posterior = draw_forward(model, (0.7, 1.5), TIMES, 10_000, observations=rows)
    weights /= weights.sum()
    for statistic in (np.sqrt, lambda x: x * (1 - x) == 0):
        drawn, weighted = statistic(posterior), statistic(prior)
        expected = weights @ weighted
        variance = weights**2 @ (weighted - expected) ** 2 + drawn.var(axis=0) / len(drawn)
        assert (np.abs(drawn.mean(axis=0) - expected) < Z_LIMIT * np.sqrt(variance + 1e-8)).all()

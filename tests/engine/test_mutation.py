"""The engine under mutation and polynomial selection. WFBRIDGE_FULL=1 draws 200,000 paths."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

import path_laws as laws
import wfbridge as wf
from common import FULL, GENERAL, general_diffusion
from path_laws import KOLMOGOROV_LIMIT, Z_LIMIT
from wfbridge import _seeds
from wfbridge._core import binding
from wfbridge._engine import drawing, forward
from wfbridge._kept import Kept

N = 200_000 if FULL else 20_000
BRIDGES = GENERAL["bridges"]
BOTTLENECK = [wf.Epoch(0, 1, 20), wf.Epoch(0.04, 0.1, 20), wf.Epoch(0.05, 4, 20)]


def name(case):
    return f"{case['epochs'][-1][2]}-{case['mutation']}".replace(" ", "")


def bridge_of(case):
    return general_diffusion(case).bridge(case["start"], case["end"], case["duration"])


def greatest_score(case, at_s, at_t):
    p, n = np.array(case["cdf"]), at_s.size
    below = np.searchsorted(np.sort(at_s), case["levels"], "right") / n
    levels = (below - p) / np.sqrt((p * (1 - p) + 1 / n) / n)
    jump = laws.mean_score((at_t - at_s) ** 2, case["jump"])
    return np.abs([*levels, laws.mean_score(at_s, case["mean"]), jump]).max()


@pytest.mark.parametrize("case", GENERAL["density"], ids=name)
def test_densities_match_the_reference(case):
    value = general_diffusion(case).logpdf(case["x"], case["y"], case["t"])
    assert value == pytest.approx(case["logpdf"], abs=1e-6)


@pytest.mark.parametrize("case", BRIDGES, ids=name)
def test_marginals_match_the_reference(case):
    law = bridge_of(case).marginal(case["s"])
    assert law.cdf(case["levels"]) == pytest.approx(case["cdf"], abs=1e-6)
    assert law.mean() == pytest.approx(case["mean"], rel=1e-5)


@pytest.mark.parametrize("points", [0, 1001 if FULL else 301], ids=["two-times", "dense"])
@pytest.mark.parametrize("case", BRIDGES, ids=name)
def test_paths_match_the_reference(case, points):
    pairs = laws.at_two_times(bridge_of(case), case, points, N, BRIDGES.index(case))
    score = greatest_score(case, *pairs)
    print(f"greatest score {score:.2f}")
    assert score < Z_LIMIT


@pytest.mark.parametrize("variant", range(1, len(binding.VARIANTS) + 1), ids=binding.VARIANTS)
@pytest.mark.parametrize("case", [BRIDGES[i] for i in (5, 11, 16)], ids=name)
def test_every_vector_variant_matches_the_reference(case, variant):
    rows, out = drawing.period_rows(bridge_of(case)._model), np.empty((N, 2))
    ends = case["start"], case["duration"], case["end"], case["end"]
    source = binding.Pass(rows, *ends, variant=variant)
    source.sample(_seeds.key(1), 0, np.array([case["s"], case["t"]]), out)
    assert greatest_score(case, *out.T) < Z_LIMIT


@pytest.mark.parametrize("seed", range(100 if FULL else 12))
def test_random_models_match_their_marginals(seed):
    rng = np.random.default_rng(seed)
    bridge = laws.random_general_bridge(rng, most_selected_time=30)
    time = bridge.duration * rng.random()
    draws = bridge.sample(N, [time], rng=rng).frequencies[:, 0]
    assert laws.gap_from(bridge.marginal(time), draws) * math.sqrt(N) < KOLMOGOROV_LIMIT


@pytest.mark.parametrize("theta", [0.002, 0.5, 30])
@pytest.mark.parametrize("time", [0.04, 0.0400001, 0.05, 1e-9, 0.1 - 1e-9])
def test_the_marginal_holds_at_changes_of_size_and_next_to_the_ends(theta, time):
    bridge = wf.Diffusion.piecewise(BOTTLENECK, mutation=theta).bridge(0, 0.05, 0.1)
    draws = bridge.sample(N, [time], rng=4).frequencies[:, 0]
    assert laws.gap_from(bridge.marginal(time), draws) * math.sqrt(N) < KOLMOGOROV_LIMIT


def test_a_path_does_not_depend_on_its_companions():
    diffusion = wf.Diffusion.piecewise(BOTTLENECK, mutation=(0.3, 0.01))
    for draw in (
        diffusion.bridge(0, 1, 0.3).sample,
        lambda *a, **k: diffusion.sample(0.9, 0.3, *a, **k),
    ):
        together = draw(40, rng=3).frequencies
        assert (draw(7, rng=3, first=13).frequencies == together[13:20]).all()


@pytest.mark.parametrize("thetas", [(1e-8, 3e-8), (0.02, 0.5), (3, 1), (1e3, 200)])
def test_a_neutral_mean_relaxes_as_theory_says(thetas):
    total = sum(thetas)
    duration = min(1 / total, 0.5)
    paths = wf.Diffusion(mutation=thetas).sample(0.3, duration, N, 4, rng=2)
    means = thetas[0] / total + (0.3 - thetas[0] / total) * np.exp(-total * paths.times / 2)
    for column, mean in zip(paths.frequencies.T[1:], means[1:], strict=True):
        assert abs(laws.mean_score(column, mean)) < Z_LIMIT


@pytest.mark.parametrize(
    ("diffusion", "duration"),
    [
        (wf.Diffusion(mutation=(0.6, 2)), 12),
        (wf.Diffusion(-30, mutation=(0.05, 4)), 2),
        (wf.Diffusion(selection=(30, -60), size=2, mutation=0.2), 2),
    ],
    ids=repr,
)
def test_long_forward_paths_settle_to_wrights_law(diffusion, duration):
    paths = diffusion.sample(0.5, duration, N // 4, [0.9 * duration, duration], rng=5)
    for draws in paths.frequencies.T:
        assert laws.gap_from(diffusion.stationary(), draws) * math.sqrt(N // 4) < KOLMOGOROV_LIMIT


def test_only_the_boundary_without_mutation_absorbs():
    paths = wf.Diffusion(20, mutation=(0.5, 0)).sample(0, 1, 2000, rng=1).frequencies
    fixed = paths == 1
    assert (paths[:, 1:] > 0).all()
    assert 0.5 < fixed[:, -1].mean() < 1
    assert (fixed[:, 1:] >= fixed[:, :-1]).all()
    assert (wf.Diffusion(mutation=(0.5, 0)).sample(1, 1, 3, rng=1).frequencies == 1).all()


@pytest.mark.parametrize("case", GENERAL["series"], ids=name)
def test_the_pass_gives_the_reference_likelihoods(case):
    initial = (1.0, 1.0) if case["initial"] is None else float(case["initial"])
    rows = np.array([case["times"], case["counts"], case["sizes"]], float).T
    value = forward.log_evidence(general_diffusion(case)._model, initial, rows)
    value += sum(
        math.log(math.comb(n, k)) for n, k in zip(case["sizes"], case["counts"], strict=True)
    )
    assert value == pytest.approx(case["loglik"], abs=1e-6)


@pytest.mark.parametrize("time", [0.0, 0.3])
@pytest.mark.parametrize("count", [0, 0.1, 3, 9.95, 10])
@pytest.mark.parametrize("thetas", [(1e-8, 2e-8), (0.01, 0.3), (40, 900)])
def test_a_stationary_sample_is_beta_binomial(thetas, count, time):
    model = wf.Diffusion(mutation=thetas)._model
    value = forward.log_evidence(model, "stationary", np.array([[time, count, 10]]))
    expected = special.betaln(thetas[0] + count, thetas[1] + (10 - count)) - special.betaln(*thetas)
    assert value == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("time", [0.0, 0.05, 0.1])
def test_a_fractional_sample_at_any_time_leaves_a_beta_law(time):
    model, rows = wf.Diffusion(mutation=(0.3, 0.01))._model, np.array([[time, 19.4, 19.5]])
    options = {"seed": 1, "first": 0, "threads": 1, "observations": rows}
    draws = forward.sample(Kept(), model, "stationary", 0.1, np.array([time]), N // 4, **options)
    gap = laws.gap_from(stats.beta(19.7, 0.11), draws[:, 0])
    assert gap * math.sqrt(N // 4) < KOLMOGOROV_LIMIT


def test_a_density_has_its_powers_at_the_ends():
    diffusion = wf.Diffusion(5, mutation=(0.5, 3))
    assert diffusion.pdf(0.2, [0, 1], 0.1).tolist() == [math.inf, 0]
    assert wf.Diffusion(mutation=(0.5, 0)).pdf(1, [0, 0.5], 0.1).tolist() == [0, 0]
    assert wf.Diffusion(mutation=1).pdf(0, [0, 1], 40) == pytest.approx(1, abs=1e-6)


def test_an_epoch_that_begins_a_rounding_error_before_the_end_changes_nothing():
    epochs = [wf.Epoch(0, 1, 5), wf.Epoch(0.3, 10, 5)]
    value = wf.Diffusion.piecewise(epochs, mutation=0.2).logpdf(0.2, 0.01, 0.1 + 0.2)
    assert value == pytest.approx(wf.Diffusion(5, mutation=0.2).logpdf(0.2, 0.01, 0.3), abs=1e-7)


@pytest.mark.parametrize("x", [0.0, 0.3, 1.0])
@pytest.mark.parametrize("thetas", [(1.5, 0), (2, 12)])
def test_the_drift_is_the_mean_rate_of_the_bridges_transitions(thetas, x):
    bridge = wf.Diffusion.piecewise(BOTTLENECK, mutation=thetas).bridge(0.1, 0.6, 0.1)
    means = []
    for step in 2e-5, 1e-5:
        y = np.linspace(-14, 14, 2001) * math.sqrt(step) + laws.angle(x)
        y = np.linspace(max(y[0], 0), min(y[-1], math.pi), 2001)
        z = np.sin(y / 2) ** 2
        density = bridge.transition_pdf(x, z, 0.02, 0.02 + step) * np.sin(y) / 2
        assert integrate.simpson(density, x=y) == pytest.approx(1, abs=1e-5)
        means.append(integrate.simpson(density * (z - x), x=y) / step)
    assert bridge.drift(x, 0.02) == pytest.approx(2 * means[1] - means[0], rel=1e-3)


@pytest.mark.parametrize(
    "call",
    [
        lambda b: b.maximum(),
        lambda b: b.mode(),
        lambda b: b.maximum_joint_pdf(0.9, 0.05),
        lambda b: b.log_likelihood_ratio(2, [0.1, 0.6]),
        lambda b: b.sample(1, method="rejection"),
        lambda b: b.sample(1, method="guided"),
        lambda b: wf.Diffusion(mutation=b.mutation).pdf(0.1, 0.2, 0.3, digits=20),
    ],
)
def test_what_needs_absorbing_boundaries_refuses_mutation(call):
    with pytest.raises(ValueError, match="not available with mutation"):
        call(wf.Diffusion(mutation=0.1).bridge(0.1, 0.6, 0.1))

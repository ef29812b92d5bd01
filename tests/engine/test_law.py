"""The law of the default sampler's paths. WFBRIDGE_FULL=1 draws 200,000 for each reference."""

import math

import numpy as np
import pytest
from scipy import stats

import path_laws as laws
import wfbridge as wf
from common import FULL, REFERENCE
from path_laws import KOLMOGOROV_LIMIT, Z_LIMIT
from wfbridge import _seeds
from wfbridge._core import binding
from wfbridge._engine import drawing

N = 200_000 if FULL else 20_000
BRIDGES = REFERENCE["bridges"]


def name(case):
    _, _, gamma, h = case["epochs"][-1]
    return f"{case['start']}-{case['end']}-T{case['duration']}-g{gamma}-h{h}-s{case['s']}"


def bridge_of(case):
    return laws.diffusion(case["epochs"]).bridge(case["start"], case["end"], case["duration"])


def draw(bridge, times, n, seed=1, **options):
    """From the engine itself, whose step and vector kernels a test may choose."""
    rows, out = drawing.period_rows(bridge._model), np.empty((n, len(times)))
    source = binding.Pass(rows, bridge.start, bridge.duration, bridge.end, bridge.end, **options)
    source.sample(_seeds.key(seed), 0, np.array(times, dtype=float), out)
    return out


def assert_same_law(a, b):
    for first, second in zip(a.T, b.T, strict=True):
        assert stats.ks_2samp(first, second).pvalue > 1e-7
    assert stats.ks_2samp(a[:, -1] - a[:, 0], b[:, -1] - b[:, 0]).pvalue > 1e-7


@pytest.mark.parametrize("points", [0, 1001], ids=["two-times", "dense"])
@pytest.mark.parametrize("case", BRIDGES, ids=name)
def test_matches_the_reference(case, points):
    pairs = laws.at_two_times(bridge_of(case), case, points, N, BRIDGES.index(case))
    scores = laws.reference_scores(case, *pairs)
    print(f"greatest score {scores.max():.2f}")
    assert scores.max() < Z_LIMIT


def test_the_reference_check_would_catch_a_tenth_too_much_selection():
    case = BRIDGES[5]
    bridge = wf.Diffusion(110).bridge(case["start"], case["end"], case["duration"])
    paths = bridge.sample(N, [case["s"], case["t"]], rng=1).frequencies
    assert laws.reference_scores(case, *paths.T).max() > 3 * Z_LIMIT


@pytest.mark.parametrize("variant", range(1, len(binding.VARIANTS) + 1), ids=binding.VARIANTS)
@pytest.mark.parametrize("case", [BRIDGES[i] for i in (5, 8, 13, 20, 23)], ids=name)
def test_every_vector_variant_matches_the_reference(case, variant):
    times = np.union1d(np.linspace(0, case["duration"], 101), [case["s"], case["t"]])
    paths = draw(bridge_of(case), times, N, variant=variant)
    at_s, at_t = paths[:, np.searchsorted(times, [case["s"], case["t"]])].T
    assert laws.reference_scores(case, at_s, at_t).max() < Z_LIMIT


BOTTLENECK = [(0, 1, 2e4, 0.5), (2e-4, 0.1, 2e4, 0.5), (5e-4, 5, 2e4, 0.5)]
EXTREMES = {
    "strongest-sweep": ([(0, 1, 1e5, 0.5)], 0, 1, 2.6e-4),
    "strongest-against": ([(0, 1, -1e5, 0.5)], 1e-12, 1 - 1e-12, 2e-4),
    "strongest-two-modes": ([(0, 1, 1e5, 0.5)], 0.5, 0.5, 2e-4),
    "strong-dominant": ([(0, 1, 2e4, 1)], 0, 0.9, 5e-4),
    "strong-overdominant": ([(0, 1, 5e3, 2)], 0.01, 0.6, 1e-3),
    "strong-bottleneck": (BOTTLENECK, 0, 0.99, 1e-3),
    "selection-reverses": ([(0, 1, 3e3, 0.5), (2e-3, 1, -3e3, 0.5)], 0.01, 0.02, 4e-3),
    "brief-epoch": ([(0, 1, 50, 0.5), (0.05, 1, 5e4, 0.5), (0.05001, 1, 50, 0.5)], 0.1, 0.7, 0.1),
    "briefest-crossing": ([(0, 1, 10, 0.5)], 0, 1, 1e-8),
    "briefest-at-the-edge": ([(0, 1, 0, 0.5)], 1e-12, 1e-12, 1e-8),
    "briefest-at-one": ([(0, 1, 1e5, 0.5)], 1, 1 - 1e-12, 1e-8),
}


def extreme(key):
    epochs, *ends = EXTREMES[key]
    return laws.diffusion(epochs).bridge(*ends)


@pytest.mark.parametrize("key", EXTREMES)
def test_a_halved_step_leaves_the_law_unchanged(key):
    bridge = extreme(key)
    times = bridge.duration * np.array([0.013, 0.31, 0.5, 0.77, 0.771])
    assert_same_law(draw(bridge, times, N), draw(bridge, times, N, seed=2, refinement=2))


@pytest.mark.parametrize("key", EXTREMES)
def test_mirroring_the_frequency_mirrors_the_law(key):
    bridge = extreme(key)
    other = laws.diffusion((e.start, e.size, -e.gamma, 1 - e.h) for e in bridge.epochs)
    mirrored = other.bridge(1 - bridge.start, 1 - bridge.end, bridge.duration)
    times = bridge.duration * np.array([0.2, 0.6, 0.95])
    assert_same_law(draw(bridge, times, N), 1 - draw(mirrored, times, N, seed=2))


@pytest.mark.parametrize("key", [key for key, case in EXTREMES.items() if len(case[0]) == 1])
def test_reversing_time_and_the_sign_of_genic_selection_leave_the_law_unchanged(key):
    bridge = extreme(key)
    (epoch,) = bridge.epochs
    other = wf.Diffusion(-epoch.gamma if epoch.h == 0.5 else epoch.gamma, epoch.h)
    back = other.bridge(bridge.end, bridge.start, bridge.duration)
    times = bridge.duration * np.array([0.125, 0.5, 0.875])
    assert_same_law(draw(bridge, times, N), draw(back, times, N, seed=2)[:, ::-1])


@pytest.mark.parametrize(("gamma", "duration"), [(100, 100), (1e4, 1)])
def test_the_longest_bridges_sweep_at_a_uniform_time(gamma, duration):
    n = N // 10
    times = duration * np.array([0.1, 0.5, 0.8])
    swept = wf.Diffusion(gamma).bridge(0, 1, duration).sample(n, times, rng=3).frequencies > 0.5
    share = times / duration
    assert np.abs((swept.mean(axis=0) - share) / np.sqrt(share * (1 - share) / n)).max() < Z_LIMIT


@pytest.mark.parametrize("seed", range(12))
def test_random_models_match_their_marginals(seed):
    rng = np.random.default_rng(seed)
    bridge = laws.random_bridge(rng, most_selected_time=30)
    time = bridge.duration * rng.random()
    gap, mass = laws.marginal_gap(bridge, time, bridge.sample(N, [time], rng=rng).frequencies[:, 0])
    assert gap * math.sqrt(N) < KOLMOGOROV_LIMIT
    assert mass == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize("time", [0.04, 0.0400001, 0.05, 1e-9, 0.1 - 1e-9])
def test_the_marginal_holds_at_epoch_changes_and_next_to_the_ends(time):
    bridge = bridge_of(BRIDGES[20])
    draws = bridge.sample(N, [time], rng=4).frequencies[:, 0]
    assert laws.marginal_gap(bridge, time, draws)[0] * math.sqrt(N) < KOLMOGOROV_LIMIT
    assert np.unique(draws).size > 0.99 * N


def test_increments_on_a_fine_grid_are_independent_normals():
    bridge = wf.Diffusion(50).bridge(0.3, 0.6, 1e-4)
    angles = laws.angle(bridge.sample(50, 20_001, rng=5).frequencies)
    steps = np.diff(angles) - (angles[0, -1] - angles[0, 0]) / 20_000
    steps /= math.sqrt(1e-4 / 20_000)
    assert stats.kstest(steps.ravel(), "norm").pvalue > 1e-6
    assert abs(laws.mean_score(steps**4, 3)) < Z_LIMIT
    assert abs(laws.mean_score(steps[:, 1:] * steps[:, :-1], 0)) < Z_LIMIT
    assert abs(laws.mean_score(steps[1:] * steps[:-1], 0)) < Z_LIMIT

"""What the tests of the default sampler compare its paths with."""

import math

import numpy as np
from scipy import interpolate

import wfbridge as wf
from common import REFERENCE
from wfbridge._laws import transition

# Any seed passes these but once in about a million times.
Z_LIMIT = 5.5  # for each of a few dozen standard normal scores
KOLMOGOROV_LIMIT = 2.7  # for sqrt(n) times the greatest gap between two CDFs
CHUNK = 10_000


def diffusion(epochs):
    return wf.Diffusion.piecewise([wf.Epoch(*epoch) for epoch in epochs])


def angle(x):
    return 2 * np.arctan2(np.sqrt(x), np.sqrt(1 - x))


def mean_score(values, expected):
    return (values.mean() - expected) / values.std() * math.sqrt(values.size)


def at_two_times(bridge, case, points, n, seed):
    """The frequencies at a case's s and t, of `n` paths that also have `points` even times."""
    times = np.union1d(np.linspace(0, case["duration"], points), [case["s"], case["t"]])
    columns = np.searchsorted(times, [case["s"], case["t"]])
    parts = [
        bridge.sample(CHUNK, times, rng=seed, first=first).frequencies[:, columns]
        for first in range(0, n, CHUNK)
    ]
    return np.concatenate(parts).T


def reference_scores(case, at_s, at_t):
    """How many standard errors the quantiles, the mean and the jump lie from the reference."""
    p = np.array(REFERENCE["probabilities"])
    below = np.searchsorted(np.sort(at_s), case["quantiles"]) / at_s.size
    quantiles = (below - p) / np.sqrt(p * (1 - p) / at_s.size)
    jump = mean_score((at_t - at_s) ** 2, case["jump"])
    return np.abs([*quantiles, mean_score(at_s, case["mean"]), jump])


def marginal_log_density(bridge, time, x):
    model, start, end, duration = bridge._model, bridge.start, bridge.end, bridge.duration
    return (
        transition.log_reduced_density(model, start, x, time)
        + transition.log_reduced_density(model.after(time), x, end, duration - time)
        - transition.log_reduced_density(model, start, end, duration)
        + np.log(x * (1 - x))
    )


def marginal_gap(bridge, time, draws):
    """The greatest gap between the draws' CDF and the marginal one, and that marginal's mass.

    The density is integrated only around the draws, so a mode that they missed shows in the mass.
    """
    angles = np.sort(angle(draws))
    spans = list(bridge._model.spans(bridge.duration))
    strength = max(e.scaled.strength for e, _ in spans)
    size = max(e.size for e, _ in spans)
    width = min(math.sqrt(min(time, bridge.duration - time) / size), 1 / math.sqrt(strength + 9))
    width = min(max(width, angles.std() / 1000), angles.std())
    margin = 3 * min(angles.std(), 0.3)
    low, high = max(angles[0] - margin, 0), min(angles[-1] + margin, math.pi)
    y = np.linspace(low, high, int((high - low) / width * 24) + 2)
    x = np.clip(np.sin(y / 2) ** 2, 1e-300, 1 - 2**-53)
    density = np.exp(marginal_log_density(bridge, time, x)) * np.sin(y) / 2
    cdf = interpolate.CubicSpline(y, density).antiderivative()(y)
    expected = interpolate.CubicHermiteSpline(y, cdf, density)(angles)
    gap = np.abs(expected - (np.arange(angles.size) + 0.5) / angles.size).max()
    return gap, cdf[-1]


def gap_from(law, draws):
    """The greatest gap between the CDFs, short of where rounding gathers draws on 0 and 1."""
    draws = np.sort(draws)
    levels = np.clip(draws[:: max(draws.size // 20_000, 1)], 1e-280, 1 - 1e-13)
    return np.abs(np.searchsorted(draws, levels, "right") / draws.size - law.cdf(levels)).max()


def _log_uniform(rng, low, high):
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _end_point(rng):
    near = _log_uniform(rng, 1e-12, 0.1)
    return float(rng.choice([0, 1, near, 1 - near, rng.random()], p=[0.2, 0.1, 0.2, 0.1, 0.4]))


def random_bridge(rng, most_selected_time=1e4):
    """A bridge from the whole range that sampling is stated for."""
    strength = 0 if rng.random() < 0.08 else _log_uniform(rng, 1, 1e5)
    if strength > 10 and rng.random() < 0.4:  # about as long as a sweep
        duration = 2 * math.log(strength) / strength * rng.uniform(0.3, 2)
    else:
        duration = _log_uniform(rng, 1e-8, 100)
    count = int(rng.choice([1, 2, 3, 6, rng.integers(10, 201)], p=[0.5, 0.1, 0.1, 0.1, 0.2]))
    sizes = np.exp(rng.uniform(-2, 2, count)) if count > 1 else np.ones(1)
    if count > 6 and rng.random() < 0.7:  # steady growth or decline
        sizes = np.sort(sizes)[:: rng.choice([-1, 1])]
    gammas = strength / sizes.max() * rng.choice([-1, 1]) * np.ones(count)
    if rng.random() < 0.5:
        gammas[1:] *= rng.choice([-1, 0, 0.3, 1], count - 1)
    h = float(rng.choice([0.5, 0, 1, rng.uniform(-1, 2)], p=[0.5, 0.1, 0.1, 0.3]))
    duration = min(duration, most_selected_time / max(np.abs(gammas).max(), 1e-9))
    starts = np.r_[0, np.sort(rng.random(count - 1))] * duration
    epochs = zip(starts, sizes, gammas, [h] * count, strict=True)
    return diffusion(epochs).bridge(_end_point(rng), _end_point(rng), duration)


def random_theta(rng, least, greatest):
    ranges = [(1e-8, 1e3), (1e-3, 1), (0.3, 5)]
    theta = _log_uniform(rng, *ranges[rng.integers(3)])
    return 0.0 if rng.random() < 0.15 else min(max(theta, least), greatest)


def random_general_bridge(rng, most_selected_time=3e3):
    """The same with mutation, and often with a polynomial in place of gamma and h."""
    plain = random_bridge(rng, most_selected_time)
    epochs, sizes = plain.epochs, [epoch.size for epoch in plain.epochs]
    if rng.random() < 0.4:
        series = np.polynomial.Chebyshev(rng.normal(size=rng.integers(2, 8)), domain=[0, 1])
        shape = series.convert(kind=np.polynomial.Polynomial).coef
        shape /= wf.Epoch(selection=shape)._sigma.strength
        epochs = [wf.Epoch(e.start, e.size, selection=e.gamma * shape) for e in epochs]
    greatest = min(1e3 / max(sizes), most_selected_time / plain.duration)
    thetas = [random_theta(rng, 1e-8 / min(sizes), greatest) for _ in range(2)]
    model = wf.Diffusion.piecewise(epochs, mutation=thetas)
    return model.bridge(plain.start, plain.end, plain.duration)

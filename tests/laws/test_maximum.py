"""The maximum of a bridge, and its time."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from numpy.polynomial import legendre
from scipy import integrate, linalg, special, stats

import wfbridge as wf
from bridge_cases import BOTTLENECK, THREE_WELLS, bridge, bridges, full_only, with_zeros
from common import FULL, REFERENCE, examples
from wfbridge._core import elements
from wfbridge._laws.maximum import killed, scouts, slabs

LEVELS = np.array([0.001, 0.1, 0.5, 0.9, 0.999])


def angle(x):
    return 2 * np.arcsin(np.sqrt(x))


@pytest.mark.parametrize("case", REFERENCE["maximum"], ids=lambda case: str(case["level"]))
def test_the_maximum_matches_the_reference(case):
    law = bridge(case["gamma"], case["start"], case["end"], case["duration"]).maximum()
    assert law.cdf(case["level"]) == pytest.approx(case["cdf"], abs=1e-7)


def killed_density(epochs, start, end, duration, level, n=130 if FULL else 70):
    """By Galerkin's method for the forward equation, with polynomials that are 0 at `level`.

    An epoch's gamma may be a polynomial, sigma itself.
    """
    series = np.eye(n + 1)[:, :n] - (level < 1) * np.eye(n + 1, n, -1)

    def basis(x, order=0):
        derivative = legendre.legder(series, order, scl=2 / level)
        return legendre.legval(2 * np.asarray(x) / level - 1, derivative)

    x, weights = special.roots_sh_legendre(n + 5)
    x, weights = level * x, level * weights
    m, p = x * (1 - x), basis(x)
    slope = m * basis(x, 1) + (1 - 2 * x) * p  # of the test functions, m p
    curvature = m * basis(x, 2) + 2 * (1 - 2 * x) * basis(x, 1) - 2 * p
    mass = (m * p * weights) @ p.T
    f = np.linalg.solve(mass, start * (1 - start) * basis(start))
    stops = [*(epoch[0] for epoch in epochs[1:]), duration]
    for (begin, size, gamma, h), stop in zip(epochs, stops, strict=True):
        sigma = gamma(x) if callable(gamma) else 2 * gamma * (h + (1 - 2 * h) * x)
        generated = m * (sigma * slope + curvature / (2 * size))
        f = linalg.expm(np.linalg.solve(mass, (generated * weights) @ p.T) * (stop - begin)) @ f
    return f @ basis(end)


@pytest.mark.parametrize(
    ("epochs", "start", "end", "duration"),
    [
        pytest.param([(0, 1, 10, 2)], 0.1, 0.6, 1, marks=full_only),
        ([(0, 1, 15, 0)], 0.3, 0.1, 0.3),
        pytest.param([(0, 1, 8, -1)], 0.4, 0.4, 0.2, marks=full_only),
        (BOTTLENECK, 0.1, 0.6, 0.1),
        ([(k / 100, 2.0 ** (k % 3 - 2), 15, 2) for k in range(12)], 0.3, 0.4, 0.15),
    ],
)
def test_dominance_and_epochs_match_a_galerkin_solution(epochs, start, end, duration):
    law = bridge(epochs, start, end, duration).maximum()
    killed = [killed_density(epochs, start, end, duration, level) for level in law.ppf(LEVELS)]
    free = killed_density(epochs, start, end, duration, 1)
    assert np.array(killed) / free == pytest.approx(LEVELS, abs=1e-6)


@pytest.mark.parametrize("sizes", [[1], [1, 0.25, 2]])
def test_selection_of_degree_six_matches_a_galerkin_solution(sizes):
    sigma = np.polynomial.Polynomial([6, -20, 10, 30, -15, -40, 35])
    epochs = [(k / 10, size, sigma, None) for k, size in enumerate(sizes)]
    diffusion = wf.Diffusion.piecewise(wf.Epoch(*e[:2], selection=sigma.coef) for e in epochs)
    levels = diffusion.bridge(0.3, 0.5, 0.3).maximum().ppf(LEVELS)
    *below, free = (killed_density(epochs, 0.3, 0.5, 0.3, y) for y in (*levels, 1))
    assert np.array(below) / free == pytest.approx(LEVELS, abs=1e-6)


def test_among_several_wells_a_path_above_a_level_has_first_passed_it():
    diffusion, x, z, T = wf.Diffusion(selection=with_zeros(200, *THREE_WELLS)), 0.25, 0.45, 0.15
    law = diffusion.bridge(x, z, T).maximum()
    level, (nodes, weights) = law.ppf(0.7), special.roots_sh_legendre(48)
    through = diffusion.first_passage(x, level).pdf(T * nodes) * diffusion.pdf(
        level, z, T - T * nodes
    )
    above = T * weights @ through * diffusion.hitting_probability(x, level)
    assert above / diffusion.pdf(x, z, T) == pytest.approx(0.3, abs=2e-6)


@pytest.mark.parametrize(
    ("arguments", "shortened"),
    [
        (((1000, 2), 0.73, 0.49, 0.5), True),
        ((1000, 0.02, 0.1, 2), True),
        # The well at the equilibrium is worth the journey only if the bridge is long.
        (((600, 1.86), 0.15, 4e-4, 1.5), False),
    ],
)
def test_a_long_wait_is_scouted_in_a_short_one_that_goes_the_same_way(
    monkeypatch, arguments, shortened
):
    monkeypatch.setattr(scouts, "_LEAST_SAVING", 0.0)
    b = bridge(*arguments)
    chosen = scouts.Scouts.of(b._model.stages(b.duration), b._ends)
    assert (chosen.ends.duration < b.duration / 2) == shortened
    if shortened:
        levels = b.maximum().ppf(LEVELS)
        monkeypatch.setattr(scouts, "_LEAST_SAVING", np.inf)
        assert bridge(*arguments).maximum().cdf(levels) == pytest.approx(LEVELS, abs=3e-7)


def test_an_early_peak_is_interpolated_as_it_is_solved(monkeypatch):
    # In the large population paths climb straight to the end; before it a few have passed the end.
    b, calls = bridge([(0, 1, 10, 0.5), (0.3, 1000, 10, 0.5)], 0.1, 0.8, 0.5), []
    mixed = slabs.Density.mixed
    monkeypatch.setattr(slabs.Density, "mixed", lambda *a: calls.append(a) or mixed(*a))
    law = b.maximum()
    assert calls and law.sf(0.81) > 1e-7
    monkeypatch.setattr(killed.Chain, "_return", (0, 0.0))
    solved, x = b.maximum(), law.ppf([*LEVELS, 1 - 1e-5, 1 - 1e-7])
    assert law.cdf(x) == pytest.approx(solved.cdf(x), abs=2e-8)
    assert law.pdf(x) == pytest.approx(solved.pdf(x), rel=1e-3)


def test_a_singular_system_is_an_error():
    nothing = np.zeros((2, elements.NODES.size))
    with pytest.raises(ArithmeticError, match="singular"):
        elements.Stepper(np.arange(3.0), nothing, nothing, nothing, 0.1, True, True)


@pytest.mark.parametrize("first_failure", [0, 20])  # in cutting the slabs, and at the levels
def test_singular_systems_give_no_law(monkeypatch, first_failure):
    stepper, calls = elements.Stepper, itertools.count()

    def failing(edges, mass, *others):
        return stepper(edges, mass * (next(calls) < first_failure), *others)

    monkeypatch.setattr(elements, "Stepper", failing)
    monkeypatch.setattr("wfbridge._laws.maximum.law._BUDGET", 3e5)
    with pytest.raises(ValueError, match="cannot be computed to 1e-6"):
        bridge(5, 0.2, 0.3, 0.5).maximum()


@pytest.mark.parametrize(("start", "end"), [(0.3, 0.3), (0.2, 0.7), (0.6, 0.5999)])
def test_a_short_bridge_has_the_brownian_maximum(start, end):
    level = angle(bridge(10, start, end, 1e-8).maximum().ppf(LEVELS))
    brownian = -np.expm1(-2 * (level - angle(start)) * (level - angle(end)) / 1e-8)
    assert brownian == pytest.approx(LEVELS, abs=1e-6)


def test_a_short_bridge_from_0_to_0_has_the_bessel_maximum():
    level, zeros = angle(bridge(0, 0, 0, 1e-8).maximum().ppf(LEVELS)), special.jn_zeros(1, 40)
    ratio = (1e-8 / level**2)[:, None]
    terms = ratio**2 * zeros**2 / special.jv(2, zeros) ** 2 * np.exp(-(zeros**2) * ratio / 2)
    assert terms.sum(axis=1) == pytest.approx(LEVELS, abs=1e-6)


@pytest.mark.parametrize(
    "arguments",
    [
        (1000, 5e-5, 0.9, 0.01),
        ([(0, 2, 500, 2), (0.05, 0.1, 500, 2), (0.075, 1, 500, 2)], 0.01, 0.05, 0.1),
        *(
            pytest.param(arguments, marks=full_only)
            for arguments in [
                (60, 0.5, 0.5, 0.5),
                (1e3, 0.5, 0.5, 0.02),
                (1e4, 0, 0.99, 0.0018),
                (1e3, 0, 0.999, 0.03),
                (1e3, 0.3, 0.8, 0.004),
                (1e3, 0.3, 0.3, 0.01),
                (1e5, 0, 0, 3e-4),
                ((1e3, 2), 0.1, 0.6, 0.01),
                ([(0, 1, 100, 0.5), (0.05, 100, 100, 0.5)], 0, 0.9, 0.08),
                ([(0, 1, 1e3, 0.5), (0.008, 1, -1e3, 0.5)], 0, 0.1, 0.011),
            ]
        ),
    ],
)
def test_strong_selection_matches_the_maxima_of_sampled_paths(arguments):
    b = bridge(*arguments)
    edge = b.duration * np.geomspace(1e-7, 0.02, 200)
    times = np.unique([*np.linspace(0, b.duration, 1500), *edge, *(b.duration - edge)])
    y = angle(b.sample(3000 if FULL else 1000, times, rng=1).frequencies)
    starts, sizes = zip(*((epoch.start, epoch.size) for epoch in b.epochs), strict=True)
    dt = np.diff(times) / np.array(sizes)[np.searchsorted(starts, times[:-1], side="right") - 1]
    # Between two close times a path is a Brownian bridge, whose maximum is easily drawn.
    noise = np.random.default_rng(1).exponential(size=(len(y), dt.size))
    peaks = (y[:, 1:] + y[:, :-1] + np.sqrt(np.diff(y) ** 2 + 2 * dt * noise)).max(axis=1) / 2
    values = np.sin(np.minimum(peaks, np.pi) / 2) ** 2
    assert stats.kstest(values, b.maximum().cdf).pvalue > 1e-6


def test_the_overshoot_of_a_strong_sweep_is_the_chance_of_falling_back():
    # The path first reaches the end, goes on to the level, and returns against selection.
    law = bridge(1e4, 0, 0.5, 0.003).maximum()
    assert law.sf(0.5 + np.array([1e-5, 1e-4])) == pytest.approx(np.exp([-0.2, -2]), rel=2e-3)


def test_the_methods_of_the_distribution_agree():
    law = pickle.loads(pickle.dumps(bridge(5, 0.2, 0.3, 0.5).maximum()))
    assert law.support() == (0.3, 1)
    assert integrate.quad(law.pdf, 0.3, 0.5)[0] == pytest.approx(law.cdf(0.5), abs=1e-8)
    assert 0.3 + integrate.quad(law.sf, 0.3, 1)[0] == pytest.approx(law.mean(), abs=1e-8)
    assert law.pdf([0.3, 1]) == pytest.approx(law.pdf([0.3 + 1e-9, 1 - 1e-9]), rel=1e-2)
    assert law.pdf(0.29) == 0


def test_a_bridge_that_touches_1_has_its_maximum_there():
    law = bridge(100, 0, 1, 0.1).maximum()
    assert (law.mean(), law.cdf(0.999), law.cdf(1)) == (1, 0, 1)


def test_an_accuracy_out_of_reach_is_refused(monkeypatch):
    monkeypatch.setattr("wfbridge._laws.maximum.law._BUDGET", 1e4)
    with pytest.raises(ValueError, match="cannot be computed to 1e-6"):
        bridge(61, 0.5, 0.5, 0.5).maximum()


@pytest.mark.parametrize(
    ("model", "start", "end", "level"),
    [(0, 0, 0, 0.4), (0, 0.2, 0.3, 0.6), ([(0, 2, 0, 0.5), (0.5, 0.5, 0, 0.5)], 0.3, 0, 0.7)],
)
def test_the_joint_density_integrates_to_that_of_the_maximum(model, start, end, level):
    b = bridge(model, start, end, 1)
    nodes, weights = special.roots_sh_legendre(60)
    joint = b.maximum_joint_pdf(level, [nodes / 2, (1 + nodes) / 2])
    assert (joint @ weights).sum() / 2 == pytest.approx(b.maximum().pdf(level), rel=1e-6)


def test_the_joint_density_from_0_to_0_is_the_corrected_formula():
    passage = wf.Diffusion().first_passage(0, 0.4).pdf([0.3, 0.7]) / 0.4
    expected = passage.prod() / wf.kingman.total_coalescence_density(1)
    b = bridge(0, 0, 0, 1)
    assert b.maximum_joint_pdf(0.4, 0.3) == pytest.approx(expected, rel=1e-9)
    assert b.maximum_joint_pdf([0, 0.4, 0.4], [0.3, 0, 1]).tolist() == [0, 0, 0]


def test_the_joint_density_needs_a_neutral_bridge_below_1():
    with pytest.raises(ValueError, match="needs gamma = 0"):
        bridge(1, 0, 0, 1).maximum_joint_pdf(0.4, 0.3)
    with pytest.raises(ValueError, match="has no density"):
        bridge(0, 0, 1, 1).maximum_joint_pdf(0.4, 0.3)


@examples(2)
@given(bridges(strongest=30).filter(lambda b: FULL or len(b.epochs) == 1))
def test_the_maximum_of_any_bridge_is_a_valid_law(b):
    law, x = b.maximum(), np.linspace(0, 1, 101)
    cdf = law.cdf(x)
    assert np.all(np.diff(cdf) >= 0) and cdf[0] >= 0 and cdf[-1] == 1
    assert np.all(law.pdf(x) >= 0)
    assert max(b.start, b.end) <= law.ppf(0.5) <= 1

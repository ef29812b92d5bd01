"""Likelihoods, fits, paths and designs with recurrent mutation and polynomial selection."""

import itertools
import math

import numpy as np
import pytest
from scipy import linalg, special, stats

import wfbridge as wf
from common import FULL, GENERAL, general_diffusion
from time_series_cases import by_chain, by_collocation, by_engine, horse
from wfbridge._timeseries.solvers import engine


@pytest.fixture
def no_engine(monkeypatch):
    monkeypatch.setattr(engine, "log_likelihood", lambda *_: pytest.fail("the matrices gave up"))


def by_moments(times, sizes, counts, epochs, mutation, x, degree=70):
    """From the frequency x at time 0, by SciPy's exponentials of each epoch's generator on the
    coefficients of Legendre polynomials."""
    series = np.polynomial.Legendre
    frequency = series([0.5, 0.5], domain=[0, 1])
    spread = frequency * (1 - frequency)

    def padded(p):
        return np.r_[p.coef, np.zeros(degree)][:degree]

    basis = [series.basis(k, domain=[0, 1]) for k in range(degree)]
    drift = np.array([padded(spread / 2 * p.deriv(2)) for p in basis])
    slopes, u, matrices = [p.deriv() for p in basis], basis[0], {}
    cuts = sorted({0, *times, *(epoch[0] for epoch in epochs)})
    for early, late in list(itertools.pairwise([0, *cuts]))[::-1]:
        for time, size, count in zip(times, sizes, counts, strict=True):
            if time == late:
                u *= math.comb(size, count) * frequency**count * (1 - frequency) ** (size - count)
        _, size, sigma = [epoch for epoch in epochs if epoch[0] <= early][-1]
        if sigma not in matrices:
            push = spread * sum(c * frequency**k for k, c in enumerate(sigma))
            push += (mutation[0] * (1 - frequency) - mutation[1] * frequency) / 2
            matrices[sigma] = np.array([padded(push * slope) for slope in slopes])
        step = linalg.expm((matrices[sigma] + drift / size) * (late - early))
        u = series(padded(u) @ step, domain=[0, 1])
    return math.log(u(x))


@pytest.mark.parametrize("case", GENERAL["series"])
def test_the_reference_is_matched(no_engine, case):
    series = wf.TimeSeries(case["times"], case["sizes"], case["counts"])
    initial = "uniform" if case["initial"] is None else case["initial"]
    found = series.log_likelihood(general_diffusion(case), initial, origin=0)
    assert found == pytest.approx(case["loglik"], abs=1e-6)


@pytest.mark.parametrize("seed", range(100 if FULL else 6))
def test_random_histories_match_another_method(no_engine, seed):
    rng = np.random.default_rng(seed)
    mutation = 10 ** rng.uniform(-6, 1, 2) * [1, seed % 3 > 0]
    count, sigma = [1, 3, 40][seed % 3], tuple(rng.normal(0, 6, 3))
    sizes = np.exp(np.cumsum(rng.normal(0, 0.5 / count**0.5, count)))
    epochs = [(0.3 * k / count, size, sigma) for k, size in enumerate(sizes)]
    samples, x = ([0.1, 0.2, 0.3], [8, 9, 7], rng.integers(1, 5, 3).tolist()), 0.2 * (seed % 2)
    diffusion = general_diffusion({"epochs": epochs, "mutation": mutation})
    found = wf.TimeSeries(*samples).log_likelihood(diffusion, x, origin=0)
    assert found == pytest.approx(by_moments(*samples, epochs, mutation, x), abs=1e-6)


@pytest.mark.parametrize("thetas", [(1e-8, 1e-8), (1e-8, 0), (0.3, 2), (1e3, 400)])
def test_an_absent_allele_arises_at_the_rate_of_mutation(no_engine, thetas):
    value = wf.TimeSeries([0.2], 1, 1).log_likelihood(wf.Diffusion(mutation=thetas), 0, origin=0)
    mean = thetas[0] / sum(thetas) * -math.expm1(-0.1 * sum(thetas))
    assert value == pytest.approx(math.log(mean), abs=1e-6)


@pytest.mark.parametrize("thetas", [(1e-8, 3e-8), (0.01, 0.4), (1.4, 1.6), (7, 0.2), (1e3, 400)])
@pytest.mark.parametrize(("size", "count"), [(20, 13), (19.5, 0.3), (2000, 1500), (12, 0)])
def test_a_stationary_sample_is_beta_binomial_at_any_time(thetas, size, count):
    """Fractional and large samples go through the projection."""
    series = wf.TimeSeries([0.1], size, count)
    expected = series.log_likelihood(wf.Diffusion(), thetas)
    for origin in 0, 0.1:
        found = by_collocation(series, wf.Diffusion(mutation=thetas), "stationary", origin)
        assert found == pytest.approx(expected, abs=1e-6) or (expected < -20 and math.isnan(found))


@pytest.mark.parametrize("gamma", [-300, 8])
def test_wrights_law_takes_the_selection_and_size_at_the_origin(no_engine, gamma):
    epochs = [wf.Epoch(0, 1, 50), wf.Epoch(0.1, 2, gamma)]
    diffusion = wf.Diffusion.piecewise(epochs, mutation=(0.2, 0.7))

    def mass(count, others):
        a, b = count + 0.4, others + 1.4
        return special.beta(a, b) * special.hyp1f1(a, a + b, 4 * gamma)

    expected = math.log(math.comb(10, 2) * mass(2, 8) / mass(0, 0))
    found = wf.TimeSeries([0.15], 10, 2).log_likelihood(diffusion, "stationary", origin=0.12)
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("thetas", "initial"), [((0.3, 0.1), "stationary"), ((0.5, 0), 0), ((0, 0.8), "new")]
)
def test_the_chances_of_all_counts_sum_to_one(no_engine, thetas, initial):
    epochs = [wf.Epoch(0, 2, 10), wf.Epoch(0.05, 0.5, selection=(5, -20, 9))]
    diffusions = [wf.Diffusion.piecewise(epochs, mutation=thetas)]
    every = itertools.product(range(3), range(4), range(3))
    series = [wf.TimeSeries([0, 0.1, 0.4], [2, 3, 2], counts) for counts in every]
    table = wf.TimeSeries.log_likelihood_many(series, diffusions, initial, origin=0)
    assert special.logsumexp(table) == pytest.approx(0, abs=1e-6)


def test_a_table_may_mix_models_with_and_without_mutation():
    diffusions = wf.Diffusion(10), wf.Diffusion(10, mutation=0.1)
    table = wf.TimeSeries.log_likelihood_many([horse("MC1R")], diffusions, 0)
    assert table[0].tolist() == pytest.approx([-math.inf, GENERAL["series"][3]["loglik"]])


@pytest.mark.parametrize("initial", ["uniform", "stationary", 0])
def test_a_fit_is_at_the_likelihoods_maximum(initial):
    series = horse("MC1R")
    fit = series.fit(initial=initial, mutation=(0.1, 0.2))
    best, low, high = (
        series.log_likelihood(wf.Diffusion(gamma, mutation=(0.1, 0.2)), initial)
        for gamma in (fit.gamma, *fit.interval)
    )
    assert fit.log_likelihood == pytest.approx(best, abs=1e-4)
    fall = stats.chi2.ppf(0.95, 1) / 2
    assert [best - low, best - high] == pytest.approx([fall] * 2, abs=2e-4)
    demography = wf.Diffusion(99, mutation=(0.1, 0.2))
    assert wf.TimeSeries.fit_many([series], initial=initial, demography=demography) == [fit]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"initial": "stationary"}, "needs mutation both ways"),
        ({"initial": "stationary", "mutation": (1, 0)}, "needs mutation both ways"),
        ({"initial": "new", "origin": 0, "mutation": 1}, "give `initial=0`"),
        ({"mutation": 1, "demography": wf.Diffusion(mutation=2)}, "not both"),
        ({"mutation": 600, "demography": wf.Diffusion(size=2)}, "size \\* theta must be"),
        ({"mutation": -1}, "mutation must be"),
    ],
)
def test_options_that_do_not_go_together_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        horse("MC1R").fit(**options)


STARTS = [((0.3, 0.1), "stationary"), ((0.5, 0), 0), ((0, 0.8), "new"), ((1e-3, 2), (0.5, 2))]
SHRINKING = [wf.Epoch(0, 2, 10), wf.Epoch(0.15, 0.5, selection=(5, -20, 9))]


@pytest.mark.parametrize(("thetas", "initial"), STARTS)
def test_collocation_agrees_with_the_engine(thetas, initial):
    series = wf.TimeSeries([0.1, 0.2, 0.3], 19.5, [9.3, 14, 18.2])
    case = series, wf.Diffusion.piecewise(SHRINKING, mutation=thetas), initial, 0
    assert by_collocation(*case) == pytest.approx(by_engine(*case), abs=2e-6)


@pytest.mark.parametrize("thetas", [(0.15, 0.05), (0.3, 1e-3)])
def test_a_part_of_one_copy_has_its_closed_form_on_both_routes(thetas):
    def mass(a, b):
        return special.beta(a, b) * special.hyp1f1(a, a + b, 20)

    series, diffusion = wf.TimeSeries([0.1], 19.5, 19.4), wf.Diffusion(10, mutation=thetas)
    chance = special.binom(19.5, 19.4) * mass(thetas[0] + 19.4, thetas[1] + 0.1) / mass(*thetas)
    found = series.log_likelihood(diffusion, "stationary", origin=0)
    assert found == pytest.approx(math.log(chance), abs=1e-6)
    assert by_engine(series, diffusion, "stationary", 0) == pytest.approx(found, abs=1e-6)


@pytest.mark.parametrize("thetas", [(1e-6, 0.4), (0, 0.05), (2.5, 0)])
def test_the_chain_agrees_with_the_engine_on_unlikely_data(thetas):
    case = horse("MC1R"), wf.Diffusion(-50, 0.8, mutation=thetas)
    assert by_chain(*case) == pytest.approx(by_engine(*case), rel=5e-3)


@pytest.mark.parametrize(("thetas", "initial"), STARTS)
def test_the_posterior_mean_is_the_chance_of_one_more_copy(thetas, initial):
    diffusion, start = (
        wf.Diffusion.piecewise(SHRINKING, mutation=thetas),
        {"initial": initial, "origin": 0},
    )
    series, more = (wf.TimeSeries([0.1, 0.18, 0.3], [9, k, 12], [1, k, 8]) for k in (0, 1))
    chance = np.exp(
        more.log_likelihood(diffusion, **start) - series.log_likelihood(diffusion, **start)
    )
    x = series.posterior_paths(diffusion, 40_000, [0.18], rng=3, **start).frequencies
    assert x.mean() == pytest.approx(chance, abs=5 * x.std() / 200)


@pytest.mark.parametrize(("thetas", "initial"), STARTS[:3])
def test_a_designs_information_is_the_mean_squared_score(thetas, initial):
    times, sizes, start = [0, 0.1, 0.3], [4, 6, 5], {"initial": initial, "origin": -0.1}
    below, at, above = (
        wf.Diffusion(selection=(3 + d, -4), mutation=thetas) for d in (-0.01, 0, 0.01)
    )
    every = [
        wf.TimeSeries(times, sizes, c) for c in itertools.product(*(range(n + 1) for n in sizes))
    ]
    logs = wf.TimeSeries.log_likelihood_many(every, [below, at, above], **start)
    exact = np.exp(logs[:, 1]) @ ((logs[:, 2] - logs[:, 0]) / 0.02) ** 2
    found = wf.TimeSeries.information(at, times, sizes, rng=1, **start)
    assert found.design == pytest.approx(exact, abs=5 * found.design_error + 0.01 * exact)
    assert 0.6 * found.whole_path < found.end_points < found.whole_path + 5 * found.whole_path_error

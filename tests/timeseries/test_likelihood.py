"""The likelihood: against the reference, exact forms, and each solver against the others."""

import itertools
import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import wfbridge as wf
from common import FULL, REFERENCE
from time_series_cases import by_collocation, by_engine, horse

SERIES = REFERENCE["series"]
BOTTLENECK = wf.Diffusion.piecewise(
    [wf.Epoch(0, 2, 10), wf.Epoch(0.05, 0.2, -20, 0), wf.Epoch(0.12, 1, 5, 2)]
)


@pytest.mark.parametrize("case", SERIES)
def test_every_solver_matches_the_reference(case):
    series = wf.TimeSeries(case["times"], case["sizes"], case["counts"])
    diffusion = wf.Diffusion(case["gamma"], case["h"])
    expected = pytest.approx(case["loglik"], abs=1e-6)
    assert series.log_likelihood(diffusion) == expected
    assert by_engine(series, diffusion) == expected
    assert by_collocation(series, diffusion) == expected


@pytest.mark.parametrize(
    ("times", "sizes", "counts", "diffusion", "initial", "origin"),
    [
        ([0, 0.1, 0.3], 20, [3, 9, 20], wf.Diffusion(12, 0.2), (0.1, 2.5), None),
        ([0, 0.1, 0.3], 20, [3, 0, 0], wf.Diffusion(-8, 3), 0.3, -0.05),
        ([0, 0.1, 0.3], 20, [0, 1, 4], wf.Diffusion(3), 1e-9, None),
        ([0, 0.1, 0.3], 20, [0, 2, 20], wf.Diffusion(20), "new", 0.02),
        ([0, 0.1, 0.3], [20, 20, 0], [1, 0, 0], wf.Diffusion(-5, 0), "new", -0.2),
        ([0, 0.1, 0.3], 19.5, [0.3, 0.25, 19.2], wf.Diffusion(9), "uniform", None),
        ([0, 0.05, 0.1], 5000, [900, 1700, 2000], wf.Diffusion(9), "uniform", None),
        ([0, 1e-4, 0.1], 30, [9, 11, 20], wf.Diffusion(9, -6), "uniform", None),
        ([0, 0.1, 20], 10, [3, 4, 5], wf.Diffusion(2, 2), "uniform", None),
        ([0, 0.0005, 0.001], 30, [3, 16, 27], wf.Diffusion(4000), "uniform", None),
        ([0, 0.0005, 0.001], 30, [27, 16, 3], wf.Diffusion(-4000), (2, 1), None),
        ([0.02, 0.1, 0.2], 20, [5, 9, 7], BOTTLENECK, "uniform", None),
        ([0.02, 0.1, 0.2], 20, [5, 9, 7], BOTTLENECK, "new", -0.3),
    ],
)
def test_collocation_agrees_with_the_engine(times, sizes, counts, diffusion, initial, origin):
    case = wf.TimeSeries(times, sizes, counts), diffusion, initial, origin
    assert by_collocation(*case) == pytest.approx(by_engine(*case), abs=2e-6)


def test_matrices_decline_what_they_cannot_resolve_and_the_engine_answers():
    series, diffusion = wf.TimeSeries([0, 0.004], 200, [2.5, 190]), wf.Diffusion(-300)
    assert math.isnan(by_collocation(series, diffusion))
    mirrored = wf.TimeSeries([0, 0.004], 200, [197.5, 10]).log_likelihood(wf.Diffusion(300))
    assert series.log_likelihood(diffusion) == pytest.approx(mirrored, abs=2e-6)
    assert mirrored < -150


def test_only_a_value_below_the_floor_may_be_cut_short():
    case = horse("ASIP"), wf.Diffusion(-50)  # about -116
    assert by_collocation(*case, floor=-35) == -math.inf
    assert math.isnan(by_collocation(*case, floor=-117))


@pytest.mark.parametrize("seed", range(400) if FULL else [*range(6), 164, 168, 231])
def test_matrices_are_right_or_silent_on_random_cases(seed):
    rng = np.random.default_rng(seed)
    samples, span = rng.integers(2, 7), 10 ** rng.uniform(-2, 0.3)
    sizes = rng.integers(1, 40, samples)
    counts = np.floor(rng.beta(0.7, 0.7, samples) * (sizes + 1))
    series = wf.TimeSeries(np.linspace(0, span, samples), sizes, counts)
    diffusion = wf.Diffusion(rng.normal() * 4 / span, rng.choice([0.5, 0, 1, -1, 2.5]))
    start = [("uniform", None), ((0.3, 2), None), (0.1, -span), ("new", -span)][seed % 4]
    expected = pytest.approx(by_engine(series, diffusion, *start), abs=2e-6)
    value = by_collocation(series, diffusion, *start)
    assert math.isnan(value) or value == expected


@pytest.mark.parametrize("time", [1e-12, 0.01, 3, 400])
def test_neutral_heterozygosity_decays_exponentially(time):
    value = wf.TimeSeries([time], 2, 1).log_likelihood(wf.Diffusion(size=2), 0.3, origin=0)
    assert value == pytest.approx(math.log(2 * 0.3 * 0.7) - time / 2, abs=1e-6)


@pytest.mark.parametrize("gamma", [-20, 4])
def test_a_distant_sample_sees_kimuras_chance_of_fixation(gamma):
    value = wf.TimeSeries([0, 60], [0, 7], [0, 7]).log_likelihood(wf.Diffusion(gamma), 0.1)
    chance = math.expm1(-0.2 * gamma) / math.expm1(-2 * gamma)
    assert value == pytest.approx(math.log(chance), abs=1e-6)


def test_the_likelihood_is_proportional_to_a_tiny_first_frequency():
    series, diffusion = wf.TimeSeries([0, 0.1], 10, [0, 5]), wf.Diffusion(5)
    slopes = [series.log_likelihood(diffusion, x) - math.log(x) for x in (1e-12, 1e-90, 1e-310)]
    assert slopes == pytest.approx([slopes[0]] * 3, abs=2e-6)


def test_an_old_neutral_mutation_is_uniform_while_it_segregates():
    value = wf.TimeSeries([0], 9, 2).log_likelihood(wf.Diffusion(), "new", origin=-12)
    assert value == pytest.approx(-math.log(10), abs=1e-6)


@pytest.mark.parametrize("start", [("uniform", None), (0.2, -0.1), ("new", 0.05)])
def test_the_chances_of_all_counts_sum_to_one(start):
    every = itertools.product(range(3), range(4), range(3))
    series = [wf.TimeSeries([0, 0.1, 0.4], [2, 3, 2], counts) for counts in every]
    table = wf.TimeSeries.log_likelihood_many(series, [BOTTLENECK], start[0], origin=start[1])
    assert special.logsumexp(table) == pytest.approx(0, abs=1e-6)


def test_loci_with_gaps_and_other_times_get_the_same_values_together_as_alone():
    series = [
        wf.TimeSeries([0, 0.1, 0.2], 20, [2, 5, 9]),
        wf.TimeSeries([0.1, 0.2], 20, [5, 9]),
        wf.TimeSeries([0, 0.1], 20, [2.5, 0]),
        wf.TimeSeries([0.15], 20, 3),
        *(wf.TimeSeries([0.01 * k, 0.2 + 0.01 * k], 10, [2, 5]) for k in range(1, 9)),
    ]
    diffusions = [BOTTLENECK, wf.Diffusion(-150)]
    alone = [[one.log_likelihood(d) for d in diffusions] for one in series]
    for some in (4, len(series)):
        together = wf.TimeSeries.log_likelihood_many(series[:some], diffusions)
        np.testing.assert_allclose(together, alone[:some], rtol=0, atol=2e-6)


def test_samples_at_one_time_keep_their_own_coefficients():
    series = wf.TimeSeries([0, 0], [10, 6], [3, 4])
    expected = stats.binom.logpmf([3, 4], [10, 6], 0.4).sum()
    assert series.log_likelihood(wf.Diffusion(5), 0.4) == pytest.approx(expected)
    assert (series.sizes.tolist(), series.counts.tolist()) == ([16], [7])


def test_order_and_empty_samples_change_nothing():
    plain, diffusion = wf.TimeSeries([0, 0.2], 20, [2, 9]), wf.Diffusion(5)
    assert wf.TimeSeries([0.2, 0], 20, [9, 2]) == plain
    padded = wf.TimeSeries([0, 0.07, 0.2, 1], [20, 0, 20, 0], [2, 0, 9, 0])
    assert padded.log_likelihood(diffusion) == pytest.approx(plain.log_likelihood(diffusion))


def test_impossible_counts_have_no_likelihood():
    series = wf.TimeSeries([0, 0.2], 20, [2, 9])
    assert series.log_likelihood(wf.Diffusion(), 0) == -math.inf
    assert series.log_likelihood(wf.Diffusion(), "new", origin=0.1) == -math.inf
    assert wf.TimeSeries([0, 1], 5, 5).log_likelihood(wf.Diffusion(-9), 1) == pytest.approx(0)


def test_a_series_is_immutable_and_picklable():
    counts = np.array([2.0, 9.0])
    series = wf.TimeSeries([0, 0.2], 20, counts)
    counts[0] = 0
    copy = pickle.loads(pickle.dumps(series))
    assert copy == series
    assert copy.counts.tolist() == [2, 9]
    with pytest.raises(ValueError, match="read-only"):
        copy.counts[0] = 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1], 10, [3, 11]), "at most their sizes, not 11 of 10"),
        (([0, 1], 10, [3, -1]), "counts must be in"),
        (([0, math.nan], 10, 3), "times must be"),
        (([], 10, 3), "one or more"),
        (([0, 1], [10, 10, 10], 3), "one for each of the 2 times"),
    ],
)
def test_bad_samples_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        wf.TimeSeries(*arguments)


@pytest.mark.parametrize(
    ("initial", "origin", "message"),
    [
        ("beta", None, "initial must be"),
        (20, None, "percentage"),
        ((0, 1), None, "alpha, beta"),
        ((1, 2, 3), None, "alpha, beta"),
        ("new", None, "needs an origin"),
        ("uniform", 0.3, "at or before the first sample that holds"),
    ],
)
def test_bad_starts_are_refused(initial, origin, message):
    with pytest.raises(ValueError, match=message):
        horse("ASIP").log_likelihood(wf.Diffusion(), initial, origin=origin)


@settings(derandomize=True, deadline=None, max_examples=400 if FULL else 25)
@given(
    st.lists(
        st.tuples(st.floats(-1, 1), st.floats(0, 40), st.floats(0, 1)), min_size=1, max_size=4
    ),
    st.floats(-30, 30),
    st.one_of(st.sampled_from(["uniform", "new", (0.5, 4)]), st.floats(0, 1)),
    st.one_of(st.none(), st.floats(-2, 0)),
)
def test_any_call_gives_a_probability_or_a_clear_error(samples, gamma, initial, origin):
    times, sizes, shares = np.transpose(samples)
    series = wf.TimeSeries(times, sizes, sizes * shares)
    try:
        value = series.log_likelihood(wf.Diffusion(gamma), initial, origin=origin)
    except ValueError as error:
        assert str(error)
    else:
        assert value <= 1e-6

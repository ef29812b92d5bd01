"""Expected information: against closed forms and a sum over every outcome."""

import itertools
import math

import numpy as np
import pytest

import wfbridge as wf


def summed(gamma, h, times, sizes, initial, origin):
    every = itertools.product(*(range(size + 1) for size in sizes))
    series = [wf.TimeSeries(times, sizes, counts) for counts in every]
    diffusions = [wf.Diffusion(gamma + change, h) for change in (-0.01, 0, 0.01)]
    below, at, above = wf.TimeSeries.log_likelihood_many(
        series, diffusions, initial, origin=origin
    ).T
    return np.exp(at) @ ((above - below) / 0.02) ** 2


@pytest.mark.parametrize(("initial", "origin"), [(0.3, None), ("new", -0.2)])
def test_a_designs_information_is_the_mean_squared_score(initial, origin):
    times, sizes = [0, 0.1, 0.3], [4, 6, 5]
    found = wf.TimeSeries.information(
        wf.Diffusion(6, 0.2), times, sizes, initial=initial, origin=origin, rng=1
    )
    for value, error, kept in (
        (found.design, found.design_error, sizes),
        (found.end_samples, found.end_samples_error, [4, 0, 5]),
    ):
        exact = summed(6, 0.2, times, kept, initial, origin)
        assert value == pytest.approx(exact, abs=5 * error + 0.01 * exact)
        assert error < 0.03 * exact
    assert found.end_samples < found.end_points < found.whole_path


@pytest.mark.parametrize(("initial", "spread"), [(0.1, 0.09), ("uniform", 1 / 6)])
def test_near_neutrality_the_end_points_say_all_that_the_path_does(initial, spread):
    """The score at gamma 0 is size (X_T - X_0), whose variance is the lost heterozygosity."""
    found = wf.TimeSeries.information(wf.Diffusion(size=2), [0, 0.4], 10, initial=initial, rng=1)
    exact = 4 * spread * -math.expm1(-0.2)
    assert found.end_points == pytest.approx(exact, rel=0.01)
    assert found.whole_path == pytest.approx(exact, abs=5 * found.whole_path_error)


def test_a_new_neutral_mutation_has_the_variance_of_its_frequency_as_information():
    found = wf.TimeSeries.information(wf.Diffusion(), [0], 10, initial="new", origin=-5, rng=1)
    assert found.end_points == pytest.approx(1 / 12, rel=0.01)
    assert found.whole_path == pytest.approx(1 / 12, abs=5 * found.whole_path_error + 0.001)


def test_the_seed_fixes_the_result_and_a_design_needs_a_span():
    one, other = (
        wf.TimeSeries.information(wf.Diffusion(), [0, 0.1], 5, initial=0.5, replicates=50, rng=4)
        for _ in range(2)
    )
    assert one == other
    with pytest.raises(ValueError, match="must come after the origin"):
        wf.TimeSeries.information(wf.Diffusion(), [0], 5)

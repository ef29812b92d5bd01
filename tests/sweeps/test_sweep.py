"""The Sweep class: what it returns and what it refuses."""

import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wfbridge import Histories, Population, Sweep

HUMANS = Population(10_000)


def assert_whole(histories, sweep):
    times, x = histories.generations_ago, histories.frequencies
    Histories(times, x, sweep.population, onsets=histories.onsets, u=sweep.u, v=sweep.v)  # checks
    assert (x[:, 0] == sweep.end).all()
    assert (x[times <= sweep.fixed_ago * (1 - 1e-12)] == sweep.end).all()
    at_onset = times == histories.onsets[:, np.newaxis]
    assert (at_onset & (x == (sweep.standing or 0))).any(axis=1).all()
    assert (histories.onsets >= sweep.fixed_ago).all()
    if sweep.age or sweep.onset:
        assert (histories.onsets == (sweep.age or sweep.onset)).all()


def many_sizes():
    sizes = np.random.default_rng(1).permutation(np.geomspace(0.86, 9.8, 27)) * 10_000
    return Population(10_000, history=zip([0, *np.geomspace(10, 30_000, 26)], sizes, strict=True))


@pytest.mark.parametrize(
    "sweep",
    [
        *(Sweep(HUMANS, end=1, s=0.1, standing=x) for x in (0.005, 0.025, 0.05)),
        Sweep(Population(500_000), end=1, s=0.001, fixed_ago=1e6),
        *(Sweep(many_sizes(), end=0.8, s=gamma / 10_000) for gamma in (42, 833)),
        Sweep(many_sizes(), end=1, s=0.01, standing=0.02, fixed_ago=300),
        Sweep(HUMANS, end=1, s=0.01),
        Sweep(HUMANS, end=0.1, s=-0.01, h=0.1),
        Sweep(HUMANS, end=1e-9, s=0.01),
        Sweep(HUMANS, end=0.8, s=0.01, age=1234.5),
        Sweep(HUMANS, end=1, s=0.01, age=7001, fixed_ago=3333),
        Sweep(HUMANS, end=0.2, s=0.01, h=3, standing=0.4, onset=777),
    ],
)
def test_histories_run_from_today_to_the_origin(sweep):
    histories = sweep.sample(40, rng=1)
    assert_whole(histories, sweep)
    assert (np.diff(histories.generations_ago) > 0).all()
    assert 1000 < histories.frequencies.shape[1] < 3000


def test_a_fixed_allele_is_below_one_just_before_its_fixation():
    histories = Sweep(HUMANS, end=1, s=0.01, fixed_ago=1234.567).sample(20, rng=1)
    assert (histories.generations_ago[:, 1] == 1234.567).all()
    assert (histories.frequencies[:, :2] == 1).all()
    assert (histories.frequencies[:, 2:] < 1).all()


def test_a_long_history_gets_more_points():
    histories = Sweep(HUMANS, end=0.5, s=0.1, age=10_000).sample(1, rng=1)
    assert np.diff(histories.generations_ago).max() * 0.1 < 0.5


def test_an_old_rare_allele_gets_short_steps_near_today():
    times = Sweep(HUMANS, end=0.001, age=20_000).sample(1, rng=1).generations_ago[0]
    assert np.sum(times < 20) > 100  # two of its 20 copies coalesce within about 20 generations


def test_chunks_and_threads_give_the_same_histories():
    sweep = Sweep(HUMANS, end=0.8, s=0.01, standing=0.05)
    whole = sweep.sample(700, rng=5, threads=1)
    assert sweep.sample(700, rng=5, threads=3) == whole
    part = sweep.sample(9, rng=5, first=43)
    np.testing.assert_array_equal(part.frequencies, whole.frequencies[43:52])
    np.testing.assert_array_equal(sweep._ages(700, 5, 0), [whole.ages, whole.onsets])
    np.testing.assert_array_equal(sweep.sample(700, rng=5, points=4).ages, whole.ages)
    assert not np.isin(sweep.sample(9, rng=6).ages, whole.ages).any()


def test_histories_record_how_to_draw_them_again():
    histories = Sweep(HUMANS, end=0.8, s=0.01, h=0.2).sample(3)
    again = Sweep(histories.population, **histories.parameters).sample(3, rng=histories.seed)
    assert again == histories


def test_selection_may_be_any_polynomial():
    histories = Sweep(HUMANS, end=0.8, selection=[40, 120]).sample(3, rng=1)
    same = Sweep(HUMANS, end=0.8, s=0.01, h=0.2).sample(3, rng=1)
    np.testing.assert_allclose(histories.ages, same.ages, rtol=1e-9)
    again = Sweep(HUMANS, **histories.parameters)
    assert (again.selection, again.s, again.h) == ((40, 120), None, None)
    assert dataclasses.replace(again).sample(3, rng=1) == histories


@pytest.mark.parametrize(
    "model",
    [
        {"end": 0.9, "u": 1e-5},
        {"end": 1, "u": 1e-5, "fixed_ago": 300},
        {"end": 0.5, "u": 1e-10, "onset": 2000},
        {"end": 1, "u": 1e-5, "v": 1e-6, "onset": 5000},
        {"end": 0.5, "v": 1e-5, "age": 2000},
    ],
)
def test_recurrent_mutation_is_recorded_and_saved(tmp_path, model):
    sweep = Sweep(HUMANS, s=0.01, **model)
    histories = sweep.sample(3, rng=1)
    assert_whole(histories, sweep)
    assert (histories.ages == histories.onsets).all()
    assert Sweep(HUMANS, **histories.parameters) == sweep
    arrays = histories.generations_ago, histories.frequencies
    assert Histories(*arrays, HUMANS, seed=1, parameters=histories.parameters) == histories
    histories.save(tmp_path / "h.tsv")
    assert Histories.load(tmp_path / "h.tsv") == histories
    with pytest.raises(ValueError, match="cannot express recurrent mutation"):
        histories.save(tmp_path / "h", format="mssel")


def test_a_sweep_is_immutable_and_picklable():
    sweep = Sweep(HUMANS, end=0.8, s=0.01)
    sweep.sample(1)
    assert pickle.loads(pickle.dumps(sweep)) == sweep
    with pytest.raises(dataclasses.FrozenInstanceError):
        sweep.s = 0.02


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"end": 0}, "above 0"),
        ({"end": 80}, "percentage"),
        ({"s": -2}, "s must be"),
        ({"h": np.nan}, "h must be finite"),
        ({"age": 0}, "age must be"),
        ({"u": -1e-6}, "u must be"),
        ({"u": 1e-20}, "4Nu is 4e-16"),
        ({"u": 1e-5, "standing": 0.1}, "standing does not go"),
        ({"u": 1e-5, "age": 100}, "with u, give the onset"),
        ({"u": 1e-5, "v": 1e-5}, "with v, give the onset"),
        ({"v": 1e-5}, "with v, give the age"),
        ({"v": 1e-5, "onset": 100}, "onset needs"),
        ({"end": 1, "v": 1e-5, "age": 900, "fixed_ago": 10}, "never fixes"),
        ({"u": 1e-12, "s": 0.01}, "give the onset"),
        ({"selection": (5,), "s": 0}, "not s too"),
        ({"selection": (5,), "h": 0.5}, "not h too"),
        ({"fixed_ago": 10}, "end 1"),
        ({"end": 1, "fixed_ago": 100, "age": 100}, "more than fixed_ago"),
        ({"standing": 0}, "new mutation"),
        ({"standing": 1}, r"\(0, 1\)"),
        ({"onset": 100}, "onset needs standing"),
        ({"standing": 0.1, "age": 100}, "give the onset"),
        ({"s": 0.1, "h": 2}, "age is past the limit"),
        ({"s": 1e4}, "selection is past the limit"),
        ({"s": 0.1, "age": 1e6}, "past the limit"),
        ({"end": 1, "s": 0.01, "fixed_ago": 1e18}, "fixed_ago"),
    ],
)
def test_impossible_sweeps_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Sweep(HUMANS, **{"end": 0.8, **options}).sample(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": -1}, "n must be"),
        ({"n": 10**12}, "too large"),
        ({"points": 3}, "points must be at least 4"),
        ({"threads": 0}, "threads"),
        ({"first": -1}, "first"),
    ],
)
def test_impossible_draws_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Sweep(HUMANS, end=0.8).sample(**{"n": 1, **options})


def test_a_bare_size_is_refused_with_an_example():
    with pytest.raises(TypeError, match=r"Population\(10_000\)"):
        Sweep(10_000, end=0.8)


def powers(low, high):
    return st.floats(low, high).map(lambda exponent: 10**exponent)


FREQUENCIES = (
    st.just(1.0) | st.floats(0, 1) | powers(-300, 0) | powers(-16, -1).map(lambda x: 1 - x)
)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    history=st.dictionaries(powers(-3, 5), powers(1, 4), max_size=4),
    end=FREQUENCIES,
    s=st.floats(-0.02, 0.02),
    h=st.floats(0, 1),
    fixed_ago=st.just(0) | powers(-9, 9),
    standing=st.none() | FREQUENCIES,
    began=st.none() | powers(-6, 4),
    points=st.none() | st.integers(4, 40),
)
def test_any_sweep_gives_whole_histories_or_a_clear_error(
    history, end, s, h, fixed_ago, standing, began, points
):
    fixed_ago *= end == 1
    timing = {"age" if standing is None else "onset": began and fixed_ago + began}
    population = Population(1000, history=history)
    try:
        sweep = Sweep(
            population, end=end, s=s, h=h, fixed_ago=fixed_ago, standing=standing, **timing
        )
        histories = sweep.sample(20, points=points, rng=1)
    except ValueError as error:
        assert "must be" in str(error) or "limit" in str(error)
    else:
        assert_whole(histories, sweep)

"""The Histories class and its TSV file."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from common import DATA
from wfbridge import Histories, Population, Sweep

SMALL = Population(1000, generation_time=5, history=[(300, 200)])


def example():
    times = [[0, 50, 100, 200], [0, 0.1, 1 / 3, 4e6]]
    x = [[0.6, 0.3, 0.1, 0], [0.6, 1e-200, 0.7, 0]]
    return Histories(times, x, SMALL, onsets=[100, 4e6], seed=2**70, first=7, parameters={"s": 0.1})


def mixed():
    return example() + Histories([0, 1, 2], [[0.5, 0, 0]], Population(50), u=1e-3)


def test_one_row_of_times_may_be_shared():
    histories = Histories([0, 50, 200], [[0.6, 0.3, 0], [0.6, 0.7, 0]], SMALL)
    assert histories.generations_ago.shape == (2, 3)
    assert histories.ages.tolist() == histories.onsets.tolist() == [200, 200]


def test_arrays_are_copied_and_stay_read_only():
    x = np.array([[0.5, 0.0]])
    histories = Histories([0, 1], x, SMALL)
    x[0, 0] = 0.9
    copy = pickle.loads(pickle.dumps(histories))
    assert copy == histories
    assert copy.frequencies[0, 0] == 0.5
    for array in copy.generations_ago, copy.frequencies, copy.ages, copy.onsets:
        assert not array.flags.writeable


@pytest.mark.parametrize(
    ("times", "x", "message"),
    [
        ([1, 2, 3], [0.5, 0.2, 0], "begin at 0"),
        ([0, 2, 1], [0.5, 0.2, 0], "increase"),
        ([0, 0, 0], [0.5, 0.2, 0], "increase"),
        ([0, 1, 2], [0.5, 0.2, 0.1], "end at the allele's origin"),
        ([0, 1, 2], [0.5, 0, 0], "only at its origin"),
        ([0, 1, 2], [0.5, 1, 0], "once fixed"),
        ([0, 1, 2], [50, 20, 0], "percentage"),
        ([0, 1], [0.5, 0.2, 0], "same shape"),
    ],
)
def test_what_a_simulator_would_misread_is_refused(times, x, message):
    with pytest.raises(ValueError, match=message):
        Histories(times, [x], SMALL)


def test_an_onset_must_be_one_of_the_times():
    with pytest.raises(ValueError, match="onsets"):
        Histories([0, 1, 2], [[0.5, 0.2, 0]], SMALL, onsets=[1.5])


@pytest.mark.parametrize("n", [0, 1, 30])
def test_tsv_gives_back_exactly_what_was_saved(tmp_path, n):
    histories = Sweep(SMALL, end=1, s=0.05, standing=0.1, fixed_ago=20).sample(n, first=5)
    histories.save(tmp_path / "h.tsv")
    assert Histories.load(tmp_path / "h.tsv") == histories


def test_tsv_is_a_plain_table(tmp_path):
    example().save(tmp_path / "h.tsv")
    lines = [line for line in (tmp_path / "h.tsv").read_text().splitlines() if line[0] != "#"]
    assert lines[:5] == [
        "history\tgenerations_ago\tfrequency\tselected",
        "7\t0\t0.6\t1",
        "7\t50\t0.3\t1",
        "7\t100\t0.1\t1",
        "7\t200\t0\t0",
    ]


def test_version_1_files_stay_readable():
    assert Histories.load(DATA / "histories-v1.tsv") == example()


def test_version_2_files_stay_readable():
    assert Histories.load(DATA / "histories-v2.tsv") == mixed()


def test_what_version_1_can_hold_is_saved_as_it(tmp_path):
    example().save(tmp_path / "h.tsv")
    assert (tmp_path / "h.tsv").read_text() == (DATA / "histories-v1.tsv").read_text()


def test_chunks_join_into_the_whole_draw():
    sweep = Sweep(SMALL, end=0.5, s=0.05)
    chunks = [sweep.sample(count, rng=1, first=first) for count, first in [(2, 0), (0, 9), (3, 2)]]
    assert Histories.join(iter(chunks)) == sum(chunks) == sweep.sample(5, rng=1)


def test_joined_histories_keep_their_own_points_and_parameters(tmp_path):
    a = Sweep(SMALL, end=0.5, s=0.05).sample(2, rng=1, points=5)
    b = Sweep(SMALL, end=0.5, s=0.02, standing=0.1).sample(1, rng=2, points=7)
    both = a + b
    assert repr(both) == "<Histories: 3 at 5 to 7 times, seed None>"
    assert both.parameters == a.parameters | {
        "s": [0.05, 0.05, 0.02],
        "standing": [None, None, 0.1],
    }
    assert both.ages.tolist() == [*a.ages, *b.ages]
    assert both.onsets.tolist() == [*a.onsets, *b.onsets]
    assert both.frequencies[0].tolist() == [*a.frequencies[0], 0, 0]
    assert both.generations_ago[1].tolist() == [*a.generations_ago[1], a.ages[1], a.ages[1]]
    assert not both.frequencies.flags.writeable
    both.save(tmp_path / "h.tsv")
    assert Histories.load(tmp_path / "h.tsv") == pickle.loads(pickle.dumps(both)) == both != b + a


def test_rows_may_differ_in_length():
    times, x = [[0, 5], [0, 9], [0, 1, 2]], [[0.5, 0], [0.4, 0], [0.3, 0.2, 0]]
    ragged = Histories(times, x, SMALL, onsets=[5, 9, 1], first=3)
    short = Histories(times[:2], x[:2], SMALL, first=3)
    assert ragged == short + Histories(times[2], x[2:], SMALL, onsets=[1], first=5)
    with pytest.raises(ValueError, match="row 2 does not"):
        Histories(times, [*x[:2], [0.3, 0.2, 0.1]], SMALL)
    with pytest.raises(ValueError, match="their own row"):
        Histories([0, 5], x, SMALL)


def test_only_histories_can_be_joined():
    with pytest.raises(TypeError, match="list of Histories"):
        Histories.join(example())
    with pytest.raises(TypeError):
        example() + 1
    with pytest.raises(ValueError, match="at least one"):
        Histories.join([])
    with pytest.raises(ValueError, match="different populations"):
        _ = mixed().population


def test_only_recurrent_mutation_leaves_a_boundary():
    times, x = [0, 1, 2, 3, 4], [[0.5, 1, 0, 0.1, 0]]
    assert Histories(times, x, SMALL, u=1e-5, v=1e-5).ages.tolist() == [4]
    for rates, message in (
        ({"u": 1e-5}, "unless v"),
        ({"v": 1e-5}, "unless u"),
        ({"u": -1}, "u must"),
    ):
        with pytest.raises(ValueError, match=message):
            Histories(times, x, SMALL, **rates)


@pytest.mark.parametrize("histories", [example, mixed])
def test_a_file_cut_anywhere_is_refused(tmp_path, histories):
    path = tmp_path / "h.tsv"
    histories().save(path)
    whole = path.read_bytes()
    for length in range(len(whole) - 1):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="cannot load"):
            Histories.load(path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format 1", "format 4", "upgrade"),
        ("format 1", "format 2", "lacks"),
        ("wfbridge histories", "wfbridge paths", "does not begin"),
        ("histories: 2", "histories: 1", "# end"),
        ("histories: 2", "histories: 99999999999999", "too large"),
        ("\t0.3\t1", "\t0.3\t0", "1s and then 0s"),
        ("\t0.3\t", "\tx\t", "damaged"),
        ('"N"', '"M"', "cannot load"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, old, new, message):
    path = tmp_path / "h.tsv"
    example().save(path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        Histories.load(path)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(place=st.integers(0, 700), text=st.binary(max_size=3), dropped=st.integers(0, 3))
@pytest.mark.parametrize(("version", "count"), [(1, 2), (2, 3)])
def test_any_edit_loads_or_is_refused(tmp_path_factory, version, count, place, text, dropped):
    path = tmp_path_factory.getbasetemp() / "edited.tsv"
    whole = (DATA / f"histories-v{version}.tsv").read_bytes()
    place %= len(whole)
    path.write_bytes(whole[:place] + text + whole[place + dropped :])
    try:
        assert len(Histories.load(path)) == count
    except ValueError as error:
        assert "cannot load" in str(error)

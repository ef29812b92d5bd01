"""The number formatter agrees with Python's own."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wfbridge._core.text import format_rows


def awkward_numbers():
    rng = np.random.default_rng(1)
    edges = [float(f"1e{k}") for k in range(-120, 25)] + [2.0**k for k in range(-400, 70)]
    near = [np.nextafter(edges, 0), edges, np.nextafter(edges, np.inf)]
    values = np.concatenate([*near, rng.random(30_000), 10 ** rng.uniform(-110, 20, 30_000)])
    return np.concatenate([values, -values])


def read_back(values, **options):
    return np.array([float(word) for word in format_rows(values[None], **options).split()])


def test_every_number_reads_back_exactly():
    values = awkward_numbers()
    np.testing.assert_array_equal(read_back(values), values)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(st.floats())
def test_any_double_reads_back(value):
    assert repr(float(format_rows(np.array([[value]])))) == repr(value)


@pytest.mark.parametrize("digits", [1, 6, 12])
def test_fewer_digits_round_to_nearest(digits):
    values = 10 ** np.random.default_rng(2).uniform(-110, 8, 10_000)
    expected = [float(f"{value:.{digits}g}") for value in values]
    np.testing.assert_array_equal(read_back(values, digits=digits), expected)


def test_short_numbers_stay_short():
    table = np.array([[0, 1, 0.01, 2000], [0.8, 1e-12, 0.0001, -12.5]])
    assert format_rows(table, b" ", first=9) == b"9 0 1 0.01 2000\n10 0.8 1e-12 0.0001 -12.5\n"
    assert format_rows(table.T[:1]) == b"0\t0.8\n"

"""Selection as a polynomial, and the clock, against their definitions."""

import math

import numpy as np
import pytest
from numpy.polynomial import Polynomial

from wfbridge import Epoch
from wfbridge._model import NEUTRAL, Model, Selection, Stage, angles

X = np.linspace(0, 1, 20_001)
SELECTIONS = [(), (7.0,), (30.0, -60.0), (-3.0, 11.0), (1.0, -40.0, 90.0, -55.0)]


@pytest.mark.parametrize(("gamma", "h"), [(0, 3), (5, 0.5), (-8, 0), (40, 2.5)])
def test_diploid_selection_has_the_manuals_drift_and_strength(gamma, h):
    selection = Selection.diploid(gamma, h)
    assert selection(X) == pytest.approx(2 * gamma * (h + (1 - 2 * h) * X))
    assert selection.gamma == pytest.approx(gamma)
    assert selection.strength == pytest.approx(abs(gamma) * (1 + 1.5 * abs(1 - 2 * h)))
    assert selection.mirrored() == Selection.diploid(-gamma, 1 - h)
    assert (selection == NEUTRAL, selection.genic) == (gamma == 0, gamma == 0 or h == 0.5)


@pytest.mark.parametrize("coefficients", SELECTIONS)
def test_the_potential_and_the_bounds_follow_from_sigma(coefficients):
    selection, sigma = Selection(coefficients), Polynomial(coefficients or [0])
    potential = X * (1 - X) * (sigma(X) ** 2 + sigma.deriv()(X)) / 2
    assert selection.fitness(X) == pytest.approx(sigma.integ()(X), abs=1e-12)
    assert selection.mirrored()(X) == pytest.approx(-sigma(1 - X), abs=1e-12)
    assert selection.potential(angles.angle(X)) == pytest.approx(potential, abs=1e-10)
    assert Polynomial(selection.potential_coefficients)(X) == pytest.approx(potential, abs=1e-10)
    assert selection.least_potential() == pytest.approx(potential.min(), abs=1e-6)
    assert selection.greatest == pytest.approx(np.abs(sigma(X)).max(), abs=1e-6)
    assert selection.greatest_fitness() == pytest.approx(sigma.integ()(X).max(), abs=1e-6)


@pytest.mark.parametrize("coefficients", SELECTIONS)
def test_the_potentials_derivatives_are_its_differences(coefficients):
    selection, y, step = Selection(coefficients), np.linspace(0, math.pi, 50), 1e-4
    below, at, above = (selection.potential(y + k * step) for k in (-1, 0, 1))
    first, second = selection.potential_derivatives(y)
    assert first == pytest.approx((above - below) / (2 * step), abs=1e-4)
    assert second == pytest.approx((above - 2 * at + below) / step**2, abs=1e-3)


def test_the_clock_runs_at_one_over_the_size_and_equal_scaled_selection_makes_one_stage():
    model = Model.of([Epoch(0, 2, 3), Epoch(1, 0.5, 12), Epoch(2, 1, 1)])
    times = np.array([0, 0.5, 1, 1.5, 2, 5])
    assert model.clock.reading(times).tolist() == [0, 0.25, 0.5, 1.5, 2.5, 5.5]
    assert model.clock.time_of(model.clock.reading(times)).tolist() == times.tolist()
    assert model.clock.epoch_at(times).tolist() == [0, 0, 1, 1, 2, 2]
    assert model.stages(3) == (Stage(2.5, Selection((6.0,))), Stage(1.0, Selection((1.0,))))
    assert (model.fixed_selection(2), model.fixed_selection(2.1)) == (Selection((6.0,)), None)
    assert model.after(1.5).clock.starts.tolist() == [0, 0.5]
    assert model.after(-1).clock.starts.tolist() == [0, 2, 3]
    assert model.reversed(3).clock.sizes.tolist() == [1, 0.5, 2]

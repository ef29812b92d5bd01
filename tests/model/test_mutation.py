"""The arguments that give mutation and polynomial selection."""

import dataclasses
import pickle

import pytest

import wfbridge as wf


def test_one_theta_serves_for_both():
    assert wf.Diffusion(mutation=0.5) == wf.Diffusion(mutation=(0.5, 0.5))
    assert wf.Diffusion(mutation=0) == wf.Diffusion() != wf.Diffusion(mutation=(0, 1))


@pytest.mark.parametrize(
    "diffusion",
    [
        wf.Diffusion(3, mutation=(0.1, 0)),
        wf.Diffusion(selection=[30, -60], size=2),
        wf.Diffusion.piecewise([wf.Epoch(selection=(20,)), wf.Epoch(0.1, 0.5, 60)], mutation=2),
    ],
)
def test_a_model_survives_its_repr_and_a_pickle(diffusion):
    assert eval(repr(diffusion), {"Diffusion": wf.Diffusion, "Epoch": wf.Epoch}) == diffusion
    assert pickle.loads(pickle.dumps(diffusion)) == diffusion
    assert diffusion.bridge(0, 1, 1).mutation == diffusion.mutation


def test_an_epoch_with_a_polynomial_can_be_moved_and_has_no_gamma():
    epoch = dataclasses.replace(wf.Epoch(selection=(1, 2)), start=1)
    assert (epoch.start, epoch.selection, epoch.gamma, epoch.h) == (1, (1, 2), None, None)


def test_a_polynomial_that_gamma_and_h_can_give_draws_the_same_paths():
    one, other = wf.Diffusion(20, h=0.25), wf.Diffusion(selection=(10, 20))
    first, second = (d.bridge(0.1, 0.9, 0.2).sample(5, rng=1) for d in (one, other))
    assert (first.frequencies == second.frequencies).all()
    assert second.parameters["epochs"] == [[0, 1, [10, 20]]]


def test_rates_per_generation_become_thetas():
    bridge = wf.Population(10_000).bridge(0, 0.8, s=0.01, u=1e-6, v=2e-6, generations=2000)
    assert bridge.mutation == pytest.approx((0.04, 0.08), rel=1e-15)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wf.Diffusion(0, selection=(1,)), "either selection or gamma"),
        (lambda: wf.Diffusion(h=0.5, selection=(1,)), "not h too"),
        (lambda: wf.Epoch(0, 1, 5, selection=(1,)), "not gamma too"),
        (lambda: wf.Population(100).diffusion(s=0.1, selection=(1,)), "not s too"),
        (lambda: wf.Diffusion(selection=5), "coefficients"),
        (lambda: wf.Diffusion(selection=()), "coefficients"),
        (lambda: wf.Diffusion(selection=(1, float("nan"))), "selection must be finite"),
        (lambda: wf.Diffusion(selection=[1] * 10), "degree 8 at most"),
        (lambda: wf.Diffusion(mutation=-1), "mutation must be finite and at least 0"),
        (lambda: wf.Diffusion(mutation=(1, 2, 3)), "pair"),
        (lambda: wf.Diffusion(mutation=(1e-9, 1)), "from 1e-08 to 1000.*theta0"),
        (lambda: wf.Diffusion(mutation=(1, 600), size=2), "from 1e-08 to 1000.*theta1"),
        (lambda: wf.Population(100).diffusion(u=-1e-6), "u must be"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()

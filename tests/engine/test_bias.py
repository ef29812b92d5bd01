"""The sampler's error by quadrature, on the kinds of model where it is greatest."""

import ctypes
import math
import sys

import numpy as np
import pytest
from scipy import special

import bias
import draw_laws
import path_laws as laws
import wfbridge as wf
from common import FULL

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="builds a library with cc")

FIGURE_2 = wf.Diffusion(100).bridge(0.01, 0.8, 0.1)
SIZES = [wf.Epoch(0, 1, 5), wf.Epoch(0.02, 0.25, 5), wf.Epoch(0.03, 2, 5)]
BRIDGES = {
    "Figure 2": FIGURE_2,
    "Figure 3": wf.Diffusion(100).bridge(0, 0, 0.1),
    "sweep": wf.Diffusion(1e4).bridge(0, 0.99, 0.0018),
    "held at a pole": wf.Diffusion(-34, 1).bridge(0, 1e-6, 0.7),
    "sizes": wf.Diffusion.piecewise(SIZES).bridge(0.01, 0.3, 0.06),
    "touching a pole": wf.Diffusion(50, mutation=0.2).bridge(0, 0, 0.1),
    "sizes and mutation": wf.Diffusion.piecewise(SIZES, mutation=(0.5, 3)).bridge(0, 0, 0.06),
}


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    return draw_laws.build(tmp_path_factory.mktemp("given"))


def total_error(library, bridge, refinement=1.0):
    return bias.total(bias.measure(library, bridge, np.random.default_rng(1), 16, refinement))


@pytest.mark.parametrize("name", BRIDGES)
def test_the_draws_keep_the_promise(library, name):
    assert bias.is_promised(total_error(library, BRIDGES[name]))


@pytest.mark.parametrize(
    ("epochs", "thetas", "start", "end", "duration"),
    [
        ([(0, 0.5, 3772, 0), (2e-5, 1.5, 0, 0)], (0.77, 3.2), 0.006, 2.6e-6, 3.2e-5),
        ([(0, 2, -14, 0.2), (4e-4, 0.75, 48, 0.3)], (90, 3.7), 0.025, 0, 4.4e-4),
    ],
    ids=["by its ends", "by mutation"],
)
def test_a_change_on_a_rush_to_a_pole(library, epochs, thetas, start, end, duration):
    model = wf.Diffusion.piecewise([wf.Epoch(*epoch) for epoch in epochs], mutation=thetas)
    scheme = bias.Scheme(library, model.bridge(start, end, duration), 16)
    errors = bias.worst([scheme.change(np.flatnonzero(scheme.plan.opens)[-1])])
    assert errors.mean > 0, "the engine took the route that the quadrature does not measure"
    assert bias.is_promised(errors, share=0.5)


def test_steps_twice_as_long_would_not(library):
    errors = total_error(library, FIGURE_2, refinement=0.5)
    assert errors.mean > 2 * bias.MOST_MEAN_ERROR
    assert errors.cdf > 2 * bias.MOST_CDF_ERROR


def test_the_chain_keeps_the_promise():
    draws = FIGURE_2.sample(512, [0.05], rng=1).frequencies
    assert bias.is_promised(bias.worst([bias.chain_error(FIGURE_2, 0.05, draws)]))


@pytest.mark.parametrize("least", [0, 1.8], ids=["both proposals", "gamma alone"])
def test_the_turn_has_the_law_that_the_quadrature_gives_it(library, least):
    concentrations = least + np.r_[1e-9, 0.3, 1, 1.69, 1.71, np.geomspace(2.5, 1e5, 11)]
    turns = np.empty((20_000_000 if FULL else 500_000, 16), dtype=np.float32)
    ctypes.CDLL(library).draw_turns(
        concentrations.ctypes, ctypes.c_size_t(len(turns)), turns.ctypes
    )
    for k, drawn in zip(concentrations, turns.T, strict=True):
        cosine = special.ive(2, k) / special.ive(1, k)
        drawn = drawn.astype(float)
        assert abs(laws.mean_score(drawn, 1 - cosine)) < laws.Z_LIMIT
        assert abs(laws.mean_score(drawn * (2 - drawn), 3 * cosine / k)) < laws.Z_LIMIT


@pytest.mark.parametrize("gap", [1e-7, 2e-8, 1e-9, 1e-14])
def test_close_times_keep_their_increments(gap):
    early, late = FIGURE_2.sample(20_000, [0.05, 0.05 + gap], rng=1).frequencies.T
    scores = (late - early) / np.sqrt(early * (1 - early) * (0.05 + gap - 0.05))
    assert abs(laws.mean_score(scores**2, 1)) < laws.Z_LIMIT
    assert abs(laws.mean_score(np.abs(scores), math.sqrt(2 / math.pi))) < laws.Z_LIMIT


def test_single_precision_draws_the_paths_that_double_precision_does():
    times = np.linspace(0.001, 0.099, 99)
    quick = FIGURE_2.sample(2000, times, rng=1).frequencies
    # The earliest time is drawn last, and one so near the start needs double precision.
    precise = FIGURE_2.sample(2000, np.r_[1e-12, times], rng=1).frequencies[:, 1:]
    assert 0 < np.abs((quick - precise) / precise.std(axis=0)).max() < 1e-5

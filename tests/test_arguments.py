"""Arguments that every sampler shares: counts, times and `rng`."""

import numpy as np
import pytest

import wfbridge as wf

DIFFUSION = wf.Diffusion(5)
BRIDGE = DIFFUSION.bridge(0.1, 0.5, 0.3)
SERIES = wf.TimeSeries([0, 0.3], 10, [2, 6])
SAMPLERS = {
    "bridge": BRIDGE.sample,
    "forward": lambda *given, **options: DIFFUSION.sample(0.1, 0.3, *given, **options),
    "posterior": lambda *given, **options: SERIES.posterior_paths(DIFFUSION, *given, **options),
}
each_sampler = pytest.mark.parametrize("sample", SAMPLERS.values(), ids=SAMPLERS)


@each_sampler
def test_a_time_that_is_past_an_end_by_rounding_is_that_end(sample):
    times = np.arange(4) * 0.1
    assert times[-1] > 0.3
    assert sample(3, times, rng=1) == sample(3, [0, 0.1, 0.2, 0.3], rng=1)
    assert sample(3, [0.3 - times[-1], 0.1], rng=1).times[0] == 0
    with pytest.raises(ValueError, match="times must be in"):
        sample(3, [0.1, 0.3 + 1e-9])


def test_so_is_it_in_the_laws_of_a_bridge():
    assert BRIDGE.marginal(3 * 0.1).mean() == 0.5
    assert BRIDGE.mode(np.arange(4) * 0.1)[-1] == 0.5


@each_sampler
def test_an_array_of_no_dimensions_is_a_number(sample):
    n, times, rng, first, threads = map(np.array, (3, 5, 1, 2, 1))
    assert sample(n, times, rng=rng, first=first, threads=threads) == sample(3, 5, rng=1, first=2)
    with pytest.raises(TypeError, match="n must be an integer"):
        sample(np.array(3.0))


@pytest.mark.parametrize(
    "rng",
    [
        lambda: [1, 2],
        lambda: np.array([1, 2]),
        lambda: range(1, 3),
        lambda: np.random.PCG64([1, 2]),
    ],
)
def test_rng_takes_all_that_numpy_does(rng):
    paths = BRIDGE.sample(3, rng=rng())
    assert paths == BRIDGE.sample(3, rng=np.random.default_rng([1, 2]))
    assert paths == BRIDGE.sample(3, rng=paths.seed)


def test_a_bit_generator_is_advanced():
    source = np.random.Philox(1)
    assert BRIDGE.sample(1, rng=source).seed != BRIDGE.sample(1, rng=source).seed


@pytest.mark.parametrize(
    ("rng", "error"),
    [([1, -2], ValueError), ([1.5], TypeError), ({1}, TypeError), ("1", TypeError)],
)
def test_anything_else_is_no_rng(rng, error):
    with pytest.raises(error, match="rng must be"):
        BRIDGE.sample(1, rng=rng)

"""Posterior paths through the counts."""

import numpy as np
import pytest
from scipy import stats

import wfbridge as wf
from time_series_cases import horse, wright_fisher


@pytest.mark.parametrize(("initial", "gamma", "h"), [("uniform", 8, 0.5), (0.2, -4, 2)])
def test_posterior_paths_are_calibrated(initial, gamma, h):
    """Given the counts, the true path and a posterior path have the same law."""
    rng, times, loci = np.random.default_rng(2), np.linspace(0, 0.2, 5), 8000
    starts = rng.uniform(size=loci) if initial == "uniform" else np.full(loci, initial)
    truth = wright_fisher(rng, starts, times, gamma, h)
    counts = rng.binomial(2, truth[:, ::2])
    drawn = np.empty_like(truth)
    for seed, row in enumerate(np.unique(counts, axis=0)):
        at = (counts == row).all(axis=1)
        series = wf.TimeSeries(times[::2], 2, row)
        paths = series.posterior_paths(
            wf.Diffusion(gamma, h), at.sum(), 5, initial=initial, rng=seed
        )
        drawn[at] = paths.frequencies
    seen = counts / 2
    for statistic in (
        lambda x: x[:, 1] - seen[:, 0],
        lambda x: x[:, 2] - seen[:, 1],
        lambda x: x[:, 4] - seen[:, 2],
        lambda x: x[:, 3] - x[:, 1],
    ):
        assert stats.ks_2samp(statistic(truth), statistic(drawn), method="asymp").pvalue > 1e-6


@pytest.mark.parametrize("start", [{}, {"initial": "new", "origin": 0.1}])
def test_the_posterior_mean_is_the_chance_that_one_more_chromosome_carries_the_allele(start):
    series, diffusion = horse("MC1R"), wf.Diffusion(5)
    more = wf.TimeSeries([*series.times, 0.5], [*series.sizes, 1], [*series.counts, 1])
    chance = np.exp(
        more.log_likelihood(diffusion, **start) - series.log_likelihood(diffusion, **start)
    )
    x = series.posterior_paths(diffusion, 40_000, [0.5], rng=3, **start).frequencies
    assert x.mean() == pytest.approx(chance, abs=5 * x.std() / 200)


def test_paths_keep_the_series_clock_and_split_by_first():
    series, diffusion = wf.TimeSeries([0.3, 0.5], 20, [4, 0]), wf.Diffusion(-5)
    paths = series.posterior_paths(diffusion, 200, 4, origin=-0.1, rng=1)
    assert paths.times.tolist() == pytest.approx([-0.1, 0.1, 0.3, 0.5])
    assert (paths.frequencies[:, -1] == 0).any()
    rest = series.posterior_paths(diffusion, 50, 4, origin=-0.1, rng=1, first=150, threads=2)
    np.testing.assert_array_equal(rest.frequencies, paths.frequencies[150:])


def test_impossible_counts_and_times_outside_the_series_are_refused():
    with pytest.raises(ValueError, match="impossible"):
        horse("ASIP").posterior_paths(wf.Diffusion(), 1, initial="new", origin=0.5)
    with pytest.raises(ValueError, match="times must be in"):
        horse("ASIP").posterior_paths(wf.Diffusion(), 1, [0.5, 0.9])
    with pytest.raises(ValueError, match="must come after the origin"):
        wf.TimeSeries([0], 10, 3).posterior_paths(wf.Diffusion(), 1)

"""Any options go together, for every kind of data, and agree with discrete generations."""

import functools
import math

import numpy as np
import pytest
from scipy import stats

import wfbridge as wf
from common import FULL
from discrete_likelihood import log_likelihood

N, SPAN, BREAK = 400, 90, 45
KINDS = "counts", "calls", "likelihoods", "pools"
ERROR = 0.12  # in the log likelihood: so far may a diffusion be from discrete generations at this N


def from_genotypes(likelihoods, x):
    return likelihoods @ stats.binom.pmf(np.arange(3)[:, None], 2, x)


def from_pool(reads, count, x):
    hidden = np.arange(31)
    return stats.binom.pmf(count, reads, hidden / 30) @ stats.binom.pmf(hidden[:, None], 30, x)


def observe(rng, kind, path):
    """A study of a path, which is indexed by generations ago, and the same as weights."""
    few = kind in ("counts", "pools")
    ago = np.arange(0, SPAN + 1, 15) if few else np.r_[0, SPAN, rng.integers(0, SPAN, 70)]
    size, options = 30 if few else 2, {"time_unit": "generations_ago"}
    counts = rng.binomial(size, path[ago])
    if kind == "likelihoods":
        depths, chances = rng.integers(1, 4, len(ago)), np.array([0.02, 0.5, 0.98])
        reads = rng.binomial(depths, chances[counts])
        logs = stats.binom.logpmf(reads[:, None], depths[:, None], chances)
        weights = [functools.partial(from_genotypes, np.exp(row)) for row in logs]
        study = wf.Study(ago, log_likelihoods=logs, **options)
    elif kind == "pools":
        reads = rng.binomial(40, counts / 30)
        weights = [functools.partial(from_pool, 40, count) for count in reads]
        study = wf.Study(ago, reads, 40, pool_size=15, **options)
    else:
        weights = [functools.partial(stats.binom.pmf, count, size) for count in counts]
        study = wf.Study(ago, counts, size, pseudo_haploid=False, **options)
    return study, list(zip(ago.tolist(), weights, strict=True))


def case(seed):
    """The bits of the seed choose the kind of data, and which options are on."""
    rng, on = np.random.default_rng(seed), [seed >> k & 1 for k in range(2, 8)]
    history = [(30, 250), (70, 500)] * on[0]
    options = {"discrete": True, "bounds": (-0.25, 0.25), "h": (0, 1) if on[1] else rng.random()}
    options |= {"periods": [BREAK]} if on[2] else {}
    options |= {"origin": "free"} if on[3] else {}
    options |= {"v": 2e-4, "u": 0 if on[3] else 1e-4} if on[4] else {}
    options |= {"initial": 0.01 if on[3] else 0.2} if on[5] else {}
    path = np.zeros(SPAN + 1)
    while not 0.3 < path[0] < 0.9:
        path[:], begin = 0, 80 if on[3] else SPAN
        path[begin] = 0.01 if on[3] else 0.2
        for ago in range(begin, 0, -1):
            x, s = path[ago], 0.1 if on[3] else 0.03
            path[ago - 1] = rng.binomial(2 * N, x + s / 2 * x * (1 - x)) / (2 * N)
    return wf.Population(N, history=history), options, *observe(rng, KINDS[seed % 4], path)


def reference(population, options, samples, s, h, age):
    """`s` is that before and after the break. An age is the better of the whole ones beside it."""

    def size(ago):
        return round([size for since, size in population.history if since <= ago][-1])

    def at(age):
        rates = options.get("u", 0), options.get("v", 0)
        first = options.get("initial", "uniform" if age is None else "new")
        fitness = [(h * own, own) for own in s]
        return log_likelihood(samples, size, lambda ago: fitness[ago < BREAK], *rates, first, age)

    return max(map(at, [None] if age is None else {math.floor(age), math.ceil(age)}))


@pytest.mark.parametrize("seed", range(256) if FULL else [29, 43, 50, 78, 87, 153, 228, 242])
def test_a_fit_has_the_likelihood_of_discrete_generations(seed):
    population, options, study, samples = case(seed)
    (row,), free = study.fit(population, **options), "origin" in options
    at = functools.partial(reference, population, options, samples)
    assert row["status"] != "failed"
    if row["s"] is None or (free and row["age"] is None):
        return
    # Where the data leave h open the row does not show it, so the best of several stands in.
    hs = [row["h"]] if row["h"] is not None else np.linspace(0, 1, 9)
    best = max(at([row["s"]] * 2, h, row.get("age")) for h in hs)
    assert row["log_likelihood"] == pytest.approx(best, abs=ERROR)
    for factor in 0.7, 1.3:
        assert at([row["s"] * factor] * 2, hs[0], row.get("age")) < best + ERROR
    names = ["s_1", "s_2", *["periods_age"] * free]
    if "periods" in options and None not in [row[name] for name in names]:
        hs = [row["h"]] if "periods_h" not in row else [row["periods_h"]]
        hs = np.linspace(0, 1, 9) if hs == [None] else hs
        best = max(at([row["s_1"], row["s_2"]], h, row.get("periods_age")) for h in hs)
        assert row["log_likelihood"] + row["change_ratio"] / 2 == pytest.approx(best, abs=ERROR)


@pytest.mark.parametrize("seed", [2, 7, 70, 135])
def test_a_larger_model_is_at_least_as_likely(seed):
    population, options, study, _ = case(seed)
    options |= {"initial": 0.01, "origin": 100, "h": 0.5}

    def best(**changes):
        (row,) = study.fit(population, **options | changes)
        return row["log_likelihood"] + row.get("change_ratio", 0) / 2

    assert best(h=(-1, 2)) >= best()
    assert best(h=(-1, 2)) > max(best(h=h) for h in (-1, 0, 1, 2)) - 0.01
    assert best(periods=[BREAK]) >= best()
    assert best(origin="free") > best() - 0.01


def test_samples_before_the_origin_keep_their_weight_at_a_frequency_of_0():
    population, options, study, samples = case(34)
    for age in 30, 60:
        options |= {"initial": 0.05, "origin": age}
        ((value,),) = study.log_likelihood(population, s=[0.15], **options)
        expected = reference(population, options, samples, [0.15] * 2, options["h"], age)
        assert value == pytest.approx(expected, abs=ERROR)
    with pytest.warns(RuntimeWarning, match="the samples from before `origin` seem to hold"):
        list(study.fit(population, **options | {"origin": 10}))


def test_a_series_and_a_study_give_the_same_verdict():
    counts = [[0, 5, 9], [2, 5, 9], [0, 0, 0], [0, 20, 20], [0, 4, 0]]
    study = wf.Study([0, 0.1, 0.2], counts, 20, time_unit="diffusion")
    series = [wf.TimeSeries([0, 0.1, 0.2], 20, row) for row in counts]
    with pytest.warns(RuntimeWarning, match="`origin` must be at or before"):
        rows, fits = (
            study.table(wf.Population(1e4), origin=0.05),
            wf.TimeSeries.fit_many(series, origin=0.05),
        )
    assert [fit.status for fit in fits] == rows["status"].tolist()
    assert rows["status"].tolist() == ["ok", "failed", "invariant", "invariant", "ok"]

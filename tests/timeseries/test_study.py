"""Scans from Python: periods, ages, N, trajectories and discrete generations."""

import pickle

import numpy as np
import pytest
from scipy import optimize, stats

import wfbridge as wf
from common import FULL
from study_cases import DIPLOID, POPULATION, YEARS, numbers
from time_series_cases import HORSE, HORSES, horse
from wfbridge._model import discrete
from wfbridge._timeseries.inference import population_size
from wfbridge._timeseries.readers import site_data

MC1R = wf.Study.read(HORSE, loci=["MC1R"])
FALL = stats.chi2.ppf(0.95, 1) / 2


def experiment(rng, loci, replicates, s, N=300):
    x, counts = np.repeat(rng.uniform(0.1, 0.5, loci) if s else rng.random(loci), replicates), []
    for generation in range(31):
        counts += [rng.binomial(80, x)] * (generation % 10 == 0)
        x = rng.binomial(2 * N, x + s / 2 * x * (1 - x) / (1 + s * x)) / (2 * N)
    times, names = np.tile([0, 10, 20, 30], replicates), np.repeat(range(replicates), 4)
    counts = np.transpose(counts).reshape(loci, -1)
    return wf.Study(times, counts, 80, time_unit="generation", replicates=names)


def test_rows_depend_on_neither_chunks_nor_workers(monkeypatch):
    study = wf.Study(YEARS, DIPLOID, 2, time_unit="years_ago")
    whole = numbers(study)
    monkeypatch.setattr(site_data, "CHUNK", 5)
    for workers in 1, 2:
        found = numbers(pickle.loads(pickle.dumps(study)), workers=workers)
        np.testing.assert_allclose(found, whole, rtol=1e-8)


def test_periods_are_at_the_maximum_and_their_limits_on_the_profile():
    (row,), series = MC1R.fit(HORSES, periods=[3000]), horse("MC1R")

    def minus(old, young):
        epochs = wf.Epoch(0, 1, 2500 * old), wf.Epoch(0.68, 1, 2500 * young)
        return -series.log_likelihood(wf.Diffusion.piecewise(epochs))

    best = optimize.minimize(lambda p: minus(*p / 1000), [0, 8], method="Nelder-Mead", tol=1e-2)
    assert [row["s_1"], row["s_2"]] == pytest.approx(best.x / 1000, abs=3e-5)
    assert row["change_ratio"] == pytest.approx(2 * (-best.fun - row["log_likelihood"]), abs=5e-3)
    assert row["change_p_value"] == pytest.approx(stats.chi2.sf(row["change_ratio"], 1))
    for limit in row["s_2_low"], row["s_2_high"]:
        profile = optimize.minimize_scalar(minus, bounds=(-0.005, 0.005), args=(limit,))
        assert profile.fun - best.fun == pytest.approx(FALL, abs=0.01)


def test_the_age_is_at_the_maximum_and_its_limits_on_the_profile():
    (row,) = MC1R.fit(HORSES, origin="free")

    def at(age):
        return horse("MC1R").fit(initial="new", origin=HORSES.time(years=20_000 - age))

    assert at(row["age"]).log_likelihood == pytest.approx(row["log_likelihood"], abs=0.02)
    assert at(row["age"]).gamma == pytest.approx(row["gamma"], rel=0.02)
    for limit in row["age_low"], row["age_high"]:
        assert row["log_likelihood"] - at(limit).log_likelihood == pytest.approx(FALL, abs=0.05)


def test_N_is_recovered_from_loci_spread_over_the_data(monkeypatch):
    monkeypatch.setattr(site_data, "CHUNK", 170)
    monkeypatch.setattr(population_size, "_MOST_LOCI", 500)
    N, (low, high) = experiment(np.random.default_rng(1), 1000, 2, 0).estimate_N()
    assert low < N < high < 1.35 * low
    assert pytest.approx(300, rel=0.25) == N


@pytest.mark.parametrize("start", [{}, {"initial": "new", "origin": 17_000}])
def test_a_trajectory_has_the_law_of_posterior_paths(start):
    rows = list(MC1R.trajectories(HORSES, selection=[6], level=0.9, **start))[1::9]
    times = HORSES.time(years=[20_000 - row["time"] for row in rows])
    start = start and {"initial": "new", "origin": 0.12}
    x = horse("MC1R").posterior_paths(wf.Diffusion(6), 20_000, times, rng=1, **start).frequencies
    assert [row["mean"] for row in rows] == pytest.approx(x.mean(axis=0), abs=0.004)
    for name, level in ("low", 0.05), ("median", 0.5), ("high", 0.95):
        assert [row[name] for row in rows] == pytest.approx(np.quantile(x, level, 0), abs=0.01)


@pytest.mark.parametrize(("s", "h"), [(0.3, 0.5), (-0.4, 0.1), (0.5, 1.5)])
def test_the_flow_of_a_generation_is_the_discrete_map(s, h):
    sigma, x = discrete.selection(h * s, s, 0.5), np.linspace(0.01, 0.99, 9)
    after = x * (1 + s * (h + (1 - h) * x)) / (1 + s * x * (2 * h * (1 - x) + x))
    for _ in range(200):
        middle = x + x * (1 - x) * sigma(x) / 400
        x = x + middle * (1 - middle) * sigma(middle) / 200
    assert x == pytest.approx(after, abs=2e-4)


def test_discrete_generations_are_covered_and_are_asked_for():
    loci = 1500 if FULL else 60
    study = experiment(np.random.default_rng(2), loci, 10, 0.3)
    s, low, high, _ = numbers(study, wf.Population(300), discrete=True).T
    assert s.mean() == pytest.approx(0.3, abs=0.01)
    assert np.mean((low < 0.3) & (high > 0.3)) > 0.94 - 5 * (0.05 / loci) ** 0.5
    with pytest.warns(UserWarning, match="give `discrete=True`"):
        assert numbers(study, wf.Population(300))[:, 0].mean() < 0.275


def test_a_locus_that_fails_is_named_and_stops_no_other():
    study = wf.Study(
        [0, 50, 90], [[2, 5, 9], [0, 5, 9]], 20, time_unit="generation", names=["a", "b"]
    )
    with pytest.warns(RuntimeWarning, match="1 of 2 loci .* 'a': `origin` must be at or before"):
        assert [row["status"] for row in study.fit(POPULATION, origin=20)] == ["failed", "ok"]
    assert "a frequency of 0: 2" in study.notes[-1]


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([0, 9], [[1, 2, 3]], 5), {}, "a column for each of the 2 times"),
        (([0, 9], [1, 7], 5), {}, "the count 7 is above its size 5"),
        (([0, 9], [1, 2]), {}, "either counts and sizes"),
        (([0, 9], [1, 2], 5), {"replicates": [1]}, "one for each of the 2 times"),
        (([0, -9], [1, 2], 5), {"time_unit": "years_ago"}, "is negative"),
        (([0, 9], [1, 2], 5), {"time_unit": "days"}, "time_unit must be one of"),
        (([0, 9],), {"log_likelihoods": np.full((2, 3), -np.inf)}, "all -inf"),
    ],
)
def test_bad_arrays_are_refused(arguments, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        list(wf.Study(*arguments, **({"time_unit": "generation"} | options)).fit(POPULATION))


def test_a_locus_is_chosen_by_name():
    calls = wf.Study(YEARS, DIPLOID, 2, time_unit="years_ago", min_maf=0.35)
    for study, population in (calls, POPULATION), (wf.Study.read(HORSE), HORSES):
        *_, row = study.fit(population)
        assert list(study[row["locus"]].fit(population)) == [pytest.approx(row, abs=1e-3)]
    for study, name, message in (calls, "1", "minor frequency"), (MC1R, "ASIP", "no locus 'ASIP'"):
        with pytest.raises(KeyError, match=message):
            study[name]
    with pytest.raises(TypeError, match="by its name"):
        calls[0]


def test_a_table_has_the_rows_as_columns():
    study = wf.Study([0, 50], [[4, 15], [0, 0]], 40, time_unit="generation", names=["a", "b"])
    table, (row, _) = study.table(POPULATION, h=(0, 1)), study.fit(POPULATION, h=(0, 1))
    assert list(table) == list(row)
    assert (table["status"].tolist(), table["p_value"][0]) == (
        [row["status"], "invariant"],
        row["p_value"],
    )
    assert np.isnan(table["p_value"][1])
    with pytest.raises(TypeError, match="'dominance' is not an option"):
        study.table(POPULATION, dominance=1)


def test_log_likelihoods_are_those_of_the_series_and_profile_what_is_free():
    study, s = wf.Study.read(HORSE), np.array([-0.002, 0, 0.003])
    diffusions = [HORSES.diffusion(s=one, h=0.2) for one in s]
    expected = wf.TimeSeries.log_likelihood_many([horse("ASIP"), horse("MC1R")], diffusions)
    np.testing.assert_allclose(study.log_likelihood(HORSES, s, h=0.2), expected, atol=2e-6)
    same = study.log_likelihood(HORSES, np.c_[s, s], h=0.2, periods=[3000])
    np.testing.assert_allclose(same, expected, atol=2e-6)
    for options in {"h": (0, 1)}, {"origin": "free"}:
        (row,) = MC1R.fit(HORSES, **options)
        (value,) = MC1R.log_likelihood(HORSES, row["s"], **options)
        assert value == pytest.approx(row["log_likelihood"], abs=5e-3)
    assert study.log_likelihood(HORSES, 0, initial="new", origin=5000)[0] == -np.inf


@pytest.mark.parametrize("history", [[(0, 4e6), (30, 1e4)], [(0, 1e4), (600, 3e6)]])
def test_an_age_is_found_beside_a_vast_population(history):
    """Such sizes, which Relate gives for recent times, take s past the engine's limit."""
    study = wf.Study([300, 200, 100, 50, 0], [0, 1, 14, 33, 45], 50, time_unit="generations_ago")
    (row,) = study.fit(wf.Population(1e4, history=history), origin="free", posterior=True)
    (plain,) = study.fit(wf.Population(1e4), origin="free", posterior=True)
    for name in "s", "s_high", "age":
        assert row[name] == pytest.approx(plain[name], rel=0.03)
    assert plain["s_credible_low"] < row["s_median"] < plain["s_credible_high"]

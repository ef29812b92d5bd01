"""Sweeps in several populations: their law, their files and their refusals."""

import pickle
from pathlib import Path

import demes
import msprime
import numpy as np
import pytest
from matplotlib.figure import Figure

import structured_cases
from common import FULL
from wfbridge import Count, Demography, Fitness, Frequency, Histories, Population, Sweep

ROOT = Path(__file__).parents[2]
FILE = ROOT / "examples" / "out-of-africa.yaml"
WORLD = Demography(FILE)
EUROPE = {"deme": "CEU", "age": 700, "s": 0.03, "end": (0.5, 1)}
REGION = {"sequence_length": 1e4, "recombination_rate": 1e-8, "mutation_rate": 1e-7, "rng": 1}


@pytest.mark.parametrize("case", structured_cases.CASES, ids=lambda case: case["name"][:20])
def test_ages_frequencies_and_coalescence_times_match_the_reference(case):
    for as_population in [False, True][: 1 + structured_cases.has_one_deme(case)]:
        rows = structured_cases.comparisons(case, 4000 if FULL else 300, as_population)
        assert [row for row in rows if row[-1] > 1] == []
        found = structured_cases.sweep(case, as_population).probability(rng=1)
        assert found == pytest.approx(case["probability"], rel=0.1)


def test_a_history_depends_only_on_its_seed_and_number():
    sweep = Sweep(WORLD, **EUROPE | {"age": (500, 800)})
    whole = sweep.sample(12, rng=1, threads=2)
    assert whole == sweep.sample(5, rng=1, threads=1) + sweep.sample(7, rng=1, first=5)
    assert pickle.loads(pickle.dumps(sweep)).sample(1, rng=1, first=3) == whole[3]


def test_a_file_a_graph_and_msprimes_model_give_one_law():
    graph = demes.load(FILE)
    expected = Sweep(WORLD, **EUROPE).sample(3, rng=1).at([0, 300], deme="CHB")
    for model in graph, msprime.Demography.from_demes(graph):
        found = Sweep(Demography(model), **EUROPE).sample(3, rng=1).at([0, 300], deme="CHB")
        np.testing.assert_allclose(found, expected)


def test_chosen_histories_keep_their_model_and_their_genealogies():
    soft = Sweep(Population(1000), s=0.05, u=1e-3, end=1).sample(6, rng=1)
    in_demes = Sweep(WORLD, **EUROPE | {"age": (500, 800)}).sample(6, rng=1)
    for histories, sample in (soft, 10), (in_demes, {"CEU": 5, "YRI": 2}):
        mask = histories.ages > np.median(histories.ages)
        chosen, trees = histories[mask], list(histories.genealogies(sample, **REGION))
        assert np.array_equal(chosen.ages, histories.ages[mask])
        assert chosen.parameters == histories.parameters
        for ts, row in zip(chosen.genealogies(sample, **REGION), np.flatnonzero(mask), strict=True):
            assert ts.equals(trees[row], ignore_timestamps=True)
        assert Histories.join(list(histories)) == histories
        assert (len(histories[[]]), histories[-1].ages[0]) == (0, histories.ages[5])
        with pytest.raises(IndexError):
            histories[6]


def fixture_histories():
    model = msprime.Demography.island_model([30, 20], 0.05)
    return Sweep(
        Demography(model),
        deme="pop_0",
        age=(5, 12),
        fitness=[Fitness(0.3, demes=["pop_1"], start=8)],
        conditions=[Count(1, 4, deme="pop_1", ago=2)],
    ).sample(3, rng=1)


def test_histories_come_back_from_a_file_and_no_simulators_file_takes_them(tmp_path):
    histories = fixture_histories()
    histories = histories[[2, 0]] + histories[1]
    histories.save(tmp_path / "h.tsv.gz")
    assert Histories.load(tmp_path / "h.tsv.gz") == histories
    for format in "msms", "mssel", "mbs", "cosi2":
        with pytest.raises(ValueError, match=f"{format} cannot express a Demography"):
            histories.save(tmp_path / "other", format=format)
    assert [path.name for path in tmp_path.iterdir()] == ["h.tsv.gz"]


def test_the_file_of_version_3_opens_whole_and_never_in_part(tmp_path):
    file = ROOT / "tests" / "data" / "histories-v3.tsv"
    histories, lines = Histories.load(file), file.read_text().splitlines(keepends=True)
    table = np.array([line.split() for line in lines if line[0].isdigit()], float)
    assert histories.population.demes == ("pop_0", "pop_1")
    assert np.array_equal(histories.at(2, deme="pop_1"), table[table[:, 1] == 2, 3])
    assert Sweep(histories.population, **histories.parameters).conditions[0].copies == 1
    assert next(histories.genealogies({"pop_1": 2}, **REGION)).num_samples == 4
    for kept in range(len(lines)):
        (tmp_path / "cut").write_text("".join(lines[:kept]))
        with pytest.raises(ValueError, match="cannot load"):
            Histories.load(tmp_path / "cut")


def test_samples_have_their_deme_time_and_ploidy():
    sets = [
        msprime.SampleSet(2, "CEU"),
        msprime.SampleSet(1, "OOA"),
        msprime.SampleSet(3, "CHB", 300.5, ploidy=1),
    ]
    [ts] = Sweep(WORLD, **EUROPE).sample(1, rng=1).genealogies(sets, ploidy=4, **REGION)
    names = [population.metadata["name"] for population in ts.populations()]
    assert names == ["ancestral", "YRI", "OOA", "CEU", "CHB"]
    found = [(names[one.population], one.time, len(one.nodes)) for one in ts.individuals()]
    assert found == [("CEU", 0, 4)] * 2 + [("OOA", 848, 4)] + [("CHB", 300.5, 1)] * 3
    assert all(tree.num_roots == 1 for tree in ts.trees())


def test_a_site_outside_the_region_acts_as_from_within_a_longer_one():
    histories = Sweep(Population(1000), s=0.1, end=1).sample(1500, rng=1)

    def times(base, **region):
        found = histories.genealogies(1, recombination_rate=1e-5, rng=1, **region)
        return np.array([ts.at(base).tmrca(0, 1) for ts in found])

    inside = times(300, sequence_length=301, position=0)
    for position in -300, 300:
        outside = times(0, sequence_length=1, position=position)
        assert abs(outside.mean() - inside.mean()) < 4.9 * np.sqrt(2 * inside.var() / 1500)
    assert 800 < inside.mean() < 1600  # neutral: 2,000


def test_the_plot_has_a_colour_for_each_deme():
    ax = Sweep(WORLD, **EUROPE).sample(4, rng=1).plot(Figure().subplots(), demes=["CEU", "YRI"])
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["CEU", "YRI"]
    assert (len(ax.lines), len({line.get_color() for line in ax.lines})) == (8, 2)


def test_every_model_of_stdpopsim_runs_with_a_sweep():
    stdpopsim = pytest.importorskip("stdpopsim")
    for species in stdpopsim.all_species():
        for model in species.demographic_models:
            world = Demography(model)
            assert world == Demography(f"{species.id}/{model.id}")
            deme = world.demes[world._living(0)[0]]
            histories = Sweep(world, deme=deme, age=8, s=0.5).sample(1, rng=1)
            [ts] = histories.genealogies({deme: 2}, sequence_length=1, rng=1)
            assert (ts.num_populations, ts.first().num_roots) == (len(model.populations), 1)


def test_fifty_demes_of_ten_million():
    model = msprime.Demography.stepping_stone_model([1e7] * 50, 1e-2)
    histories = Sweep(Demography(model), deme="pop_0", age=500, s=0.1, end=(0.1, 1)).sample(
        2, rng=1
    )
    assert (histories.at(0, deme="pop_0") > histories.at(0, deme="pop_25")).all()
    ts = next(histories.genealogies({"pop_0": 2}, sequence_length=1, rng=1))
    assert ts.num_populations == 50


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"deme": "GBR"}, "no deme 'GBR'"),
        ({"deme": None}, "give deme"),
        ({"age": 900}, "the age 900 lies outside its deme's lifetime: CEU"),
        ({"fitness": [Fitness(0.1, demes=["ceu"])]}, "no deme 'ceu'"),
        ({"conditions": [Count(1, 2, deme="OOA")]}, r"Count\(1, 2, deme='OOA'\) lies outside"),
        ({"conditions": [Frequency(0.1, 1, deme="YRI", ago=800)]}, "ago=800.* is impossible"),
        ({"conditions": [Frequency(0.5, 1, ago=695)]}, "ago=695.* too rare"),
        ({"standing": 0.1, "age": None}, "standing is for a Population"),
    ],
)
def test_a_refusal_names_its_cause(options, message):
    with pytest.raises(ValueError, match=message):
        Sweep(WORLD, **EUROPE | options).sample(1)


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        ({"GBR": 1}, "no deme 'GBR'"),
        ([msprime.SampleSet(1, "CEU", 900)], "sample of CEU 900 generations ago lies outside"),
        (5, "which deme"),
    ],
)
def test_a_sample_that_cannot_be_is_named(sample, message):
    with pytest.raises(ValueError, match=message):
        Sweep(WORLD, **EUROPE).sample(1).genealogies(sample, **REGION)


def test_lineages_that_could_never_meet_are_refused():
    apart = Demography(msprime.Demography.isolated_model([100, 100]))
    with pytest.raises(ValueError, match="no common ancestor"):
        Sweep(apart, deme="pop_0", age=5).sample(1).genealogies({"pop_0": 1, "pop_1": 1}, **REGION)

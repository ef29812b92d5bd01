"""`Histories.genealogies`: what its tree sequences hold, and what it refuses."""

import json
import os
import subprocess
import sys
from pathlib import Path

import msprime
import numpy as np
import pytest
import tskit
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from common import ROOT, examples
from wfbridge import Histories, Population, Sweep

HUMANS = Population(10_000)
PARTIAL = Sweep(HUMANS, end=0.6, s=0.02).sample(3, rng=1)
REGION = {"sequence_length": 1e5, "recombination_rate": 1e-8, "mutation_rate": 1e-8}


def one(histories=PARTIAL, samples=10, **options):
    return next(histories.genealogies(samples, **{**REGION, "rng": 1, **options}))


def carriers(ts, position):
    variant = tskit.Variant(ts, alleles=("A", "T"))
    variant.decode(ts.site(position=position).id)
    return variant.genotypes


def assert_sound(ts):
    """It has one root everywhere, and tskit's own routines would change nothing."""
    assert all(tree.num_roots == 1 for tree in ts.trees())
    tables = ts.dump_tables()
    tables.sort()
    tables.simplify(filter_sites=False, record_provenance=False)
    tables.build_index()
    tables.compute_mutation_parents()
    assert tables.indexes.asdict().keys() == ts.tables.indexes.asdict().keys()
    np.testing.assert_equal(tables.indexes.asdict(), ts.tables.indexes.asdict())
    tables.assert_equals(ts.dump_tables())


def test_a_replicate_fits_the_ecosystem():
    ts = one(sequence_length=1e6)
    assert_sound(ts)
    assert (ts.time_units, ts.num_individuals, ts.num_samples) == ("generations", 10, 20)
    assert [list(i.nodes) for i in ts.individuals()] == np.arange(20).reshape(10, 2).tolist()
    assert ts.discrete_genome
    assert ts.num_trees > 100
    assert ts.num_sites > 100
    [origin] = ts.site(position=5e5).mutations
    assert (origin.time, origin.derived_state) == (PARTIAL.ages[0], "T")


def test_the_provenance_makes_the_replicate_again():
    ts = list(PARTIAL.genealogies(4, position=7, **REGION))[2]
    [record] = (json.loads(row.record) for row in ts.provenances())
    tskit.validate_provenance(record)
    asked = record["parameters"]
    sweep = Sweep(Population(**asked["population"]), **asked["sweep"])
    history = sweep.sample(1, rng=asked["history"]["seed"], first=asked["history"]["number"])
    region = {name: asked[name] for name in (*REGION, "position", "samples", "carriers")}
    assert one(history, rng=asked["seed"], **region).equals(ts, ignore_timestamps=True)


def test_a_replicate_depends_only_on_the_seed_and_its_number():
    whole = list(PARTIAL.genealogies(5, rng=4, **REGION))
    last = Sweep(HUMANS, end=0.6, s=0.02).sample(1, rng=1, first=2)
    assert one(last, 5, rng=4).equals(whole[2], ignore_timestamps=True)
    assert not one(last, 5, rng=5).equals(whole[2], ignore_provenance=True)
    first, second = (last + last).genealogies(5, rng=4, **REGION)
    assert not np.isin(first.nodes_time[10:], second.nodes_time).any()


def test_joined_histories_keep_their_own_model():
    small = Sweep(Population(50), end=1, s=0.2).sample(1, rng=1, points=20)
    first, *_, last = (PARTIAL + small).genealogies(10, rng=1, **REGION)
    assert first.equals(one(), ignore_timestamps=True)
    assert last.max_root_time < 2000 < first.max_root_time
    assert json.loads(last.provenance(0).record)["parameters"]["sweep"]["s"] == 0.2


def test_carriers_are_binomial_in_each_history_and_paired_at_random():
    today = np.tile([0.2, 0.9], 200)
    # So small and old a population coalesces before the allele's origin, which is quick.
    histories = Histories([0, 1, 1e4, 1e4], [[x, 1e-9, 1e-9, 0] for x in today], Population(5), u=1)
    calls = np.array([carriers(ts, 0) for ts in histories.genealogies(5, sequence_length=1, rng=1)])
    for x in 0.2, 0.9:
        genotypes = calls[today == x].reshape(-1, 2).sum(axis=1)
        expected = stats.binom.pmf([0, 1, 2], 2, x) * genotypes.size
        assert stats.chisquare(np.bincount(genotypes), expected).pvalue > 1e-6


def test_carriers_may_be_given_for_all_or_for_each():
    assert carriers(one(carriers=13), 5e4).sum() == 13
    replicates = PARTIAL.genealogies(10, carriers=[0, 1, 20], **REGION)
    assert [carriers(ts, 5e4).sum() for ts in replicates] == [0, 1, 20]


def test_a_fixed_allele_has_its_mutation_above_the_root():
    histories = Sweep(HUMANS, end=1, s=0.02, fixed_ago=1e9).sample(1, rng=1)
    ts = one(histories)
    assert_sound(ts)
    assert ts.site(position=5e4).mutations[0].node == ts.at(5e4).root
    assert carriers(ts, 5e4).all()


def test_no_neutral_mutation_falls_on_the_selected_site():
    ts = one(sequence_length=3, mutation_rate=1e-3)
    assert [len(site.mutations) == 1 for site in ts.sites()] == [False, True, False]
    assert one(mutation_rate=None).num_sites == 1


def test_rate_maps_place_breakpoints_and_mutations():
    edges = [0, 20_000, 30_000, 60_000, 70_000, 100_000]
    hot = msprime.RateMap(position=edges, rate=[0, 1e-6, 0, 3e-6, 0])
    histories = Sweep(HUMANS, end=1, s=0.02, fixed_ago=1e9).sample(1, rng=1)  # all in our phase
    ts = one(histories, sequence_length=None, recombination_rate=hot, mutation_rate=hot)
    for positions in ts.breakpoints(as_array=True)[1:-1], np.setdiff1d(ts.sites_position, 5e4):
        counts = np.histogram(positions, edges)[0]
        assert counts[::2].tolist() == [0, 0, 0]
        assert 2.2 < counts[3] / counts[1] < 3.8
    assert_sound(one(recombination_rate=hot))


def test_the_unknown_ends_of_a_map_are_left_out():
    rates = msprime.RateMap(position=[0, 100, 9e4, 1e5], rate=[np.nan, 1e-8, np.nan])
    for histories in PARTIAL, Sweep(HUMANS, end=1, s=0.02, fixed_ago=1e9).sample(1, rng=1):
        ts = one(histories, recombination_rate=rates)
        assert (ts.edges_left.min(), ts.edges_right.max()) == (100, 9e4)
        json.loads(ts.provenance(0).record, parse_constant=pytest.fail)


GAP = msprime.RateMap(position=[0, 10, 20, 1e5], rate=[1e-8, np.nan, 1e-8])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"samples": 0}, "samples must be at least 1"),
        ({"samples": 2.5}, "samples must be an integer"),
        ({"samples": 10**12}, "samples must be at most"),
        ({"sequence_length": None}, "sequence_length is needed"),
        ({"sequence_length": 10.5}, "sequence_length must be a whole number"),
        ({"sequence_length": 0}, "sequence_length"),
        ({"recombination_rate": -1e-8}, "recombination_rate must be in"),
        ({"recombination_rate": np.nan}, "recombination_rate"),
        ({"recombination_rate": [1e-8, 2e-8]}, "recombination_rate must be one number"),
        ({"recombination_rate": 0.1}, "recombination_rate gives the region rho = 4e"),
        ({"recombination_rate": msprime.RateMap.uniform(5, 0)}, "map of 5 bases"),
        ({"recombination_rate": GAP}, "only in its first and last"),
        ({"recombination_rate": GAP, "position": 15}, "position 15 lies where"),
        ({"mutation_rate": "1e-8"}, "mutation_rate must be a real number"),
        ({"mutation_rate": 0.1}, "mutation_rate gives the region theta"),
        ({"position": 0.5}, "position"),
        ({"position": -1e300}, "position"),
        ({"carriers": 21}, "carriers, of 20 chromosomes"),
        ({"carriers": 0.6}, "carriers"),
        ({"carriers": [1, 2]}, "each of the 3 histories"),
        ({"rng": -1}, "rng"),
    ],
)
def test_bad_arguments_are_named_before_anything_is_drawn(options, message):
    with pytest.raises((ValueError, TypeError), match=message) as caught:
        PARTIAL.genealogies(**{"samples": 10, **REGION, **options})
    assert "\n" not in str(caught.value)


def test_all_carry_a_fixed_allele():
    with pytest.raises(ValueError, match="carriers must be 20 of the 20"):
        one(Histories([0, 100], [[1, 0]], HUMANS), carriers=19)


def test_a_site_that_mutates_for_ever_is_refused():
    endless = Histories([0, 1e200, 1e200], [[0.5, 0.5, 0]], HUMANS, u=0.1, v=0.1)
    with pytest.raises(ValueError, match="mutates too often"):
        one(endless, sequence_length=1)


@pytest.mark.parametrize(("age", "message"), [(1e15, "theta"), (1e300, "theta")])
def test_lineages_held_apart_for_too_long_are_refused(age, message):
    with pytest.raises(ValueError, match=message):
        one(Histories([0, age, age], [[0.5, 0.5, 0]], HUMANS))


FREQUENCIES = st.sampled_from([0.0, 1.0, 5e-324, 1e-200, 1e-12, 1 - 1e-16]) | st.floats(0, 1)


@examples(60)
@given(
    steps=st.lists(
        st.tuples(st.sampled_from([0, 1e-300, 1e-9, 1, 300, 1e4]), FREQUENCIES), max_size=6
    ),
    u=st.sampled_from([1e-12, 1e-3]),
    v=st.sampled_from([1e-12, 1e-3]),
    position=st.sampled_from([0, 4, 9]),
    share=st.sampled_from([0, 1, 5, 6]),
)
def test_any_trajectory_gives_a_sound_tree_sequence(steps, u, v, position, share):
    spans, x = zip((1, 0.5), *steps, strict=True)
    population = Population(200, history=[(1, 1), (2, 500)])
    histories = Histories(np.cumsum([0, *spans]), [[*x, 0]], population, u=u, v=v)
    region = {"sequence_length": 10, "recombination_rate": 1e-3, "mutation_rate": None}
    ts = one(histories, 3, position=position, carriers=share, **region)
    assert_sound(ts)
    assert carriers(ts, position).sum() == share


def test_without_msprime_the_error_names_the_extra():
    code = (
        "import sys, wfbridge._cli as cli; sys.modules['msprime'] = None;"
        " sys.exit(cli.main('simulate --end 1 --N 100 --format vcf --theta 1'.split()))"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (result.returncode, result.stderr.count("\n")) == (1, 1)
    assert 'pip install ".[trees]"' in result.stderr


ENGINE_FILES = ["clock", "random", "world", "generation", "binomial", "deme_history"]


@pytest.mark.skipif(sys.platform != "linux", reason="uses the sanitizers of Linux")
def test_no_bad_access_leak_or_undefined_behaviour_even_when_allocations_fail(tmp_path):
    core, program = ROOT / "src" / "_core", tmp_path / "harness"
    command = [
        os.environ.get("CC", "cc"),
        "-std=c99",
        "-O1",
        "-g",
        "-o",
        program,
        "-Wall",
        "-Werror",
    ]
    command += ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    command += [f"-I{core / folder}" for folder in ("engine", "genealogy")]
    command += [f"-D{name}=counted_{name}" for name in ("malloc", "calloc", "realloc")]
    command += [Path(__file__).with_name("harness.c"), *(core / "genealogy").glob("*.c")]
    command += [*(core / "engine" / f"{name}.c" for name in ENGINE_FILES), "-lm"]
    subprocess.run(command, check=True)
    result = subprocess.run([program], capture_output=True, text=True, timeout=600)
    assert (result.returncode, result.stdout, result.stderr) == (0, "clean\n", "")

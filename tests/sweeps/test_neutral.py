"""Genealogies without an allele, as `simulate --neutral` draws them, against msprime's."""

import demes
import msprime
import numpy as np
import pytest
from scipy import stats

from common import FULL
from wfbridge import Demography
from wfbridge._sweeps.genealogies import Design, Source
from wfbridge._sweeps.genome import Genome

LENGTH, RATE, COUNT = 10_000, 2e-7, 10_000 if FULL else 250
SPLIT = """
time_units: generations
demes:
  - {name: A, epochs: [{start_size: 1000, end_time: 400}, {start_size: 300, end_size: 3000}]}
  - {name: B, ancestors: [A], start_time: 1500, epochs: [{start_size: 1500, end_size: 400}]}
"""
ADMIXED = """  - {name: C, ancestors: [A, B], proportions: [0.3, 0.7], start_time: 300,
     epochs: [{start_size: 200, end_time: 100}]}
pulses:
  - {sources: [B, C], dest: A, proportions: [0.2, 0.3], time: 200}
  - {sources: [A], dest: B, proportions: [0.4], time: 200}
"""
FLOW = "migrations: [{source: A, dest: B, rate: 2.0e-3}, {source: B, dest: A, rate: 2.0e-4}]\n"
TODAY = [msprime.SampleSet(2, "A"), msprime.SampleSet(2, "B")]
ANCIENT = [msprime.SampleSet(2, "C", 150), msprime.SampleSet(2, "B", 1200)]
HOT = msprime.RateMap(position=[0, 2000, 2200, 7000, LENGTH], rate=[1e-7, 1e-5, 0, 3e-7])
CONVERSION = {"gene_conversion_rate": 3e-7, "gene_conversion_tract_length": 800}
CASES = {
    "migration": (SPLIT + FLOW, TODAY, {}),
    "pulses": (SPLIT + ADMIXED, TODAY, {}),
    "ancient samples": (SPLIT + ADMIXED + FLOW, ANCIENT, {}),
    "gene conversion": (SPLIT + FLOW, TODAY, CONVERSION | {"recombination_rate": 2e-8}),
    "a rate map": (SPLIT, TODAY, {"recombination_rate": HOT}),
    "all": (SPLIT + ADMIXED + FLOW, ANCIENT, CONVERSION | {"recombination_rate": HOT}),
}


def summary(ts):
    """The trees, in each third; the joint spectrum; and linkage at three distances."""
    trees = np.histogram(ts.breakpoints(as_array=True), 3)[0]
    spectrum = ts.allele_frequency_spectrum([range(4), range(4, 8)], polarised=True) * LENGTH
    genotypes = 1.0 * (ts.genotype_matrix() > 0)
    varies = genotypes.std(axis=1) > 0
    centred, places = stats.zscore(genotypes[varies], axis=1), ts.sites_position[varies]
    apart, edges = abs(places[:, None] - places), [1, 500, 3000, LENGTH]
    linkage = np.histogram(apart, edges, weights=(centred @ centred.T / 8) ** 2)[0]
    linkage /= np.histogram(apart, edges)[0].clip(1)
    classes = np.add.reduceat(np.add.reduceat(spectrum, [0, 1, 3]), [0, 1, 3], axis=1)
    return [ts.num_trees, *trees, *classes.ravel()[1:], *linkage]


@pytest.mark.filterwarnings("ignore:Multiple pulses")
@pytest.mark.parametrize("name", CASES)
def test_spectrum_trees_and_linkage_are_msprimes(name):
    text, sample, options = CASES[name]
    graph, options = demes.loads(text), {"recombination_rate": RATE} | options
    genome = Genome(LENGTH, mutation_rate=2 * RATE, position=None, **options)
    design, source = Design(sample, 2, genome), Source(Demography(graph))
    ours = np.array([summary(design.tree_sequence(source, 1, k)) for k in range(COUNT)])
    replicates = msprime.sim_ancestry(
        sample,
        demography=msprime.Demography.from_demes(graph),
        sequence_length=LENGTH,
        num_replicates=COUNT,
        random_seed=1,
        **options,
    )
    mutated = (
        msprime.sim_mutations(ts, 2 * RATE, random_seed=k) for k, ts in enumerate(replicates, 1)
    )
    theirs = np.array([*map(summary, mutated)])
    scores = (ours.mean(0) - theirs.mean(0)) / np.hypot(stats.sem(ours), stats.sem(theirs)).clip(
        1e-9
    )
    print(
        f"\n{name}: ratios {(ours.mean(0) / theirs.mean(0).clip(1e-9)).round(3)}\n  z"
        f" {scores.round(1)}"
    )
    assert abs(scores).max() < 4.9

"""The law of genealogies, against theory, msprime and, if it is on the PATH, mssel.

With `-s` each test prints what it compared. WFBRIDGE_FULL=1 gives 2,000 replicates or more to all.
"""

import itertools
import shutil
import subprocess

import msprime
import numpy as np
import pytest
from scipy import stats

import genealogy_theory as theory
from common import FULL
from wfbridge import Histories, Population, Sweep
from wfbridge._sweeps.genealogies import Design, Source
from wfbridge._sweeps.genome import Genome

N, LENGTH, RATE = 10_000, 100_000, 1e-8  # rho and theta are 40
REGION = {"sequence_length": LENGTH, "recombination_rate": RATE}
HUMANS = Population(N)
BOTTLENECK = Population(N, history=[(200, 1000), (500, 20_000), (3000, 5000)])
SMALL = Population(500, history=[(60, 150), (90, 800)])
REPLICATES = 2000 if FULL else 70
LIMIT = 4.9  # standard errors: a right simulator passes each comparison but for 1e-6


def own_trajectory(count):
    """Balanced for a long time, after a rise and a fall."""
    ago = np.linspace(0, 8000, 801)
    x = np.interp(ago, [0, 5000, 6000, 7000, 8000], [0.4, 0.5, 0.05, 0.9, 0])
    return Histories(ago, np.tile(x, (count, 1)), BOTTLENECK)


def discrete(count, **rates):
    return theory.forward(SMALL, 200, count, np.random.default_rng(1), s=0.1, **rates)[0]


def drawn(population, **model):
    return lambda count: Sweep(population, **model).sample(count, rng=1)


KINDS = {
    "hard": drawn(HUMANS, end=1, s=0.02),
    "partial": drawn(HUMANS, end=0.5, s=0.02),
    "fixed long ago": drawn(BOTTLENECK, end=1, s=0.02, fixed_ago=1500),
    "standing": drawn(HUMANS, end=0.9, s=0.02, standing=0.05),
    "recessive": drawn(HUMANS, end=0.8, s=0.05, h=0),
    "dominant, in a bottleneck": drawn(BOTTLENECK, end=0.9, s=0.02, h=1),
    "balanced": drawn(HUMANS, end=0.5, selection=(40, -80), age=20_000),
    "soft": drawn(HUMANS, end=1, s=0.02, u=0.5 / (4 * N), fixed_ago=100),
    "soft, rarely mutating": drawn(BOTTLENECK, end=0.7, s=0.02, u=0.05 / (4 * N)),
    "mutating both ways": drawn(BOTTLENECK, end=0.9, s=0.02, u=2e-5, v=1e-4, onset=1200),
    "own trajectory": own_trajectory,
    "own, with recurrent mutation": lambda count: discrete(count, u=5e-4, v=1e-3),
}


def assert_agree(name, differences, expected):
    """Each column of `differences` has the mean 0."""
    scores = differences.mean(0) / stats.sem(differences)
    ratios = 1 + differences.mean(0) / expected
    print(
        f"\n{name}: expected {np.round(expected, 3)}\n  ratio {ratios.round(3)} z {scores.round(1)}"
    )
    assert np.abs(scores).max() < stats.t.isf(stats.norm.sf(LIMIT), len(differences) - 1)


def assert_alike(name, ours, theirs):
    assert_agree(name, np.array(ours) - np.array(theirs), np.mean(theirs, axis=0))


def rates_of(histories):
    return dict(zip("uv", histories._batches[0].rates, strict=True))


@pytest.mark.parametrize("kind", KINDS)
def test_two_lineages_coalesce_as_their_equation_says(kind):
    """No tree sequence is made, which is quick enough to see an error of a few percent."""
    histories, repeats = KINDS[kind](20), 1000 if FULL else 100
    population, rates = histories.population, rates_of(histories)
    rate, bases = RATE * N / population.N, np.array([50_000, 48_000, 60_000, 20_000, 99_999])
    expected = theory.pair_times(histories, abs(bases - 50_000) * rate, **rates).mean(0)
    design = Design(1, 2, Genome(LENGTH, rate, None, 50_000))
    times = np.empty((repeats * len(histories), bases.size))
    for number in range(len(times)):
        source = Source(population, histories._batches[0], number % len(histories))
        nodes, edges, *_ = design.genealogy(source, 1, number).rows()
        edges = edges[edges["child"] == 0]
        times[number] = nodes["time"][edges["parent"]] @ (
            (edges["left"][:, None] <= bases) & (bases < edges["right"][:, None])
        )
    assert_agree(kind, times - expected, expected)


@pytest.mark.parametrize("kind", KINDS if FULL else ["dominant, in a bottleneck", "soft"])
def test_diversity_along_the_region_follows_the_two_lineage_equation(kind):
    histories = KINDS[kind](REPLICATES)
    rate, rates = RATE * N / histories.population.N, rates_of(histories)
    bases = np.array([0, 30_000, 45_000, 55_000, 70_000, 99_999])
    expected = np.column_stack(
        [
            theory.pair_times(histories, abs(bases - 50_000) * rate, **rates),
            theory.mean_pair_times(histories, rate * LENGTH, **rates),
        ]
    )
    windows = np.unique([*bases, *bases + 1])
    found = [
        [*ts.diversity(windows=windows, mode="branch")[::2], ts.diversity(mode="branch")]
        for ts in histories.genealogies(5, sequence_length=LENGTH, recombination_rate=rate, rng=2)
    ]
    unit = 2 * histories.population.N
    differences = (np.array(found) / 2 - expected) / unit
    # Near a sweep the mean rests on rare escapes, which a small run may lack.
    columns = slice(None) if FULL else [0, -2, -1]
    assert_agree(kind, differences[:, columns], expected.mean(0)[columns] / unit)


@pytest.mark.parametrize(("end", "diversity"), [(1, 0.242), (0.5, 0.806)])
def test_the_equation_gives_the_known_diversity(end, diversity):
    histories = Sweep(HUMANS, end=end, s=0.02).sample(300, rng=1)
    times = theory.mean_pair_times(histories, RATE * LENGTH)
    assert times.mean() / (2 * N) == pytest.approx(diversity, abs=0.006)


def test_straight_lines_join_the_points_of_a_history():
    """On x = 1 - t / 2N two carriers coalesce after N generations on average; steps give 1.26 N."""
    line = Histories([0, 2 * N], np.tile([1, 0], (2000, 1)), HUMANS)
    times = [ts.max_root_time for ts in line.genealogies(1, sequence_length=1, rng=1)]
    assert stats.kstest(times, stats.uniform(0, 2 * N).cdf).pvalue > 1e-6


def summary(positions, genotypes, trees):
    """The number of trees, the spectrum in five classes, and linkage within and across the site."""
    counts = genotypes.sum(axis=1)
    spectrum = np.histogram(counts, [1, 2, 4, 7, 9, 9.5])[0]
    common = (counts > 1) & (counts < 9)
    positions, centred = positions[common], stats.zscore(genotypes[common], axis=1)
    squares = np.triu((centred @ centred.T / genotypes.shape[1]) ** 2, 1)
    across = np.not_equal.outer(positions < 0.5, positions < 0.5)
    pairs = max(1, positions.size * (positions.size - 1) / 2)
    return [trees, *spectrum, squares[~across].sum() / pairs, squares[across].sum() / pairs]


def summary_of(ts):
    return summary(ts.sites_position / LENGTH, 1.0 * (ts.genotype_matrix() > 0), ts.num_trees)


def test_a_hard_sweep_is_that_of_msprime():
    count, copy = (4000 if FULL else 80), 1 / (2 * N)
    sweep = msprime.SweepGenicSelection(
        position=LENGTH / 2, start_frequency=copy, end_frequency=1 - copy, s=0.02, dt=1 / (40 * N)
    )
    theirs = msprime.sim_ancestry(
        5, model=[sweep, "hudson"], population_size=N, num_replicates=count, random_seed=1, **REGION
    )
    theirs = (msprime.sim_mutations(ts, RATE, random_seed=i) for i, ts in enumerate(theirs, 1))
    ours = KINDS["hard"](count).genealogies(5, mutation_rate=RATE, rng=1, **REGION)
    assert_alike("msprime", [*map(summary_of, ours)], [*map(summary_of, theirs)])


def summary_of_mssel(text):
    lines = text.splitlines()
    # It prints a tree for each stretch between breakpoints, even where the tree stays the same.
    trees = [line.partition("]")[2] for line in lines if line.startswith("[")]
    changes = sum(a != b for a, b in itertools.pairwise(trees))
    start = next(i for i, line in enumerate(lines) if line.startswith("positions:"))
    positions = np.array(lines[start].split()[1:], float)
    genotypes = np.array([list(line) for line in lines[start + 1 : start + 11]], float).T
    return summary(positions, genotypes, changes + 1)


@pytest.mark.skipif(not shutil.which("mssel"), reason="needs mssel")
def test_a_partial_sweep_in_a_bottleneck_is_that_of_mssel(tmp_path):
    histories = Sweep(BOTTLENECK, end=0.7, s=0.02).sample(4000 if FULL else 300, rng=1)
    histories.save(tmp_path / "h", format="mssel")
    command = histories.command("h", format="mssel", sample_size=10, theta=40, rho=40, sites=LENGTH)
    output = subprocess.check_output(command, shell=True, cwd=tmp_path, text=True)
    theirs = [summary_of_mssel(text) for text in output.split("//")[1:]]
    ours = histories.genealogies(5, mutation_rate=RATE, carriers=7, rng=1, **REGION)
    assert_alike("mssel", [*map(summary_of, ours)], theirs)


def around_a_site(ts, carriers):
    """Branch lengths by the carriers below them, at the middle and at an end; and the trees."""
    windows = [0, 1, LENGTH // 2, LENGTH // 2 + 1, LENGTH]
    spectra = ts.allele_frequency_spectrum(windows=windows, mode="branch", polarised=True)
    return [carriers, ts.num_trees, *spectra[[0, 2], 1:-1].ravel() / (4 * N)]


def test_neutral_histories_give_the_neutral_coalescent_at_a_segregating_site():
    """A site segregates in proportion to its tree's length, which weights msprime's replicates."""
    count, rng = (6000 if FULL else 80), np.random.default_rng(1)
    weights = 1 / np.arange(1, 4)
    carriers = rng.choice([1, 2, 3], count, p=weights / weights.sum())
    today = rng.beta(carriers, 4 - carriers + 1)  # the spectrum 1 / x, given the sample
    histories = Histories.join(
        Sweep(HUMANS, end=x).sample(1, rng=1, first=i) for i, x in enumerate(today)
    )
    region = {"sequence_length": LENGTH, "recombination_rate": RATE / 4}
    ours = [
        around_a_site(ts, ts.genotype_matrix().sum())
        for ts in histories.genealogies(2, carriers=carriers, rng=1, **region)
    ]
    lengths, theirs = [], []
    for ts in msprime.sim_ancestry(
        2, population_size=N, num_replicates=10 * count, random_seed=1, **region
    ):
        row = around_a_site(ts, 0)
        lengths.append(sum(row[-3:]))
        theirs.append([np.dot([1, 2, 3], row[-3:]) / lengths[-1], *row[1:]])
    chosen = rng.choice(len(theirs), count, p=np.divide(lengths, sum(lengths)))
    assert_alike("neutral", ours, np.array(theirs)[chosen])


def origins(histories, samples):
    """How many mutations the carriers in each sample descend from."""
    counts = []
    for ts in histories.genealogies(samples, sequence_length=1, rng=1):
        youngest, tree = {}, ts.first()
        for mutation in ts.mutations():
            youngest |= dict.fromkeys(tree.samples(mutation.node), mutation)
        counts.append(len({m.id for m in youngest.values() if m.derived_state == "T"}))
    return np.array(counts)


@pytest.mark.parametrize("v", [0, 2e-3] if FULL else [2e-3])
def test_the_origins_are_those_of_a_population_run_forward(v):
    count, rng = (3000 if FULL else 100), np.random.default_rng(1)
    histories, expected = theory.forward(SMALL, 200, count, rng, s=0.1, u=5e-4, v=v, sample=10)
    assert_alike("origins", origins(histories, 5)[:, None], expected[:, None])


def assert_ewens(counts, theta, sample):
    chances = theory.ewens(theta, sample)
    seen = np.bincount(counts, minlength=sample + 1)[1:] / counts.size
    print(f"\norigins {seen[:7].round(3)}\nEwens   {chances[:7].round(3)}")
    at_most = counts[:, None] <= np.arange(1, 4)
    assert_agree("Ewens", at_most - chances.cumsum()[:3], chances.cumsum()[:3])


@pytest.mark.parametrize("theta", [0.1, 1, 3] if FULL else [1])
def test_the_origins_follow_ewens_formula_under_strong_selection(theta):
    """The formula leaves out 1 - x, whose effect falls as theta / gamma."""
    sweep = Sweep(Population(1e6), end=1, s=0.01, u=theta / 4e6)
    assert_ewens(origins(sweep.sample(4000 if FULL else 150, rng=1), 5), theta, 10)

"""How often intervals hold the truth, and the bias of estimates, in discrete populations.

python benchmarks/scan_calibration.py [PART ...]

The parts are scan, X, replicates, N, age, periods, posterior and modes.
"""

import collections
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import scan_data
import wfbridge as wf
from scan_data import GENERATIONS, N, wright_fisher

FLIES, REPLICATES, TIMES, READS = 300, 10, np.arange(0, 61, 10), 100


def ancient(rng, paths, ago, **options) -> wf.Study:
    calls = scan_data.calls(rng, paths, ago)
    return wf.Study(ago, calls, 1, time_unit="generations_ago", **({"min_maf": 0.05} | options))


def experiment(rng, starts, s, replicates) -> wf.Study:
    paths = wright_fisher(rng, np.repeat(starts, replicates), s, TIMES[-1], FLIES)[TIMES]
    counts = rng.binomial(READS, paths.T).reshape(len(starts), -1)
    times, names = np.tile(TIMES, replicates), np.repeat(range(replicates), len(TIMES))
    return wf.Study(times, counts, READS, time_unit="generation", replicates=names)


def summary(rows, name, truths) -> str:
    """The median estimate less the truth, and the part of the intervals that hold that."""
    rows = [row for row in rows if row[f"{name}_low"] is not None]
    truths = [truths[int(row["locus"]) - 1] if np.ndim(truths) else truths for row in rows]
    pairs = list(zip(rows, truths, strict=True))
    held = np.mean([row[f"{name}_low"] < truth < row[f"{name}_high"] for row, truth in pairs])
    errors = [row[name] - truth for row, truth in pairs if row[name] is not None]
    low, middle, high = np.quantile(errors, [0.25, 0.5, 0.75])
    return (
        f"{name}: {held:.1%} of {len(rows):,} intervals hold it; median error {middle:.2g},"
        f" quartiles {low:.2g} and {high:.2g}"
    )


def scan(rng) -> None:
    ago, rows = scan_data.dates(rng), []
    for _ in range(8):
        paths = wright_fisher(rng, rng.uniform(size=5000), 0.0, GENERATIONS)
        rows += ancient(rng, paths, ago).fit(wf.Population(N))
    false = sum(row["p_value"] < 0.001 for row in rows)
    print(f"neutral, {summary(rows, 's', 0)}; p < 0.001 at {false} ({false / len(rows):.5f})")
    s = rng.uniform(-0.05, 0.05, 6000)
    study = ancient(rng, wright_fisher(rng, rng.uniform(size=len(s)), s, GENERATIONS), ago)
    for discrete in False, True:
        print(
            f"|s| to 0.05, {discrete=},",
            summary(study.fit(wf.Population(N), discrete=discrete), "s", s),
        )


def x_chromosome(rng, loci=12_000, individuals=400) -> None:
    """Neutral sites of a VCF in which half the individuals are male, and written as homozygotes."""
    ago, male = scan_data.dates(rng, individuals), np.arange(individuals) % 2 == 0
    paths = wright_fisher(rng, rng.uniform(size=loci), 0.0, GENERATIONS, 3 * N // 4)
    x = paths[(GENERATIONS - ago).round().astype(int)].T
    cells = np.array(["0/0", "0/1", "1/1"])[rng.binomial(2 - male, x) * (1 + male)]
    names = [f"I{k}" for k in range(individuals)]
    lines = [
        "##fileformat=VCFv4.2",
        "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT " + " ".join(names),
    ]
    lines += [f"X {k} . A G . . . GT {' '.join(row)}" for k, row in enumerate(cells, 1)]
    dates = [f"{name} {t} {'FM'[m]}" for name, t, m in zip(names, ago, male.tolist(), strict=True)]
    with tempfile.TemporaryDirectory() as folder:
        vcf, table = Path(folder, "x.vcf"), Path(folder, "dates.txt")
        vcf.write_text("\n".join(lines).replace(" ", "\t") + "\n")
        table.write_text("\n".join(["id generations_ago sex", *dates]))
        as_autosome = {"chromosomes": {"X": "autosome"}, "pseudo_haploid": False}
        for name, options in ("X", {"sex_column": "sex"}), ("X as an autosome", as_autosome):
            rows = wf.Study.read(vcf, dates=table, **options).fit(wf.Population(N))
            p = np.array([row["p_value"] for row in rows])
            print(f"{name}: p < 0.05 at {np.mean(p < 0.05):.1%} of {len(p):,} neutral sites")


def replicates(rng) -> None:
    study = experiment(rng, rng.uniform(0.05, 0.5, 1500), 0.3, REPLICATES)
    for discrete in False, True:
        rows = study.fit(wf.Population(FLIES), discrete=discrete)
        print(f"ten replicates at s = 0.3, {discrete=},", summary(rows, "s", 0.3))


def size(rng, loci=3000) -> None:
    ago = scan_data.dates(rng)
    for law, starts in (
        ("uniform", rng.uniform(size=loci)),
        ("Beta(0.3, 0.3)", rng.beta(0.3, 0.3, loci)),
    ):
        for name, study in (
            (f"the scan, N = {N}", ancient(rng, wright_fisher(rng, starts, 0.0, GENERATIONS), ago)),
            (f"three replicates, N = {FLIES}", experiment(rng, starts, 0.0, 3)),
        ):
            found, (low, high) = study.estimate_N()
            print(f"{name}, {law} starts: {found:.0f} ({low:.0f} to {high:.0f})")


def age(rng, loci=60, s=0.04, generations=380) -> None:
    """Mutations that have reached a tenth today, sampled since before they arose."""
    paths = wright_fisher(rng, np.full(50 * loci, 0.5 / N), s, generations)
    paths = np.pad(paths[:, paths[-1] > 0.1][:, :loci], ((GENERATIONS - generations, 0), (0, 0)))
    rows = list(
        ancient(rng, paths, scan_data.dates(rng), min_maf=0).fit(wf.Population(N), origin="free")
    )
    print(f"an age of {generations} generations,", summary(rows, "age", generations))
    print(f"and s = {s},", summary(rows, "s", s))


def periods(rng, loci=100, s=(0.0, 0.02)) -> None:
    by_generation = np.repeat(s, GENERATIONS // 2)[:, None]
    paths = wright_fisher(rng, rng.uniform(0.1, 0.6, loci), by_generation, GENERATIONS)
    rows = list(
        ancient(rng, paths, scan_data.dates(rng)).fit(wf.Population(N), periods=[GENERATIONS / 2])
    )
    for number, truth in enumerate(s, 1):
        print(f"s = {truth} in one half,", summary(rows, f"s_{number}", truth))
    print(
        f"the change has p < 0.05 at {np.mean([row['change_p_value'] < 0.05 for row in rows]):.0%}"
    )


def segregating(rng, s, size, tries=2000) -> np.ndarray:
    """The path so far of a mutation that is drawn from all that segregate, whatever their age."""
    x, alive, paths = np.full(tries, 0.5 / size), np.arange(tries), []
    while alive.size and len(paths) < 8 * size:
        paths.append((alive, x))
        x = wright_fisher(rng, x, s, 1, size)[1]
        alive, x = alive[(x > 0) & (x < 1)], x[(x > 0) & (x < 1)]
    counts = np.array([len(alive) for alive, _ in paths])
    age = rng.choice(len(paths), p=counts / counts.sum())
    chosen = rng.choice(paths[age][0])
    return np.array([x[np.searchsorted(alive, chosen)] for alive, x in paths[: age + 1]])


def posterior(rng, loci=1000, size=1000, bounds=(-0.02, 0.08), level=0.9) -> None:
    """Alleles from the prior, of which those that the samples hold are fitted."""
    ago, counts, truths = np.arange(0, 201, 25), [], []
    while len(counts) < loci:
        path = segregating(rng, s := rng.uniform(*bounds), size)
        if (seen := rng.binomial(40, np.pad(path[::-1], (0, ago[-1]))[ago])).any():
            counts.append(seen)
            truths.append((s, len(path) - 1))
    study = wf.Study(ago, counts, 40, time_unit="generations_ago")
    options = {"origin": "free", "bounds": bounds, "level": level, "discrete": True}
    table = study.table(wf.Population(size), posterior=True, **options)
    for name, truth in zip(("s", "age"), np.transpose(truths), strict=True):
        low, high = table[f"{name}_credible_low"], table[f"{name}_credible_high"]
        print(
            f"{name}: {np.mean((low <= truth) & (truth <= high)):.1%} of {loci:,} credible"
            f" intervals of {level:.0%} hold it; it is below {np.mean(truth < low):.1%} of them"
        )


def modes(rng, loci=4000, s=0.05, each=300) -> None:
    ago = scan_data.dates(rng)
    neutral = {
        "the scan": (
            ancient(rng, wright_fisher(rng, rng.uniform(size=loci), 0.0, GENERATIONS), ago),
            N,
        ),
        "three replicates": (experiment(rng, rng.uniform(size=loci), 0.0, 3), FLIES),
        "one replicate": (experiment(rng, rng.beta(0.5, 0.5, loci), 0.0, 1), FLIES),
    }
    for name, (study, size) in neutral.items():
        p = study.table(wf.Population(size), modes=True)["mode_p_value"]
        p = p[p >= 0]
        print(
            f"{name}: of {len(p):,} neutral loci, {np.mean(p < 0.05):.1%} have p < 0.05,"
            f" and {np.mean(p < 0.001):.2%} p < 0.001"
        )
    kinds = {"additive": (s / 2, s), "dominant": (s, s), "recessive": (0, s)}
    for name, (one, two) in (
        kinds | {"overdominant": (s / 2, 0), "underdominant": (-s / 2, 0)}
    ).items():
        paths = [rng.uniform(0.1, 0.4, each)]
        for _ in range(GENERATIONS):
            x = paths[-1]
            own, other = x * (1 + two * x + one * (1 - x)), (1 - x) * (1 + one * x)
            paths.append(rng.binomial(2 * N, own / (own + other)) / (2 * N))
        table = ancient(rng, np.array(paths), ago, min_maf=0).table(wf.Population(N), modes=True)
        chosen = collections.Counter(table["mode"][table["mode_p_value"] < 0.05].tolist())
        shares = ", ".join(f"{mode} {count / each:.0%}" for mode, count in chosen.most_common())
        print(f"{name}, with the fitnesses 1, {1 + one:g} and {1 + two:g}: {shares}")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*give `discrete")
    parts = {
        "scan": scan,
        "X": x_chromosome,
        "replicates": replicates,
        "N": size,
        "age": age,
        "periods": periods,
        "posterior": posterior,
        "modes": modes,
    }
    for part in sys.argv[1:] or parts:
        parts[part](np.random.default_rng(1))

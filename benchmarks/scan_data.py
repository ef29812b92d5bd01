"""Simulated studies for the benchmarks of scans: discrete Wright-Fisher populations."""

from pathlib import Path

import numpy as np

N, GENERATIONS, INDIVIDUALS = 10_000, 400, 1000


def wright_fisher(rng, starts, s, generations, N=N):
    """A row for each generation, for the fitnesses 1, 1 + s/2, 1 + s. `s` may change with each."""
    paths = [np.asarray(starts, float)]
    for now in np.broadcast_to(s, (generations, len(starts))):
        x = paths[-1]
        paths.append(rng.binomial(2 * N, x + now / 2 * x * (1 - x) / (1 + now * x)) / (2 * N))
    return np.array(paths)


def dates(rng, individuals=INDIVIDUALS):
    """In generations ago. No two are alike."""
    return rng.uniform(0, GENERATIONS, individuals).round(4)


def calls(rng, paths, ago):
    """A pseudo-haploid call for each locus and individual, with 20 to 60% of a locus's as -1."""
    before, part = np.divmod(len(paths) - 1 - ago, 1)
    x = paths[before.astype(int)].T * (1 - part) + paths[before.astype(int) + 1].T * part
    missing = rng.random(x.shape) < rng.uniform(0.2, 0.6, (len(x), 1))
    return np.where(missing, -1, rng.random(x.shape) < x).astype(np.int8)


def selection(rng, loci, largest=0.05):
    """Nine loci in ten are neutral, and the rest have a uniform s."""
    return rng.uniform(-largest, largest, loci) * (np.arange(loci) % 10 == 0)


def write_vcf(folder: Path, loci: int, seed: int = 1) -> list[str]:
    """The scan as converters write it, with calls as homozygotes. Returns the command's options."""
    rng = np.random.default_rng(seed)
    ago, names = dates(rng), [f"I{k}" for k in range(INDIVIDUALS)]
    rows = (f"{name}\t{time}\n" for name, time in zip(names, ago, strict=True))
    (folder / "dates.tsv").write_text("id\tgenerations_ago\n" + "".join(rows))
    cells = np.array([b"\t0/0", b"\t1/1", b"\t./."])
    with open(folder / "scan.vcf", "wb") as file:
        file.write(b'##fileformat=VCFv4.2\n##FORMAT=<ID=GT,Number=1,Type=String,Description="">\n')
        header = "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT " + " ".join(names)
        file.write(header.replace(" ", "\t").encode() + b"\n")
        for done in range(0, loci, 2000):
            count = min(2000, loci - done)
            paths = wright_fisher(rng, rng.uniform(size=count), selection(rng, count), GENERATIONS)
            for k, row in enumerate(calls(rng, paths, ago), done):
                place = f"{1 + 22 * k // loci}\t{1000 * (k + 1)}\t.\tA\tG\t.\t.\t.\tGT"
                file.write(place.encode() + cells[row].tobytes() + b"\n")
    return [str(folder / "scan.vcf"), "--dates", str(folder / "dates.tsv"), "--N", str(N)]

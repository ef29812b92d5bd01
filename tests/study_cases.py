"""A small simulated study of individuals, and its files in each format."""

import numpy as np

import wfbridge as wf
from time_series_cases import wright_fisher
from wfbridge._timeseries.readers.dataset import Tally

POPULATION = wf.Population(1000, generation_time=25)
SITES, INDIVIDUALS = 12, 61
_rng = np.random.default_rng(7)
NAMES = [f"I{k}" for k in range(INDIVIDUALS)]
YEARS = 25 * _rng.permutation(np.r_[0, 100, _rng.integers(0, 101, INDIVIDUALS - 2)])
_paths = wright_fisher(_rng, np.linspace(0.2, 0.6, SITES), np.arange(101) / 2000, 15)
_x = _paths[:, 100 - YEARS // 25]
_missing = _rng.random(_x.shape) < 0.2
DIPLOID, HAPLOID = (np.where(_missing, -1, _rng.binomial(n, _x)) for n in (2, 1))
PLACES = [(str(1 + k // 8), 100 * (k + 1)) for k in range(SITES)]
DATES = "id\tdate\n" + "".join(f"{n}\t{y}\n" for n, y in zip(NAMES, YEARS, strict=True))
HEADER = """\
##fileformat=VCFv4.2
##contig=<ID=1>
##contig=<ID=2>
##FORMAT=<ID=GT,Number=1,Type=String,Description="">
##FORMAT=<ID=GL,Number=G,Type=Float,Description="">
##FORMAT=<ID=PL,Number=G,Type=Integer,Description="">
"""


def vcf(cells, field="GT", names=NAMES):
    lines = ["#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT " + " ".join(names)]
    for k, ((chrom, pos), row) in enumerate(zip(PLACES, cells, strict=False)):
        lines.append(f"{chrom} {pos} rs{k} A G . . . {field} " + " ".join(row))
    return HEADER + "\n".join(lines).replace(" ", "\t") + "\n"


def reader(folder):
    """A function that writes a file of genotypes and its dates in `folder`, and opens them."""

    def read(content=PLAIN, dates=DATES, name="calls.vcf", **options):
        for file, data in (name, content), ("dates.txt", dates):
            if data is not None:
                (folder / file).write_bytes(data if isinstance(data, bytes) else data.encode())
        return wf.Study.read(folder / name, dates=folder / "dates.txt", **options)

    return read


def samples(study):
    (chunk,) = study._data.chunks(Tally())
    return chunk.samples


def assert_calls(study, calls, sizes, columns=slice(None)):
    found = samples(study)
    assert found.times.tolist() == [(-YEARS[columns]).tolist()]
    assert found.sizes.tolist() == ((calls >= 0) * sizes)[:, columns].tolist()
    assert found.counts.tolist() == calls.clip(0)[:, columns].tolist()


def dates_with(**columns):
    """DATES with more columns."""
    rows = zip(
        ["id", *NAMES], ["date", *YEARS], *([k, *v] for k, v in columns.items()), strict=True
    )
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


def spelt(calls, *spellings):
    """Each call as text; the last spelling is that of a missing one."""
    return np.array(spellings)[calls]


PLAIN = vcf(spelt(DIPLOID, "0/0", "0|1", "1/1", "./."))


def expected(calls, ploidy, columns=slice(None)):
    study = wf.Study(YEARS[columns], calls[:, columns], ploidy, time_unit="years_ago")
    return numbers(study)


def numbers(study, population=POPULATION, **options):
    """The s, its limits and the likelihood ratio of each locus."""
    names = "s", "s_low", "s_high", "likelihood_ratio"
    return np.array([[row[n] for n in names] for row in study.fit(population, **options)], float)

"""VCF, BCF, EIGENSTRAT and their table of dates give what the same calls in arrays do."""

import bz2
import functools
import gzip
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wfbridge as wf
from study_cases import (
    DATES,
    DIPLOID,
    HAPLOID,
    NAMES,
    PLACES,
    POPULATION,
    SITES,
    YEARS,
    expected,
    numbers,
    spelt,
    vcf,
)
from wfbridge._timeseries.readers.dataset import Tally

cyvcf2 = pytest.importorskip("cyvcf2")
PLAIN = vcf(spelt(DIPLOID, "0/0", "0|1", "1/1", "./."))
DOUBLED = spelt(HAPLOID, "0/0", "1/1", "./.")
reference = functools.cache(lambda ploidy: expected(DIPLOID if ploidy == 2 else HAPLOID, ploidy))


@pytest.fixture
def read(tmp_path):
    def read(content=PLAIN, dates=DATES, name="calls.vcf", **options):
        for file, data in (name, content), ("dates.txt", dates):
            if data is not None:
                (tmp_path / file).write_bytes(data if isinstance(data, bytes) else data.encode())
        return wf.Study.read(tmp_path / name, dates=tmp_path / "dates.txt", **options)

    return read


def samples(study):
    (chunk,) = study._data.chunks(Tally())
    return chunk.samples


def assert_calls(study, calls, sizes, columns=slice(None)):
    found = samples(study)
    assert found.times.tolist() == [(-YEARS[columns]).tolist()]
    assert found.sizes.tolist() == ((calls >= 0) * sizes)[:, columns].tolist()
    assert found.counts.tolist() == calls.clip(0)[:, columns].tolist()


def test_a_row_has_the_site_and_the_s_of_its_alt_allele(read):
    rows = list(read(PLAIN.replace("\trs1\t", "\t.\t")).fit(POPULATION))
    assert [row["locus"] for row in rows[:2]] == ["rs0", "1:200"]
    assert [(r["chrom"], r["pos"], r["ref"], r["alt"]) for r in rows] == [
        (*p, "A", "G") for p in PLACES
    ]
    assert_allclose([row["s"] for row in rows], reference(2)[:, 0], rtol=1e-9)
    assert np.median(reference(2)[:, 0]) > 0.005


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lambda b: b.replace(b"\n", b"\r\n") + b"\n \n"]
)
def test_a_vcf_may_be_compressed(read, pack):
    assert_calls(read(pack(PLAIN.encode()), gzip.compress(DATES.encode())), DIPLOID, 2)


def test_bcf_is_read(read, tmp_path):
    read()
    source = cyvcf2.VCF(tmp_path / "calls.vcf")
    writer = cyvcf2.Writer(str(tmp_path / "calls.bcf"), source, "wb")
    for record in source:
        writer.write_record(record)
    writer.close()
    assert_calls(read(None, name="calls.bcf"), DIPLOID, 2)


def test_calls_may_have_any_ploidy(read):
    found = samples(read(vcf([["1", "0/1/1/1", "./1", ".", "0|0"]], names=NAMES[:5])))
    assert (found.sizes.tolist(), found.counts.tolist()) == ([[1, 4, 1, 0, 2]], [[1, 3, 1, 0, 0]])


def test_pseudo_haploid_calls_count_once_unless_that_is_overruled(read):
    study = read(vcf(DOUBLED))
    assert_calls(study, HAPLOID, 1)
    assert "61 of 61 individuals have no heterozygous call" in study.notes[1]
    assert_calls(read(vcf(DOUBLED), pseudo_haploid=False), 2 * HAPLOID, 2)
    assert_calls(read(vcf(spelt(HAPLOID, "0", "1", "."))), HAPLOID, 1)
    with pytest.warns(UserWarning, match="heterozygous calls, which were left out"):
        assert_calls(
            read(pseudo_haploid=True, min_maf=0), np.where(DIPLOID == 1, -1, DIPLOID // 2), 1
        )


def test_each_individual_is_judged_on_its_own():
    rng, diploid = np.random.default_rng(1), np.arange(len(YEARS)) < 55
    calls = np.where(diploid, rng.binomial(2, 0.4, (200, 61)), 2 * rng.binomial(1, 0.4, (200, 61)))
    study = wf.Study(YEARS, calls, 2, time_unit="years_ago")
    assert_calls(study, calls // (2 - diploid), 1 + diploid)


@pytest.mark.parametrize(
    ("field", "calls", "spellings"),
    [
        ("GL", DIPLOID, ("0,-40,-80", "-40,0,-40", "-80,-40,0", ".")),
        ("GT:PL", DIPLOID, ("./.:0,255,255", "./.:255,0,255", "./.:255,255,0", "./.:0,0,0")),
        ("PL", HAPLOID, ("0,255", "255,0", ".,.,.")),
    ],
)
def test_sure_likelihoods_are_calls(read, field, calls, spellings):
    found = numbers(read(vcf(spelt(calls, *spellings), field)))
    assert_allclose(found[:, :3], reference(len(spellings) - 2)[:, :3], atol=2e-4)
    assert_allclose(found[:, 3], reference(len(spellings) - 2)[:, 3], atol=0.03, rtol=0.01)


def test_one_read_of_a_diploid_is_one_chromosome(read):
    cells = spelt(HAPLOID, "0/0:0,-0.30103,-30", "1/1:-30,-0.30103,0", "./.:.")
    assert_allclose(numbers(read(vcf(cells, "GT:GL")))[:, :3], reference(1)[:, :3], atol=2e-4)
    assert_calls(read(vcf(cells, "GT:GL"), field="GT"), HAPLOID, 1)


def test_what_is_left_out_is_counted(read):
    calls = DIPLOID.copy()
    calls[1], calls[2], calls[1, 0] = 0, -1, 1
    text = vcf(spelt(calls, "0/0", "0/1", "1/1", "./.")).replace("rs0\tA\tG", "rs0\tA\tG,T")
    study = read(text, DATES.replace(f"I3\t{YEARS[3]}", "I3\t..").replace("I4\t", "stranger\t"))
    assert len(numbers(study)) == SITES - 3
    assert "59 of 61 individuals are used" in study.notes[0]
    assert "2 had no date" in study.notes[0]
    assert study.notes[1] == (
        "3 of 12 sites were left out: 1 with several alleles, 1 with a minor frequency below 0.05,"
        " 1 with no data"
    )
    assert len(samples(read(text, min_maf=0))) == SITES - 2


def test_regions_give_the_rows_of_the_whole(read):
    parts = [numbers(read(region=r)) for r in ("1:1-300", "1:301-", ["2:900", "2:1,000-9,999"])]
    assert_allclose(np.vstack(parts), reference(2), rtol=1e-8)
    with pytest.warns(UserWarning, match="no site lies in that region; the file has 1, 2"):
        assert not list(read(region="chr1").fit(POPULATION))


def test_individuals_are_chosen_by_a_list_or_a_column(read, tmp_path):
    (tmp_path / "keep.txt").write_text("\r\n".join(NAMES[:30]))
    assert_calls(read(keep=tmp_path / "keep.txt", min_maf=0), DIPLOID, 2, slice(30))
    assert_calls(read(keep=NAMES[30:], min_maf=0), DIPLOID, 2, slice(30, None))
    rows = (
        f"{'AB'[k % 2]} land\t{n}\t{y}\n" for k, (n, y) in enumerate(zip(NAMES, YEARS, strict=True))
    )
    study = read(
        dates="Country\tGenID\tMeanYBP\n" + "".join(rows), where={"country": "A land"}, min_maf=0
    )
    assert_calls(study, DIPLOID, 2, slice(None, None, 2))


ANNO = 'Genetic ID (suffices: ".DG" is "shotgun")\tDate mean in BP in years before 1950 CE\tDate sd'
SAVED_DATES = {
    "commas": DATES.replace("\t", ","),
    "utf-16": DATES.replace("\n", "\r\n").encode("utf-16"),
    "no header": DATES.partition("\n")[2].replace("\t", " "),
    "commented header": "#" + DATES,
    "title": "Table 1, dates\n\n" + DATES,
    "decimal commas": re.sub(r"\t(\d+)", r";\1,0", DATES).replace("\t", ";"),
    "thousands": re.sub(r"\t(\d)(\d{3})", r"\t\1 \2", DATES),
    "any order": "\n".join(["id\tdate", *DATES.splitlines()[:0:-1]]),
    "twice": DATES + DATES,
    "AADR": ANNO + "\n" + DATES.partition("\n")[2].replace("\n", '\t"5\n'),
}


@pytest.mark.parametrize("name", SAVED_DATES)
def test_ways_of_saving_give_the_same_dates(read, name):
    assert_calls(read(dates=SAVED_DATES[name]), DIPLOID, 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dates": DATES + "I0\t7\n"}, "line 63: 'I0' has two dates"),
        ({"dates": DATES + "I0\t700 BC\n"}, "line 63: the date '700 BC' is not a number"),
        ({"dates": DATES + "I0\t1.250\n"}, "could mean 1.25 or 1250"),
        ({"dates": re.sub(r"\t(\d)", r"\t-\1", DATES)}, "is negative"),
        ({"dates": DATES.replace("date", "Year CE")}, "give --time-unit"),
        ({"dates": DATES.replace("date", "age (ka)")}, "thousands of years"),
        ({"dates": DATES.replace("I", "J")}, "no row names an individual"),
        ({"dates": DATES.replace("date", "age\tdate")}, "say with --date-column"),
        ({"date_column": "BP"}, "no column is called 'BP'"),
        ({"id_column": "date", "date_column": "id"}, "names none of the individuals"),
        ({"where": {"id": "Z"}}, "no row has 'Z'"),
        ({"keep": ["I1"]}, "two dates at least"),
        ({"region": "1:9-2"}, "ends before it begins"),
        ({"loci": ["rs99"]}, "has no locus 'rs99'"),
        ({"pool_size": 50}, "--pool-size does not apply"),
        ({"layout": "emsel"}, "is a VCF or BCF file"),
        ({"content": PLAIN[:-40]}, "the record after 2:1100 is blank, damaged"),
        ({"content": gzip.compress(PLAIN.encode())[:-40]}, "damaged or cut short"),
        ({"content": PLAIN + "2\t1300"}, "the record after 2:1200 is blank, damaged"),
        ({"content": PLAIN.replace("1/1", "2/2")}, "has the allele 2"),
        ({"content": "\ufeff" + PLAIN}, "byte-order mark"),
        ({"content": vcf([["0,3,30"] * 61], "GL")}, "GL has the wrong sign"),
    ],
)
def test_a_fault_is_named(read, options, message):
    with pytest.raises(ValueError, match=message):
        samples(read(**options))


def packed(codes, length):
    bits = np.pad(codes, ((0, 0), (0, 4 * length - codes.shape[1]))).reshape(len(codes), -1, 4)
    return (bits @ [64, 16, 4, 1]).astype(np.uint8).tobytes()


def geno(calls, kind):
    """It counts reference alleles."""
    codes = np.where(calls < 0, 3, 2 - calls)
    if kind == "text":
        return "".join("".join(row) + "\n" for row in spelt(codes, *"0129")).encode()
    header = f"{kind} {len(NAMES):7} {SITES:7} 0 0".encode().ljust(48, b"\0")
    return header + packed(codes.T if kind == "TGENO" else codes, 48)


@pytest.fixture
def eigenstrat(read, tmp_path):
    (tmp_path / "set.ind").write_text("".join(f"  {name} U Old\n" for name in NAMES))
    lines = (f" rs{k} {chrom} 0.0 {pos} A G\n" for k, (chrom, pos) in enumerate(PLACES))
    (tmp_path / "set.snp").write_text("".join(lines))
    return functools.partial(read, name="set.geno")


@pytest.mark.parametrize("kind", ["text", "GENO", "TGENO"])
def test_eigenstrat_gives_the_calls_of_the_vcf(eigenstrat, kind):
    assert_calls(eigenstrat(geno(DIPLOID, kind)), DIPLOID, 2)
    assert_calls(
        eigenstrat(None, name="set", keep=NAMES[5:], min_maf=0), DIPLOID, 2, slice(5, None)
    )
    assert_calls(eigenstrat(geno(2 * HAPLOID, kind)), HAPLOID, 1)
    with pytest.raises(ValueError, match=r"cut short|line 12"):
        samples(eigenstrat(geno(DIPLOID, kind)[:-9]))


def test_eigenstrat_files_must_agree(eigenstrat):
    with pytest.raises(ValueError, match="has fewer sites than"):
        samples(eigenstrat(geno(DIPLOID[1:], "text")))
    with pytest.raises(ValueError, match="has 62 individuals"):
        eigenstrat(geno(DIPLOID, "GENO").replace(b" 61 ", b" 62 "))

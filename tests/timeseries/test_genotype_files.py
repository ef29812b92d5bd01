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
    PLAIN,
    POPULATION,
    SITES,
    YEARS,
    assert_calls,
    dates_with,
    expected,
    numbers,
    reader,
    samples,
    spelt,
    vcf,
)
from wfbridge._timeseries.readers.eigenstrat import name_hashes

cyvcf2 = pytest.importorskip("cyvcf2")
DOUBLED = spelt(HAPLOID, "0/0", "1/1", "./.")
reference = functools.cache(lambda ploidy: expected(DIPLOID if ploidy == 2 else HAPLOID, ploidy))


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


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
    "a name that begins with a digit": dates_with(**{"1240k coverage": YEARS / 7}),
    "R's row numbers": "id date\n" + "".join(f"{k + 1} I{k} {y}\n" for k, y in enumerate(YEARS)),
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
        ({"dates": DATES.replace("date", "Year CE")}, "give `time_unit`"),
        ({"dates": DATES.replace("date", "SamplingYear")}, "give `time_unit`"),
        ({"dates": DATES.replace("date", "Date_AD_Median")}, "give `time_unit`"),
        ({"dates": DATES.replace("date", "Date_BC_AD"), "time_unit": "years_ago"}, "other way"),
        ({"dates": dates_with(calBP=3000 - YEARS), "date_column": "date"}, "counts forward"),
        ({"dates": DATES.replace("date", "age (ka)")}, "thousands of years"),
        ({"dates": DATES.replace("I", "J")}, "no row names an individual"),
        ({"dates": DATES.replace("date", "age\tdate")}, "say with `date_column`"),
        ({"date_column": "BP"}, "no column is called 'BP'"),
        ({"id_column": "date", "date_column": "id"}, "names none of the individuals"),
        ({"where": {"id": "Z"}}, "no row has 'Z'"),
        ({"keep": ["I1"]}, "two dates at least"),
        ({"region": "1:9-2"}, "ends before it begins"),
        ({"loci": ["rs99"]}, "has no locus 'rs99'"),
        ({"pool_size": 50}, "`pool_size` does not apply"),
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


def test_poseidons_calendar_years_run_forward(read):
    janno = dates_with(Date_BC_AD_Median=1900 - YEARS).replace("date", "Date_Note")
    study = read(dates=janno)
    assert_allclose(numbers(study), reference(2), rtol=1e-6)
    assert "as calendar year" in study.notes[0]


def test_dates_that_may_be_calendar_years_get_a_warning(read):
    recent = "id date\n" + "".join(f"I{k} {1900 + k}\n" for k in range(len(NAMES)))
    with pytest.warns(UserWarning, match="if they are calendar years, give `time_unit='year'`"):
        read(dates=recent)
    read(dates=recent, time_unit="years_ago")


NUMBERED = vcf(spelt(DIPLOID, "0/0", "0/1", "1/1", "./."), names=[str(k + 1) for k in range(61)])
LATE = range(32, 62)


@pytest.mark.parametrize(
    "keep",
    [
        '"","x"\n' + "".join(f'"{k}",{name}\n' for k, name in enumerate(LATE, 1)),
        '"x"\n' + "".join(f'"{k}" {name}\n' for k, name in enumerate(LATE, 1)),
        ",0\n" + "".join(f"{k},{name}\n" for k, name in enumerate(LATE)),
        "FID IID\n" + "".join(f"{k} {name}\n" for k, name in enumerate(LATE, 1)),
        "".join(f"1 {name}\n" for name in LATE),
        ", ".join(map(str, LATE)),
    ],
    ids=["write.csv", "write.table", "pandas", "plink2", "one family", "one line"],
)
def test_other_numbers_in_a_list_are_not_taken_for_numbered_individuals(read, tmp_path, keep):
    (tmp_path / "keep").write_text(keep)
    rows = (f'"{k}",{62 - k},{y}\n' for k, y in enumerate(YEARS[::-1], 1))
    study = read(NUMBERED, '"","code","date"\n' + "".join(rows), keep=tmp_path / "keep", min_maf=0)
    assert_calls(study, DIPLOID, 2, slice(31, None))


def test_two_columns_of_numbered_individuals_are_refused(read, tmp_path):
    (tmp_path / "keep").write_text("".join(f"{k} {name}\n" for k, name in enumerate(LATE, 1)))
    with pytest.raises(ValueError, match="columns 1 and 2 both hold names"):
        read(NUMBERED, DATES.replace("I", ""), keep=tmp_path / "keep")
    rows = (f"{k} {62 - k} {y}\n" for k, y in enumerate(YEARS, 1))
    with pytest.raises(ValueError, match="say with `id_column`"):
        read(NUMBERED, "row code date\n" + "".join(rows))


def test_one_person_under_two_ids_gets_a_warning(read):
    dates = dates_with(**{"Master ID": ["I1", *NAMES[1:]]})
    with pytest.warns(UserWarning, match="1 people .* 'I0' and 'I1'"):
        read(dates=dates)
    read(dates=dates, keep=NAMES[1:])
    with pytest.warns(UserWarning, match="'I1.SG' and 'I1'"):
        read(PLAIN.replace("I0\t", "I1.SG\t"), DATES.replace("I0\t", "I1.SG\t"))


def test_each_row_says_how_much_was_seen_and_sparse_sites_can_be_left_out(read):
    rows, called = list(read().fit(POPULATION)), (DIPLOID >= 0).sum(axis=1)
    assert [row["n"] for row in rows] == (2 * called).tolist()
    assert_allclose([row["frequency"] for row in rows], DIPLOID.clip(0).sum(axis=1) / (2 * called))
    study, kept = read(max_missing=12 / 61), called >= 61 - 12
    assert 0 < kept.sum() < SITES
    assert_allclose(numbers(study), reference(2)[kept], rtol=1e-8)
    assert f"{(~kept).sum()} missing in more than" in study.notes[-1]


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


def test_a_transposed_record_has_no_least_length(eigenstrat):
    header = geno(DIPLOID, "TGENO")[:48]
    short = header + packed(np.where(DIPLOID < 0, 3, 2 - DIPLOID).T, SITES // 4)
    assert_calls(eigenstrat(short, name="set.tgeno"), DIPLOID, 2)


def test_a_hash_is_that_of_the_tools():
    """From the header that AdmixTools wrote for its example of TGENO."""
    assert name_hashes(f"SAMPLE{k}" for k in range(5)) == {0xD28EE92A}
    assert name_hashes(f"rs{k}{k}{k}{k}" for k in range(7)) == {0x7A6C3691}

"""VCF as callers and merges leave it gives the rows of the same data in a plain file."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wfbridge as wf
from study_cases import (
    DIPLOID,
    HAPLOID,
    NAMES,
    PLAIN,
    POPULATION,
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
from wfbridge._timeseries.readers import vcf as vcf_module

pytest.importorskip("cyvcf2")
ONE_READ = vcf(spelt(HAPLOID, "0,3,20", "20,3,0", "0,0,0"), "PL")
MISSING = int((HAPLOID < 0).sum())


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


def assert_like_one_read(read, text, note=None):
    wanted, study = numbers(read(ONE_READ)), read(text)
    assert_allclose(numbers(study), wanted, rtol=1e-5)
    assert [row["n"] for row in study.fit(POPULATION)] == (2 * (HAPLOID >= 0).sum(axis=1)).tolist()
    assert note is None or note in study.notes


def test_a_call_without_likelihoods_is_certain(read):
    study = read(vcf(spelt(DIPLOID, "0/0:.", "0/1:900,0,900", "1/1", "./.:."), "GT:PL"))
    assert_allclose(numbers(study)[:, :3], expected(DIPLOID, 2)[:, :3], atol=2e-4)
    homozygous = np.isin(DIPLOID, (0, 2)).sum()
    assert f"calls without likelihoods, taken as certain: {homozygous}" in study.notes


def test_pseudo_haploid_calls_beside_likelihoods_count_once(read):
    calls, ancient = DIPLOID.copy(), np.arange(len(NAMES)) < 30
    calls[:, ancient] = HAPLOID[:, ancient]
    sure = spelt(calls, "0/0:0,900,900", "0/1:900,0,900", "1/1:900,900,0", "./.")
    cells = np.where(ancient, spelt(calls, "0/0", "1/1", "", "./."), sure)
    found = numbers(read(vcf(cells, "GT:PL")))
    wanted = numbers(wf.Study(YEARS, calls, 2 - ancient, time_unit="years_ago"))
    assert_allclose(found[:, :3], wanted[:, :3], atol=2e-4)


def test_likelihoods_are_used_wherever_they_begin(read, monkeypatch):
    invariant = "1\t5\t.\tA\t.\t.\t.\t.\tGT" + "\t0/0" * len(NAMES) + "\n"
    text = vcf(spelt(HAPLOID, "0/0:0,3,20", "1/1:20,3,0", "./.:0,0,0"), "GT:PL")
    assert_like_one_read(read, text.replace("1\t100\t", invariant + "1\t100\t"))
    monkeypatch.setattr(vcf_module, "_PROBED", 2)
    wanted = np.vstack([expected(DIPLOID, 2)[:3], numbers(read(ONE_READ))[3:]])
    study = read("\n".join(PLAIN.split("\n")[:10] + ONE_READ.split("\n")[10:]))
    assert_allclose(numbers(study), wanted, rtol=1e-6)
    assert study.estimate_N(generation_time=25)[0] > 100


@pytest.mark.parametrize("depth", ["DP", "AD"])
def test_a_call_without_reads_is_missing(read, depth):
    one, other, none = ("1", "1", "0") if depth == "DP" else ("1,0", "0,1", "0,0")
    cells = spelt(HAPLOID, f"0/0:{one}:0,3,20", f"1/1:{other}:20,3,0", f"0/0:{none}:0,3,29")
    text = vcf(cells, f"GT:{depth}:PL")
    assert_like_one_read(read, text, f"calls with a depth of 0, left out: {MISSING}")
    assert_calls(read(text, field="GT"), HAPLOID, 1)


@pytest.mark.parametrize(
    ("alt", "spellings"),
    [
        ("G,<*>", ("0,3,20,3,20,20", "20,3,0,20,3,20", "0,0,0,0,0,0")),
        ("<NON_REF>,G", ("0,3,20,3,20,20", "20,20,20,3,3,0", ".")),
    ],
)
def test_an_unspecified_allele_is_no_third_allele(read, alt, spellings):
    assert_like_one_read(read, vcf(spelt(HAPLOID, *spellings), "PL").replace("A\tG", f"A\t{alt}"))


def test_a_call_of_an_unspecified_allele_is_missing(read):
    text = vcf(spelt(DIPLOID, "0/0", "0/1", "1/1", "1/2")).replace("A\tG", "A\tG,<NON_REF>")
    assert_calls(read(text), DIPLOID, 2)


@pytest.mark.parametrize(
    ("field", "cell", "message"),
    [
        ("GT:PL", "0/0:" + "0," * 9 + "9", "at 1:100, PL has 10 values .* ploidy 2 needs 3"),
        ("GT:PL", "1:9,3,0", "ploidy 1 needs 2"),
        ("PL", "0," * 9 + "9", "no GT says that the ploidy is 9"),
        ("GT", "0/x", "line 8: the first record has '0/x' for 'I0'"),
        ("GT", "0/1\t0/0", "has 131 cells, and the header has 70"),
        ("GT:PL", "0/1:1.5,0,3", "cannot be read by cyvcf2's htslib, though it may be valid"),
        ("DS", "0.5", "has no GT, GL or PL, only DS"),
    ],
)
def test_cells_that_contradict_their_record_are_refused(read, field, cell, message):
    with pytest.raises(ValueError, match=message):
        samples(read(vcf([[cell] * len(NAMES)], field)))


def test_likelihoods_need_no_declaration(read):
    lines = (line for line in ONE_READ.splitlines(True) if not line.startswith("##FORMAT"))
    assert_like_one_read(read, "".join(lines))


@pytest.mark.parametrize("first", [0, 5])
def test_the_spellings_of_later_versions_are_read(read, first):
    cells = spelt(DIPLOID, "0/0", "0|1", "1/1", "./.").astype("U9")
    cells[first:] = spelt(DIPLOID[first:], "/0/0", "|0|1", "|1/1", "")
    assert_calls(read(vcf(cells).replace("v4.2", "v4.5")), DIPLOID, 2)


def test_a_blank_line_hides_no_record(read):
    assert_calls(read(PLAIN.replace("\n2\t900", "\n\n2\t900")), DIPLOID, 2)


def test_odd_contigs_far_positions_and_several_ids_can_be_asked_for(read):
    text = PLAIN.replace("\n2\t", "\nHLA-A*01:01\t5000000").replace("rs3\t", "rs3;rs99\t")

    def found(**options):
        return [(row["locus"], row["pos"]) for row in read(text, **options).fit(POPULATION)]

    assert found(region="HLA-A*01:01")[0] == ("rs8", 5_000_000_900)
    for region in "HLA-A*01:01:5000000900", "{HLA-A*01:01}:1-5,000,000,900":
        assert found(region=region) == [("rs8", 5_000_000_900)]
    assert found(loci=["rs99"]) == found(loci=["rs3;rs99"]) == [("rs3;rs99", 400)]
    with pytest.warns(UserWarning, match="`region` chr1: no site"):
        assert len(found(region=["chr1", "1:100"])) == 1


def test_unused_gp_is_noted(read):
    study = read(vcf(spelt(DIPLOID, "0/0:1,0,0", "0/1:0,1,0", "1/1:0,0,1", "./."), "GT:GP"))
    assert len(numbers(study)) == len(DIPLOID)
    assert "sites with GP, which is not used" in study.notes[-1]


@pytest.mark.parametrize("pool_size", [None, 20])
def test_pools_are_read_from_ad_with_their_replicates(read, pool_size):
    counts = np.random.default_rng(1).binomial(80, np.linspace(0.1, 0.9, 61), (2, 61))
    text = vcf([[f"0/1:{80 - k},{k},{k % 2},0" for k in row] for row in counts], "GT:AD")
    text, cages = text.replace("A\tG", "A\tG,T,<*>"), np.arange(61) % 3
    found = read(text, dates_with(replicate=cages), field="AD", pool_size=pool_size)
    wanted = wf.Study(
        YEARS, counts, 80, time_unit="years_ago", replicates=cages, pool_size=pool_size
    )
    assert_allclose(numbers(found), numbers(wanted), rtol=1e-9)
    assert [(row["alt"], row["n"]) for row in found.fit(POPULATION)] == [("G", 80 * 61)] * 2
    with pytest.warns(UserWarning, match="if the samples are pools, give `field='AD'`"):
        read(text)

"""Pseudo-haploid individuals and sex chromosomes count as the chromosomes that they are."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wfbridge as wf
from study_cases import (
    DIPLOID,
    HAPLOID,
    NAMES,
    POPULATION,
    YEARS,
    assert_calls,
    dates_with,
    numbers,
    reader,
    samples,
    spelt,
    vcf,
)
from wfbridge._timeseries.readers import chromosomes, ploidy

pytest.importorskip("cyvcf2")
MALE = np.arange(len(NAMES)) % 2 == 0
SEXED = {"dates": dates_with(sex=np.where(MALE, "M", "F")), "sex_column": "sex"}
ON_X = np.where(MALE, HAPLOID, DIPLOID)
CALLED = np.where(
    MALE, spelt(HAPLOID, "0/0", "1/1", "./."), spelt(DIPLOID, "0/0", "0/1", "1/1", "./.")
)


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


def on(chrom, text):
    return text.replace("\n1\t", f"\n{chrom}\t").replace("\n2\t", f"\n{chrom}\t")


def in_smaller_population(calls, sizes, share, **options):
    history = [(ago, share * size) for ago, size in options.pop("history", ())]
    population = wf.Population(share * POPULATION.N, generation_time=25, history=history)
    return numbers(wf.Study(YEARS, calls, sizes, time_unit="years_ago"), population, **options)


def assert_close(found, wanted):
    assert_allclose(found[:, :3], wanted[:, :3], atol=3e-4)
    assert_allclose(found[:, 3], wanted[:, 3], atol=0.03, rtol=0.005)


@pytest.mark.parametrize(
    "options", [{}, {"discrete": True, "h": 0.2}, {"u": 1e-5, "v": 1e-5}, {"history": [(40, 400)]}]
)
def test_males_count_once_on_x_which_has_three_quarters_of_n(read, options):
    study, own = read(on("chrX", vcf(CALLED)), **SEXED), dict(options)
    population = wf.Population(1000, generation_time=25, history=own.pop("history", ()))
    wanted = in_smaller_population(ON_X, 2 - MALE, 0.75, **options)
    assert_close(numbers(study, population, **own), wanted)
    assert "sites on X, fitted with 0.75 of N: 12" in study.notes


def test_a_males_likelihoods_on_x_are_those_of_his_homozygotes(read):
    cells = spelt(ON_X, "0,900,900", "900,0,900", "900,900,0", ".")
    cells = np.where(MALE, spelt(HAPLOID, "0,3,900", "900,3,0", "."), cells)
    study = read(on("X", vcf(cells, "PL")), **SEXED)
    assert_close(numbers(study), in_smaller_population(ON_X, 2 - MALE, 0.75))


def test_n_is_estimated_for_autosomes(read):
    N, _ = read(on("X", vcf(CALLED)), **SEXED).estimate_N(generation_time=25)
    plain = wf.Study(YEARS, ON_X, 2 - MALE, time_unit="years_ago")
    assert pytest.approx(plain.estimate_N(generation_time=25)[0], rel=0.02) == 0.75 * N


@pytest.mark.parametrize(("chrom", "carriers"), [("Y", MALE), ("MT", MALE | True), ("W", ~MALE)])
def test_haploid_chromosomes_are_fitted_only_if_asked_for(read, chrom, carriers):
    text = on(chrom, vcf(spelt(HAPLOID, "0/0", "1/1", "./.")))
    study = read(text, **SEXED)
    assert not list(study.fit(POPULATION))
    assert "12 of 12 sites were left out: 12 on" in study.notes[-1]
    found = numbers(read(text, region=chrom, min_maf=0, **SEXED))
    assert_close(found, in_smaller_population(np.where(carriers, HAPLOID, -1), 1, 0.25))


def test_an_unknown_sex_gets_a_warning_on_x_alone(read):
    text = vcf(spelt(DIPLOID, "0/0", "0/1", "1/1", "./."))
    with pytest.warns(UserWarning, match="the sex of 61 individuals is unknown"):
        numbers(read(text.replace("\n2\t", "\nX\t")))
    assert len(numbers(read(text.replace("\n2\t", "\nX\t"), region="1"))) == 8


def test_heterozygous_males_cost_their_call_or_the_site(read):
    cells = CALLED.copy()
    cells[0, 0], cells[1] = "0/1", spelt(DIPLOID[1], "0/0", "0/1", "1/1", "./.")
    study = read(on("X", vcf(cells)), **SEXED)
    assert len(numbers(study)) == 11
    assert "heterozygous calls on X of individuals who have one, left out: 1" in study.notes
    assert "1 on X but heterozygous in both sexes" in study.notes[-1]


@pytest.mark.parametrize(
    ("chrom", "others", "codes", "kind"),
    [
        ("23", ["1", "24", "90"], chromosomes.EIGENSTRAT_CODES, "X"),
        ("23", ["1", "31"], chromosomes.EIGENSTRAT_CODES, "autosome"),
        ("24", ["X"], chromosomes.PLINK_CODES, "autosome"),
        ("25", [], chromosomes.PLINK_CODES, "autosome"),
        ("26", [], chromosomes.PLINK_CODES, "mtDNA"),
        ("23", [], {}, "autosome"),
        ("chrX", ["chrIX"], {}, "autosome"),
        ("X", ["IV", "V"], {}, "X"),
        ("chrM", [], {}, "mtDNA"),
        ("chrX_random", [], {}, "autosome"),
    ],
)
def test_a_chromosomes_name_is_judged_beside_the_others(chrom, others, codes, kind):
    assert chromosomes.Karyotype({}, others, codes)[chrom].name == kind


def test_the_user_may_say_how_a_chromosome_is_inherited(read):
    study = read(on("LG7", vcf(CALLED)), chromosomes={"LG7": "x"}, **SEXED)
    assert_calls(study, ON_X, 2 - MALE)
    with pytest.warns(UserWarning, match="`chromosomes` names 'LG8'"):
        samples(read(chromosomes={"LG8": "X"}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dates": dates_with(sex=1 * MALE), "sex_column": "sex"}, "as 0 and 1"),
        ({"sex_column": "date"}, "must give the sex as M or F"),
        ({"ploidy_column": "date"}, "must say 1 or haploid"),
        ({"chromosomes": {"1": "sex"}}, "one of autosome, X"),
    ],
)
def test_a_doubtful_sex_or_ploidy_is_refused(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(**options)


def test_a_column_settles_each_individuals_ploidy(read):
    dates = dates_with(Genotype_Ploidy=np.where(MALE, "haploid", "diploid"))
    study = read(vcf(CALLED[:1]), dates, ploidy_column="Genotype_Ploidy")
    assert_calls(study, ON_X[:1], 2 - MALE)


@pytest.mark.parametrize(("ancients", "coverage"), [(150, 0.05), (150, 0.005), (20, 0.03)])
def test_sparse_pseudo_haploids_are_found_beside_diploids(ancients, coverage):
    rng, ancient = np.random.default_rng(1), np.arange(500) < ancients
    x = rng.uniform(0.05, 0.95, (1200, 1)) + np.zeros(500)
    calls = np.where(ancient, 2 * rng.binomial(1, x), rng.binomial(2, x))
    calls[ancient & (rng.random(x.shape) > coverage)] = -1
    sizes = samples(wf.Study(range(500), calls, 2, time_unit="generation")).sizes.max(axis=0)
    assert (sizes[~ancient] == 2).all()
    assert (sizes[ancient] < 2).all()


def test_sparse_diploids_are_not_taken_for_pseudo_haploids():
    rng = np.random.default_rng(1)
    calls = np.where(rng.random((1200, 500)) < 0.004, rng.binomial(2, 0.3, (1200, 500)), -1)
    assert not wf.Study(range(500), calls, 2, time_unit="generation").notes


def test_a_guess_that_the_rest_of_the_file_refutes_is_refused(monkeypatch):
    monkeypatch.setattr(ploidy, "_MOST_RECORDS", 12)
    study = wf.Study(YEARS, np.vstack([2 * HAPLOID, DIPLOID]), 2, time_unit="years_ago")
    with pytest.raises(ValueError, match=r"no heterozygous call at the file's first sites but \d+"):
        numbers(study)

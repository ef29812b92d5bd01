"""Sync and CLUES2's files, replicates in tables, and the slips that once passed in silence."""

import gzip
import lzma

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wfbridge as wf
from study_cases import numbers
from time_series_cases import HORSE, HORSES

FLIES = wf.Population(300)
SYNC = """\
2L	5	A	70:0:0:10:0:0	60:0:0:9:1:0	40:1:0:30:0:0	45:0:0:41:0:3
2L	9	T	0:9:50:0:0:0	.:.:.:.:.:.	0:20:44:0:0:0	0:25:30:0:0:0
2L	12	C	0:0:50:0:0:0	0:0:50:0:0:0	0:0:50:0:0:0	0:0:50:0:0:0
2L	15	C	20:20:20:0:0:0	20:20:20:0:0:0	20:20:20:0:0:0	20:20:20:0:0:0
"""
HEADED = "#chr pos ref W X Y Z\n" + SYNC
POPS = "# made up\n0,a\t0,b\t20,a\t30,b\n"
COUNTS, READS = [[10, 9, 30, 41], [50, 0, 44, 30]], [[80, 69, 70, 86], [59, 0, 64, 55]]
REPLICATES = """\
locus replicate generation n count
A 1 0 100 10
A 1 10 100 10
A 1 20 100 10
A 2 0 100 70
A 2 30 100 70
A 2 40 100 70
"""
CLUES2 = "200 0.0 -inf\n180.5 0.0 -inf\n100 -inf 0.0\n90 0.0 -inf\n10 -inf 0.0\n0 -inf 0.0\n"


@pytest.fixture
def write(tmp_path):
    def write(content, name="data.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("sync", "pops"),
    [
        (SYNC, POPS),
        (gzip.compress(SYNC.encode()), '"0,a","0,b","20,a","30,b"\r\n'),
        (SYNC.replace("\t", ",").encode("utf-16"), "0,a\n0,b\n20,a\n30,b"),
        ("chr pos ref W X Y Z\n" + SYNC, "name;Generation;Rep\nZ;30;b\nW;0;a\nY;20;a\nX;0;b"),
        (
            "#\tchr\tpos\tref\tW\tX\tY\tZ 1\n" + SYNC,
            "gen,rep,a,b,pool\n30,b,,,Z 1\n0,a,,,W\n20,a,,,Y\n0,b,,,X",
        ),
        (SYNC.replace(".:.:.:.:.:.", "-"), POPS),
    ],
)
def test_sync_gives_joint_fits_of_the_allele_that_is_not_the_reference(write, sync, pops):
    study = wf.Study.read(write(sync), samples=write(pops, "pops"))
    rows = list(study.fit(FLIES))
    assert [(r["locus"], r["ref"], r["alt"]) for r in rows] == [
        ("2L:5", "A", "G"),
        ("2L:9", "T", "C"),
    ]
    assert [row["n"] for row in rows] == [sum(reads) for reads in READS]
    assert "reads of a third allele, left out as errors: 1" in study.notes
    assert "1 with one allele, 1 with several alleles" in study.notes[-1]
    times, names = np.array([0, 0, 20, 30]) / 600, np.array([*"abab"])
    for row, counts, reads in zip(rows, np.array(COUNTS), np.array(READS), strict=True):
        at = reads > 0
        fit = wf.TimeSeries(times[at], reads[at], counts[at], replicates=names[at]).fit()
        assert row["gamma"] == pytest.approx(fit.gamma, abs=0.05)
        assert row["log_likelihood"] == pytest.approx(fit.log_likelihood, abs=2e-3)


@pytest.mark.parametrize(
    ("sync", "pops", "message"),
    [
        (SYNC, "0,a\t0,b\t20,a", "describes 3 samples, but .* has 4"),
        (SYNC, "0,10,20,30", "give GENERATION,REPLICATE"),
        (HEADED, "name gen rep\nW 0 a\nX 0 b\nZ 20 a\ny 30 b", "'Y' does not have one row"),
        (HEADED, "sample gen rep\nA 0 a\nB 0 b\nC 20 a\nD 30 b", "'W' does not have one row"),
        (HEADED + HEADED.replace("W X", "X W"), POPS, "line 6: a second header"),
        (SYNC[:-9], POPS, "line 4: it must have"),
        (SYNC.replace("70:0:0", "7O:0:0"), POPS, "line 1: it must have"),
    ],
)
def test_a_fault_in_sync_is_named(write, sync, pops, message):
    with pytest.raises(ValueError, match=message):
        list(wf.Study.read(write(sync), samples=write(pops, "pops")).fit(FLIES))


def test_clues2_is_known_by_its_logarithms(write):
    ago, calls = [200, 180.5, 100, 90, 10, 0], [0, 0, 1, 0, 1, 1]
    (found,) = wf.Study.read(write(CLUES2)).fit(FLIES)
    (expected,) = wf.Study(ago, calls, 1, time_unit="generations_ago").fit(FLIES)
    assert found["log_likelihood"] == pytest.approx(expected["log_likelihood"], abs=0.02)
    assert found["s"] == pytest.approx(expected["s"], rel=0.02)
    (diploid,) = wf.Study.read(write("90 -1 -9 -9.5\n40 -2 -0.5 -2\n0 -inf -7 0\n")).fit(FLIES)
    assert diploid["likelihood_ratio"] > 1
    with pytest.raises(ValueError, match="CLUES2's log likelihoods"):
        wf.Study.read(write(CLUES2), layout="emsel")


def test_replicates_are_separate_paths_with_one_s(write):
    (series,) = wf.TimeSeries.read(write(REPLICATES), wf.Population(1000)).values()
    parts = [one.log_likelihood(wf.Diffusion(9)) for one in series.replicates.values()]
    assert series.log_likelihood(wf.Diffusion(9)) == pytest.approx(sum(parts))
    assert wf.TimeSeries.log_likelihood_many([series], [wf.Diffusion(9)]) == pytest.approx(
        sum(parts)
    )
    assert eval(repr(series), vars(wf) | {"TimeSeries": wf.TimeSeries}) == series
    assert series.fit().p_value > 0.9
    (row,) = wf.Study.read(write(REPLICATES)).fit(wf.Population(1000))
    assert row["log_likelihood"] == pytest.approx(series.fit().log_likelihood)
    with pytest.raises(ValueError, match="paths of its own"):
        series.posterior_paths(wf.Diffusion(), 1)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (REPLICATES.replace("replicate", "cage"), "the column cage splits the rows of a locus"),
        ("generation n count\n0 50 0.10\n20 50 0.35\n40 50 1\n", "look like frequencies"),
        ("years_ago n count\n4000 40 2\n-50 40 14\n", "-50 years ago is negative"),
    ],
)
def test_a_likely_slip_gets_a_warning(write, content, message):
    with pytest.warns(UserWarning, match=message):
        wf.Study.read(write(content))


SR = {"layout": "sr", "time_unit": "year"}
ROWS = "3 20 -4000 -4000\n12 20 -1000 -1000\n15 20 0 0\n"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("years_ago n count\n-4000 40 2\n-100 40 30", {}, "-4000 is negative; remove the minus"),
        ("generations_ago n count\n40 40 2\n-1 40 30", {}, "-1 is negative"),
        ("2 20 NA NA\n" + ROWS, SR, "line 1: the time 'NA'"),
        ("A title\n2 20 8000BP 8000BP\n" + ROWS, SR, "line 2: the time '8000BP'"),
        ("2 20 (8000) (8000)\n" + ROWS, SR, r"line 1: the time '\(8000\)'"),
        ("2 20\n" + ROWS, SR, "line 1: 2 cells"),
        ("0 20 2\ngeneration n count\n9 20 5", {}, "line 1: it looks like data"),
        ("20 2\n0 0\n20 5\n", {}, "bmws"),
        ("1 3\n0,10,20\n20,20,20\n2,5,9\n", {}, "WFABC"),
        (b"\x6c\x1b\x01\xff\x00", {}, "PLINK .bed"),
        (gzip.compress(b"BAM\x01\0\0", mtime=0), {}, "BAM"),
        (gzip.compress(HORSE.read_bytes())[:-20], {}, "damaged or cut short"),
        (SYNC, {}, "give either `samples`"),
        (HORSE.read_text(), {"region": "1"}, "`region` does not apply"),
    ],
)
def test_a_misreading_is_refused(write, content, options, message):
    with pytest.raises(ValueError, match=message):
        wf.Study.read(write(content), **options)


def test_a_table_may_be_compressed_and_a_title_may_hold_a_number(write):
    packed = write(lzma.compress(HORSE.read_bytes()))
    assert wf.TimeSeries.read(packed, HORSES) == wf.TimeSeries.read(HORSE, HORSES)
    titled = numbers(wf.Study.read(write("Table 1\n" + ROWS), **SR), HORSES)
    assert_allclose(titled, numbers(wf.Study.read(write(ROWS), **SR), HORSES))

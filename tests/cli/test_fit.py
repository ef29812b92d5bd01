"""`wfbridge fit`."""

import csv
import gzip
import io

import pytest

import wfbridge as wf
from common import GENERAL
from study_cases import DATES, HAPLOID, spelt, vcf
from time_series_cases import HORSE, horse
from wfbridge._cli import main

UNITS = "--N", "2500", "--generation-time", "5"


@pytest.fixture
def fit(capsys):
    def fit(*arguments):
        status = main(["fit", *map(str, arguments)])
        out, err = capsys.readouterr()
        return status, list(csv.DictReader(io.StringIO(out), delimiter="\t")), err

    return fit


def test_a_row_for_each_locus_in_natural_units(fit):
    status, rows, err = fit(HORSE, *UNITS)
    assert (status, err, [row["locus"] for row in rows]) == (0, "", ["ASIP", "MC1R"])
    expected = horse("MC1R").fit()
    found = [2500 * float(rows[1][column]) for column in ("s", "s_low", "s_high")]
    assert found == pytest.approx([expected.gamma, *expected.interval], rel=1e-3)
    assert float(rows[1]["p_value"]) == pytest.approx(expected.p_value, rel=1e-2)


def test_an_age_and_a_size_history_count_back_from_today(fit):
    options = "--initial", "new", "--origin", 25000, "--sizes", "1000:5000,4500:500"
    _, (row,), _ = fit(HORSE, *UNITS, "--locus", "MC1R", *options)
    sizes = wf.Diffusion.piecewise([wf.Epoch(0, 0.2), wf.Epoch(0.1, 2), wf.Epoch(0.8, 1)])
    series = horse("MC1R")
    later = wf.TimeSeries(series.times + 0.2, series.sizes, series.counts)
    expected = later.fit(initial="new", origin=0, demography=sizes)
    assert float(row["log_likelihood"]) == pytest.approx(expected.log_likelihood, abs=2e-4)


def test_names_stay_text_and_no_estimate_is_made_up(fit, tmp_path):
    data, plot = tmp_path / "counts.csv", tmp_path / "fit.svg"
    data.write_text(
        "locus,generation,n,count\n=1+1,0,20,9\n=1+1,900,20,0\n$\\x$,0,20,0\n$\\x$,900,20,0\n"
        "007,0,20,5\nnone,0,0,0\n"
    )
    status, rows, _ = fit(data, "--N", 1000, "--plot", plot)
    assert status == 0
    assert [(row["locus"], row["status"], row["s"], row["s_low"]) for row in rows] == [
        ("'=1+1", "on-bound", "NA", "-inf"),
        ("$\\x$", "invariant", "NA", "NA"),
        ("007", "uninformative", "NA", "-inf"),
        ("none", "uninformative", "NA", "-inf"),
    ]
    assert "=1+1" in plot.read_text()


def test_information_adds_standard_errors_that_shrink_with_what_is_seen(fit):
    _, (row,), _ = fit(HORSE, *UNITS, "--locus", "ASIP", "--initial", 0.1, "--information")
    assert float(row["se_end_samples"]) >= float(row["se_design"]) >= float(row["se_whole_path"])
    half_interval = (float(row["s_high"]) - float(row["s_low"])) / 2
    assert 1.96 * float(row["se_design"]) == pytest.approx(half_interval, rel=0.5)


def test_a_free_h_adds_its_columns(fit):
    _, (row,), _ = fit(HORSE, *UNITS, "--locus", "ASIP", "--h", "0,1", "--bounds", "-0.005,0.005")
    assert (row["status"], row["h"], row["h_low"]) == ("h-on-bound", "1", "-inf")


@pytest.mark.filterwarnings("default")
def test_a_locus_that_fails_is_reported_and_the_rest_are_written(fit):
    status, rows, err = fit(HORSE, *UNITS, "--initial", "new", "--origin", 10000)
    assert (status, rows[0]["status"], rows[1]["s"] != "NA") == (1, "failed", True)
    assert "locus 'ASIP': the counts are impossible" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "give the population size"),
        (("--N", 2500), "give --generation-time"),
        ((*UNITS, "--time-unit", "generation"), "time units are given twice"),
        ((*UNITS, "--initial", "new"), "needs an origin"),
        ((*UNITS, "--origin", 100), "at or before the first sample"),
        ((*UNITS, "--bounds", "0.1,0.2"), "must hold 0"),
        ((*UNITS, "--locus", "KIT"), "has no locus 'KIT'"),
        ((*UNITS, "--initial", "stationary"), "needs mutation both ways"),
        ((*UNITS, "--selection", "3,4", "--h", 0), "give --selection or --h"),
        ((*UNITS, "--periods", 30_000), "between 20000 and 500"),
        ((*UNITS, "--periods", 3000, "--selection", 4), "or --periods, not both"),
        ((*UNITS, "--origin", "free", "--initial", "uniform"), "is for --initial new"),
        ((*UNITS, "--discrete", "--bounds", "-1,1"), "keep every fitness above"),
        (("--N", "estimate", "--sizes", "9:9"), "for a constant size"),
        ((*UNITS, "--plot", "fit.txt"), "a plot is saved as"),
    ],
)
def test_a_mistake_gets_one_line(fit, arguments, message):
    status, rows, err = fit(HORSE, *arguments)
    assert (status, rows, err.count("\n")) == (1, [], 1)
    assert message in err


def test_a_file_in_generations_takes_no_generation_time_and_is_never_overwritten(fit, tmp_path):
    data = tmp_path / "counts.txt"
    data.write_text("generation n count\n0 20 2\n100 20 8\n")
    assert "time units are given twice" in fit(data, *UNITS)[2]
    assert "are both" in fit(data, "--N", 100, "-o", data)[2]
    assert "counts back from today" in fit(data, "--N", 100, "--sizes", "50:10")[2]


@pytest.mark.parametrize(("locus", "age", "case"), [("ASIP", 17_000, -2), ("MC1R", 7000, -1)])
def test_a_given_selection_from_one_copy_under_mutation(fit, locus, age, case):
    reference = GENERAL["series"][case]
    sigma = ",".join(map(str, reference["epochs"][0][2]))
    start = "--locus", locus, "--initial", 2e-4, "--origin", age, "--u", 1e-6, "--v", 1e-6
    status, (row,), err = fit(HORSE, *UNITS, *start, "--selection", sigma)
    assert (status, row["status"], row["s"], row["p_value"]) == (0, "given", "NA", "NA")
    assert float(row["log_likelihood"]) == pytest.approx(reference["loglik"], abs=1e-4)
    assert "note: samples from before --origin, taken at a frequency of 0" in err
    _, (best,), _ = fit(HORSE, *UNITS, *start)
    neutral = [float(r["log_likelihood"]) - float(r["likelihood_ratio"]) / 2 for r in (row, best)]
    assert neutral[0] == pytest.approx(neutral[1], abs=1e-3)


def test_a_stationary_start_takes_either_kind_of_rate(fit):
    options = HORSE, *UNITS, "--locus", "ASIP", "--initial", "stationary"
    _, (row,), _ = fit(*options, "--mutation", "0.1,0.2")
    assert fit(*options, "--u", 1e-5, "--v", 2e-5)[1] == [row]
    expected = horse("ASIP").fit(initial="stationary", mutation=(0.1, 0.2))
    assert float(row["gamma"]) == pytest.approx(expected.gamma, rel=1e-3)


@pytest.mark.filterwarnings("default:with so few loci")
def test_a_scan_from_standard_input_with_its_plot_and_trajectories(fit, tmp_path, monkeypatch):
    pytest.importorskip("cyvcf2")
    text = vcf(spelt(HAPLOID, "0/0", "1/1", "./.")).replace("\n2\t", "\n=$2$\t")
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(text.encode()))))
    dates, plot, paths = (tmp_path / name for name in ("dates.tsv", "scan.svg", "paths.tsv"))
    dates.write_text(DATES)
    options = "--N", "estimate", "--generation-time", 25, "--plot", plot, "--trajectory", paths
    status, rows, err = fit("-", "--dates", dates, *options)
    assert (status, list(rows[0])[9:]) == (
        0,
        ["p_value", "chrom", "pos", "ref", "alt", "n", "frequency"],
    )
    assert (rows[-1]["chrom"], rows[-1]["pos"]) == ("'=$2$", "1200")
    assert all(note in err for note in ("note: N = ", "pseudo-haploid", "0 had no date"))
    assert all(label in plot.read_text() for label in ("=$2$", "expected of neutral loci"))
    points = list(csv.DictReader(io.StringIO(paths.read_text()), delimiter="\t"))
    assert {point["locus"] for point in points} == {row["locus"] for row in rows}
    assert "are both" in fit("-", "--dates", dates, "--N", 9, "--trajectory", dates)[2]


def test_a_posterior_has_its_columns_its_surface_and_its_plot(fit, tmp_path):
    files = "--surface", tmp_path / "surface.tsv", "--plot", tmp_path / "fit.png"
    model = "--origin", "free", "--locus", "MC1R", "--bounds", "-0.005,0.02"
    status, (row,), _ = fit(HORSE, *UNITS, *model, "--posterior", *files)
    assert status == 0
    assert float(row["age_credible_low"]) < float(row["age"]) < float(row["age_credible_high"])
    header, *lines = (tmp_path / "surface.tsv").read_text().splitlines()
    assert header.split() == ["locus", "s", "age", "log_likelihood", "log_prior"]
    best = max(float(line.split()[3]) for line in lines)
    assert best == pytest.approx(float(row["log_likelihood"]), abs=0.05)
    assert (tmp_path / "fit.png").stat().st_size > 10_000

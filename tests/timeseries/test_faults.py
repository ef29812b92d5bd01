"""Among many loci, a fault of one is reported by name and costs no other its result."""

import csv
import io
import math

import pytest

import wfbridge as wf
from wfbridge._cli import main
from wfbridge._timeseries.inference import fits, profiles, trajectories
from wfbridge._timeseries.solvers import engine
from wfbridge._timeseries.solvers.chain.solver import Chain

GOOD = wf.TimeSeries([0.1, 0.2, 0.3], 20, [4, 9, 12]), wf.TimeSeries([0.2, 0.3], 20, [8, 3])
EARLY = wf.TimeSeries([0, 0.2, 0.3], 20, [2, 9, 12])
FOR_THE_ENGINE = wf.TimeSeries([0.1, 0.104], 200, [2.5, 190])
ROWS = "locus generation n count\nA 100 20 4\nA 300 20 12\nC 100 20 9\nC 300 20 5\n"


def fit_around(odd, message):
    with pytest.warns(RuntimeWarning, match=f"1 of 3 series could not .*series 1: .*{message}"):
        first, failed, last = wf.TimeSeries.fit_many([GOOD[0], odd, GOOD[1]], origin=0.1)
    assert (failed.status, failed.gamma) == ("failed", None)
    assert failed.message.startswith("series 1: ")
    for series, fit in zip(GOOD, (first, last), strict=True):
        assert fit.interval == pytest.approx(series.fit(origin=0.1).interval, abs=1e-3)


def raising(error):
    def function(*_, **__):
        raise error

    return function


def test_a_carrier_before_the_origin_fails_one_fit():
    fit_around(EARLY, "`origin` must be at or before the first sample that holds the allele")
    with pytest.raises(ValueError, match=r"^`origin` must be at or before"):
        EARLY.fit(origin=0.1)


@pytest.mark.parametrize("kind", [ValueError, OverflowError, MemoryError])
def test_a_fault_in_the_engine_fails_one_fit(monkeypatch, kind):
    monkeypatch.setattr(engine, "log_likelihood", raising(kind("too much")))
    monkeypatch.setattr(Chain, "exact", lambda _, __, rows: rows * math.nan)
    fit_around(FOR_THE_ENGINE, "no likelihood at gamma .* too much")


def test_a_fault_in_the_search_fails_one_fit(monkeypatch):
    ladder = profiles.ladder
    monkeypatch.setattr(
        profiles, "ladder", lambda span, *ends: ladder(span, *ends) * (1 // (span < 1))
    )
    fit_around(wf.TimeSeries([0.1, 3], 20, 7), "by zero")


def test_a_table_of_likelihoods_names_the_series_that_has_none(monkeypatch):
    monkeypatch.setattr(fits, "CHUNK", 2)
    diffusions = wf.Diffusion(5), wf.Diffusion(1e7)
    with pytest.raises(ValueError, match="series 2, diffusion 0: `orig"):
        wf.TimeSeries.log_likelihood_many([*GOOD, EARLY], diffusions[:1], origin=0.1)
    with pytest.raises(ValueError, match=r"diffusion 1: .*past the limit"):
        wf.TimeSeries.log_likelihood_many(GOOD, diffusions, origin=0.1)


def test_a_wrong_type_is_named_before_any_work(monkeypatch):
    monkeypatch.setattr(fits, "CHUNK", 1)
    monkeypatch.setattr(fits, "estimates", raising(AssertionError("work began")))
    with pytest.raises(TypeError, match="but 2 is 'MC1R'"):
        wf.TimeSeries.fit_many([*GOOD, "MC1R"])


@pytest.fixture
def command(capsys, tmp_path):
    def run(rows, *options):
        (tmp_path / "counts.txt").write_text(ROWS + rows)
        status = main(["fit", str(tmp_path / "counts.txt"), "--N", "500", *map(str, options)])
        out, err = capsys.readouterr()
        return (
            status,
            {r["locus"]: r for r in csv.DictReader(io.StringIO(out), delimiter="\t")},
            err,
        )

    return run


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("B 0 20 3\nB 300 20 9\n", "--origin must be at or before"),
        ("B 100 2e9 3\nB 300 20 9\n", "sizes must be"),
    ],
)
def test_the_command_names_the_locus_and_writes_the_rest(command, tmp_path, rows, message):
    more = "D 100 20 5\nD 300 20 6\nE 100 0 0\n"
    status, table, err = command(rows + more, "--origin", 100, "--plot", tmp_path / "fit.png")
    assert [row["status"] for row in table.values()] == [
        "ok",
        "ok",
        "failed",
        "ok",
        "uninformative",
    ]
    assert f"locus 'B': {message}" in err
    assert (status, (tmp_path / "fit.png").exists()) == (1, True)


@pytest.mark.filterwarnings("default")
@pytest.mark.parametrize(
    ("option", "part"),
    [
        ("--information", "information"),
        ("--plot", "posterior band"),
        ("--trajectory", "trajectory"),
    ],
)
def test_a_missing_part_of_a_result_costs_no_row(command, monkeypatch, tmp_path, option, part):
    monkeypatch.setattr(wf.TimeSeries, "information", raising(ValueError("out of reach")))
    monkeypatch.setattr(trajectories, "posterior", raising(ValueError("out of reach")))
    options = [option] if part == "information" else [option, tmp_path / "fit.png"]
    status, table, err = command("", *options)
    assert status == 1
    for name in "AC":
        assert math.isfinite(float(table[name]["s"]))
        assert f"locus {name!r}: no {part}: out of reach" in err

"""`wfbridge simulate`."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import tskit

from wfbridge import Population, Sweep
from wfbridge._cli import main, workers

MODEL = "simulate --end 0.8 --N 1000 --s 0.05 --seed 1 --threads 1"
BASIC = f"{MODEL} --samples 3 --length 1e4 --recombination-rate 1e-7 --mutation-rate 2e-7"
REGION = {"sequence_length": 1e4, "recombination_rate": 1e-7, "mutation_rate": 2e-7}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def expected(count, first=0, samples=3, region=REGION, N=1000, **model):
    sweep = Sweep(Population(N), **{"end": 0.8, "s": 0.05, **model})
    return list(sweep.sample(count, rng=1, first=first).genealogies(samples, rng=1, **region))


def output(capsys, line):
    assert main(line.split()) == 0
    return capsys.readouterr().out


def test_ms_text_holds_the_segregating_sites_of_the_library(capsys):
    header, *replicates = output(capsys, f"{BASIC} -n 3").split("\n//\n")
    assert header == "ms 6 3\n1\n"
    for text, ts in zip(replicates, expected(3), strict=True):
        count, positions, *rows = text.splitlines()
        calls = ts.genotype_matrix() > 0
        varies = calls.sum(axis=1) % 6 > 0
        assert count == f"segsites: {varies.sum()}"
        found = np.array(positions.removeprefix("positions: ").split(), float)
        np.testing.assert_allclose(found * 1e4, ts.sites_position[varies])
        assert [[c == "1" for c in row] for row in rows] == calls[varies].T.tolist()


def test_a_replicate_without_variation_is_written_as_ms_writes_it(capsys):
    assert output(capsys, f"{MODEL} --end 1 --theta 0").endswith("//\nsegsites: 0\n\n")


def test_tree_sequences_go_to_one_file_or_to_numbered_ones(tmp_path):
    assert main(f"{BASIC} -o one.trees".split()) == 0
    assert main(f"{BASIC} -n 2 --first 7 --format trees -o many".split()) == 0
    names = ["one.trees", "many_7.trees", "many_8.trees"]
    assert {path.name for path in tmp_path.iterdir()} == set(names)
    for name, ts in zip(names, expected(1) + expected(2, 7), strict=True):
        assert tskit.load(name).equals(ts, ignore_timestamps=True)


def test_a_vcf_counts_bases_from_one(tmp_path):
    assert main(f"{BASIC} --position 0 --carriers 6 -o a.vcf".split()) == 0
    text = (tmp_path / "a.vcf").read_text()
    assert "length=10000>" in text
    rows = [line.split("\t") for line in text.splitlines() if line[0] != "#"]
    assert [rows[0][1], *rows[0][3:5], *rows[0][9:]] == ["1", "A", "T", "1|1", "1|1", "1|1"]


def test_scaled_rates_and_chromosomes_are_other_ways_to_say_the_same(capsys):
    scaled = f"{MODEL} --sample-size 6 --length 1e4 --rho 4 --theta 8"
    assert output(capsys, scaled) == output(capsys, BASIC)


def test_workers_and_pieces_give_the_same_replicates(capsys):
    whole = output(capsys, f"{BASIC} -n 12")
    assert output(capsys, f"{BASIC} -n 12 --threads 3") == whole
    assert output(capsys, f"{BASIC} -n 2 --first 10").split("//")[1:] == whole.split("//")[-2:]
    assert not multiprocessing.active_children()


def test_workers_need_no_fork(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(workers, "_START", "spawn")
    (tmp_path / "p").write_text("end\n0.2\n0.9\n")
    line = "simulate --N 1000 --selection 50 --theta 5 --seed 1 --parameters p --threads"
    assert output(capsys, f"{line} 2") == output(capsys, f"{line} 1")


def test_a_new_seed_is_reported_and_repeats_the_run(capsys):
    line = ["simulate", "--end", "1", "--N", "100", "--theta", "5"]
    main(line)
    out, err = capsys.readouterr()
    assert output(capsys, " ".join([*line, "--seed", err.removeprefix("# seed ")])) == out


TABLES = [
    "gamma\tend\tfixed-ago\tN\n20\t1\t30\t1000\n50\t0.25\t\t500\n",
    '\ufeff"","gamma","End","fixed_ago","N"\r\n"1",20,1,30,1e3\r\n"2",50,0.25,NA,500\r\n\r\n',
    "My prior\n# drawn twice\n--gamma;--end;--fixed-ago;--N\n20;1;30;1.000\n50;0,25;;500\n",
]


@pytest.mark.parametrize("table", TABLES)
def test_each_row_of_a_table_overrides_the_options(tmp_path, table):
    (tmp_path / "p").write_bytes(table.encode())
    assert main(f"{BASIC} --parameters p --first 4 -o r.trees".split()) == 0
    rows = expected(1, 4, s=0.02, end=1, fixed_ago=30) + expected(1, 5, N=500, s=0.1, end=0.25)
    for number, ts in enumerate(rows, 4):
        assert tskit.load(f"r_{number}.trees").equals(ts, ignore_timestamps=True)


def test_a_table_may_give_the_region_and_lists(tmp_path):
    (tmp_path / "p").write_text("length\ttheta\tselection\tsizes\n500\t1\t30,-60\t10:50,20:900\n")
    assert main(f"{BASIC} --age 300 --parameters p -o r.trees".split()) == 0
    asked = json.loads(tskit.load("r.trees").provenance(0).record)["parameters"]
    assert (asked["sequence_length"], asked["mutation_rate"]) == (500, pytest.approx(5e-7))
    assert asked["sweep"]["selection"] == [30, -60]
    assert asked["population"]["history"] == [[0, 1000], [10, 50], [20, 900]]


def test_a_column_of_mutation_replaces_the_rates(tmp_path):
    (tmp_path / "p").write_text('mutation,end\n"2,0",1\n,1\n')
    assert main(f"{BASIC} --u 1e-4 --parameters p -o r.trees".split()) == 0
    for number, u in enumerate([5e-4, 1e-4]):
        [ts] = expected(1, number, end=1, u=u)
        assert tskit.load(f"r_{number}.trees").equals(ts, ignore_timestamps=True)


def assert_refused(tmp_path, capsys, line, message):
    before = set(tmp_path.iterdir())
    assert main(line.split()) == 1
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
    assert set(tmp_path.iterdir()) == before


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("s,end\n0.1,0.5\n0.1,50\n", "p: line 3: end must be in [0, 1]"),
        ("s,end\n0.1,0.5\nfast,0.5\n", "p: line 3: s 'fast' is not a number"),
        ("s,end\n0.1,0.5\n0.1\n", "p: line 3: 1 cells, but the header has 2"),
        ("s,end\n0.1,0.5,3\n", "p: line 2: 3 cells"),
        ("s,ends\n0.1,0.5\n", "p: line 1: the column 'ends' is not one of"),
        ("s,n\n0.1,5\n", "the column 'n'"),
        ("s,S\n0.1,0.5\n", "more than one column s"),
        ("s,gamma\n0.1,5\n", "line 2: give --s or --gamma, not both"),
        ("carriers\n1\n7\n", "line 3: carriers"),
        ("carriers\n1.5\n", "line 2: carriers must be a whole number"),
        ("samples\n2\n3\n", "line 3: ms text has one sample size"),
        ("N\n1,000\n", "could mean"),
        ("s\n", "no rows"),
        ("", "no header"),
    ],
)
def test_a_bad_table_is_refused_before_any_output(tmp_path, capsys, table, message):
    (tmp_path / "p").write_text(table)
    assert_refused(tmp_path, capsys, f"{BASIC} --parameters p", message)


def test_a_blank_cell_is_not_taken_for_neutrality(tmp_path, capsys):
    (tmp_path / "p").write_text("s,end\n0.1,0.5\n,0.5\n")
    assert_refused(tmp_path, capsys, "simulate --N 100 --parameters p", "line 3: s is missing")


@pytest.mark.parametrize("options", ["-o r.ms", "-o r.trees --threads 2 --plot r.png"])
def test_a_row_that_fails_late_leaves_no_file(tmp_path, capsys, options):
    (tmp_path / "p").write_text("h\n0.5\n0.5\n50\n")
    assert_refused(tmp_path, capsys, f"{BASIC} --parameters p {options}", "p: line 4: ")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--recombination-rate -1", "recombination_rate"),
        ("--mutation-rate nan", "mutation_rate"),
        ("--position 1e300", "position"),
        ("--carriers 7", "carriers"),
        ("--rho 5", "--recombination-rate or --rho, not both"),
        ("--sample-size 4", "not both"),
        ("--length 0", "sequence_length"),
        ("-n 0", "-n must be at least 1"),
        ("--format vcf -n 2", "name the files"),
        ("--format ms -o a.vcf", "named as vcf"),
        ("-o a.bcf", "not .bcf"),
        ("-n 2 -o missing/a.trees", "No such file"),
        ("-n 2 --format trees -o .", "must name the files"),
        ("-o a.ms --plot a.txt", "a plot is saved as"),
        ("-o a.png --plot a.png", "both"),
        ("--parameters missing", "No such file"),
        ("--h 50", "past the limit"),
    ],
)
def test_a_refusal_is_one_line_and_comes_before_any_output(tmp_path, capsys, options, message):
    assert_refused(tmp_path, capsys, f"{BASIC} {options}", message)


def test_a_rate_per_base_needs_the_length(tmp_path, capsys):
    assert_refused(tmp_path, capsys, f"{MODEL} --mutation-rate 1e-8", "needs --sequence-length")


def test_the_plot_shows_the_mean_diversity_of_what_was_written(monkeypatch):
    from matplotlib.figure import Figure

    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    assert main(f"{BASIC} -n 4 -o a.ms --plot a.png".split()) == 0
    histories, diversity = figures[0].axes
    assert len(histories.lines) == 4
    mean = np.mean([ts.diversity() for ts in expected(4)])
    assert diversity.lines[0].get_ydata().mean() == pytest.approx(mean)


def numbers(tasks):
    return list(tasks)


def test_workers_keep_only_a_few_results_in_waiting():
    results = workers.in_order(numbers, 10**15, 2)
    assert [next(results) for _ in range(2000)] == list(range(2000))
    results.close()
    assert not multiprocessing.active_children()


def die(tasks):
    os._exit(1)


def test_a_worker_that_dies_is_reported():
    with pytest.raises(OSError, match="a worker process ended early"):
        list(workers.in_order(die, 4, 2))


@pytest.mark.skipif(os.name == "nt", reason="sends a POSIX signal")
def test_an_interruption_leaves_no_file(tmp_path):
    line = f"{BASIC} --length 1e9 -n 4 --threads 2 -o r.trees"
    with subprocess.Popen([sys.executable, "-m", "wfbridge", *line.split()]) as process:
        while not list(tmp_path.iterdir()) and process.poll() is None:
            time.sleep(0.05)
        time.sleep(0.3)
        process.terminate()
        assert process.wait(60) == 128 + signal.SIGTERM
    assert not list(tmp_path.iterdir())

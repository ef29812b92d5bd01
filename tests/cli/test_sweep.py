"""`wfbridge sweep`."""

import re
import tracemalloc

import pytest

from wfbridge import Histories, Population, Sweep
from wfbridge._cli import common, main

BASIC = "sweep --end 0.8 --N 10000 --s 0.01 -n 5 --seed 1"
SWEEP = Sweep(Population(10_000), end=0.8, s=0.01)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(common, "_CHUNK", 5000)  # two histories at a time


@pytest.mark.parametrize("format", ["tsv", "msms", "mssel", "mbs", "cosi2"])
def test_it_writes_what_the_library_does_and_prints_the_command(tmp_path, capsys, format):
    assert main(f"{BASIC} --format {format} -o ours".split()) == 0
    histories = SWEEP.sample(5, rng=1)
    histories.save("theirs", format=format)
    suffix = "_4.dat" if format == "mbs" else ""
    assert (tmp_path / f"ours{suffix}").read_text() == (tmp_path / f"theirs{suffix}").read_text()
    command = "" if format == "tsv" else histories.command("ours", format=format) + "\n"
    assert capsys.readouterr() == ("", command)


def test_every_option_reaches_the_sweep():
    line = (
        "sweep --end 1 --fixed-ago 50 --standing 0.05 --onset 400 --N 5000 --gamma 100 --h 0.2"
        " --sizes 100:1000,200:8000 -n 3 --first 4 --points 50 --threads 1 --seed 9 -o h.tsv"
    )
    assert main(line.split()) == 0
    population = Population(5000, history=[(100, 1000), (200, 8000)])
    sweep = Sweep(population, end=1, fixed_ago=50, standing=0.05, onset=400, s=0.02, h=0.2)
    assert Histories.load("h.tsv") == sweep.sample(3, points=50, rng=9, first=4)


@pytest.mark.parametrize("rates", ["--u 1e-5 --v 2e-5", "--mutation 0.4,0.8"])
def test_recurrent_mutation_is_given_in_either_unit(rates):
    assert main(f"{BASIC} {rates} --onset 1500 -o h.tsv".split()) == 0
    sweep = Sweep(Population(10_000), end=0.8, s=0.01, u=1e-5, v=2e-5, onset=1500)
    assert Histories.load("h.tsv") == sweep.sample(5, rng=1)


def test_sizes_come_from_a_demes_file(tmp_path, capsys):
    pytest.importorskip("demes")
    (tmp_path / "m.yaml").write_text(
        "time_units: generations\ndemes:\n- name: A\n  epochs:\n"
        "  - {start_size: 4000, end_time: 400}\n  - {start_size: 1000}\n"
    )
    assert (
        main(["sweep", "--end", "0.5", "--s", "0.02", "--demes", "m.yaml", "--format=mssel"]) == 0
    )
    assert " FILE 500 -t 10 -r 10 1000 -T -eN 0.1 4 -p " in capsys.readouterr().err


ADMIXED = """
time_units: generations
demes:
- {name: A, epochs: [{start_size: 4000}]}
- {name: B, epochs: [{start_size: 2000}]}
- {name: C, ancestors: [A, B], proportions: [0.5, 0.5], start_time: 400,
   epochs: [{start_size: 1000}]}
migrations: [{source: A, dest: C, rate: 1e-4}]
"""


@pytest.mark.filterwarnings("default")
def test_an_ancestor_is_followed_and_a_warning_is_a_comment(tmp_path, capsys):
    (tmp_path / "m.yaml").write_text(ADMIXED)
    line = "sweep --end 0.5 --s 0.02 --seed 1 --demes m.yaml --deme C --format mssel"
    assert main(line.split()) == 1
    assert "several ancestors (A, B); name the one to follow" in capsys.readouterr().err
    assert main(f"{line} --ancestor B --ancestor Z".split()) == 1
    assert "'Z' is not on the line of descent, C from B" in capsys.readouterr().err
    assert main(f"{line} --ancestor B".split()) == 0
    warning, command = capsys.readouterr().err.splitlines()
    assert warning.startswith("# wfbridge: warning: migration")
    assert " -eN 0.1 2 " in command


def test_the_locus_and_any_selection_reach_the_command(capsys):
    line = "sweep --end 0.5 --N 1000 --selection 30,-60 --age 900 --seed 1 --format mssel -o h"
    assert main(f"{line} --sites 50 --position 7 --no-trees".split()) == 0
    histories = Sweep(Population(1000), end=0.5, selection=(30, -60), age=900).sample(1, rng=1)
    command = histories.command("h", format="mssel", sites=50, position=7, trees=False)
    assert capsys.readouterr().err == command + "\n"


def test_a_new_seed_is_reported_and_repeats_the_run(capsys):
    line = ["sweep", "--end", "0.8", "--N", "1000", "--format", "msms"]
    main(line)
    first = capsys.readouterr()
    main([*line, "--seed", re.match(r"# seed (\d+)\nmsms ", first.err)[1]])
    assert capsys.readouterr().out == first.out


def test_memory_does_not_grow_with_the_number_of_histories():
    tracemalloc.start()
    main(f"{BASIC} -n 400 --format mssel -o h".split())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 400 * 1001 * 16 / 4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--format msms --sizes 500:100", "spans a change of size"),
        ("--format mbs", "prefix"),
        ("--format mbs -o missing/h", "No such file"),
        ("--format mssel -n 0", "at least one"),
        ("--format mssel --sample-size 1", "sample_size"),
        ("-o h.npz", "plain text"),
        ("--demes m.yaml -o m.yaml", "both"),
        ("--gamma 100", "not both"),
        ("--u 1e-5 --mutation 0.4,0", "not both"),
        ("--u 1e-5 --format mssel -o h", "mssel cannot express recurrent mutation"),
        ("--u 1e-5 --format mbs -o h", "mbs cannot express recurrent mutation"),
        ("--selection 100", "not both"),
        ("--ancestor A", "needs --demes"),
        ("--format mssel --position 0", "position"),
        ("--end 0 -o h", "above 0"),
        ("--points 2 -o h", "at least 4"),
        ("--h 5 -o h", "age is past the limit"),
    ],
)
def test_a_refusal_is_one_line_and_comes_before_any_output(tmp_path, capsys, options, message):
    assert main(f"{BASIC} {options}".split()) == 1
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
    assert not list(tmp_path.iterdir())


def test_the_population_size_is_required(capsys):
    assert main(["sweep", "--end", "0.8", "--gamma", "100"]) == 1
    assert "--N" in capsys.readouterr().err

"""`--sizes FILE` together with tables and outputs."""

import json
from pathlib import Path

import pytest
import tskit

from wfbridge._cli import main

COAL = "A B\n0 1000\n0 0 0.0005 0.0005\n0 1 0.0001 0.0001\n1 1 0.00005 0.00005\n"
POP = "1000 0 -100\n5000 0 -Inf\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.coal").write_text(COAL)
    Path("a.pop").write_text(POP)


def populations(options, table):
    Path("t.tsv").write_text(table)
    line = f"simulate {options} --parameters t.tsv --neutral --seed 1 --threads 1 -o a.trees"
    assert main(line.split()) == 0
    records = (json.loads(tskit.load(f"a_{k}.trees").provenance(0).record) for k in (0, 1))
    return [record["parameters"]["population"] for record in records]


def test_each_row_has_its_own_group_of_relate():
    found = populations("--sizes a.coal", "deme\nA\nB\n")
    assert [one["N"] for one in found] == pytest.approx([1000, 10_000])


def test_each_row_has_its_own_unit_of_sr():
    found = populations("--sizes a.pop --generation-time 25", "sizes_unit\ngenerations\nyears\n")
    assert [one["history"][-1][0] for one in found] == pytest.approx([100, 4])


@pytest.mark.parametrize(
    "command",
    ["sweep --end 0.5", "simulate --neutral", "sample --start 0.1 --end 0.5 --generations 100"],
)
def test_no_output_replaces_the_file(command, capsys):
    assert main(f"{command} --sizes a.coal --deme A -n 1 --seed 1 -o a.coal".split()) == 1
    assert "and the model are both a.coal" in capsys.readouterr().err
    assert Path("a.coal").read_text() == COAL

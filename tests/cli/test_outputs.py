"""What all the commands' files share: compression by name, and errors that name the file."""

import bz2
import gzip
import lzma
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import wfbridge as wf
from time_series_cases import HORSE
from wfbridge._cli import main

SWEEP = "--end 0.8 --N 1000 --s 0.05 --seed 1 --threads 1"
SAMPLE = "sample --start 0.01 --end 0.8 --duration 0.1 --seed 1 -n 200"
COMMANDS = {
    "paths.tsv": SAMPLE.split(),
    "paths.npz": SAMPLE.split(),
    "histories.tsv": f"sweep {SWEEP} -n 3".split(),
    "sweep.ms": f"simulate {SWEEP} --theta 20".split(),
    "sweep.vcf": f"simulate {SWEEP} --theta 20".split(),
    "fit.tsv": ["fit", str(HORSE), "--N", "2500", "--generation-time", "5"],
}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(("ending", "codec"), [(".gz", gzip), (".bz2", bz2), (".XZ", lzma)])
@pytest.mark.parametrize("name", COMMANDS)
def test_a_name_that_promises_compression_gets_it(name, ending, codec):
    for output in name, name + ending:
        assert main([*COMMANDS[name], "-o", output]) == 0
    assert codec.decompress(Path(name + ending).read_bytes()) == Path(name).read_bytes()
    assert sorted(os.listdir()) == [name, name + ending]


def test_numbered_files_are_compressed_each():
    assert main([*COMMANDS["sweep.vcf"], "-n", "2", "-o", "r.vcf.gz"]) == 0
    assert sorted(os.listdir()) == ["r_0.vcf.gz", "r_1.vcf.gz"]
    assert gzip.decompress(Path("r_1.vcf.gz").read_bytes()).startswith(b"##fileformat")


@pytest.mark.parametrize("name", ["paths.tsv", "paths.npz", "histories.tsv"])
def test_a_compressed_file_loads_unless_it_is_cut(name):
    for output in name, f"{name}.gz":
        main([*COMMANDS[name], "-o", output])
    load = wf.Paths.load if name.startswith("paths") else wf.Histories.load
    np.testing.assert_array_equal(load(f"{name}.gz").frequencies, load(name).frequencies)
    Path("cut.gz").write_bytes(Path(f"{name}.gz").read_bytes()[:-28])
    with pytest.raises(ValueError, match="cut short"):
        load("cut.gz")


def test_a_simulators_command_first_unpacks_its_file(capsys):
    assert main([*COMMANDS["histories.tsv"], "--format", "mssel", "-o", "a b.gz"]) == 0
    unpack, run = capsys.readouterr().err.splitlines()
    assert (unpack, " 'a b' " in run) == ("gzip -dc 'a b.gz' > 'a b'", True)
    assert main([*COMMANDS["histories.tsv"], "--format", "mbs", "-o", "a.gz"]) == 1


@pytest.mark.skipif(os.name != "posix", reason="sets a POSIX limit")
@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ([*COMMANDS["paths.tsv"], "-o", "out.tsv"], "out.tsv"),
        ([*COMMANDS["paths.tsv"], "-o", "out.tsv.gz"], "out.tsv.gz"),
        ([*COMMANDS["sweep.vcf"], "-n", "2", "-o", "r.vcf"], "r_0.vcf"),
        (COMMANDS["paths.tsv"], "standard output"),
    ],
)
def test_a_file_that_is_too_large_is_named(arguments, named):
    command = ["sh", "-c", 'ulimit -f 1; exec "$@" > log', "sh", sys.executable, "-m", "wfbridge"]
    result = subprocess.run([*command, *arguments], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (1, f"wfbridge: error: {named}: File too large\n")
    assert os.listdir() == ["log"]

"""`simulate` and `sweep` with demographies, conditions, maps and tables of them."""

import json
import shlex
import shutil
from pathlib import Path

import msprime
import numpy as np
import pytest
import tskit

from wfbridge import Count, Demography, Fitness, Frequency, Histories, Sweep
from wfbridge._cli import main

WORLD = "--demography world.yaml"
REGION = "--length 1e4 --recombination-rate 1e-8 --mutation-rate 1e-7 --seed 1 --threads 1"
EUROPE = f"{WORLD} --deme CEU --age 700 --s 0.03 --end 0.5,1"
MAP = "Chromosome\tPosition(bp)\tRate(cM/Mb)\tMap(cM)\n" + "".join(
    f"chr1\t{row}\n" for row in ("1000\t0\t0", "6000\t100\t0", "7000\t0\t0.1", "20000\t0\t0.1")
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(Path(__file__).parents[2] / "examples" / "out-of-africa.yaml", "world.yaml")


def run(line):
    assert main(shlex.split(line)) == 0


def asked(name):
    return json.loads(tskit.load(name).provenance(0).record)["parameters"]


def test_the_command_draws_what_python_does():
    allele = f"{WORLD} --deme CEU --age 500,800 --end 0.2,1 --fitness CEU,CHB:0.03,0.6@600,10"
    allele += " --condition CEU:2/20@300 --condition YRI:0,0.5"
    run(f"sweep {allele} -n 2 --seed 1 -o h.tsv")
    run(f"simulate {allele} {REGION} --samples CEU:3,YRI:2,CEU:1@300 -n 2 -o a.trees")
    histories = Sweep(
        Demography("world.yaml"),
        deme="CEU",
        age=(500, 800),
        end=(0.2, 1),
        fitness=[Fitness(0.03, 0.6, demes=["CEU", "CHB"], start=600, end=10)],
        conditions=[Count(2, 20, deme="CEU", ago=300), Frequency(0, 0.5, deme="YRI")],
    ).sample(2, rng=1)
    assert Histories.load("h.tsv") == histories
    sets = [msprime.SampleSet(*row) for row in [(3, "CEU"), (2, "YRI"), (1, "CEU", 300)]]
    region = {"sequence_length": 1e4, "recombination_rate": 1e-8, "mutation_rate": 1e-7}
    for number, ts in enumerate(histories.genealogies(sets, rng=1, **region)):
        assert ts.equals(tskit.load(f"a_{number}.trees"), ignore_provenance=True)


def test_a_vcf_names_each_individuals_deme_and_ms_text_has_the_same_haplotypes(capsys):
    line = f"simulate {EUROPE} {REGION} --samples CEU:2,YRI:1,CEU:1@300 --ploidy 1"
    run(f"{line} -o a.vcf --plot a.png")
    rows = [row.split() for row in Path("a.vcf").read_text().splitlines() if row[:2] != "##"]
    assert rows[0][9:] == ["CEU_0", "CEU_1", "YRI_0", "CEU_2"]
    derived = np.array([row[9:] for row in rows[1:]]) != "0"
    run(line)
    found = np.array([list(row) for row in capsys.readouterr().out.splitlines()[-4:]]) == "1"
    assert np.array_equal(found.T, derived[derived.any(1) & ~derived.all(1)])


def test_a_table_has_neutral_rows_ranges_and_several_conditions(capsys):
    Path("t.tsv").write_text(
        "neutral\tdeme\ts\tage\tend\tfitness\tcondition\tsamples\n"
        "TRUE\t\t\t\t\t\t\tCEU:2,YRI:2\n"
        "0\tCHB\t0.03\t600..800\t0.5,1\t\tCEU:0,0.9; 1/2@100\tCHB:3\n"
        "0\tYRI\t\t2000,3000\tfixed\tYRI:0.05 CEU:0.01\t\tYRI:1@50\n"
    )
    run(f"simulate {WORLD} {REGION} --parameters t.tsv -o a.trees")
    neutral, second, third = (asked(f"a_{k}.trees") for k in range(3))
    assert (neutral["sweep"], len(neutral["samples"])) == (None, 2)
    assert (second["sweep"]["age"], len(second["sweep"]["conditions"])) == ([600, 800], 2)
    assert (third["sweep"]["age"], third["sweep"]["end"]) == ([2000, 3000], "fixed")
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("table", "age", "end", "said"),
    [
        ("age;end\n600,800;0,8\n", 600.8, 0.8, ""),
        ("age;end\n600..800;0,1\n700;0,8\n", [600, 800], 0.1, ""),
        ("age\tend\n2000,3000\t0.5,1\n1\t0.01\n", [2000, 3000], [0.5, 1], ""),
        ("age\tend\n600,800\t0.5,1\n", [600, 800], [0.5, 1], "is read as a range"),
        ("age\tend\n1,500\t0.8\n", 1500, 0.8, "could be a range or the number 1500"),
        ('age,end\n"2000,3000","0,1"\n', [2000, 3000], [0, 1], ""),
    ],
)
@pytest.mark.filterwarnings("default")
def test_a_comma_in_a_cell_is_read_by_the_tables_decimal_mark(capsys, table, age, end, said):
    Path("t").write_text(table)
    run(f"simulate --N 1000 --s 0.001 {REGION} --parameters t -o a.trees")
    sweep = asked(min(Path().glob("a*.trees")))["sweep"]
    assert (sweep["age"], sweep["end"]) == (age, end)
    error = capsys.readouterr().err
    assert (said in error, bool(error)) == (True, bool(said))


def test_ancient_counts_are_conditions():
    Path("c.tsv").write_text("years_ago\tn\tcount\n7500\t20\t2\n2500\t10\t5\n")
    run("sweep --N 1e4 --generation-time 25 --s 0.02 --counts c.tsv -o h.tsv --seed 1")
    expected = [
        {"copies": 2, "chromosomes": 20, "ago": 300},
        {"copies": 5, "chromosomes": 10, "ago": 100},
    ]
    assert Histories.load("h.tsv").parameters["conditions"] == expected
    Path("c.tsv").write_text("deme\tgenerations_ago\tn\tcount\nCEU\t300\t20\t2\nYRI\t100\t10\t0\n")
    run(f"sweep {EUROPE} --counts c.tsv -o h.tsv --seed 1")
    assert [c["deme"] for c in Histories.load("h.tsv").parameters["conditions"]] == ["CEU", "YRI"]


@pytest.mark.parametrize(
    "text",
    [
        MAP,
        MAP.partition("\n")[2],
        MAP.replace("chr1\t", "").replace("Chromosome\t", "").replace("\t", " "),
        "A title\n" + MAP.replace("\t", ";").replace(".", ","),
        "cM,note,pos\n0,0,1000\n0,0,6000\n0.1,0,7000\n0.1,0,20000\n",
        "pos chr cM\n1000 22 0\n6000 22 0\n7000 22 0.1\n20000 22 0.1\n",
    ],
)
def test_a_hapmap_file_gives_the_rates_of_its_window(text):
    Path("map.txt").write_text(text)
    line = "simulate --N 1e4 --neutral --seed 1 --recombination-map map.txt -o a.trees"
    run(f"{line} --map-start 5000 --length 4000")
    breaks = tskit.load("a.trees").breakpoints(as_array=True)
    assert (breaks[-1], breaks[1] >= 1000, breaks[-2] < 2000, len(breaks) > 20) == (4000, 1, 1, 1)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("7000", "5000", "line 4: the positions must be whole numbers that rise"),
        ("0\t0.1\nchr1", "0\t0.2\nchr1", "line 5: the positions must have a map that never"),
        ("chr1\t20000", "chr2\t20000", "line 5: it must hold one chromosome"),
        ("100\t0", "x\t0", "line 3: the rate 'x' is not a number"),
        ("0.1", "0.001", "must be in cM/Mb and in cM"),
        ("Map(cM)", "score", "one for the map in cM"),
    ],
)
def test_a_fault_in_a_map_is_named(capsys, old, new, message):
    Path("map.txt").write_text(MAP.replace(old, new))
    assert main(shlex.split("simulate --N 1e4 --neutral --recombination-map map.txt")) == 1
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("start", "position", "rate"), [(8000, -3001, 1e-3 / 3000), (2000, 5999, 1e-3 / 5000)]
)
def test_a_site_outside_the_region_is_as_far_away_as_the_map_says(start, position, rate):
    """The region itself does not recombine, so without the map none would escape the sweep."""
    Path("map.txt").write_text(MAP)
    line = "simulate --N 1e4 --s 0.01 --end 1 --seed 1 --recombination-map map.txt --length 1000"
    run(f"{line} --map-start {start} --position {position} --samples 50 -o a.trees")
    record = asked("a.trees")
    assert record["rate_to_site"] == pytest.approx(rate)
    assert tskit.load("a.trees").max_root_time > 2 * record["history"]["age"]


@pytest.mark.filterwarnings("default")
def test_what_is_left_unused_is_said(capsys):
    run(f"simulate --demes world.yaml --deme CEU --s 0.1 --end 1 {REGION}")
    assert "give --demography in place of --demes" in capsys.readouterr().err
    run(f"simulate {EUROPE} {REGION} --samples CEU:2 --N 500 --fitness OOA:0.1@100")
    error = capsys.readouterr().err
    assert ("--N changes no size" in error, "never holds: OOA exists" in error) == (True, True)


def test_no_selection_is_not_called_neutral(capsys):
    run(f"simulate --N 1000 --s 0 --end 1 {REGION}")
    assert "give --neutral" in capsys.readouterr().err
    run(f"simulate --N 1000 --s 0.1 --end 1 {REGION} --neutral")
    assert "leaves out --s, --end" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--samples GBR:2", "no deme 'GBR'"),
        ("--samples CEU:2@900", "sample of CEU 900 generations ago lies outside"),
        ("--samples CEU:2:3", "--samples: must be"),
        ("--condition OOA:0,1", "deme='OOA') lies outside"),
        ("--condition CEU:0.8,0.2", "'CEU:0.8,0.2': a range of frequencies must have low"),
        ("--fitness 0.1@5,50", "start must be more than end"),
        ("--age 800,600", "range of age"),
        ("--demes world.yaml", "give --demography or --demes"),
        ("--mutation 0.1", "needs --N"),
        ("--locus x", "--locus needs --counts"),
        ("--recombination-map map.txt", "not both"),
        ("--gene-conversion-rate 1e-8", "needs gene_conversion_tract_length"),
    ],
)
def test_a_refusal_is_one_line_that_names_its_cause(capsys, options, message):
    assert main(f"simulate {EUROPE} {REGION} --samples CEU:2 {options}".split()) != 0
    output, error = capsys.readouterr()
    assert (output, error.count("\n"), message in error) == ("", 1, True), error

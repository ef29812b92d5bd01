"""Size histories from the files of sr and Relate."""

import gzip
import itertools
import math

import pytest

import wfbridge as wf
from time_series_cases import HORSE
from wfbridge._cli import main

POP = "4000\t0.002\t-500\n9000 0 -2000  \r\n1000\t0.0\t-Inf\n\n"
COAL = "A B \n0 100 1000 1e+07 \n0 0 1e-4 2e-4 5e-5 0 \n0 1 0 0 1e-5 0 \n1 1 nan 1e-3 1e-4 nan \n"


@pytest.fixture
def read(tmp_path):
    def function(content, *deme, **options):
        (tmp_path / "sizes").write_bytes(gzip.compress(content.encode()))
        return wf.Population.read(tmp_path / "sizes", *deme, **options)

    return function


def drift(population, until):
    steps = [*(step for step in population.history if step[0] < until), (until, 0)]
    return sum((b - a) / size for (a, size), (b, _) in itertools.pairwise(steps))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (POP, {"sizes_unit": "generations"}),
        (
            "4000 0.002 -2500\n9000 0 -1e4\n1000 0 -Inf",
            {"sizes_unit": "years", "generation_time": 5},
        ),
        ("4 4 -0.25\n9 0 -1\n1 0 -Inf", {"sizes_unit": "diffusion", "N": 1000}),
    ],
)
def test_sr_gives_each_epoch_its_oldest_size_and_its_growth_since(read, content, options):
    population = read(content, **options)
    assert population.history[-2:] == ((500, 9000), (2000, 1000))
    assert population.history[0][1] == pytest.approx(4000 * math.e, rel=0.03)
    assert drift(population, 500) == pytest.approx(-math.expm1(-1) / (0.002 * 4000))


def test_relates_rates_are_one_over_twice_the_size(read):
    assert read(COAL, "A") == wf.Population(5000, history=[(100, 2500), (1000, 10_000)])
    with pytest.warns(UserWarning, match="no rate for the epochs from 0 generations"):
        assert read(COAL, "B", N=99).history == ((0, 500), (1000, 5000))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (POP, {}, "give `sizes_unit`"),
        (POP, {"sizes_unit": "years"}, "needs `generation_time`"),
        (POP.replace("-2000", "-20"), {"sizes_unit": "generations"}, "line 2: the times must"),
        (POP.replace("0.0\t", "0.1\t"), {"sizes_unit": "generations"}, "line 3: .* cannot grow"),
        ("1.0 0 -Inf", {"sizes_unit": "generations"}, "relative to N"),
        (COAL, {}, r"one of its groups \(A, B\)"),
        (COAL.replace("2e-4", "x"), {"deme": "A"}, "line 3: the rate 'x' is not a number"),
        (COAL[:-30], {"deme": "B"}, "lacks a line of 4 rates"),
        ("", {}, "neither"),
    ],
)
def test_a_fault_is_named(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_the_command_takes_either_file_as_its_sizes(tmp_path, capsys):
    def fit(*options):
        assert main(["fit", str(HORSE), "--generation-time", "5", *map(str, options)]) == 0
        return capsys.readouterr().out

    (tmp_path / "a.coal").write_text(COAL)
    (tmp_path / "a.pop").write_text("5000 0 -500\n2500 0 -5000\n10000 0 -Inf\n")
    expected = fit("--N", 5000, "--sizes", "100:2500,1000:10000")
    assert fit("--sizes", tmp_path / "a.coal", "--deme", "A") == expected
    assert fit("--sizes", tmp_path / "a.pop", "--sizes-unit", "years") == expected

"""The simulators' files and command lines. If msms or mssel is on the PATH, it is run."""

import os
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep_theory as theory
from wfbridge import Histories, Population, Sweep

CONSTANT = Population(1000)
CHANGING = Population(1000, history=[(0, 2000), (150, 500), (160, 500), (8000, 3000)])
FORMATS = ("msms", "mssel", "mbs", "cosi2")


def small(population=CONSTANT):
    return Histories([0, 200, 300, 400], [[0.6, 0.3, 0.1, 0]], population)


def straight(population, ages):
    """Frequencies that fall evenly from 1 today."""
    share = np.linspace(0, 1, 101)
    return Histories(np.outer(ages, share), np.tile(1 - share, (len(ages), 1)), population)


def text_of(histories, folder, format):
    histories.save(folder / "h", format=format)
    return (folder / ("h_0.dat" if format == "mbs" else "h")).read_text()


def table(text):
    return np.array([line.split() for line in text.splitlines()], dtype=float)


def test_msms_gets_each_trace_twice_and_oldest_first(tmp_path):
    trace = "//\n0.1 1 0\n0.075 0.9 0.1\n0.05 0.7 0.3\n0 0.4 0.6\n"
    assert text_of(small(), tmp_path, "msms") == 2 * trace


def test_mssel_gets_steps_centred_on_the_times(tmp_path):
    comment, rest = text_of(small(), tmp_path, "mssel").split("\n", 1)
    assert comment.startswith("# ")
    assert rest == "ntraj: 1\nnpop: 1\nn: 4\n0 0.6\n0.025 0.3\n0.0625 0.1\n0.1 0\n"


def test_mbs_gets_every_size_before_and_after_the_origin(tmp_path):
    assert table(text_of(small(CHANGING), tmp_path, "mbs")).tolist() == [
        [0, 0.025, 2, 0.6],
        [0.025, 0.0375, 2, 0.3],
        [0.0375, 0.0625, 0.5, 0.3],
        [0.0625, 0.1, 0.5, 0.1],
        [0.1, 2, 0.5, 0],
        [2, 2999, 3, 0],
    ]


def test_cosi2_gets_a_row_at_each_change_of_size(tmp_path):
    rows = "1\t400\t0\n1\t250\t0.1\n1\t150\t0.3\n1\t100\t0.3\n1\t0\t0.6\n"
    assert text_of(small(CHANGING), tmp_path, "cosi2") == "sim\tgen\tselfreq_1\n" + rows


def test_time_is_halved_once(tmp_path):
    times, x = table(text_of(straight(CONSTANT, [2000]), tmp_path, "mssel").split("\n", 4)[4]).T
    # Two lineages merge at rate 2 / x in units of 4N generations.
    assert theory.pair_times(times[None], x[None], pairs=2) == pytest.approx(0.25, abs=1e-3)


def assert_falls_to_zero(times):
    assert (np.diff(times) < 0).all()
    assert times[-1] == 0


def assert_readable(text, format, today):
    """Apply each simulator's rules to a file of one history."""
    if format == "msms":
        times, rest, x = table(text.split("//\n")[1]).T
        np.testing.assert_allclose(x + rest, 1, rtol=1e-8)
    elif format == "mssel":
        count, rows = text.split("\nn: ")[1].split("\n", 1)
        times, x = table(rows)[::-1].T
        assert int(count) == x.size
    elif format == "mbs":
        times, ends, _, x = table(text)[::-1].T
        assert ends[0] >= 999
        assert (ends[1:] == times[:-1]).all()
    else:
        _, times, x = table(text.split("\n", 1)[1]).T
        assert times[-2] >= 1
    assert_falls_to_zero(times)
    assert x[0] == 0
    assert (x[1:] > 0).all()
    assert x[-1] == pytest.approx(today, rel=1e-8)
    assert (x[-1] == 1) == (today == 1)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    exponents=st.lists(st.floats(-18, 6), min_size=1, max_size=8),
    x=st.lists(st.floats(1e-300, 1, exclude_max=True), min_size=8, max_size=8),
    format=st.sampled_from(FORMATS),
)
def test_rounding_never_makes_a_file_unreadable(tmp_path_factory, exponents, x, format):
    times = np.cumsum([0, *(10 ** np.array(exponents))])
    histories = Histories(times, [[*x[: len(exponents)], 0]], CONSTANT)
    assert_readable(text_of(histories, tmp_path_factory.getbasetemp(), format), format, x[0])


@pytest.mark.parametrize("format", FORMATS)
def test_a_fast_sweep_long_ago_keeps_its_rows(tmp_path, format):
    histories = Sweep(Population(1e6), end=1, s=0.01, fixed_ago=4e6).sample(1, rng=1)
    text = text_of(histories, tmp_path, format)
    assert_readable(text, format, 1)
    assert text.count("\n") > 1000


def test_msms_is_refused_a_change_of_size_within_a_history(tmp_path):
    with pytest.raises(ValueError, match="size changes 150 generations ago"):
        small(CHANGING).save(tmp_path / "h", format="msms")
    assert not list(tmp_path.iterdir())


def test_msms_is_refused_more_generations_than_it_can_hold(tmp_path):
    with pytest.raises(ValueError, match="memory"):
        straight(Population(1e9), [1e9]).save(tmp_path / "h", format="msms")


@pytest.mark.parametrize("format", FORMATS)
def test_no_simulator_is_given_an_empty_file(tmp_path, format):
    with pytest.raises(ValueError, match="at least one"):
        straight(CONSTANT, []).save(tmp_path / "h", format=format)


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(ValueError, match="format must be one of"):
        small().save(tmp_path / "h", format="discoal")


def test_mbs_files_appear_together_or_not_at_all(tmp_path):
    (tmp_path / "h_1.dat").mkdir()
    with pytest.raises(IsADirectoryError):
        straight(CONSTANT, [10, 20]).save(tmp_path / "h", format="mbs")
    assert [path.name for path in tmp_path.iterdir()] == ["h_1.dat"]


def test_commands_carry_the_sizes_and_a_sample_that_fits_the_frequency():
    command = small(CHANGING).command("my file", format="mssel", sample_size=10, theta=5, rho=0)
    assert command.startswith(
        "mssel 10 1 4 6 'my file' 500 -t 5 -r 0 1000 -T -eN 0 2 -eN 0.0375 0.5 -eN 2 3 -p 12 -seeds"
    )
    assert straight(CONSTANT, [1, 2]).command("h", format="mssel").startswith("mssel 20 2 0 20 h ")
    assert small().command("h", format="mbs") == "mbs 20 -t 0.01 -r 0.01 -s 1000 500 -f 1 1 h"
    assert '"size" 1 150 500' in small(CHANGING).command("h", format="cosi2")


def test_the_locus_can_be_changed():
    locus = {"sites": 200, "position": 50, "trees": False}
    commands = {format: small().command("h", format=format, **locus) for format in FORMATS}
    assert " h 50 -t 10 -r 10 200 -p " in commands["mssel"]
    assert " -r 10 200 -Sp 0.25 -Smark -Strace " in commands["msms"]
    assert " -t 0.05 -r 0.05 -s 200 50 " in commands["mbs"]
    assert " 0.01 0.25 " in commands["cosi2"]
    for bad in (
        {"sites": 1},
        {"position": 0},
        {"position": 1001},
        {"position": 0.5},
        {"trees": "no"},
    ):
        with pytest.raises((ValueError, TypeError), match=next(iter(bad))):
            small().command("h", format="mssel", **bad)


@pytest.mark.parametrize(
    ("format", "flag"), [("mssel", "-seeds"), ("msms", "-seed"), ("cosi2", "-r")]
)
def test_each_job_has_its_own_seed(format, flag):
    def job(s=0.05, **draw):
        return Sweep(CONSTANT, end=0.5, s=s).sample(2, **{"rng": 1, **draw})

    own = [straight(CONSTANT, [age]) for age in (1, 2)]
    jobs = [job(), job(), job(first=2), job(rng=2), job(s=0.04), *own]
    seeds = [each.command("h", format=format).rpartition(f" {flag} ")[2] for each in jobs]
    assert seeds[0] == seeds[1]
    assert len(set(seeds)) == len(jobs) - 1


@pytest.mark.parametrize("name", ["tbs", "-x"])
def test_a_name_is_not_taken_for_a_keyword(name):
    assert f" {os.path.join('.', name)} " in small().command(name, format="mssel")


def test_windows_gets_the_quotes_of_its_own_shell(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert r" C:\runs\h 500 " in small().command(r"C:\runs\h", format="mssel")
    assert ' "a & b"^%"PATH"^%"" 500 ' in small().command("a & b%PATH%", format="mssel")
    assert "'" not in small().command("a b", format="msms")
    lines = small().command("a b", format="cosi2").splitlines()
    assert [line.split()[0] for line in lines[-4:]] == ["rem", "set", "set", "coalescent"]
    assert lines[-2] == 'set "COSI_LOAD_TRAJ=a b"'


@pytest.mark.parametrize("format", FORMATS)
def test_joined_histories_are_written_as_their_parts_are(tmp_path, format):
    parts = small(), straight(CONSTANT, [500])
    sum(parts).save(tmp_path / "both", format=format)
    both = (tmp_path / ("both_1.dat" if format == "mbs" else "both")).read_text()
    last = text_of(parts[1], tmp_path, format).replace(
        "\n1\t", "\n2\t" if format == "cosi2" else "\n1\t"
    )
    assert both.splitlines()[-101:] == last.splitlines()[-101:]
    with pytest.raises(ValueError, match="different populations"):
        (small() + small(CHANGING)).save(tmp_path / "both", format=format)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("rate", ["u", "v"])
def test_no_simulator_is_given_recurrent_mutation(tmp_path, format, rate):
    histories = small() + Histories([0, 9], [[0.5, 0]], CONSTANT, **{rate: 1e-6})
    for method in histories.save, histories.command:
        with pytest.raises(ValueError, match=f"{format} cannot express recurrent mutation"):
            method(tmp_path / "h", format=format)
    assert not list(tmp_path.iterdir())


def test_a_note_named_u_is_no_recurrent_mutation(tmp_path):
    noted = Histories([0, 9], [[0.5, 0]], CONSTANT, parameters={"u": 1e-8})
    assert text_of(noted, tmp_path, "mssel").endswith("n: 2\n0 0.5\n0.00225 0\n")


@pytest.mark.skipif(not shutil.which("awk"), reason="needs awk")
def test_mssel_is_fed_the_carriers_of_each_history(tmp_path):
    histories = Histories([0, 9], [[x, 0] for x in (0.2, 0.9, 1, 1e-9, 1 - 1e-12)], CONSTANT)
    histories.save(tmp_path / "a=b c", format="mssel")
    feed, simulator = histories.command("a=b c", format="mssel", sample_size=10).split(" | ")
    assert simulator.startswith("mssel 10 5 tbs tbs 'a=b c' 500 ")
    counts = subprocess.check_output(feed, shell=True, cwd=tmp_path, text=True)
    assert counts == "8 2\n1 9\n0 10\n9 1\n1 9\n"


@pytest.mark.skipif(not shutil.which("awk"), reason="needs awk")
def test_the_msms_command_keeps_every_second_replicate():
    simulator, keep = straight(CONSTANT, [1, 2]).command("h", format="msms").split(" | ")
    assert simulator.startswith("msms -ms 20 4 -N 1000 ")
    output = "ms 20 4 -T\nseed\n\n" + "".join(
        f"//\n{word}\n\n" for word in ("bad", "a", "bad", "b")
    )
    kept = subprocess.run(keep, shell=True, input=output, capture_output=True, text=True).stdout
    assert kept == "ms 20 2 -T\nseed\n\n//\na\n\n//\nb\n\n"


@pytest.mark.parametrize("format", ["msms", "mssel"])
@pytest.mark.parametrize("size", [1, 0.5])
def test_the_real_simulator_gives_the_known_coalescence_time(tmp_path, format, size):
    if not shutil.which(format):
        pytest.skip(f"needs {format}")
    # The longest traces, of 8,000 generations, make msms grow its buffer.
    population = Population(4000, history=[] if size == 1 else [(0, 4000 * size), (9000, 100)])
    ages = np.append(1, np.random.default_rng(1).choice([0.02, 0.3, 1], 12_000))
    histories = straight(population, population.generations(ages))
    histories.save(tmp_path / "h", format=format)
    command = histories.command("h", format=format, sample_size=2, theta=0, rho=0)
    output = subprocess.run(
        command, shell=True, cwd=tmp_path, capture_output=True, text=True
    ).stdout
    times = np.array(re.findall(r"\(\d:([\d.]+),", output), dtype=float)
    assert times.size == ages.size
    assert np.mean(times == 0) < 1e-3
    for age in 0.02, 0.3, 1:
        sample = times[ages == age]
        error = sample.std() / np.sqrt(sample.size)
        assert abs(sample.mean() - age / (1 + age / size) / 2) < 5 * error

"""C and Cython programs build against the installed package, and get the right answers."""

import importlib.util
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import sweep_theory as theory
import wfbridge as wf
from wfbridge import capi

HERE = Path(__file__).parent
COMPILER = shlex.split(os.environ.get("CC", "cc"))
pytestmark = pytest.mark.skipif(
    sys.platform == "win32" or not shutil.which(COMPILER[0]), reason="needs GCC or Clang"
)
# Full optimisation takes several times as long to compile.
QUICK = [] if os.environ.get("WFBRIDGE_FULL") == "1" else ["-O1"]
STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]


def compile_in(folder, *arguments):
    flags = [f"-I{capi.get_include()}", *capi.compile_flags(), *QUICK, "-fPIC"]
    subprocess.run([*COMPILER, *flags, *arguments], cwd=folder, check=True)


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    folder = tmp_path_factory.mktemp("engine")
    compile_in(folder, "-c", *capi.sources())
    return [*folder.glob("*.o"), *capi.link_flags()]


@pytest.fixture(scope="module")
def coalescent(engine, tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    source = HERE.parent / "examples" / "coalescent.c"
    compile_in(folder, *STRICT, "-o", "coalescent", source, *engine)

    def run(*arguments):
        command = [folder / "coalescent", *map(str, arguments)]
        return subprocess.run(command, capture_output=True, text=True, env={})

    return run


@pytest.fixture(scope="module")
def client(engine, tmp_path_factory):
    folder = tmp_path_factory.mktemp("client")
    source = shutil.copy(HERE / "capi_client.pyx", folder)
    subprocess.run([sys.executable, "-m", "cython", "-3", source], check=True)
    name = "capi_client" + sysconfig.get_config_var("EXT_SUFFIX")
    shared = ["-shared", *(["-undefined", "dynamic_lookup"] if sys.platform == "darwin" else [])]
    headers = f"-I{sysconfig.get_path('include')}"
    compile_in(folder, "-O0", headers, *shared, "-o", name, "capi_client.c", *engine)
    spec = importlib.util.spec_from_file_location("capi_client", folder / name)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.parametrize(("gamma", "end", "rho"), [(10, 1, 0), (1000, 0.8, 0), (100, 0.9, 20)])
def test_the_example_has_the_mean_coalescence_time_of_theory(coalescent, gamma, end, rho):
    printed = coalescent(gamma, end, rho, 2, 2500, 1).stdout.split()
    mean, error, age = map(float, printed[1::2])
    assert abs(mean - theory.mean_pair_time(gamma, end, rho)) < 5 * error < 0.2 * mean
    assert age == pytest.approx(theory.mean_onset(gamma, 0.5, 0, end), rel=0.06)


def test_the_example_reports_the_engines_errors(coalescent):
    result = coalescent(100, 80, 0, 2, 10, 1)
    assert (result.returncode, result.stdout) == (1, "")
    assert "frequency" in result.stderr


def test_a_client_draws_the_bridges_that_python_does(client):
    expected = wf.Diffusion(gamma=100).bridge(0.01, 0.8, 0.1).sample(20, times=11, rng=7)
    out = np.empty((20, 11))
    assert client.bridge(100, 0.01, 0.8, 7, expected.times, out) == 0
    np.testing.assert_allclose(out, expected.frequencies, rtol=1e-3)


def soft(client, thetas, epoch, sigma, onset):
    times, out, (ages, rows) = np.linspace(0, 0.1, 11), np.empty((20, 11)), np.empty((2, 20, 4))
    error = client.soft(*thetas, epoch, np.array(sigma, float), onset, times, out, ages, rows)
    return client.describe(error), out, ages, rows


def test_a_client_sets_mutation_and_polynomial_selection(client):
    message, out, ages, rows = soft(client, (0.4, 0.1), 0, (60, -20, 5), 0.3)
    diffusion = wf.Diffusion(selection=(60, -20, 5), mutation=(0.4, 0.1))
    expected = diffusion.bridge(0, 0.8, 0.1).sample(20, times=11, rng=7).frequencies
    assert message == "no error"
    np.testing.assert_allclose(out, expected, rtol=1e-3, atol=1e-9)
    assert (ages[:, -1] == 0.3).all()
    assert (rows[:, [0, -1]] == (0.8, 0)).all()


@pytest.mark.parametrize(
    ("thetas", "epoch", "sigma", "word"),
    [
        ((-1, 0), 0, (1,), "size * theta"),
        ((0, np.nan), 0, (1,), "size * theta"),
        ((1e-9, 0), 0, (1,), "size * theta"),
        ((2e3, 0), 0, (1,), "size * theta"),
        ((1, 1), 0, (1,), "needs its onset"),
        ((1e-7, 0), 0, (1,), "age is past the limit"),
        ((1, 0), 1, (1,), "one of the epochs"),
        ((1, 0), 0, (1,) * 10, "at most 9"),
        ((1, 0), 0, (np.inf,), "finite"),
    ],
)
def test_a_bad_setting_gives_an_error_code(client, thetas, epoch, sigma, word):
    assert word in soft(client, thetas, epoch, sigma, 0)[0]


def test_threads_share_a_handle_and_draw_the_histories_that_python_does(client):
    population = wf.Population(1000, history=[(200, 250)])
    sweep = wf.Sweep(population, end=1, s=0.05, h=0.3, fixed_ago=50, standing=0.1)
    expected = sweep.sample(40, rng=7)
    history = client.History(np.array([[0, 1, 50, 0.3], [0.1, 0.25, 50, 0.3]]), 1, 0.025, 0.1, 0)
    times, frequencies = np.empty((2, 40, history.num_times))
    onsets = np.empty(40)

    def draw(first):
        rows = slice(first, first + 10)
        return history.sample(7, first, times[rows], frequencies[rows], onsets[rows])

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(draw, range(0, 40, 10))) == [0] * 4
    np.testing.assert_allclose(population.generations(times), expected.generations_ago, rtol=1e-4)
    np.testing.assert_allclose(population.generations(onsets), expected.onsets, rtol=1e-4)
    np.testing.assert_allclose(frequencies, expected.frequencies, atol=1e-3)


def test_a_harmful_allele_is_traced_to_an_old_neutral_epoch(client):
    history = client.History(np.array([[0, 1, -200, 0.5], [0.5, 1, 0, 0.5]]), 0.5, 0, 0, 0)
    times, frequencies = np.empty((2, 1000, 4))
    ages = np.empty(1000)
    assert history.sample(1, 0, times, frequencies, ages) == 0
    # Arising under selection has the chance exp(-200), and surviving it since 0.5 about exp(-100).
    assert ages.min() > 0.5


@pytest.mark.parametrize(
    ("epoch", "arguments", "word"),
    [
        ([1, 1, 0, 0.5], (0.5, 0, 0, 0), "epochs"),
        ([0, 0, 0, 0.5], (0.5, 0, 0, 0), "epochs"),
        ([0, 1, np.nan, 0.5], (0.5, 0, 0, 0), "epochs"),
        ([0, 1, 0, 0.5], (0, 0, 0, 0), "frequency"),
        ([0, 1, 0, 0.5], (np.nan, 0, 0, 0), "frequency"),
        ([0, 1, 0, 0.5], (0.5, 1, 0, 0), "frequency"),
        ([0, 1, 0, 0.5], (0.5, 0, 1, 0), "frequency"),
        ([0, 1, 0, 0.5], (1, -1, 0, 0), "duration"),
        ([0, 1, 0, 0.5], (1, 2, 0, 1), "duration"),
        ([0, 1, 0, 0.5], (1, 0, 0, np.inf), "duration"),
        ([0, 1, 1e300, 0.5], (0.5, 0, 0, 0), "selection"),
        ([0, 1, 1000, 2], (0.7, 0, 0, 0), "age"),
    ],
)
def test_bad_arguments_give_an_error_code_and_no_handle(client, epoch, arguments, word):
    history = client.History(np.array([epoch], dtype=float), *arguments)
    assert word in client.describe(history.error)
    assert history.num_times == 0


def test_null_pointers_and_too_few_times_give_error_codes(client):
    null, num_times, errors = client.errors_for_null()
    assert (num_times, errors) == (0, [null] * 3)
    history = client.History(np.array([[0, 1, 50, 0.5]]), 0.5, 0, 0, 0)
    assert "times" in client.describe(history.sample(1, 0, *np.empty((2, 1, 3)), np.empty(1)))


def test_the_pxd_declares_all_that_the_header_does():
    header = (Path(capi.get_include()) / "wfbridge.h").read_text()
    declarations = (Path(wf.__file__).parent / "capi.pxd").read_text()
    names = re.compile(r"\bwfb_\w+|\bWFB_\w+")
    assert set(names.findall(declarations)) == set(names.findall(header))


def test_the_manuals_histories_in_demes_are_those_of_python(engine, tmp_path):
    page = (HERE.parent / "docs" / "c-interface.md").read_text(encoding="utf-8")
    [block] = re.findall(r"## Several demes.*?```c\n(.*?)```", page, re.DOTALL)
    headers = "".join(f"#include <{name}.h>\n" for name in ("math", "stdio", "wfbridge"))
    report = 'printf("%zu %.17g %.17g", age, frequencies[1], frequencies[201]); return error;'
    (tmp_path / "demes.c").write_text(f"{headers}int main(void) {{\n{block}{report}}}\n")
    compile_in(tmp_path, *STRICT, "-o", "demes", "demes.c", *engine)
    found = [*map(float, subprocess.check_output([tmp_path / "demes"]).split())]
    second = {"name": "B", "ancestors": ["A"], "start_time": 500}
    model = {
        "time_units": "generations",
        "demes": [
            {"name": "A", "epochs": [{"start_size": 10_000}]},
            second | {"epochs": [{"start_size": 1000, "end_size": 20_000}]},
        ],
        "migrations": [{"source": "A", "dest": "B", "rate": 0.001}],
    }
    allele = {"deme": "B", "age": (300, 400), "fitness": [wf.Fitness(0.05, demes=["B"])]}
    histories = wf.Sweep(wf.Demography(model), end=(0.5, 1), **allele).sample(1, rng=42)
    assert found == [histories.ages[0], *histories.at([0, 100], deme="B")[0]]

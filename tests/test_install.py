"""What every built wheel must do. These tests need no extras and no compiler."""

import importlib
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import wfbridge as wf
from common import REFERENCE
from wfbridge._core import binding


def run(*arguments):
    command = [sys.executable, "-m", *arguments]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


@pytest.mark.parametrize("case", REFERENCE["bridges"][::3], ids=lambda case: str(case["epochs"]))
def test_this_build_draws_the_right_law(case):
    diffusion = wf.Diffusion.piecewise([wf.Epoch(*epoch) for epoch in case["epochs"]])
    bridge = diffusion.bridge(case["start"], case["end"], case["duration"])
    drawn = bridge.sample(20_000, [case["s"]], rng=1).frequencies
    below = (drawn <= case["quantiles"]).mean(axis=0)
    # By the Dvoretzky-Kiefer-Wolfowitz inequality a right sampler fails with probability 2e-7.
    np.testing.assert_allclose(below, REFERENCE["probabilities"], atol=0.02)


def test_the_command_runs_the_main_job(tmp_path):
    job = "sample --start 0.01 --end 0.8 --duration 0.1 --gamma 100 -n 1000 --seed 1 --threads 2"
    run("wfbridge", *job.split(), "-o", tmp_path / "paths.tsv")
    expected = wf.Diffusion(gamma=100).bridge(0.01, 0.8, 0.1).sample(1000, rng=1, threads=1)
    assert wf.Paths.load(tmp_path / "paths.tsv") == expected


def test_the_engine_ships_with_every_file_that_it_includes():
    folder = Path(wf.capi.get_include())
    assert wf.capi.sources()
    for file in [*wf.capi.sources(), *folder.glob("*.h")]:
        for name in re.findall(r'#\s*include "(.+)"', Path(file).read_text(encoding="utf-8")):
            assert (folder / name).is_file()
    assert list(Path(wf.__file__).parent.rglob("*.pxd"))


def test_a_shell_can_ask_for_the_flags():
    flags = [f"-I{wf.capi.get_include()}", *wf.capi.compile_flags()]
    assert run("wfbridge.capi").splitlines() == flags + wf.capi.sources() + wf.capi.link_flags()
    assert run("wfbridge.capi", "--sources").splitlines() == wf.capi.sources()


def test_each_compiler_has_flags_of_its_own():
    asked = run("wfbridge.capi", "--cflags", "--libs", "--compiler", "clang-cl").splitlines()
    assert asked[1:] == wf.capi.compile_flags("clang-cl")
    assert {f"-clang:{flag}" for flag in wf.capi.compile_flags("clang")} < set(asked)
    assert (wf.capi.compile_flags("msvc"), wf.capi.link_flags("msvc")) == (["/O2"], [])
    assert wf.capi.link_flags("gcc") == ["-lm"]
    for function in wf.capi.compile_flags, wf.capi.link_flags:
        with pytest.raises(ValueError, match=r"one of gcc, .* not 'icc'"):
            function("icc")


@pytest.mark.skipif(
    sys.platform == "win32" and not os.environ.get("WFBRIDGE_CLANG_CL"),
    reason="MSVC alone builds only the portable variant",
)
def test_this_build_uses_the_widest_vectors_that_numpy_finds():
    core = importlib.import_module("numpy.core" if np.__version__ < "2" else "numpy._core")
    has = core._multiarray_umath.__cpu_features__
    avx2 = has.get("AVX2") and has.get("FMA3")
    avx512 = avx2 and all(has.get(f"AVX512{part}") for part in ("F", "DQ", "VL"))
    expected = ["portable", *["avx2"] * bool(avx2), *["avx512"] * bool(avx512)]
    if sys.platform == "darwin":  # it enables AVX-512 only on first use, which we do not risk
        assert list(binding.VARIANTS[:2]) == expected[:2]
    else:
        assert list(binding.VARIANTS) == expected

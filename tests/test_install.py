"""What every built wheel must do. These tests need no extras and no compiler."""

import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import wfbridge as wf
from common import REFERENCE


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

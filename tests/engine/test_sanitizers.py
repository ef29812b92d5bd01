"""The C engine under the compiler's sanitizers. The thread sanitizer needs WFBRIDGE_FULL=1."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from common import FULL
from wfbridge import capi

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses the sanitizers of Linux")


def run_harness(folder, sanitizers, modes):
    program = folder / "harness"
    command = [os.environ.get("CC", "cc"), "-std=c99", "-O1", "-g1", "-pthread", "-o", program]
    command += [f"-fsanitize={sanitizers}", "-fno-sanitize-recover=all", f"-I{capi.get_include()}"]
    command += [f"-D{name}=counted_{name}" for name in ("malloc", "calloc", "realloc")]
    command += [Path(__file__).with_name("harness.c"), *capi.sources(), *capi.link_flags()]
    subprocess.run(command, check=True)
    for mode in modes:
        result = subprocess.run([program, mode], capture_output=True, text=True, timeout=600)
        assert (result.returncode, result.stdout, result.stderr) == (0, "clean\n", "")


def test_no_bad_access_leak_or_undefined_behaviour_even_when_allocations_fail(tmp_path):
    run_harness(tmp_path, "address,undefined,float-cast-overflow", ["work", "allocations"])


@pytest.mark.skipif(not FULL, reason="the thread sanitizer does not start on every kernel")
def test_threads_share_handles_without_a_race(tmp_path):
    run_harness(tmp_path, "thread", ["threads"])

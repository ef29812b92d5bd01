"""The limits of the process's own control group, on made-up trees of either version."""

import math
import sys

import pytest

import wfbridge as wf
from wfbridge import _cgroups, _processes, _system

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="control groups are Linux's")
JOB = "slurm/uid_7/job_12"


@pytest.fixture
def tree(tmp_path, monkeypatch):
    def tree(groups, mounts, files):
        lines = [
            f"30 20 0:9 {root} {tmp_path}/{folder} rw shared:4 - {kind} cgroup {options}"
            for root, folder, kind, options in mounts
        ]
        files = files | {"cgroup": groups, "mountinfo": "\n".join(lines)}
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(_cgroups, "_PROCESS", tmp_path)
    monkeypatch.setattr(_system, "_quota", _cgroups.processors)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64))
    return tree


def test_version_2_takes_the_least_limit_on_the_way_to_the_root(tree):
    files = {
        f"c g/{JOB}/step_0/memory.max": "max",
        f"c g/{JOB}/step_0/cpu.max": "max 100000",
        f"c g/{JOB}/memory.max": 10**9,
        f"c g/{JOB}/cpu.max": "250000 100000",
        "c g/slurm/memory.max": 10**10,
        "c g/slurm/uid_8/memory.max": 1,
    }
    tree(f"0::/{JOB}/step_0", [("/", r"c\040g", "cgroup2", "rw")], files)
    assert (_system.memory(), _system.cores()) == (10**9, 3)
    assert (_processes.team_size(None), _processes.team_size(5)) == (2, 5)
    with pytest.raises(ValueError, match=r"too large for the 1\.0 GB"):
        wf.Diffusion().bridge(0.1, 0.2, 0.1).sample(2 * 10**6, 101)


@pytest.mark.parametrize(("root", "inside"), [("/", JOB), (f"/{JOB}", ".")])
def test_version_1_on_a_host_and_in_a_container(tree, root, inside):
    files = {
        f"m/{inside}/memory.limit_in_bytes": 10**9,
        f"c/{inside}/cpu.cfs_quota_us": 50_000,
        f"c/{inside}/cpu.cfs_period_us": 100_000,
    }
    mounts = [(root, "m", "cgroup", "rw,memory"), (root, "c", "cgroup", "rw,cpu,cpuacct")]
    tree(f"4:memory:/{JOB}\n2:cpu,cpuacct:/{JOB}\n1:cpuset:/other\n0::/", mounts, files)
    assert (_system.memory(), _system.cores()) == (10**9, 1)


def test_without_limits_the_machine_decides(tree):
    assert _cgroups.memory() == math.inf
    files = {"c/cpu.cfs_quota_us": -1, "c/cpu.cfs_period_us": 100_000}
    tree("1:cpu:/", [("/", "c", "cgroup", "rw,cpu")], files)
    assert (_cgroups.memory(), _system.cores()) == (math.inf, 64)

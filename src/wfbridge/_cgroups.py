"""The limits that Linux's control groups put on this process, as SLURM and containers do."""

import contextlib
import math
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def _lines(name: str) -> list[str]:
    try:
        return (_PROCESS / name).read_text(errors="replace").splitlines()
    except OSError:
        return []


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _folders(controller: str) -> Iterator[Path]:
    """The folders of this process's group and of those above it, whose limits all apply."""
    groups = {}
    for line in _lines("cgroup"):
        _, controllers, group = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(group)
    for line in _lines("mountinfo"):
        mount, _, system = line.partition(" - ")
        kind, options = system.split()[0], system.split()[-1].split(",")
        if kind in groups and (kind == "cgroup2" or controller in options):
            root, folder = map(_unescaped, mount.split()[3:5])
            # A container may mount only its own part of the tree.
            parts = (
                groups[kind].relative_to(root).parts if groups[kind].is_relative_to(root) else ()
            )
            yield from (Path(folder, *parts[:depth]) for depth in range(len(parts) + 1))


def _least(controller: str, *layouts: tuple[str, ...]) -> float:
    """The least limit in any folder. A layout names the files of one version of control groups,
    which between them hold an amount and, for processor time, the period in which it is allowed."""
    least = math.inf
    for folder in _folders(controller):
        for names in layouts:
            with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                words = [word for name in names for word in (folder / name).read_text().split()]
                amount, *period = map(int, words)
                if amount > 0:
                    least = min(least, amount / math.prod(period))
    return least


def memory() -> float:
    """The most bytes that the process's group may use; infinite if there is no limit."""
    return _least("memory", ("memory.max",), ("memory.limit_in_bytes",))


def processors() -> float:
    """The processors' worth of time that the group may use; infinite if there is no limit."""
    return _least("cpu", ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))

"""The shell commands with which coalescent simulators read our files."""

import hashlib
import json
import math
import os
import re
import shlex
import sys
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .. import _checks, _compression
from .._checks import Floats
from .._model.population import Population
from .history_files import Header
from .simulators import ms_unit, sizes_ago

SITES = 1000

_LARGEST_INT = 2**31 - 1  # of the simulators
# At theta 4,000 two positions then print alike in about one replicate of 10,000.
_POSITION_DIGITS = 12
# Keeps the header, with the count of replicates halved, and every second replicate.
_MSMS_FILTER = r"NR == 1 { $3 /= 2 } /^\/\// { n = 1 - n } n == 0"
# Prints each trajectory's counts of chromosomes without and with the allele, as `_carriers` has it.
_MSSEL_COUNTS = (
    "/^n:/ { getline; k = int(n * $2 + 0.5); if (k < 1) k = 1; if (k == n && $2 < 1) k--;"
    " print n - k, k }"
)


class Locus:
    """What a command asks for: chromosomes, the locus, and whether to print trees."""

    def __init__(
        self, size: int, theta: float, rho: float, sites: int, position: int | None, trees: bool
    ) -> None:
        self.size = _checks.count("sample_size", size, 2, _LARGEST_INT)
        self.theta, self.rho = _checks.real("theta", theta, 0), _checks.real("rho", rho, 0)
        self.sites = _checks.count("sites", sites, 2, _LARGEST_INT)
        middle = self.sites // 2
        self.position = _checks.count(
            "position", middle if position is None else position, 1, sites
        )
        if not isinstance(trees, bool | np.bool_):
            raise TypeError(f"trees must be True or False, not {trees!r:.60}")
        self.rates = f"-t {self.theta:.12g} -r {self.rho:.12g} {self.sites}"
        self.trees = " -T" if trees else ""


class Job(NamedTuple):
    """What a command needs to know of the histories."""

    population: Population
    histories: int
    oldest: float
    today: Floats  # their frequencies, or one for all
    seed: int


def seed(headers: Iterable[Header], arrays: Iterable[Floats] = ()) -> int:
    """64 bits that differ between jobs, be it only in `first` or in a parameter."""
    digest = hashlib.blake2b(json.dumps([vars(h) for h in headers]).encode(), digest_size=8)
    for array in arrays:
        digest.update(array.tobytes())
    return int.from_bytes(digest.digest(), "little")


def _on_windows() -> bool:
    return sys.platform == "win32"


def _quoted(word: str) -> str:
    """One word for sh, or on Windows for cmd.exe, where no name holds a double quote."""
    if not _on_windows():
        return shlex.quote(word)
    if re.fullmatch(r"[\w./\\:+-]+", word, re.ASCII):
        return word
    # Quotes do not stop cmd.exe from expanding %NAME%, and inside them ^ escapes nothing.
    return '"' + re.sub(r"(\\*)%", r'\1\1"^%"', word) + '"'


def comment(text: str) -> str:
    """A line that the shell skips."""
    text = " ".join(text.split())
    return f"rem {text.replace('%', '%%')}" if _on_windows() else f"# {text}"


def _size_options(population: Population) -> str:
    generations, sizes = sizes_ago(population)
    steps = zip(generations * ms_unit(population), sizes, strict=True)
    return "".join(f" -eN {time:.12g} {size:.12g}" for time, size in steps if time or size != 1)


def _msms(file: str, job: Job, locus: Locus) -> str:
    return (
        f"msms -ms {locus.size} {2 * job.histories} -N {job.population.N:.12g} {locus.rates}"
        f" -Sp {locus.position / locus.sites:.12g} -Smark{locus.trees}"
        f"{_size_options(job.population)} -Strace {file} -oFP 0.{'0' * _POSITION_DIGITS}"
        f" -seed {job.seed >> 2} | awk {_quoted(_MSMS_FILTER)}"
    )


def _carriers(size: int, today: Floats) -> Floats:
    """The nearest count, with a copy of each allele that exists.

    An ancestral copy of a fixed allele would coalesce at once, without a warning.
    """
    return np.where(today < 1, np.floor(size * today + 0.5).clip(1, size - 1), size)


def _mssel(file: str, job: Job, locus: Locus) -> str:
    carriers = _carriers(locus.size, job.today)
    if carriers.min() == carriers.max():
        feed, counts = "", f"{locus.size - carriers[0]:.0f} {carriers[0]:.0f}"
    else:
        feed, counts = f"awk -v n={locus.size} {_quoted(_MSSEL_COUNTS)} < {file} | ", "tbs tbs"
    seeds = " ".join(str(job.seed >> shift & 0xFFFF) for shift in (0, 16, 32))
    return (
        f"{feed}mssel {locus.size} {job.histories} {counts} {file} {locus.position} {locus.rates}"
        f"{locus.trees}{_size_options(job.population)} -p {_POSITION_DIGITS} -seeds {seeds}"
    )


def _mbs(file: str, job: Job, locus: Locus) -> str:
    return (
        f"mbs {locus.size} -t {locus.theta / locus.sites:.12g} -r {locus.rho / locus.sites:.12g}"
        f" -s {locus.sites} {locus.position} -f {job.histories} 1 {file}"
    )


def _cosi2(file: str, job: Job, locus: Locus) -> str:
    generations, sizes = sizes_ago(job.population)
    diploids = [max(1, round(size * job.population.N)) for size in sizes.tolist()]
    changes = zip(generations.tolist()[1:], diploids[1:], strict=True)
    place = locus.position / locus.sites
    notes = [
        "PARAMETERS needs length, mutation_rate, recomb_file and these lines:",
        "pop_define 1 swept",
        f"pop_size 1 {diploids[0]}",
        f"sample_size 1 {locus.size}",
        *(f'pop_event change_size "size" 1 {ago:.12g} {size}' for ago, size in changes),
        # The file takes the place of the strength and frequency given here.
        f'pop_event sweep_mult "sweep" 1 {math.ceil(job.oldest) + 1} 0.01 {place:.12g} 0.01-0.99',
    ]
    mark = comment("").strip()
    lines = [comment(notes[0]), *(f"{mark}   {note}" for note in notes[1:])]
    run = f"coalescent -p PARAMETERS -n {job.histories} -m -P {_POSITION_DIGITS}"
    run += f" -r {job.seed % _LARGEST_INT + 1}"  # 0 would ask for the time of day
    if _on_windows():
        setting = _quoted(f"COSI_LOAD_TRAJ={file}")
        return "\n".join([*lines, "set COSI_NEWSIM=1", f"set {setting}", run])
    return "\n".join([*lines, f"COSI_NEWSIM=1 COSI_LOAD_TRAJ={_quoted(file)} {run}"])


def command(format: str, name: str, job: Job, locus: Locus) -> str:
    """The shell command that simulates one replicate from each history in the file `name`."""
    # To ms and its relatives, "tbs" stands for a value on standard input.
    if name.startswith("-") or name == "tbs":
        name = os.path.join(os.curdir, name)
    plain, compressed = _compression.split(name)
    if compressed:  # no simulator reads such a file
        unpack = f"{_compression.program(compressed)} -dc {_quoted(name)} > {_quoted(plain)}"
        return f"{unpack}\n{command(format, plain, job, locus)}"
    if format == "cosi2":
        return _cosi2(name, job, locus)
    return {"msms": _msms, "mssel": _mssel, "mbs": _mbs}[format](_quoted(name), job, locus)

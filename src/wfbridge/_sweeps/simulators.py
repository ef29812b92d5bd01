"""The trajectory files of coalescent simulators, and the command lines that read them."""

import errno
import itertools
import math
import os
import shlex
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np

from .. import _checks, _files
from .._checks import Floats
from .._core.text import format_rows
from .._model.population import Population, coalescent_time

FORMATS = ("msms", "mssel", "mbs", "cosi2")
Rows = Iterable[tuple[Floats, Floats]]  # each history's generations ago and frequencies

_DIGITS, _EXACT_DIGITS = 9, 17
_CLOSEST = 2e-8  # times that differ by a smaller share could print alike with _DIGITS
_BELOW_ONE = 1 - 1e-9  # the largest frequency that does not print as 1
_SITES = 1000  # of the locus in a command line; the selected site is in the middle
_MBS_END = 999.0  # in 4N generations: mbs needs sizes for as long as lineages may last
# msms keeps 8 bytes a generation in an array that doubles. Past this, Java's usual heap runs out.
_MSMS_GENERATIONS = 2e7
_MSMS_MARGIN = 2  # generations: msms rounds a trace's span up and adds one
# Keeps the header, with the count of replicates halved, and every second replicate.
_MSMS_FILTER = r"awk 'NR == 1 { $3 /= 2 } /^\/\// { n++ } n % 2 == 0'"


@dataclass(frozen=True)
class Sample:
    """What a command line asks for: chromosomes, and the locus's mutation and recombination."""

    size: int
    theta: float
    rho: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "size", _checks.count("sample_size", self.size, 2, 2**31 - 1))
        object.__setattr__(self, "theta", _checks.real("theta", self.theta, 0))
        object.__setattr__(self, "rho", _checks.real("rho", self.rho, 0))


def _sizes(population: Population) -> tuple[Floats, Floats]:
    """The generations ago at which the size changes, with 0 first, and the sizes relative to N."""
    steps = [next(run) for _, run in itertools.groupby(population.history, lambda step: step[1])]
    generations, sizes = np.array(steps).T
    return generations, sizes / population.N


def _ms_unit(population: Population) -> float:
    """A generation in the time of ms and its relatives."""
    return coalescent_time(population.time(generations=1.0))


def check(format: str, population: Population, count: int, oldest: float) -> None:
    """Refuse `count` histories, none older than `oldest` generations, if they would be misread."""
    if count == 0:
        raise ValueError(f"{format} needs at least one history")
    if format != "msms":
        return
    changes = _sizes(population)[0][1:]
    if changes.size and changes[0] <= oldest + _MSMS_MARGIN:
        raise ValueError(
            "msms silently corrupts a trajectory that spans a change of size: the size changes"
            f" {changes[0]:g} generations ago, and an allele is {oldest:g} generations old;"
            " use the format mssel"
        )
    span = max([oldest, *changes[:1]])
    if span > _MSMS_GENERATIONS:
        raise ValueError(
            f"msms would store each of {span:g} generations, and run out of memory with exit"
            " status 0; use the format mssel, or a smaller N with the same N s"
        )


def _printable(times: Floats, frequencies: Floats) -> tuple[Floats, Floats, int]:
    """The rows without those that last no time, and the digits that keep their times apart."""
    gaps = times[1:] - times[:-1]
    if (gaps > _CLOSEST * times[1:]).all():
        return times, np.where(frequencies < 1, frequencies.clip(max=_BELOW_ONE), 1), _DIGITS
    kept = np.append(gaps > 0, True)
    today, frequencies = frequencies[0], frequencies[kept]
    frequencies[0] = today
    return times[kept], frequencies, _EXACT_DIGITS


def _steps(times: Floats, frequencies: Floats, changes: Floats) -> tuple[Floats, Floats]:
    """A history as steps, each lasting to the next, with a step at each of `changes` too.

    Each frequency holds from the midpoint before its time to the midpoint after, except that the
    origin stays where it is. Averaging neighbours instead would smooth the path, and so lower the
    rate of coalescence, which goes as 1 / frequency.
    """
    starts = np.concatenate([[0.0], (times[:-2] + times[1:-1]) / 2, times[-1:]])
    if changes.size:
        places = np.searchsorted(starts, changes, "right")
        new = starts[places - 1] != changes
        places = places[new]
        frequencies = np.insert(frequencies, places, frequencies[places - 1])
        starts = np.insert(starts, places, changes[new])
    return starts, frequencies


def labelled(label: int, lines: bytes) -> bytes:
    """`lines` with `label` as a new first column."""
    prefix = b"%d\t" % label
    return prefix + lines.replace(b"\n", b"\n" + prefix)[: -len(prefix)]


def _msms(population: Population, rows: Rows) -> Iterator[bytes]:
    unit = _ms_unit(population)
    for generations, frequencies in rows:
        times, x, digits = _printable(generations * unit, frequencies)
        trace = b"//\n" + format_rows(np.array([times, 1 - x, x]).T[::-1], b" ", digits)
        # msms reads a trace rightly only after another of the same length.
        yield trace
        yield trace


def _mssel(population: Population, rows: Rows) -> Iterator[bytes]:
    unit, no_changes = _ms_unit(population), np.empty(0)
    for generations, frequencies in rows:
        times, x, digits = _printable(*_steps(generations * unit, frequencies, no_changes))
        yield b"n: %d\n" % times.size + format_rows(np.array([times, x]).T, b" ", digits)


def _cosi2(population: Population, rows: Rows) -> Iterator[bytes]:
    changes = _sizes(population)[0][1:]
    for number, (generations, frequencies) in enumerate(rows, 1):
        # cosi2 looks the size up only at a trajectory's rows.
        times, x = _steps(generations, frequencies, changes[changes < generations[-1]])
        # A second row below generation 1 would be taken for part of the next trajectory.
        times[-1] = max(times[-1], 1)
        kept = times >= 1
        kept[0] = True
        times, x, digits = _printable(times[kept], x[kept])
        yield labelled(number, format_rows(np.array([times, x]).T[::-1], b"\t", digits))


def _mbs(population: Population, rows: Rows) -> Iterator[bytes]:
    unit = _ms_unit(population)
    generations_of_change, sizes = _sizes(population)
    changes = generations_of_change * unit
    for generations, frequencies in rows:
        starts, x, digits = _printable(*_steps(generations * unit, frequencies, changes[1:]))
        ends = np.append(starts[1:], starts[-1] + _MBS_END * max(1, sizes[-1]))
        ends[-1] = math.floor(ends[-1])
        size = sizes[np.searchsorted(changes, starts, "right") - 1]
        yield format_rows(np.array([starts, ends, size, x]).T, b"\t", digits)


def write(
    stream: IO[bytes], format: str, population: Population, count: int, rows: Rows, note: str
) -> None:
    """Write `count` histories for msms, mssel or cosi2. Only mssel has room for a short `note`."""
    if format == "mssel":
        stream.write(f"# {note}\nntraj: {count}\nnpop: 1\n".encode())
    elif format == "cosi2":
        stream.write(b"sim\tgen\tselfreq_1\n")
    for text in {"msms": _msms, "mssel": _mssel, "cosi2": _cosi2}[format](population, rows):
        stream.write(text)


def write_mbs(prefix: _files.FileName, population: Population, rows: Rows) -> None:
    """Write PREFIX_0.dat, PREFIX_1.dat and so on. None appears until all have been written."""
    folder, base = os.path.split(_files.file_name(prefix))
    if not base:
        raise ValueError(f"mbs needs a prefix for its files, such as {folder}/traj, not a folder")
    if not os.path.isdir(folder or os.curdir):
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), folder)
    with tempfile.TemporaryDirectory(".part", ".wfbridge-", folder or os.curdir) as drafts:
        count = 0
        for text in _mbs(population, rows):
            target = os.path.join(folder, f"{base}_{count}.dat")
            if os.path.isdir(target):
                raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), target)
            with open(os.path.join(drafts, f"{base}_{count}.dat"), "wb") as stream:
                stream.write(text)
            count += 1
        for name in (f"{base}_{number}.dat" for number in range(count)):
            os.replace(os.path.join(drafts, name), os.path.join(folder, name))


def _size_options(population: Population) -> str:
    generations, sizes = _sizes(population)
    steps = zip(generations * _ms_unit(population), sizes, strict=True)
    return "".join(f" -eN {time:.12g} {size:.12g}" for time, size in steps if time or size != 1)


def _cosi2_parameters(population: Population, oldest: float, sample_size: int) -> list[str]:
    generations, sizes = _sizes(population)
    diploids = [max(1, round(size * population.N)) for size in sizes.tolist()]
    changes = zip(generations.tolist()[1:], diploids[1:], strict=True)
    return [
        "pop_define 1 swept",
        f"pop_size 1 {diploids[0]}",
        f"sample_size 1 {sample_size}",
        *(f'pop_event change_size "size" 1 {ago:.12g} {size}' for ago, size in changes),
        # The file takes the place of the strength and frequency given here.
        f'pop_event sweep_mult "sweep" 1 {math.ceil(oldest) + 1} 0.01 0.5 0.01-0.99',
    ]


def command(
    format: str,
    name: str,
    population: Population,
    *,
    count: int,
    oldest: float,
    today: float,
    sample: Sample,
) -> str:
    """The shell command that simulates one replicate from each history in the file `name`."""
    sample_size, theta, rho = sample.size, sample.theta, sample.rho
    file = shlex.quote(os.path.join(os.curdir, name) if name.startswith("-") else name)
    locus = f"-t {theta:.12g} -r {rho:.12g} {_SITES}"
    if format == "msms":
        return (
            f"msms -ms {sample_size} {2 * count} -N {population.N:.12g} {locus} -Sp 0.5 -Smark -T"
            f"{_size_options(population)} -Strace {file} | {_MSMS_FILTER}"
        )
    if format == "mssel":
        # An ancestral copy of a fixed allele would coalesce at once, without a warning.
        derived = sample_size
        if today < 1:
            derived = min(max(round(sample_size * today), 1), sample_size - 1)
        return (
            f"mssel {sample_size} {count} {sample_size - derived} {derived} {file} {_SITES // 2}"
            f" {locus} -T{_size_options(population)}"
        )
    if format == "mbs":
        return (
            f"mbs {sample_size} -t {theta / _SITES:.12g} -r {rho / _SITES:.12g}"
            f" -s {_SITES} {_SITES // 2} -f {count} 1 {file}"
        )
    lines = [
        "# PARAMETERS needs length, mutation_rate, recomb_file and these lines:",
        *(f"#   {line}" for line in _cosi2_parameters(population, oldest, sample_size)),
        f"COSI_NEWSIM=1 COSI_LOAD_TRAJ={file} coalescent -p PARAMETERS -n {count} -m",
    ]
    return "\n".join(lines)

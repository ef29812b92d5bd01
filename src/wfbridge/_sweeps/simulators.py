"""The trajectory files of coalescent simulators."""

import itertools
import math
import os
from collections.abc import Iterable, Iterator
from typing import IO

import numpy as np

from .. import _files
from .._checks import Floats
from .._core.text import format_rows
from .._model.clock import Clock
from .._model.demography import Demography
from .._model.population import Population, coalescent_time
from . import file_sets

FORMATS = ("msms", "mssel", "mbs", "cosi2")
Rows = Iterable[tuple[Floats, Floats]]  # each history's generations ago and frequencies

_DIGITS, _EXACT_DIGITS = 9, 17
_CLOSEST = 2e-8  # times that differ by a smaller share could print alike with _DIGITS
_BELOW_ONE = 1 - 1e-9  # the largest frequency that does not print as 1
_MBS_END = 999.0  # in 4N generations: mbs needs sizes for as long as lineages may last
# msms keeps 8 bytes a generation in an array that doubles. Past this, Java's usual heap runs out.
_MSMS_GENERATIONS = 2e7
_MSMS_MARGIN = 2  # generations: msms rounds a trace's span up and adds one


def sizes_ago(population: Population) -> tuple[Floats, Floats]:
    """The generations ago at which the size changes, with 0 first, and the sizes relative to N."""
    steps = [next(run) for _, run in itertools.groupby(population.history, lambda step: step[1])]
    generations, sizes = np.array(steps).T
    return generations, sizes / population.N


def ms_unit(population: Population) -> float:
    """A generation in the time of ms and its relatives."""
    return coalescent_time(population.time(generations=1.0))


def single_origin(format: str, population: Population | Demography, recurrent: bool) -> Population:
    """Refuse histories that no simulator's file can hold, and otherwise return their population."""
    advice = "use wfbridge simulate or Histories.genealogies, or the format tsv"
    if not isinstance(population, Population):
        raise ValueError(
            f"{format} cannot express a Demography: its trajectory file is written for one"
            f" population; {advice}"
        )
    if recurrent:
        raise ValueError(
            f"{format} cannot express recurrent mutation: its trajectory file is that of an allele"
            f" with one origin; {advice}"
        )
    return population


def check(format: str, population: Population, count: int, oldest: float) -> None:
    """Refuse `count` histories, none older than `oldest` generations, if they would be misread."""
    if count == 0:
        raise ValueError(f"{format} needs at least one history")
    if format != "msms":
        return
    changes = sizes_ago(population)[0][1:]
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
    unit = ms_unit(population)
    for generations, frequencies in rows:
        times, x, digits = _printable(generations * unit, frequencies)
        trace = b"//\n" + format_rows(np.array([times, 1 - x, x]).T[::-1], b" ", digits)
        # msms reads a trace rightly only after another of the same length.
        yield trace
        yield trace


def _mssel(population: Population, rows: Rows) -> Iterator[bytes]:
    unit, no_changes = ms_unit(population), np.empty(0)
    for generations, frequencies in rows:
        times, x, digits = _printable(*_steps(generations * unit, frequencies, no_changes))
        yield b"n: %d\n" % times.size + format_rows(np.array([times, x]).T, b" ", digits)


def _cosi2(population: Population, rows: Rows) -> Iterator[bytes]:
    changes = sizes_ago(population)[0][1:]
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
    unit = ms_unit(population)
    generations_of_change, sizes = sizes_ago(population)
    clock = Clock(generations_of_change * unit, sizes)
    for generations, frequencies in rows:
        starts, x, digits = _printable(*_steps(generations * unit, frequencies, clock.starts[1:]))
        ends = np.append(starts[1:], starts[-1] + _MBS_END * max(1, sizes[-1]))
        ends[-1] = math.floor(ends[-1])
        yield format_rows(np.array([starts, ends, clock.size_at(starts), x]).T, b"\t", digits)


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
    with file_sets.together(folder) as write:
        for number, text in enumerate(_mbs(population, rows)):
            write(f"{base}_{number}.dat", text)

"""Files of histories, written a history at a time: our own TSV, or a simulator's."""

import io
import itertools
import json
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from .. import _checks, _files
from .._checks import Floats
from .._core.text import format_rows
from .._model.population import Population
from . import simulators

VERSION = 1
Rows = Iterable[tuple[Floats, Floats, float]]  # each history's generations ago, frequencies, onset
_KIND = "wfbridge histories"
_COLUMNS = ("history", "generations_ago", "frequency", "selected")
_LONGEST_TITLE = 200  # lets a foreign file be refused without reading it


@dataclass(frozen=True)
class Header:
    """What a file says beside its table, which has `points` rows for each of the `histories`."""

    histories: int
    points: int
    first: int
    seed: int | None
    population: dict[str, Any]
    parameters: dict[str, Any]


def check_name(name: str) -> None:
    """Refuse a name that promises another kind of file."""
    suffix = os.path.splitext(name)[1].lower()
    if suffix in (".csv", ".npy", ".npz", ".gz", ".bz2", ".xz", ".zip", ".json"):
        raise ValueError(f"histories are saved as plain text, not as {suffix} ({name})")


def save(path: _files.FileName, format: str, header: Header, rows: Rows) -> None:
    check_name(_files.file_name(path))
    if format == "mbs":
        simulators.write_mbs(path, Population(**header.population), (row[:2] for row in rows))
    else:
        with _files.atomic_write(path, "wb") as stream:
            write(stream, format, header, rows)


def write(stream: IO[bytes], format: str, header: Header, rows: Rows) -> None:
    """Write any format but mbs, which takes many files."""
    if format == "tsv":
        _write_tsv(stream, header, rows)
    else:
        note = f"{_KIND}, seed {header.seed}, first {header.first}"
        population, pairs = Population(**header.population), (row[:2] for row in rows)
        simulators.write(stream, format, population, header.histories, pairs, note)


def _write_tsv(stream: IO[bytes], header: Header, rows: Rows) -> None:
    lines = [f"# {_KIND} format {VERSION}"]
    lines += [f"# {key}: {json.dumps(value)}" for key, value in vars(header).items()]
    stream.write("\n".join([*lines, "\t".join(_COLUMNS), ""]).encode())
    for number, (times, frequencies, onset) in enumerate(rows, header.first):
        table = np.array([times, frequencies]).T
        selected = np.searchsorted(times, onset, "right")
        text = format_rows(table[:selected]).replace(b"\n", b"\t1\n")
        text += format_rows(table[selected:]).replace(b"\n", b"\t0\n")
        stream.write(simulators.labelled(number, text))
    stream.write(b"# end\n")  # without it, a file cut between two histories could look whole


def _read_header(text: IO[str]) -> Header:
    title = re.fullmatch(rf"# {_KIND} format (\d+)\s*", text.readline(_LONGEST_TITLE))
    if title is None:
        raise ValueError(f"it does not begin with '# {_KIND} format'; only TSV can be read back")
    if int(title[1]) > VERSION:
        raise ValueError(
            f"it has format version {title[1]}, and this wfbridge reads up to {VERSION}; upgrade it"
        )
    fields = {}
    while (line := text.readline()).startswith("#"):
        key, _, value = line[1:].strip().partition(":")
        if key in Header.__annotations__:
            try:
                fields[key] = json.loads(value)
            except (ValueError, RecursionError):
                raise ValueError(f"its header's {key} is cut short or damaged") from None
    missing = [key for key in Header.__annotations__ if key not in fields]
    if missing or tuple(line.split()) != _COLUMNS:
        raise ValueError(f"it is cut short or damaged: it lacks {', '.join(missing or _COLUMNS)}")
    for key, least in ("histories", 0), ("points", 2), ("first", 0):
        _checks.count(key, fields[key], least)
    return Header(**fields)


def _read_history(text: IO[str], number: int, points: int) -> Floats:
    lines = list(itertools.islice(text, points))
    label = f"{number}\t"
    if len(lines) < points or not all(line.startswith(label) for line in lines):
        raise ValueError(f"it is cut short or damaged: history {number} needs {points} rows")
    try:
        table = np.loadtxt(io.StringIO("".join(lines)), delimiter="\t", comments=None)
    except ValueError as error:
        raise ValueError(f"history {number} is cut short or damaged: {error}") from None
    selected = table[:, -1]
    in_one_run = np.array_equal(selected, np.arange(points) < max(1, selected.sum()))
    if table.shape[1] != len(_COLUMNS) or not in_one_run:
        raise ValueError(f"history {number} is damaged: its rows must end in 1s and then 0s")
    return table


def read(name: str) -> tuple[Header, Floats, Floats, Floats]:
    """The header, generations ago, frequencies and onsets."""
    with open(name, encoding="utf-8-sig", errors="replace") as text:
        header = _read_header(text)
        shape = header.histories, header.points
        _checks.fits_in_memory(2 * shape[0] * shape[1], f"its {header.histories:,} histories")
        times, frequencies, onsets = np.empty(shape), np.empty(shape), np.empty(shape[0])
        for row in range(header.histories):
            table = _read_history(text, header.first + row, header.points)
            times[row], frequencies[row] = table[:, 1], table[:, 2]
            onsets[row] = table[int(table[:, 3].sum()) - 1, 1]
        if text.readline().strip() != "# end" or any(line.strip() for line in text):
            raise ValueError(
                f"it is cut short or damaged: '# end' must follow its {header.histories} histories,"
                " and be the last line"
            )
    return header, times, frequencies, onsets

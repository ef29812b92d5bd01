"""Files of histories, written a history at a time: our own TSV, or a simulator's."""

import io
import itertools
import json
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from .. import _checks, _compression, _files
from .._checks import Floats
from .._core.text import format_rows
from .._model.population import Population
from . import simulators

VERSION = 2
Rates = tuple[float, float]  # of recurrent mutation to and from the allele, per generation
Rows = Iterable[tuple[Floats, Floats, float]]  # each history's generations ago, frequencies, onset
_KIND = "wfbridge histories"
_COLUMNS = ("history", "generations_ago", "frequency", "selected")
_LONGEST_TITLE = 200  # lets a foreign file be refused without reading it


@dataclass(frozen=True)
class Header:
    """What a file says of a run of `histories`, each of which has `points` rows in its table."""

    histories: int
    points: int
    first: int
    seed: int | None
    population: dict[str, Any]
    parameters: dict[str, Any]
    rates: Rates = (0.0, 0.0)


# Version 1 holds one run without recurrent mutation, and gives each of these a line.
_FIRST_FIELDS = ("histories", "points", "first", "seed", "population", "parameters")


def check_name(name: str, format: str) -> None:
    """Refuse a name that promises another kind of file."""
    stem, compressed = _compression.split(name)
    if compressed and format == "mbs":
        raise ValueError(f"mbs reads plain text, so its prefix cannot end in {compressed} ({name})")
    suffix = os.path.splitext(stem)[1].lower()
    if suffix in (".csv", ".npy", ".npz", ".zip", ".json"):
        raise ValueError(f"histories are saved as plain text, not as {suffix} ({name})")


def save(path: _files.FileName, format: str, headers: Sequence[Header], rows: Rows) -> None:
    check_name(_files.file_name(path), format)
    if format == "mbs":
        simulators.write_mbs(path, Population(**headers[0].population), (row[:2] for row in rows))
    else:
        with _files.atomic_write(path, "wb") as stream:
            write(stream, format, headers, rows)


def write(stream: IO[bytes], format: str, headers: Sequence[Header], rows: Rows) -> None:
    """Write any format but mbs, which takes many files."""
    if format == "tsv":
        _write_tsv(stream, headers, rows)
        return
    header = headers[0]
    note = f"seed {header.seed}, first {header.first}" if len(headers) == 1 else "joined"
    population, pairs = Population(**header.population), (row[:2] for row in rows)
    count = sum(each.histories for each in headers)
    simulators.write(stream, format, population, count, pairs, f"{_KIND}, {note}")


def _write_tsv(stream: IO[bytes], headers: Sequence[Header], rows: Rows) -> None:
    """In the oldest version that can hold the histories, so that more releases read them."""
    if len(headers) == 1 and not any(headers[0].rates):
        version, fields = 1, [(key, getattr(headers[0], key)) for key in _FIRST_FIELDS]
    else:
        version, fields = VERSION, [("run", vars(header)) for header in headers]
    lines = [f"# {_KIND} format {version}"]
    lines += [f"# {key}: {json.dumps(value)}" for key, value in fields]
    stream.write("\n".join([*lines, "\t".join(_COLUMNS), ""]).encode())
    for number, (times, frequencies, onset) in enumerate(rows, headers[0].first):
        table = np.array([times, frequencies]).T
        selected = np.searchsorted(times, onset, "right")
        text = format_rows(table[:selected]).replace(b"\n", b"\t1\n")
        text += format_rows(table[selected:]).replace(b"\n", b"\t0\n")
        stream.write(simulators.labelled(number, text))
    stream.write(b"# end\n")  # without it, a file cut between two histories could look whole


def _header(fields: Any, needed: Iterable[str]) -> Header:
    missing = [key for key in needed if not isinstance(fields, dict) or key not in fields]
    if missing:
        raise ValueError(f"it is cut short or damaged: it lacks {', '.join(missing)}")
    for key, least in ("histories", 0), ("points", 2), ("first", 0):
        _checks.count(key, fields[key], least)
    if _checks.reals("rates", fields.get("rates", Header.rates)).shape != (2,):
        raise ValueError("it is damaged: its rates must be the pair u, v")
    return Header(**{key: fields[key] for key in needed})


def _read_headers(text: IO[str]) -> list[Header]:
    title = re.fullmatch(rf"# {_KIND} format (\d+)\s*", text.readline(_LONGEST_TITLE))
    if title is None:
        raise ValueError(f"it does not begin with '# {_KIND} format'; only TSV can be read back")
    if int(title[1]) > VERSION:
        raise ValueError(
            f"it has format version {title[1]}, and this wfbridge reads up to {VERSION}; upgrade it"
        )
    in_runs = int(title[1]) > 1
    fields = []
    while (line := text.readline()).startswith("#"):
        key, _, value = line[1:].strip().partition(":")
        if key in (("run",) if in_runs else _FIRST_FIELDS):
            try:
                fields.append((key, json.loads(value)))
            except (ValueError, RecursionError):
                raise ValueError(f"its header's {key} is cut short or damaged") from None
    if in_runs and fields:
        headers = [_header(run, Header.__annotations__) for _, run in fields]
    else:
        headers = [_header(dict(fields), _FIRST_FIELDS)]
    if tuple(line.split()) != _COLUMNS:
        raise ValueError(f"it is cut short or damaged: it lacks {', '.join(_COLUMNS)}")
    return headers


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


def _read_run(text: IO[str], header: Header, number: int) -> tuple[Floats, Floats, Floats]:
    shape = header.histories, header.points
    times, frequencies, onsets = np.empty(shape), np.empty(shape), np.empty(shape[0])
    for row in range(header.histories):
        table = _read_history(text, number + row, header.points)
        times[row], frequencies[row] = table[:, 1], table[:, 2]
        onsets[row] = table[int(table[:, 3].sum()) - 1, 1]
    return times, frequencies, onsets


def read(name: str) -> Iterator[tuple[Header, tuple[Floats, Floats, Floats]]]:
    """Each run's header, with its generations ago, frequencies and onsets."""
    with (
        _compression.reading(name) as stream,
        io.TextIOWrapper(stream, "utf-8-sig", "replace") as text,
    ):
        headers = _read_headers(text)
        count, number = sum(header.histories for header in headers), headers[0].first
        points = sum(header.histories * header.points for header in headers)
        _checks.fits_in_memory(2 * points, f"its {count:,} histories")
        for header in headers:
            yield header, _read_run(text, header, number)
            number += header.histories
        if text.readline().strip() != "# end" or any(line.strip() for line in text):
            raise ValueError(
                f"it is cut short or damaged: '# end' must follow its {count} histories, and be the"
                " last line"
            )

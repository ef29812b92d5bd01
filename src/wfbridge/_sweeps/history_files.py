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

VERSION = 3
Rates = tuple[float, float]  # of recurrent mutation to and from the allele, per generation
Rows = Iterable[tuple[Floats, Floats, float]]  # each history's generations ago, frequencies, onset
_KIND = "wfbridge histories"
_COLUMNS = ("history", "generations_ago", "frequency", "selected")
_END = b"# end\n"  # without it, a file cut between two histories could look whole
_LONGEST_TITLE = 200  # lets a foreign file be refused without reading it


@dataclass(frozen=True)
class Header:
    """What a file says of a run of `histories`, each of which has `points` rows in its table.

    For histories in demes that is 0, since each has a row for each of its generations.
    """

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
    if not headers[0].points:
        _write_demes(stream, headers, rows)
        return
    if len(headers) == 1 and not any(headers[0].rates):
        version, fields = 1, [(key, getattr(headers[0], key)) for key in _FIRST_FIELDS]
    else:
        version, fields = 2, [("run", vars(header)) for header in headers]
    _write_head(stream, version, fields, _COLUMNS)
    for number, (times, frequencies, onset) in enumerate(rows, headers[0].first):
        table = np.array([times, frequencies]).T
        selected = np.searchsorted(times, onset, "right")
        text = format_rows(table[:selected]).replace(b"\n", b"\t1\n")
        text += format_rows(table[selected:]).replace(b"\n", b"\t0\n")
        stream.write(simulators.labelled(number, text))
    stream.write(_END)


def _write_demes(stream: IO[bytes], headers: Sequence[Header], rows: Rows) -> None:
    """Version 3. A run has null for its population if that is the one of the run before."""
    runs = [vars(headers[0])] + [
        vars(header) | ({"population": None} if header.population == before.population else {})
        for before, header in itertools.pairwise(headers)
    ]
    _write_head(stream, 3, [("run", run) for run in runs], _columns(headers[0]))
    for number, (times, frequencies, _) in enumerate(rows, headers[0].first):
        text = format_rows(np.column_stack([times, frequencies]))
        stream.write(simulators.labelled(number, text))
    stream.write(_END)


def _columns(header: Header) -> tuple[str, ...]:
    return _COLUMNS if header.points else (*_COLUMNS[:2], *header.population.get("names", ()))


def _write_head(
    stream: IO[bytes], version: int, fields: Iterable[tuple[str, Any]], columns: Iterable[str]
) -> None:
    lines = [f"# {_KIND} format {version}"]
    lines += [f"# {key}: {json.dumps(value)}" for key, value in fields]
    stream.write("\n".join([*lines, "\t".join(columns), ""]).encode())


def _header(fields: Any, needed: Iterable[str], in_demes: bool = False) -> Header:
    missing = [key for key in needed if not isinstance(fields, dict) or key not in fields]
    if missing:
        raise ValueError(f"it is cut short or damaged: it lacks {', '.join(missing)}")
    for key in "histories", "first":
        _checks.count(key, fields[key])
    _checks.count("points", fields["points"], *((0, 0) if in_demes else (2, 2**62)))
    if not isinstance(fields["population"], dict):
        raise ValueError("it is damaged: it lacks its population")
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
        headers: list[Header] = []
        for _, run in fields:
            if headers and isinstance(run, dict) and run.get("population", {}) is None:
                run["population"] = headers[-1].population
            headers.append(_header(run, Header.__annotations__, in_demes=int(title[1]) == 3))
    else:
        headers = [_header(dict(fields), _FIRST_FIELDS)]
    for columns in set(map(_columns, headers)) - {tuple(line.split())}:
        raise ValueError(f"it is cut short or damaged: it lacks {', '.join(map(str, columns))}")
    return headers


def _table(lines: Iterable[str], number: int) -> Floats:
    try:
        return np.loadtxt(io.StringIO("".join(lines)), delimiter="\t", comments=None, ndmin=2)
    except ValueError as error:
        raise ValueError(f"history {number} is cut short or damaged: {error}") from None


def _read_history(text: IO[str], number: int, points: int) -> Floats:
    lines = list(itertools.islice(text, points))
    label = f"{number}\t"
    if len(lines) < points or not all(line.startswith(label) for line in lines):
        raise ValueError(f"it is cut short or damaged: history {number} needs {points} rows")
    table = _table(lines, number)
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


def _read_demes(
    groups: Iterator[tuple[str, Iterator[str]]], header: Header, number: int
) -> tuple[Floats, Floats, Floats]:
    """A run's ages, rows and onsets, from the file's lines in `groups` by their first cell."""
    blocks = [np.empty((0, len(_columns(header)) - 2))]
    for wanted in range(number, number + header.histories):
        label, lines = next(groups, ("", iter(())))
        if label != str(wanted):
            raise ValueError(f"it is cut short or damaged: history {wanted} is missing")
        table = _table(lines, wanted)
        blocks.append(x := table[:, 2:])
        if (
            x.shape[1] != blocks[0].shape[1]
            or not np.array_equal(table[:, 1], np.arange(len(x)))
            or not ((x >= 0) & (x <= 1)).all()
            or np.count_nonzero(x[-1]) != (not header.rates[0])
        ):
            raise ValueError(
                f"history {wanted} is damaged: it needs each deme's frequency in each generation,"
                " from today back to the allele's origin"
            )
    ages = np.array([len(block) - 1.0 for block in blocks[1:]])
    return ages, np.concatenate(blocks), ages


def read(name: str) -> Iterator[tuple[Header, tuple[Floats, Floats, Floats]]]:
    """Each run's header, with the arrays of its batch."""
    with (
        _compression.reading(name) as stream,
        io.TextIOWrapper(stream, "utf-8-sig", "replace") as text,
    ):
        headers = _read_headers(text)
        count, number = sum(header.histories for header in headers), headers[0].first
        points = sum(header.histories * header.points for header in headers)
        _checks.fits_in_memory(2 * points, f"its {count:,} histories")
        groups = itertools.groupby(text, lambda line: line.partition("\t")[0])
        for header in headers:
            yield (
                header,
                (
                    _read_run(text, header, number)
                    if header.points
                    else _read_demes(groups, header, number)
                ),
            )
            number += header.histories
        rest = (line.strip() for _, lines in groups for line in lines)
        if next(rest, "") != _END.decode().strip() or any(rest):
            raise ValueError(
                f"it is cut short or damaged: '# end' must follow its {count} histories, and be the"
                " last line"
            )

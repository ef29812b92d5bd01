"""The table that gives the generation and the replicate of each column of a sync file."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from ..._tables import text
from . import slips
from .count_tables import DECIMALS, REPLICATE_COLUMNS, TIME_COLUMNS
from .opening import File
from .sync import TO_SPACES, Sync

_PAIR = re.compile(r'\s*"?(-?[\d.]+) ?, ?([^\s,;"]+)"?\s*[,;]?')
_SAMPLE_NAME = re.compile(r"(sample|pool|library)(_?(id|name))?|id|name")
_TIME_NAMES = (*TIME_COLUMNS, "gen", "generations", "time")

_Cells = list[tuple[int, str, str]]  # each sample's line, time and replicate


class Columns(NamedTuple):
    """The time and the replicate of each column, the unit of time, and how they were paired."""

    times: Floats
    replicates: list[str]
    unit: str
    notes: list[str]


class _Layout(NamedTuple):
    """A table with a header: its column of `times`, and that of `replicates` if it has one."""

    separator: str
    names: list[str]
    rows: list[text.Row]
    times: int
    replicates: int | None


def read(
    file: File, sync: Sync, unit: str | None, decimal: str | None, encoding: str | None
) -> Columns:
    with file.named():
        lines = text.decode(file.read(), encoding)[0]
        separator, named, by_name = ",", None, False
        if table := _headed(lines):
            separator, rows = table.separator, _in_order_of_names(table, sync)
            named = table.names[table.times] if table.names[table.times] in TIME_COLUMNS else None
            by_name, copy = rows is not None, table.replicates
            cells = [
                (n, c[table.times], "" if copy is None else c[copy]) for n, c in rows or table.rows
            ]
        else:
            cells = _bare(lines)
        cells = [(line, time, text.label(replicate)) for line, time, replicate in cells]
        if named and unit not in (None, named):
            raise ValueError(
                f"time units are given twice, by the column {named} and by `time_unit`"
            )
        if len(cells) != sync.width:
            raise ValueError(f"it describes {len(cells)} samples, but {sync.name} has {sync.width}")
        number = text.Numbers(
            (time for _, time, _ in cells), separator, DECIMALS.get(decimal or "")
        )
        times = np.array([number(time, "the time", line) for line, time, _ in cells])
        slips.check_names({replicate: line for line, _, replicate in cells}, "replicates")
        slips.check_sign(times, unit := named or unit or "generation")
    note = f"the samples of {file.name} are paired with the columns of {sync.name} by"
    note += " name" if by_name else " their order"
    return Columns(times, [replicate for _, _, replicate in cells], unit, [note])


def _headed(lines: Sequence[str]) -> _Layout | None:
    """A table with a row for each sample, if a header names its column of times."""
    for skip, line in enumerate(lines):
        for separator in text.SEPARATORS:
            cells = line.lstrip("# \t" if text.is_comment(line) else "").split(
                separator.strip(" ") or None
            )
            names = [text.column_name(cell.strip('"')) for cell in cells]
            timed = [k for k, name in enumerate(names) if name in _TIME_NAMES]
            copies = [k for k, name in enumerate(names) if name in REPLICATE_COLUMNS]
            named = any(map(_SAMPLE_NAME.fullmatch, names))
            if len(timed) != 1 or (separator == " " and len(names) > 1 and not (copies or named)):
                continue
            rows = list(text.rows(lines, separator, skip + 1))
            if text.is_comment(line) and any(len(cells) != len(names) for _, cells in rows):
                continue
            for number, cells in rows:
                if not max(timed + copies) < len(cells) <= len(names) or (
                    copies and not cells[copies[0]]
                ):
                    raise ValueError(f"line {number}: it must have the cells that the header names")
            rows = [(number, cells + [""] * (len(names) - len(cells))) for number, cells in rows]
            if not copies:
                others = [k for k in range(len(names)) if k not in timed]
                slips.check_splits(names, others, rows, [(0, c[timed[0]]) for _, c in rows])
            return _Layout(separator, names, rows, timed[0], copies[0] if copies else None)
    return None


def _in_order_of_names(table: _Layout, sync: Sync) -> list[text.Row] | None:
    """The rows in the order of the sync file's columns, or None unless both files name them."""
    others = [k for k in range(len(table.names)) if k not in (table.times, table.replicates)]
    for column in *others, table.times:
        by_name = {cells[column]: (number, cells) for number, cells in table.rows}
        for names in sync.possible_headers:
            if len(by_name) == len(table.rows) and len(by_name.keys() & names) == sync.width:
                return [by_name[name] for name in names]
    for column, names in itertools.product(others, sync.possible_headers):
        values = [cells[column] for _, cells in table.rows]
        expected = names == sync.header and _SAMPLE_NAME.fullmatch(table.names[column])
        if expected or any(not text.is_number(name) for name in set(values) & set(names)):
            stray = [name for name in names if values.count(name) != 1] or names
            raise ValueError(
                f"its column {table.names[column] or column + 1} must name each sample of"
                f" {sync.name} once, but {stray[0]!r} does not have one row of its own; to pair"
                " them by order, remove that column"
            )
    return None


def _bare(lines: Sequence[str]) -> _Cells:
    """From pairs of generation and replicate: as `0,1` in any layout, or a pair to a line."""
    cells: _Cells = []
    for number, line in enumerate(lines, 1):
        if text.is_comment(line) or not (line := line.strip(" \t,;")):
            continue
        words = line.translate(TO_SPACES).split()
        if not cells and not any(map(text.looks_numeric, words[:2])):
            continue  # a title
        # Without spaces or quotation marks between pairs, 0,10,20,30 could be four generations.
        if not _PAIR.sub("", line) and not re.fullmatch(r"[^\s\";]*,[^\s\";]*,.*", line):
            cells += [(number, time, replicate) for time, replicate in _PAIR.findall(line)]
        elif len(words) == 2:
            cells.append((number, words[0], words[1]))
        else:
            raise ValueError(
                f"line {number}: give GENERATION,REPLICATE for each column of the sync file, with"
                " tabs between, or a table with the columns generation and replicate"
            )
    return cells

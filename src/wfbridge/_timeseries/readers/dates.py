"""The table that dates the individuals of a file of genotypes, and the choice among them."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from ..samples import Rows
from . import slips, text
from .count_tables import DECIMALS, TIME_COLUMNS
from .opening import File

_NO_DATE = {*text.MISSING, "..", "?", "none", "null", "unknown"}
# Names of columns, as `text.column_name` gives them.
_AGE = re.compile(
    r"((mean|median|cal)_?)?(y|cal_?|years?_?)?bp(_(mean|median))?|date(_mean.*|_y?bp)?|mean_date"
    r"|age(_y?bp)?|time|years_ago|generations_ago|generation"
)
_CALENDAR = re.compile(r"year|(.*[_(])?(ce|bce|ad|bc)\)?")
_THOUSANDS = re.compile(r"(.*[_(])?(ka|kya|kyr|ky)(_?bp)?\)?")
_ID = re.compile(
    r"(gen(etic)?_?|sample_?|individual_?|version_?|i)?id\b.*|sample|individual|ind|name"
)
_MOST_NAMED = 12


class Dates(NamedTuple):
    """The individuals that are used, by their place in the file, and their times."""

    columns: Rows
    times: Floats
    unit: str
    notes: list[str]


class _Table(NamedTuple):
    separator: str
    header: list[str] | None
    rows: list[text.Row]


def read(
    file: File,
    individuals: Sequence[str],
    *,
    id_column: str | None,
    date_column: str | None,
    time_unit: str | None,
    where: Mapping[str, Collection[str]],
    keep: Collection[str] | None,
    decimal: str | None,
    encoding: str | None,
) -> Dates:
    with file.named():
        separator, header, rows = _table(text.decode(file.read(), encoding)[0], set(individuals))
        names = header or ["id", "date"]
        ids = _named(names, id_column) if id_column else _id_column(names, rows, set(individuals))
        dates = _named(names, date_column) if date_column else _date_column(names, ids)
        unit = _unit(names[dates], time_unit)
        filters = [(_named(names, name), values) for name, values in where.items()]
        for column, values in filters:
            for value in set(values) - {cells[column] for _, cells in rows}:
                raise ValueError(f"no row has {value!r} in the column {names[column]!r:.60}")
        wanted = set(individuals if keep is None else keep)
        excluded = {c[ids] for _, c in rows if not all(c[k] in values for k, values in filters)}
        listed = {cells[ids] for _, cells in rows}
        if not listed & set(individuals):
            raise ValueError(
                f"the column {names[ids]!r:.60} names none of the individuals, such as"
                f" {individuals[0]!r}"
            )
        wanted &= listed - excluded if filters else wanted
        used = [row for row in rows if row[1][ids] in wanted]
        times = _times(used, ids, dates, separator, decimal)
        if len(set(times.values())) < 2:
            raise ValueError(
                "the individuals that are chosen and dated must have two dates at least"
            )
        slips.check_sign(np.array(list(times.values())), unit)
    columns = [k for k, name in enumerate(individuals) if name in times]
    undated = [name for name in individuals if name in wanted and name not in times]
    note = f"{len(columns):,} of {len(individuals):,} individuals are used"
    note += (
        f", dated by the column {names[dates]!r:.40} as {unit.replace('_', ' ')}"
        if header
        else f", dated in {unit}"
    )
    note += f"; {len(undated):,} had no date" + (f", such as {undated[0]!r}" if undated else "")
    return Dates(
        np.array(columns), np.array([times[individuals[k]] for k in columns]), unit, [note]
    )


def _table(lines: Sequence[str], individuals: set[str]) -> _Table:
    """Split by the separator that shows the most individuals. The header is above the first."""
    tables, fault = [], None
    for separator in text.SEPARATORS:
        try:
            rows = list(text.rows(lines, separator))
        except ValueError as error:
            if separator != "\t":
                fault = fault or (error if any(separator in line for line in lines) else None)
                continue
            # Tables with tabs often hold quotation marks that quote nothing.
            rows = list(text.rows([line.replace('"', "") for line in lines], separator))
        seen = [k for k, (_, c) in enumerate(rows) if len(c) > 1 and not individuals.isdisjoint(c)]
        tables.append((len(seen), separator, rows, seen))
    most = max(table[0] for table in tables)
    if not most:
        raise fault or ValueError(
            f"no row names an individual, such as {min(individuals)!r}, and its date"
        )
    # Spaces also split a table that has another separator, but wrongly where a cell is empty.
    _, separator, rows, seen = next(table for table in tables if 2 * table[0] > most)
    header, start = _header(lines, separator, rows, seen[0])
    width = len(header) if header else 2
    for line, cells in rows[start:]:
        if (
            len(cells) > width or (separator == " " and len(cells) < width)
        ) and not individuals.isdisjoint(cells):
            expected = (
                f"the header has {width}"
                if header
                else "with no header it must have an ID and a date"
            )
            raise ValueError(f"line {line}: {len(cells)} cells, but {expected}")
    body = [
        (line, cells + [""] * (width - len(cells)))
        for line, cells in rows[start:]
        if cells != header
    ]
    return _Table(separator, header, body)


def _header(
    lines: Sequence[str], separator: str, rows: list[text.Row], first: int
) -> tuple[list[str] | None, int]:
    """The names of the columns, and the place in `rows` at which the data begin."""

    def is_header(cells: list[str]) -> bool:
        return len(cells) > 1 and not any(map(text.looks_numeric, cells))

    candidates = [
        (k + 1, cells) for k, (_, cells) in enumerate(rows[: first + 1]) if is_header(cells)
    ]
    for line in lines[: rows[0][0] - 1][::-1]:
        if text.is_comment(line):
            candidates.append(
                (
                    0,
                    [
                        cell.strip('#" ')
                        for cell in line.lstrip("# ").split(separator.strip(" ") or None)
                    ],
                )
            )
    for start, cells in candidates:
        names = map(text.column_name, cells)
        known = any(_ID.fullmatch(name) or _AGE.fullmatch(name) for name in names)
        if known and len(cells) >= len(rows[first][1]):
            return cells, start
    widest = max(
        (c for c in candidates if 0 < c[0] <= first), key=lambda c: len(c[1]), default=None
    )
    return (widest[1], widest[0]) if widest else (None, 0)


def _listing(names: Iterable[str]) -> str:
    shown = [f"{name!r:.30}" for name in names]
    return ", ".join(shown[:_MOST_NAMED]) + ", ..." * (len(shown) > _MOST_NAMED)


def _named(names: list[str], wanted: str) -> int:
    """The column with this name, or else the one whose name begins so."""
    keys, key = [text.column_name(name) for name in names], text.column_name(wanted)
    found = [k for k, name in enumerate(keys) if name == key]
    found = found or [k for k, name in enumerate(keys) if name.startswith(f"{key}_")]
    if len(found) != 1:
        raise ValueError(
            f"{'several columns are' if found else 'no column is'} called {wanted!r}; it has"
            f" {_listing(names)}"
        )
    return found[0]


def _id_column(names: list[str], rows: list[text.Row], individuals: set[str]) -> int:
    """The one that names most individuals. Numbers match by chance, so then a name counts first."""
    matches = [len(individuals & {cells[k] for _, cells in rows}) for k in range(len(names))]
    likely = [
        bool(_ID.fullmatch(text.column_name(name)) and matches[k]) for k, name in enumerate(names)
    ]
    numeric = all(map(text.is_number, individuals))
    return max(range(len(names)), key=lambda k: (numeric and likely[k], matches[k]))


def _date_column(names: list[str], ids: int) -> int:
    others = [k for k in range(len(names)) if k != ids]
    found = [k for k in others if _AGE.fullmatch(text.column_name(names[k]))]
    found = found or (others if len(others) == 1 else [])
    if len(found) != 1:
        among = _listing(names[k] for k in found or others)
        raise ValueError(f"say with --date-column which column has the dates, among {among}")
    return found[0]


def _unit(column: str, given: str | None) -> str:
    name = text.column_name(column)
    if _THOUSANDS.fullmatch(name):
        raise ValueError(f"the column {column!r} seems to count thousands of years; give years")
    if name in TIME_COLUMNS:
        if given not in (None, name):
            raise ValueError(f"time units are given twice, by the column {name} and by --time-unit")
        return name
    if given is None and (_CALENDAR.fullmatch(name) or "generation" in name) and "bp" not in name:
        raise ValueError(
            f"the column {column!r:.60} does not seem to count years ago; give --time-unit, which"
            " is"
            " year for calendar years (negative before the common era)"
        )
    return given or "years_ago"


def _times(
    rows: list[text.Row], ids: int, dates: int, separator: str, decimal: str | None
) -> dict[str, float]:
    dated = [(line, c[ids], c[dates]) for line, c in rows if c[dates].casefold() not in _NO_DATE]
    number = text.Numbers((cell for _, _, cell in dated), separator, DECIMALS.get(decimal or ""))
    times: dict[str, float] = {}
    for line, name, cell in dated:
        time = number(cell, "the date", line)
        if times.setdefault(name, time) != time:
            raise ValueError(f"line {line}: {name!r} has two dates, {times[name]:g} and {time:g}")
    return times


def listed(file: File, individuals: Sequence[str], encoding: str | None) -> set[str]:
    """The individuals that a list names, one to a line."""
    with file.named():
        lines = [
            line for line in text.decode(file.read(), encoding)[0] if not text.is_comment(line)
        ]
    known, names = set(individuals), []
    for line in lines:
        cells = [cell for cell in (line.strip(' \t",;'), *re.split(r'[\s,;"]+', line)) if cell]
        if found := [cell for cell in cells if cell in known] or cells[:1]:
            names += found
    return among(names, individuals, file.name)


def among(names: Iterable[str], individuals: Sequence[str], source: str) -> set[str]:
    """Those of `names` that are individuals, with a warning about the rest."""
    names = set(names)
    if not (found := names.intersection(individuals)):
        raise ValueError(f"{source} names none of the individuals, such as {individuals[0]!r}")
    if strangers := names - found:
        slips.warn(
            f"{len(strangers):,} names in {source} are not among the individuals, such as"
            f" {min(strangers)!r}"
        )
    return found

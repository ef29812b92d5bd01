"""A table whose columns are named after a command's options, with a set of values in each row."""

import argparse
import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from .._timeseries.readers import text
from . import common

Types = Mapping[str, Callable[[str], Any]]  # how argparse reads each option, by its attribute

_LONGEST_TITLE = 20  # lines that may come before the header
_BLANK = frozenset(("", "na", "n/a", "none"))


class Row(NamedTuple):
    line: int
    values: dict[str, Any]  # None where the cell is blank


class _Header(NamedTuple):
    line: int
    separator: str
    names: list[str]  # "" for the column of row numbers that R and pandas write first


def _name(cell: str, types: Types) -> str:
    """The option's attribute, or else the cell as it is. Since -n is no --N, n stays n."""
    name = re.sub(r"[-_\s]+", "_", cell.strip().lstrip("-"))
    return next((form for form in (name, name.lower()) if form in types), cell)


def _header(lines: Sequence[str], types: Types) -> _Header:
    """The first line that names only options; failing that, the likeliest is complained of."""
    nearest, known, unknown = 0, -1, ""
    written = ((n, line) for n, line in enumerate(lines, 1) if line.strip())
    plain = ((n, line) for n, line in written if not text.is_comment(line))
    for number, line in itertools.islice(plain, _LONGEST_TITLE):
        for separator in text.SEPARATORS:
            try:
                names = [_name(c, types) for _, row in text.rows([line], separator) for c in row]
            except ValueError:
                continue
            strange = [n for i, n in enumerate(names) if n not in types and (n or i)]
            if names and not strange:
                return _Header(number, separator, names)
            if names and len(names) - len(strange) > known:
                nearest, known, unknown = number, len(names) - len(strange), strange[0]
    if not nearest:
        raise ValueError("it has no header")
    raise ValueError(f"line {nearest}: the column {unknown!r:.40} is not one of {', '.join(types)}")


def _value(cell: str, name: str, line: int, types: Types, number: text.Numbers) -> Any:
    if cell.lower() in _BLANK:
        return None
    try:
        if types[name] is float:
            return number(cell, name, line)
        if types[name] is common.whole_number:
            return common.whole_number(f"{number(cell, name, line):.17g}")
        return types[name](cell)
    except argparse.ArgumentTypeError as error:
        raise ValueError(f"line {line}: {name} {error}") from None


def _rows(lines: Sequence[str], types: Types, decimal: str | None) -> list[Row]:
    header = _header(lines, types)
    names, separator = header.names, header.separator
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"line {header.line}: there is more than one column {name}")
    rows = []
    for line, cells in text.rows(lines, separator, header.line):
        # Blank last cells are gone from `cells`, but their separators tell them from missing ones.
        marked = separator != " " and lines[line - 1].count(separator) >= len(names) - 1
        if len(cells) > len(names) or (len(cells) < len(names) and not marked):
            raise ValueError(
                f"line {line}: {len(cells)} cells, but the header has {len(names)} columns"
            )
        rows.append(
            (line, {n: c for n, c in itertools.zip_longest(names, cells, fillvalue="") if n})
        )
    if not rows:
        raise ValueError("it has no rows below its header")
    numeric = [name for name in names if types.get(name) in (float, common.whole_number)]
    number = text.Numbers((row[name] for _, row in rows for name in numeric), separator, decimal)
    return [
        Row(line, {name: _value(cell, name, line, types, number) for name, cell in row.items()})
        for line, row in rows
    ]


def read(path: str, types: Types, decimal: str | None) -> list[Row]:
    with open(path, "rb") as file:
        data = file.read()
    try:
        return _rows(text.decode(data, None)[0], types, decimal)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None

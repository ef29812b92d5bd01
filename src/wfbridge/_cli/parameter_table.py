"""A table whose columns are named after a command's options, with a set of values in each row."""

import argparse
import itertools
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from .._tables import text
from . import common, notation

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


def _is_range(cell: str, kind: object) -> bool:
    """Whether a cell with a comma makes sense as a range, though it may as a number too."""
    return isinstance(kind, notation.Span) and kind.could_be_range(cell)


def _is_number(cell: str, kind: object) -> bool:
    if isinstance(kind, notation.Span):
        return ".." not in cell and cell.lower() != kind.word and not _is_range(cell, kind)
    if kind is notation.samples:
        return not re.search("[:@]", cell)
    return kind in (float, common.whole_number, notation.integer)


class _Cells:
    """Reads the cells of a table. With `ranges`, as for a demography or beside a cell such as
    0.5,1, 600,800 is a range even where it could be a number with its thousands set off."""

    def __init__(self, types: Types, number: text.Numbers, ranges: bool) -> None:
        self._types, self._number, self._ranges = types, number, ranges
        self._doubted: set[str] = set()

    def _range_or_number(self, cell: str, name: str, line: int) -> Any:
        span, meanings = self._types[name](cell), self._number.meanings(cell)
        if not meanings or self._number.mark == ",":
            return meanings.get(",", span)
        number = next(iter(meanings.values()))
        doubt = f"line {line}: {name} {cell!r} could be a range or the number {number:.15g}"
        advice = f"write a range as {cell.replace(',', '..')}"
        if self._number.mark is None and not self._ranges:
            raise ValueError(f"{doubt}; {advice}, or give --decimal")
        if name not in self._doubted:
            self._doubted.add(name)
            taken = "a range" if self._ranges else "a number"
            warnings.warn(f"{doubt}, and is read as {taken}; {advice}", stacklevel=1)
        return span if self._ranges else number

    def __call__(self, cell: str, name: str, line: int) -> Any:
        if cell.lower() in _BLANK:
            return None
        kind = self._types[name]
        try:
            if _is_range(cell, kind):
                return self._range_or_number(cell, name, line)
            if isinstance(kind, notation.Span) and "," in cell and not text.is_number(cell):
                return kind(cell)  # a bad range, which the sweep will name
            return kind(
                f"{self._number(cell, name, line):.17g}" if _is_number(cell, kind) else cell
            )
        except argparse.ArgumentTypeError as error:
            raise ValueError(f"line {line}: {name} {error}") from None


def _rows(lines: Sequence[str], types: Types, decimal: str | None, in_demes: bool) -> list[Row]:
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
    numeric = (c for _, row in rows for name, c in row.items() if _is_number(c, types[name]))
    number = text.Numbers(numeric, separator, decimal)
    plain = (c for _, row in rows for n, c in row.items() if _is_range(c, types[n]))
    ranges = in_demes or "demography" in names or not all(map(text.is_number, plain))
    value = _Cells(types, number, ranges)
    return [
        Row(line, {name: value(cell, name, line) for name, cell in row.items()})
        for line, row in rows
    ]


def read(path: str, types: Types, decimal: str | None, in_demes: bool = False) -> list[Row]:
    with open(path, "rb") as file:
        data = file.read()
    try:
        return _rows(text.decode(data, None)[0], types, decimal, in_demes)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None

"""A user's table with a row for each individual: its header, its column of IDs and its cells."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from ..._tables import text

# Names of columns, as `text.column_name` gives them.
ID_NAME = re.compile(
    r"(gen(etic)?_?|sample_?|individual_?|version_?|poseidon_?|i)?id(\b|_\().*"
    r"|sample|individual|ind|name"
)
AGE_NAME = re.compile(
    r"((mean|median|cal)_?)?(y|cal_?|years?_?)?bp(_(mean|median))?|date(_mean.*|_y?bp)?|mean_date"
    r"|age(_y?bp)?|time|years_ago|generations_ago|generation|date_bc_ad(_median)?"
)
_MOST_NAMED = 12


def listing(names: Iterable[str]) -> str:
    """The first few of some names, for a message."""
    shown = [f"{name!r:.30}" for name in names]
    return ", ".join(shown[:_MOST_NAMED]) + ", ..." * (len(shown) > _MOST_NAMED)


class IndividualTable(NamedTuple):
    """`names` are those of the columns, which are id and date if the table is not `headed`. `ids`
    is the column that names the individuals."""

    separator: str
    headed: bool
    names: list[str]
    rows: list[text.Row]
    ids: int

    @classmethod
    def of(
        cls, lines: Sequence[str], individuals: Sequence[str], id_column: str | None
    ) -> "IndividualTable":
        known = set(individuals)
        separator, header, rows = _split(lines, known)
        table = cls(separator, bool(header), header or ["id", "date"], rows, 0)
        ids = table.column(id_column) if id_column else _id_column(table.names, rows, known)
        if known.isdisjoint(cells[ids] for _, cells in rows):
            raise ValueError(
                f"the column {table.names[ids]!r:.60} names none of the individuals, such as"
                f" {individuals[0]!r}"
            )
        return table._replace(ids=ids)

    def column(self, wanted: str) -> int:
        """The column with this name, or else the one whose name begins so."""
        keys, key = [text.column_name(name) for name in self.names], text.column_name(wanted)
        found = [k for k, name in enumerate(keys) if name == key]
        found = found or [k for k, name in enumerate(keys) if name.startswith(f"{key}_")]
        if len(found) != 1:
            raise ValueError(
                f"{'several columns are' if found else 'no column is'} called {wanted!r}; it has"
                f" {listing(self.names)}"
            )
        return found[0]

    def matching(self, pattern: re.Pattern[str]) -> list[int]:
        """The columns, besides that of the IDs, whose names have this form."""
        named = (
            k for k, name in enumerate(self.names) if pattern.fullmatch(text.column_name(name))
        )
        return [k for k in named if k != self.ids]

    def only(self, individuals: Collection[str]) -> "IndividualTable":
        """With the rows of these individuals alone."""
        return self._replace(rows=[row for row in self.rows if row[1][self.ids] in individuals])

    def filled(self, column: int) -> list[tuple[int, str, str]]:
        """The line, the individual and the cell, for each row that has a value in a column."""
        cells = ((line, cells[self.ids], cells[column]) for line, cells in self.rows)
        return [one for one in cells if one[2].casefold() not in _NO_VALUE]


_NO_VALUE = {*text.MISSING, "..", "?", "none", "null", "unknown"}


def _split(
    lines: Sequence[str], individuals: set[str]
) -> tuple[str, list[str] | None, list[text.Row]]:
    """The separator that shows the most individuals, the header, and the rows below it."""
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
    if header and text.has_row_numbers(header, [cells for _, cells in rows[start:]]):
        header = ["", *header]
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
    return separator, header, body


def _header(
    lines: Sequence[str], separator: str, rows: list[text.Row], first: int
) -> tuple[list[str] | None, int]:
    """The names of the columns, and the place in `rows` at which the data begin. The row `first` is
    the first that names an individual."""

    def has_known_name(cells: list[str]) -> bool:
        return any(
            ID_NAME.fullmatch(n) or AGE_NAME.fullmatch(n) for n in map(text.column_name, cells)
        )

    def is_header(cells: list[str]) -> bool:
        """A name may begin with a digit, as "1240k coverage" does, but then so may a date."""
        numeric = sum(map(text.looks_numeric, cells))
        return len(cells) > 1 and (
            not numeric or (has_known_name(cells) and 2 * numeric <= len(cells))
        )

    candidates = [(k + 1, c) for k, (_, c) in enumerate(rows[: first + 1]) if is_header(c)]
    for line in filter(text.is_comment, lines[: rows[0][0] - 1][::-1]):
        cells = line.lstrip("# ").split(separator.strip(" ") or None)
        candidates.append((0, [cell.strip('#" ') for cell in cells]))
    for start, cells in candidates:
        if has_known_name(cells) and len(cells) >= len(rows[first][1]):
            return cells, start
    widest = max(
        (c for c in candidates if 0 < c[0] <= first), key=lambda c: len(c[1]), default=None
    )
    return (widest[1], widest[0]) if widest else (None, 0)


def _id_column(names: list[str], rows: list[text.Row], individuals: set[str]) -> int:
    """The one that names most individuals. Numbers match by chance, so then its name must tell."""
    matches = [len(individuals & {cells[k] for _, cells in rows}) for k in range(len(names))]
    found = [k for k, count in enumerate(matches) if count] or [0]
    if all(map(text.is_number, individuals)):
        keys = [text.column_name(name) for name in names]
        # Row numbers have no name, and R calls them X when it has read and saved them again.
        found = [k for k in found if keys[k] not in ("", "x", "unnamed:_0")] or found
        found = [k for k in found if ID_NAME.fullmatch(keys[k])] or found
        found = [k for k in found if 2 * matches[k] > max(matches[k] for k in found)]
        if len({tuple(cells[k] for _, cells in rows) for k in found}) > 1:
            raise ValueError(
                "the individuals' names are numbers, so say with `id_column` which column has them,"
                f" among {listing(names[k] for k in found)}"
            )
    return max(found, key=matches.__getitem__)

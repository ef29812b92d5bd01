"""A list of the individuals to use, as people, R, pandas and PLINK write it."""

import re
from collections.abc import Iterable, Sequence

from ..._tables import text
from . import slips
from .individual_table import ID_NAME
from .opening import File

_CELL = re.compile(r'"[^"]*"|[^\s,;"]+')


def read(file: File, individuals: Sequence[str], encoding: str | None) -> set[str]:
    """The individuals that a file lists: one to a line, several to a line, or in a column."""
    with file.named():
        lines = [line for line in text.decode(file.read(), encoding)[0] if line.strip(' \t",;')]
        names = _names([line for line in lines if not text.is_comment(line)], set(individuals))
    return among(names, individuals, file.name)


def _cells(line: str, known: set[str]) -> list[str]:
    """A line's cells. Between commas, semicolons or tabs, an empty one keeps its place."""
    if (whole := line.strip(' "')) in known:
        return [whole]
    cells = []
    for part in re.split(r"[\t,;]", line):
        words = [part.strip()] if part.strip(' "') in known else _CELL.findall(part)
        cells += [word.strip('"') for word in words or [""]]
    return cells


def _names(lines: list[str], known: set[str]) -> list[str]:
    rows = [_cells(line, known) for line in lines]
    naming = [k for k, row in enumerate(rows) if not known.isdisjoint(row)]
    if len(naming) < 2 or all(len(rows[k]) == 1 for k in naming):
        return [name for row in rows for name in row if name]
    start = naming[0] + (rows[naming[0]] == ["", "0"])  # which is the header that pandas writes
    body, width = rows[start : naming[-1] + 1], max(len(rows[k]) for k in naming)
    columns = [[row[k] for row in body if row[k:] and row[k]] for k in range(width)]
    found = [k for k, column in enumerate(columns) if not known.isdisjoint(column)]
    for above in reversed(rows[:start]):
        header = [""] * text.has_row_numbers(above, body) + list(map(text.column_name, above))
        if len(header) == width:  # row numbers have no name there
            named = [k for k in found if ID_NAME.fullmatch(header[k])]
            found = named or [k for k in found if header[k] or all(header)]
    # A column in which names repeat holds something else, such as PLINK's families.
    found = [k for k in found if len(set(columns[k])) == len(columns[k])] or found
    numbered = all(map(text.is_number, known))
    ragged = len({len(rows[k]) for k in naming if k >= start}) > 1
    if (
        numbered
        and len({frozenset(columns[k]) for k in found}) > 1
        and (start or width == 2 or not ragged)
    ):
        raise ValueError(
            f"its columns {found[0] + 1} and {found[1] + 1} both hold names of individuals; give"
            " one name to a line"
        )
    others = [row for row in rows[:start] + rows[naming[-1] + 1 :] if len(row) == width]
    strangers = [row[k] for row in others[bool(start) :] for k in found]
    return [name for k in found for name in columns[k]] + strangers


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

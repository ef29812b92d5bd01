"""A list of the individuals to use, as people, R, pandas and PLINK write it."""

import re
from collections.abc import Iterable, Sequence

from . import slips, text
from .individual_table import ID_NAME
from .opening import File

_CELL = re.compile(r'"[^"]*"|[^\s,;"]+')
_UNNAMED_FIRST = re.compile(r'""|[,;\t]')  # how a header above row numbers begins


def read(file: File, individuals: Sequence[str], encoding: str | None) -> set[str]:
    """The individuals that a file lists: one to a line, several to a line, or in a column."""
    with file.named():
        lines = [line for line in text.decode(file.read(), encoding)[0] if line.strip(' \t",;')]
        names = _names([line for line in lines if not text.is_comment(line)], set(individuals))
    return among(names, individuals, file.name)


def _names(lines: list[str], known: set[str]) -> list[str]:
    def split(line: str) -> list[str]:
        whole = line.strip(' \t",;')
        return [whole] if whole in known else [c.strip('"') for c in _CELL.findall(line)]

    rows = list(map(split, lines))
    if len(rows) < 2:
        return [name for row in rows for name in row]
    header: list[str] = []
    if text.has_row_numbers(rows[0], rows[1:]) and known.isdisjoint(rows[0]):
        header, rows = rows[0], [row[1:] for row in rows[1:]]
    elif _UNNAMED_FIRST.match(lines[0]) and not _UNNAMED_FIRST.match(lines[1]):
        header, rows = list(filter(None, rows[0])), [row[1:] for row in rows[1:]]
    elif known.isdisjoint(rows[0]) and any(map(ID_NAME.fullmatch, map(text.column_name, rows[0]))):
        header, rows = rows[0], rows[1:]
    width = max(map(len, rows))
    columns = [[row[k] for row in rows if k < len(row)] for k in range(width)]
    found = [k for k, column in enumerate(columns) if not known.isdisjoint(column)]
    named = [k for k in found if ID_NAME.fullmatch(text.column_name("".join(header[k : k + 1])))]
    # A column in which names repeat holds something else, such as PLINK's families.
    found = named or [k for k in found if len(set(columns[k])) == len(columns[k])] or found
    if len({frozenset(columns[k]) for k in found}) <= 1:
        return columns[found[0] if found else 0] if columns else []
    if header or (width == 2 and all(text.is_number(name) for k in found for name in columns[k])):
        raise ValueError(
            f"its columns {found[0] + 1} and {found[1] + 1} both hold names of individuals; keep"
            " only the one that is meant"
        )
    return [name for k in found for name in columns[k]]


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

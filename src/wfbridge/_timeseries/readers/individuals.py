"""Which individuals of a file of genotypes to use, and each one's date, sex and ploidy."""

import collections
import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _files
from ..._checks import Floats
from ..._tables import text
from ..observations import Rows
from . import dates, keep_lists, slips
from .chromosomes import FEMALE, MALE, UNKNOWN_SEX
from .count_tables import REPLICATE_COLUMNS
from .individual_table import IndividualTable
from .opening import File
from .options import Options, texts
from .sites import Genotyped

_SEXES = dict.fromkeys(("m", "male", "1", "xy"), MALE)
_SEXES |= dict.fromkeys(("f", "female", "2", "xx"), FEMALE)
_SEXES |= dict.fromkeys(("u", "0", "-9"), UNKNOWN_SEX)
_PLOIDIES = dict.fromkeys(("1", "haploid", "pseudohaploid", "pseudo_haploid"), 1)
_PLOIDIES |= dict.fromkeys(("2", "diploid"), 2)
# Columns that name the person behind an ID, and AADR's endings for one person's kinds of data.
_PERSON = re.compile(r"(master|individual|person)_?id.*")
_DATA_KIND = re.compile(r"(_d)?(\.(SG|DG|AG|TW|HO|BY))+$|_d$")


class Individuals(NamedTuple):
    """Those that are used: their `columns` in the file, and what is known of each.

    `ploidies` has 1 or 2 where the table says so, and otherwise 0. `replicates` are for pools.
    """

    columns: Rows
    names: list[str]
    times: Floats
    unit: str
    sexes: NDArray[np.intp]
    ploidies: NDArray[np.intp]
    replicates: list[str] | None
    notes: list[str]


def choose(sites: Genotyped, options: Options, opener: Callable[[str], File]) -> Individuals:
    everyone, notes = sites.individuals, []
    if isinstance(options.keep, str | os.PathLike):
        wanted = keep_lists.read(opener(_files.file_name(options.keep)), everyone, options.encoding)
    elif options.keep is not None:
        wanted = keep_lists.among(texts(options.keep), everyone, "keep")
    else:
        wanted = set(everyone)
    if sites.ignored:
        wanted -= sites.ignored
        notes.append(f"{len(sites.ignored):,} individuals of the group Ignore are left out")
    file = opener(_files.file_name(options.dates))
    with file.named():
        lines = text.decode(file.read(), options.encoding)[0]
        table = IndividualTable.of(lines, everyone, options.id_column)
        wanted = _where(table, options.where or {}, wanted)
        found = dates.read(
            table.only(wanted), options.date_column, options.time_unit, options.decimal
        )
        table = table.only(found.times)
        columns = np.array([k for k, name in enumerate(everyone) if name in found.times])
        names = [everyone[k] for k in columns]
        in_file = np.take(sites.sexes or [UNKNOWN_SEX] * len(everyone), columns)
        sexes = _sexes(table, options.sex_column, names, in_file)
        ploidies = _ploidies(table, options.ploidy_column, names)
        replicates = _replicates(table, names) if options.field == "AD" else None
    _check_persons(table, names)
    undated = [name for name in everyone if name in wanted and name not in found.times]
    note = (
        f"{len(names):,} of {len(everyone):,} individuals are used, dated {found.source};"
        f" {len(undated):,} had no date" + (f", such as {undated[0]!r}" if undated else "")
    )
    times = np.array([found.times[name] for name in names])
    return Individuals(
        columns, names, times, found.unit, sexes, ploidies, replicates, [note, *notes]
    )


def _where(table: IndividualTable, where: object, wanted: set[str]) -> set[str]:
    """Those of the `wanted` individuals whose rows have one of the given values in each column."""
    if not isinstance(where, Mapping):
        raise TypeError(f"where must be a dict from columns to values, not {where!r:.60}")
    for name, given in where.items():
        column, values = table.column(name), set(texts(given))
        for value in values - {cells[column] for _, cells in table.rows}:
            raise ValueError(f"no row has {value!r} in the column {table.names[column]!r:.60}")
        wanted = wanted & {cells[table.ids] for _, cells in table.rows}
        wanted -= {cells[table.ids] for _, cells in table.rows if cells[column] not in values}
    return wanted


def _values(table: IndividualTable, column: int, names: Sequence[str]) -> list[str]:
    """Each individual's value in a column, which is empty if it has none."""
    values: dict[str, str] = {}
    for line, name, cell in table.filled(column):
        if values.setdefault(name, value := text.label(cell)) != value:
            raise ValueError(
                f"line {line}: {name!r} has both {values[name]!r:.30} and {value!r:.30} in the"
                f" column {table.names[column]!r:.40}"
            )
    return [values.get(name, "") for name in names]


def _sexes(
    table: IndividualTable, column: str | None, names: Sequence[str], in_file: NDArray[np.intp]
) -> NDArray[np.intp]:
    """From the table's column, and where that is silent from the file of genotypes."""
    if column is None:
        return in_file
    values = [value.casefold() or "u" for value in _values(table, table.column(column), names)]
    sexes = np.array([_SEXES.get(value, UNKNOWN_SEX) for value in values])
    odd = [value for value in values if value not in _SEXES]
    if {"0", "1"} <= set(values) and "2" not in values:
        raise ValueError(
            f"the column {column!r} codes the sexes as 0 and 1, which could mean either; write M"
            " and F, or 1 for male and 2 for female"
        )
    if odd and not sexes.any():
        raise ValueError(f"the column {column!r} must give the sex as M or F, not {odd[0]!r:.30}")
    if odd:
        slips.warn(
            f"{len(odd):,} values in the column {column!r} are neither M nor F, such as"
            f" {odd[0]!r:.30}, and are taken as unknown"
        )
    for k in np.flatnonzero((sexes != in_file) & (sexes > 0) & (in_file > 0)).tolist():
        ours, theirs = ("male", "female") if sexes[k] == MALE else ("female", "male")
        raise ValueError(
            f"{names[k]!r} is {ours} in the column {column!r}, but {theirs} in the list of"
            " individuals that goes with the genotypes"
        )
    return np.where(sexes, sexes, in_file)


def _ploidies(table: IndividualTable, column: str | None, names: Sequence[str]) -> NDArray[np.intp]:
    values = [""] * len(names) if column is None else _values(table, table.column(column), names)
    for name, value in zip(names, values, strict=True):
        if value and text.column_name(value) not in _PLOIDIES:
            raise ValueError(
                f"the column {column!r} must say 1 or haploid, or 2 or diploid, but {name!r} has"
                f" {value!r:.30}"
            )
    return np.array([_PLOIDIES.get(text.column_name(value), 0) for value in values])


def _replicates(table: IndividualTable, names: Sequence[str]) -> list[str] | None:
    for column in table.matching(re.compile("|".join(REPLICATE_COLUMNS))):
        if not all(values := _values(table, column, names)):
            raise ValueError(f"{names[values.index('')]!r} has no replicate")
        slips.check_names(
            {text.label(c): line for line, _, c in table.filled(column)}, "replicates"
        )
        return values
    return None


def _check_persons(table: IndividualTable, names: Sequence[str]) -> None:
    """Warn if one person is in the study under several IDs, and so counts more than once."""
    persons = {name: _DATA_KIND.sub("", name) for name in names}
    clue = "their endings"
    for column in table.matching(_PERSON)[:1]:
        persons |= {name: cell for _, name, cell in table.filled(column)}
        clue = f"the column {table.names[column]!r:.40}"
    ids = collections.defaultdict(list)
    for name, person in persons.items():
        ids[person].append(name)
    if repeated := [names for names in ids.values() if len(names) > 1]:
        slips.warn(
            f"to judge by {clue}, {len(repeated):,} people are used under more than one ID, such as"
            f" {repeated[0][0]!r} and {repeated[0][1]!r}; each then counts twice, so choose one ID"
            " with `keep`"
        )

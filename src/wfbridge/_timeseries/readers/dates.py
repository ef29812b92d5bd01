"""The dates in a table of individuals: which column has them, and which way they count."""

import re
from typing import NamedTuple

import numpy as np

from ..._tables import text
from . import slips
from .count_tables import DECIMALS, TIME_COLUMNS
from .individual_table import AGE_NAME, IndividualTable, listing

# What the words in a column's name say of its unit.
_BACKWARD = re.compile(r"(.*_)?((mean|median)?(y|yrs?|years|cal)?bp|ago|before_present)(_.*)?")
_BC_AD = re.compile(r"(.*_)?(bc_?ad|ad_?bc|bce_?ce|ce_?bce)(_.*)?")  # as in Poseidon's tables
_CALENDAR = re.compile(r"(.*_)?(year|calendar|(cal)?(ce|bce|ad|bc))(_.*)?")
_THOUSANDS = re.compile(r"(.*_)?(ka|kya|kyr|ky)(bp)?(_.*)?")
_SPREAD = re.compile(r"(.*_)?(sd|se|err|error|deviation|sigma|range)(_.*)?")
_RECENT_YEARS = 1500, 2100  # dates that all lie here may well be calendar years
_OPPOSED = -0.9  # a correlation below which two columns of dates count opposite ways


class Dates(NamedTuple):
    """The time of each individual that has one, its unit, and the words for a note."""

    times: dict[str, float]
    unit: str
    source: str


def read(
    table: IndividualTable, column: str | None, unit: str | None, decimal: str | None
) -> Dates:
    """The dates of a table's individuals. `column` and `unit` are what the user gave."""
    at = table.column(column) if column else _date_column(table)
    name, given = table.names[at], unit
    unit, times = _unit(name, given), _times(table, at, decimal)
    if len(set(times.values())) < 2:
        raise ValueError("the individuals that are chosen and dated must have two dates at least")
    values = np.array(list(times.values()))
    slips.check_sign(values, unit)
    if given is None and unit == "years_ago" and not _BACKWARD.fullmatch(_words(name)):
        _check_direction(table, name, times, decimal)
    if table.headed:
        words = "calendar year" if unit == "year" else unit.replace("_", " ")
        return Dates(times, unit, f"by the column {name[:40]!r} as {words}")
    return Dates(times, unit, f"in {unit}")


def _words(name: str) -> str:
    """A column's name as words with _ between them, also where only capitals divide it."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name)
    return "_".join(re.findall(r"[^\W_]+", spaced.casefold()))


def _date_column(table: IndividualTable) -> int:
    others = [k for k, name in enumerate(table.names) if k != table.ids and (name or k)]
    found = table.matching(AGE_NAME) or (others if len(others) == 1 else [])
    found = [k for k in found if not _BC_AD.fullmatch(_words(table.names[k]))] or found
    if len(found) != 1:
        among = listing(table.names[k] for k in found or others)
        raise ValueError(f"say with `date_column` which column has the dates, among {among}")
    return found[0]


def _unit(column: str, given: str | None) -> str:
    name, words = text.column_name(column), _words(column)
    if _THOUSANDS.fullmatch(words):
        raise ValueError(f"the column {column!r} seems to count thousands of years; give years")
    if name in TIME_COLUMNS:
        if given not in (None, name):
            raise ValueError(f"time units are given twice, by the column {name} and by `time_unit`")
        return name
    backward = _BACKWARD.fullmatch(words)
    if _BC_AD.fullmatch(words) and not backward:
        said = "year"
    elif "generation" not in words and backward:
        said = "years_ago"
    elif given is None and ("generation" in words or _CALENDAR.fullmatch(words)):
        raise ValueError(
            f"the column {column!r:.60} does not seem to count years ago; give `time_unit`, which"
            " is year for calendar years (negative before the common era)"
        )
    else:
        return given or "years_ago"
    if given and given.endswith("_ago") != said.endswith("_ago"):
        raise ValueError(
            f"the column {column!r:.60} counts {'back' if backward else 'forward'} in time, but"
            f" `time_unit='{given}'` counts the other way"
        )
    return given or said


def _times(table: IndividualTable, column: int, decimal: str | None) -> dict[str, float]:
    dated = table.filled(column)
    number = text.Numbers(
        (cell for *_, cell in dated), table.separator, DECIMALS.get(decimal or "")
    )
    times: dict[str, float] = {}
    for line, name, cell in dated:
        time = number(cell, "the date", line)
        if times.setdefault(name, time) != time:
            raise ValueError(f"line {line}: {name!r} has two dates, {times[name]:g} and {time:g}")
    return times


def _check_direction(
    table: IndividualTable, name: str, times: dict[str, float], decimal: str | None
) -> None:
    """Check the guess that a column counts years ago, against its values and the other columns."""
    for column, other in enumerate(table.names):
        words = _words(other)
        backward = _BACKWARD.fullmatch(words)
        if not (backward or _BC_AD.fullmatch(words)) or _SPREAD.fullmatch(words):
            continue
        try:
            known = _times(table, column, decimal)
        except ValueError:  # ranges, or other text
            continue
        ours, theirs = ([one[k] for k in times if k in known] for one in (times, known))
        varied, sign = len(set(ours)) > 1 and len(set(theirs)) > 1, 1 if backward else -1
        if varied and sign * np.corrcoef(ours, theirs)[0, 1] < _OPPOSED:
            raise ValueError(
                f"the column {name!r:.40} counts forward in time, to judge by the column"
                f" {other!r:.40}; give `time_unit`, which is year for calendar years"
            )
    if _RECENT_YEARS[0] <= min(times.values()) and max(times.values()) <= _RECENT_YEARS[1]:
        slips.warn(
            f"the dates are taken as years ago, but all lie between {_RECENT_YEARS[0]} and"
            f" {_RECENT_YEARS[1]}; if they are calendar years, give `time_unit='year'`, or s will"
            " have the wrong sign"
        )

"""What is likely a slip in a table, though it can be read."""

import collections
import unicodedata
import warnings
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from ..._checks import Floats
from ..._tables import text

# "Before present" counts from 1950, so a modern sample's age may be a little below 0.
_LATEST_YEAR_AGO = -100
_LEAST_SIZE = 4  # from which a count of at most 1 in every sample is odd
_DERIVED = {"af", "freq", "frequency", "maf", "p", "proportion", "x"}  # from the count and n


def warn(message: str) -> None:
    warnings.warn(message, stacklevel=3)


def check_names(lines: Mapping[str, int], kind: str = "loci") -> None:
    """Warn of the first name that looks like a slip. Each spelling is one of its own."""
    spellings: dict[str, str] = {}
    for name, line in lines.items():
        key = unicodedata.normalize("NFKC", name).casefold().rstrip(".,;")
        if spellings.setdefault(key, name) != name:
            return warn(f"line {line}: {name!r} and {spellings[key]!r} are taken as two {kind}")
        if kind == "loci" and key in ("total", "totals", "sum"):
            return warn(f"line {line}: {name!r} is taken as the name of a locus")


def check_sign(times: Floats, unit: str) -> None:
    """Refuse times ago that are negative, since they would reverse the series."""
    if not unit.endswith("_ago") or (least := times.min()) >= 0:
        return
    if unit != "years_ago" or least < max(_LATEST_YEAR_AGO, -times.max()):
        forward = unit.removesuffix("s_ago")
        raise ValueError(
            f"{unit} counts back from today, but the time {least:g} is negative; remove the minus"
            f" sign, or for times that run forward use the unit {forward}"
        )
    warn(f"the time {least:g} years ago is negative, so it is taken as later than 0")


def check_frequencies(loci: Mapping[str, Floats]) -> None:
    """Warn if the counts of a locus, in rows of (time, size, count), look like frequencies."""
    for name, rows in loci.items():
        counts = rows[rows[:, 1] >= _LEAST_SIZE, 2]
        if (
            counts.size
            and counts.max() <= 1
            and np.count_nonzero(counts % 1) >= min(2, counts.size)
        ):
            return warn(
                f"the counts of locus {name!r} all lie from 0 to 1, so they look like frequencies;"
                " a count is a number of chromosomes, the frequency times n"
            )


def check_splits(
    names: Sequence[str],
    others: Iterable[int],
    rows: Sequence[text.Row],
    keys: Sequence[tuple[object, str]],
) -> bool:
    """Warn if one of the `others` columns divides a path into series. `keys` has each row's path
    and time."""
    for column in others:
        if names[column] in _DERIVED:
            continue
        paths: dict[object, dict[str, set[str]]] = collections.defaultdict(dict)
        for (_, cells), (path, time) in zip(rows, keys, strict=True):
            if cells[column]:
                paths[path].setdefault(cells[column], set()).add(time)
        for groups in paths.values():
            series = [times for times in groups.values() if len(times) > 1]
            overlap = sum(map(len, groups.values())) > len(set().union(*groups.values()))
            if len(series) > 1 or (series and overlap):
                warn(
                    f"the column {names[column] or column + 1} splits the rows of a locus, but they"
                    " are pooled as samples of one population; if it tells separate populations"
                    " apart, call it replicate"
                )
                return True
    return False

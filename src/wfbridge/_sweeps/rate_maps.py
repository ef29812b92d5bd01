"""Genetic maps in HapMap's layout, as msprime.RateMap."""

import io
import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .. import _compression, _extras
from .._checks import Floats
from .._tables import text

_RATE_SLACK = 0.1  # by this share the two columns may differ in the map's length, through rounding
_ROWS_FOR_MARK = 1000  # those in which to look for the decimal mark
# A header's cell names the first of these columns whose pattern it holds.
_PATTERNS = {
    "rate": r"rate|/ ?mb|per.?mb",
    "map": r"(?<![a-z])(cm|map)|(cm|map)(?![a-z])|centim|genetic|gpos",
    "position": r"pos|bp|phys",
    "chromosome": r"chr",
}
_ORDER = ("chromosome", "position", "rate", "map")  # HapMap's, of which the first may be left out


def _columns(header: Sequence[str], width: int) -> dict[str, int]:
    """By their names, or without a header in HapMap's order."""
    if not header and width in (3, 4):
        return {name: k for k, name in enumerate(_ORDER[-width:])}
    names = [
        next((name for name, words in _PATTERNS.items() if re.search(words, cell.lower())), None)
        for cell in header
    ]
    if len(names) != width or not names.count("position") == names.count("map") == 1:
        raise ValueError(
            "it needs one column for the position and one for the map in cM, named in a header or"
            " else in the order chromosome, position, rate in cM/Mb, map"
        )
    return {name: names.index(name) for name in _ORDER if name in names}


def _split(lines: Sequence[str]) -> tuple[str, list[str], list[text.Row]]:
    """The separator, the header if there is one, and the rows."""
    separator, found = text.headless(lines)
    rows = list(found)
    above = (line for line in reversed(lines[: rows[0][0] - 1]) if line.strip(" \t,;"))
    line = next((line for line in above if not text.is_comment(line)), "")
    headers = (text.split(line, each) for each in (separator, " "))
    header = next(
        (cells for cells in headers if len(cells) == len(rows[0][1])), [line][: bool(line)]
    )
    for number, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise ValueError(f"line {number}: {len(cells)} cells, not {len(rows[0][1])} as above")
    if len(rows) < 2:
        raise ValueError("it needs two or more rows")
    return separator, header, rows


def _numbers(rows: list[text.Row], separator: str, columns: dict[str, int]) -> dict[str, Floats]:
    first = (cells[k] for _, cells in rows[:_ROWS_FOR_MARK] for k in columns.values())
    if text.Numbers(first, separator, None, plain=True).mark == ".":
        try:  # far quicker, and a map has up to a million rows
            found = np.array([[cells[k] for k in columns.values()] for _, cells in rows], float)
            if np.isfinite(found).all():
                return dict(zip(columns, found.T, strict=True))
        except ValueError:
            pass
    every = (cells[k] for _, cells in rows for k in columns.values())
    number = text.Numbers(every, separator, None, plain=True)
    return {
        name: np.array([number(cells[k], f"the {name}", line) for line, cells in rows])
        for name, k in columns.items()
    }


def _check_rates(positions: Floats, rates: Floats, centimorgans: Floats) -> None:
    """The map's column is the one that is used. The rates must tell the same story, whether each
    holds from its row or up to it."""
    totals = [1e-6 * each @ np.diff(positions) for each in (rates[:-1], rates[1:])]
    stated = centimorgans[-1] - centimorgans[0]
    if min(abs(total - stated) for total in totals) > _RATE_SLACK * centimorgans[-1]:
        raise ValueError(
            f"its rates add up to {totals[0]:.4g} cM, but its map to {stated:.4g}; they must be in"
            " cM/Mb and in cM"
        )


def _points(lines: Sequence[str]) -> tuple[Floats, Floats]:
    """The positions, and the centimorgans up to each."""
    separator, header, rows = _split(lines)
    columns = _columns(header, len(rows[0][1]))
    if (k := columns.pop("chromosome", None)) is not None:
        for (_, before), (line, cells) in itertools.pairwise(rows):
            if cells[k] != before[k]:
                raise ValueError(
                    f"line {line}: it must hold one chromosome, but {cells[k]!r:.40} follows"
                    f" {before[k]!r:.40}"
                )
    found = _numbers(rows, separator, columns)
    positions, centimorgans = found["position"], found["map"]
    faults = {
        "be whole numbers that rise": (np.diff(positions, prepend=-1) <= 0) | (positions % 1 > 0),
        "have a map that never falls": np.diff(centimorgans, prepend=0) < 0,
    }
    for rule, broken in faults.items():
        if broken.any():
            raise ValueError(f"line {rows[broken.argmax()][0]}: the positions must {rule}")
    # Without a header, a constant middle column may be the chromosome, as in SHAPEIT's files.
    if "rate" in found and (header or k is not None or np.ptp(found["rate"])):
        _check_rates(positions, found["rate"], centimorgans)
    return positions, centimorgans


def read(path: str) -> Any:
    """The whole map, from base 0 to its last position."""
    try:
        import msprime
    except ImportError:
        raise _extras.missing("trees", "a recombination map needs msprime") from None
    try:
        with _compression.reading(path) as stream:
            points = _points(text.decode(stream.read(), None)[0])
        lines = (f"{base:.0f} {cM!r}\n" for base, cM in np.transpose(points).tolist())
        return msprime.RateMap.read_hapmap(
            io.StringIO("".join(lines)), has_header=False, position_col=0, map_col=1
        )
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{path} is no genetic map in HapMap's layout: {error}") from None


def part(whole: Any, start: int, length: int | None) -> Any:
    """So many bases from `start`, or all that are left, counted from 0 again."""
    end = whole.sequence_length if length is None else start + length
    if not start < end <= whole.sequence_length:
        raise ValueError(
            f"the recombination map ends at base {whole.sequence_length:.0f}, before the region"
            f" does, at {max(end, start + 1):.0f}"
        )
    if (known := whole.left[~whole.missing][0]) >= end:
        raise ValueError(
            f"the recombination map begins at base {known:.0f}, after the region ends, at {end:.0f}"
        )
    return whole.slice(start, end, trim=True)


def rate_to_site(whole: Any, start: int, length: int, position: int | None) -> float | None:
    """The mean rate between that part and a site outside it, if the map reaches so far."""
    if position is None or 0 <= position < length:
        return None
    # The rate of a base is that of a break just before it.
    low, high = (position + 1, 0) if position < 0 else (length, position + 1)
    if not whole.left[~whole.missing][0] <= start + low < start + high <= whole.sequence_length:
        return None
    return float(np.diff(whole.get_cumulative_mass([start + low, start + high]))[0] / (high - low))

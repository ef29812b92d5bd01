"""Genetic maps in HapMap's layout, as msprime.RateMap."""

import io
import re
from typing import Any

import numpy as np

from .. import _compression, _extras

# By the number of columns, those of the position and of the centimorgans up to it.
_COLUMNS = {4: (1, 3), 3: (0, 2)}
_RATE_SLACK = 0.1  # by this share the two columns may differ in the map's length, through rounding


def _rows(data: bytes) -> list[list[str]]:
    text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    lines = (line.replace('"', "") for line in text.splitlines() if not line.startswith("#"))
    rows = [cells for line in lines if (cells := re.findall(r"[^\s,;]+", line))]
    if rows and rows[0][-1][0].isalpha() and rows[0][-1].lower() not in ("na", "nan", "inf"):
        if not re.search("(?i)cm|map|gen", rows[0][-1]) or "/" in rows[0][-1]:
            raise ValueError(f"its last column must be the map in cM, not {rows[0][-1]!r:.40}")
        del rows[0]
    widths = {len(cells) for cells in rows}
    if len(rows) < 2 or len(widths) > 1 or not widths <= _COLUMNS.keys():
        raise ValueError(
            "a HapMap file has two or more rows, each with the chromosome (which may be left out),"
            " the position, the rate in cM/Mb and the map in cM, with points as decimal marks"
        )
    if widths == {4} and len(names := sorted({cells[0] for cells in rows})) > 1:
        raise ValueError(f"it must hold one chromosome, but has {names[0]!r} and {names[1]!r}")
    return rows


def _check_rates(rows: list[list[str]], found: Any) -> None:
    """The map's column is the one that is used. The rates must tell the same story."""
    if (
        not (length := found.total_mass)
        or len({cells[-2] for cells in rows}) == 1 == len(rows[0]) - 2
    ):
        return  # as in SHAPEIT's files, whose middle column is the chromosome
    rates = np.array([cells[-2] for cells in rows[:-1]], float)
    positions = np.array([cells[-3] for cells in rows], float)
    by_rates = 1e-8 * rates @ np.diff(positions)
    later = 1e-8 * np.append(rates[1:], float(rows[-1][-2])) @ np.diff(positions)
    stated = 0.01 * (float(rows[-1][-1]) - float(rows[0][-1]))
    if min(abs(by_rates - stated), abs(later - stated)) > _RATE_SLACK * length:
        raise ValueError(
            f"its rates add up to {100 * by_rates:.4g} cM, but its last column to"
            f" {100 * stated:.4g}; they must be in cM/Mb and in cM"
        )


def read(path: str) -> Any:
    """The whole map, from base 0 to its last position."""
    try:
        import msprime
    except ImportError:
        raise _extras.missing("trees", "a recombination map needs msprime") from None
    try:
        with _compression.reading(path) as stream:
            rows = _rows(stream.read())
        position, distance = _COLUMNS[len(rows[0])]
        lines = (f"{float(cells[position]):.0f} {float(cells[distance])!r}\n" for cells in rows)
        found = msprime.RateMap.read_hapmap(
            io.StringIO("".join(lines)), has_header=False, position_col=0, map_col=1
        )
        _check_rates(rows, found)
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{path} is no genetic map in HapMap's layout: {error}") from None
    return found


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
            f"the recombination map begins at base {known:.0f}, after the region ends; give"
            " --map-start"
        )
    return whole.slice(start, end, trim=True)

"""Read allele counts through time, in our layout and those of diplo-locus, EMSel and sr."""

import collections
import itertools
import operator
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks
from ..._checks import Floats
from ..._model.population import Population
from ..._tables import text
from . import slips
from .opening import DESCRIPTIONS, File

LAYOUTS = ("wfbridge", "diplo-locus", "emsel", "sr")
TIME_COLUMNS = ("years_ago", "generations_ago", "generation")
TIME_UNITS = (*TIME_COLUMNS, "year", "diffusion")
REPLICATE_COLUMNS = ("replicate", "replicates", "replicate_id", "rep", "repl")
DECIMALS = {"point": ".", "comma": ","}

_LOCUS_LIKE = {"gene", "loci", "locus_id", "locus_name", "marker", "rsid", "snp", "variant"}
_ONLY_LOCUS = "1"  # loci without names are numbered
_UNIT_ADVICE = f"give `time_unit`, one of {', '.join(TIME_UNITS)}"


@dataclass(frozen=True)
class Table:
    """For each locus, rows of (time, size, count, place in `replicates`), less those of size 0."""

    loci: dict[str, Floats]
    unit: str
    ends_today: bool  # whether time 0 is the present
    oldest: float
    replicates: Sequence[str]

    def paths(self, name: str) -> dict[str, Floats]:
        """The times, sizes and counts of each replicate of a locus."""
        rows = self.loci[name] if len(self.loci[name]) else np.array([[self.oldest, 0, 0, 0]])
        if len(self.replicates) == 1:
            return {self.replicates[0]: rows[:, :3].T}
        numbers = np.unique(rows[:, 3]).astype(int).tolist()
        return {self.replicates[k]: rows[rows[:, 3] == k, :3].T for k in numbers}

    def elapsed(self, times: Floats, population: Population) -> Floats:
        """The diffusion time from the oldest sample to `times`, which are in the file's unit."""
        span = self.oldest - times if self.unit.endswith("_ago") else times - self.oldest
        return diffusion_time(span, self.unit, population)


def diffusion_time(span: Floats, unit: str, population: Population) -> Floats:
    """Lengths of time in a file's unit, as diffusion time."""
    if unit.startswith("year"):
        return np.asarray(population.time(years=span))
    return span if unit == "diffusion" else np.asarray(population.time(generations=span))


class _Sample(NamedTuple):
    """The cells of one sample. One time stands for a range if `youngest` is given."""

    line: int
    locus: str
    time: str | float
    size: str
    carriers: str
    youngest: str | None = None
    replicate: str = ""


class _Header(NamedTuple):
    layout: str
    line: int
    separator: str
    names: list[str]


def check_choices(**options: tuple[object, Sequence[str]]) -> None:
    """Each option has its value, which may be None, and what is allowed."""
    for name, (value, allowed) in options.items():
        if value is not None and not (isinstance(value, str) and value in allowed):
            raise ValueError(f"{name} must be one of {allowed}, not {value!r:.60}")


def read(
    file: File,
    *,
    layout: str | None,
    times: ArrayLike | None,
    time_unit: str | None,
    midpoints: bool,
    decimal: str | None,
    encoding: str | None,
    parts: Sequence[str] = REPLICATE_COLUMNS,
) -> Table:
    """The options are those of `TimeSeries.read`. A column named in `parts` tells replicates
    apart."""
    check_choices(
        layout=(layout, LAYOUTS),
        time_unit=(time_unit, TIME_UNITS),
        decimal=(decimal, tuple(DECIMALS)),
    )
    given = None if times is None else _checks.reals("times", times).ravel().tolist()
    with file.named():
        if kind := file.layout():
            raise ValueError(
                f"it is {DESCRIPTIONS[kind]}, not a table of counts; Study.read takes it"
            )
        if file.is_clues2(encoding):
            raise ValueError(
                "it holds CLUES2's log likelihoods, not counts; the command and Study.read take it"
                " with `layout='clues2'`"
            )
        try:
            return _parse(
                file.read(), layout, given, time_unit, midpoints, decimal, encoding, parts
            )
        except ValueError:
            file.refuse_foreign()
            raise


def _parse(
    data: bytes,
    layout: str | None,
    times: Sequence[float] | None,
    time_unit: str | None,
    midpoints: bool,
    decimal: str | None,
    encoding: str | None,
    parts: Sequence[str],
) -> Table:
    lines, assumed = text.decode(data, encoding)
    if not any(line.strip() for line in lines):
        raise ValueError("the file is empty")
    if layout in ("emsel", "sr"):
        separator, rows = text.headless(lines)
        samples = list(_emsel(rows) if layout == "emsel" else _sr(rows))
    else:
        header = _find_header(lines, layout)
        layout, separator = header.layout, header.separator
        if layout == "wfbridge":
            column, time_unit = _time_column(header, time_unit)
            samples = _long(header, _body(lines, header), column, parts)
        else:
            samples = list(_diplo_locus(header, _body(lines, header), times, time_unit))
    if times is not None and layout != "diplo-locus":
        raise ValueError("the times are given twice, in the file and by `times`")
    if time_unit is None and layout != "emsel":
        raise ValueError(f"the {layout} layout does not say what its times are in; {_UNIT_ADVICE}")
    if not samples:
        raise ValueError("the file has no rows of data")
    if assumed and (odd := next((s for s in samples if not s.locus.isascii()), None)):
        slips.warn(
            f"line {odd.line}: the file is not UTF-8, and the name {odd.locus!r} was read as"
            " Windows-1252; if that is wrong, give `encoding`"
        )
    slips.check_names({sample.locus: sample.line for sample in samples})
    replicates = {sample.replicate: sample.line for sample in samples}
    slips.check_names(replicates, "replicates")
    cells = (cell for sample in samples for cell in sample[2:6] if isinstance(cell, str))
    number = text.Numbers(cells, separator, DECIMALS.get(decimal or ""))
    loci = _loci(samples, number, midpoints, list(replicates))
    if time_unit is None:
        for name, rows_of_locus in loci.items():
            if (np.diff(rows_of_locus[:, 0]) < 0).any():
                line = next(sample.line for sample in samples if sample.locus == name)
                raise ValueError(f"line {line}: times may count forward or back; {_UNIT_ADVICE}")
    unit = time_unit or "generation"
    if layout == "sr":  # its times are negative, however their unit was named
        for rows_of_locus in loci.values():
            rows_of_locus[:, 0] *= -1 if unit.endswith("_ago") else 1
    seen = np.concatenate([rows_of_locus[:, 0] for rows_of_locus in loci.values()])
    if not seen.size:
        raise ValueError("every sample has size 0")
    slips.check_sign(seen, unit)
    slips.check_frequencies(loci)
    ago = unit.endswith("_ago")
    oldest = float(seen.max() if ago else seen.min())
    return Table(loci, unit, ago or layout == "sr", oldest, list(replicates))


def _loci(
    samples: list[_Sample], number: text.Numbers, midpoints: bool, replicates: list[str]
) -> dict[str, Floats]:
    loci: dict[str, list[tuple[float, float, float, int]]] = {}
    numbers = {replicate: k for k, replicate in enumerate(replicates)}
    for line, locus, when, size_text, count_text, youngest, replicate in samples:
        rows = loci.setdefault(locus, [])
        no_count = count_text.casefold() in text.MISSING
        if no_count and size_text.casefold() in text.MISSING:
            continue
        size = number(size_text, "the sample size", line)
        count = 0.0 if no_count and size == 0 else number(count_text, "the count", line)
        if min(size, count) < 0:
            raise ValueError(f"line {line}: a count or sample size is negative")
        if count > size:
            raise ValueError(f"line {line}: the count {count:g} is above its sample size {size:g}")
        if size == 0:
            continue
        time = number(when, "the time", line) if isinstance(when, str) else when
        if youngest is not None:
            latest = number(youngest, "the time", line)
            if not time <= latest <= 0:
                raise ValueError(
                    f"line {line}: sr's times are the oldest and the youngest possible, counted"
                    f" as negative numbers up to the present, not {time:g} and {latest:g}"
                )
            if time < latest and not midpoints:
                raise ValueError(
                    f"line {line}: the time is a range, {time:g} to {latest:g}; give"
                    " `midpoints=True`"
                    " to take the middle of each range"
                )
            time = time / 2 + latest / 2
        rows.append((time, size, count, numbers[replicate]))
    return {name: np.array(rows).reshape(-1, 4) for name, rows in loci.items()}


def _find_header(lines: Sequence[str], layout: str | None) -> _Header:
    """The first line that names a layout's columns. One behind a # serves if there is no other."""
    numbered = [(n, line) for n, line in enumerate(lines, 1) if line.strip()]
    plain = [(n, line) for n, line in numbered if not text.is_comment(line)][: text.LONGEST_TITLE]
    comments = [(n, line.replace("#", "")) for n, line in numbered if text.is_comment(line)]
    near = None
    for number, line in plain + comments[::-1][: text.LONGEST_TITLE]:
        line = re.sub(r"(?i)(years|generations) +ago", r"\1_ago", line)
        for separator in text.SEPARATORS:
            names = [text.column_name(cell) for cell in text.split(line, separator)]
            timed = {*TIME_COLUMNS, "time"}.intersection(names)
            if timed and {"count", "n"} <= set(names) and layout != "diplo-locus":
                return _Header("wfbridge", number, separator, names)
            if {"d1", "n1"} <= set(names) and layout != "wfbridge":
                return _Header("diplo-locus", number, separator, names)
            lacking = [name for name in ("count", "n") if name not in names]
            lacking += [] if timed else ["a time (years_ago, generations_ago or generation)"]
            if near is None and len(lacking) == 1:
                near = f"line {number}: the header has no column for {lacking[0]}"
    raise ValueError(
        near
        or "no header names count, n and one of years_ago, generations_ago and generation, or"
        " ID d1 n1 ... as diplo-locus does; for a file with no header, give `layout='emsel'` or"
        " `layout='sr'`"
    )


def _column(header: _Header, name: str) -> int:
    if header.names.count(name) != 1:
        problem = "more than one column" if name in header.names else "no column"
        raise ValueError(f"line {header.line}: the header has {problem} {name}")
    return header.names.index(name)


def _time_column(header: _Header, unit: str | None) -> tuple[int, str]:
    named = [name for name in header.names if name in TIME_COLUMNS]
    if not named:
        if unit is None:
            raise ValueError(f"line {header.line}: the column time has no unit; {_UNIT_ADVICE}")
        return _column(header, "time"), unit
    if len(named) > 1 or unit is not None:
        other = f"the column {named[1]}" if len(named) > 1 else "`time_unit`"
        raise ValueError(
            f"line {header.line}: time units are given twice, by the column {named[0]} and by"
            f" {other}; keep one"
        )
    return _column(header, named[0]), named[0]


def _body(lines: Sequence[str], header: _Header) -> Iterator[text.Row]:
    """The rows below the header, each with a cell for every column."""
    width = len(header.names)
    counted = [k for k, name in enumerate(header.names) if re.fullmatch(r"count|n|[dn]\d+", name)]
    for line, row in enumerate(lines[: header.line - 1], 1):
        cells = text.split(row, header.separator)
        if len(cells) > max(counted) and all(text.is_number(cells[k]) for k in counted):
            raise ValueError(
                f"line {line}: it looks like data, but the header is below, on line {header.line}"
            )
    for line, row in enumerate(lines[header.line :], header.line + 1):
        if (
            text.is_comment(row)
            and re.match(r'"?#\w+"?[\t;,]\d', row)
            and header.names[0] in ("locus", "id")
        ):
            slips.warn(
                f"line {line}: it begins with #, so it is taken as a comment and not as a locus"
            )
            break
    for line, cells in text.rows(lines, header.separator, header.line):
        if (
            all(map(operator.eq, map(text.column_name, cells), header.names))
            and len(cells) == width
        ):
            continue  # files joined end to end
        # Between separators an empty cell keeps its place, but between spaces it shifts the rest.
        least = width if header.separator == " " else 2
        if not least <= len(cells) <= width:
            raise ValueError(
                f"line {line}: {len(cells)} cells, but the header on line {header.line} has {width}"
            )
        yield line, cells + [""] * (width - len(cells))


def _name(cell: str, line: int, what: str = "locus") -> str:
    name = unicodedata.normalize("NFC", " ".join(cell.split()))
    if not name or re.search(r"[\x00-\x1f\x7f-\x9f]", name):
        raise ValueError(f"line {line}: the {what} needs a printable name, not {cell!r:.40}")
    return name


def _long(
    header: _Header, body: Iterable[text.Row], time: int, parts: Sequence[str]
) -> list[_Sample]:
    size, count, rows = _column(header, "n"), _column(header, "count"), list(body)
    copies = [name for name in parts if name in header.names][:1]
    locus = _column(header, "locus") if "locus" in header.names else None
    copy = _column(header, copies[0]) if copies else None
    if copy is not None and not any(cells[copy] for _, cells in rows):
        copy = None
    samples = [
        _Sample(
            line,
            _ONLY_LOCUS if locus is None else _name(cells[locus], line),
            cells[time],
            cells[size],
            cells[count],
            replicate="" if copy is None else text.label(_name(cells[copy], line, "replicate")),
        )
        for line, cells in rows
    ]
    others = [k for k in range(len(header.names)) if k not in (time, size, count, locus, copy)]
    others = [k for k in others if len({cells[k] for _, cells in rows}) > 1]
    # Loci told apart by a column of another name must not be pooled unnoticed.
    for name in _LOCUS_LIKE.intersection(header.names[k] for k in others if locus is None):
        raise ValueError(
            f"line {header.line}: if the column {name} tells loci apart, call it locus;"
            " if not, remove it"
        )
    keys = [((sample.locus, sample.replicate), str(sample.time)) for sample in samples]
    repeats = collections.Counter(keys).values()
    if locus is None and rows and (max(repeats) if others else min(repeats)) > 1:
        hint = f" ({header.names[others[0]]} splits them)" if others else ""
        slips.warn(
            f"samples at one time were pooled{hint}; to tell loci or populations apart, name a"
            " column locus or replicate"
        )
    else:
        slips.check_splits(header.names, others, rows, keys)
    return samples


def _diplo_locus(
    header: _Header, rows: Iterable[text.Row], times: Sequence[float] | None, unit: str | None
) -> Iterator[_Sample]:
    pairs = sum(bool(re.fullmatch(r"[dn]\d+", name)) for name in header.names)
    columns = [
        (_column(header, f"n{k + 1}"), _column(header, f"d{k + 1}")) for k in range(-(-pairs // 2))
    ]
    locus = _column(header, "locus" if "locus" in header.names else "id")
    if times is None or len(times) != len(columns):
        raise ValueError(
            f"line {header.line}: this diplo-locus file has {len(columns)} samples a locus; give"
            " as many `times`, oldest first, and their `time_unit`"
        )
    sign = -1 if unit and unit.endswith("_ago") else 1
    if unit and any(sign * (after - before) < 0 for before, after in itertools.pairwise(times)):
        raise ValueError(
            f"`times` go oldest first, so in {unit} they must {'rise' if sign > 0 else 'fall'}"
        )
    seen: dict[str, int] = {}
    for line, cells in rows:
        name = _name(cells[locus], line)
        if seen.setdefault(name, line) != line:
            raise ValueError(f"line {line}: the locus {name!r} is also on line {seen[name]}")
        for time, (size, count) in zip(times, columns, strict=True):
            yield _Sample(line, name, time, cells[size], cells[count])


def _emsel(rows: Iterable[text.Row]) -> Iterator[_Sample]:
    for locus, (line, cells) in enumerate(rows, 1):
        if len(cells) % 3:
            raise ValueError(
                f"line {line}: {len(cells)} cells, but EMSel's come in threes: generation, sample"
                " size, derived count"
            )
        for time, size, count in zip(cells[::3], cells[1::3], cells[2::3], strict=True):
            yield _Sample(line, str(locus), time, size, count)


def _sr(rows: Iterable[text.Row]) -> Iterator[_Sample]:
    for line, cells in rows:
        if len(cells) != 4:
            raise ValueError(
                f"line {line}: {len(cells)} cells, but sr has 4: derived count, sample size, oldest"
                " and youngest time"
            )
        yield _Sample(line, _ONLY_LOCUS, cells[2], cells[1], cells[0], cells[3])

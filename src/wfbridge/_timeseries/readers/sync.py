"""PoPoolation2's sync files, with the table that gives each column's generation and replicate."""

import functools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from ..._checks import Floats
from . import slips, text
from .count_tables import DECIMALS, REPLICATE_COLUMNS, TIME_COLUMNS
from .dataset import Place, Region
from .opening import SYNC_CELL, File
from .sites import EMPTY, SEVERAL, SINGLE, Calls, Content, Site, Sites

_BASES = "ATCG"
_STRAY = 0.1  # of the reads: so many of other bases are taken as errors, and more as an allele
_TO_SPACES = str.maketrans(',;"', "   ")
_CELLS = re.compile(rf"{SYNC_CELL}(?:\s+{SYNC_CELL})*\s*", re.ASCII)
# A line with a mistake in it is still a site, and must not be passed over as a title.
_LIKE_A_SITE = re.compile(r"\d:\d+:\d+:\d|\.:\.:|^\S+ \d+ [ACGTNacgtn]\b")
_MOST_READS = 1e8
_PAIR = re.compile(r'\s*"?(-?[\d.]+) ?, ?([^\s,;"]+)"?\s*[,;]?')


class Sync(Sites):
    """The allele is the commoner one that is not the reference; if neither of a site's two is the
    reference, the rarer."""

    def __init__(self, file: File, encoding: str | None) -> None:
        self._file, self._encoding, self.name = file, encoding, file.name
        self.header: list[str] = []
        for number, line in file.lines(encoding):
            cells = line.translate(_TO_SPACES).split()
            if not text.is_comment(line) and _LIKE_A_SITE.search(" ".join(cells)):
                self._first, self.width = number, len(cells) - 3
                return
            self.header = cells[3:] or self.header
        raise ValueError(f"{self.name}: no line has counts of the form A:T:C:G:N:del")

    def read(self, regions: Sequence[Region]) -> Iterator[Site]:
        for number, line in self._file.lines(self._encoding):
            cells = line.translate(_TO_SPACES).split(None, 3)
            if number < self._first or not cells or cells[0].startswith("#"):
                continue
            if len(cells) < 4 or not (cells[1].isascii() and cells[1].isdigit()):
                if cells[3:] and cells[3].split() == self.header:  # files joined end to end
                    continue
                raise self._fault(number)
            chrom, pos = cells[0], int(cells[1])
            place = Place(chrom, pos, "", "")
            content: Content = EMPTY  # outside the regions, where it is not asked for
            if not regions or any(region.holds(chrom, pos) for region in regions):
                ref, alt, content = self._alleles(number, cells[2].upper(), cells[3])
                place = Place(chrom, pos, ref, alt)
            yield Site(f"{chrom}:{pos}", place, functools.partial(_same, content))

    def _fault(self, line: int) -> ValueError:
        return ValueError(
            f"{self.name}: line {line}: it must have a chromosome, a position, a base and"
            f" {self.width} cells of the form A:T:C:G:N:del"
        )

    def _alleles(self, line: int, reference: str, cells: str) -> tuple[str, str, Content]:
        if not _CELLS.fullmatch(cells) or cells.count(":") != 5 * self.width:
            raise self._fault(line)
        reads = np.array(cells.replace(".", "0").replace(":", " ").split(), np.float64)
        reads = reads.reshape(-1, 6)[:, : len(_BASES)]
        totals = reads.sum(axis=0).tolist()
        if max(totals) > _MOST_READS * self.width:
            raise ValueError(f"{self.name}: line {line}: more than {_MOST_READS:g} reads")
        major, minor, *others = sorted(range(4), key=lambda k: (-totals[k], _BASES[k] != reference))
        if not totals[minor]:
            return reference, "", SINGLE if totals[major] else EMPTY
        if sum(totals[k] for k in others) > _STRAY * sum(totals):
            return reference, "", SEVERAL
        ref, alt = (minor, major) if _BASES[minor] == reference else (major, minor)
        return _BASES[ref], _BASES[alt], Calls(reads[:, ref] + reads[:, alt], reads[:, alt])


def _same(content: Content) -> Content:
    return content


def columns(
    file: File, sync: Sync, unit: str | None, decimal: str | None, encoding: str | None
) -> tuple[Floats, list[str], str]:
    """The time and the replicate of each column of `sync`, and the unit of time."""
    with file.named():
        lines = text.decode(file.read(), encoding)[0]
        separator, named, cells = _headed(lines, sync.header) or _bare(lines)
        cells = [(line, time, text.label(replicate)) for line, time, replicate in cells]
        if named and unit not in (None, named):
            raise ValueError(
                f"time units are given twice, by the column {named} and by --time-unit"
            )
        if len(cells) != sync.width:
            raise ValueError(f"it describes {len(cells)} samples, but {sync.name} has {sync.width}")
        number = text.Numbers(
            (time for _, time, _ in cells), separator, DECIMALS.get(decimal or "")
        )
        times = np.array([number(time, "the time", line) for line, time, _ in cells])
        slips.check_names({replicate: line for line, _, replicate in cells}, "replicates")
        slips.check_sign(times, unit := named or unit or "generation")
    return times, [replicate for _, _, replicate in cells], unit


_Cells = list[tuple[int, str, str]]  # each sample's line, time and replicate


def _headed(lines: Sequence[str], samples: list[str]) -> tuple[str, str | None, _Cells] | None:
    """From a table with a row for each sample, if a header names its column of times."""
    for skip, line in enumerate(lines):
        for separator in text.SEPARATORS:
            names = [
                text.column_name(cell.strip('"'))
                for cell in line.split(separator.strip(" ") or None)
            ]
            timed = [
                k
                for k, name in enumerate(names)
                if name in (*TIME_COLUMNS, "gen", "generations", "time")
            ]
            copies = [k for k, name in enumerate(names) if name in REPLICATE_COLUMNS]
            if len(timed) != 1 or (separator == " " and len(names) > 1 and not copies):
                continue
            rows = list(text.rows(lines, separator, skip + 1))
            if text.is_comment(line) and any(len(cells) != len(names) for _, cells in rows):
                continue
            for number, cells in rows:
                if not max(timed + copies) < len(cells) <= len(names) or (
                    copies and not cells[copies[0]]
                ):
                    raise ValueError(f"line {number}: it must have the cells that the header names")
            for k in range(max(timed + copies) + 2):  # the sync file's own names decide the order
                by_name = {cells[k]: (number, cells) for number, cells in rows if k < len(cells)}
                if samples and len(by_name) == len(rows) and by_name.keys() == set(samples):
                    rows = [by_name[name] for name in samples]
            if not copies:
                others = [k for k in range(len(names)) if k not in timed]
                padded = [(number, cells + [""] * len(names)) for number, cells in rows]
                slips.check_splits(names, others, padded, [(0, c[timed[0]]) for _, c in rows])
            unit = names[timed[0]] if names[timed[0]] in TIME_COLUMNS else None
            return (
                separator,
                unit,
                [(n, c[timed[0]], c[copies[0]] if copies else "") for n, c in rows],
            )
    return None


def _bare(lines: Sequence[str]) -> tuple[str, None, _Cells]:
    """From pairs of generation and replicate: as `0,1` in any layout, or a pair to a line."""
    cells: _Cells = []
    for number, line in enumerate(lines, 1):
        if text.is_comment(line) or not (line := line.strip(" \t,;")):
            continue
        words = line.translate(_TO_SPACES).split()
        if not cells and not any(map(text.looks_numeric, words[:2])):
            continue  # a title
        # Without spaces or quotation marks between pairs, 0,10,20,30 could be four generations.
        if not _PAIR.sub("", line) and not re.fullmatch(r"[^\s\";]*,[^\s\";]*,.*", line):
            cells += [(number, time, replicate) for time, replicate in _PAIR.findall(line)]
        elif len(words) == 2:
            cells.append((number, words[0], words[1]))
        else:
            raise ValueError(
                f"line {number}: give GENERATION,REPLICATE for each column of the sync file, with"
                " tabs between, or a table with the columns generation and replicate"
            )
    return ",", None, cells

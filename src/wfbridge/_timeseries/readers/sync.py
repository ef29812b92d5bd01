"""PoPoolation2's sync files: for each site and pool, the reads of each base."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from ..._checks import Floats
from ..._tables import text
from .chromosomes import Region
from .dataset import Place
from .opening import SYNC_CELL, File
from .sites import EMPTY, Site, Sites, pooled_site

TO_SPACES = str.maketrans(',;"', "   ")
_BASES = "ATCG"
_NO_READS = re.compile(r"(?<!\S)-(?!\S)")  # how PoPoolation2 writes a pool without coverage
_CELLS = re.compile(rf"{SYNC_CELL}(?:\s+{SYNC_CELL})*\s*", re.ASCII)
# A line with a mistake in it is still a site, and must not be passed over as a title.
_LIKE_A_SITE = re.compile(r"\d:\d+:\d+:\d|\.:\.:|^\S+ \d+ [ACGTNacgtn]\b")
_HEADER_START = re.compile(r"(?i)\W*(\S+\W+(pos\w*|bp|site|coord\w*)|chr\w*\W+\S+)\W")
_MOST_READS = 1e8


class Sync(Sites):
    """`width` is the number of pools, and `header` has their names if the file gives them.

    `possible_headers` are the last cells of every line above the sites, be it a header or a title.
    """

    def __init__(self, file: File, encoding: str | None) -> None:
        self._file, self._encoding, self.name = file, encoding, file.name
        above = []
        for number, line in file.lines(encoding):
            cells = line.translate(TO_SPACES).split()
            if not text.is_comment(line) and _LIKE_A_SITE.search(" ".join(cells)):
                self._first, self.width = number, len(cells) - 3
                break
            above.append(line)
        else:
            raise ValueError(f"{self.name}: no line has counts of the form A:T:C:G:N:del")
        self.possible_headers = [self._cells(line)[-self.width :] for line in above]
        self.header = next(filter(None, map(self._names, above[::-1])), [])

    def _cells(self, line: str) -> list[str]:
        """Those of a line of names, which may hold spaces if tabs divide them."""
        line = line.lstrip('#" \t,;')
        if line.count("\t") >= self.width + 2:
            return [cell.strip('" ') for cell in line.split("\t")]
        return line.translate(TO_SPACES).split()

    def _names(self, line: str) -> list[str]:
        """The names of the pools, if the line is a header."""
        cells = self._cells(line)
        if not _HEADER_START.match(line) or len(cells) < 4:
            return []
        if len(cells) != self.width + 3 and line.count("\t") > 2:
            raise ValueError(
                f"{self.name}: its header names {len(cells) - 3} samples, but its first site has"
                f" {self.width}"
            )
        return cells[3:] if len(cells) == self.width + 3 else []

    def read(self, regions: Sequence[Region]) -> Iterator[Site]:
        for number, line in self._file.lines(self._encoding):
            cells = line.translate(TO_SPACES).split(None, 3)
            if number < self._first or not cells:
                continue
            if (
                cells[0].startswith("#")
                or len(cells) < 4
                or not (cells[1].isascii() and cells[1].isdigit())
            ):
                self._check_other_line(number, line)
                continue
            chrom, pos = cells[0], int(cells[1])
            name = f"{chrom}:{pos}"
            if not regions or any(region.holds(chrom, pos) for region in regions):
                yield pooled_site(
                    name, chrom, pos, self._reads(number, cells[3]), _BASES, cells[2].upper()
                )
            else:
                yield Site(name, Place(chrom, pos, "", ""), lambda _: EMPTY)

    def _check_other_line(self, number: int, line: str) -> None:
        """Among the sites there may be comments, and the header again where files were joined."""
        if (names := self._names(line)) and self.header and names != self.header:
            raise ValueError(
                f"{self.name}: line {number}: a second header names other samples, or has them in"
                " another order"
            )
        repeated = self._cells(line)[-self.width :] in self.possible_headers
        if not (line.lstrip('"').startswith("#") or repeated):
            raise self._fault(number)

    def _fault(self, line: int) -> ValueError:
        return ValueError(
            f"{self.name}: line {line}: it must have a chromosome, a position, a base and"
            f" {self.width} cells of the form A:T:C:G:N:del"
        )

    def _reads(self, line: int, cells: str) -> Floats:
        """A row for each pool, and a column for each base."""
        if "-" in cells:
            cells = _NO_READS.sub("0:0:0:0:0:0", cells)
        if not _CELLS.fullmatch(cells) or cells.count(":") != 5 * self.width:
            raise self._fault(line)
        reads = np.array(cells.replace(".", "0").replace(":", " ").split(), np.float64)
        reads = reads.reshape(-1, 6)[:, : len(_BASES)]
        if reads.max() > _MOST_READS:
            raise ValueError(f"{self.name}: line {line}: more than {_MOST_READS:g} reads")
        return reads

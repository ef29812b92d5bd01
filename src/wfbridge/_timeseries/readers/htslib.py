"""The records of a VCF or BCF, through cyvcf2 and htslib, with guards where those are silent."""

import itertools
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from ... import _extras
from .chromosomes import Region
from .dataset import Place
from .indexes import Index
from .opening import File

Record = tuple[Any, Place]  # cyvcf2's Variant, and where it is

# The specification lets a VCF use these without declaring them. htslib would take them for text.
_RESERVED = {"GT": "1,Type=String", "DP": "1,Type=Integer", "AD": "R,Type=Integer"} | dict.fromkeys(
    ("GL", "PL"), "G,Type=Float"
)
_FIXED_CELLS = 9  # before the first individual's
# What is valid, and has one meaning, but stops htslib: the phase before a call's first allele
# (from VCF 4.4), and an empty cell or value (from 4.5).
_LEADING_PHASE, _EMPTY = re.compile(r"(?<=\t)[|/](?=[\d.])"), re.compile(r"(?<=[\t:])(?=[\t:]|$)")
_CALL = re.compile(r"(\d+|\.)([|/](\d+|\.))*")


class _Unreadable(Exception):
    """htslib stopped at a record. The arguments are the number of records before it, or None if an
    index led there, and the place of the last of those."""


class Records:
    """A file's individuals and records. `contigs` are the chromosomes that its header declares."""

    def __init__(self, file: File) -> None:
        self._file, self.name, self._binary = file, file.name, file.head.startswith(b"BCF")
        self._readable = file.as_gzip_or_plain()
        reader, self.individuals = self._open()
        if not self.individuals:
            raise ValueError(f"{self.name} has no individuals")
        self.contigs: list[str] = re.findall(r"(?m)^##contig=<ID=([^,>]+)", reader.raw_header)
        self.notes = []
        if not self._binary:
            # htslib passes over cells beyond the last name, so a name lost from the header would
            # move the calls to other individuals.
            for number, line in itertools.islice(self._lines(), 1):
                if line.rstrip().count("\t") >= _FIXED_CELLS + len(self.individuals):
                    raise self._refusal(number, line, None)
            if file.lacks_last_newline():
                self.notes.append("the last line has no line end; check that it is not cut short")

    def _open(self) -> tuple[Any, list[str]]:
        """A reader, and the individuals."""
        try:
            import cyvcf2
        except ImportError:
            raise _extras.missing("vcf", "reading VCF and BCF needs cyvcf2") from None
        if hasattr(cyvcf2.cyvcf2, "set_htslib_log_level"):  # from 0.33 on
            cyvcf2.cyvcf2.set_htslib_log_level(0)  # its faults come back as exceptions too
        try:
            reader = cyvcf2.VCF(os.path.abspath(self._readable.path))  # so it cannot be a URL
            for field, kind in () if self._binary else _RESERVED.items():
                reader.add_to_header(f'##FORMAT=<ID={field},Number={kind},Description="">')
            return reader, list(reader.samples)
        except Exception:  # it raises nothing narrower
            raise ValueError(
                f"{self.name}: htslib cannot read its header. A VCF is UTF-8 without a byte-order"
                " mark, begins with ##fileformat, has tabs between its cells and names no"
                " individual twice"
            ) from None

    def read(self, regions: Sequence[Region]) -> Iterator[Record]:
        """The records in the file's order. Those outside `regions` may be skipped, if any is given.

        Where htslib stops, the reading begins again in a way that can go on or name the cause:
        without the index, and then on a copy of the file in a plainer spelling.
        """
        given, by_index = 0, bool(regions)
        while True:
            try:
                seen = 0
                for record in self._indexed(regions) if by_index else self._all():
                    if not regions or any(region.holds(*record[1][:2]) for region in regions):
                        if (seen := seen + 1) <= given:
                            continue
                        given = seen
                    yield record
                return
            except _Unreadable as stop:
                count, latest = stop.args
                if count is not None and not self._recover(count, latest):
                    return
                by_index = False

    def _all(self) -> Iterator[Record]:
        return _placed(self._open()[0], counted=True)

    def _indexed(self, regions: Sequence[Region]) -> Iterator[Record]:
        reader, _ = self._open()
        index = Index.beside(self._readable, list(reader.seqnames) if self._binary else None)
        # cyvcf2 chooses how to use an index by the file's name, and not by what the file is.
        query = getattr(reader, "_bcf_region", None) if self._binary else reader
        if not (index and query) or (not self._binary and ".bcf" in self._readable.path[-7:]):
            yield from self._all()
            return
        self.contigs = self.contigs or list(index.extents)
        for chrom in index.extents:
            done = -1.0
            for first, last in sorted(filter(None, (region.span(chrom) for region in regions))):
                late, reached = index.late_position(chrom), -1
                # The query runs on to the chromosome's end, so that an early stop shows.
                records = query(f"{{{chrom}}}" + f":{min(first, late)}-" * (min(first, late) > 1))
                for record, place in _placed(_quietly(records), counted=False):
                    if (reached := place.pos) > last:
                        break
                    if place.pos >= first and place.pos > done:
                        yield record, place
                else:
                    if reached < late:
                        raise index.refusal()
                done = max(done, last)

    def _lines(self) -> Iterator[tuple[int, str]]:
        """The lines below the header that are not blank, with their numbers."""
        lines = self._file.lines(strip=False)
        return itertools.dropwhile(lambda line: line[1].startswith("#"), lines)

    def _recover(self, count: int, latest: Place | None) -> bool:
        """After htslib has stopped behind `count` records: False if those were all, True if it may
        try again on a plainer copy, and otherwise an error with the cause."""
        if self._binary:
            raise ValueError(f"{self.name}: {_after(latest)} is damaged or cut short")
        found = next(itertools.islice(self._lines(), count, None), None)
        if found is None:
            return False
        number, line = found
        if self._readable.rewritten or line.count("\t") + 1 != _FIXED_CELLS + len(self.individuals):
            raise self._refusal(number, line, latest)
        if _plainer(line) == line and not self._follows_a_blank(number):
            raise self._refusal(number, line, latest)
        self._readable = self._file.rewrite(_plainer)
        return True

    def _follows_a_blank(self, number: int) -> bool:
        numbers = (other for other, _ in self._file.lines())
        return number - 1 not in itertools.takewhile(lambda other: other < number, numbers)

    def _refusal(self, number: int, line: str, latest: Place | None) -> ValueError:
        cells, width = _plainer(line).split("\t"), _FIXED_CELLS + len(self.individuals)
        where = f"{self.name}: line {number}: {_after(latest)}"
        if len(cells) != width:
            return ValueError(
                f"{where} is blank, damaged or cut short: it has {len(cells)} cells, and the header"
                f" has {width}"
            )
        fields = cells[_FIXED_CELLS - 1].split(":")
        for name, cell in zip(self.individuals, cells[_FIXED_CELLS:], strict=True):
            values = cell.split(":")
            if len(values) > len(fields) or (fields[0] == "GT" and not _CALL.fullmatch(values[0])):
                return ValueError(
                    f"{where} has {cell!r:.40} for {name!r}, which does not fit its FORMAT,"
                    f" {':'.join(fields):.40}"
                )
        return ValueError(
            f"{where} cannot be read by cyvcf2's htslib, though it may be valid; a value may not"
            " have the type that the header declares, and bcftools view will say more"
        )


def _after(latest: Place | None) -> str:
    return f"the record after {latest.chrom}:{latest.pos}" if latest else "the first record"


def _plainer(line: str) -> str:
    """A line with the same meaning, in the spelling of VCF 4.3."""
    *fixed, samples = line.rstrip(" ").split("\t", _FIXED_CELLS)
    if line.startswith("#") or len(fixed) < _FIXED_CELLS:
        return line
    return "\t".join(fixed) + _EMPTY.sub(".", _LEADING_PHASE.sub("", "\t" + samples))


def _quietly(records: Iterator[Any]) -> Iterator[Any]:
    """Without cyvcf2's warning of a query that finds nothing, which comes before any record."""
    with warnings.catch_warnings(action="ignore"):
        first = list(itertools.islice(records, 1))
    yield from itertools.chain(first, records)


def _placed(records: Iterator[Any], *, counted: bool) -> Iterator[Record]:
    latest = None
    for count in itertools.count():
        try:
            record = next(records)
            # htslib passes a line that stops short, and cyvcf2 would crash on its cells. Its POS
            # has only 32 bits.
            place = record.FORMAT and Place(
                record.CHROM, record.start + 1, record.REF, ",".join(record.ALT)
            )
        except StopIteration:
            return
        except Exception:
            place = None
        if not place:
            raise _Unreadable(count if counted else None, latest)
        latest = place
        yield record, place

"""VCF and BCF, through htslib."""

import functools
import itertools
import math
import os
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ... import _extras
from ..._checks import Floats
from .. import mixtures
from ..samples import Rows
from .dataset import Place, Region
from .opening import File
from .sites import SEVERAL, SINGLE, Calls, Content, Site, Sites

FIELDS = ("GT", "GL", "PL")
_TO_LOG = {"GL": math.log(10), "PL": -math.log(10) / 10}
_FARTHEST = 2**31 - 1  # of the positions that every index can be asked for
_VECTOR_END = -(2**31) + 1  # what pads the PL of a lower ploidy; one less is a missing value
_FLOAT_END = 0x7F800002  # the bits of the same for GL


class Vcf(Sites):
    """`field` defaults to the likelihoods if the first record has any, and else to GT."""

    def __init__(self, file: File, field: str | None) -> None:
        self._file, self.name, self._path = file, file.name, file.for_htslib()
        reader, self.individuals = self._open()
        if not self.individuals:
            raise ValueError(f"{self.name} has no individuals")
        self.columns: Rows = np.arange(len(self.individuals))
        first, _ = next(self._records(reader), (None, None))
        present = [name for name in FIELDS if first is None or name in first.FORMAT]
        self.field = field or (present[-1] if present and first else "GT")
        self.likelihoods, self.chosen = (
            self.field != "GT",
            field is None and len(present) > 1 and first is not None,
        )
        if self.field not in present and not reader.contains(self.field):
            raise ValueError(f"{self.name} has no {field or 'GT, GL or PL'}")

    def _open(self) -> tuple[Any, list[str]]:
        """A reader, and the individuals."""
        try:
            import cyvcf2
        except ImportError:
            raise _extras.missing("vcf", "reading VCF and BCF needs cyvcf2") from None
        if hasattr(cyvcf2.cyvcf2, "set_htslib_log_level"):  # from 0.33 on
            cyvcf2.cyvcf2.set_htslib_log_level(0)  # its faults come back as exceptions too
        try:
            reader = cyvcf2.VCF(self._path)
            return reader, list(reader.samples)
        except Exception:  # it raises nothing narrower
            raise ValueError(
                f"{self.name}: htslib cannot read its header. A VCF is UTF-8 without a byte-order"
                " mark, begins with ##fileformat, has tabs between its cells and names no"
                " individual twice"
            ) from None

    def _records(self, records: Iterator[Any]) -> Iterator[tuple[Any, Place]]:
        latest = "the first record"
        for count in itertools.count():
            try:
                record = next(records)
                # htslib passes a line that stops short, and cyvcf2 would crash on its cells.
                place = record.FORMAT and Place(
                    record.CHROM, record.POS, record.REF, ",".join(record.ALT)
                )
            except StopIteration:
                return
            except Exception:
                place = None
            if not place:
                if self._ends_after(count):
                    return
                raise ValueError(f"{self.name}: {latest} is blank, damaged or cut short")
            latest = f"the record after {place.chrom}:{place.pos}"
            yield record, place

    def _ends_after(self, records: int) -> bool:
        """Whether only blank lines follow so many records."""
        lines = (line for _, line in self._file.lines() if not line.startswith("#"))
        return (
            not self._file.head.startswith(b"BCF")
            and sum(1 for _ in itertools.islice(lines, records + 1)) == records
        )

    def read(self, regions: Sequence[Region]) -> Iterator[Site]:
        reader, _ = self._open()
        indexed = any(os.path.isfile(f"{self._path}.{kind}") for kind in ("tbi", "csi"))
        if not (
            regions and indexed and {region.chrom for region in regions} <= set(reader.seqnames)
        ):
            yield from itertools.starmap(self._site, self._records(reader))
            return
        for number, region in enumerate(regions):
            first, last = (int(min(max(end, 1), _FARTHEST)) for end in (region.first, region.last))
            for record, place in self._records(reader(f"{region.chrom}:{first}-{last}")):
                holders = [other.holds(*place[:2]) for other in regions[: number + 1]]
                if holders[-1] and not any(holders[:-1]):
                    yield self._site(record, place)

    def _site(self, record: Any, place: Place) -> Site:
        name = record.ID or f"{place.chrom}:{place.pos}"
        return Site(name, place, functools.partial(self._content, record, place))

    def _content(self, record: Any, place: Place) -> Content:
        if not place.alt or "," in place.alt:
            return SEVERAL if place.alt else SINGLE
        present = record.FORMAT
        try:
            for field in (self.field, *_TO_LOG) if self.likelihoods else ():
                if field in present:
                    return self._log_likelihoods(record.format(field), field)
            if "GT" not in present:
                return f"without {self.field}"
            if present[0] != "GT":
                raise ValueError("GT must come first in FORMAT")
            calls = self._calls(record.genotype.array())
        except ValueError as error:
            raise ValueError(f"{self.name}: at {place.chrom}:{place.pos}, {error}") from None
        return _certain(calls) if self.likelihoods else calls

    def _calls(self, alleles: Any) -> Calls:
        alleles = alleles.T[:-1].take(self.columns, axis=1)  # the last column is the phase
        if alleles.max() > 1:
            raise ValueError(f"a call has the allele {alleles.max()}, but ALT has only one")
        kind = np.min_scalar_type(len(alleles))
        seen, held = (alleles >= 0).astype(kind), (alleles == 1).astype(kind)
        return Calls(functools.reduce(np.add, seen), functools.reduce(np.add, held))

    def _log_likelihoods(self, values: Any, field: str) -> Floats:
        if values is None or values.dtype.kind not in "if":
            raise ValueError(f"{field} is not declared as numbers in the header")
        values = np.ascontiguousarray(values[self.columns])
        if values.dtype.kind == "f":
            ended, missing = values.view(np.uint32) == _FLOAT_END, np.isnan(values)
        else:
            ended, missing = values == _VECTOR_END, values <= _VECTOR_END
        logs = np.where(missing, -np.inf, values).astype(np.float64)
        logs[~missing] *= _TO_LOG[field]
        if (logs > 0).any():
            raise ValueError(
                f"{field} has the wrong sign: GL is a log10 likelihood, and PL -10 times it"
            )
        lengths = (~ended).sum(axis=1)
        absent = (missing & ~ended).any(axis=1) | (lengths < 2) | (logs == -np.inf).all(axis=1)
        logs[absent] = 0
        for length in np.unique(lengths[~absent & (lengths < values.shape[1])]).tolist():
            lower = ~absent & (lengths == length)
            logs[lower] = _raised(logs[lower, :length], values.shape[1] - 1)
        return logs if values.shape[1] > 1 else np.zeros((len(logs), 2))


def _raised(logs: Floats, ploidy: int) -> Floats:
    peaks = logs.max(axis=1, keepdims=True)
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(mixtures.raised(np.exp(logs - peaks), ploidy)) + peaks)


def _certain(calls: Calls) -> Floats:
    """Calls as log likelihoods, for a record that lacks them among records that have them."""
    ploidy = max(int(calls.sizes.max()), 1)
    logs = np.zeros((len(calls.sizes), ploidy + 1))
    for size in np.unique(calls.sizes[calls.sizes > 0]).tolist():
        at = calls.sizes == size
        logs[at] = _raised(
            np.where(calls.counts[at, None] == np.arange(size + 1), 0, -np.inf), ploidy
        )
    return logs

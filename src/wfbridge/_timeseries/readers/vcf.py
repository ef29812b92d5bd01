"""The sites of a VCF or BCF: which of a record's fields to use, and which of its alleles."""

import contextlib
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ..observations import Rows
from . import slips, vcf_fields
from .chromosomes import Region
from .dataset import Place, Tally
from .htslib import Records
from .opening import File
from .sites import SEVERAL, SINGLE, Calls, Content, Genotyped, Site, pooled_site, probing

FIELDS = ("GT", "GL", "PL", "AD")
_UNSPECIFIED = ("<*>", "<NON_REF>", "<X>")  # any allele that is not listed
_PROBED, _MOST_RECORDS = 200, 20_000  # records with an ALT allele, among so many
# A heterozygote's reads are half of each allele. If more than this share of them are further from
# that than so many standard deviations, the samples are likely pools.
_UNBALANCED_SHARE, _UNBALANCED = 0.2, 3.0


def _specified(alleles: Sequence[str]) -> list[int]:
    """The numbers of the ALT alleles that stand for a sequence."""
    return [k for k, allele in enumerate(alleles, 1) if allele not in _UNSPECIFIED]


class Vcf(Genotyped):
    """Without a `field`, each record gives its likelihoods if it has any, and otherwise its GT."""

    def __init__(self, file: File, field: str | None) -> None:
        self._records, self._field, self.name = Records(file), field, file.name
        self.individuals, self.notes = self._records.individuals, self._records.notes
        self.columns: Rows = np.arange(len(self.individuals))
        self._preferred = (
            [] if field in ("GT", "AD") else sorted(vcf_fields.TO_LOG, key=lambda f: f != field)
        )
        found, heterozygous, unbalanced, records = set[str](), 0, 0, 0
        with probing():
            first = itertools.islice(self._records.read(()), _MOST_RECORDS)
            for record, _ in itertools.islice((r for r in first if _specified(r[0].ALT)), _PROBED):
                found, records = found | set(record.FORMAT), records + 1
                if field != "AD" and "AD" in record.FORMAT:
                    with probing():
                        scores = self._imbalances(record)
                        heterozygous += len(scores)
                        unbalanced += int((scores > _UNBALANCED).sum())
        used = [name for name in self._preferred if name in found]
        self.likelihoods = bool(used)
        self._check_field(found, whole=0 < records < _PROBED)
        if used and field is None and "GT" in found:
            self.notes.append(
                f"the likelihoods in {used[0]} are used; `field='GT'` takes the calls"
            )
        if unbalanced > max(_UNBALANCED_SHARE * heterozygous, 1):
            slips.warn(
                f"in {unbalanced:,} of the first {heterozygous:,} heterozygous calls the reads are"
                " far from half of each allele; if the samples are pools, give `field='AD'` and"
                " `pool_size`"
            )

    @property
    def chromosomes(self) -> Sequence[str]:  # type: ignore[override]
        return self._records.contigs

    def _check_field(self, found: set[str], whole: bool) -> None:
        """Refuse a file that lacks the field. `found` has those of its first records, which may be
        the `whole` file."""
        wanted = {self._field} if self._field else {"GT", *vcf_fields.TO_LOG}
        if not found or found & wanted:
            return
        if whole or not any(wanted & set(record.FORMAT) for record, _ in self._records.read(())):
            advice = "; `field='AD'` takes pooled reads" * ("AD" in found)
            raise ValueError(
                f"{self.name} has no {self._field or 'GT, GL or PL'}, only"
                f" {', '.join(sorted(found)):.60}{advice}"
            )

    def _imbalances(self, record: Any) -> Any:
        """How far the reads of each diploid heterozygote are from even, in standard deviations."""
        allele, tally = _specified(record.ALT)[0], Tally()
        content = self._samples(record, allele, tally)
        if isinstance(content, str):
            return np.zeros(0)
        calls = content if isinstance(content, Calls) else content.calls
        reads = vcf_fields.reads(record, self.columns)[calls.mixed() & (calls.sizes == 2)]
        first, second = reads[:, 0], reads[:, allele]
        return np.abs(first - second) / np.sqrt(np.maximum(first + second, 1))

    def read(self, regions: Sequence[Region]) -> Iterator[Site]:
        for record, place in self._records.read(regions):
            name, alleles = record.ID or f"{place.chrom}:{place.pos}", record.ALT
            specified = _specified(alleles)
            if len(specified) < len(alleles):
                place = place._replace(alt=",".join(alleles[k - 1] for k in specified))
            if self._field == "AD" and "AD" in record.FORMAT:
                with self._at(place):
                    reads = vcf_fields.reads(record, self.columns)[:, [0, *specified]]
                names = [place.ref, *(alleles[k - 1] for k in specified)]
                yield pooled_site(name, place.chrom, place.pos, reads, names, place.ref)
            else:
                yield Site(name, place, functools.partial(self._content, record, place, specified))

    @contextlib.contextmanager
    def _at(self, place: Place) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{self.name}: at {place.chrom}:{place.pos}, {error}") from None

    def _content(self, record: Any, place: Place, specified: list[int], tally: Tally) -> Content:
        if len(specified) != 1:
            return SEVERAL if specified else SINGLE
        with self._at(place):
            content = self._samples(record, specified[0], tally)
        if not isinstance(content, str):
            tally.count(
                "sites whose ALT also has an unspecified allele, read as two alleles",
                len(record.ALT) > 1,
            )
            tally.count("sites that fail their FILTER, which is not applied", bool(record.FILTER))
            tally.count(
                "sites with GP, which is not used (imputed calls are less sure than they look)",
                "GP" in record.FORMAT,
            )
        return content

    def _samples(self, record: Any, allele: int, tally: Tally) -> Content:
        cells, present = vcf_fields.Cells(record, self.columns, allele, tally), record.FORMAT
        for field in self._preferred:
            if field in present:
                return cells.likelihoods(field)
        if "GT" in present and self._field != "AD":
            return cells.calls()
        return f"without {self._field or 'GT, GL or PL'}"

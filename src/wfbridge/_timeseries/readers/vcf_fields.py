"""The samples of one VCF record: its calls (GT), likelihoods (GL or PL) and reads (AD)."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._checks import Floats
from .. import mixtures
from ..observations import Rows
from .dataset import Tally
from .sites import Calls, Likelihoods, Mask

TO_LOG = {"PL": -math.log(10) / 10, "GL": math.log(10)}
_VECTOR_END = -(2**31) + 1  # what pads the integers of a lower ploidy; one less is a missing value
_FLOAT_END = 0x7F800002  # the bits of the same for real numbers
_PADDING = -2  # of a call with fewer alleles than the longest; -1 is a missing allele
_HIGHEST_PLOIDY = 255
_LOOK_ALIKES = (6, 10)  # a diploid's likelihoods for three and for four alleles


def numbers(record: Any, field: str, columns: Rows) -> tuple[Floats, NDArray[np.intp]]:
    """A field's values with a row for each individual, NaN where missing; and each row's length."""
    values = record.format(field)
    if values is None or values.dtype.kind not in "if":
        raise ValueError(f"{field} is not declared as numbers in the header")
    values = np.ascontiguousarray(values[columns])
    if values.dtype.kind == "f":
        ended, missing = values.view(np.uint32) == _FLOAT_END, np.isnan(values)
    else:
        ended, missing = values == _VECTOR_END, values <= _VECTOR_END
    return np.where(missing, np.nan, values).astype(np.float64), (~ended).sum(axis=1)


def reads(record: Any, columns: Rows) -> Floats:
    """AD, with a row for each sample and a column for each allele. A missing count is 0."""
    (values, lengths), alleles = numbers(record, "AD", columns), 1 + len(record.ALT)
    present = ~np.isnan(values).all(axis=1)
    for length in lengths[present & (lengths != alleles)][:1]:
        raise ValueError(f"AD must have a count for each of {alleles} alleles, but it has {length}")
    if (values < 0).any():
        raise ValueError("AD has a negative count")
    return np.nan_to_num(values) if present.any() else np.zeros((len(values), alleles))


def _genotype_places(ploidy: int, allele: int) -> list[int]:
    """Among a sample's likelihoods, those of the genotypes with 0, 1, ... copies of one ALT allele
    and otherwise the reference. The VCF specification gives this order."""
    terms = [math.comb(allele + m - 1, m) for m in range(ploidy, 0, -1)]
    return [sum(terms[:copies]) for copies in range(ploidy + 1)]


@functools.cache
def _ploidy(likelihoods: int, alleles: int) -> int | None:
    """The ploidy at which so many alleles make so many genotypes, if there is one."""
    ploidies = range(1, min(likelihoods, _HIGHEST_PLOIDY + 1))
    return next((p for p in ploidies if math.comb(p + alleles - 1, p) == likelihoods), None)


class Cells:
    """The samples of a `record` in some `columns`, for the reference and one ALT `allele`."""

    def __init__(self, record: Any, columns: Rows, allele: int, tally: Tally) -> None:
        self._record, self._columns, self._allele, self._tally = record, columns, allele, tally
        self._fields, self._alleles = record.FORMAT, 1 + len(record.ALT)

    def calls(self) -> Calls:
        """GT, less the calls that rest on no read."""
        calls, _ = self._genotypes()
        if (unread := self._unread()) is not None:
            calls = self._without(calls, unread & (calls.sizes > 0))
        return calls

    def likelihoods(self, field: str) -> Likelihoods:
        """GL or PL, with GT for the individuals that lack them."""
        calls, ploidies = self._genotypes() if "GT" in self._fields else (None, None)
        logs, given, likeliest = self._log_likelihoods(field, ploidies)
        if calls is None:
            calls = likeliest
        else:
            uncalled = (calls.sizes < likeliest.sizes) | (given & (likeliest.sizes == 0))
            self._tally.count(
                f"missing calls whose {field} is used",
                np.count_nonzero((calls.sizes == 0) & (likeliest.sizes > 0)),
            )
            calls = Calls(*np.where(uncalled, likeliest, calls))
        if (unread := self._unread()) is not None:
            unread &= calls.sizes > 0
            calls, logs[unread] = self._without(calls, unread), 0
        return Likelihoods(logs, given, calls)

    def _genotypes(self) -> tuple[Calls, NDArray[Any]]:
        """GT, and the array of its alleles, with a column for each individual."""
        if self._fields[0] != "GT":
            raise ValueError("GT must come first in FORMAT")
        # The last column of cyvcf2's array is the phase.
        alleles = self._record.genotype.array().T[:-1].take(self._columns, axis=1)
        if (highest := alleles.max()) >= self._alleles:
            raise ValueError(
                f"a call has the allele {highest}, but ALT has only {self._alleles - 1}"
            )
        seen, held = alleles >= 0, alleles == self._allele
        if self._alleles > 2:
            other = ((alleles > 0) & ~held).any(axis=0)
            self._tally.count("calls of an unspecified allele, left out", other.sum())
            seen, held = seen & ~other, held & ~other
        kind = np.min_scalar_type(len(alleles))
        return Calls(seen.sum(axis=0, dtype=kind), held.sum(axis=0, dtype=kind)), alleles

    def _unread(self) -> Mask | None:
        """The individuals that the record gives a depth of 0, if it gives depths."""
        for field in "DP", "AD":
            if field in self._fields:
                values, _ = numbers(self._record, field, self._columns)
                return np.asarray(np.fmax.reduce(values, axis=1) == 0)
        return None

    def _without(self, calls: Calls, unread: Mask) -> Calls:
        self._tally.count("calls with a depth of 0, left out", np.count_nonzero(unread))
        return Calls(calls.sizes * ~unread, calls.counts * ~unread)

    def _log_likelihoods(self, field: str, alleles: NDArray[Any] | None) -> Likelihoods:
        """With the likeliest genotypes as the calls. `alleles` are those of GT, if it is there."""
        values, lengths = numbers(self._record, field, self._columns)
        values *= TO_LOG[field]
        if (values > 0).any():
            raise ValueError(
                f"{field} has the wrong sign: GL is a log10 likelihood, and PL -10 times it"
            )
        given = (~np.isnan(values)).sum(axis=1) == lengths
        given &= (lengths > 0) & (np.fmax.reduce(values, axis=1) > -np.inf)
        groups = {
            length: given & (lengths == length) for length in np.unique(lengths[given]).tolist()
        }
        ploidies = {n: self._checked_ploidy(field, n, at, alleles) for n, at in groups.items()}
        logs = np.zeros((len(values), max(ploidies.values(), default=1) + 1))
        sizes, counts = np.zeros((2, len(values)), np.uint8)
        for length, at in groups.items():
            own = values[at][:, _genotype_places(ploidies[length], self._allele)]
            own[own.max(axis=1) == -np.inf] = 0
            sizes[at], counts[at] = Likelihoods.of(own).calls
            logs[at] = mixtures.raised_logs(own, logs.shape[1] - 1)
        return Likelihoods(logs, given, Calls(sizes, counts))

    def _checked_ploidy(
        self, field: str, length: int, at: Mask, alleles: NDArray[Any] | None
    ) -> int:
        """The ploidy of the individuals that have `length` likelihoods, checked against GT."""
        ploidy, called = _ploidy(length, self._alleles), np.zeros(0)
        if alleles is not None:
            called = (alleles != _PADDING).sum(axis=0)[at & (alleles >= 0).any(axis=0)]
        found = f"{field} has {length} values for a site with {self._alleles} alleles"
        for other in called[called != ploidy][:1].tolist():
            needed = math.comb(other + self._alleles - 1, other)
            raise ValueError(
                f"{found}, but a GT of ploidy {other} needs {needed}; `field='GT'` takes the calls"
            )
        if ploidy is None:
            raise ValueError(f"{found}, which fits no ploidy")
        if ploidy > 2 and length in _LOOK_ALIKES and not called.size:
            raise ValueError(f"{found}, and no GT says that the ploidy is {ploidy}")
        return ploidy

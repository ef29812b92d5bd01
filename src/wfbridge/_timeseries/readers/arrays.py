"""Loci that are already in memory: a user's arrays, and the one locus of a CLUES2 file."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import _checks
from ..._checks import Floats
from ..._tables import text
from ..observations import LARGEST_SIZE
from . import slips
from .chromosomes import Region
from .count_tables import DECIMALS
from .dataset import Tally
from .sites import Calls, Content, Likelihoods, Site, Sites


def _numbers(name: str, values: ArrayLike, dimensions: int, columns: int) -> NDArray[Any]:
    """Without a copy, since the array may be mapped from a file."""
    array = np.asarray(values)
    if isinstance(values, np.ma.MaskedArray):
        array = np.where(np.ma.getmaskarray(values), math.nan, array)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be an array of numbers, not {values!r:.60}")
    array = array[None] if array.ndim == dimensions - 1 else array
    if array.ndim != dimensions or array.shape[1] != columns or not array.size:
        raise ValueError(
            f"{name} must have a row for each locus and a column for each of the {columns} times,"
            f" not the shape {array.shape}"
        )
    return array


class Arrays(Sites):
    """Either `counts` among `sizes`, where NaN or a negative count is missing, or the `logs` of the
    likelihoods of each count."""

    name, placed = "the arrays", False

    def __init__(
        self,
        columns: int,
        counts: ArrayLike | None,
        sizes: ArrayLike | None,
        logs: ArrayLike | None,
        names: Sequence[str] | None,
    ) -> None:
        self.likelihoods = logs is not None
        if logs is not None and counts is None and sizes is None:
            self._values = _numbers("log_likelihoods", logs, 3, columns)
            if self._values.shape[2] < 2:
                raise ValueError(
                    "log_likelihoods must have a value for each count from 0 to the ploidy"
                )
        elif logs is None and counts is not None and sizes is not None:
            self._values = _numbers("counts", counts, 2, columns)
            try:
                self._sizes = np.broadcast_to(np.asarray(sizes), self._values.shape)
            except ValueError:
                raise ValueError(
                    f"sizes must broadcast to the counts' shape, {self._values.shape}"
                ) from None
        else:
            raise TypeError("give either counts and sizes, or log_likelihoods")
        self.total = len(self._values)
        self._names = None if names is None else [str(name) for name in names]
        if self._names is not None and (isinstance(names, str) or len(self._names) != self.total):
            raise ValueError(f"names must list one for each of the {self.total} loci")

    def diploid(self) -> bool:
        """Whether these may be calls of diploid individuals."""
        return not self.likelihoods and bool(np.nanmax(self._sizes[0]) == 2)

    def read(self, regions: Sequence[Region]) -> Iterator[Site]:
        for row in range(len(self._values)):
            name = str(row + 1) if self._names is None else self._names[row]
            yield Site(name, None, functools.partial(self._content, row, name))

    def _content(self, row: int, name: str, _: Tally) -> Content:
        values: Floats = self._values[row].astype(np.float64)
        if self.likelihoods:
            values[np.isnan(values).any(axis=1)] = 0
            if not np.isfinite(values.max(axis=1)).all():
                raise ValueError(
                    f"locus {name!r}: a sample's log likelihoods are all -inf, or one is inf"
                )
            return Likelihoods.of(values)
        seen = values >= 0
        sizes = _checks.reals("sizes", np.where(seen, self._sizes[row], 0), 0, LARGEST_SIZE)
        for k in np.flatnonzero(values > sizes):
            raise ValueError(
                f"locus {name!r}: the count {values[k]:g} is above its size {sizes[k]:g}"
            )
        return Calls(sizes, np.where(seen, values, 0))


def clues2(lines: Sequence[str], decimal: str | None) -> tuple[Floats, Floats]:
    """The generations ago of a CLUES2 file's samples, and their log likelihoods."""
    separator, found = text.headless(lines)
    rows = [(line, [cell.replace("\u2212", "-") for cell in cells]) for line, cells in found]
    for line, cells in rows:
        if len(cells) not in (3, 4) or len(cells) != len(rows[0][1]):
            raise ValueError(
                f"line {line}: {len(cells)} cells, but CLUES2 has a time and two log likelihoods on"
                " every line, or three on every line"
            )
    number = text.Numbers(
        (c for _, cells in rows for c in cells), separator, DECIMALS.get(decimal or ""), plain=True
    )
    times = np.array([number(cells[0], "the time", line) for line, cells in rows])
    logs = np.array(
        [
            [
                -math.inf if text.is_minus_infinity(c) else number(c, "a log likelihood", line)
                for c in cells[1:]
            ]
            for line, cells in rows
        ]
    )
    for k in np.flatnonzero((logs > 0).any(axis=1) | (logs == -math.inf).all(axis=1)):
        raise ValueError(f"line {rows[k][0]}: log likelihoods must be 0 or less, and not all -inf")
    slips.check_sign(times, "generations_ago")
    return times, logs

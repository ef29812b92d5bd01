"""Likelihoods of counts from matrices that loci share, checked to about 1e-6."""

import math
from collections.abc import Sequence

import numpy as np

from ...._checks import Floats
from ...._model import Model
from ...initial import FirstLaw
from ...observations import Locus, Observations, Rows
from ..base import Solver
from ..tables import Tables
from . import recursion
from .panel import Course, Panel

# Up to this degree the matrices cost less than the engine's pass for one locus. Their cost is
# cubic in the degree and shared, so the limit grows with the cube root of the number of loci.
CHEAP_DEGREE = 450


class Collocation(Solver):
    """It tries degrees up to `top`. The `usual` rows are laid out once, and others when asked."""

    def __init__(
        self, data: Observations, start: FirstLaw, top: float, usual: Rows | None = None
    ) -> None:
        self._data, self._start, self._top, self._tables = data, start, top, Tables()
        self._panels: list[Panel] = []
        self._panel, self._place = np.full((2, len(data.sizes)), -1, dtype=np.intp)
        if usual is not None:
            self._lay_out(usual)

    def _lay_out(self, rows: Rows) -> None:
        loci = [self._data.locus(row) for row in rows.tolist()]
        for group in _groups(loci, self._start.segregating):
            self._panel[rows[group]], self._place[rows[group]] = (
                len(self._panels),
                range(len(group)),
            )
            self._panels.append(Panel([loci[number] for number in group], self._start))

    def log_likelihoods(self, model: Model, rows: Rows, floors: Floats) -> Floats:
        if (new := rows[self._panel[rows] < 0]).size:
            self._lay_out(new)
        values, panels = np.full(len(rows), math.nan), self._panel[rows]
        for index in set(panels.tolist()):
            at = np.flatnonzero(panels == index)
            course, top = (
                Course(self._panels[index], model, self._tables),
                self._top * len(at) ** (1 / 3),
            )
            values[at] = recursion.log_likelihoods(course, self._place[rows[at]], floors[at], top)
        return values


def _groups(loci: Sequence[Locus], same_end: bool) -> list[list[int]]:
    """The numbers of the loci, in groups that can share one list of times at little cost."""
    by_end: dict[float, list[int]] = {}
    for number, locus in enumerate(loci):
        by_end.setdefault(float(locus.times[-1]) if same_end else 0.0, []).append(number)
    result = []
    for numbers in by_end.values():
        union = np.unique(np.concatenate([loci[number].times for number in numbers]))
        if len(union) * len(numbers) <= 4 * sum(len(loci[number].times) for number in numbers):
            result.append(numbers)
            continue
        by_times: dict[bytes, list[int]] = {}
        for number in numbers:
            by_times.setdefault(loci[number].times.tobytes(), []).append(number)
        result.extend(by_times.values())
    return result

"""Log likelihoods of loci: by matrices where they prove accurate, and by the engine elsewhere."""

import math
from collections.abc import Sequence

import numpy as np

from ..._checks import Floats
from ..._engine import forward
from ..._model import Model
from ..data import FAULTS, Locus, Start, groups, observations, without_dynamics
from . import positive, spectral
from .panel import Course, Panel, Rows
from .tables import Tables

# Up to this degree the matrices cost less than the engine's pass for one locus. Their cost is
# cubic in the degree and shared, so the limit grows with the cube root of the number of loci.
_CHEAP_DEGREE = 450

Failures = dict[int, Exception]  # by the number of the locus


class Likelihoods:
    """Loci prepared once for many models."""

    def __init__(self, loci: Sequence[Locus], start: Start) -> None:
        self._loci, self._start, self._tables = loci, start, Tables()
        faults = ((number, start.fault(locus)) for number, locus in enumerate(loci))
        self._faulty = {number for number, fault in faults if fault}
        known = [
            math.nan if number in self._faulty else without_dynamics(locus, start)
            for number, locus in enumerate(loci)
        ]
        self._known = np.array(known, dtype=np.float64)
        moving = np.flatnonzero([value is None for value in known])
        self._panels: list[Panel] = []
        self._panel, self._row = np.full((2, len(loci)), -1, dtype=np.intp)
        for group in groups([loci[number] for number in moving.tolist()], start):
            numbers = moving[group]
            self._panel[numbers], self._row[numbers] = len(self._panels), np.arange(len(group))
            self._panels.append(Panel([loci[number] for number in numbers], start))

    def __call__(self, model: Model) -> Floats:
        """The log likelihood of every locus. If one has none, that is an error."""
        values, failures = self.each(model)
        for error in failures.values():
            raise error
        return values

    def each(self, model: Model) -> tuple[Floats, Failures]:
        """As `some`, for every locus and with no floors."""
        count = len(self._loci)
        return self.some(model, np.arange(count), np.full(count, -math.inf))

    def some(self, model: Model, numbers: Rows, floors: Floats) -> tuple[Floats, Failures]:
        """Values for the loci `numbers`, with NaN and an error for each locus that has none.

        A value that is surely below its floor may come back as -inf, which saves the engine's time.
        """
        values, panels = self._known[numbers], self._panel[numbers]
        faulty = sorted(self._faulty.intersection(numbers.tolist()))
        failures: Failures = {n: e for n in faulty if (e := self._start.fault(self._loci[n]))}
        for index in set(panels.tolist()) - {-1}:
            at = np.flatnonzero(panels == index)
            course, rows = Course(self._panels[index], model, self._tables), self._row[numbers[at]]
            values[at] = by_matrices(course, rows, floors[at], _CHEAP_DEGREE * len(at) ** (1 / 3))
            for i in np.flatnonzero(np.isnan(values[at])):
                number = int(numbers[at[i]])
                try:
                    values[at[i]] = by_engine(model, self._loci[number], self._start)
                except FAULTS as error:
                    values[at[i]] = by_matrices(course, rows[[i]], floors[at[[i]]], math.inf)[0]
                    if math.isnan(values[at[i]]):
                        failures[number] = error.with_traceback(None)  # which would hold tables
        return values, failures


def by_matrices(course: Course, rows: Rows, floors: Floats, top: float) -> Floats:
    """The log likelihoods that either kind of matrix can vouch for, and NaN for the rest."""
    with np.errstate(all="ignore"):  # what overflows or turns negative ends as NaN
        values = spectral.log_likelihoods(course, rows, floors, top)
        rest = np.flatnonzero(np.isnan(values))
        if rest.size:
            values[rest] = positive.log_likelihoods(course, rows[rest], floors[rest], top)
    return values


def by_engine(model: Model, locus: Locus, start: Start) -> float:
    """The log likelihood from the pass, whose terms are all positive."""
    origin = start.time(locus)
    model, samples = model.after(origin), observations(locus, origin)
    if not start.new:
        return forward.log_evidence(model, start.initial, samples) + locus.log_coefficients
    nothing = np.array([[locus.times[-1] - origin, 0.0, 0.0]])
    samples = samples[samples[:, 0] > 0]
    if samples[-1, 0] < nothing[0, 0]:
        samples = np.vstack([samples, nothing])
    joint, chance = (
        forward.log_evidence(model, 0.0, rows, segregating=True) for rows in (samples, nothing)
    )
    return joint - chance + locus.log_coefficients

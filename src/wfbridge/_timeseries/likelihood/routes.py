"""Log likelihoods of loci: by matrices where they prove accurate, and by the engine elsewhere."""

import math
from collections.abc import Sequence

import numpy as np

from ..._checks import Floats
from ..._engine import forward
from ..._model import Model
from ..data import Locus, Start, groups, observations, without_dynamics
from . import positive, spectral
from .panel import DEGREES, Panel, Rows

# Up to this degree the matrices cost less than the engine's pass for one locus. Their cost is
# cubic in the degree and shared, so the limit grows with the cube root of the number of loci.
_CHEAP_DEGREE = 450


class Likelihoods:
    """Loci prepared once for many models."""

    def __init__(self, loci: Sequence[Locus], start: Start) -> None:
        self._loci, self._start = loci, start
        known = [without_dynamics(locus, start) for locus in loci]
        self._known = np.array([math.nan if value is None else value for value in known])
        moving = np.flatnonzero(np.isnan(self._known))
        self._panels: list[Panel] = []
        self._panel, self._row = np.full((2, len(loci)), -1, dtype=np.intp)
        for group in groups([loci[number] for number in moving.tolist()], start):
            numbers = moving[group]
            self._panel[numbers], self._row[numbers] = len(self._panels), np.arange(len(group))
            self._panels.append(Panel([loci[number] for number in numbers], start))

    def __call__(self, model: Model) -> Floats:
        """The log likelihood of every locus."""
        everyone = np.arange(len(self._loci))
        values, failures = self.some(model, everyone, np.full(len(everyone), -math.inf))
        for error in failures.values():
            raise error
        return values

    def some(
        self, model: Model, numbers: Rows, floors: Floats
    ) -> tuple[Floats, dict[int, ValueError]]:
        """Values for the loci `numbers`, and the error for each locus that has none.

        A value that is surely below its floor may come back as -inf, which saves the engine's time.
        """
        values, panels, failures = self._known[numbers], self._panel[numbers], {}
        for index in set(panels.tolist()) - {-1}:
            at = np.flatnonzero(panels == index)
            panel, rows = self._panels[index], self._row[numbers[at]]
            top = int(_CHEAP_DEGREE * len(at) ** (1 / 3))
            values[at] = by_matrices(model, panel, rows, floors[at], top)
            for i in np.flatnonzero(np.isnan(values[at])):
                number = int(numbers[at[i]])
                try:
                    values[at[i]] = by_engine(model, self._loci[number], self._start)
                except ValueError as error:
                    if top < DEGREES[-1]:
                        alone = rows[[i]], floors[at[[i]]]
                        values[at[i]] = by_matrices(model, panel, *alone, DEGREES[-1])[0]
                    if math.isnan(values[at[i]]):
                        failures[number] = error
        return values, failures


def by_matrices(model: Model, panel: Panel, rows: Rows, floors: Floats, top: int) -> Floats:
    """The log likelihoods that either kind of matrix can vouch for, and NaN for the rest."""
    model, top = model.after(float(panel.times[0])), min(top, DEGREES[-1])
    with np.errstate(all="ignore"):  # what overflows or turns negative ends as NaN
        values = spectral.log_likelihoods(panel, model, rows, floors, top)
        rest = np.flatnonzero(np.isnan(values))
        if rest.size:
            values[rest] = positive.log_likelihoods(panel, model, rows[rest], floors[rest], top)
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

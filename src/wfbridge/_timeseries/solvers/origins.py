"""The likelihood of one locus for each time at which its allele may have arisen."""

import math
from dataclasses import replace

import numpy as np

from ..._checks import Floats
from ..._model import Model
from ..errors import Failures
from ..initial import Known
from ..observations import Observations, Rows
from .likelihood import Likelihood, too_large

# Origins precede the first carrier by 2^u spans of the study, and by 8N generations at the most.
_LEADS, _LONGEST_LEAD = 2 ** np.linspace(0, -14, 71), 4.0
_FARTHEST = 150.0  # strength times lead; an older origin is no likelier, and too rare to compute


class Origins:
    """As `Likelihood`, with a value for each of `times`."""

    def __init__(self, data: Observations, start: Known, demography: Model) -> None:
        carriers = data.log_weights_at(0.0, np.arange(len(data.sizes))) == -math.inf
        first, span = np.where(carriers, data.times, data.ends.max()).min(), np.ptp(data.design)
        self._leads = min(64 * span or math.inf, _LONGEST_LEAD) * _LEADS
        self.data, self.times = replace(data, precise=False), first - self._leads
        self._each = [
            Likelihood(self.data, replace(start, origin=t), demography) for t in self.times
        ]
        self.faults, self.impossible, self.guesses = too_large(data), Failures(), data.slopes()
        self.checked, self.constants = np.zeros(1, bool), np.full(1, math.nan)
        self.spans = np.array([max(data.ends.max() - first, self._leads[0] / 512)])

    def some(self, model: Model, loci: Rows, floors: Floats) -> tuple[Floats, Failures]:
        skipped = np.count_nonzero(
            self._leads[:-1] * model.periods[0].selection.strength > _FARTHEST
        )
        found = [likelihood.some(model, loci, floors) for likelihood in self._each[skipped:]]
        values = np.pad([value[0] for value, _ in found], (int(skipped), 0), "edge")
        return values[None, None], max((failures for _, failures in found), key=len)

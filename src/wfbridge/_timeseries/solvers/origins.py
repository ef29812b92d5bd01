"""The likelihoods of loci for every time at which their allele may have arisen."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from ..._checks import Floats
from ..._model import Model
from ..errors import Failures, OutOfReachError
from ..initial import Known
from ..observations import Observations, Rows
from .chain.solver import OUT_OF_REACH, Chain
from .likelihood import too_large

_LEAST_SEEN = 1 / 8  # of the study's span: the least time that the range of gamma must suit


class Origins:
    """As `Likelihood`, from one pass for all origins in `times`. A size of 1 is `N` diploids."""

    def __init__(
        self, data: Observations, start: Known, demography: Model, breaks: Sequence[float], N: float
    ) -> None:
        self.data, self._start, self._N = data, start, N
        self._chain = Chain(data, start, demography, breaks, any_origin=True)
        assert self._chain.origins is not None
        self.times = self._chain.origins
        self._sizes = demography.clock.size_at(self.times)
        self._gaps = np.diff(self.times, append=data.design[-1])
        self.faults, self.impossible, self.guesses = too_large(data), Failures(), data.slopes()
        self.checked, self.constants = np.zeros(len(data), bool), np.full(len(data), math.nan)
        seen = data.ends - np.where(data.counts > 0, data.times, np.inf).min(axis=1)
        span = float(np.ptp(data.design)) or 8 * float(self._gaps[-1])
        self.spans = np.maximum(data.by_locus(seen, np.maximum), _LEAST_SEEN * span)

    def some(self, model: Model, loci: Rows, floors: Floats) -> tuple[Floats, Failures]:
        """For each locus and origin: the log likelihood, and the log of the prior density."""
        rows, begins = self.data.rows(loci)
        paths = np.diff(begins, append=len(rows))
        with np.errstate(all="ignore"):
            values, chances = self._chain.values(model, rows, np.repeat(floors, paths)).swapaxes(
                0, 1
            )
            # Where a new mutation has next to no chance to segregate, an older one looks the same.
            known = np.where(np.isnan(values), len(self.times) - 1, np.arange(len(self.times)))
            values = np.take_along_axis(
                values, np.minimum.accumulate(known[:, ::-1], 1)[:, ::-1], 1
            )
            values = np.add.reduceat(values, begins)
            priors = self._priors(np.fmax.reduceat(chances, begins))
        lost = loci[
            np.isnan(values).any(axis=1) | (values == -math.inf).all(axis=1) & (floors == -math.inf)
        ]
        failures: Failures = dict.fromkeys(lost.tolist(), OutOfReachError(OUT_OF_REACH))
        return np.stack([values, priors], axis=1), failures

    def _priors(self, chances: Floats) -> Floats:
        """What turns likelihoods into a posterior in which the age has the law of a segregating
        allele's, from the logs of the chances to segregate.

        Mutations arise in proportion to the size. A new one's frequency is in inverse proportion,
        and its likelihood is given that it segregates.
        """
        arising = np.zeros(len(self.times)) if self._start.segregating else np.log(self._sizes)
        logs, widths = (
            np.fmax(chances + arising, -math.inf),
            np.convolve(self._gaps, [0.5, 0.5])[:-1],
        )
        # The youngest alleles are a branching process, and survive with the chance 1 - exp(-a).
        last = len(self.times) - 1 - np.isfinite(chances)[:, ::-1].argmax(axis=1)
        copies = (
            1 / self._N
            if self._start.segregating
            else 2 * self._start.frequency * self._sizes[last]
        )
        a = np.maximum(copies / self._gaps[last], 1e-300)
        youngest = self._gaps[last] * (0.5 + a * special.exp1(a) / -np.expm1(-a))
        totals = np.logaddexp(
            special.logsumexp(logs + np.log(widths), axis=1),
            logs[np.arange(len(logs)), last] + np.log(youngest),
        )
        return np.asarray((logs if self._start.segregating else arising) - totals[:, None])

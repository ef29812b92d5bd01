"""All that is asked of each locus, as one job for a chunk of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._model import NEUTRAL, Model, Period, Selection
from .. import blas, fitting
from ..data import FAULTS
from ..fitting import Fit, Problem
from ..likelihood.choice import Source
from ..samples import Samples
from . import ages, periods
from .periods import Parameter, Periods

_SLOW_PIECE, _FREE_PIECE = 4, 250  # loci that are worth handing to a process


class Estimate(NamedTuple):
    """`trouble` says why a part besides the fit is missing."""

    fit: Fit
    periods: Periods | None = None
    origin: Parameter = Parameter()
    likeliest_origin: float | None = None
    trouble: str = ""


@dataclass(frozen=True)
class Task:
    """A fit of one gamma, and then of one for each period between `breaks`; or a fit with a free
    origin; or only the likelihood of a `given` selection."""

    problem: Problem
    breaks: tuple[float, ...] = ()
    free_origin: bool = False
    given: Selection | None = None

    @property
    def piece(self) -> int | None:
        """The most loci to do in one go, where a chunk would take too long."""
        if self.breaks or self.free_origin:
            return _SLOW_PIECE
        return _FREE_PIECE if isinstance(self.problem.h, tuple) else None

    @blas.one_thread()
    def run(
        self, samples: Samples, report: Callable[[int], object] = lambda _: None
    ) -> list[Estimate]:
        if not self.breaks and not self.free_origin and self.given is None:
            return [Estimate(fit) for fit in fitting.fits(samples, self.problem, report)]
        if self.given is not None:
            found = [
                Estimate(fit) for fit in _against_neutrality(samples, self.problem, self.given)
            ]
        elif self.free_origin:
            found = [self._with_age(samples.take([k])) for k in range(len(samples))]
        else:
            fits = enumerate(fitting.fits(samples, self.problem))
            found = [self._by_period(samples.take([k]), fit) for k, fit in fits]
        report(len(samples))
        return found

    def scaled(self, share: float) -> "Task":
        """For a chromosome that has `share` times the copies of an autosome. Gamma stays N s."""
        if share == 1:
            return self
        model = self.problem.demography
        periods = tuple(Period(p.start, share * p.size, p.selection) for p in model.periods)
        return replace(
            self, problem=replace(self.problem, demography=Model(periods, model.mutation))
        )

    def model(self, estimate: Estimate) -> Model | None:
        """The fitted model, if the data gave one."""
        fit = estimate.fit
        if estimate.periods:
            return estimate.periods.model
        if self.given is not None:
            return self.problem.under(self.given)
        return None if fit.gamma is None or fit.argmax is None else self.problem.model(*fit.argmax)

    def _with_age(self, samples: Samples) -> Estimate:
        try:
            age = ages.fit(samples, self.problem, self.problem.hs[0])
        except FAULTS as error:
            return Estimate(fitting.failed(self.problem, f"no likelihood for some age: {error}"))
        if age is None:
            return Estimate(Fit("invariant", h=self.problem.hs[0]))
        return Estimate(age.fit, origin=age.origin, likeliest_origin=age.likeliest)

    def _by_period(self, samples: Samples, fit: Fit) -> Estimate:
        if not fit.profile:
            return Estimate(fit)
        source = Source(replace(samples, precise=False), self.problem.start)
        try:
            return Estimate(fit, periods.fit(source, self.problem, self.breaks, fit))
        except FAULTS as error:
            return Estimate(fit, trouble=f"no s by period: {error}")


def _against_neutrality(samples: Samples, problem: Problem, selection: Selection) -> list[Fit]:
    """Nothing is estimated, so the likelihood ratio may be negative and has no chi-squared law."""
    source, loci = Source(samples, problem.start), np.arange(len(samples))
    (values, failures), (neutral, others) = (
        source.some(problem.under(sigma), loci, np.full(len(loci), -math.inf))
        for sigma in (selection, NEUTRAL)
    )
    fits = []
    for number, (value, null) in enumerate(zip(values.tolist(), neutral.tolist(), strict=True)):
        if (error := failures.get(number) or others.get(number)) or value == -math.inf:
            fits.append(Fit("failed", message=str(error or fitting.IMPOSSIBLE)))
        else:
            fits.append(Fit("given", log_likelihood=value, likelihood_ratio=2 * (value - null)))
    return fits

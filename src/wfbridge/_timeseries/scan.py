"""A data set and a model: the stream of its estimates, a chunk of loci at a time."""

import contextlib
import functools
import itertools
import math
import warnings
from collections.abc import Callable, Collection, Generator, Iterator

import numpy as np

from .. import _processes
from .._model.population import Population
from .errors import LateOriginError
from .inference import fits
from .inference.modes import Nulls
from .inference.surfaces import Report
from .observations import Observations
from .parameters import Problem
from .readers.dataset import Chunk, Dataset, Tally
from .results import Estimate
from .rows import Result, Rows
from .settings import Settings, Units
from .solvers.likelihood import arises_late

_Key = tuple[Chunk, int]  # a chunk, and the position of its first locus in the scan
_Work = tuple[float, Observations]  # what a worker needs of it: its share of N, and its samples
_Job = tuple[_Key, _Work]

_NOTICEABLE = 0.5  # of a standard error: a difference from discrete generations that matters


class Scan:
    def __init__(self, data: Dataset, population: Population, settings: Settings) -> None:
        self.data, self.tally, self.notes = data, Tally(), list[str]()
        self.units = Units(data, population, settings)
        self.problem = problem = self.units.problem(settings, self.notes)
        self.rows, self.unlike_discrete = Rows(problem, self.units, data.placed), 0
        if problem.start.origin and not problem.free_origin and not problem.start.segregating:
            self._check_origin()

    def _check_origin(self) -> None:
        """Where it suits some loci, only the others fail."""
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            if all(arises_late(c.samples, self.problem.start).all() for c in self.chunks(Tally())):
                raise LateOriginError

    def chunks(self, tally: Tally) -> Iterator[Chunk]:
        """On the clock of the diffusion, and no longer than can be fitted in one go."""
        origin = None if self.problem.free_origin else self.problem.start.origin
        for chunk in self.data.chunks(tally):
            samples = chunk.samples.on_clock(self.units.zero, self.units.unit)
            if origin is not None:
                early = np.count_nonzero(samples.sizes * (samples.times < origin))
                tally.count("samples from before `origin`, taken at a frequency of 0", early)
            chunk, count = chunk._replace(samples=samples), len(samples)
            piece = fits.piece(self.problem, samples.counted)
            for k in range(0, count, piece):
                yield chunk.take(range(k, min(k + piece, count))) if piece < count else chunk

    def results(
        self,
        processes: int = 1,
        report: Report = lambda _: None,
        *,
        done: int = 0,
        again: Collection[int] = (),
    ) -> Generator[Result, None, None]:
        """Each locus in order, once. `report` is told each amount of work, in loci.

        The first `done` loci are read but not fitted, except for those at the positions `again`.
        Chunks stay as they are in a whole run, since the last digits of a fit depend on them.
        """

        def jobs() -> Iterator[_Job]:
            begin = 0
            for chunk in self.chunks(self.tally):
                first, begin = begin, begin + len(chunk.names)
                if begin > done or any(first <= position < begin for position in again):
                    yield (chunk, first), (chunk.share, chunk.samples)
                else:
                    report(begin - first)

        run = functools.partial(_run, self.problem, Nulls())
        with contextlib.closing(_estimates(run, jobs(), processes, report)) as found:
            for (chunk, first), estimates in found:
                for number, estimate in enumerate(estimates):
                    if (position := first + number) >= done:
                        self.unlike_discrete += self._is_unlike_discrete(estimate)
                    if position >= done or position in again:
                        yield Result(chunk, number, estimate, position)
        if self.unlike_discrete:
            warnings.warn(
                f"at {self.unlike_discrete:,} of the loci selection is so strong that the s of"
                f" discrete generations differs from the diffusion's by more than {_NOTICEABLE}"
                " standard errors; if generations are discrete, give `discrete=True`",
                stacklevel=1,
            )

    def _is_unlike_discrete(self, estimate: Estimate) -> bool:
        fit, N = estimate.fit, self.problem.N
        if fit.gamma is None or fit.interval is None or self.problem.discrete:
            return False
        error = (fit.interval[1] - fit.interval[0]) / N / math.sqrt(8 * self.problem.depth)
        return (fit.gamma / N) ** 2 / 2 > _NOTICEABLE * error


def _run(
    problem: Problem, nulls: Nulls, work: _Work, report: Report = lambda _: None
) -> list[Estimate]:
    share, samples = work
    return fits.estimates(samples, problem.scaled(share), report, nulls)


def _estimates(
    run: Callable[..., list[Estimate]], jobs: Iterator[_Job], processes: int, report: Report
) -> Generator[tuple[_Key, list[Estimate]], None, None]:
    """The estimates of each job. A single job is not worth another process."""
    first: list[_Job] = []
    try:
        for job in itertools.islice(jobs, 2 if processes > 1 else 0):
            first.append(job)
    except ValueError:  # the sites before a faulty record still get their rows
        yield from _estimates(run, iter(first), 1, report)
        raise
    parallel = len(first) > 1
    jobs = itertools.chain((first.pop(0) for _ in range(len(first))), jobs)
    if not parallel:
        yield from ((key, run(work, report)) for key, work in jobs)
        return
    with contextlib.closing(_processes.in_order(run, jobs, processes)) as found:
        for key, estimates in found:
            report(len(estimates))
            yield key, estimates

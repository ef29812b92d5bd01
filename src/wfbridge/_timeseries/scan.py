"""A data set and a model in natural units: the stream of its estimates, and their rows."""

import contextlib
import functools
import itertools
import math
import warnings
from collections.abc import Callable, Collection, Generator, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _processes
from .._checks import Floats
from .._diffusion import Diffusion
from .._model import NEUTRAL, Epoch, Model, Selection, discrete
from .._model.epochs import GENIC, polynomial
from .._model.population import Population
from . import options
from .data import LATE_ORIGIN, Start
from .estimates import ages, population_size, trajectories
from .estimates.periods import Parameter
from .estimates.tasks import Estimate, Task
from .fitting import Problem
from .readers.count_tables import diffusion_time
from .readers.dataset import Chunk, Dataset, Place, Tally, forward
from .samples import Samples

Row = dict[str, Any]
_Key = tuple[Chunk, int]  # a chunk, and the position of its first locus in the scan
_Work = tuple[float, Samples]  # what a worker needs of it: its share of N, and its samples
_Job = tuple[_Key, _Work]

FREE = "free"
TRAJECTORY_COLUMNS = ("locus", "replicate", "model", "time", "mean", "low", "median", "high")
FEW_LOCI = 100  # for an estimate of N
_MOST_PERIODS = 8
_NOTICEABLE = 0.5  # of a standard error: a difference from discrete generations that matters
_EARLY = "it has a sample before --origin that holds the allele"


@dataclass(frozen=True)
class Settings:
    """The options of `Study.fit`."""

    h: float | tuple[float, float] | None = GENIC
    initial: options.Initial | None = None
    origin: float | str | None = None
    bounds: tuple[float, float] | None = None
    level: float = 0.95
    u: float = 0.0
    v: float = 0.0
    selection: ArrayLike | None = None
    periods: ArrayLike | None = None
    discrete: bool = False

    @property
    def free(self) -> bool:
        return isinstance(self.origin, str) and self.origin == FREE

    def check(self) -> None:
        """Refuse options that do not go together."""
        several = self.h is None or np.ndim(self.h) > 0
        kinds = {"--selection": self.selection is not None, "--periods": self.periods is not None}
        kinds |= {"--origin free": self.free, "a free --h": several}
        if len(given := [name for name, wanted in kinds.items() if wanted]) > 1:
            raise ValueError(f"give {given[0]} or {given[1]}, not both")
        if self.selection is not None and (self.discrete or self.bounds is not None):
            raise ValueError(
                "--selection gives sigma itself, so it takes no --bounds or --discrete"
            )


class Result(NamedTuple):
    """One locus: its `number` in a chunk on the clock of the diffusion, its estimate, and its
    `position` among all the loci of the scan."""

    chunk: Chunk
    number: int
    estimate: Estimate
    position: int

    @property
    def name(self) -> str:
        return self.chunk.names[self.number]

    def alone(self) -> "Result":
        """Without the rest of its chunk."""
        return self._replace(chunk=self.chunk.take(range(self.number, self.number + 1)), number=0)


def _unit(data: Dataset, population: Population) -> float:
    """The diffusion time of one of the file's units."""
    if data.unit.startswith("year") and population.generation_time is None:
        raise ValueError(f"the times of {data.name} are in years, so give --generation-time")
    return float(diffusion_time(np.array(1.0), data.unit, population))


class Scan:
    """Diffusion time is `unit` times the file's forward time since `zero`."""

    def __init__(self, data: Dataset, population: Population, settings: Settings) -> None:
        settings.check()
        self.data, self.population, self.tally = data, population, Tally()
        self.unit, self.zero, origin = _unit(data, population), float(data.design[0]), None
        if len(population.history) > 1 and not data.ends_today:
            raise ValueError("a size history counts back from today, so the file's times must too")
        if settings.free:
            self.zero -= ages.LONGEST_LEAD / self.unit * (len(population.history) > 1)
            origin = 0.0  # until a locus has its own
        elif settings.origin is not None:
            when = float(forward(_checks.real("--origin", settings.origin), data.unit))
            self.zero = min(self.zero, when)
            origin = self._clock(when)
        problem = self._problem(settings, origin)
        given = None
        if settings.selection is not None:
            given = Selection(polynomial(settings.selection, h=settings.h))  # type: ignore[arg-type]
        self.task = Task(problem, self._breaks(settings.periods, origin), settings.free, given)
        if settings.free and not (problem.start.known and problem.start.initial < 0.5):
            raise ValueError("--origin free is for --initial new or a small first frequency")
        self._drops = origin is not None and not settings.free and not problem.start.new
        self._dropped = self.unlike_discrete = 0
        if self._drops and origin:
            self._check_origin(origin)

    def _clock(self, when: float) -> float:
        return (when - self.zero) * self.unit

    def in_file_unit(self, times: Floats | float) -> Floats:
        return forward(self.zero + times / self.unit, self.data.unit)

    def _problem(self, settings: Settings, origin: float | None) -> Problem:
        population, bounds = self.population, None
        epochs = population._epochs({}, max(self._clock(0.0), 0.0))
        demography = Diffusion.piecewise(
            epochs, mutation=population._mutation(settings.u, settings.v).thetas
        )
        if settings.bounds is not None:
            low, high = options.pair(
                "--bounds", _checks.reals("--bounds", settings.bounds, -1), math.inf
            )
            if not low <= 0 <= high:
                raise ValueError(
                    f"--bounds must hold 0, for the test of neutrality, not {low},{high}"
                )
            bounds = population.gamma(low), population.gamma(high)
        initial = settings.initial
        if initial is None:
            initial = "new" if settings.free else "uniform"
        problem = options.problem(settings.h, initial, origin, demography, bounds, settings.level)
        problem = replace(problem, strongest=population.gamma(1.0))  # fitness cannot be negative
        if not settings.discrete:
            return problem
        least, most = discrete.limits(problem.hs)
        if bounds and not least <= low <= high <= most:
            raise ValueError(
                f"with --discrete, --bounds must keep every fitness above {discrete.LEAST_FITNESS}:"
                f" s from {least:g} to {most:g}"
            )
        return replace(problem, discrete=population.N)

    def _breaks(self, periods: ArrayLike | None, origin: float | None) -> tuple[float, ...]:
        if periods is None:
            return ()
        times = np.unique(forward(_checks.reals("--periods", periods), self.data.unit))
        breaks = tuple(self._clock(when) for when in times.tolist())
        span = origin or 0.0, self._clock(self.data.design[-1])
        if not 0 < len(breaks) < _MOST_PERIODS or not span[0] < breaks[0] <= breaks[-1] < span[1]:
            first, last = self.in_file_unit(np.array(span))
            raise ValueError(
                f"--periods takes from 1 to {_MOST_PERIODS - 1} times between {first:g} and"
                f" {last:g},"
                " the ends of the series"
            )
        return breaks

    def _check_origin(self, origin: float) -> None:
        """Where it suits some loci, only the others fail."""
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            for chunk in self.data.chunks(Tally()):
                samples = chunk.samples.on_clock(self.zero, self.unit)
                if (samples.by_locus(samples.first_carriers(), np.minimum) >= origin).any():
                    return
        raise ValueError("--origin must be at or before the oldest sample that holds the allele")

    def _chunks(self) -> Iterator[Chunk]:
        for chunk in self.data.chunks(self.tally):
            samples = chunk.samples.on_clock(self.zero, self.unit)
            if self._drops:
                samples, dropped = samples.since(self.task.problem.start.origin or 0.0)
                self._dropped += dropped
            chunk, count = chunk._replace(samples=samples), len(samples)
            if (piece := self.task.piece) is None:
                yield chunk
            else:
                yield from (
                    chunk.take(range(k, min(k + piece, count))) for k in range(0, count, piece)
                )

    def results(
        self,
        processes: int = 1,
        report: Callable[[int], object] = lambda _: None,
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
            for chunk in self._chunks():
                first, begin = begin, begin + len(chunk.names)
                if begin > done or any(first <= position < begin for position in again):
                    yield (chunk, first), (chunk.share, chunk.samples)
                else:
                    report(begin - first)

        with contextlib.closing(_estimates(self.task, jobs(), processes, report)) as found:
            for (chunk, first), estimates in found:
                for number, estimate in enumerate(estimates):
                    if estimate.fit.message.startswith(LATE_ORIGIN):
                        estimate = estimate._replace(fit=replace(estimate.fit, message=_EARLY))
                    if (position := first + number) >= done:
                        self.unlike_discrete += self._is_unlike_discrete(estimate)
                    if position >= done or position in again:
                        yield Result(chunk, number, estimate, position)
        if self._dropped:
            self.tally.remarks.append(
                "samples from before --origin that lack the allele were left out:"
                f" {self._dropped:,}"
            )
        if self.unlike_discrete:
            warnings.warn(
                f"at {self.unlike_discrete:,} of the loci selection is so strong that the s of"
                f" discrete generations differs from the diffusion's by more than {_NOTICEABLE}"
                " standard errors; if generations are discrete, give --discrete",
                stacklevel=1,
            )

    def task_of(self, result: Result) -> Task:
        """The task as it applies to a locus, whose chromosome may have fewer copies than others."""
        return self.task.scaled(result.chunk.share)

    def _is_unlike_discrete(self, estimate: Estimate) -> bool:
        fit, N = estimate.fit, self.population.N
        if fit.gamma is None or fit.interval is None or self.task.problem.discrete:
            return False
        error = (fit.interval[1] - fit.interval[0]) / N / math.sqrt(8 * self.task.problem.depth)
        return (fit.gamma / N) ** 2 / 2 > _NOTICEABLE * error

    @property
    def columns(self) -> list[str]:
        free = isinstance(self.task.problem.h, tuple)
        names = ["locus", "status", "s", "s_low", "s_high", "gamma", "h"]
        names += ["h_low", "h_high", "h_status"] * free
        names += ["log_likelihood", "likelihood_ratio", "p_value"]
        names += list(Place._fields) * self.data.placed
        names += ["age", "age_low", "age_high"] * self.task.free_origin
        if self.task.breaks:
            numbers = range(1, len(self.task.breaks) + 2)
            names += [f"s_{k}{end}" for k in numbers for end in ("", "_low", "_high")]
            names += ["change_ratio", "change_p_value"]
        return [*names, "n", "frequency"]

    def row(self, result: Result) -> Row:
        """The values of `columns`, with None for what the data do not give."""
        estimate, places = result.estimate, result.chunk.places
        fit, found = estimate.fit, estimate.periods
        values: list[Any] = [result.name, fit.status]
        values += [*self._s(Parameter(fit.gamma, *(fit.interval or ()))), fit.gamma, fit.h]
        if isinstance(self.task.problem.h, tuple):
            values += [*(fit.h_interval or (None, None)), fit.h_status]
        values += [fit.log_likelihood, fit.likelihood_ratio, fit.p_value]
        values += places[result.number] if places else ()
        if self.task.free_origin:
            today = self._clock(0.0 if self.data.ends_today else float(self.data.design[-1]))
            origin, first, last = estimate.origin
            values += [
                None if t is None else (today - t) / self.unit for t in (origin, last, first)
            ]
        if found:
            values += [value for gamma in found.gammas for value in self._s(gamma)]
            values += [found.likelihood_ratio, found.p_value]
        size, count = result.chunk.seen[result.number].tolist()
        seen = {
            "n": int(size) if size % 1 == 0 else size,
            "frequency": count / size if size else None,
        }
        return dict(itertools.zip_longest(self.columns, values)) | seen

    def _s(self, gammas: Parameter) -> list[float | None]:
        return [None if gamma is None else float(gamma) / self.population.N for gamma in gammas]

    def trajectories(
        self, result: Result, levels: Floats, seed: int
    ) -> Iterator[tuple[str, trajectories.Trajectory]]:
        """Each replicate's, in the file's time, under the fitted model or else neutrality."""
        chunk, estimate, task = result.alone().chunk, result.estimate, self.task_of(result)
        samples, problem = chunk.samples, task.problem
        if estimate.fit.log_likelihood is None or not (
            estimate.fit.profile or self.task.given is not None
        ):
            return
        if estimate.likeliest_origin is not None:
            samples, problem = ages.from_origin(samples, problem, estimate.likeliest_origin)
        model = task.model(estimate) or problem.under(NEUTRAL)
        for row, replicate in enumerate(chunk.replicates):
            if samples.ends[row] > problem.start.time(samples.locus(row)):
                found = trajectories.posterior(samples, row, problem.start, model, levels, seed)
                yield replicate, found._replace(times=self.in_file_unit(found.times))

    def trajectory_rows(self, result: Result, seed: int) -> list[Row]:
        """With TRAJECTORY_COLUMNS."""
        tail = (1 - self.task.problem.level) / 2
        model = "fitted" if self.task.model(result.estimate) else "neutral"
        return [
            dict(
                zip(
                    TRAJECTORY_COLUMNS,
                    (result.name, replicate or None, model, *values),
                    strict=True,
                )
            )
            for replicate, found in self.trajectories(result, np.array([tail, 0.5, 1 - tail]), seed)
            for values in np.vstack(found).T.tolist()
        ]


def _run(
    task: Task, work: _Work, report: Callable[[int], object] = lambda _: None
) -> list[Estimate]:
    share, samples = work
    return task.scaled(share).run(samples, report)


def _estimates(
    task: Task, jobs: Iterator[_Job], processes: int, report: Callable[[int], object]
) -> Generator[tuple[_Key, list[Estimate]], None, None]:
    """The estimates of each job. A single job is not worth another process."""
    first: list[_Job] = []
    try:
        for job in itertools.islice(jobs, 2 if processes > 1 else 0):
            first.append(job)
    except ValueError:  # the sites before a faulty record still get their rows
        yield from _estimates(task, iter(first), 1, report)
        raise
    parallel = len(first) > 1
    jobs = itertools.chain((first.pop(0) for _ in range(len(first))), jobs)
    if not parallel:
        yield from ((key, _run(task, work, report)) for key, work in jobs)
        return
    with contextlib.closing(
        _processes.in_order(functools.partial(_run, task), jobs, processes)
    ) as found:
        for key, estimates in found:
            report(len(estimates))
            yield key, estimates


def estimate_size(
    data: Dataset, generation_time: float | None, settings: Settings
) -> population_size.Size:
    """N under neutrality. Each locus starts at its first sample, from a Beta law."""
    if data.unit == "diffusion":
        raise ValueError("N cannot be estimated from times that are already in units of 2N")
    generations = 2 * _unit(data, Population(1, generation_time=generation_time))
    initial = settings.initial
    start = options.start_of(
        "uniform" if initial is None or settings.origin is not None else initial, None
    )
    if start.known:
        start = Start((1.0, 1.0))

    def model(N: float) -> Model:
        return Diffusion.piecewise(
            [Epoch(0, share)], mutation=Population(N)._mutation(settings.u, settings.v).thetas
        )._model

    start = start.under(Population(1)._mutation(settings.u, settings.v))
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the fit gives them
        share, samples = population_size.spread((c.share, c.samples) for c in data.chunks(Tally()))
    depth = options.problem(0.5, "uniform", None, None, None, settings.level).depth
    return population_size.estimate(
        samples.on_clock(data.design[0], generations), start, model, depth
    )

"""A study's results as the rows of tables, in natural units."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._checks import Floats
from .inference import modes, trajectories
from .inference.posterior import SUMMARIES
from .parameters import Problem
from .readers.dataset import Chunk, Place
from .results import Estimate
from .settings import Units
from .solvers.base import Trajectory

Row = dict[str, Any]
TRAJECTORY_COLUMNS = ("locus", "replicate", "model", "time", "mean", "low", "median", "high")
TEXT_COLUMNS = "locus", "status", "h_status", "chrom", "ref", "alt", "mode"
_LIMITS = "", "_low", "_high"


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


class Rows:
    """For the results of a `problem`. Loci that are `placed` have a chromosome and a position."""

    def __init__(self, problem: Problem, units: Units, placed: bool) -> None:
        self._problem, self._units = problem, units
        free_h, ages = problem.free_h, ["age"] * problem.free_origin
        names = ["locus", "status", "s", "s_low", "s_high", "gamma", "h"]
        names += ["h_low", "h_high", "h_status"] * free_h
        names += ["log_likelihood", "likelihood_ratio", "p_value", *Place._fields * placed]
        names += [name + end for name in ages for end in _LIMITS]
        gammas, others = [], []
        if problem.breaks:
            gammas = problem.by_period.names[: problem.by_period.periods]
            others = [f"periods_{name}" for name in ["h"] * free_h + ages]
            names += [name + end for name in gammas for end in _LIMITS]
            names += ["change_ratio", "change_p_value"]
            names += [name + end for name in others for end in _LIMITS]
        for name in [*problem.constant.names, *ages, *gammas, *others] * problem.posterior:
            names += [name + end for end in SUMMARIES] + ["p_positive"] * (name == "s")
        names += modes.COLUMNS * problem.modes
        self._free = (problem.by_period if problem.breaks else problem.constant).names
        self.surface_columns = ["locus", *self._free, *ages, "log_likelihood", "log_prior"]
        self.columns = [*names, "n", "frequency"]
        self._gammas = [name for name in names if "s" in name.split("_")]
        self._ages = [name for name in names if "age" in name.split("_")]

    def of(self, result: Result) -> Row:
        """The values of `columns`, with None for what the data do not give."""
        fit, places = result.estimate.fit, result.chunk.places
        size, count = result.chunk.seen[result.number].tolist()
        row: Row = dict.fromkeys(self.columns)
        row.update(locus=result.name, status=fit.status, s=fit.gamma, gamma=fit.gamma, h=fit.h)
        row["s_low"], row["s_high"] = fit.interval or (None, None)
        if "h_status" in row:
            row["h_low"], row["h_high"] = fit.h_interval or (None, None)
            row["h_status"] = fit.h_status
        row.update(
            log_likelihood=fit.log_likelihood,
            likelihood_ratio=fit.likelihood_ratio,
            p_value=fit.p_value,
        )
        row.update(result.estimate.values, **(places[result.number]._asdict() if places else {}))
        row.update(n=int(size) if size % 1 == 0 else size, frequency=count / size if size else None)
        for name in (name for name in self._gammas if row[name] is not None):
            row[name] = float(row[name]) / self._units.population.N
        for name in (name for name in self._ages if row[name] is not None):
            row[name] = self._units.age(row[name])
        return row

    def of_surface(self, result: Result) -> Iterator[Row]:
        """With `surface_columns`."""
        if (grid := result.estimate.grid) is None:
            return
        points = grid.points / [1 if name == "h" else self._problem.N for name in self._free]
        ages = [()] if grid.origins is None else self._units.age(-grid.origins)[:, None].tolist()
        for point, *logs in zip(
            points.tolist(), grid.log_likelihoods, grid.log_priors, strict=True
        ):
            for age, *values in zip(ages, *(row.tolist() for row in logs), strict=True):
                yield dict(
                    zip(self.surface_columns, (result.name, *point, *age, *values), strict=True)
                )

    def trajectories(
        self, result: Result, levels: Floats, seed: int
    ) -> Iterator[tuple[str, Trajectory]]:
        """Each replicate's, in the file's time."""
        chunk, draws = result.alone().chunk, result.estimate.draws
        problem = self._problem.scaled(chunk.share)
        for row, replicate in enumerate(chunk.replicates if draws else ()):
            if found := trajectories.posterior(chunk.samples, row, problem, draws, levels, seed):
                yield replicate, found._replace(times=self._units.in_file_unit(found.times))

    def of_trajectories(self, result: Result, seed: int) -> list[Row]:
        """With TRAJECTORY_COLUMNS."""
        tail, model = (1 - self._problem.level) / 2, result.estimate.model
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

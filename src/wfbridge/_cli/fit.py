"""`wfbridge fit`: estimate selection for each locus of a file of samples through time."""

import argparse
import contextlib
import importlib.metadata
import math
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from .. import _checks, _processes
from .._diffusion import Diffusion
from .._model import Epoch
from .._model.population import Population
from .._results import plots
from .._timeseries.errors import FAULTS
from .._timeseries.inference import population_size
from .._timeseries.readers import files
from .._timeseries.readers.dataset import Dataset
from .._timeseries.rows import TRAJECTORY_COLUMNS, Result, Row
from .._timeseries.scan import Scan
from .._timeseries.settings import Settings
from .._timeseries.time_series import TimeSeries
from . import common, fit_options, fit_tables, journal
from .fit_options import ESTIMATE, add_arguments
from .fit_plots import Plot

__all__ = ["add_arguments", "run"]

_LIMITS = ("design", "end_samples", "end_points", "whole_path")
_ERRORS = [f"se_{limit}" for limit in _LIMITS]
_MOST_WARNED = 100  # loci; the rows of any more still say that they failed
_INPUTS = ("file", "dates", "samples", "keep", "demes")
_TABLES = ("trajectory", "surface")  # besides the main one
_WITHOUT_EFFECT = ("output", "threads", "resume")  # on what a run writes
_SR_UNITS = {"year": "years", "gene": "generations", "diff": "diffusion"}  # its two files share one
_STATE = ("failed", "incomplete", "unlike_discrete")  # counts of loci, which --resume takes up


class _Faults:
    """The loci that failed or lack a part. None of them costs the others their results."""

    def __init__(self) -> None:
        self.failed = self.incomplete = self._warned = 0
        self._lacking: int | None = None  # the position of the latest locus that lacked a part

    def warn(self, name: str, message: str) -> None:
        self._warned += 1
        if self._warned <= _MOST_WARNED:
            warnings.warn(f"locus {name!r}: {message}", stacklevel=1)

    def check(self, result: Result) -> None:
        if result.estimate.fit.status == "failed":
            self.failed += 1
            self.warn(result.name, result.estimate.fit.message)
        elif result.estimate.trouble:
            self._lacks(result, result.estimate.trouble)
        if result.estimate.caution:
            self.warn(result.name, result.estimate.caution)

    def _lacks(self, result: Result, message: str) -> None:
        self.incomplete += result.position != self._lacking
        self._lacking = result.position
        self.warn(result.name, message)

    @contextlib.contextmanager
    def guard(self, result: Result, what: str) -> Iterator[None]:
        try:
            yield
        except FAULTS as error:
            self._lacks(result, f"no {what}: {error}")

    def finish(self, total: int) -> None:
        if self.failed:
            raise ValueError(
                f"{self.failed} of {total} loci could not be fitted; their rows say failed"
            )
        if self.incomplete:
            raise ValueError(
                f"{min(self.incomplete, total)} of {total} loci lack a part of their results"
            )


def _errors(scan: Scan, result: Result, initial: Any, seed: int) -> Row:
    """The standard errors of s that the information at the estimate implies."""
    fit, problem, samples = (
        result.estimate.fit,
        scan.problem.scaled(result.chunk.share),
        result.alone().chunk.samples,
    )
    if fit.gamma is None or fit.argmax is None:
        return {}
    if not samples.counted:
        raise ValueError("it has genotype likelihoods, and --information is for counts")
    epochs = [Epoch(p.start, p.size, *fit.argmax) for p in problem.demography.periods]
    diffusion = Diffusion.piecewise(epochs, mutation=problem.demography.mutation.thetas)
    totals, origin = np.zeros(len(_LIMITS)), problem.start.origin
    for path in map(samples.locus, range(len(samples.sizes))):
        if path.times[-1] > problem.start.time(path):
            found = TimeSeries.information(
                diffusion, path.times, path.sizes, initial=initial, origin=origin, rng=seed
            )
            totals += [getattr(found, limit) for limit in _LIMITS]
    errors = [
        scan.units.population.s(total**-0.5) if total else math.inf for total in totals.tolist()
    ]
    return dict(zip(_ERRORS, errors, strict=True))


def _population(args: argparse.Namespace) -> Population:
    """Build the Population. N is a placeholder under `--N estimate`."""
    if args.N == ESTIMATE:
        if others := common.given(
            args, ["--sizes", "--sizes-unit", "--demes", "--deme", "--mutation", "--selection"]
        ):
            raise ValueError(
                f"--N estimate is for a constant size and natural units, not {others[0]}"
            )
        return Population(1, generation_time=args.generation_time)
    if (file := common.sizes_file(args)) and args.layout == "sr" and ".pop" in file:
        args.sizes_unit = args.sizes_unit or _SR_UNITS.get((args.time_unit or "")[:4])
    if (population := common.population(args)) is None:
        raise ValueError("give the population size, --N, or --N estimate")
    return population


def _scan(args: argparse.Namespace) -> Scan:
    population = _population(args)
    settings = fit_options.of_model(args, population)
    settings.check()
    data = files.read(args.file, fit_options.of_file(args))
    if not data.unit.startswith("year") and args.generation_time and args.sizes_unit != "years":
        raise ValueError(
            f"time units are given twice: {data.name} counts {data.unit}, and --generation-time"
            " is for a file in years"
        )
    others = common.given(args, ["--selection", "--periods"])
    if args.information and (data.mixed or others or settings.free or args.discrete):
        raise ValueError(
            "--information is for counts and one s of the diffusion, with a known origin"
        )
    if args.N == ESTIMATE:
        population = _estimated(args, data, settings)
    scan = Scan(data, population, settings)
    for note in *data.notes, *scan.notes:
        common.note(note)
    return scan


def _estimated(args: argparse.Namespace, data: Dataset, settings: Settings) -> Population:
    """From all loci, even if only some are to be fitted."""
    size = population_size.estimate(data.of_loci(None), args.generation_time, settings)
    N = max(round(size.N), 1)
    common.note(
        f"N = {N} ({size.low:.0f} to {size.high:.0f}), from {size.loci:,} loci taken as neutral"
        " and independent"
    )
    if size.loci < population_size.FEW_LOCI:
        warnings.warn(
            "with so few loci N is uncertain, and drift takes the place of any selection",
            stacklevel=1,
        )
    return Population(N, generation_time=args.generation_time)


def _check_names(args: argparse.Namespace) -> None:
    """Refuse an output that would replace an input, or another output."""
    outputs = {
        "output": args.output or "-",
        "plot": args.plot,
        "trajectory": args.trajectory,
        "surface": args.surface,
    }
    inputs = [getattr(args, name) for name in _INPUTS] + [common.sizes_file(args)]
    if inputs.count("-") > 1:
        raise ValueError("only one file can come from standard input")
    for table in "output", *_TABLES:
        for name in journal.side_files(outputs[table]) if getattr(args, table) else ():
            outputs[f"{table}'s {name.rpartition('.')[2]} file"] = name
    common.check_distinct(**outputs)
    for name in inputs + files.companions(args.file):
        if name != "-":
            common.check_distinct(input=name, **outputs)


def _description(args: argparse.Namespace, scan: Scan) -> journal.Description:
    """All that decides what a run writes, so that --resume can tell whether it has changed."""
    options = {k: v for k, v in vars(args).items() if k not in (*_INPUTS, *_WITHOUT_EFFECT)}
    options |= {name: options[name] is not None for name in ("plot", *_TABLES)}
    return {f"--{name.replace('_', '-')}": value for name, value in options.items()} | {
        "the input": [journal.digest(file) for file in scan.data.files],
        "the population": repr(scan.units.population) if args.demes or args.sizes else None,
        "wfbridge's version": importlib.metadata.version("wfbridge"),
    }


def _rows(
    args: argparse.Namespace, scan: Scan, result: Result, faults: _Faults
) -> list[Iterable[Row]]:
    """A locus's row of the table, and those of its trajectory and surface if they are asked for."""
    row, seed = scan.rows.of(result), common.seed(args)
    rows: list[Iterable[Row]] = [[row]]
    if args.information:
        with faults.guard(result, "information"):
            initial = "uniform" if args.initial is None else args.initial
            row |= _errors(scan, result, initial, seed)
    faults.check(result)
    if args.trajectory is not None:
        rows.append([])
        with faults.guard(result, "trajectory"):
            rows[1] = scan.rows.of_trajectories(result, seed)
    return rows + [scan.rows.of_surface(result)] * (args.surface is not None)


def _fill(
    args: argparse.Namespace,
    scan: Scan,
    tables: fit_tables.Tables,
    plot: Plot | None,
    faults: _Faults,
) -> int:
    """Fit the loci that the tables lack, and return the number of all loci."""
    done, state = tables.resume(plot.add if plot else lambda _: None) if args.resume else (0, {})
    if not args.resume and tables.journal and tables.journal.has_earlier_run:
        common.note(
            "an earlier run's finished rows will be replaced; --resume would go on from them"
        )
    faults.failed, faults.incomplete, scan.unlike_discrete = (state.get(k, 0) for k in _STATE)
    # These parts take far longer than the fits, so with them the bar follows the rows.
    slow, total = args.information or args.trajectory is not None, done
    processes, again = (
        _processes.team_size(_checks.threads(args.threads)),
        plot.wanted() if plot else (),
    )
    with (
        common.progress(scan.data.total or 0, "loci", beside=tables.outputs[0]) as advance,
        contextlib.closing(
            scan.results(processes, (lambda _: None) if slow else advance, done=done, again=again)
        ) as results,
    ):
        advance(done * slow)
        for result in results:
            if result.position >= done:
                rows, point = _rows(args, scan, result, faults), Plot.point(result)
                counts = faults.failed, faults.incomplete, scan.unlike_discrete
                last = result.number + 1 == len(result.chunk.names)
                tables.add(
                    rows, dict(zip(_STATE, counts, strict=True)), point if plot else None, last
                )
                if plot:
                    plot.add(point)
                advance(int(slow))
                total += 1
            if plot:
                plot.offer(result)
    return total


def run(args: argparse.Namespace) -> None:
    _check_names(args)
    _checks.threads(args.threads)
    names = [
        "-" if args.output is None else args.output,
        *(name for table in _TABLES if (name := getattr(args, table)) is not None),
    ]
    fit_tables.check(names, args.resume)
    faults, seed = _Faults(), common.seed(args)
    with contextlib.ExitStack() as kept_rows, contextlib.ExitStack() as stack:
        figure = None if args.plot is None else stack.enter_context(plots.figure_file(args.plot))
        scan = _scan(args)
        plot, columns = Plot(scan, seed) if figure else None, [list(scan.rows.columns)]
        columns += [list(TRAJECTORY_COLUMNS)] * (args.trajectory is not None)
        columns += [scan.rows.surface_columns] * (args.surface is not None)
        if args.information:  # the released columns come first
            after = columns[0].index("p_value") + 1
            columns[0][after:after] = _ERRORS
        with fit_tables.opened(
            names, columns, lambda: _description(args, scan), kept_rows
        ) as tables:
            total = _fill(args, scan, tables, plot, faults)
        for note in scan.tally.notes():
            common.note(note)
        if figure and plot:
            plot.draw(figure, faults.guard)
    faults.finish(total)

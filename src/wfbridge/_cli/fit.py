"""`wfbridge fit`: estimate selection for each locus of a file of samples through time."""

import argparse
import contextlib
import csv
import io
import math
import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import IO, Any

import numpy as np

from .. import _checks, _processes
from .._diffusion import Diffusion
from .._model import Epoch
from .._model.population import Population
from .._results import plots
from .._timeseries import scan as scans
from .._timeseries.data import FAULTS
from .._timeseries.readers import eigenstrat, files
from .._timeseries.readers.dataset import Dataset
from .._timeseries.scan import Result, Row, Scan
from .._timeseries.time_series import TimeSeries
from . import common, fit_options
from .fit_options import ESTIMATE, add_arguments
from .fit_plots import Plot

__all__ = ["add_arguments", "run"]

_LIMITS = ("design", "end_samples", "end_points", "whole_path")
_ERRORS = [f"se_{limit}" for limit in _LIMITS]
_FORMATS = {"log_likelihood": ".4f", "likelihood_ratio": ".3f", "p_value": ".3g", "time": ".7g"}
_FORMATS |= {"change_ratio": ".3f", "change_p_value": ".3g"} | dict.fromkeys(_ERRORS, ".2g")
_MOST_WARNED = 100  # loci; the rows of any more still say that they failed


def _note(message: str) -> None:
    if sys.stderr is not None:
        print("wfbridge: note:", *message.split(), file=sys.stderr)


def _cell(column: str, value: Any) -> str:
    if isinstance(value, float) and not column.startswith("age"):
        return format(value + 0.0, _FORMATS.get(column, ".4g"))
    if value is None or value == "":
        return "NA"
    if isinstance(value, str):
        # Without the apostrophe, a spreadsheet would run such a name as a formula.
        return "'" * value.startswith(("=", "+", "-", "@", "'")) + value
    return str(value) if isinstance(value, int) else f"{float(f'{value:.4g}'):.12g}"  # no exponent


class _Table:
    """Rows with tabs between their cells. The header waits for the first, or for `finish`."""

    def __init__(self, stream: IO[bytes], columns: Iterable[str]) -> None:
        self.stream, self._columns, self._buffer = stream, list(columns), io.StringIO()
        self._writer = csv.writer(self._buffer, delimiter="\t", lineterminator="\n")
        self._writer.writerow(self._columns)

    def write(self, rows: Iterable[Row]) -> None:
        self._writer.writerows([_cell(c, row.get(c)) for c in self._columns] for row in rows)
        self.stream.write(self._buffer.getvalue().encode())
        self._buffer.seek(0)
        self._buffer.truncate()

    def finish(self) -> None:
        self.write([])


class _Faults:
    """The loci that failed or lack a part. None of them costs the others their results."""

    def __init__(self) -> None:
        self.failed, self.incomplete, self._warned = 0, set[str](), 0

    def warn(self, name: str, message: str) -> None:
        self._warned += 1
        if self._warned <= _MOST_WARNED:
            warnings.warn(f"locus {name!r}: {message}", stacklevel=1)

    def check(self, result: Result) -> None:
        if result.estimate.fit.status == "failed":
            self.failed += 1
            self.warn(result.name, result.estimate.fit.message)
        elif result.estimate.trouble:
            self.incomplete.add(result.name)
            self.warn(result.name, result.estimate.trouble)

    @contextlib.contextmanager
    def guard(self, name: str, what: str) -> Iterator[None]:
        try:
            yield
        except FAULTS as error:
            self.incomplete.add(name)
            self.warn(name, f"no {what}: {error}")

    def finish(self, total: int) -> None:
        if self.failed:
            raise ValueError(
                f"{self.failed} of {total} loci could not be fitted; their rows say failed"
            )
        if self.incomplete:
            raise ValueError(f"{len(self.incomplete)} of {total} loci lack a part of their results")


def _errors(scan: Scan, result: Result, initial: Any, seed: int) -> Row:
    """The standard errors of s that the information at the estimate implies."""
    fit, problem, samples = result.estimate.fit, scan.task.problem, result.alone().chunk.samples
    if fit.gamma is None or fit.argmax is None:
        return {}
    epochs = [Epoch(p.start, p.size, *fit.argmax) for p in problem.demography.periods]
    diffusion = Diffusion.piecewise(epochs, mutation=problem.demography.mutation.thetas)
    totals, origin = np.zeros(len(_LIMITS)), problem.start.origin
    for path in map(samples.locus, range(len(samples.sizes))):
        if path.times[-1] > problem.start.time(path):
            found = TimeSeries.information(
                diffusion, path.times, path.sizes, initial=initial, origin=origin, rng=seed
            )
            totals += [getattr(found, limit) for limit in _LIMITS]
    errors = [scan.population.s(total**-0.5) if total else math.inf for total in totals.tolist()]
    return dict(zip(_ERRORS, errors, strict=True))


def _population(args: argparse.Namespace) -> Population:
    """With an N of 1, if that is still to be estimated."""
    if args.N == ESTIMATE:
        if others := common.given(
            args, ["--sizes", "--demes", "--deme", "--mutation", "--selection"]
        ):
            raise ValueError(
                f"--N estimate is for a constant size and natural units, not {others[0]}"
            )
        return Population(1, generation_time=args.generation_time)
    if (population := common.population(args)) is None:
        raise ValueError("give the population size, --N, or --N estimate")
    return population


def _scan(args: argparse.Namespace) -> Scan:
    population = _population(args)
    settings = fit_options.of_model(args, population)
    settings.check()
    data = files.read(args.file, fit_options.of_file(args))
    if not data.unit.startswith("year") and args.generation_time is not None:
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
    for note in data.notes:
        _note(note)
    return scan


def _estimated(args: argparse.Namespace, data: Dataset, settings: scans.Settings) -> Population:
    """From all loci, even if only some are to be fitted."""
    size = scans.estimate_size(data.of_all_loci(), args.generation_time, settings)
    N = max(round(size.N), 1)
    _note(
        f"N = {N} ({size.low:.0f} to {size.high:.0f}), from {size.loci:,} loci taken as neutral"
        " and independent"
    )
    if size.loci < scans.FEW_LOCI:
        warnings.warn(
            "with so few loci N is uncertain, and drift takes the place of any selection",
            stacklevel=1,
        )
    return Population(N, generation_time=args.generation_time)


def _check_names(args: argparse.Namespace) -> None:
    """Refuse an output that would replace an input, or another output."""
    outputs = {"output": args.output or "-", "plot": args.plot, "trajectory": args.trajectory}
    inputs = [args.file, args.dates, args.samples, args.keep, args.demes]
    if inputs.count("-") > 1:
        raise ValueError("only one file can come from standard input")
    common.check_distinct(**outputs)
    for name in inputs + (eigenstrat.names(args.file) if eigenstrat.stem(args.file) else []):
        if name != "-":
            common.check_distinct(input=name, **outputs)


def run(args: argparse.Namespace) -> None:
    _check_names(args)
    processes = _processes.team_size(_checks.threads(args.threads))
    faults, seed, total = _Faults(), common.seed(args), 0
    with contextlib.ExitStack() as outer:
        figure = (
            outer.enter_context(plots.figure_file(args.plot)) if args.plot is not None else None
        )
        scan = _scan(args)
        plot, columns = Plot(scan, seed), scan.columns
        if args.information:  # the released columns come first
            after = columns.index("p_value") + 1
            columns[after:after] = _ERRORS
        with contextlib.ExitStack() as stack:
            table, paths = _Table(stack.enter_context(common.output(args.output)), columns), None
            if args.trajectory is not None:
                paths = _Table(
                    stack.enter_context(common.output(args.trajectory)), scans.TRAJECTORY_COLUMNS
                )
            advance = stack.enter_context(
                common.progress(scan.data.total or 0, "loci", beside=table.stream)
            )
            # These parts take far longer than the fits, so with them the bar follows the rows.
            slow = bool(args.information or paths)
            results = scan.results(processes, (lambda _: None) if slow else advance)
            for result in stack.enter_context(contextlib.closing(results)):
                row = scan.row(result)
                if args.information:
                    with faults.guard(result.name, "information"):
                        row |= _errors(
                            scan, result, "uniform" if args.initial is None else args.initial, seed
                        )
                table.write([row])
                faults.check(result)
                if paths:
                    with faults.guard(result.name, "trajectory"):
                        paths.write(scan.trajectory_rows(result, seed))
                if figure:
                    plot.add(result)
                advance(int(slow))
                total += 1
            for written in filter(None, (table, paths)):
                written.finish()
        for note in scan.tally.notes():
            _note(note)
        if figure:
            plot.draw(figure, faults.guard)
    faults.finish(total)

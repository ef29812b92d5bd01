"""`wfbridge fit`: estimate selection for each locus of a file of allele counts."""

import argparse
import contextlib
import csv
import heapq
import io
import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from .. import _checks
from .._diffusion import Diffusion
from .._model import Epoch
from .._model.population import Population
from .._results import plots
from .._timeseries import fitting, plot, time_series
from .._timeseries.data import FAULTS, Locus
from .._timeseries.fitting import Fit, Problem
from .._timeseries.readers import count_tables
from .._timeseries.time_series import TimeSeries
from . import common

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PLOTTED = 8
_PLOT_PATHS, _PLOT_POINTS = 4000, 151
_LIMITS = ("design", "end_samples", "end_points", "whole_path")


def _initial(text: str) -> time_series.Initial:
    if text in ("uniform", "new"):
        return text
    with contextlib.suppress(argparse.ArgumentTypeError):
        match common.numbers(text):
            case [frequency]:
                return frequency
            case [alpha, beta]:
                return alpha, beta
    raise argparse.ArgumentTypeError(
        f"must be uniform, new, a frequency, or ALPHA,BETA of a Beta distribution, not {text!r}"
    )


def _pair(text: str) -> tuple[float, float]:
    values = common.numbers(text)
    if len(values) != 2 or not values[0] < values[1]:
        raise argparse.ArgumentTypeError(f"must be LOW,HIGH with LOW below HIGH, not {text!r}")
    return values[0], values[1]


def _dominance(text: str) -> float | tuple[float, float]:
    if text == "free":
        return time_series.H_BOUNDS
    try:
        return _pair(text) if "," in text else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"must be a number, free or LOW,HIGH, not {text!r}"
        ) from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="allele counts through time")
    common.add_population_options(parser)
    add = parser.add_argument_group("model").add_argument
    add(
        "--h",
        type=_dominance,
        default=0.5,
        help="dominance (default: 0.5); LOW,HIGH estimates it in that range, and free in -2,3",
    )
    add(
        "--initial",
        type=_initial,
        default="uniform",
        help="the first frequency: uniform (default), a number, ALPHA,BETA of a Beta distribution,"
        " or new for a mutation that arises at --origin and still segregates",
    )
    add(
        "--origin",
        type=float,
        metavar="TIME",
        help="when --initial holds, counted as the file counts time; in years_ago, the allele's age"
        " (default: a locus's first sample)",
    )
    add("--bounds", type=_pair, metavar="LOW,HIGH", help="the range of s to search")
    add("--level", type=float, default=0.95, help="confidence of the intervals (default: 0.95)")
    add = parser.add_argument_group("what the file does not say").add_argument
    add("--layout", choices=count_tables.LAYOUTS, help="needed for emsel and sr")
    add("--times", type=common.numbers, metavar="T1,T2,...", help="for diplo-locus, oldest first")
    add("--time-unit", choices=count_tables.TIME_UNITS)
    add("--midpoints", action="store_true", help="for sr, take the middle of each range of times")
    add("--decimal", choices=tuple(count_tables.DECIMALS), help="the decimal mark")
    add("--encoding", help="the code page, such as cp1251")
    common.add_output_option(parser)
    add = parser.add_argument
    add("--locus", action="append", metavar="NAME", help="fit only this locus; may be repeated")
    add(
        "--information",
        action="store_true",
        help="add the standard errors of s to expect from these samples, the first and last alone,"
        " exact end points and the whole path",
    )
    add("--plot", metavar="FILE", help="plot the data, the posterior band and the likelihood")
    add("--seed", type=common.whole_number, default=1, help="for --information and --plot")


@dataclass(frozen=True)
class _Study:
    """A file on a clock that starts at `zero`, the oldest time that matters, and its model."""

    table: count_tables.Table
    population: Population
    zero: float
    problem: Problem
    initial: time_series.Initial
    seed: int

    def series(self, name: str) -> TimeSeries:
        return TimeSeries(*self.table.samples(name, self.population, self.zero))

    def fits(self, names: list[str], report: Callable[[int], object]) -> Iterator[Fit]:
        """The fit of each locus, with its own faults in the file's terms."""
        for done in range(0, len(names), fitting.CHUNK):
            chunk, loci, faults = names[done : done + fitting.CHUNK], [], {}
            for name in chunk:
                try:
                    loci.append(self._locus(name))
                except FAULTS as error:
                    faults[name] = fitting.failed(self.problem, str(error))
            report(len(faults))
            fitted = fitting.fits(loci, self.problem, report)
            yield from (faults.get(name) or next(fitted) for name in chunk)

    def _locus(self, name: str) -> Locus:
        locus, start = self.series(name)._locus, self.problem.start
        if not start.fault(locus):
            return locus
        if locus.sizes.any():
            raise ValueError("it has a sample before --origin")
        return locus._replace(times=np.array([start.origin]))  # it has no sample at all

    def diffusion(self, fit: Fit) -> Diffusion | None:
        """The fitted model, or None if the data gave none."""
        if fit.gamma is None or fit.argmax is None:
            return None
        return self._with_selection(*fit.argmax)

    def neutral(self) -> Diffusion:
        return self._with_selection(0.0, 0.5)

    def _with_selection(self, gamma: float, h: float) -> Diffusion:
        periods = self.problem.demography.periods
        return Diffusion.piecewise(Epoch(p.start, p.size, gamma, h) for p in periods)


def _study(args: argparse.Namespace) -> _Study:
    population = common.population(args)
    if population is None:
        raise ValueError("give the population size, --N")
    options = ("layout", "times", "time_unit", "midpoints", "decimal", "encoding")
    table = count_tables.read(args.file, **{name: getattr(args, name) for name in options})
    in_years = table.unit.startswith("year")
    if in_years and population.generation_time is None:
        raise ValueError(f"the times of {args.file} are in years, so give --generation-time")
    if not in_years and args.generation_time is not None:
        raise ValueError(
            f"time units are given twice: {args.file} counts {table.unit}, and --generation-time"
            " is for a file in years"
        )
    zero, origin = table.oldest, None
    if args.origin is not None:
        if table.elapsed(_checks.real("--origin", args.origin), population, zero) < 0:
            zero = args.origin
        origin = float(table.elapsed(args.origin, population, zero))
        # Where it suits some loci, only the others fail.
        firsts = (table.samples(name, population, zero)[0].min() for name in table.loci)
        if args.initial != "new" and all(first < origin for first in firsts):
            raise ValueError(f"--origin must be at or before the oldest sample, at {zero:g}")
    if len(population.history) > 1 and not table.ends_today:
        raise ValueError("a size history counts back from today, so the file's times must too")
    today = max(float(table.elapsed(0.0, population, zero)), 0.0)
    demography = Diffusion.piecewise(population._epochs({}, today))
    bounds = None
    if args.bounds is not None:
        low, high = _checks.reals("--bounds", args.bounds, -1).tolist()
        if not low <= 0 <= high:
            raise ValueError(f"--bounds must hold 0, for the test of neutrality, not {low},{high}")
        bounds = population.gamma(low), population.gamma(high)
    problem = time_series.problem(args.h, args.initial, origin, demography, bounds, args.level)
    problem = replace(problem, strongest=population.gamma(1.0))  # fitness cannot be negative
    return _Study(table, population, zero, problem, args.initial, common.seed(args))


def _row(
    name: str, fit: Fit, study: _Study, errors: list[float | None] | None = None
) -> dict[str, str]:
    def number(value: float | None, form: str = ".4g") -> str:
        return "NA" if value is None else format(value + 0.0, form)

    def s(gamma: float | None) -> str:
        finite = gamma is not None and math.isfinite(gamma)
        return number(study.population.s(gamma) if gamma is not None and finite else gamma)

    low, high = fit.interval or (None, None)
    row = {
        # Without the apostrophe, a spreadsheet would run such a name as a formula.
        "locus": "'" * name.startswith(("=", "+", "-", "@", "'")) + name,
        "status": fit.status,
        "s": s(fit.gamma),
        "s_low": s(low),
        "s_high": s(high),
        "gamma": number(fit.gamma),
        "h": number(fit.h),
    }
    if fit.h_status != "fixed":
        low, high = fit.h_interval or (None, None)
        row |= {"h_low": number(low), "h_high": number(high), "h_status": fit.h_status}
    row["log_likelihood"] = number(fit.log_likelihood, ".4f")
    row["likelihood_ratio"] = number(fit.likelihood_ratio, ".3f")
    row["p_value"] = number(fit.p_value, ".3g")
    if errors is not None:
        for limit, error in zip(_LIMITS, errors, strict=True):
            row[f"se_{limit}"] = number(error, ".2g")
    return row


def _errors(name: str, fit: Fit, study: _Study) -> list[float | None]:
    """The standard errors of s that the information at the estimate implies."""
    diffusion = study.diffusion(fit)
    if diffusion is None:
        return [None] * len(_LIMITS)
    series = study.series(name)
    found = TimeSeries.information(
        diffusion,
        series.times,
        series.sizes,
        initial=study.initial,
        origin=study.problem.start.origin,
        rng=study.seed,
    )
    values = [getattr(found, limit) for limit in _LIMITS]
    return [study.population.s(value**-0.5) if value else math.inf for value in values]


@contextlib.contextmanager
def _contained(name: str, what: str, incomplete: set[str]) -> Iterator[None]:
    """Report a fault of one locus and go on, so that it does not cost the others' results."""
    try:
        yield
    except FAULTS as error:
        incomplete.add(name)
        warnings.warn(f"locus {name!r}: no {what}: {error}", stacklevel=1)


def _plot(
    figure: "Figure", study: _Study, fits: list[tuple[str, Fit]], incomplete: set[str]
) -> None:
    table, population, origin = study.table, study.population, study.problem.start.origin
    per_unit = float(table.elapsed(1.0, population, 0.0))
    depth = float(special.chdtri(1, 1 - study.problem.level)) / 2
    panels = figure.subplots(len(fits), 2, squeeze=False, width_ratios=(3, 2))
    for (name, fit), (left, right) in zip(fits, panels, strict=True):
        samples = np.column_stack(table.samples(name, population, study.zero))
        fitted, times, frequencies = study.diffusion(fit), np.sort(samples[:, 0]), None
        with _contained(name, "posterior band", incomplete):
            series = study.series(name)
            samples = np.column_stack([series.times, series.sizes, series.counts])  # pooled
            if fit.profile:
                paths = series.posterior_paths(
                    fitted or study.neutral(),
                    _PLOT_PATHS,
                    _PLOT_POINTS,
                    initial=study.initial,
                    origin=origin,
                    rng=study.seed,
                )
                times, frequencies = paths.times, paths.frequencies
        samples[:, 0] = study.zero + samples[:, 0] / per_unit
        plot.data_panel(
            left,
            samples,
            study.zero + times / per_unit,
            frequencies,
            label="time (2N generations)"
            if table.unit == "diffusion"
            else table.unit.replace("_", " "),
            title=f"{name:.40}" + (" (band: neutral)" if fit.profile and not fitted else ""),
        )
        gammas, values = np.array(fit.profile).reshape(-1, 2).T
        row = _row(name, fit, study)
        s, low, high = (
            f"{float(row[k].replace('NA', 'nan')):.2g}" for k in ("s", "s_low", "s_high")
        )
        plot.likelihood_panel(
            right,
            np.asarray(population.s(gammas)),
            values - (fit.log_likelihood or 0.0),
            depth=depth,
            estimate=None if fit.gamma is None else population.s(fit.gamma),
            title=f"no estimate: {fit.status}"
            if fit.gamma is None
            else f"s = {s} ({low} to {high})",
        )


def _line(cells: Iterable[str]) -> bytes:
    buffer = io.StringIO()
    csv.writer(buffer, delimiter="\t", lineterminator="\n").writerow(cells)
    return buffer.getvalue().encode()


def run(args: argparse.Namespace) -> None:
    common.check_distinct(input=args.file, output=args.output, plot=args.plot)
    study = _study(args)
    names = list(dict.fromkeys(args.locus or study.table.loci))
    for name in names:
        if name not in study.table.loci:
            raise ValueError(f"{args.file} has no locus {name!r}")
    shown = min(len(names), _MOST_PLOTTED)
    strongest: list[tuple[float, int, str, Fit]] = []
    failed = 0
    incomplete: set[str] = set()
    with contextlib.ExitStack() as stack:
        if args.plot is not None:
            figure = stack.enter_context(plots.figure_file(args.plot, (9, 0.3 + 3 * shown)))
        with (
            common.output(args.output) as stream,
            common.progress(len(names), "loci", beside=stream) as advance,
        ):
            # The information takes far longer than the fits, so then the bar follows the rows.
            fits = study.fits(names, (lambda _: None) if args.information else advance)
            for number, (name, fit) in enumerate(zip(names, fits, strict=True)):
                errors: list[float | None] | None = None
                if args.information:
                    errors = [None] * len(_LIMITS)
                    with _contained(name, "information", incomplete):
                        errors = _errors(name, fit, study)
                row = _row(name, fit, study, errors)
                stream.write((b"" if number else _line(row.keys())) + _line(row.values()))
                if fit.status == "failed":
                    failed += 1
                    warnings.warn(f"locus {name!r}: {fit.message}", stacklevel=1)
                keep = heapq.heappush if number < shown else heapq.heappushpop
                keep(strongest, (fit.likelihood_ratio or 0.0, -number, name, fit))
                advance(int(args.information))
        if args.plot is not None:
            in_order = sorted(strongest, key=lambda entry: -entry[1])
            _plot(figure, study, [(name, fit) for _, _, name, fit in in_order], incomplete)
            if shown < len(names):
                figure.suptitle(f"The {shown} greatest likelihood ratios of {len(names):,} loci")
    if failed:
        raise ValueError(
            f"{failed} of {len(names)} loci could not be fitted; their rows say failed"
        )
    if incomplete:
        raise ValueError(f"{len(incomplete)} of {len(names)} loci lack a part of their results")

"""`wfbridge sample`: stream bridges to a table, and plot them."""

import argparse
import contextlib
import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _checks, _system
from .._checks import Floats
from .._diffusion import Diffusion
from .._model import Epoch
from .._model.population import Population
from .._results import path_files, plots
from . import common

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .._bridge import Bridge

_DEFAULT_POINTS = 101
_DOUBLES_PER_POINT = 16  # a path is held whole: its times and values, their copies and its text
# Paths are independent, so the first ones stand for all: with this many, the edges of the 95% band
# are good to 0.05 standard deviations, which is about the width of a line.
_PLOTTED_PATHS = 4000


def _epoch(text: str) -> list[float]:
    with contextlib.suppress(ValueError):
        if 2 <= len(values := [float(item) for item in text.split(":")]) <= 4:
            return values
    raise argparse.ArgumentTypeError(f"must be START:SIZE[:GAMMA[:H]], not {text!r}")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        "Example: wfbridge sample --start 0.01 --end 0.8 --duration 0.1 --gamma 100 -n 1000"
        " -o paths.tsv --plot paths.png"
    )
    add = parser.add_argument_group("bridge").add_argument
    add("--start", type=float, required=True, help="the frequency at time 0, from 0 to 1")
    add("--end", type=float, required=True, help="the frequency at the end, from 0 to 1")
    add("--duration", type=float, help="in diffusion units, of 2N generations")
    add("--generations", type=float, help="the duration in natural units; it ends today")
    add("--years", type=float, help="the same, with --generation-time")
    add(
        "--epoch",
        type=_epoch,
        action="append",
        metavar="START:SIZE[:GAMMA[:H]]",
        help="a change at time START, in diffusion units; without GAMMA, selection is that of the"
        " other options. May be repeated",
    )
    common.add_selection_options(parser)
    common.add_mutation_options(parser)
    common.add_population_options(parser)
    common.add_draw_options(parser, default=100)

    group = parser.add_argument_group("output, with times in the unit of the duration")
    when = group.add_mutually_exclusive_group().add_argument
    when(
        "--points",
        type=common.whole_number,
        help=f"number of evenly spaced times, ends included (default: {_DEFAULT_POINTS})",
    )
    when("--times", type=common.numbers, metavar="T,...", help="increasing times since the start")
    common.add_output_option(group)
    group.add_argument(
        "--format", choices=path_files.FORMATS, help="default: npz for a name in .npz, else tsv"
    )
    group.add_argument("--plot", metavar="FILE", help="also draw a fan plot: .png, .pdf or .svg")


def _length(args: argparse.Namespace) -> tuple[str, float]:
    """The option that gives the duration, without its dashes, and its value."""
    options = common.given(args, ["--duration", "--generations", "--years"])
    if len(options) != 1:
        raise ValueError("give one of --duration, or in natural units --generations or --years")
    if options == ["--years"] and args.generation_time is None and args.demes is None:
        raise ValueError("--years needs --generation-time")
    name = options[0].lstrip("-")
    return name, _checks.positive(options[0], getattr(args, name))


def _epochs(args: argparse.Namespace) -> list[Epoch]:
    defaults, polynomial = [0.0, 1.0, common.gamma(args, None), args.h], common.polynomial(args)

    def epoch(values: list[float]) -> Epoch:
        if polynomial is None or len(values) > 2:
            return Epoch(*values, *defaults[len(values) :])
        return Epoch(*values, selection=tuple(polynomial))

    epochs = [epoch(values) for values in args.epoch or []]
    return epochs if epochs and epochs[0].start == 0 else [epoch([]), *epochs]


def _shown_times(args: argparse.Namespace, length: float) -> Floats:
    if args.times is None:
        points = _DEFAULT_POINTS if args.points is None else args.points
        points = _checks.count("--points", points, 2)
        _checks.fits_in_memory(_DOUBLES_PER_POINT * points, f"writing paths of {points:,} points")
        return _checks.time_grid(points, length)
    hint = " (for a number of times, use --points)" if len(args.times) == 1 else ""
    return _checks.time_grid(_checks.times_within("--times", args.times, 0, length, hint), length)


def _natural_record(args: argparse.Namespace, population: Population, unit: str) -> dict[str, Any]:
    record = {"time_unit": unit, unit: getattr(args, unit), "N": population.N}
    record |= {"s": args.s or 0.0} if args.selection is None else {}
    record |= {name: rate for name, rate in common.rates(args, population).items() if rate}
    if population.generation_time is not None:
        record["generation_time"] = population.generation_time
    return record


class _Preview:
    """The first paths at the times that a plot can show: its size does not depend on `n`."""

    def __init__(self, n: int, times: Floats) -> None:
        self.columns = plots.visible_columns(times.size)
        self.times = times[self.columns]
        self.rows = np.empty((min(n, _PLOTTED_PATHS), self.columns.size))
        self.seen = 0

    def add(self, chunk: Floats) -> None:
        room = self.rows[self.seen : self.seen + len(chunk)]
        room[:] = chunk[: len(room), self.columns]
        self.seen += len(chunk)

    def draw(self, figure: "Figure", title: str, unit: str) -> None:
        ax = figure.subplots()
        plots.fan(ax, self.times, self.rows, time_label=f"time ({unit})")
        share = f"first {len(self.rows):,} of " if len(self.rows) < self.seen else ""
        ax.set_title(f"{title} ({share}{self.seen:,} path{'s' * (self.seen != 1)})")


def _title(args: argparse.Namespace, bridge: "Bridge") -> str:
    selection = f"s = {args.s:g}" if args.s is not None else f"gamma = {args.gamma or 0:g}"
    if args.selection is not None:
        selection = f"sigma = {bridge.epochs[0]._sigma}"
    parts, epochs = [f"{args.start:g} to {args.end:g}"], len(bridge.epochs)
    parts += [] if args.epoch else [selection] + [f"h = {args.h:g}"] * (args.h != 0.5)
    parts += ["theta = {:g}, {:g}".format(*bridge.mutation)] * any(bridge.mutation)
    parts += [f"{epochs} epochs"] * (epochs > 1)
    return ", ".join(parts)


def run(args: argparse.Namespace) -> None:
    population = common.population(
        args,
        diffusion=["--duration", "--epoch", "--mutation"],
        natural=["--generations", "--years"],
    )
    unit, length = _length(args)
    shown = _shown_times(args, length)
    if population is None:
        diffusion = Diffusion.piecewise(_epochs(args), mutation=common.mutation(args).thetas)
        bridge = diffusion.bridge(args.start, args.end, length)
        times, record = shown, {}
    else:
        model: dict[str, Any] = {unit: length, **common.rates(args, population)}
        polynomial = common.polynomial(args)
        model |= {"selection": polynomial} if polynomial else {"s": args.s or 0.0, "h": args.h}
        bridge = population.bridge(args.start, args.end, **model)
        times = population.time(**{unit: shown})
        if args.times is None:  # the very grid that Python would use, and so the same draws
            times = _checks.time_grid(shown.size, bridge.duration)
        record = _natural_record(args, population, unit)
    n = _checks.count("-n", args.n, 1, 2**62 - _checks.count("--first", args.first, high=2**62 - 1))
    seed = common.seed(args)
    format = path_files.choose_format(args.output or "", args.format)
    common.check_distinct(table=args.output, plot=args.plot, model=common.model_file(args))

    with contextlib.ExitStack() as stack:
        stream = stack.enter_context(common.output(args.output))
        if format == "npz" and _system.is_terminal(stream):
            raise ValueError("NPZ is not text, so it is not for a terminal; name a file with -o")
        common.check_room(stream, path_files.least_size(format, n, shown.size))
        figure = None if args.plot is None else stack.enter_context(plots.figure_file(args.plot))
        preview = _Preview(0 if figure is None else n, shown)
        advance = stack.enter_context(common.progress(n, "paths", beside=stream))

        pieces = (
            bridge.sample(count, times, rng=seed, first=first, threads=args.threads)
            for count, first in common.chunks(n, args.first, shown.size)
        )
        # Whatever the engine refuses, it refuses here, before a byte is written.
        head = next(pieces)
        header = path_files.Header(n, args.first, seed, head.parameters | record)

        def chunks() -> Iterator[Floats]:
            for piece in itertools.chain([head], pieces):
                preview.add(piece.frequencies)
                yield piece.frequencies
                advance(len(piece))

        path_files.write(stream, format, header, shown, chunks())
        stream.flush()  # a full disk must be found before the plot is put in place
        if figure is not None:
            title = _title(args, bridge)
            preview.draw(figure, title, record.get("time_unit", head.time_unit))

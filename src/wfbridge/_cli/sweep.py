"""`wfbridge sweep`: whole allele histories, streamed to a simulator's file."""

import argparse
import dataclasses
import sys
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from .. import _checks
from .._checks import Floats
from .._sweeps import commands, history_files, simulators
from .._sweeps.histories import FORMATS
from .._sweeps.sweep import FIXED, Sweep
from . import allele_options, common

_AGES_AT_A_TIME = 2**20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    allele_options.add(parser)
    common.add_draw_options(parser)
    output = parser.add_argument_group("output")
    common.add_output_option(output)
    output.add_argument(
        "--format", choices=FORMATS, default="tsv", help="default: tsv; for mbs, -o is a prefix"
    )
    add = parser.add_argument_group(
        "the simulator's command, printed on standard error"
    ).add_argument
    add("--sample-size", type=common.whole_number, default=20, help="chromosomes (default: 20)")
    add(
        "--theta", type=float, default=10.0, help="4N times the locus's mutation rate (default: 10)"
    )
    add("--rho", type=float, default=10.0, help="4N times its recombination rate (default: 10)")
    add("--sites", type=common.whole_number, default=commands.SITES, help="default: %(default)s")
    add("--position", type=common.whole_number, help="the selected site, from 1 (default: middle)")
    add("--no-trees", action="store_true", help="leave out -T")


def _command(
    args: argparse.Namespace, model: Sweep, seed: int, header: history_files.Header
) -> str:
    """The simulator's command. The ages are drawn first, so that a refusal precedes all output."""
    locus = commands.Locus(
        args.sample_size, args.theta, args.rho, args.sites, args.position, not args.no_trees
    )
    population = simulators.single_origin(args.format, model.population, any(header.rates))
    oldest = 0.0
    if args.format in ("msms", "cosi2"):
        for done in range(0, args.n, _AGES_AT_A_TIME):
            ages = model._ages(min(_AGES_AT_A_TIME, args.n - done), seed, args.first + done)[0]
            oldest = max(oldest, float(ages.max()))
    simulators.check(args.format, population, args.n, oldest)
    # With a range, each history has its own frequency today.
    today = np.array(
        [model.end] if isinstance(model.end, float) else [1.0] if model.end == FIXED else [0.0, 1.0]
    )
    job = commands.Job(population, args.n, oldest, today, commands.seed([header]))
    name = "FILE" if args.output in (None, "-") else args.output
    return commands.command(args.format, name, job, locus)


def _warn_in_a_comment(message: object, *_: object, **__: object) -> None:
    if sys.stderr is not None:
        print(commands.comment(f"wfbridge: warning: {message}"), file=sys.stderr)


def run(args: argparse.Namespace) -> None:
    if args.format != "tsv":  # a shell can then run all that is printed
        warnings.showwarning = _warn_in_a_comment
    if args.format == "mbs" and args.output in (None, "-"):
        raise ValueError("mbs takes a file for each history, so give their prefix with -o")
    if args.output is not None:
        history_files.check_name(args.output, args.format)
    common.check_distinct(output=args.output, model=common.model_file(args), table=args.counts)
    _checks.count("-n", args.n)
    _checks.count("--first plus -n", args.first + args.n)
    model, seed = allele_options.Models().sweep(args), common.seed(args)
    empty = model.sample(0, points=args.points, rng=seed, threads=args.threads, first=args.first)
    header = dataclasses.replace(empty._headers()[0], histories=args.n)
    notes = [commands.comment(f"seed {seed}")] if args.seed is None else []
    if args.format != "tsv":
        notes.append(_command(args, model, seed, header))

    def rows(advance: Callable[[int], object]) -> Iterator[tuple[Floats, Floats, float]]:
        for count, first in common.chunks(args.n, args.first, model._law().size(header.points)):
            yield from model.sample(
                count, points=header.points or None, rng=seed, threads=args.threads, first=first
            )._rows()
            advance(count)

    if args.format == "mbs":
        with common.progress(args.n, "histories") as advance:
            history_files.save(args.output, "mbs", [header], rows(advance))
    else:
        with (
            common.output(args.output) as stream,
            common.progress(args.n, "histories", beside=stream) as advance,
        ):
            history_files.write(stream, args.format, [header], rows(advance))
    if notes and sys.stderr is not None:
        print(*notes, sep="\n", file=sys.stderr)

"""`wfbridge sweep`: whole allele histories, streamed to a simulator's file."""

import argparse
import dataclasses
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats
from .._model.population import Population
from .._sweeps import commands, history_files, simulators
from .._sweeps.histories import FORMATS
from .._sweeps.sweep import Sweep
from . import common

_AGES_AT_A_TIME = 2**20


def add_model_options(parser: argparse.ArgumentParser, *, end_required: bool = True) -> None:
    """The options that `population` and `sweep` read, and --points."""
    add = parser.add_argument_group("the allele (times are generations ago)").add_argument
    add("--end", type=float, required=end_required, help="today's frequency, up to 1")
    add("--fixed-ago", type=float, default=0.0, metavar="AGO", help="with --end 1, when it fixed")
    add("--age", type=float, metavar="AGO", help="of a new mutation (default: drawn from its law)")
    add("--standing", type=float, metavar="X", help="neutral until it had this frequency")
    add(
        "--onset",
        type=float,
        metavar="AGO",
        help="of selection, with --standing or --u (default: drawn)",
    )
    add("--points", type=common.whole_number, help="times in a history (default: enough)")
    common.add_selection_options(parser)
    common.add_mutation_options(parser)
    common.add_population_options(parser)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_options(parser)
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


def population(args: argparse.Namespace) -> Population:
    # Times are in generations here whichever is given, so --gamma is only another way to give --s.
    found = common.population(argparse.Namespace(**{**vars(args), "gamma": None}))
    if found is None:
        raise ValueError("a sweep needs the population size: give --N or --demes")
    return found


def sweep(args: argparse.Namespace, population: Population) -> Sweep:
    if args.gamma is not None and args.s is not None:
        raise ValueError("give --s or --gamma, not both")
    selection: dict[str, Any] = {"selection": common.polynomial(args)}
    if args.selection is None:
        s = args.s if args.gamma is None else population.s(_checks.real("--gamma", args.gamma))
        selection = {"s": s or 0.0, "h": args.h}
    rates: dict[str, Any] = common.rates(args, population)
    return Sweep(
        population,
        end=args.end,
        age=args.age,
        fixed_ago=args.fixed_ago,
        standing=args.standing,
        onset=args.onset,
        **selection,
        **rates,
    )


def _command(
    args: argparse.Namespace, model: Sweep, seed: int, header: history_files.Header
) -> str:
    """The simulator's command. The ages are drawn first, so that a refusal precedes all output."""
    locus = commands.Locus(
        args.sample_size, args.theta, args.rho, args.sites, args.position, not args.no_trees
    )
    oldest = 0.0
    if args.format in ("msms", "cosi2"):
        for done in range(0, args.n, _AGES_AT_A_TIME):
            ages = model._ages(min(_AGES_AT_A_TIME, args.n - done), seed, args.first + done)[0]
            oldest = max(oldest, float(ages.max()))
    simulators.check(args.format, model.population, args.n, oldest, any(header.rates))
    job = commands.Job(
        model.population, args.n, oldest, np.array([model.end]), commands.seed([header])
    )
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
    common.check_distinct(output=args.output, model=args.demes)
    _checks.count("-n", args.n)
    _checks.count("--first plus -n", args.first + args.n)
    model, seed = sweep(args, population(args)), common.seed(args)
    empty = model.sample(0, points=args.points, rng=seed, threads=args.threads, first=args.first)
    header = dataclasses.replace(empty._headers()[0], histories=args.n)
    notes = [commands.comment(f"seed {seed}")] if args.seed is None else []
    if args.format != "tsv":
        notes.append(_command(args, model, seed, header))

    def rows(advance: Callable[[int], object]) -> Iterator[tuple[Floats, Floats, float]]:
        for count, first in common.chunks(args.n, args.first, 2 * header.points):
            yield from model.sample(
                count, points=header.points, rng=seed, threads=args.threads, first=first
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

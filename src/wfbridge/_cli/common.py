"""What the subcommands share: options, units, output and progress."""

import argparse
import contextlib
import decimal
import functools
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import IO, Any

from .. import _checks, _files, _seeds, _system
from .._model import Mutation
from .._model.epochs import GENIC, Default
from .._model.population import Population
from . import flags

POPULATION_OPTIONS = (
    "--N",
    "--generation-time",
    "--sizes",
    "--sizes-unit",
    "--demes",
    "--deme",
    "--ancestor",
)
_CHUNK = 2**21  # numbers drawn at a time: 16 MB, and long enough to be worth starting threads
_PROGRESS_DELAY = 0.5  # seconds; a quick run shows no bar


def whole_number(text: str) -> int:
    """An argparse type for counts, which takes 1e6 as well."""
    try:
        value = decimal.Decimal(text)
        if value.is_finite() and value.adjusted() < 400 and value == int(value) >= 0:
            return int(value)
    except decimal.InvalidOperation:
        pass
    raise argparse.ArgumentTypeError(f"must be a whole number, 0 or more, not {text!r}")


def numbers(text: str) -> list[float]:
    """An argparse type for numbers with commas between."""
    try:
        return [float(item) for item in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"must be numbers with commas between, not {text!r}"
        ) from None


def number_or(word: str) -> Callable[[str], float | str]:
    """An argparse type for a number or one word."""

    def parse(text: str) -> float | str:
        try:
            return text if text == word else float(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"must be a number or {word}, not {text!r}") from None

    return parse


def _size_steps(text: str) -> list[tuple[float, float] | str]:
    if os.path.exists(text) or re.search(r"\.(pop|coal)\b", text):
        return [text]
    try:
        pairs = [item.split(":") for item in text.split(",")]
        return [(float(ago), float(size)) for ago, size in pairs]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"must be pairs of generations ago and size, as in 500:2000,800:10000, or a file,"
            f" not {text!r}"
        ) from None


def add_selection_options(parser: argparse.ArgumentParser) -> None:
    """--gamma and --s, for `gamma`; --h; and --selection, for `polynomial`."""
    add = parser.add_argument_group("selection (default: none)").add_argument
    add("--gamma", type=float, help="N s, in diffusion units")
    add("--s", type=float, help="in natural units: the fitnesses are 1, 1 + hs, 1 + s")
    add("--h", type=float, default=GENIC, help="dominance (default: 0.5)")
    add(
        "--selection",
        type=numbers,
        metavar="C0,C1,...",
        help="any sigma(x) = C0 + C1 x + ..., always in diffusion units, in place of --gamma, --s"
        " and --h",
    )


def add_mutation_options(parser: argparse.ArgumentParser) -> None:
    """--mutation, --u and --v. Read them with `mutation` or `rates`."""
    add = parser.add_argument_group("recurrent mutation (default: none)").add_argument
    add(
        "--mutation",
        type=numbers,
        metavar="THETA0[,THETA1]",
        help="4Nu and 4Nv, in diffusion units; one number serves for both",
    )
    add("--u", type=float, help="in natural units: the rate to the allele, per generation")
    add("--v", type=float, help="the rate away from it")


def add_population_options(
    parser: argparse.ArgumentParser, *, history: bool = True, estimate: str | None = None
) -> None:
    """--N and --generation-time, and the options for a size history. Read with `population`."""
    add = parser.add_argument_group("population, for natural units").add_argument
    if estimate:
        add("--N", type=number_or(estimate), help=f"number of diploids, or {estimate}")
    else:
        add("--N", type=float, help="number of diploids")
    add("--generation-time", type=float, metavar="YEARS", help="years in a generation")
    if history:
        add(
            "--sizes",
            type=_size_steps,
            action="extend",
            metavar="AGO:SIZE,...",
            help="SIZE diploids from AGO generations ago back to the next older change; or a"
            " .coal file of Relate, or a .pop file of sr",
        )
        add(
            "--sizes-unit",
            choices=("generations", "years", "diffusion"),
            help="what the times of sr's file count",
        )
        add("--demes", metavar="FILE", help="take the sizes from a Demes file")
        add("--deme", metavar="NAME", help="which deme of it, or which group of a .coal file")
        add("--ancestor", action="append", metavar="NAME", help="which to follow, of several")


def add_draw_options(parser: argparse.ArgumentParser, *, default: int = 1) -> None:
    """-n, --seed, --first and --threads. Read the seed with `seed`."""
    add = parser.add_argument_group("draws").add_argument
    add("-n", type=whole_number, default=default, metavar="PATHS", help="default: %(default)s")
    add("--seed", type=whole_number, help="default: a new one, which is reported")
    add("--first", type=whole_number, default=0, help="number of the first path, to split a job")
    add("--threads", type=whole_number, help="default: one for each processor")


def add_output_option(parser: argparse._ActionsContainer) -> None:
    """-o, for `output`."""
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        help="compressed if it ends in .gz, .bz2 or .xz (default: standard output)",
    )


@functools.cache
def _attribute(option: str) -> str:
    return option.lstrip("-").replace("-", "_")


def given(args: argparse.Namespace, options: Iterable[str]) -> list[str]:
    """Those of `options`, spelt as on the command line, that have a value."""
    values = vars(args)
    return [option for option in options if values.get(_attribute(option)) is not None]


def sizes_file(args: argparse.Namespace) -> str | None:
    """The file that --sizes names, if it does."""
    return next((one for one in getattr(args, "sizes", None) or () if isinstance(one, str)), None)


def model_file(args: argparse.Namespace) -> str | None:
    """The file that the population comes from, which no output may replace."""
    return args.demes or getattr(args, "demography", None) or sizes_file(args)


def population(
    args: argparse.Namespace, *, diffusion: Iterable[str] = (), natural: Iterable[str] = ()
) -> Population | None:
    """The population in natural units, or None in diffusion units. Mixing them is an error.

    `diffusion` and `natural` list the subcommand's own options of each kind, such as "--years".
    """
    scaled = given(args, ["--gamma", *diffusion])
    unscaled = given(args, ["--s", "--u", "--v", *natural, *POPULATION_OPTIONS])
    if not unscaled:
        return None
    if scaled:
        raise ValueError(
            f"diffusion units ({', '.join(scaled)}) cannot be mixed with natural units"
            f" ({', '.join(unscaled)}); use one kind"
        )
    if file := sizes_file(args):
        for option in given(args, ["--demes", "--ancestor"]) + ["other sizes"] * len(
            args.sizes[1:]
        ):
            raise ValueError(f"give a file of sizes or {option}, not both")
        units = {"N": args.N, "generation_time": args.generation_time}
        return Population.read(file, args.deme, sizes_unit=args.sizes_unit, **units)
    for option in given(args, ["--sizes-unit"]):
        raise ValueError(f"{option} is for a file of sr, given as --sizes")
    if "--demes" in unscaled:
        if args.sizes is not None:
            raise ValueError("give --sizes or --demes, not both")
        return Population.from_demes(
            args.demes,
            args.deme,
            N=args.N,
            generation_time=args.generation_time,
            ancestor=args.ancestor,
        )
    for option in given(args, ["--deme", "--ancestor"]):
        raise ValueError(f"{option} needs --demes, the file that holds it")
    if args.N is None:
        raise ValueError(f"natural units ({', '.join(unscaled)}) need the population size, --N")
    history = getattr(args, "sizes", None) or ()
    return Population(args.N, generation_time=args.generation_time, history=history)


def gamma(args: argparse.Namespace, population: Population | None) -> float:
    if population is None:
        return _checks.real("--gamma", args.gamma or 0.0)
    return population.gamma(_checks.real("--s", args.s or 0.0, -1))


def polynomial(args: argparse.Namespace) -> list[float] | None:
    """--selection, checked to have come alone."""
    others = given(args, ["--gamma", "--s"]) + ["--h"] * (not isinstance(args.h, Default))
    if args.selection is not None and others:
        raise ValueError(f"give --selection or {' and '.join(others)}, not both")
    return None if args.selection is None else list(args.selection)


def mutation(args: argparse.Namespace) -> Mutation:
    """--mutation."""
    thetas = args.mutation or [0.0]
    if len(thetas) > 2:
        raise ValueError(f"--mutation takes one or two numbers, not {len(thetas)}")
    return Mutation.of(_checks.reals("--mutation", thetas, 0).squeeze())


def rates(args: argparse.Namespace, population: Population | None) -> dict[str, float]:
    """u and v per generation, from whichever options give them. --mutation needs the population."""
    if args.mutation is None or population is None:
        return {name: _checks.real(f"--{name}", getattr(args, name) or 0.0, 0, 1) for name in "uv"}
    if natural := given(args, ["--u", "--v"]):
        raise ValueError(f"give --mutation or {' and '.join(natural)}, not both")
    return dict(zip("uv", population._rates(mutation(args)), strict=True))


def seed(args: argparse.Namespace) -> int:
    """--seed, or a new one that is short enough to type again."""
    return _seeds.resolve(None) % 2**63 if args.seed is None else _seeds.resolve(args.seed)


def check_distinct(**files: str | None) -> None:
    """Refuse two options that name one file, since one would replace the other."""
    seen: dict[object, str] = {}
    for option, name in files.items():
        if name and (other := seen.setdefault(_files.identity(name), option)) != option:
            raise ValueError(f"the {other} and the {option} are both {name}")


@contextlib.contextmanager
def output(path: str | None, mode: str = "wb") -> Iterator[IO[Any]]:
    """Standard output for None or "-", and otherwise a file written whole or not at all."""
    if path is not None and path != "-":
        with _files.atomic_write(path, mode) as stream:
            yield stream
    elif sys.stdout is None:
        raise ValueError("standard output is closed; name a file with -o")
    else:
        name = "standard output" if _system.is_file(sys.stdout) else None
        with _system.writing(sys.stdout), _files.naming(name):
            yield sys.stdout.buffer if "b" in mode else sys.stdout
            sys.stdout.flush()


def note(message: str) -> None:
    """Tell the user something on standard error, in one line."""
    if sys.stderr is not None:
        with contextlib.suppress(BrokenPipeError):
            print("wfbridge: note:", *flags.translated(message).split(), file=sys.stderr)


def check_room(stream: IO[Any], size: int) -> None:
    """Refuse at once a file of `size` bytes that would run for hours only to fill the disk."""
    if size > (free := _system.room(stream)):
        raise ValueError(
            f"the output would take at least {size / 1e9:,.1f} GB, too large for the"
            f" {free / 1e9:,.1f} GB free on its disk; ask for fewer paths or points"
        )


def chunks(n: int, first: int, points: int) -> Iterator[tuple[int, int]]:
    """(count, first) for pieces of a job, each of a size that does not depend on `n`."""
    rows = max(1, _CHUNK // points)
    for done in range(0, n, rows):
        yield min(rows, n - done), first + done


@contextlib.contextmanager
def progress(
    total: int, unit: str, *, beside: IO[Any] | None = None
) -> Iterator[Callable[[int], object]]:
    """A function to call with each amount done. It draws a bar only on a terminal.

    `beside` is the stream of results: if they go to the terminal too, a bar would garble them.
    """
    if not _system.is_terminal(sys.stderr) or _system.is_terminal(beside):
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(
        total=total, unit=f" {unit}", unit_scale=True, delay=_PROGRESS_DELAY, leave=False
    ) as bar:
        yield bar.update

"""`wfbridge simulate`: from a sweep to haplotypes or tree sequences, a replicate at a time."""

import argparse
import contextlib
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .. import _checks, _compression, _system
from .._model.epochs import GENIC
from .._model.population import Population
from .._results import plots
from .._sweeps import file_sets, haplotypes, overview, simulators
from .._sweeps.sweep import Sweep, checked_points
from . import common, parameter_table, sweep, workers

if TYPE_CHECKING:
    from .._sweeps.genealogies import Region

_SAMPLES = 10
# With only --theta and --rho the length is of no account, so long as few bases mutate twice.
_LENGTH = 10**8
_DECIMALS = {"point": ".", "comma": ","}
# Ways to say one thing. A table's column replaces them all on the command line.
_ALTERNATIVES = (
    ("s", "gamma", "selection"),
    ("samples", "sample_size"),
    ("recombination_rate", "rho"),
    ("mutation_rate", "theta"),
)
_REPLACES: dict[str, dict[str, Any]] = {
    "selection": {"h": GENIC},
    "mutation": {"u": None, "v": None},
}
_NOT_COLUMNS = ("demes", "deme", "ancestor")
_PACKED = (".zip", ".bcf", ".tsz", ".npy", ".npz")


def _add_replicate_options(parser: argparse.ArgumentParser) -> None:
    sweep.add_model_options(parser, end_required=False)
    add = parser.add_argument_group("the sample and the region").add_argument
    whole = common.whole_number
    add("--samples", type=whole, help=f"diploid individuals (default: {_SAMPLES})")
    add("--sample-size", type=whole, help="chromosomes, in place of --samples")
    add("--carriers", type=whole, help="chromosomes with the allele (default: binomial)")
    add("--sequence-length", "--length", type=whole, metavar="BASES", help="of the region")
    add("--position", type=whole, help="the selected base, from 0 (default: the middle)")
    add("--recombination-rate", type=float, metavar="RATE", help="per base and generation")
    add("--mutation-rate", type=float, metavar="RATE", help="neutral, per base and generation")
    add("--rho", type=float, help="4N times the whole region's rate of recombination")
    add("--theta", type=float, help="4N times its rate of neutral mutation")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _add_replicate_options(parser)
    common.add_draw_options(parser)
    [count] = (action for action in parser._actions if action.dest == "n")
    count.default, count.metavar, count.help = None, "REPLICATES", "default: 1, or the table's rows"
    add = parser.add_argument_group("a replicate for each row of a table").add_argument
    add("--parameters", metavar="TABLE", help="its columns override the options of their names")
    add("--decimal", choices=tuple(_DECIMALS), help="its decimal mark, where that is unclear")
    output = parser.add_argument_group("output")
    common.add_output_option(output)
    output.add_argument(
        "--format",
        choices=haplotypes.FORMATS,
        help="default: ms, or as -o ends; several trees or vcf replicates go to NAME_0.trees, ...",
    )
    output.add_argument("--plot", metavar="FILE", help="mean diversity, beside the histories")


def _column_types() -> parameter_table.Types:
    parser = argparse.ArgumentParser(add_help=False)
    _add_replicate_options(parser)
    types: dict[str, Any] = {a.dest: a.type for a in parser._actions if a.dest not in _NOT_COLUMNS}
    return types | {"length": types["sequence_length"]}


def _overridden(args: argparse.Namespace, cells: dict[str, Any]) -> argparse.Namespace:
    """The options as a table's row has them. A blank cell leaves the command line's value."""
    if "length" in cells and "sequence_length" in cells:
        raise ValueError("give the column length or sequence_length, not both")
    given = {name: value for name, value in cells.items() if value is not None}
    values = vars(args).copy()
    for name in given:
        values |= _REPLACES.get(name, {})
        values |= {other: None for group in _ALTERNATIVES if name in group for other in group}
    values |= given
    values["sequence_length"] = values.pop("length", values["sequence_length"])
    for group in _ALTERNATIVES:
        for name in cells.keys() & set(group) if all(values[n] is None for n in group) else ():
            raise ValueError(f"{name} is missing")
    return argparse.Namespace(**values)


def _either(args: argparse.Namespace, *options: str) -> None:
    if len(common.given(args, options)) > 1:
        raise ValueError(f"give {' or '.join(options)}, not both")


def _samples(args: argparse.Namespace) -> int:
    _either(args, "--samples", "--sample-size")
    if args.sample_size is None:
        return int(_SAMPLES if args.samples is None else args.samples)
    if args.sample_size % 2 or not args.sample_size:
        raise ValueError(
            f"--sample-size must be even and above 0, for diploids, not {args.sample_size}"
        )
    return int(args.sample_size // 2)


def _region(args: argparse.Namespace, population: Population) -> "Region":
    from .._sweeps.genealogies import Region

    _either(args, "--recombination-rate", "--rho")
    _either(args, "--mutation-rate", "--theta")
    in_bases = common.given(args, ["--recombination-rate", "--mutation-rate", "--position"])
    if in_bases and args.sequence_length is None:
        raise ValueError(f"{in_bases[0]} needs --sequence-length, the number of bases")
    length = _LENGTH if args.sequence_length is None else args.sequence_length
    per_base = simulators.ms_unit(population) / _checks.count("sequence_length", length, 1)
    recombination, mutation = (
        rate if scaled is None else _checks.real(name, scaled, 0) * per_base
        for name, scaled, rate in [
            ("--rho", args.rho, args.recombination_rate),
            ("--theta", args.theta, args.mutation_rate),
        ]
    )
    return Region(_samples(args), length, recombination, mutation, args.position)


class _Setting(NamedTuple):
    """All that a replicate is drawn under, checked."""

    sweep: Sweep
    points: int | None
    region: "Region"
    carriers: int | None


class _Result(NamedTuple):
    contents: bytes
    glimpse: overview.Glimpse | None


class _Job:
    """Called with a range of replicates, counted from 0, it makes them."""

    def __init__(self, args: argparse.Namespace, format: str, seed: int) -> None:
        self.args, self.format, self.seed = args, format, seed
        self._latest: tuple[list[Any], Population] | None = None
        self.rows = []
        if args.parameters is not None:
            decimal = _DECIMALS.get(args.decimal)
            self.rows = parameter_table.read(args.parameters, _column_types(), decimal)
            if args.n not in (None, len(self.rows)):
                raise ValueError(f"-n is {args.n}, but the table has {len(self.rows)} rows")
        self.count = len(self.rows) or _checks.count("-n", 1 if args.n is None else args.n, 1)
        _checks.count("--first plus -n", args.first + self.count)
        self._shared = None if self.rows else self._setting(args)
        if self._shared is not None:  # workers then inherit its tables
            self._shared.sweep._law()

    def _population(self, args: argparse.Namespace) -> Population:
        """Most tables keep to one, and a Demes file takes longer to read than a replicate."""
        key = [args.N, args.generation_time, args.sizes]
        if self._latest is None or self._latest[0] != key:
            with warnings.catch_warnings():
                if self._latest is not None:  # the same again
                    warnings.simplefilter("ignore")
                self._latest = key, sweep.population(args)
        return self._latest[1]

    def _setting(self, args: argparse.Namespace) -> _Setting:
        if args.end is None:
            raise ValueError("today's frequency is needed: give --end")
        population = self._population(args)
        model, region = sweep.sweep(args, population), _region(args, population)
        region.check_size(population)
        [carriers] = region.checked_carriers(args.carriers, np.array([model.end]))
        return _Setting(model, checked_points(args.points), region, carriers)

    @contextlib.contextmanager
    def _in_row(self, index: int) -> Iterator[_Setting]:
        """A row's setting. An error in it or in its use names the line."""
        row = self.rows[index]
        try:
            yield self._setting(_overridden(self.args, row.values))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{self.args.parameters}: line {row.line}: {error}") from None

    def check(self) -> "Region":
        """Look at every row before any output, and return a region that stands for them all."""
        regions = [] if self._shared is None else [self._shared.region]
        for index in range(len(self.rows)):
            with self._in_row(index) as setting:
                regions = [*regions[:1], setting.region]
                if self.format == "ms" and regions[0].samples != setting.region.samples:
                    raise ValueError(
                        "ms text has one sample size, but samples changes here; use trees or vcf"
                    )
        return regions[0]

    def _draw(self, setting: _Setting, tasks: range) -> list[_Result]:
        first, results = self.args.first + tasks.start, []
        [batch] = setting.sweep.sample(
            len(tasks), points=setting.points, rng=self.seed, threads=1, first=first
        )._batches
        for row, task in enumerate(tasks):
            trees = setting.region.replicate(batch, row, setting.carriers, self.seed, first + row)
            glimpse = None
            if self.args.plot is not None:
                glimpse = overview.glimpse(trees, setting.region, batch, row, task)
            results.append(_Result(haplotypes.encoded(trees, self.format), glimpse))
        return results

    def __call__(self, tasks: range) -> list[_Result]:
        if self._shared is not None:
            return self._draw(self._shared, tasks)
        results = []
        for task in tasks:
            with self._in_row(task) as setting:
                results += self._draw(setting, range(task, task + 1))
        return results


def _format(args: argparse.Namespace) -> str:
    suffix = os.path.splitext(_compression.split(args.output or "")[0])[1].lower()
    implied = {".ms": "ms", ".trees": "trees", ".ts": "trees", ".vcf": "vcf"}.get(suffix)
    if suffix in _PACKED:
        raise ValueError(f"the output is ms text, .trees or .vcf, not {suffix} ({args.output})")
    if implied and args.format not in (None, implied):
        raise ValueError(f"--format is {args.format}, but {args.output} is named as {implied}")
    return str(args.format or implied or "ms")


@contextlib.contextmanager
def _writer(job: _Job, samples: int) -> Iterator[tuple[Callable[[int, bytes], object], Any]]:
    """A function that takes each replicate's number and bytes, and the stream if there is one."""
    name = None if job.args.output == "-" else job.args.output
    if job.format != "ms" and job.count > 1 and name is not None:
        folder, base = os.path.split(name)
        plain, compressed = _compression.split(base)
        stem, suffix = os.path.splitext(plain)
        if not base or os.path.isdir(name):
            raise ValueError(f"-o must name the files, such as {os.path.join(name, 'sweep')}")
        if suffix.lower() not in (".trees", ".ts", ".vcf"):
            stem, suffix = plain, f".{job.format}"
        suffix += compressed
        with file_sets.together(folder) as write:
            yield lambda number, contents: write(f"{stem}_{number}{suffix}", contents), None
        return
    if job.format == "vcf" and job.count > 1:
        raise ValueError("a VCF holds one replicate, so name the files with -o")
    with common.output(name) as stream:
        if job.format == "trees" and _system.is_terminal(stream):
            raise ValueError("a tree sequence is not text, so name a file with -o")
        # It waits for the first replicate, which may yet be refused.
        header = haplotypes.ms_header(2 * samples, job.count, job.seed) * (job.format == "ms")
        first = job.args.first
        yield lambda number, contents: stream.write(header * (number == first) + contents), stream


def run(args: argparse.Namespace) -> None:
    common.check_distinct(
        output=args.output, plot=args.plot, model=args.demes, table=args.parameters
    )
    threads = _checks.threads(args.threads)
    job = _Job(args, _format(args), common.seed(args))
    region = job.check()
    columns = job.rows[0].values if job.rows else {}
    unset = all(getattr(args, n) is None and n not in columns for n in ("mutation_rate", "theta"))
    with contextlib.ExitStack() as stack:
        write, stream = stack.enter_context(_writer(job, region.samples))
        # The plot is saved first, so that a failure there leaves no output either.
        figure = args.plot and stack.enter_context(plots.figure_file(args.plot, overview.SIZE))
        if unset and job.format != "trees":
            warnings.warn(
                "only the selected site can vary: give --mutation-rate or --theta", stacklevel=1
            )
        advance = stack.enter_context(common.progress(job.count, "replicates", beside=stream))
        results = stack.enter_context(contextlib.closing(workers.in_order(job, job.count, threads)))
        summary = overview.Overview()
        for number, result in enumerate(results, args.first):
            write(number, result.contents)
            if result.glimpse is not None:
                summary.add(result.glimpse)
            advance(1)
        if figure:
            summary.draw(figure)
    if args.seed is None and sys.stderr is not None:
        print(f"# seed {job.seed}", file=sys.stderr)

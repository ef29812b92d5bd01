"""`wfbridge simulate`: from a sweep to haplotypes or tree sequences, a replicate at a time."""

import argparse
import contextlib
import itertools
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

from .. import _checks, _compression, _system
from .._model.demography import Demography
from .._model.epochs import GENIC
from .._results import plots
from .._sweeps import file_sets, haplotypes, overview, samples
from .._sweeps.genealogies import Design, Setting, Source
from .._sweeps.sweep import FIXED, Sweep, checked_points
from .._timeseries.readers.count_tables import DECIMALS
from . import allele_options, common, notation, parameter_table, region_options, workers

# Ways to say one thing. A table's column replaces them all on the command line.
_ALTERNATIVES = (("s", "gamma", "selection"), *region_options.ALTERNATIVES)
_REPLACES: dict[str, dict[str, Any]] = {
    "selection": {"h": GENIC},
    "mutation": {"u": None, "v": None},
}
_NOT_COLUMNS = (
    "demes",
    "ancestor",
    "layout",
    "times",
    "time_unit",
    "midpoints",
    "encoding",
    "decimal",
)
_Value = TypeVar("_Value")
_MOST_READY = 10_000
_PACKED = (".zip", ".bcf", ".tsz", ".npy", ".npz")
_NOT_NEUTRAL = (
    "with s = 0 the region is still conditioned on its allele's history, and so is not neutral:"
    " with --end 1 it has about 0.65 of the neutral diversity; for a neutral region give --neutral"
)


def _add_replicate_options(parser: argparse.ArgumentParser) -> None:
    allele_options.add(parser)
    parser.add_argument_group("no allele").add_argument(
        "--neutral", action="store_true", help="the same sample and region with no selected site"
    )
    region_options.add(parser)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _add_replicate_options(parser)
    common.add_draw_options(parser)
    [count] = (action for action in parser._actions if action.dest == "n")
    count.default, count.metavar, count.help = None, "REPLICATES", "default: 1, or the table's rows"
    add = parser.add_argument_group("a replicate for each row of a table").add_argument
    add("--parameters", metavar="TABLE", help="its columns override the options of their names")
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
    actions = (action for action in parser._actions if action.dest not in _NOT_COLUMNS)
    types: dict[str, Any] = {action.dest: action.type or str for action in actions}
    return types | {"length": types["sequence_length"], "neutral": notation.yes_or_no}


def _overridden(args: argparse.Namespace, cells: dict[str, Any]) -> argparse.Namespace:
    """The options as a table's row has them. A blank cell leaves the command line's value."""
    if "length" in cells and "sequence_length" in cells:
        raise ValueError("give the column length or sequence_length, not both")
    given = {name: value for name, value in cells.items() if value is not None}
    if "deme" in given and args.demes is not None:
        raise ValueError("the column deme goes with --demography; with --demes, give --deme")
    row = argparse.Namespace()
    values = vars(row)
    values |= vars(args)
    for name in given:
        values |= _REPLACES.get(name, {})
        values |= {other: None for group in _ALTERNATIVES if name in group for other in group}
    values |= given
    values["sequence_length"] = values.pop("length", values["sequence_length"])
    for group in _ALTERNATIVES[bool(values["neutral"] or values["fitness"]) :]:
        for name in cells.keys() & set(group) if all(values[n] is None for n in group) else ():
            raise ValueError(f"{name} is missing")
    return row


class _Setting(NamedTuple):
    """All that a replicate is drawn under, checked. A neutral one has no sweep."""

    population: Setting
    design: Design
    sweep: Sweep | None = None
    points: int | None = None
    carriers: int | None = None


class _Result(NamedTuple):
    contents: Iterable[bytes]
    glimpse: overview.Glimpse | None


class _Job:
    """Called with a range of replicates, counted from 0, it makes them."""

    def __init__(self, args: argparse.Namespace, format: str, seed: int) -> None:
        self.args, self.format, self.seed = args, format, seed
        self._models, self._regions = allele_options.Models(), region_options.Regions()
        self.rows = []
        self._ready: dict[int, _Setting | None] = {}  # rows that `check` has read
        if args.parameters is not None:
            reading = _column_types(), DECIMALS.get(args.decimal), args.demography is not None
            self.rows = parameter_table.read(args.parameters, *reading)
            if args.n not in (None, len(self.rows)):
                raise ValueError(f"-n is {args.n}, but the table has {len(self.rows)} rows")
        self.count = len(self.rows) or _checks.count("-n", 1 if args.n is None else args.n, 1)
        _checks.count("--first plus -n", args.first + self.count)
        self._shared = None if self.rows else self._setting(args)
        self.chromosomes = 0 if self._shared is None else self._shared.design.chromosomes
        if self._shared is not None and self._shared.sweep is not None:
            self._shared.sweep._law()  # workers then inherit its tables
        if args.neutral and (unused := allele_options.used(args)) and not self.rows:
            common.note(f"--neutral simulates no allele, so it leaves out {', '.join(unused)}")

    def _setting(self, args: argparse.Namespace) -> _Setting:
        population = self._models.population(args)
        sweep = None if args.neutral else self._models.sweep(args)
        design = self._regions.design(args, population)
        [group, *_] = design.groups(population)
        if sweep is None:
            return _Setting(population, design)
        if 0 in (args.s, args.gamma) and not sweep.fitness:
            self._models.note(_NOT_NEUTRAL)
        if not 0 <= design.genome.position < design.genome.length:
            self._models.note(
                "the selected site lies outside the region, so it is not in the output"
            )
        [carriers] = design.checked_carriers(args.carriers, 1)
        if (
            carriers is not None
            and sweep.end in (1, FIXED)
            and not group.time
            and sweep.deme in (None, group.name)
        ):
            design.check_carriers(carriers, 1)
        return _Setting(population, design, sweep, checked_points(args.points), carriers)

    def _in_row(self, index: int, work: Callable[..., _Value], *arguments: Any) -> _Value:
        """Do work for a row. An error in it names the line."""
        try:
            return work(*arguments)
        except (TypeError, ValueError) as error:
            line = self.rows[index].line
            raise ValueError(f"{self.args.parameters}: line {line}: {error}") from None

    def _row(self, index: int) -> _Setting:
        setting = self._ready.pop(index, None) or self._setting(
            _overridden(self.args, self.rows[index].values)
        )
        self.chromosomes = self.chromosomes or setting.design.chromosomes
        if self.format == "ms" and setting.design.chromosomes != self.chromosomes:
            raise ValueError(
                "ms text has one sample size, but samples changes here; use trees or vcf"
            )
        return setting

    def check(self) -> None:
        """Look at every row before any output."""
        for index in range(len(self.rows)):
            setting = self._in_row(index, self._row, index)
            if index < _MOST_READY:
                self._ready[index] = setting

    def _replicate(self, design: Design, source: Source, task: int) -> _Result:
        design.check(source)
        genealogy = design.genealogy(source, self.seed, number := self.args.first + task)
        trees = glimpse = None
        if self.format != "ms" or self.args.plot is not None:
            trees = design.tree_sequence(source, self.seed, number, genealogy)
        if self.args.plot is not None:
            glimpse = overview.glimpse(trees, design, source, task)
        if self.format == "ms":
            return _Result(
                haplotypes.MsText(*genealogy.haplotypes(), design.genome.length), glimpse
            )
        if self.format == "trees":
            return _Result([haplotypes.trees_file(trees)], glimpse)
        groups = design.groups(source.population)
        named = isinstance(source.population, Demography)
        return _Result(
            [haplotypes.vcf(trees, samples.individual_names(groups) if named else None)], glimpse
        )

    def _sources(self, setting: _Setting, tasks: range) -> list[tuple[Design, Source, int]]:
        """Draw the histories, and give the arguments of `_replicate` for each."""
        population, design, sweep, points, carriers = setting
        batch, first = None, self.args.first + tasks.start
        if sweep is not None:
            drawn = sweep.sample(len(tasks), points=points, rng=self.seed, threads=1, first=first)
            [batch] = drawn._batches
        return [
            (design, Source(population, batch, row, carriers), task)
            for row, task in enumerate(tasks)
        ]

    def __call__(self, tasks: range) -> list[_Result]:
        if self._shared is not None:
            return [self._replicate(*each) for each in self._sources(self._shared, tasks)]
        # All histories before any genealogy, which is quicker than to take turns.
        sources = [self._in_row(k, self._sources, self._row(k), range(k, k + 1))[0] for k in tasks]
        return [self._in_row(each[-1], self._replicate, *each) for each in sources]


def _format(args: argparse.Namespace) -> str:
    suffix = os.path.splitext(_compression.split(args.output or "")[0])[1].lower()
    implied = {".ms": "ms", ".trees": "trees", ".ts": "trees", ".vcf": "vcf"}.get(suffix)
    if suffix in _PACKED:
        raise ValueError(f"the output is ms text, .trees or .vcf, not {suffix} ({args.output})")
    if implied and args.format not in (None, implied):
        raise ValueError(f"--format is {args.format}, but {args.output} is named as {implied}")
    return str(args.format or implied or "ms")


@contextlib.contextmanager
def _writer(job: _Job) -> Iterator[tuple[Callable[[int, Iterable[bytes]], object], Any]]:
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
            yield (
                lambda number, contents: write(f"{stem}_{number}{suffix}", b"".join(contents)),
                None,
            )
        return
    if job.format == "vcf" and job.count > 1:
        raise ValueError("a VCF holds one replicate, so name the files with -o")
    with common.output(name) as stream:
        if job.format == "trees" and _system.is_terminal(stream):
            raise ValueError("a tree sequence is not text, so name a file with -o")
        # It waits for the first replicate, which may yet be refused.
        header = [haplotypes.ms_header(job.chromosomes, job.count, job.seed)] * (job.format == "ms")

        def write_next(number: int, contents: Iterable[bytes]) -> None:
            for block in itertools.chain(header * (number == job.args.first), contents):
                stream.write(block)

        yield write_next, stream


def run(args: argparse.Namespace) -> None:
    common.check_distinct(
        output=args.output,
        plot=args.plot,
        model=common.model_file(args),
        table=args.parameters,
        counts=args.counts,
        map=args.recombination_map,
    )
    threads = _checks.threads(args.threads)
    job = _Job(args, _format(args), common.seed(args))
    job.check()
    columns = job.rows[0].values if job.rows else {}
    unset = all(getattr(args, n) is None and n not in columns for n in ("mutation_rate", "theta"))
    with contextlib.ExitStack() as stack:
        write, stream = stack.enter_context(_writer(job))
        # The plot is saved first, so that a failure there leaves no output either.
        figure = args.plot and stack.enter_context(plots.figure_file(args.plot, overview.SIZE))
        if unset and job.format != "trees":
            varies = "no site" if args.neutral else "only the selected site"
            warnings.warn(f"{varies} can vary: give --mutation-rate or --theta", stacklevel=1)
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

"""The options of `sweep` and `simulate` that describe the population and the allele."""

import argparse
import warnings
from typing import Any

from .. import _checks
from .._model.demes import GeneFlowWarning
from .._model.demography import Demography
from .._model.epochs import Default
from .._model.population import Population
from .._sweeps.conditions import Count
from .._sweeps.genealogies import Setting
from .._sweeps.sweep import FIXED, Sweep
from .._timeseries.readers import count_tables
from .._timeseries.readers.opening import File
from . import common, notation

# The attributes that decide the population, and that a table's rows can change.
_OF_POPULATION = ("N", "generation_time", "sizes", "sizes_unit", "deme", "demography")
_OF_COUNTS = ("counts", "locus", "layout", "times", "time_unit", "midpoints", "encoding")
_SELECTION = ("--s", "--gamma", "--selection", "--fitness")
_ORIGIN_AND_END = ("--end", "--age", "--onset", "--standing", "--condition", "--counts")
_SCALED = ("--gamma", "--rho", "--theta", "--mutation", "--counts")
_DEME_COLUMNS = ("deme", "population", *count_tables.REPLICATE_COLUMNS)


def add(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the allele (times are generations ago)").add_argument
    add(
        "--end",
        type=notation.Span(1, FIXED),
        metavar="X|LOW,HIGH|fixed",
        help="today's frequency or its range; fixed means by today, and 1 just today",
    )
    add("--fixed-ago", type=float, default=0.0, metavar="AGO", help="in place of today, for those")
    span: dict[str, Any] = {"type": notation.Span(), "metavar": "AGO|YOUNGEST,OLDEST"}
    add("--age", **span, help="of a new mutation (default: drawn from its law)")
    add("--standing", type=float, metavar="X", help="neutral until it had this frequency")
    add("--onset", **span, help="of selection, with --standing or --u (default: drawn)")
    add(
        "--fitness",
        type=notation.fitness,
        action="extend",
        metavar="DEMES:S,H@START,END",
        help="selection in some demes and periods, as in CEU,CHB:0.02@700; all but S may be left"
        " out, and a later one overrides an earlier",
    )
    add(
        "--condition",
        type=notation.conditions,
        action="extend",
        metavar="DEME:LOW,HIGH@AGO",
        help="a range of frequencies, or a sample's count as in CEU:2/20@300; may be repeated",
    )
    add("--points", type=common.whole_number, help="times in a history (default: enough)")
    common.add_selection_options(parser)
    common.add_mutation_options(parser)
    common.add_population_options(parser)
    parser.add_argument_group("several populations").add_argument(
        "--demography",
        metavar="FILE",
        help="a Demes file, or a stdpopsim model such as HomSap/OutOfAfrica_3G09; --deme then says"
        " where the allele arises",
    )
    add = parser.add_argument_group("ancient counts, read as by wfbridge fit").add_argument
    add("--counts", metavar="TABLE", help="each is a condition; a column deme may say where")
    add("--locus", metavar="NAME", help="which of its loci")
    add("--layout", choices=count_tables.LAYOUTS, help="needed for emsel and sr")
    add("--times", type=common.numbers, metavar="T1,T2,...", help="for diplo-locus, oldest first")
    add("--time-unit", choices=count_tables.TIME_UNITS, help="if the header does not give it")
    add("--midpoints", action="store_true", help="for sr, take the middle of each range of times")
    add("--encoding", help="its code page, such as cp1251")
    add("--decimal", choices=tuple(count_tables.DECIMALS), help="a table's decimal mark")


def used(args: argparse.Namespace) -> list[str]:
    """Those of the allele's options that have a value."""
    others = ("--mutation", "--u", "--v", "--points", "--carriers")
    found = common.given(args, [*_SELECTION, *_ORIGIN_AND_END, *others])
    found += ["--h"] * (not isinstance(args.h, Default)) + ["--fixed-ago"] * bool(args.fixed_ago)
    return found + ["--deme"] * (args.demography is not None and args.deme is not None)


def _population(args: argparse.Namespace) -> Setting:
    if args.demography is not None:
        for option in common.given(args, ["--demes", "--sizes", "--sizes-unit", "--ancestor"]):
            raise ValueError(f"give --demography or {option}, not both")
        return Demography(args.demography)
    # Times are in generations here whichever is given, so --gamma is only another way to give --s.
    with warnings.catch_warnings(record=True) as caught:
        found = common.population(argparse.Namespace(**{**vars(args), "gamma": None}))
    for each in caught:
        remedy = ", so give --demography in place of --demes" * (each.category is GeneFlowWarning)
        warnings.warn(f"{each.message}{remedy}", each.category, stacklevel=1)
    if found is None:
        raise ValueError("the population size is needed: give --N, --demes or --demography")
    return found


def reference(args: argparse.Namespace, population: Setting, option: str) -> Population:
    """The population whose size scales `option`."""
    if isinstance(population, Population):
        return population
    if args.N is None:
        raise ValueError(f"with --demography, {option} needs --N, the size by which it is scaled")
    return Population(args.N)


def _counts(
    args: argparse.Namespace, population: Setting, table: count_tables.Table
) -> list[Count]:
    """The conditions of --counts."""
    if args.locus not in table.loci and (args.locus is not None or len(table.loci) > 1):
        some = ", ".join(list(table.loci)[:5]) + ", ..." * (len(table.loci) > 5)
        missing = "" if args.locus is None else f"no locus {args.locus!r}, but "
        raise ValueError(f"{args.counts} has {missing}the loci {some}; choose one with --locus")
    paths = table.paths(args.locus or next(iter(table.loci)))
    if isinstance(population, Population) and len(paths) > 1:
        raise ValueError(
            f"{args.counts} has the populations {', '.join(paths)}; several need --demography"
        )
    generation = 1.0  # in the table's unit
    if table.unit == "diffusion":
        generation = reference(args, population, "a table's diffusion time").time(generations=1.0)
    elif table.unit.startswith("year"):
        generation = _checks.real(
            "--generation-time", args.generation_time or population.generation_time or 0, 0
        )
        if not generation:
            raise ValueError(f"{args.counts} is in years, so give --generation-time")
    today = 0.0 if table.ends_today else max(times.max() for times, _, _ in paths.values())
    sign = 1 if table.unit.endswith("_ago") else -1
    named = isinstance(population, Demography)
    return [
        Count(copies, size, deme=name * named or None, ago=sign * (time - today) / generation + 0.0)
        for name, rows in paths.items()
        for time, size, copies in rows.T.tolist()
        if size
    ]


class Models:
    """Makes populations and sweeps from options, and reads each file once however many rows use
    it."""

    def __init__(self) -> None:
        self._populations: dict[str, Setting] = {}
        self._tables: dict[str, count_tables.Table] = {}
        self._said: set[str] = set()

    def note(self, message: str) -> None:
        """Each message only once."""
        if message not in self._said:
            self._said.add(message)
            common.note(message)

    def population(self, args: argparse.Namespace) -> Setting:
        key = repr([getattr(args, name) for name in _OF_POPULATION])
        if key not in self._populations:
            self._populations[key] = _population(args)
            if args.demography is not None and args.N and not common.given(args, _SCALED):
                self.note(
                    "--N changes no size in a demography; it only scales " + ", ".join(_SCALED)
                )
        return self._populations[key]

    def _table(self, args: argparse.Namespace) -> count_tables.Table:
        if args.counts not in self._tables:
            options = {name: getattr(args, name) for name in (*_OF_COUNTS[2:], "decimal")}
            table = count_tables.read(File(args.counts), parts=_DEME_COLUMNS, **options)
            if not table.ends_today:
                self.note(f"the times of {args.counts} run forward, so its last sample is today's")
            self._tables[args.counts] = table
        return self._tables[args.counts]

    def sweep(self, args: argparse.Namespace) -> Sweep:
        population, conditions = self.population(args), list(args.condition or ())
        if not common.given(args, _ORIGIN_AND_END):
            raise ValueError(
                "today's frequency is needed: give --end, or else an age or a condition"
            )
        if args.counts is not None:
            conditions += _counts(args, population, self._table(args))
        elif unused := [name for name in _OF_COUNTS if getattr(args, name)]:
            raise ValueError(f"--{unused[0].replace('_', '-')} needs --counts, the table it is for")
        if args.gamma is not None and args.s is not None:
            raise ValueError("give --s or --gamma, not both")
        options: dict[str, Any] = {"selection": common.polynomial(args)}
        if args.selection is None:
            s = args.s
            if args.gamma is not None:
                s = reference(args, population, "--gamma").s(_checks.real("--gamma", args.gamma))
            elif s is None and args.fitness and not isinstance(args.h, Default):
                raise ValueError("--h goes with --s; a --fitness has its own, as in 0.02,0.1")
            options = {"s": s or 0.0, "h": args.h}
        scale = reference(args, population, "--mutation") if args.mutation else None
        options |= common.rates(args, scale)
        return Sweep(
            population,
            end=args.end,
            age=args.age,
            fixed_ago=args.fixed_ago,
            standing=args.standing,
            onset=args.onset,
            deme=None if args.demography is None else args.deme,
            fitness=args.fitness or (),
            conditions=conditions,
            **options,
        )

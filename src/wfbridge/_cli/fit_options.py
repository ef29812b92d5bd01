"""The options of `wfbridge fit`, and what they ask of the file and of the model."""

import argparse
import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any

from .._model.epochs import GENIC
from .._model.population import Population
from .._timeseries.initial import Initial
from .._timeseries.parameters import H_BOUNDS
from .._timeseries.readers import chromosomes, count_tables, files, vcf
from .._timeseries.readers.options import Options
from .._timeseries.settings import FREE, Settings
from . import common

ESTIMATE = "estimate"
_ANSWERS = {"auto": None, "yes": True, "no": False}


def _initial(text: str) -> Initial:
    if text in ("uniform", "new", "stationary"):
        return text
    with contextlib.suppress(argparse.ArgumentTypeError):
        match common.numbers(text):
            case [frequency]:
                return frequency
            case [alpha, beta]:
                return alpha, beta
    raise argparse.ArgumentTypeError(
        "must be uniform, new, stationary, a frequency, or ALPHA,BETA of a Beta distribution, not"
        f" {text!r}"
    )


def _pair(text: str) -> tuple[float, float]:
    values = common.numbers(text)
    if len(values) != 2 or not values[0] < values[1]:
        raise argparse.ArgumentTypeError(f"must be LOW,HIGH with LOW below HIGH, not {text!r}")
    return values[0], values[1]


def _dominance(text: str) -> float | tuple[float, float]:
    if text == "free":
        return H_BOUNDS
    try:
        return _pair(text) if "," in text else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"must be a number, free or LOW,HIGH, not {text!r}"
        ) from None


def _assignment(form: str) -> Callable[[str], tuple[str, str]]:
    """An argparse type for a name and a value with = between them."""

    def parse(text: str) -> tuple[str, str]:
        name, equals, value = text.partition("=")
        if not (name and equals):
            raise argparse.ArgumentTypeError(f"must be {form}, not {text!r}")
        return name.strip(), value.strip()

    return parse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a table of counts, VCF, BCF, EIGENSTRAT, PLINK, sync or CLUES2's likelihoods; - for"
        " standard input",
    )
    common.add_population_options(parser, estimate=ESTIMATE)
    _add_model(parser)
    common.add_mutation_options(parser)
    _add_file(parser)
    group = parser.add_argument_group("output")
    common.add_output_option(group)
    add = group.add_argument
    add(
        "--resume",
        action="store_true",
        help="go on from the rows that a stopped run with the same -o has kept",
    )
    add(
        "--information",
        action="store_true",
        help="add the standard errors of s to expect from these samples, the first and last alone,"
        " exact end points and the whole path",
    )
    add(
        "--posterior",
        action="store_true",
        help="add the posterior of s and each other free parameter, and average paths over it",
    )
    add(
        "--surface",
        metavar="FILE",
        help="write the log likelihood on the grid of the free parameters",
    )
    add(
        "--modes",
        action="store_true",
        help="add the best of additive, dominant, recessive, over- and underdominant selection",
    )
    add("--trajectory", metavar="FILE", help="write each locus's posterior frequency through time")
    add(
        "--plot",
        metavar="FILE",
        help="plot the data, the posterior band and the likelihood; for many loci, a Manhattan"
        " and a QQ plot",
    )
    add("--seed", type=common.whole_number, default=1, help="for what is simulated (default: 1)")
    add("--threads", type=common.whole_number, help="processes (default: one for each processor)")


def _add_model(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model").add_argument
    add(
        "--h",
        type=_dominance,
        default=GENIC,
        help="dominance (default: 0.5); LOW,HIGH estimates it in that range, and free in -2,3",
    )
    add(
        "--initial",
        type=_initial,
        help="the first frequency: uniform (default), a number, ALPHA,BETA of a Beta distribution,"
        " stationary under mutation, or new for a mutation that arises at --origin and still"
        " segregates",
    )
    add(
        "--origin",
        type=common.number_or(FREE),
        metavar="TIME",
        help="when --initial holds, counted as the file counts time; in years_ago, the allele's"
        " age."
        " free estimates that age (default: a locus's first sample)",
    )
    add(
        "--periods",
        type=common.numbers,
        metavar="T1,T2,...",
        help="also estimate s before, between and after these times",
    )
    add("--discrete", action="store_true", help="take s as that of discrete generations")
    add(
        "--selection",
        type=common.numbers,
        metavar="C0,C1,...",
        help="estimate nothing, but compare sigma(x) = C0 + C1 x + ..., in diffusion units, with"
        " neutrality",
    )
    add("--bounds", type=_pair, metavar="LOW,HIGH", help="the range of s to search")
    add("--level", type=float, default=0.95, help="confidence of the intervals (default: 0.95)")


def _add_file(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what the file does not say").add_argument
    add("--layout", choices=files.LAYOUTS, help="needed for emsel and sr")
    add("--times", type=common.numbers, metavar="T1,T2,...", help="for diplo-locus, oldest first")
    add(
        "--time-unit",
        choices=count_tables.TIME_UNITS,
        help="default: years_ago for --dates, and generation for --samples",
    )
    add("--midpoints", action="store_true", help="for sr, take the middle of each range of times")
    add("--decimal", choices=tuple(count_tables.DECIMALS), help="the decimal mark")
    add("--encoding", help="the code page, such as cp1251")
    add = parser.add_argument_group("genotypes: VCF, BCF, EIGENSTRAT and PLINK").add_argument
    add("--dates", metavar="FILE", help="a table with each individual's date")
    add("--id-column", metavar="NAME", help="its column of individuals")
    add("--date-column", metavar="NAME", help="its column of dates")
    add("--keep", metavar="FILE", help="use only the individuals that this file lists")
    add(
        "--where",
        type=_assignment("COLUMN=VALUE"),
        action="append",
        metavar="COLUMN=VALUE",
        help="use only the individuals with this in the table; repeat it for other values or"
        " columns",
    )
    add(
        "--pseudo-haploid",
        choices=tuple(_ANSWERS),
        default="auto",
        help="whether a homozygous call is one chromosome (default: auto)",
    )
    add(
        "--ploidy-column",
        metavar="NAME",
        help="the table's column that says it for each individual: 1 or haploid, 2 or diploid",
    )
    add(
        "--sex-column",
        metavar="NAME",
        help="the table's column of sexes, so that males count once on X (default: from .ind or"
        " .fam)",
    )
    add(
        "--field",
        choices=vcf.FIELDS,
        help="what to read in a VCF; AD is for pools (default: the likelihoods if there are any)",
    )
    add = parser.add_argument_group("pooled reads").add_argument
    add("--samples", metavar="FILE", help="for sync, the generation and replicate of each column")
    add("--pool-size", type=common.whole_number, metavar="DIPLOIDS", help="individuals in a pool")
    add = parser.add_argument_group("which loci").add_argument
    add("--locus", action="append", metavar="NAME", help="fit only this locus; may be repeated")
    add("--region", action="append", metavar="CHROM[:FIRST-LAST]", help="may be repeated")
    add(
        "--min-maf",
        type=float,
        metavar="FREQUENCY",
        help=f"the least minor frequency (default: {files.USUAL_MIN_MAF} for genotypes, and 0 for"
        " pools)",
    )
    add(
        "--max-missing",
        type=float,
        metavar="SHARE",
        help="leave out sites at which more than this share of the samples have no data",
    )
    add(
        "--chromosome",
        type=_assignment("CHROM=KIND"),
        action="append",
        metavar="CHROM=KIND",
        help="how a chromosome is inherited, if its name would mislead:"
        f" {', '.join(chromosomes.KINDS)}",
    )


def of_file(args: argparse.Namespace) -> Options:
    where: dict[str, list[str]] = {}
    for column, value in args.where or ():
        where.setdefault(column, []).append(value)
    given: dict[str, Any] = vars(args) | {
        "where": where or None,
        "loci": args.locus,
        "chromosomes": dict(args.chromosome) if args.chromosome else None,
        "pseudo_haploid": _ANSWERS[args.pseudo_haploid],
    }
    return Options(**{f.name: given[f.name] for f in dataclasses.fields(Options)})


def of_model(args: argparse.Namespace, population: Population) -> Settings:
    return Settings(
        h=args.h,
        initial=args.initial,
        origin=args.origin,
        bounds=args.bounds,
        level=args.level,
        selection=common.polynomial(args),
        periods=args.periods,
        discrete=args.discrete,
        posterior=args.posterior,
        modes=args.modes,
        surface=args.surface is not None,
        u=(rates := common.rates(args, population))["u"],
        v=rates["v"],
    )

"""The options of `simulate` that describe the sample and the stretch of genome."""

import argparse
from typing import Any

from .. import _checks
from .._sweeps import rate_maps, simulators
from .._sweeps.genealogies import Design, Setting
from .._sweeps.genome import Genome
from . import allele_options, common, notation

_SAMPLES = 10
# With only --theta and --rho the length is of no account, so long as few bases mutate twice.
_LENGTH = 10**8
# Ways to say one thing.
ALTERNATIVES = (
    ("samples", "sample_size"),
    ("recombination_rate", "rho", "recombination_map"),
    ("mutation_rate", "theta"),
)
_IN_BASES = (
    "--recombination-rate",
    "--mutation-rate",
    "--position",
    "--gene-conversion-rate",
)


def add(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the sample and the region").add_argument
    whole = common.whole_number
    add(
        "--samples",
        type=notation.samples,
        metavar="N|DEME:N@AGO,...",
        help=f"individuals, as in 50 or CEU:50,YRI:50,CEU:10@300 (default: {_SAMPLES})",
    )
    add("--ploidy", type=whole, default=2, help="chromosomes in each of them (default: 2)")
    add("--sample-size", type=whole, help="chromosomes, in place of --samples")
    add("--carriers", type=whole, help="chromosomes with the allele (default: binomial)")
    add("--sequence-length", "--length", type=whole, metavar="BASES", help="of the region")
    add(
        "--position",
        type=notation.integer,
        help="the selected base, from 0; it may lie outside the region (default: the middle)",
    )
    add("--recombination-rate", type=float, metavar="RATE", help="per base and generation")
    add("--recombination-map", metavar="FILE", help="a HapMap file, in place of that")
    add(
        "--map-start", type=whole, metavar="BASE", help="where in it the region begins (default: 0)"
    )
    add("--gene-conversion-rate", type=float, metavar="RATE", help="per base and generation")
    add("--gene-conversion-tract-length", type=float, metavar="BASES", help="the mean")
    add("--mutation-rate", type=float, metavar="RATE", help="neutral, per base and generation")
    add("--rho", type=float, help="4N times the whole region's rate of recombination")
    add("--theta", type=float, help="4N times its rate of neutral mutation")


def _samples(args: argparse.Namespace) -> Any:
    if args.sample_size is None:
        return _SAMPLES if args.samples is None else args.samples
    ploidy = _checks.count("--ploidy", args.ploidy, 1)
    if args.sample_size % ploidy or not args.sample_size:
        kind = "even" if ploidy == 2 else f"a multiple of the ploidy, {ploidy},"
        raise ValueError(
            f"--sample-size must be {kind} and above 0, for whole individuals, not"
            f" {args.sample_size}"
        )
    return args.sample_size // ploidy


class Regions:
    """Makes designs from options. It reads each map once, and most tables keep to one design."""

    def __init__(self) -> None:
        self._maps: dict[str, Any] = {}
        self._latest: tuple[tuple[Any, ...], Design] | None = None

    def _map(self, path: str) -> Any:
        if path not in self._maps:
            self._maps[path] = rate_maps.read(path)
        return self._maps[path]

    def _design(self, *key: Any) -> Design:
        if self._latest is None or self._latest[0] != key:
            sample, ploidy, window, length, rate, mutation, position, conversion, tract = key
            outer = None
            if window is not None:
                whole, start = self._map(window[0]), window[1]
                rate = rate_maps.part(whole, start, length)
                outer = rate_maps.rate_to_site(whole, start, length, position)
            genome = Genome(length, rate, mutation, position, conversion, tract, outer)
            self._latest = key, Design(sample, ploidy, genome)
        return self._latest[1]

    def design(self, args: argparse.Namespace, population: Setting) -> Design:
        for names in ALTERNATIVES:
            if len(both := common.given(args, names)) > 1:
                raise ValueError(f"give --{both[0]} or --{both[1]}, not both".replace("_", "-"))
        length, window = args.sequence_length, None
        if args.recombination_map is not None:
            window = args.recombination_map, args.map_start or 0
            if length is None:
                length = rate_maps.part(self._map(window[0]), window[1], None).sequence_length
        elif args.map_start is not None:
            raise ValueError("--map-start needs --recombination-map")
        for option in common.given(args, _IN_BASES) if length is None else ():
            raise ValueError(f"{option} needs --sequence-length, the number of bases")
        length = _checks.count("sequence_length", _LENGTH if length is None else int(length), 1)

        def per_base(option: str, scaled: float | None, rate: float | None) -> float | None:
            if scaled is None:
                return rate
            unit = simulators.ms_unit(allele_options.reference(args, population, option))
            return _checks.real(option, scaled, 0) * (unit / length)

        return self._design(
            _samples(args),
            args.ploidy,
            window,
            length,
            per_base("--rho", args.rho, args.recombination_rate),
            per_base("--theta", args.theta, args.mutation_rate),
            args.position,
            args.gene_conversion_rate,
            args.gene_conversion_tract_length,
        )

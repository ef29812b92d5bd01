"""From a file's name and the options of `Study.read` to its loci."""

from collections.abc import Callable, Sequence

import numpy as np

from ... import _checks, _files
from ..._checks import Floats
from ..._tables import text
from . import arrays, count_tables, individuals, slips, sync_samples, vcf
from .chromosomes import PLINK_CODES
from .dataset import Dataset, TableData
from .eigenstrat import Eigenstrat
from .opening import File
from .options import KINDS, Options
from .plink import Plink
from .ploidy import Ploidy
from .site_data import SiteData
from .sites import Genotyped, Sites
from .sync import Sync
from .trios import Trio

_TRIOS: dict[str, type[Eigenstrat | Plink]] = {"eigenstrat": Eigenstrat, "plink": Plink}
LAYOUTS = (*count_tables.LAYOUTS, "clues2", "vcf", *_TRIOS, "sync")
USUAL_MIN_MAF = 0.05  # for files of genotypes

Opener = Callable[[str], File]


def companions(name: str) -> list[str]:
    """The files that are read along with a file of EIGENSTRAT or PLINK, itself among them."""
    kinds: list[type[Trio]] = list(_TRIOS.values())
    return [one for kind in kinds if kind.is_named(name) for one in kind.names(name)]


def read(name: str, options: Options) -> Dataset:
    count_tables.check_choices(
        layout=(options.layout, LAYOUTS),
        time_unit=(options.time_unit, count_tables.TIME_UNITS),
        decimal=(options.decimal, tuple(count_tables.DECIMALS)),
        field=(options.field, vcf.FIELDS),
    )
    opened: list[File] = []

    def opener(name: str) -> File:
        opened.append(File(name, dash=True))
        return opened[-1]

    data = _read(name, options, opener)
    data.files = opened
    return data


def _read(name: str, options: Options, opener: Opener) -> Dataset:
    named = [k for k, trio in _TRIOS.items() if options.layout in (None, k) and trio.is_named(name)]
    if len(named) > 1:
        raise ValueError(f"there are both EIGENSTRAT and PLINK files called {name}; add the ending")
    if not named:
        file = opener(name)
        if (found := file.layout()) and options.layout not in (None, found):
            raise ValueError(
                f"{file.name} is {KINDS[found][0]}, so leave out `layout='{options.layout}'`"
            )
        if (layout := found or options.layout) not in _TRIOS:
            return _single(file, layout, options, opener)
        named = [str(layout)]
    options.check(named[0], name)
    return _genotypes(_TRIOS[named[0]](name, opener), named[0], options, opener)


def _single(file: File, layout: str | None, options: Options, opener: Opener) -> Dataset:
    """For the formats that need only one file of data."""
    if layout == "vcf":
        options.check(kind := "pools" if options.field == "AD" else "vcf", file.name)
        sites = vcf.Vcf(file, options.field)
        if options.sex_column is not None:  # a sign that the file has sex chromosomes
            sites.codes = PLINK_CODES
        return _genotypes(sites, kind, options, opener)
    if layout == "sync":
        options.check(layout, file.name)
        return _sync(Sync(file, options.encoding), options, opener)
    if layout == "clues2" or (layout is None and file.is_clues2(options.encoding)):
        options.check("clues2", file.name)
        return _clues2(file, options)
    table = count_tables.read(
        file,
        layout=layout,
        times=options.times,
        time_unit=options.time_unit,
        midpoints=options.midpoints,
        decimal=options.decimal,
        encoding=options.encoding,
    )
    options.check("counts", file.name)
    choice = options.choice()
    return TableData(file.name, table, choice.loci, choice.pool and 2 * choice.pool)


def _genotypes(sites: Genotyped, kind: str, options: Options, opener: Opener) -> Dataset:
    if options.dates is None:
        raise ValueError(
            f"{sites.name} is {KINDS[kind][0]}, so give `dates`, a table of each individual's date"
        )
    choice = options.choice(USUAL_MIN_MAF)
    used = individuals.choose(sites, options, opener)
    sites.columns, notes = used.columns, [*used.notes, *sites.notes]
    if kind == "pools":
        return _pools(sites, used.times, used.unit, used.replicates, options, notes)
    karyotype = choice.karyotype(sites)
    ploidy = Ploidy(sites, karyotype, used.names, used.sexes, used.ploidies, options.pseudo_haploid)
    return SiteData(sites, used.times, used.unit, choice, ploidy=ploidy, notes=notes)


def _sync(sites: Sync, options: Options, opener: Opener) -> Dataset:
    if (options.samples is None) == (options.times is None):
        raise ValueError(
            f"{sites.name} is a sync file, so give either `samples`, a table of the generation and"
            " replicate of each column, or `times` for a single population"
        )
    if options.samples is not None:
        file = opener(_files.file_name(options.samples))
        found = sync_samples.read(file, sites, options.time_unit, options.decimal, options.encoding)
        return _pools(sites, found.times, found.unit, found.replicates, options, found.notes)
    times = _checks.reals("times", np.asarray(options.times)).ravel()
    if len(times) != sites.width:
        raise ValueError(f"{sites.name} has {sites.width} samples, so give as many `times`")
    slips.check_sign(times, unit := options.time_unit or "generation")
    pairs = (f"{name} at {time:g}" for name, time in zip(sites.header, times, strict=False))
    notes = [f"`times` go in the order of the columns: {', '.join(pairs):.200}"] * bool(
        sites.header
    )
    return _pools(sites, times, unit, None, options, notes)


def _pools(
    sites: Sites,
    times: Floats,
    unit: str,
    replicates: Sequence[str] | None,
    options: Options,
    notes: Sequence[str],
) -> Dataset:
    count, distinct = len(set(replicates or [""])), len(np.unique(times))
    if not any(replicates or ()) and distinct < len(times):
        slips.warn(
            "samples at one time are taken as from one population; if they are not, give the table"
            " of samples a column replicate"
        )
    note = f"{len(times)} samples at {distinct} times, in {count} replicate{'s' * (count > 1)}"
    if options.pool_size is None:
        note += (
            "; each read counts as a chromosome, unless `pool_size` gives the individuals pooled"
        )
    choice = options.choice()
    return SiteData(sites, times, unit, choice, replicates=replicates, notes=[note, *notes])


def _clues2(file: File, options: Options) -> Dataset:
    if options.time_unit not in (None, "generations_ago"):
        raise ValueError(
            f"{file.name} is CLUES2's, which counts generations ago; leave out `time_unit`"
        )
    with file.named():
        times, logs = arrays.clues2(text.decode(file.read(), options.encoding)[0], options.decimal)
    sites = arrays.Arrays(len(times), None, None, logs, None)
    sites.name = file.name
    note = "read as CLUES2's likelihoods; N counts diploids, which is half of CLUES2's N"
    return SiteData(sites, times, "generations_ago", options.choice(), notes=[note])

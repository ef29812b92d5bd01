"""From a file's name and the options of `Study.read` to its loci."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import _checks, _files
from ..mixtures import LARGEST_POOL
from . import arrays, count_tables, dates, eigenstrat, slips, sync, text, vcf
from .dataset import Dataset, Region, TableData
from .opening import DESCRIPTIONS, File
from .sites import Choice, SiteData

LAYOUTS = (*count_tables.LAYOUTS, "clues2", *DESCRIPTIONS)
USUAL_MIN_MAF = 0.05  # for files of genotypes

_ALWAYS = {"layout", "time_unit", "decimal", "encoding", "loci"}
_GENOTYPES = {
    "dates",
    "id_column",
    "date_column",
    "keep",
    "where",
    "region",
    "min_maf",
    "pseudo_haploid",
}
_SUITED = {
    "vcf": {*_GENOTYPES, "field"},
    "eigenstrat": _GENOTYPES,
    "sync": {"samples", "times", "region", "min_maf", "pool_size"},
    "clues2": set(),
    None: {"times", "midpoints", "pool_size"},
}


@dataclass(frozen=True)
class Options:
    """Those of `Study.read`."""

    layout: str | None = None
    times: ArrayLike | None = None
    time_unit: str | None = None
    midpoints: bool = False
    decimal: str | None = None
    encoding: str | None = None
    dates: _files.FileName | None = None
    id_column: str | None = None
    date_column: str | None = None
    keep: _files.FileName | Iterable[str] | None = None
    where: Mapping[str, str | Iterable[str]] | None = None
    pseudo_haploid: bool | None = None
    field: str | None = None
    samples: _files.FileName | None = None
    pool_size: int | None = None
    region: str | Iterable[str] | None = None
    loci: Iterable[str] | None = None
    min_maf: float | None = None

    def check(self, layout: str | None, name: str) -> None:
        """Refuse an option that would do nothing for this kind of file."""
        for option in fields(self):
            if (
                getattr(self, option.name) is not option.default
                and option.name not in _ALWAYS | _SUITED[layout]
            ):
                kind = DESCRIPTIONS.get(
                    layout or "", "a CLUES2 file" if layout else "a table of counts"
                )
                raise ValueError(
                    f"--{option.name.replace('_', '-')} does not apply to {name}, which is {kind}"
                )

    def choice(self, min_maf: float = 0.0, genotypes: bool = False) -> Choice:
        if self.pseudo_haploid not in (None, True, False):
            raise TypeError(
                f"pseudo_haploid must be True, False or None, not {self.pseudo_haploid!r:.60}"
            )
        pool = None
        if self.pool_size is not None:
            pool = 2 * _checks.count("the pool size", self.pool_size, 1, LARGEST_POOL // 2)
        return Choice(
            Region.of(self.region),
            None if self.loci is None else _texts(self.loci),
            min_maf
            if self.min_maf is None
            else _checks.real("the least minor frequency", self.min_maf, 0, 0.5),
            self.pseudo_haploid if genotypes else bool(self.pseudo_haploid),
            pool,
        )


def _texts(values: Any) -> list[str]:
    return [
        str(v)
        for v in (
            values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
        )
    ]


def read(name: str, options: Options) -> Dataset:
    count_tables.check_choices(
        layout=(options.layout, LAYOUTS),
        time_unit=(options.time_unit, count_tables.TIME_UNITS),
        decimal=(options.decimal, tuple(count_tables.DECIMALS)),
        field=(options.field, vcf.FIELDS),
    )
    if options.layout in (None, "eigenstrat") and eigenstrat.is_named(name):
        options.check("eigenstrat", name)
        return _genotypes(eigenstrat.Eigenstrat(name), options)
    file = File(name, dash=True)
    layout = file.layout()
    if layout and options.layout not in (None, layout):
        raise ValueError(
            f"{file.name} is {DESCRIPTIONS[layout]}, so leave out --layout {options.layout}"
        )
    layout = layout or options.layout
    if layout in DESCRIPTIONS:
        options.check(layout, file.name)
        if layout == "sync":
            return _pools(sync.Sync(file, options.encoding), options)
        return _genotypes(
            vcf.Vcf(file, options.field) if layout == "vcf" else eigenstrat.Eigenstrat(name),
            options,
        )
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
    options.check(None, file.name)
    choice = options.choice()
    return TableData(file.name, table, choice.loci, choice.pool)


def _genotypes(sites: vcf.Vcf | eigenstrat.Eigenstrat, options: Options) -> Dataset:
    if options.dates is None:
        kind = DESCRIPTIONS["vcf" if isinstance(sites, vcf.Vcf) else "eigenstrat"]
        raise ValueError(
            f"{sites.name} is {kind}, so give --dates, a table of each individual's date"
        )
    choice, keep, notes = options.choice(USUAL_MIN_MAF, genotypes=True), None, []
    if isinstance(options.keep, str | os.PathLike):
        keep = dates.listed(
            File(_files.file_name(options.keep), dash=True), sites.individuals, options.encoding
        )
    elif options.keep is not None:
        keep = dates.among(_texts(options.keep), sites.individuals, "keep")
    if isinstance(sites, eigenstrat.Eigenstrat) and sites.ignored:
        keep = set(sites.individuals if keep is None else keep) - sites.ignored
        notes.append(f"{len(sites.ignored):,} individuals of the group Ignore are left out")
    if not isinstance(options.where or {}, Mapping):
        raise TypeError(f"where must be a dict from columns to values, not {options.where!r:.60}")
    found = dates.read(
        File(_files.file_name(options.dates), dash=True),
        sites.individuals,
        id_column=options.id_column,
        date_column=options.date_column,
        time_unit=options.time_unit,
        where={column: _texts(values) for column, values in (options.where or {}).items()},
        keep=keep,
        decimal=options.decimal,
        encoding=options.encoding,
    )
    sites.columns = found.columns
    if isinstance(sites, vcf.Vcf) and sites.chosen:
        notes.append(f"the likelihoods in {sites.field} are used; --field GT takes the calls")
    return SiteData(sites, found.times, found.unit, choice, notes=found.notes + notes)


def _pools(sites: sync.Sync, options: Options) -> Dataset:
    replicates: Sequence[str] | None = None
    if (options.samples is None) == (options.times is None):
        raise ValueError(
            f"{sites.name} is a sync file, so give either --samples, a table of the generation and"
            " replicate of each column, or --times for a single population"
        )
    if options.samples is not None:
        file = File(_files.file_name(options.samples), dash=True)
        times, replicates, unit = sync.columns(
            file, sites, options.time_unit, options.decimal, options.encoding
        )
    else:
        times, unit = (
            _checks.reals("times", np.asarray(options.times)).ravel(),
            options.time_unit or "generation",
        )
        if len(times) != sites.width:
            raise ValueError(f"{sites.name} has {sites.width} samples, so give as many --times")
        slips.check_sign(times, unit)
    count = len(set(replicates or [""]))
    if not any(replicates or ()) and len(np.unique(times)) < len(times):
        slips.warn(
            "samples at one time are taken as from one population; if they are not, give --samples"
            " with a column replicate"
        )
    note = f"{len(times)} samples at {len(np.unique(times))} times, in {count} replicate" + "s" * (
        count > 1
    )
    if options.pool_size is None:
        note += (
            "; each read counts as a chromosome, unless --pool-size gives the individuals pooled"
        )
    return SiteData(sites, times, unit, options.choice(), replicates, [note])


def _clues2(file: File, options: Options) -> Dataset:
    if options.time_unit not in (None, "generations_ago"):
        raise ValueError(
            f"{file.name} is CLUES2's, which counts generations ago; leave out --time-unit"
        )
    with file.named():
        times, logs = arrays.clues2(text.decode(file.read(), options.encoding)[0], options.decimal)
    sites = arrays.Arrays(len(times), None, None, logs, None)
    sites.name = file.name
    note = "read as CLUES2's likelihoods; --N counts diploids, which is half of CLUES2's N"
    return SiteData(sites, times, "generations_ago", options.choice(), notes=[note])

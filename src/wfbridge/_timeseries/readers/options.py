"""The options of `Study.read`, which say how to read a file and which of its loci to use."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from numpy.typing import ArrayLike

from ... import _checks, _files
from ..mixtures import LARGEST_POOL
from . import chromosomes
from .opening import DESCRIPTIONS
from .site_data import Choice

_ALWAYS = {"layout", "time_unit", "decimal", "encoding", "loci"}
_PLACED = {"region", "min_maf", "max_missing", "chromosomes"}
_DATED = {*_PLACED, "dates", "id_column", "date_column", "keep", "where"}
_CALLED = {*_DATED, "pseudo_haploid", "sex_column", "ploidy_column"}
# Each kind of file, as a message calls it, and the further options that suit it.
KINDS = {
    "vcf": (DESCRIPTIONS["vcf"], {*_CALLED, "field"}),
    "pools": ("a VCF or BCF file of pooled reads", {*_DATED, "field", "pool_size"}),
    "eigenstrat": (DESCRIPTIONS["eigenstrat"], _CALLED),
    "plink": (DESCRIPTIONS["plink"], _CALLED),
    "sync": (DESCRIPTIONS["sync"], {*_PLACED, "samples", "times", "pool_size"}),
    "clues2": ("a CLUES2 file", set()),
    "counts": ("a table of counts", {"times", "midpoints", "pool_size"}),
}


@dataclass(frozen=True)
class Options:
    """Those of `Study.read`, which describes them."""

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
    max_missing: float | None = None
    sex_column: str | None = None
    ploidy_column: str | None = None
    chromosomes: Mapping[str, str] | None = None

    def __post_init__(self) -> None:
        if self.pseudo_haploid not in (None, True, False):
            raise TypeError(
                f"pseudo_haploid must be True, False or None, not {self.pseudo_haploid!r:.60}"
            )

    def check(self, kind: str, name: str) -> None:
        """Refuse an option that would do nothing for this kind of file."""
        description, suited = KINDS[kind]
        for option in fields(self):
            if (
                getattr(self, option.name) is not option.default
                and option.name not in _ALWAYS | suited
            ):
                advice = ", without `field='AD'`" * ((kind, option.name) == ("vcf", "pool_size"))
                raise ValueError(
                    f"`{option.name}` does not apply to {name}, which is {description}{advice}"
                )

    def choice(self, min_maf: float = 0.0) -> Choice:
        """The checked choice of sites. `min_maf` is the default for this kind of file."""
        pool, missing = self.pool_size, 1.0 if self.max_missing is None else self.max_missing
        min_maf = min_maf if self.min_maf is None else self.min_maf
        return Choice(
            chromosomes.Region.of(self.region),
            None if self.loci is None else texts(self.loci),
            _checks.real("the least minor frequency", min_maf, 0, 0.5),
            _checks.real("the greatest share of missing samples", missing, 0, 1),
            None if pool is None else _checks.count("the pool size", pool, 1, LARGEST_POOL // 2),
            chromosomes.checked_kinds(self.chromosomes),
        )


def texts(values: Any) -> list[str]:
    """One value or several, as a list of text."""
    several = isinstance(values, Iterable) and not isinstance(values, str)
    return [str(value) for value in (values if several else [values])]

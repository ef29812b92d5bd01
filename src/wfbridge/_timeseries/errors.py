"""What can go wrong at one locus."""

import warnings

# What the numbers of one locus can cause. Among many loci, it must not cost the others' results.
FAULTS = ValueError, ArithmeticError, MemoryError
Failures = dict[int, Exception]  # by the number of the locus or the row

_MOST_NAMED = 5  # of the loci that a warning is about


class ImpossibleError(ValueError):
    """The samples have no chance under any selection."""

    def __str__(self) -> str:
        return "the counts are impossible: a sample holds an allele that cannot be there then"


class LateOriginError(ImpossibleError):
    def __str__(self) -> str:
        return "`origin` must be at or before the first sample that holds the allele"


class NoLocusError(ValueError):
    """The data have no locus of a name that was asked for."""


class OutOfReachError(ValueError):
    """No solver can vouch for a likelihood."""


def warn_of(messages: list[str], total: int, what: str) -> None:
    """One warning for all the loci that have a message. `what` says what befell them."""
    if messages:
        named = "; ".join(messages[:_MOST_NAMED]) + "; ..." * (len(messages) > _MOST_NAMED)
        warnings.warn(f"{len(messages)} of {total} {what}: {named}", RuntimeWarning, stacklevel=3)

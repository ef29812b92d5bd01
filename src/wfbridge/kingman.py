"""Kingman's death process: the number of lineages of an infinite sample, a time t into the past.

While there are :math:`l` lineages, one is lost at the rate :math:`l(l-1)/2`. Time is in units of 2N
generations. Arguments broadcast, and scalars give floats. With ``log=True`` a function returns the
logarithm, which stays accurate where the value underflows.

Reference: Schraiber, Griffiths and Evans, "Analysis and rejection sampling of Wright-Fisher
diffusion bridges" (2013, arXiv:1306.3522), section 3.1.
"""

import math
from typing import Any

from numpy.typing import ArrayLike

from . import _arrays, _checks
from ._checks import Floats
from ._core import lineages
from ._paper import neutral_density

__all__ = [
    "coalescence_density",
    "coalescence_transform",
    "lineage_probability",
    "total_coalescence_density",
]

_MOST_LINEAGES = 10**15  # l - 1/2 must be exact in a double


def _checked(l: ArrayLike, least: int, t: ArrayLike) -> tuple[tuple[int, ...], list[Floats]]:
    counts = _arrays.whole_numbers("l", l, least, _MOST_LINEAGES)
    return _arrays.rows(l=counts, t=_checks.reals("t", t, 0, above=True))


def lineage_probability(
    l: ArrayLike, t: ArrayLike, *, log: bool = False, digits: int | None = None
) -> Any:
    """The probability :math:`q_l(t)` of exactly `l` lineages at time `t`.

    The relative error is below 1e-11 wherever the value is above 1e-300.

    Parameters
    ----------
    l : int or array
        From 1 to 1e15.
    t : float or array
        Above 0.
    digits : int, optional
        Return a `decimal.Decimal` with this many correct digits. A float `t` is taken at its exact
        binary value; pass a Decimal or a Fraction to mean 0.1 exactly.

    Examples
    --------
    >>> round(lineage_probability(2, 1.0), 10)
    0.4569041629
    """
    # Array checks would take several times as long as one value does.
    if type(l) is int and type(t) is float and 1 <= l <= _MOST_LINEAGES and 0 < t < math.inf:
        if digits is None:
            value = lineages.log_probability(l, t)
            return value if log else math.exp(value)
    else:
        shape, (counts, times) = _checked(l, 1, t)
        if digits is None:
            return _arrays.from_log(lineages.log_probabilities(counts, times).reshape(shape), log)
    from ._paper import precise

    return precise.evaluate(precise.lineage_probability, digits, log, l, t)


def coalescence_density(
    l: ArrayLike, t: ArrayLike, *, log: bool = False, digits: int | None = None
) -> Any:
    """The density :math:`h_l(t)` of the time at which `l` >= 2 lineages become one fewer.

    It is :math:`q_l(t) l(l-1)/2`. The accuracy and `digits` are as for `lineage_probability`.
    """
    shape, (counts, times) = _checked(l, 2, t)
    if digits is not None:
        from ._paper import precise

        return precise.evaluate(precise.coalescence_density, digits, log, l, t)
    logs = lineages.log_probabilities(counts, times) + _arrays.log(counts * (counts - 1) / 2)
    return _arrays.from_log(logs.reshape(shape), log)


def coalescence_transform(l: ArrayLike, lam: ArrayLike, *, log: bool = False) -> Any:
    r"""The Laplace transform :math:`\phi_l(\lambda)` of :math:`h_l`, for `l` >= 2 and `lam` >= 0.

    .. math:: \phi_l(\lambda) = \prod_{j \ge l} \frac{j(j-1)}{j(j-1) + 2\lambda}
    """
    counts = _arrays.whole_numbers("l", l, 2, _MOST_LINEAGES)
    shape, rows = _arrays.rows(l=counts, lam=_checks.reals("lam", lam, 0))
    return _arrays.from_log(lineages.log_transforms(*rows).reshape(shape), log)


def total_coalescence_density(t: ArrayLike, *, log: bool = False) -> Any:
    r"""The rate at which lineages are lost at time `t`.

    .. math:: \sum_{l \ge 2} h_l(t) = \frac{1}{2} \sum_{n \ge 2} (2n - 1) n (n-1) e^{-n(n-1)t/2}
    """
    times = _checks.reals("t", t, 0, above=True)
    return _arrays.from_log(neutral_density.log_reduced_density(0, 0, times) - math.log(2), log)

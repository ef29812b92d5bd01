"""Results to any number of digits, in the ball arithmetic of python-flint.

A ball carries its own rounding error, and the tail of each series is added to it, so the digits of
q_l, h_l and the neutral density are proven.
"""

import decimal
import math
import numbers
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _extras
from .._core import lineages

try:
    from flint import arb as arb
    from flint import ctx, fmpq, fmpz
except ImportError as error:
    raise _extras.missing("precise", "digits= needs python-flint") from error

Ball = Any  # flint.arb, which has no type stubs in every release that we support

MOST_DIGITS = 4000  # Python refuses to print integers much longer than this
GUARD_BITS = 16  # enough that a second, longer attempt is rare
_MOST_WORK = 2e9  # in multiplications of machine words, roughly: up to a minute
_LONG_INTEGER = 2000  # bits, from which flint's integers are quicker than Python's
_LOG_2 = math.log(2)
_PRECISION_LOCK = threading.RLock()  # flint keeps one precision for the whole process


@contextmanager
def precision(bits: float) -> Iterator[None]:
    with _PRECISION_LOCK:
        before = ctx.prec
        ctx.prec = int(bits)
        try:
            yield
        finally:
            ctx.prec = before


def ball(value: Fraction) -> Ball:
    return arb(fmpq(value.numerator, value.denominator))


def check_work(operations: float, bits: float) -> None:
    """Refuse a sum that would run for many minutes."""
    if not operations * (30 + min(bits / 64, 1e100) ** 1.5) <= _MOST_WORK:
        raise ValueError(
            f"digits= would take about {operations:.2g} operations on numbers of {bits:.2g} bits"
            " here, which is too slow; leave it out for a result in double precision"
        )


def _exact(value: Any) -> Fraction:
    top, bottom = (int(value) if isinstance(value, np.integer) else value).as_integer_ratio()
    return Fraction(top, bottom)


def _decimal(value: Ball, digits: int) -> decimal.Decimal:
    if not value.is_finite():
        return decimal.Decimal("-Infinity")
    mantissa, _, exponent = value.mid_rad_10exp(digits + 5)
    if abs(exponent) > decimal.MAX_EMAX // 2:
        raise ValueError("the result is too small for a Decimal; ask for its logarithm")
    context = decimal.Context(digits, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX, traps=[])
    return context.create_decimal(f"{mantissa}e{exponent}")


def evaluate(compute: Callable[..., Ball], digits: int, log: bool, *arguments: ArrayLike) -> Any:
    """``compute(bits, *exact arguments)`` or its logarithm as a Decimal, or an array of them.

    `compute` aims for a relative accuracy of `bits`, and is asked for more until it has it.
    """
    digits = _checks.count("digits", digits, 1, MOST_DIGITS)
    needed = math.ceil(digits * math.log2(10)) + 8

    def one(*values: Any) -> decimal.Decimal:
        exact, bits = [_exact(value) for value in values], needed + GUARD_BITS
        while True:  # check_work ends it
            value = compute(bits, *exact)
            if value.is_zero():
                return decimal.Decimal("-Infinity" if log else 0)
            if log:
                with precision(bits):
                    value = value.log()
            if value.is_finite() and value.rel_accuracy_bits() >= needed:
                return _decimal(value, digits)
            bits *= 2
            check_work(bits, bits)

    if all(isinstance(argument, (float, int, numbers.Number)) for argument in arguments):
        return one(*arguments)
    return np.frompyfunc(one, len(arguments), 1)(*(np.asarray(a, object) for a in arguments))


def _death_series(bits: int, l: int, t: Fraction) -> Ball:
    """q_l(t), by the alternating series at a precision that covers its cancellation."""
    time = float(t)
    log_first = math.lgamma(2 * l) - math.lgamma(l) - math.lgamma(l + 1) - l * (l - 1) / 2 * time
    # In units of the first term, the sum is e^smallness and no term passes e^largest.
    smallness, largest = 0.0, 2 * l * math.exp(-l * time)
    if largest > 1:
        smallness = min(lineages.log_probability(l, time) - log_first, 0.0)
        largest = max(min(largest, math.log(4) ** 2 / time - log_first), 0.0)
    working = bits + (largest - smallness) / _LOG_2
    check_work(5 * math.sqrt(2 * working / time) if largest > 1 else bits, working)
    with precision(working + 2 * l.bit_length() + int(t).bit_length() + GUARD_BITS):
        exact = ball(t)
        decay, power = (-exact).exp(), (-l * exact).exp()
        negligible = arb(smallness - bits * _LOG_2).exp()
        term = total = arb(1)
        j = l
        while True:
            term *= power * (-(2 * j + 1) * (l + j - 1))
            term /= (2 * j - 1) * (j - l + 1)
            # The ratio of terms only falls, so once they shrink the tail is below the next one.
            if abs(term) < negligible:
                break
            total += term
            power *= decay
            j += 1
        total += arb(0, negligible.upper())
        log_binomial = arb(2 * l).lgamma() - arb(l).lgamma() - arb(l + 1).lgamma()
        return total * (log_binomial - l * (l - 1) // 2 * exact).exp()


def lineage_probability(bits: int, l: Fraction, t: Fraction) -> Ball:
    return _death_series(bits, int(l), t)


def coalescence_density(bits: int, l: Fraction, t: Fraction) -> Ball:
    probability = _death_series(bits, int(l), t)
    with precision(bits):
        return probability * int(l * (l - 1) / 2)


def _argument(x: Fraction, bits: int) -> tuple[int, int]:
    """1 - 2x as an integer over a power of two, and that power: exactly so if x was a float."""
    top, bottom = x.denominator - 2 * x.numerator, x.denominator
    shift = bottom.bit_length() - 1 if bottom.bit_count() == 1 else bits
    return (top << shift) // bottom, shift


def _gegenbauer_sum(x: Fraction, y: Fraction, decay: Ball, terms: int, bits: int) -> Ball:
    """The sum of (2i+1) i (i+1) P_(i-1)(1-2x) P_(i-1)(1-2y) decay^(i(i+1)/2 - 1) to i = `terms`.

    It runs on integers in units of 2^-bits, several times as fast as on balls. A step errs by
    under 4 units. The recurrence carries that on by an associated polynomial, which is greatest
    at 1 (its Chebyshev coefficients are positive) and is there below n. So a polynomial is within
    4 n^2 units, and so is a weight.
    """
    whole = int if bits < _LONG_INTEGER else fmpz
    (r, r_shift), (s, s_shift) = _argument(x, bits), _argument(y, bits)
    one = whole(1) << bits
    factor = ratio = whole((decay * one).mid().floor().unique_fmpz())
    r_before = s_before = r_value = s_value = weight = one
    total = 6 * one * one
    for n in range(1, terms):
        odd, lower, upper = 2 * n + 1, n - 1, n + 2
        r_before, r_value = r_value, ((odd * r * r_value >> r_shift) - lower * r_before) // upper
        s_before, s_value = s_value, ((odd * s * s_value >> s_shift) - lower * s_before) // upper
        ratio = ratio * factor >> bits
        weight = weight * ratio >> bits
        total += (r_value * s_value >> bits) * (weight * ((odd + 2) * (n + 1) * upper))
    return arb((total, -2 * bits), (80 * terms**6, -bits))


def neutral_density(bits: int, x: Fraction, y: Fraction, t: Fraction) -> Ball:
    """f(x, y; t), by the Gegenbauer series."""
    if x.denominator == 1:  # 0 or 1
        return arb(0)
    time = float(t)
    cancelled = 2 * (math.asin(math.sqrt(x)) - math.asin(math.sqrt(y))) ** 2 / time
    efolds = bits * _LOG_2 + cancelled + 3 * math.log(2 + (bits + cancelled) / time)
    length = math.sqrt(2 * efolds / time + 2.25)
    check_work(8 * length, efolds / _LOG_2)
    terms = int(length) + 1
    working = int(efolds / _LOG_2) + 3 * terms.bit_length()
    with precision(working + int(t).bit_length() + GUARD_BITS):
        exact = ball(t)
        decay = (-exact).exp()
        total = _gegenbauer_sum(x, y, decay, terms, working) * decay
        # The polynomials are at most 1, so the tail is below a geometric series. Its first term
        # and its ratio are bounded with (2i + 1) i (i + 1) <= 6 i^3.
        following = terms + 1
        first = 6 * following**3 * (-(following * (following + 1) // 2) * exact).exp()
        shrink = (3 / arb(following) - following * exact).exp()
        variance = arb(x.numerator * (x.denominator - x.numerator)) / x.denominator**2
        return (total + arb(0, (first / (1 - shrink)).abs_upper())) * variance

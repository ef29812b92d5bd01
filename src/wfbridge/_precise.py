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

from . import _checks, _neutral_density
from ._core import lineages

try:
    from flint import arb, ctx, fmpq
except ImportError as error:
    raise ImportError(
        "digits= needs python-flint; install it with: pip install 'wfbridge[precise]'"
    ) from error

Ball = Any  # flint.arb, which has no type stubs in every release that we support

MOST_DIGITS = 4000  # Python refuses to print integers much longer than this
GUARD_BITS = 30
_MOST_WORK = 2e9  # in multiplications of machine words, roughly: up to a minute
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
    if isinstance(value, numbers.Integral):
        return Fraction(int(value))
    return Fraction(*value.as_integer_ratio())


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
            with precision(bits):
                value = value.log() if log else value
            if value.is_finite() and value.rel_accuracy_bits() >= needed:
                return _decimal(value, digits)
            bits *= 2
            check_work(bits, bits)

    if all(isinstance(argument, numbers.Number) for argument in arguments):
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


def reduced_density(bits: int, x: Fraction, y: Fraction, t: Fraction) -> Ball:
    """The neutral f(x, y; t) / (x (1-x)), by the Gegenbauer series."""
    time = float(t)
    check_work(1 / math.sqrt(max(time, 1e-300)), bits)
    rows = (np.array([float(value)]) for value in (x, y, min(t, Fraction(1))))
    smallness = min(float(_neutral_density.by_best_form(*rows)[0]), 0.0)
    efolds = bits * _LOG_2 - smallness + 3 * math.log(2 + (bits - smallness) / time)
    terms = int(math.sqrt(2 * efolds / time + 2.25)) + 1
    # Balls widen through the recurrence by up to 1 + sqrt(2) a term; the true error does not.
    working = efolds / _LOG_2 + 1.28 * terms + int(t).bit_length()
    check_work(8 * terms, working)
    with precision(working):
        r, s, decay = ball(1 - 2 * x), ball(1 - 2 * y), (-ball(t)).exp()
        # Legendre derivatives P'_i = C_(i-1)^(3/2), and the weight e^(-i(i+1)t/2) with its ratio.
        r_before, r_value, s_before, s_value = arb(0), arb(1), arb(0), arb(1)
        weight, ratio, total = decay, decay, decay * 3 / 2
        for i in range(2, terms + 1):
            r_before, r_value = r_value, (r * r_value * (2 * i - 1) - r_before * i) / (i - 1)
            s_before, s_value = s_value, (s * s_value * (2 * i - 1) - s_before * i) / (i - 1)
            ratio *= decay
            weight *= ratio
            total += r_value * s_value * weight * (2 * i + 1) / (i * (i + 1))
        # The scaled polynomials are at most 1, so the tail is below a geometric series.
        shrink = ratio * decay * (2 * terms + 3) * (terms + 2) / ((2 * terms + 1) * terms)
        tail = weight * ((2 * terms + 1) * terms * (terms + 1)) * shrink / (1 - shrink)
        return 4 * total + arb(0, abs(tail).upper())


def neutral_density(bits: int, x: Fraction, y: Fraction, t: Fraction) -> Ball:
    if x in (0, 1):
        return arb(0)
    reduced = reduced_density(bits, x, y, t)
    with precision(bits):
        return reduced * ball(x * (1 - x))

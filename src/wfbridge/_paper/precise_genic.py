"""The density under genic selection to any number of digits, by Kimura's spheroidal expansion.

    f(x, y; t) = e^(gamma (y - x)) x (1-x) sum over n of e^(-rate_n t) S_n(x) S_n(y)

In the orthonormal Gegenbauer polynomials of w = 1 - 2x, the S_n are the eigenvectors of
diag(i(i+1)/2) + gamma^2 (1 - w^2) / 8, which is tridiagonal within each parity. Each is found in
doubles and polished by Rayleigh's iteration. The digits are not proven, as the neutral ones are:
they are those on which two sums agree, the second with more terms and more precision.
"""

import math
from fractions import Fraction

import numpy as np
from scipy import linalg

from .._model import Model
from . import precise
from .precise import Ball, arb, ball

_LOG_2 = math.log(2)


def _basis_size(gamma: float, rate: float, bits: float) -> int:
    """How many polynomials hold the eigenvectors up to `rate` to `bits`."""
    coupling, degree, fallen = gamma**2 / 32, int(math.sqrt(2 * rate)) + 2, 0.0
    while fallen < bits * _LOG_2:  # past the turning point, coefficients fall by this each step
        degree += 2
        fallen += math.acosh(1 + min((degree**2 / 2 - rate) / max(2 * coupling, 1e-300), 1e300))
    return degree + 4


def _polynomials(w: Ball, links: list[Ball]) -> list[Ball]:
    """The polynomials that are orthonormal for the weight x (1-x)."""
    before, values = arb(0), [arb(6).sqrt()]
    for n in range(1, len(links) - 1):
        values.append(((w * values[-1] - links[n - 1] * before) / links[n]).mid())
        before = values[-2]
    return values


def _polish(
    diagonal: list[Ball], beside: list[Ball], rate: Ball, peak: int, bits: float
) -> tuple[Ball, list[Ball], Ball]:
    """An eigenvalue, its vector and that vector's square, from a guess and its largest entry."""
    size, accurate = len(diagonal), 32.0
    while True:
        accurate *= 2
        with precise.precision(min(accurate + 64, bits)):
            vector, residual = [arb(1)] * size, diagonal[peak] - rate
            for places, back in ((range(peak), 0), (range(size - 1, peak, -1), 1)):
                pull = arb(0)
                for k in places:  # ratios, by continued fractions from the two ends
                    vector[k] = (beside[k - back] / (rate - diagonal[k] - pull)).mid()
                    pull = beside[k - back] * vector[k]
                residual += pull
                for k in reversed(places):
                    vector[k] *= vector[k + 1 - 2 * back]
            square = sum(entry * entry for entry in vector)
            rate = (rate + residual / square).mid()
        if accurate >= 2 * bits:  # the vector lags one step behind the eigenvalue
            return rate, vector, square


def _spheroidal_sum(gamma: Fraction, x: Fraction, y: Fraction, t: Fraction, bits: float) -> Ball:
    """The sum over n, to about `bits` below its first term's weight."""
    strength = abs(float(gamma))
    highest = strength + 3 + bits * _LOG_2 / float(t)  # the first rate is below gamma + 3
    precise.check_work(20 * math.sqrt(highest) * (math.sqrt(highest) + strength**0.5), bits)
    size = _basis_size(strength, highest, bits)
    with precise.precision(bits):
        links = [(arb(n * (n + 2)) / ((2 * n + 1) * (2 * n + 3))).sqrt() for n in range(size + 1)]
        at_x, at_y = (_polynomials(ball(1 - 2 * z), links) for z in (x, y))
        barrier, total = ball(gamma**2 / 8), arb(0)
        for parity in (0, 1):
            degrees = range(parity, size, 2)
            diagonal = [
                (n + 1) * (n + 2) // 2 + barrier * (1 - links[n] * links[n] - links[n + 1] ** 2)
                for n in degrees
            ]
            beside = [-barrier * links[n + 1] * links[n + 2] for n in degrees[:-1]]
            rates, vectors = linalg.eigh_tridiagonal(
                np.array(diagonal, float),
                np.array(beside, float),
                select="v",
                select_range=(0, highest),
            )
            for guess, peak in zip(rates, np.abs(vectors).argmax(axis=0), strict=True):
                # A later term is smaller, and needs fewer bits.
                spare = float(guess - rates[0]) * float(t) / _LOG_2
                rate, vector, square = _polish(
                    diagonal, beside, arb(float(guess)), int(peak), max(bits - spare, 128)
                )
                first, second = (
                    sum(a * b for a, b in zip(vector, values[parity::2], strict=True))
                    for values in (at_x, at_y)
                )
                total += first * second / square * (-rate * ball(t)).exp()
        return total.mid()


def _genic_density(bits: int, gamma: Fraction, x: Fraction, y: Fraction, t: Fraction) -> Ball:
    if x in (0, 1):
        return arb(0)
    precise.check_work(1 / max(float(t), 1e-300), bits)
    strength = abs(float(gamma))
    angle = 2 * abs(math.asin(math.sqrt(x)) - math.asin(math.sqrt(y)))
    # The sum cancels by the cost of the distance and of the barrier between or around x and y.
    barrier = max(abs(x - y), min(x, 1 - x) + min(y, 1 - y))
    lost = (angle**2 / 2 / float(t) + strength * float(barrier)) / _LOG_2
    working = bits + lost + 4 * math.log2(2 + strength + 1 / float(t)) + int(t).bit_length()
    working += precise.GUARD_BITS
    rough = _spheroidal_sum(gamma, x, y, t, working)
    fine = _spheroidal_sum(gamma, x, y, t, 1.1 * working + precise.GUARD_BITS)
    with precise.precision(working):
        fine += arb(0, abs(fine - rough).upper())
        return fine * ball(gamma * (y - x)).exp() * ball(x * (1 - x))


def density(model: Model, bits: int, x: Fraction, y: Fraction, t: Fraction) -> Ball:
    """f(x, y; t) for a model that is neutral or genic, with one ``size * gamma``, until t."""
    selection = model.fixed_selection(float(t))
    if selection is None or not selection.genic:
        raise ValueError(
            "digits= needs neutrality or genic selection (h = 0.5, or selection with one"
            " coefficient), with size * gamma the same in every epoch until t"
        )
    starts = [min(Fraction(epoch.start), t) for epoch in model.periods]
    clock = sum(
        (end - start) / Fraction(epoch.size)
        for epoch, start, end in zip(model.periods, starts, [*starts[1:], t], strict=True)
    )
    if not 1e-300 < clock < 1e300:
        raise ValueError(f"digits= needs t / size from 1e-300 to 1e300, but t is {float(t)!r}")
    if not selection:
        return precise.neutral_density(bits, x, y, Fraction(clock))
    gamma = Fraction(model.periods[0].selection.gamma) * Fraction(model.periods[0].size)
    precise.check_work(selection.greatest, bits)
    return _genic_density(bits, gamma, x, y, Fraction(clock))

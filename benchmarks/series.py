"""Kingman's q_l and the neutral density, against the plain series in mpmath and SciPy.

Each rival is told how many digits and terms it needs, and that search is not timed.
"""

import math
import timeit
from collections.abc import Callable
from functools import partial

import mpmath
import numpy as np
from scipy import special

from wfbridge import Diffusion, kingman, neutral
from yardstick import best_time

LINEAGE_CASES = [
    (1, 2.0),
    (2, 1.0),
    (5, 0.5),
    (20, 0.125),
    (2, 0.0625),
    (64, 0.03125),
    (256, 2**-7),
]
DENSITY_CASES = [(0.2, 0.7, 1.0), (0.2, 0.7, 0.1), (0.2, 0.7, 0.005)]
DENSITY_TIMES = [1.0, 0.1, 0.01]
POINTS = 100_000


def seconds(function: Callable[[], object]) -> float:
    """The time of one call, from batches long enough for the clock."""
    calls = max(int(0.01 / best_time(function, 2)), 1)
    return best_time(lambda: timeit.timeit(function, number=calls)) / calls


def plain_lineages(l: int, t: float, digits: int, working: int) -> mpmath.mpf:
    """The paper's alternating series, term by term as it is printed."""
    with mpmath.workdps(working):
        total, j, small = mpmath.mpf(0), l, mpmath.mpf(10) ** -digits
        while True:
            term = (2 * j - 1) * mpmath.rf(l, j - 1) / mpmath.factorial(l) / mpmath.factorial(j - l)
            term *= mpmath.exp(-j * (j - 1) * mpmath.mpf(t) / 2)
            total += (-1) ** (j - l) * term
            if term < small * abs(total):
                return total
            j += 1


def plain_density(x: float, y: float, t: float, terms: int, working: int) -> mpmath.mpf:
    """The Gegenbauer series, with the paper's three-term recurrence."""
    with mpmath.workdps(working):
        start, time = mpmath.mpf(x), mpmath.mpf(t)
        r, s = 1 - 2 * start, 1 - 2 * mpmath.mpf(y)
        r_before, r_value, s_before, s_value, total = 0, 1, 0, 1, 0
        for i in range(1, terms + 1):
            weight = (2 * i + 1) * i * (i + 1) * mpmath.exp(-(i * (i + 1) // 2) * time)
            total += weight * r_value * s_value
            r_before, r_value = r_value, ((2 * i + 1) * r * r_value - (i - 1) * r_before) / (i + 2)
            s_before, s_value = s_value, ((2 * i + 1) * s * s_value - (i - 1) * s_before) / (i + 2)
        return start * (1 - start) * total


def scipy_density(x: float, y: np.ndarray, t: float) -> np.ndarray:
    """The same series in doubles, out to the term that is lost in the rounding of the first."""
    total, w = np.zeros_like(y), 1 - 2 * y
    for i in range(1, int(math.sqrt(2 * 37 / t + 2.25) + 0.5) + 1):
        weight = 4 * (2 * i + 1) / (i * (i + 1)) * math.exp(-i * (i + 1) * t / 2)
        weight *= x * (1 - x) * special.eval_gegenbauer(i - 1, 1.5, 1 - 2 * x)
        total += weight * special.eval_gegenbauer(i - 1, 1.5, w)
    return total


def least_precision(rival: Callable[[int], mpmath.mpf], exact: object, digits: int) -> int:
    """The working digits, to within a twentieth, at which `rival` gets `digits` right."""
    working = digits
    with mpmath.workdps(digits + 10):
        while abs(rival(working) / mpmath.mpf(str(exact)) - 1) > mpmath.mpf(10) ** (1 - digits):
            working += 1 + working // 20
    return working


def report(case: str, rival: Callable[[], object], ours: Callable[[], object]) -> None:
    theirs, mine = seconds(rival), seconds(ours)
    print(
        f"  {case:34} {theirs * 1e6:12,.1f} us {mine * 1e6:10,.1f} us {theirs / mine:9,.1f} times"
    )


def main() -> None:
    print(f"{'':36} {'rival':>15} {'wfbridge':>13} {'ratio':>15}")
    for digits, title in ((None, "in doubles (target: 100)"), (50, "to 50 digits (target: 5)")):
        print(f"q_l(t) {title}, against mpmath")
        for l, t in LINEAGE_CASES:
            rival = partial(plain_lineages, l, t, digits or 12)
            exact = kingman.lineage_probability(l, t, digits=60)
            working = least_precision(rival, exact, digits or 12)
            ours = partial(kingman.lineage_probability, l, t, digits=digits)
            report(f"l = {l}, t = {t:g}, {working} digits", partial(rival, working), ours)

    print(f"The neutral density on {POINTS:,} points (target: 20), against eval_gegenbauer")
    y = np.linspace(0, 1, POINTS)
    for t in DENSITY_TIMES:
        ours = partial(Diffusion().pdf, 0.2, y, t)
        np.testing.assert_allclose(scipy_density(0.2, y, t), ours(), rtol=1e-9, atol=1e-10)
        report(f"x = 0.2, t = {t:g}", partial(scipy_density, 0.2, y, t), ours)

    print("The neutral density to 50 digits (target: 5), against mpmath")
    for x, z, t in DENSITY_CASES:
        exact = neutral.density(x, z, t, digits=60)
        terms = int(math.sqrt(2 * (52 * math.log(10) - math.log(exact * type(exact)(t))) / t)) + 2
        rival = partial(plain_density, x, z, t, terms)
        working = least_precision(rival, exact, 50)
        ours = partial(neutral.density, x, z, t, digits=50)
        report(f"t = {t:g}, {terms} terms, {working} digits", partial(rival, working), ours)

    levels, durations = np.arange(1, 21) / 20, [[0.5], [1.0], [1.5], [2.0]]
    first = best_time(lambda: neutral.deconvolved_maximum_cdf(levels, durations), 3)
    second = best_time(lambda: neutral.deconvolved_maximum_cdf(np.arange(1, 13) / 100, 0.1), 3)
    print(f"Both of the paper's tables, by its deconvolution: {first + second:.2f} s")


if __name__ == "__main__":
    main()

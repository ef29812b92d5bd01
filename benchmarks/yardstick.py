"""The yardstick of the benchmarks: the time that NumPy takes to draw a standard normal."""

import timeit
from collections.abc import Callable

import numpy as np

NORMALS = 10_000 * 1_001  # as many as the main case has points


def best_time(function: Callable[[], object], repeats: int = 5) -> float:
    """The shortest of `repeats` calls, in seconds: other work only ever adds time."""
    return min(timeit.repeat(function, number=1, repeat=repeats))


def seconds_per_normal() -> float:
    """The cost of one draw of `Generator.standard_normal` into a new large array."""
    generator = np.random.default_rng(1)
    return best_time(lambda: generator.standard_normal(NORMALS)) / NORMALS


def in_normals(function: Callable[[], object], rounds: int = 5) -> float:
    """The median cost of a call, timed in turn with the yardstick, since speeds drift."""
    generator = np.random.default_rng(1)
    seconds = [
        (best_time(function, 2), best_time(lambda: generator.standard_normal(NORMALS), 1))
        for _ in range(rounds)
    ]
    return float(np.median(np.divide(*np.transpose(seconds)))) * NORMALS


if __name__ == "__main__":
    print(f"one normal: {seconds_per_normal() * 1e9:.2f} ns")

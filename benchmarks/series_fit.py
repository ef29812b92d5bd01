"""Likelihood grids and fits of time series, in units of 1e9 NumPy normals.

OPENBLAS_NUM_THREADS=1 python benchmarks/series_fit.py [LOCI]

Times are processor time, so threads of the linear algebra library would only add to them.
"""

import collections
import itertools
import sys
import time
import tracemalloc
from pathlib import Path

import numpy as np

import wfbridge as wf
from yardstick import seconds_per_normal

HORSE = Path(__file__).parents[1] / "examples" / "horse.tsv"
HORSES = wf.Population(2500, generation_time=5)
GRIDS = (True, 0.01, 0, 1), (False, 0.01, 0, 1), (True, 0.01, -1, 2), (True, 0.02, 0, 1)
# N, the generations of the samples, their sizes, and the greatest s that is simulated.
DESIGNS = {
    "the horses' times and sizes": (
        2500,
        [0, 1380, 3260, 3440, 3780, 3900],
        [10, 22, 20, 20, 36, 38],
        0.004,
    ),
    "11 samples of 50 in 250 generations": (10_000, range(0, 251, 25), [50] * 11, 0.05),
}


def grid(together: bool, largest_s: float, low_h: float, high_h: float) -> None:
    loci = wf.TimeSeries.read(HORSE, HORSES).values()
    diffusions = [
        HORSES.diffusion(s=s, h=h)
        for s in np.linspace(-largest_s, largest_s, 51)
        for h in np.linspace(low_h, high_h, 51)
    ]
    if together:
        wf.TimeSeries.log_likelihood_many(loci, diffusions)
    else:
        for series, diffusion in itertools.product(loci, diffusions):
            series.log_likelihood(diffusion)


def simulate(loci: int, N: int, generations, sizes, largest_s: float) -> list[wf.TimeSeries]:
    """Wright-Fisher loci from uniform frequencies: half neutral, half with a uniform s."""
    rng = np.random.default_rng(1)
    s = rng.uniform(-largest_s, largest_s, loci) * (np.arange(loci) % 2)
    x, counts = rng.uniform(size=loci), []
    for gap, size in zip(np.diff(generations, prepend=0), sizes, strict=True):
        for _ in range(gap):
            x = rng.binomial(2 * N, x + s / 2 * x * (1 - x) / (1 + s * x)) / (2 * N)
        counts.append(rng.binomial(size, x))
    times = wf.Population(N).time(generations=list(generations))
    return [wf.TimeSeries(times, sizes, row) for row in np.transpose(counts)]


def timed(function, *arguments):
    began = time.process_time()
    result = function(*arguments)
    return time.process_time() - began, result


def peak_megabytes(series: list[wf.TimeSeries]) -> float:
    tracemalloc.start()
    wf.TimeSeries.fit_many(series)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main(loci: int) -> None:
    unit = 1e9 * seconds_per_normal()
    print(f"1e9 normals take {unit:.1f} s")
    for together, largest_s, low_h, high_h in GRIDS:
        seconds, _ = timed(grid, together, largest_s, low_h, high_h)
        print(
            f"51 x 51 grid for both horse loci, |s| to {largest_s}, h from {low_h} to {high_h},"
            f" {'in one call' if together else 'a call each'}: {seconds:.1f} s,"
            f" ratio {seconds / unit:.2f} (target 1)"
        )
    for name, design in DESIGNS.items():
        series = simulate(loci, *design)
        seconds, fits = timed(wf.TimeSeries.fit_many, series)
        statuses = dict(collections.Counter(fit.status for fit in fits))
        print(
            f"{loci:,} fits, {name}: {seconds:.1f} s, ratio {seconds / unit:.2f}"
            f" (target 5 for 10,000) {statuses}"
        )
    series = simulate(loci, *DESIGNS["the horses' times and sizes"])
    for part in series[: loci // 4], series:
        print(f"peak memory of {len(part):,} fits, results included: {peak_megabytes(part):.0f} MB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10_000)

"""Likelihood grids and fits of time series, in units of 1e9 NumPy normals.

python benchmarks/series_fit.py [LOCI | growth]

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
EUROPE = HORSE.with_name("europe.yaml")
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


def histories(N: int, generations: int) -> dict[str, list[tuple[float, float]]]:
    """The (start, size) of each epoch."""
    europe = wf.Population.from_demes(EUROPE, N=N).diffusion(generations=generations)
    steps = np.arange(200) / 200
    starts = steps * wf.Population(N).time(generations=generations)
    return {
        "a constant size": [(0, 1)],
        "Europe": [(epoch.start, epoch.size) for epoch in europe.epochs],
        "100-fold exponential growth": list(zip(starts, 0.2 * 100**steps, strict=True)),
        "20-fold linear growth": list(zip(starts, 0.2 + 3.8 * steps, strict=True)),
    }


def growth(unit: float, N: int = 7310, generations: int = 2000) -> None:
    """The same data under each history: 6 samples of 40."""
    series = simulate(2000, N, range(0, generations + 1, generations // 5), [40] * 6, 0.004)
    one = wf.TimeSeries(series[0].times, 40, [4, 6, 12, 15, 25, 30])
    at_constant: dict[str, float] = {}
    for name, epochs in histories(N, generations).items():
        models = [
            wf.Diffusion.piecewise(wf.Epoch(*epoch, gamma) for epoch in epochs)
            for gamma in N * np.linspace(0.001, 0.005, 20)
        ]
        jobs = {
            "a likelihood": (lambda m=models: [one.log_likelihood(d) for d in m], len(models), 5),
            "a fit": (lambda m=models[0]: one.fit(demography=m), 1, 5),
            "2,000 fits": (lambda m=models[0]: wf.TimeSeries.fit_many(series, demography=m), 1, 1),
        }
        for job, (run, calls, repeats) in jobs.items():
            seconds = min(timed(run)[0] for _ in range(repeats)) / calls
            print(
                f"{job} under {name} ({len(epochs)} epochs): {seconds:.3g} s,"
                f" {seconds / unit * 1e9:.2g} normals,"
                f" {seconds / at_constant.setdefault(job, seconds):.1f} times the constant size"
            )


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


def constant(unit: float, loci: int) -> None:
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


def main(choice: str = "10000") -> None:
    unit = 1e9 * seconds_per_normal()
    print(f"1e9 normals take {unit:.1f} s")
    if choice == "growth":
        growth(unit)
    else:
        constant(unit, int(choice))


if __name__ == "__main__":
    main(*sys.argv[1:])

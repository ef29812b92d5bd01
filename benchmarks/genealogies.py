"""The cost of a replicate with new parameters, against msprime's own sweep.

`python benchmarks/genealogies.py` measures time, and with the argument `memory`, the peak memory of
one large replicate, which takes several minutes.
"""

import resource
import subprocess
import sys
import time
from pathlib import Path

import msprime
import numpy as np

import wfbridge as wf

N, SAMPLES, RATE = 10_000, 50, 1e-8  # of both recombination and mutation, so that theta is rho
REPLICATES = {100: 400, 1000: 300, 4000: 40}  # for each rho
LARGE = 40_000
HUMANS = wf.Population(N)
EUROPE = Path(__file__).parents[1] / "examples" / "europe.yaml"


def ours(s: float, length: float, seed: int, population: wf.Population = HUMANS) -> None:
    histories = wf.Sweep(population, end=1, s=s).sample(1, rng=seed, threads=1)
    rates = {"recombination_rate": RATE, "mutation_rate": RATE}
    next(histories.genealogies(SAMPLES, sequence_length=length, rng=seed, **rates))


def theirs(s: float, length: float, seed: int) -> None:
    copy = 1 / (2 * N)
    sweep = msprime.SweepGenicSelection(
        position=length / 2, start_frequency=copy, end_frequency=1 - copy, s=s, dt=1 / (40 * N)
    )
    trees = msprime.sim_ancestry(
        SAMPLES,
        model=[sweep, msprime.StandardCoalescent()],
        population_size=N,
        sequence_length=length,
        recombination_rate=RATE,
        random_seed=seed,
    )
    msprime.sim_mutations(trees, RATE, random_seed=seed)


def bases(rho: float) -> int:
    return round(rho / (4 * N * RATE))


def times() -> None:
    europe = wf.Population.from_demes(EUROPE, N=N)
    routes = theirs, ours, lambda *job: ours(*job, europe)
    for route in routes:  # imports and other costs of a first call
        route(0.05, 1000, 1)
    print("a replicate of 100 chromosomes, over msprime's (targets: 1.25, 1.1 and 1.1)")
    print(f"{'rho':>8}{'msprime, ms':>14}{'constant':>10}{'Europe':>10}")
    for rho, count in REPLICATES.items():
        seconds = np.zeros(len(routes))
        for seed, s in enumerate(np.random.default_rng(rho).uniform(0.01, 0.1, count), 1):
            for i, route in enumerate(routes):  # in turn, so that all meet the same machine
                began = time.process_time()
                route(s, bases(rho), seed)
                seconds[i] += time.process_time() - began
        ratios = "".join(f"{ratio:10.2f}" for ratio in seconds[1:] / seconds[0])
        print(f"{rho:8,}{1e3 * seconds[0] / count:14.1f}{ratios}", flush=True)


def peak(name: str) -> None:
    {"ours": ours, "theirs": theirs}[name](0.05, bases(LARGE), 1)
    usage = resource.getrusage(resource.RUSAGE_SELF)
    print(usage.ru_maxrss, usage.ru_utime + usage.ru_stime)


def memory() -> None:
    costs = [
        np.array(subprocess.check_output([sys.executable, __file__, "peak", name]).split(), float)
        for name in ("ours", "theirs")
    ]
    size, seconds = costs[0] / costs[1]
    print(f"rho {LARGE:,}, over msprime: peak memory {size:.2f} (target: 2), time {seconds:.2f}")
    print(f"msprime took {costs[1][0] / 1024:.0f} MB and {costs[1][1]:.0f} s")


if __name__ == "__main__":
    command, *arguments = sys.argv[1:] or ["times"]
    {"times": times, "memory": memory, "peak": peak}[command](*arguments)

"""The cost of a replicate with new parameters, against msprime and discoal.

`python benchmarks/genealogies.py` measures time in one population. With the argument `in_demes` it
does so in three; with `whole_command`, that of the whole command against discoal, which must be on
the PATH; with `memory`, the peak memory of one large replicate; and with `text`, that of writing ms
text.
"""

import ctypes
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import demes
import msprime
import numpy as np

import wfbridge as wf

N, SAMPLES, RATE = 10_000, 50, 1e-8  # of both recombination and mutation, so that theta is rho
REPLICATES = {100: 400, 1000: 300, 4000: 40}  # for each rho
LARGE = 40_000
HUMANS = wf.Population(N)
EUROPE = Path(__file__).parents[1] / "examples" / "europe.yaml"
AFRICA = EUROPE.with_name("out-of-africa.yaml")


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


def keep_freed_memory() -> None:
    """Otherwise glibc may hand msprime's megabytes back to the system after each replicate, as the
    heap happens to lie, which doubles its time at rho 100."""
    trim_threshold, mmap_threshold = -1, -3
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(trim_threshold, 2**30)
        mallopt(mmap_threshold, 2**25)


def times() -> None:
    keep_freed_memory()
    europe = wf.Population.from_demes(EUROPE, N=N)
    routes = theirs, ours, lambda *job: ours(*job, europe)
    for route in routes:  # imports and other costs of a first call
        route(0.05, 1000, 1)
    print("a replicate of 100 chromosomes, over msprime's (targets: 0.6, 0.75, 0.85; 1.25)")
    print(f"{'rho':>8}{'msprime, ms':>14}{'ours, ms':>10}{'constant':>10}{'Europe':>10}")
    for rho, count in REPLICATES.items():
        seconds = np.zeros(len(routes))
        for seed, s in enumerate(np.random.default_rng(rho).uniform(0.01, 0.1, count), 1):
            for i, route in enumerate(routes):  # in turn, so that all meet the same machine
                began = time.process_time()
                route(s, bases(rho), seed)
                seconds[i] += time.process_time() - began
        ratios = "".join(f"{ratio:10.2f}" for ratio in seconds[1:] / seconds[0])
        each = 1e3 * seconds / count
        print(f"{rho:8,}{each[0]:14.1f}{each[1]:10.1f}{ratios}", flush=True)


def in_demes(count: int = 200) -> None:
    keep_freed_memory()
    world, graph = wf.Demography(AFRICA), msprime.Demography.from_demes(demes.load(AFRICA))
    sample = dict.fromkeys(("YRI", "CEU", "CHB"), SAMPLES)
    region = {"sequence_length": 1e6, "recombination_rate": RATE}
    rng, seconds = np.random.default_rng(1), np.zeros((count + 1, 4))
    for seed, s in enumerate(rng.uniform(0.02, 0.05, count + 1), 1):
        marks = [time.process_time()]
        sweep = wf.Sweep(world, deme="CEU", age=700, s=s, end=(0.5, 1))
        histories = sweep.sample(1, rng=seed, threads=1)
        marks.append(time.process_time())
        next(histories.genealogies(sample, mutation_rate=RATE, rng=seed, **region))
        marks.append(time.process_time())
        trees = msprime.sim_ancestry(sample, demography=graph, random_seed=seed, **region)
        msprime.sim_mutations(trees, RATE, random_seed=seed)
        marks.append(time.process_time())
        rng.standard_normal(10**5)
        seconds[seed - 1] = np.diff([*marks, time.process_time()])
    history, genealogy, neutral, normals = seconds[1:].mean(axis=0)  # the first has the imports
    print(f"a history in out-of-africa.yaml: {1e5 * history / normals:.2g} normals (target: 2e5)")
    print(
        f"with its genealogy, over msprime's neutral {1e3 * neutral:.0f} ms:"
        f" {(history + genealogy) / neutral:.2f} (target: 1.25)"
    )


def _children(command: str) -> tuple[float, float]:
    """The processor's seconds that a command takes, and the megabytes that it writes."""
    with tempfile.TemporaryFile() as output:
        began = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        subprocess.run(command.split(), stdout=output, check=True)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - began, output.tell() / 1e6


def whole_command(count: int = 2000, rounds: int = 5) -> None:
    """discoal's alpha is 2 N s for the heterozygote's s, and so is our gamma."""
    simulate = f"{sys.executable} -m wfbridge simulate --N {N} --end 1 --threads 1 --seed 1"
    simulate += " --sample-size 20 --rho 100 --theta 50"
    discoal = f"discoal 20 {count} 10000 -t 50 -r 100 -ws 0 -x 0.5 -N {N}"
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "prior.tsv")
        np.savetxt(
            table, np.random.default_rng(1).uniform(100, 1000, count), header="gamma", comments=""
        )
        pairs = {
            "new parameters": (f"{simulate} --parameters {table}", f"{discoal} -Pa 100 1000"),
            "the same ones": (f"{simulate} --gamma 500 -n {count}", f"{discoal} -a 500"),
        }
        print("the whole command (target: 1)")
        for name, pair in pairs.items():
            own, peer = np.transpose([[_children(c)[0] for c in pair] for _ in range(rounds)])
            print(f"{name}, over discoal's {peer.mean():.1f} s: {np.median(own / peer):.2f}")


def text() -> None:
    command = f"{sys.executable} -m wfbridge simulate --N {N} --s 0.05 --end 1 --seed 1"
    written = _children(f"{command} --samples 5000 --rho 100 --theta 6000 --threads 1")[1]
    used = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"one replicate of {written:.0f} MB of ms text: {used:.0f} MB of memory")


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
    for name, (kilobytes, seconds) in zip(("wfbridge", "msprime"), costs, strict=True):
        print(f"{name} took {kilobytes / 1024:.0f} MB and {seconds:.0f} s")


if __name__ == "__main__":
    command, *arguments = sys.argv[1:] or ["times"]
    {f.__name__: f for f in (times, in_demes, whole_command, memory, text, peak)}[command](
        *arguments
    )

"""The default sampler's cost in NumPy normals, set-up included, and its memory.

python benchmarks/sampling.py [--plot docs/img/cost.png]
"""

import argparse
import itertools
import math
import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import wfbridge as wf
from yardstick import NORMALS, best_time, in_normals, seconds_per_normal

Case = tuple[float, ...]  # gamma, start, end, duration, and any thetas
FIGURES: dict[str, Case] = {
    **{f"Figure 1, gamma {g}": (g, 0.2, 0.7, 0.1) for g in (10, 50)},
    **{f"Figure 2, gamma {g}": (g, 0.01, 0.8, 0.1) for g in (0, 50, 100)},
    **{f"Figure 3, gamma {g}": (g, 0, 0, 0.1) for g in (0, 50, 100)},
}
MAIN = FIGURES["Figure 2, gamma 100"]
SWEEP: Case = (1e4, 0, 0.99, 0.0018)
MUTATION: dict[str, Case] = {
    "Figure 2, gamma 100, theta 0.01 (target: 3)": (*MAIN, 0.01, 0.01),
    "0 to 0 in 0.1, neutral, theta 0.2 (target: 5)": (0, 0, 0, 0.1, 0.2, 0.2),
    "0.01 to 0.5 in 0.05, gamma 20, thetas 60 and 15": (20, 0.01, 0.5, 0.05, 60, 15),
    "0 to 0.99 in 0.0018, gamma 1e4, thetas 0.4 and 0": (*SWEEP, 0.4, 0),
}
_calls = itertools.count(1)


def sampler(case: Case, n: int, points: int, threads: int = 1) -> Callable[[], wf.Paths]:
    """Each call has a new duration, so that none can reuse the set-up of the one before."""
    gamma, start, end, duration, *thetas = case

    def sample() -> wf.Paths:
        diffusion = wf.Diffusion(gamma, mutation=thetas or 0)
        bridge = diffusion.bridge(start, end, duration * (1 - 1e-12 * next(_calls)))
        return bridge.sample(n, points, rng=1, threads=threads)

    return sample


def per_point(case: Case, n: int = 10_000, points: int = 1001, rounds: int = 9) -> float:
    return in_normals(sampler(case, n, points), rounds) / (n * points)


def normals_in(threads: int) -> Callable[[], object]:
    """NumPy's own draws, split in the same way: what the machine allows two threads."""

    def fill(part: np.ndarray) -> None:
        np.random.default_rng(1).standard_normal(out=part)

    def draw() -> object:
        with ThreadPoolExecutor(threads) as pool:
            return list(pool.map(fill, np.empty((threads, NORMALS // 2 // threads))))

    return draw


def speed_ups(case: Case) -> tuple[float, float]:
    """Of two threads over one, ours and NumPy's: medians of runs in turn, since speeds drift."""
    jobs = [*(sampler(case, 10_000, 1001, threads) for threads in (1, 2)), *map(normals_in, (1, 2))]
    seconds = np.array([[best_time(job, 1) for job in jobs] for _ in range(15)])
    ours, numpy = np.median(seconds[:, ::2] / seconds[:, 1::2], axis=0)
    return ours, numpy


def peak_megabytes(*arguments: str) -> float:
    child = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    return usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


def report_memory() -> None:
    """Run this first: a child's peak starts from its parent's."""
    for name, (gamma, *ends) in {"Figure 2, gamma 100": MAIN, "gamma 1e4 sweep": SWEEP}.items():
        code = f"import wfbridge as wf; wf.Diffusion({gamma}).bridge(*{ends}).sample(10_000, 1001)"
        extra = peak_megabytes("-c", code) - 8 * NORMALS / 1e6
        print(f"{name}: the whole process takes {extra:.0f} MB beyond the result")
    command = ["-m", "wfbridge", "sample", "--start", "0.01", "--end", "0.8", "--duration", "0.1"]
    for n in (20_000, 200_000, 1_000_000):
        peak = peak_megabytes(*command, "--gamma", "100", "-n", str(n))
        print(f"wfbridge sample -n {n}: {peak:.0f} MB")


def report_import() -> None:
    code = (
        "from time import perf_counter as now; a = now(); import numpy; b = now();"
        " import wfbridge; c = now(); wfbridge.Diffusion().bridge(0, 1, 1); d = now();"
        " print(b - a, c - b, d - b)"
    )
    runs = [subprocess.check_output([sys.executable, "-c", code]).split() for _ in range(9)]
    numpy, bare, loaded = np.array(runs, dtype=float).min(axis=0)
    print(f"import wfbridge: {bare / numpy:.3f} of NumPy's import time")
    print(f"  with all that sampling loads: {loaded / numpy:.2f}")


def report_speed() -> None:
    normal = seconds_per_normal()
    floor = best_time(lambda: np.empty(NORMALS).fill(0.5)) / NORMALS / normal
    print(f"one normal: {normal * 1e9:.1f} ns; the floor, filling the output: {floor:.2f} a point")
    print("normals a point (targets: 1 for the figures, and the aim at 1,001 points is 0.5)")
    print(
        f"{'':22}{'1,001 points':>14}{'101':>8}{'normals for one path':>22}  two threads  NumPy's"
    )
    for name, case in {**FIGURES, "gamma 1e4 sweep": SWEEP}.items():
        one = best_time(sampler(case, 1, 101), 30) / seconds_per_normal()
        ours, numpy = speed_ups(case)
        costs = f"{per_point(case):14.2f}{per_point(case, 100_000, 101):8.2f}{one:22,.0f}"
        print(f"{name:22}{costs}{ours:12.2f}x{numpy:8.2f}x", flush=True)
    for n, points in (100_000, 1001), (10_000, 10_001):
        print(f"{n:,} paths of {points:,} points: {per_point(MAIN, n, points, 3):.2f} a point")


def report_mutation() -> None:
    print(f"{'normals a point, at':50}{'1,001 points':>14}{'101':>8}{'normals for one path':>22}")
    for name, case in MUTATION.items():
        one = best_time(sampler(case, 1, 101), 30) / seconds_per_normal()
        many, few = per_point(case), per_point(case, 100_000, 101, 3)
        print(f"{name:50}{many:14.2f}{few:8.2f}{one:22,.0f}", flush=True)


def plot(path: str) -> None:
    from matplotlib.figure import Figure

    gammas = np.logspace(1, 5, 9)
    cases = [(g, 0, 0.99, 2 * math.log(g) / g) for g in gammas]
    normal = seconds_per_normal()
    figure = Figure(figsize=(8, 3), layout="constrained")
    many, one = figure.subplots(1, 2)
    many.semilogx(gammas, [per_point(case, rounds=3) for case in cases], "o-")
    many.axhline(best_time(lambda: np.empty(NORMALS).fill(0.5)) / NORMALS / normal, ls=":", c="k")
    many.set(title="10,000 paths of 1,001 points", xlabel="gamma", ylabel="normals a point")
    many.set_ylim(bottom=0)
    one.loglog(gammas, [best_time(sampler(case, 1, 101)) / normal for case in cases], "o-")
    one.set(title="New parameters and one path", xlabel="gamma", ylabel="normals")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--plot", metavar="FILE", help="also plot the cost of a sweep by gamma")
    args = parser.parse_args()
    report_memory()
    report_import()
    report_speed()
    report_mutation()
    if args.plot:
        plot(args.plot)

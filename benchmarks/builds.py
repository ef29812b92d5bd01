"""The time that one build takes over that of another, on work in each compiled module.

    python benchmarks/builds.py BASELINE/bin/python OTHER/bin/python [--rounds 9]

Each interpreter needs wfbridge[trees]. They take turns, since speeds drift, and each figure is the
median of the rounds' ratios of processor time. One interpreter given twice shows the noise.
"""

import argparse
import contextlib
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable

Job = Callable[[], object]
LEAST_SECONDS = 0.1  # of one timing


def jobs() -> dict[str, Job]:
    import analytic
    import genealogies
    import kernels
    import sampling
    import sweeps
    import wfbridge as wf

    found: dict[str, Job] = kernels.jobs()
    paths = kernels.figure_2().sample(1000, rng=1)
    mild = wf.Diffusion(10).bridge(0.2, 0.7, 0.1)
    found |= {
        "new parameters and one path": sampling.sampler(sampling.MAIN, 1, 101),
        "histories": lambda: sweeps.draw(sweeps.STRONG),
        "genealogies": lambda: genealogies.ours(0.01, genealogies.bases(1000), 1),
        "rejection": lambda: mild.sample(20, rng=1, method="rejection", threads=1),
        "writing text": lambda: paths.save(os.devnull, format="tsv"),
    }
    for name, function in (analytic.FUNCTIONS | analytic.FORMULAS).items():
        found[name] = lambda function=function: analytic.timed(function, analytic.case(12))
    return found


def serve() -> None:
    """Print the jobs' names, and then the seconds for each job that is named on the input."""
    known = jobs()
    print(*known, sep="\t", flush=True)
    for line in sys.stdin:
        job, calls, start = known[line.rstrip("\n")], 0, time.process_time()
        while (seconds := time.process_time() - start) < LEAST_SECONDS:
            job()
            calls += 1
        print(seconds / calls, flush=True)


def ask(worker: subprocess.Popen, name: str) -> float:
    print(name, file=worker.stdin, flush=True)
    return float(worker.stdout.readline())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pythons", nargs=2, metavar="PYTHON")
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--only", default="", metavar="TEXT", help="the jobs with this in the name")
    args = parser.parse_args()
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with contextlib.ExitStack() as stack:
        baseline, other = workers = [
            stack.enter_context(subprocess.Popen([python, __file__, "--serve"], **pipes))
            for python in args.pythons
        ]
        offered = [worker.stdout.readline().rstrip("\n").split("\t") for worker in workers]
        names = [name for name in offered[0] if name and name in offered[1] and args.only in name]
        if not names:
            sys.exit("the two have no such job in common")
        medians = []
        for name in names:
            ratios = [ask(other, name) / ask(baseline, name) for _ in range(1 + args.rounds)]
            medians.append(statistics.median(ratios[1:]))  # the first round loads modules
            print(f"{name:44}{medians[-1]:6.2f}", flush=True)
        print(f"{'geometric mean':44}{statistics.geometric_mean(medians):6.2f}")


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main()

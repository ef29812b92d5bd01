"""The cost of drawing histories, in NumPy normals a point, and of writing them, against savetxt."""

import dataclasses
import functools
import os
import tempfile

import numpy as np

import wfbridge as wf
from yardstick import best_time, in_normals

HISTORIES = 10_000
WRITTEN = 500  # writing takes time in proportion, and 10,000 would take gigabytes
HUMANS = wf.Population(10_000)
SIZES = np.random.default_rng(1).permutation(np.geomspace(0.86, 9.8, 27)) * HUMANS.N
CHANGING = wf.Population(10_000, history=zip([0, *np.geomspace(10, 3e4, 26)], SIZES, strict=True))
STRONG = wf.Sweep(HUMANS, end=0.8, s=0.1)
SWEEPS = {
    "gamma 1,000 to 0.8 (target: 1.5)": STRONG,
    "gamma 1,000 to fixation": wf.Sweep(HUMANS, end=1, s=0.1),
    "gamma 1,000 from standing 0.025": wf.Sweep(HUMANS, end=0.8, s=0.1, standing=0.025),
    "gamma 833, 26 changes of size": wf.Sweep(CHANGING, end=0.8, s=0.0833),
    "neutral to 0.8 (target: 3)": wf.Sweep(HUMANS, end=0.8),
}


def draw(sweep: wf.Sweep) -> wf.Histories:
    fresh = dataclasses.replace(sweep)  # without its tables, so that the set-up counts too
    return fresh.sample(HISTORIES, rng=1, threads=1)


def main() -> None:
    print(f"{HISTORIES:,} histories of unknown age on one thread, in normals a point")
    for name, sweep in SWEEPS.items():
        points = sweep.sample(0).frequencies.shape[1]
        cost = in_normals(functools.partial(draw, sweep)) / (HISTORIES * points)
        print(f"  {name:34}{points:6,} points {cost:6.2f}")

    histories = STRONG.sample(WRITTEN, rng=1)
    print(f"writing {WRITTEN} of them, over numpy.savetxt (target: 1)")
    print(f"  {'savetxt of':12}{'both arrays':>14}{'frequencies alone':>20}")
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "histories")
        arrays = np.hstack([histories.generations_ago, histories.frequencies])
        both = best_time(lambda: np.savetxt(path, arrays), 3)
        alone = best_time(lambda: np.savetxt(path, histories.frequencies), 3)
        for format in "tsv", "msms", "mssel", "mbs", "cosi2":
            cost = best_time(functools.partial(histories.save, path, format=format), 3)
            print(f"  {format:12}{cost / both:14.2f}{cost / alone:20.2f}")


if __name__ == "__main__":
    main()

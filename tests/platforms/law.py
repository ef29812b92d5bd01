"""The law of a build of draw.c, against every reference bridge. It needs no package.

python tests/platforms/law.py --variants portable -- qemu-aarch64 ./draw
"""

import argparse
import bisect
import json
import math
import os
import subprocess
import sys
import tempfile
from array import array
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

Case = dict[str, Any]

DATA = Path(__file__).parents[1] / "data"
PATHS = 20_000
DENSE = 101
Z_LIMIT = 6  # for each of a few thousand scores


class Trial(NamedTuple):
    case: Case
    points: int  # even times beside the case's own two
    paths: int


def cases() -> Iterator[Case]:
    """Both files' bridges, in the form of general.json."""
    reference = json.loads((DATA / "reference.json").read_text())
    for case in reference["bridges"]:
        epochs = [(t, size, [2 * g * h, 2 * g * (1 - 2 * h)]) for t, size, g, h in case["epochs"]]
        law = {"levels": case["quantiles"], "cdf": reference["probabilities"]}
        yield case | law | {"epochs": epochs, "mutation": [0, 0]}
    yield from json.loads((DATA / "general.json").read_text())["bridges"]


def job(trial: Trial, variant: int, seed: int) -> str:
    case, points, paths = trial
    grid = {case["duration"] * (i / (points - 1)) for i in range(points)}
    times = sorted(grid | {case["s"], case["t"]})
    numbers = [variant, seed, paths, case["start"], case["end"], case["duration"]]
    numbers += [*case["mutation"], len(case["epochs"])]
    for start, size, sigma in case["epochs"]:
        numbers += [start, size, len(sigma), *sigma]
    numbers += [len(times), *times, times.index(case["s"]), times.index(case["t"])]
    return " ".join(map(repr, numbers))


def mean_score(values: Sequence[float], expected: float) -> float:
    n = len(values)
    mean = math.fsum(values) / n
    return (mean - expected) / math.sqrt(math.fsum((v - mean) ** 2 for v in values)) * n


def greatest_score(case: Case, pairs: Sequence[float]) -> float:
    """How many standard errors the CDF, the mean or the jump lies from the reference."""
    if not all(0 <= x <= 1 for x in pairs):
        return math.inf
    at_s, at_t = pairs[::2], pairs[1::2]
    jumps = [(t - s) ** 2 for s, t in zip(at_s, at_t, strict=True)]
    scores = [mean_score(at_s, case["mean"]), mean_score(jumps, case["jump"])]
    ordered, n = sorted(at_s), len(at_s)
    for level, p in zip(case["levels"], case["cdf"], strict=True):
        below = bisect.bisect_right(ordered, level)
        scores.append((below - n * p) / math.sqrt(n * p * (1 - p) + 1))
    return max(map(abs, scores))


def score_of(command: list[str], variant: int, seed: int, trial: Trial) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job").write_text(job(trial, variant, seed))
        subprocess.run([*command, "job", "out"], cwd=folder, check=True)
        drawn = array("d", Path(folder, "out").read_bytes())
    if len(drawn) != 2 * trial.paths:
        sys.exit(f"expected {2 * trial.paths} numbers, and got {len(drawn)}")
    return greatest_score(trial.case, drawn)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variants", required=True, help="those that it must offer, with commas")
    parser.add_argument("--dense-paths", type=int, default=PATHS, help=f"those of {DENSE} points")
    parser.add_argument("command", nargs="+", help="with absolute paths")
    args = parser.parse_args()
    offered = subprocess.check_output(args.command, text=True).split()
    if offered != args.variants.split(","):
        sys.exit(f"expected the variants {args.variants}, and got {offered}")

    sizes = [(0, PATHS), (DENSE, args.dense_paths)]
    trials = [Trial(case, *size) for case in cases() for size in sizes]
    # A control that must fail: the paper's Figure 2 with a tenth too much selection.
    figure = next(c for c in cases() if c["epochs"] == [(0, 1, [100, 0])] and c["start"] == 0.01)
    wrong = Trial(figure | {"epochs": [(0, 1, [110])]}, 0, PATHS)
    verdicts = []
    for variant, name in enumerate(offered, 1):
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            run = partial(score_of, args.command, variant)
            *scores, control = pool.map(run, range(len(trials) + 1), [*trials, wrong])
        print(f"{name}: greatest score {max(scores):.2f}, limit {Z_LIMIT}, control {control:.0f}")
        for (case, points, _), score in zip(trials, scores, strict=True):
            if not score < Z_LIMIT:
                print(f"FAILED with score {score:.1f} on {points} points: {case}")
        verdicts += [*(score < Z_LIMIT for score in scores), control > Z_LIMIT]
    print(f"{sum(verdicts)} passed, {verdicts.count(False)} failed")
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())

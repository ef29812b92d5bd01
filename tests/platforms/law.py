"""The law of a build of draw.c, against every reference bridge. It needs no package.

python tests/platforms/law.py --variants portable -- qemu-aarch64 ./draw
"""

import argparse
import bisect
import json
import math
import subprocess
import sys
import tempfile
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

Case = dict[str, Any]

DATA = Path(__file__).parents[1] / "data"
PATHS = 20_000
GRIDS = (0, 101)  # even times beside a case's own two: single draws, and the dense fill
Z_LIMIT = 6  # for each of a few thousand scores


def cases() -> Iterator[Case]:
    """Both files' bridges, in the form of general.json."""
    reference = json.loads((DATA / "reference.json").read_text())
    for case in reference["bridges"]:
        epochs = [(t, size, [2 * g * h, 2 * g * (1 - 2 * h)]) for t, size, g, h in case["epochs"]]
        law = {"levels": case["quantiles"], "cdf": reference["probabilities"]}
        yield case | law | {"epochs": epochs, "mutation": [0, 0]}
    yield from json.loads((DATA / "general.json").read_text())["bridges"]


def job(case: Case, points: int, variant: int, seed: int) -> str:
    grid = {case["duration"] * (i / (points - 1)) for i in range(points)}
    times = sorted(grid | {case["s"], case["t"]})
    numbers = [variant, seed, PATHS, case["start"], case["end"], case["duration"]]
    numbers += [*case["mutation"], len(case["epochs"])]
    for start, size, sigma in case["epochs"]:
        numbers += [start, size, len(sigma), *sigma]
    numbers += [len(times), *times, times.index(case["s"]), times.index(case["t"])]
    return " ".join(map(repr, numbers))


def mean_score(values: Sequence[float], expected: float) -> float:
    mean = math.fsum(values) / PATHS
    return (mean - expected) / math.sqrt(math.fsum((v - mean) ** 2 for v in values)) * PATHS


def greatest_score(case: Case, pairs: Sequence[float]) -> float:
    """How many standard errors the CDF, the mean or the jump lies from the reference."""
    if not all(0 <= x <= 1 for x in pairs):
        return math.inf
    at_s, at_t = pairs[::2], pairs[1::2]
    jumps = [(t - s) ** 2 for s, t in zip(at_s, at_t, strict=True)]
    scores = [mean_score(at_s, case["mean"]), mean_score(jumps, case["jump"])]
    ordered = sorted(at_s)
    for level, p in zip(case["levels"], case["cdf"], strict=True):
        below = bisect.bisect_right(ordered, level)
        scores.append((below - PATHS * p) / math.sqrt(PATHS * p * (1 - p) + 1))
    return max(map(abs, scores))


def scores_of(command: list[str], trials: list[tuple[Case, int]], variant: int) -> list[float]:
    jobs = [job(case, points, variant, seed) for seed, (case, points) in enumerate(trials)]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "jobs").write_text("\n".join(jobs))
        subprocess.run([*command, "jobs", "out"], cwd=folder, check=True)
        drawn = array("d", Path(folder, "out").read_bytes())
    size = 2 * PATHS
    if len(drawn) != size * len(trials):
        sys.exit(f"expected {size * len(trials)} numbers, and got {len(drawn)}")
    return [greatest_score(c, drawn[i * size : (i + 1) * size]) for i, (c, _) in enumerate(trials)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--variants", required=True, help="those that it must offer, with commas")
    parser.add_argument("command", nargs="+", help="with absolute paths")
    args = parser.parse_args()
    offered = subprocess.check_output(args.command, text=True).split()
    if offered != args.variants.split(","):
        sys.exit(f"expected the variants {args.variants}, and got {offered}")

    trials = [(case, points) for case in cases() for points in GRIDS]
    # A control that must fail: the paper's Figure 2 with a tenth too much selection.
    figure = next(c for c in cases() if c["epochs"] == [(0, 1, [100, 0])] and c["start"] == 0.01)
    wrong = figure | {"epochs": [(0, 1, [110])]}
    verdicts = []
    for variant, name in enumerate(offered, 1):
        *scores, control = scores_of(args.command, [*trials, (wrong, 0)], variant)
        print(f"{name}: greatest score {max(scores):.2f}, limit {Z_LIMIT}, control {control:.0f}")
        for (case, points), score in zip(trials, scores, strict=True):
            if not score < Z_LIMIT:
                print(f"FAILED with score {score:.1f} on {points} points: {case}")
        verdicts += [*(score < Z_LIMIT for score in scores), control > Z_LIMIT]
    print(f"{sum(verdicts)} passed, {verdicts.count(False)} failed")
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())

"""Sweeps in demes against data/structured.json, whose values come from plain discrete generations
and an exact recursion for two lineages.

`python tests/structured_cases.py [REPLICATES [FILE]]` prints every comparison.
"""

import json
import sys
from pathlib import Path

import demes
import msprime
import numpy as np
from scipy import stats

import wfbridge as wf

FILE = Path(__file__).parent / "data" / "structured.json"
CASES = json.loads(FILE.read_text())
SLACK = {"age": 0.02, "frequency": 0.03, "time": 0.02}


def has_one_deme(case):
    return len(case["graph"]["demes"]) == 1


def sweep(case, as_population=False):
    graph = demes.Graph.fromdict(case["graph"])

    def where(name):
        return None if as_population else name

    kinds = {"frequency": wf.Frequency, "count": wf.Count}
    youngest, oldest = case["age"]
    return wf.Sweep(
        wf.Population.from_demes(graph) if as_population else wf.Demography(graph),
        deme=where(case["deme"]),
        age=oldest if youngest == oldest else (youngest, oldest),
        fitness=[
            wf.Fitness(s, h, demes=where(names), start=start, end=end)
            for s, h, names, start, end in case["fitness"]
        ],
        conditions=[
            kinds[kind](a, b, deme=where(deme), ago=ago)
            for kind, a, b, deme, ago in case["conditions"]
        ],
    )


def comparisons(case, replicates, as_population=False, seed=1):
    """Rows of a label, our mean, the reference's, and their gap as a share of what is allowed."""
    histories = sweep(case, as_population).sample(replicates, rng=seed)

    def where(name):
        return None if as_population else name

    found = [("age", "", histories.ages, case["mean_age"])]
    for (deme, ago), expected in zip(case["probes"], case["frequencies"], strict=True):
        found.append(("frequency", f"{deme} {ago}", histories.at(ago, deme=where(deme)), expected))
    sets = [
        msprime.SampleSet(2, where(deme), ago, ploidy=1)
        for *pair, ago in case["pairs"]
        for deme in pair
    ]
    # The selected base and the next, which lies at the case's second distance.
    region = {"sequence_length": 2, "position": 0, "recombination_rate": case["distances"][1]}
    times = np.array(
        [
            [
                [
                    np.mean([tree.tmrca(4 * k + a, 4 * k + 2 + b) for a in (0, 1) for b in (0, 1)])
                    - pair[2]
                    for k, pair in enumerate(case["pairs"])
                ]
                for tree in (trees.first(), trees.last())
            ]
            for trees in histories.genealogies(sets, rng=seed, **region)
        ]
    )
    for k, pair in enumerate(case["pairs"]):
        for d, distance in enumerate(case["distances"]):
            found.append(("time", f"{pair} {distance}", times[:, d, k], case["pair_times"][k][d]))
    for kind, label, values, (mean, error) in found:
        allowed = 4 * np.hypot(stats.sem(values), error) + SLACK[kind] * mean
        yield f"{kind} {label}", values.mean(), mean, abs(values.mean() - mean) / (allowed or 1)


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 4000
    for case in json.loads(Path(sys.argv[2]).read_text()) if sys.argv[2:] else CASES:
        for as_population in [False, True][: 1 + has_one_deme(case)]:
            chance = sweep(case, as_population).probability(rng=1)
            print(f"{case['name']}{', as a Population' * as_population}")
            print(f"  {'probability':44}{chance:12.5g}{case['probability']:12.5g}")
            for label, ours, theirs, gap in comparisons(case, count, as_population):
                print(f"  {label:44}{ours:12.5g}{theirs:12.5g}{gap:6.2f}{' FAILS' * bool(gap > 1)}")

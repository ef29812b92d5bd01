"""Check what the README's first command has left in this folder, and which package wrote it."""

import json
import sys
from pathlib import Path

import numpy as np
from matplotlib.image import imread

import wfbridge as wf

REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "reference.json").read_text())
FIGURE_2 = {"epochs": [[0, 1, 100, 0.5]], "start": 0.01, "end": 0.8, "duration": 0.1, "s": 0.05}
# By the Dvoretzky-Kiefer-Wolfowitz inequality, 1,000 right paths fail this once in a million runs.
GREATEST_GAP = 0.085


def main() -> None:
    assert Path(wf.__file__).is_relative_to(sys.prefix), wf.__file__
    paths = wf.Paths.load("paths.tsv")
    assert paths.frequencies.shape == (1000, 101)
    assert (paths.frequencies[:, [0, -1]] == [FIGURE_2["start"], FIGURE_2["end"]]).all()
    case = next(case for case in REFERENCE["bridges"] if FIGURE_2.items() <= case.items())
    below = (paths.frequencies[:, [50]] <= case["quantiles"]).mean(axis=0)
    gap = np.abs(below - REFERENCE["probabilities"]).max()
    assert gap < GREATEST_GAP, gap
    assert imread("paths.png").std() > 0.05, "the plot is blank"
    print(f"the main job's CDF is within {gap:.3f} of the reference")


if __name__ == "__main__":
    main()

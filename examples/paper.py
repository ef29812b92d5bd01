"""Redraw the three figures and both tables of Schraiber, Griffiths and Evans.

    python examples/paper.py [FOLDER] [--method guided]

The tables are printed, and the figures are written to FOLDER as paper-1.png, paper-2.png and
paper-3.png. Needs Matplotlib.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import wfbridge as wf

PATHS = 1000  # as in the paper
COLORS = {0: "#0072b2", 50: "#d55e00", 100: "#009e73"}


def accuracy(method):
    """Figure 1: quantiles of sampled paths against those of the exact marginal."""
    figure = Figure(figsize=(6.4, 6), layout="constrained")
    probabilities = (np.arange(PATHS) + 0.5) / PATHS
    for row, gamma in zip(figure.subplots(2, 2), (10, 50), strict=True):
        bridge = wf.Diffusion(gamma).bridge(0.2, 0.7, 0.1)
        paths = bridge.sample(PATHS, [0.03, 0.07], rng=gamma, method=method)
        for ax, t, values in zip(row, paths.times, paths.frequencies.T, strict=True):
            exact = bridge.marginal(t).ppf(probabilities)
            ax.plot(exact, np.sort(values), ".", color=COLORS[0], markersize=3)
            ax.plot(exact[[0, -1]], exact[[0, -1]], color="0.2", linewidth=0.8)
            ax.set_title(rf"$\gamma$ = {gamma}, $t$ = {t}")
    figure.supxlabel("theoretical quantile")
    figure.supylabel("sample quantile")
    return figure


def quantiles(method):
    """Figure 2: the stronger the selection, the longer the bridge waits near 0."""
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    for ax, (gamma, color) in zip(figure.subplots(1, 3, sharey=True), COLORS.items(), strict=True):
        bridge = wf.Diffusion(gamma).bridge(0.01, 0.8, 0.1)
        paths = bridge.sample(PATHS, 201, rng=gamma, method=method)
        lines = paths.quantiles([0, 0.25, 0.5, 0.75, 1])
        labels = ["0% and 100%", "25% and 75%", "median", None, None]
        for line, style, label in zip(lines, [":", "--", "-", "--", ":"], labels, strict=True):
            ax.plot(paths.times, line, style, color=color, label=label)
        ax.plot(paths.times, bridge.mode(paths.times), color="0.2", linewidth=0.8, label="mode")
        ax.set(title=rf"$\gamma$ = {gamma}", xlabel="time", ylim=(0, 0.9), xticks=[0, 0.05, 0.1])
    figure.axes[0].set_ylabel("frequency")
    figure.axes[-1].legend(frameon=False, loc="upper left")
    return figure


def maxima(method):
    """Figure 3: the exact density of the maximum, over a histogram of sampled maxima."""
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    ax, levels = figure.subplots(), np.linspace(0, 0.14, 400)
    for gamma, color in COLORS.items():
        bridge = wf.Diffusion(gamma).bridge(0, 0, 0.1)
        # A path rises higher between the times at which it is seen, so these must be many.
        sampled = bridge.sample(PATHS, 10_001, rng=gamma, method=method).maxima()
        ax.hist(sampled, np.linspace(0, 0.14, 57), density=True, color=color, alpha=0.25)
        ax.plot(levels, bridge.maximum().pdf(levels), color=color, label=rf"$\gamma$ = {gamma}")
    ax.set(xlabel="maximum frequency", ylabel="density", xlim=(0, 0.14))
    ax.legend(frameon=False)
    return figure


def print_table(durations, levels):
    """P(maximum < level) from 0 to 0: by the paper's deconvolution, and exactly."""
    print(f"{'T':<4}{'level':<7}" + "".join(f"{level:5.2f}" for level in levels))
    approximate = wf.neutral.deconvolved_maximum_cdf(levels, np.array(durations)[:, None])
    for duration, row in zip(durations, approximate, strict=True):
        exact = wf.Diffusion().bridge(0, 0, duration).maximum().cdf(levels)
        for name, values in (("paper", row), ("exact", exact)):
            print(f"{duration:<4}{name:<7}" + "".join(f"{value:5.2f}" for value in values))
    print()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=Path())
    parser.add_argument(
        "--method", choices=["auto", "guided"], default="auto", help="guided is the paper's sampler"
    )
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    print_table([0.5, 1.0, 1.5, 2.0], np.arange(1, 21) / 20)
    print_table([0.1], np.arange(1, 13) / 100)
    for number, draw in enumerate((accuracy, quantiles, maxima), start=1):
        path = arguments.folder / f"paper-{number}.png"
        draw(arguments.method).savefig(path, dpi=90)
        print("wrote", path)


if __name__ == "__main__":
    main()

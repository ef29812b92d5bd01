"""Draw the picture of docs/mutation.md: python examples/mutation.py docs/img/mutation.png"""

import sys

from matplotlib.figure import Figure

import wfbridge as wf

PANELS = {
    "gamma 100, mutation (0.4, 0)": wf.Diffusion(100, mutation=(0.4, 0)).sample(
        0, 0.25, 4000, 301, rng=1
    ),
    "gamma -50, mutation 0.5": wf.Diffusion(-50, mutation=0.5).sample(0.1, 0.25, 4000, 301, rng=1),
    "selection (30, -60)": wf.Diffusion(selection=(30, -60))
    .bridge(0, 1, 1)
    .sample(4000, 301, rng=1),
}

if __name__ == "__main__":
    figure = Figure(figsize=(10.5, 3.2), layout="constrained")
    for ax, (title, paths) in zip(figure.subplots(1, 3), PANELS.items(), strict=True):
        paths.plot(ax, lines=3).set_title(title)
    for ax in figure.axes[::2]:
        ax.get_legend().remove()
    figure.savefig(sys.argv[1], dpi=90)

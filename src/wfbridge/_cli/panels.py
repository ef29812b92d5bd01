"""The panels of a fit's plot, from plain arrays."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate, special

from .._checks import Floats
from .._results import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEVELS = np.linspace(0, 1, 41)  # quantiles at these stand for paths, and have the bands among them
_DEPTHS_SHOWN = 3  # the likelihood is drawn down to this many times the interval's depth
_MOST_BARS, _POOLS = 24, 12  # samples that are drawn each, and the pools of any more
_MOST_LABELS = 24
_ALPHA = 0.05


def _pooled(samples: Floats) -> Floats:
    """Rows of (time, size, count) in pools of about equal size, if they are too many to show."""
    when, sizes, counts = samples[samples[:, 1] > 0].T
    if len(when) <= _MOST_BARS:
        return np.array([when, sizes, counts])
    pools = np.unique(
        ((np.cumsum(sizes) - sizes / 2) / sizes.sum() * _POOLS).astype(int), return_inverse=True
    )[1]
    when, sizes, counts = (np.bincount(pools, values) for values in (when * sizes, sizes, counts))
    return np.array([when / sizes, sizes, counts])


def path_panel(
    ax: "Axes", samples: Floats, band: tuple[Floats, Floats] | None, replicate: int | None
) -> None:
    """Rows of (time, size, count) with their 95% Jeffreys intervals, over the posterior's band: its
    times and its quantiles at LEVELS. One of several replicates has a colour of its own."""
    color = "k" if replicate is None else f"C{replicate % 10}"
    if band is not None and replicate is None:
        plots.fan(ax, *band, time_label="", lines=0)
    elif band is not None:
        times, quantiles = band
        ax.fill_between(times, quantiles[1], quantiles[-2], color=color, alpha=0.15, linewidth=0)
        ax.plot(times, quantiles[len(LEVELS) // 2], color=color)
    when, sizes, counts = _pooled(samples)
    seen = counts / sizes
    low, high = special.betaincinv(counts + 0.5, sizes - counts + 0.5, [[0.025], [0.975]])
    bars = np.maximum([seen - low, high - seen], 0)
    label = "samples" + ", pooled" * bool(np.count_nonzero(samples[:, 1]) > len(when))
    label += "" if replicate is None else " and 95% band, by replicate"
    ax.errorbar(
        when,
        seen,
        bars,
        fmt="o",
        color=color,
        markersize=4,
        linewidth=0.8,
        label="" if replicate else label,
    )


def finish_paths(ax: "Axes", *, unit: str, title: str) -> None:
    label = "time (2N generations)" if unit == "diffusion" else unit.replace("_", " ")
    ax.set(xlabel=label, ylabel="allele frequency", ylim=(-0.03, 1.03))
    ax.margins(x=0.02)
    ax.xaxis.set_inverted(unit.endswith("_ago"))
    ax.locator_params(axis="x", nbins=6)
    ax.set_title(title, loc="left", parse_math=False)  # a name is text, even with a $ in it
    ax.legend(frameon=False, fontsize="small", reverse=True)


def scores(ratios: Floats, freedom: int) -> Floats:
    """-log10 of the chi-squared tail with 1 or 2 degrees of freedom, which cannot underflow."""
    logs = -ratios / 2 if freedom == 2 else math.log(2) + special.log_ndtr(-np.sqrt(ratios))
    return np.asarray(-logs / math.log(10))


def manhattan_panel(
    ax: "Axes", heights: Floats, positions: Floats, chroms: NDArray[np.intp], names: Sequence[str]
) -> None:
    """Each locus's score at its position, on the chromosome `names[chrom]`. Without names, the
    positions only count the loci."""
    offset, middles, scale = 0.0, [], 1e6 if names else 1.0
    for chrom in range(max(len(names), 1)):
        at = chroms == chrom
        x = positions[at] / scale
        if len(names) > 1:
            x += offset - x.min()
            middles.append((offset + x.max()) / 2)
            offset = x.max() + max(0.02, 2 / len(x)) * np.ptp(x) + 1e-6
        ax.plot(x, heights[at], ".", color=("C0", "C9")[chrom % 2], markersize=3, rasterized=True)
    if len(names) > 1:
        step = math.ceil(len(names) / _MOST_LABELS)
        ax.set_xticks(
            middles[::step],
            [f"{name:.12}" for name in names[::step]],
            parse_math=False,
            fontsize="small",
        )
    label = (
        "chromosome"
        if len(names) > 1
        else f"position on chromosome {names[0]:.20} (Mb)"
        if names
        else "locus"
    )
    ax.set_xlabel(label, parse_math=False)
    if len(names) < 2:
        ax.locator_params(axis="x", nbins=5)
    ax.axhline(
        -math.log10(_ALPHA / len(heights)),
        color="0.4",
        linestyle="--",
        linewidth=0.8,
        label=f"p = {_ALPHA} / loci",
    )
    ax.set(ylabel="-log10 p", ylim=(0, None))
    ax.set_title(f"{len(heights):,} loci", loc="left")
    ax.legend(frameon=False, fontsize="small")


def qq_panel(ax: "Axes", heights: Floats, inflation: float) -> None:
    """The scores against those of uniform p. `inflation` is the median ratio over its own."""
    ranks = np.unique(np.geomspace(1, len(heights), 3000).round().astype(int))
    expected = -np.log10((ranks - 0.5) / len(heights))
    ax.plot(expected, np.sort(heights)[-ranks], ".", markersize=3)
    ax.plot([0, expected[0]], [0, expected[0]], color="0.4", linestyle="--", linewidth=0.8)
    ax.set(
        xlabel="-log10 p expected of neutral loci",
        ylabel="-log10 p",
        xlim=(0, None),
        ylim=(0, None),
    )
    ax.set_title(f"median ratio {inflation:.2f} times the expected", loc="left", fontsize="medium")


def likelihood_panel(
    ax: "Axes", s: Floats, drops: Floats, *, depth: float, estimate: float | None, title: str
) -> None:
    """The profile log likelihood less its maximum, and the level that bounds the interval."""
    ax.set(xlabel="s", ylabel="log likelihood less its maximum")
    ax.set_title(title, loc="left")
    if len(s) < 2:
        return
    near = np.flatnonzero(drops > -_DEPTHS_SHOWN * depth)
    fine = np.linspace(s[max(near[0] - 1, 0)], s[min(near[-1] + 1, len(s) - 1)], 400)
    around = slice(max(near[0] - 2, 0), near[-1] + 3)
    curve = interpolate.CubicSpline(s[around], drops[around])(fine)
    ax.plot(fine, np.where(curve > -(_DEPTHS_SHOWN + 0.2) * depth, curve, math.nan), color="C0")
    ax.axhline(-depth, color="0.4", linestyle="--", linewidth=0.8)
    if estimate is not None:
        ax.plot(estimate, 0, "o", color="C0")
    ax.set_ylim(-_DEPTHS_SHOWN * depth, 0.2 * depth)
    ax.locator_params(axis="x", nbins=4)

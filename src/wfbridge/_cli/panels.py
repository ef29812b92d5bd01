"""The panels of a fit's plot, from plain arrays."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy import interpolate, ndimage, special

from .._checks import Floats
from .._results import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEVELS = np.linspace(0, 1, 41)  # quantiles at these stand for paths, and have the bands among them
_DEPTHS_SHOWN = 3  # the likelihood is drawn down to this many times the interval's depth
_MOST_BARS, _POOLS = 24, 12  # samples that are drawn each, and the pools of any more
_MOST_LABELS = 24
_SHOWN = 0.002, 0.998  # the quantiles of a posterior law between which it is drawn
_CELLS, _REGIONS = 60, (0.95, 0.8, 0.5)  # to a side of a joint law, and the masses of its contours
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
    ax.set_title(
        f"genomic inflation \N{GREEK SMALL LETTER LAMDA} = {inflation:.2f}",
        loc="left",
        fontsize="medium",
    )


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


def density_panel(ax: "Axes", s: Floats, below: Floats) -> None:
    """The posterior density of s, from the chances that it is `below` each value."""
    low, high = np.interp(_SHOWN, below, s)
    middles, density = (s[1:] + s[:-1]) / 2, np.diff(below) / np.diff(s)
    ax.fill_between(middles, density, color="C0", alpha=0.4, linewidth=0)
    ax.plot(middles, density, color="C0")
    ax.set(xlabel="s", ylabel="posterior density", xlim=(low, high), ylim=(0, None), yticks=[])
    ax.locator_params(axis="x", nbins=4)


def joint_panel(
    ax: "Axes", s: Floats, shares: Floats, ages: Floats, densities: Floats, unit: str
) -> None:
    """The regions of highest density for s and the log of the age. Each s has its share of the
    posterior, and a row of the `densities` of the age."""
    below = np.cumsum(np.diff(ages) * (densities[:, 1:] + densities[:, :-1]) / 2, axis=1)
    below /= below[:, -1:]
    young, old = np.interp(_SHOWN, shares @ below, ages[1:])
    edges, margin = np.geomspace(young / 1.1, old * 1.1, _CELLS + 1), 0.1 * np.ptp(s) or 1e-9
    masses = shares[:, None] * np.diff([np.interp(edges, ages[1:], row) for row in below])
    xs, distinct = np.linspace(s.min() - margin, s.max() + margin, _CELLS + 1), np.unique(s)
    # Each s stands for all that are nearer to it than to another.
    bounds = np.r_[
        distinct[0] - margin / 9, (distinct[1:] + distinct[:-1]) / 2, distinct[-1] + margin / 9
    ]
    at = np.searchsorted(distinct, s)
    overlaps = (
        np.diff(np.clip(xs, bounds[at, None], bounds[at + 1, None])) / np.diff(bounds)[at, None]
    )
    cells = ndimage.gaussian_filter(masses.T @ overlaps, 0.8)
    ranked = np.sort(cells, axis=None)[::-1]
    levels = np.r_[np.interp(_REGIONS, np.cumsum(ranked), ranked), ranked[0] * 1.01]
    colors = [(0.12, 0.47, 0.71, alpha) for alpha in (0.25, 0.5, 0.9)]
    levels += np.arange(len(levels)) * 1e-12  # they must differ
    found = ax.contourf(
        (xs[1:] + xs[:-1]) / 2, np.sqrt(edges[1:] * edges[:-1]), cells, levels, colors=colors
    )
    ax.legend(
        found.legend_elements()[0],
        [f"{mass:.0%}" for mass in _REGIONS],
        frameon=False,
        fontsize="small",
    )
    name = "2N generations" if unit == "diffusion" else unit.removesuffix("s_ago") + "s"
    ax.set(xlabel="s", ylabel=f"age ({name})", yscale="log" if old > 8 * young else "linear")
    ax.locator_params(axis="x", nbins=4)

"""The panels of a fit's plot, from plain arrays."""

import math
from typing import TYPE_CHECKING

import numpy as np
from scipy import interpolate, special

from .._checks import Floats
from .._results import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DEPTHS_SHOWN = 3  # the likelihood is drawn down to this many times the interval's depth


def data_panel(
    ax: "Axes", samples: Floats, times: Floats, paths: Floats | None, *, label: str, title: str
) -> None:
    """Rows of (time, size, count) with their 95% Jeffreys intervals, over the posterior's band."""
    if paths is not None:
        plots.fan(ax, times, paths, time_label=label, lines=0)
    when, sizes, counts = samples[samples[:, 1] > 0].T
    seen = counts / sizes
    low, high = special.betaincinv(counts + 0.5, sizes - counts + 0.5, [[0.025], [0.975]])
    bars = np.maximum([seen - low, high - seen], 0)
    ax.errorbar(when, seen, bars, fmt="o", color="k", markersize=4, linewidth=0.8, label="samples")
    ax.set(xlabel=label, ylabel="allele frequency", ylim=(-0.03, 1.03))
    ax.margins(x=0.02)
    ax.xaxis.set_inverted(bool(times[0] > times[-1]))
    ax.locator_params(axis="x", nbins=6)
    ax.set_title(title, loc="left", parse_math=False)  # a name is text, even with a $ in it
    ax.legend(frameon=False, fontsize="small", reverse=True)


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
    curve = (
        interpolate.Akima1DInterpolator(s, drops)(fine) if len(s) > 2 else np.interp(fine, s, drops)
    )
    ax.plot(fine, np.where(curve > -(_DEPTHS_SHOWN + 0.2) * depth, curve, math.nan), color="C0")
    ax.axhline(-depth, color="0.4", linestyle="--", linewidth=0.8)
    if estimate is not None:
        ax.plot(estimate, 0, "o", color="C0")
    ax.set_ylim(-_DEPTHS_SHOWN * depth, 0.2 * depth)
    ax.locator_params(axis="x", nbins=4)

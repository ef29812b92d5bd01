"""A picture of many replicates: their histories, and their mean diversity along the region."""

import collections
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._checks import Floats
from .._model.demography import Demography
from . import history_plots
from .history_plots import USUAL_LINES, Line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .genealogies import Design, Source

SIZE = (10, 4)  # inches
_WINDOWS = 41  # odd, so that the middle of the region is the middle of one

_Part = tuple[str, float]  # of a sample: its deme, empty in a single population, and its time


class Glimpse(NamedTuple):
    """What the picture needs of one replicate.

    `curves` has two rows for each part of the sample: in each window, the differences per base
    between two chromosomes, and the generations to their ancestor. `share` is the place of the
    selected site in the region, if there is one.
    """

    curves: dict[_Part, Floats]
    mutates: bool
    length: float
    share: float | None
    lines: list[Line]


def glimpse(trees: Any, design: "Design", source: "Source", index: int) -> Glimpse:
    genome, named = design.genome, isinstance(source.population, Demography)
    parts, first = collections.defaultdict[_Part, list[int]](list), 0
    for group in design.groups(source.population):
        parts[group.name * named, group.time] += range(first, first := first + group.chromosomes)
    sets = {part: nodes for part, nodes in parts.items() if len(nodes) > 1}
    sets = sets or {("", 0.0): list(range(first))}
    windows = np.linspace(0, genome.length, _WINDOWS + 1)
    values = [trees.diversity(list(sets.values()), windows, mode) for mode in ("site", "branch")]
    curves = dict(zip(sets, np.array([values[0], values[1] / 2]).transpose(2, 0, 1), strict=True))
    if source.batch is None:
        return Glimpse(curves, genome.mutates, genome.length, None, [])
    lines = history_plots.lines_of(source.batch, source.row) if index < USUAL_LINES else []
    return Glimpse(curves, genome.mutates, genome.length, genome.position / genome.length, lines)


class Overview:
    """Running sums over replicates, whose memory does not grow with their number."""

    def __init__(self) -> None:
        self._count = self._shown = self._selected = 0
        self._mutates = True
        # For each part of the sample: the sums of the curves' powers 0, 1 and 2.
        self._sums = collections.defaultdict[_Part, Floats](lambda: np.zeros((3, 2, _WINDOWS)))
        self._lines: list[Line] = []
        self._length: float | None = None  # these two while all replicates agree
        self._share: float | None = None

    def add(self, seen: Glimpse) -> None:
        self._length = seen.length if not self._count or self._length == seen.length else None
        self._share = seen.share if not self._count or self._share == seen.share else None
        self._count += 1
        self._mutates &= seen.mutates
        for part, curves in seen.curves.items():
            self._sums[part] += [np.ones_like(curves), curves, curves**2]
        self._lines += seen.lines
        self._shown += bool(seen.lines)
        self._selected += seen.share is not None

    def draw(self, figure: "Figure") -> None:
        *left, right = figure.subplots(1, 1 + bool(self._lines), squeeze=False)[0]
        colours = history_plots.Colours()
        for ax in left:
            history_plots.draw(ax, self._lines, colours)
            whole = self._shown == self._selected
            ax.set_title("Histories" if whole else f"The first {self._shown} histories")
        which, scale = 0 if self._mutates else 1, self._length or 1.0
        places = (np.arange(_WINDOWS) + 0.5) / _WINDOWS * scale
        for (deme, time), sums in self._sums.items():
            count, total, squares = sums[:, which]
            label = f"{deme or 'sampled'} {time:g} generations ago" if time else deme or "today"
            style: dict[str, Any] = {"color": colours[deme], "linestyle": "--" if time else "-"}
            right.plot(
                places, mean := total / count, label=label if len(self._sums) > 1 else None, **style
            )
            error = 2 * np.sqrt((squares / count - mean**2).clip(0) / np.maximum(count - 1, 1))
            right.fill_between(
                places, mean - error, mean + error, color=colours[deme], alpha=0.25, linewidth=0
            )
        if self._share is not None and 0 <= self._share < 1:
            right.axvline(self._share * scale, color="0.4", linestyle=":", label="selected site")
        right.set(
            xlabel="position (bases)" if self._length else "position (share of the region)",
            ylabel=["differences per base (π)", "generations to a pair's ancestor"][which],
            xlim=(0, scale),
            ylim=(0, None),
            title=f"Mean diversity of {self._count:,}, ± 2 standard errors",
        )
        if right.get_legend_handles_labels()[0]:
            right.legend(frameon=False, fontsize="small")

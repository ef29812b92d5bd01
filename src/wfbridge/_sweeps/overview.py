"""A picture of many replicates: their histories, and their mean diversity along the region."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._checks import Floats
from .._results.plots import visible_columns
from .batch import Batch

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .genealogies import Region

SIZE = (10, 4)  # inches
_WINDOWS = 41  # odd, so that the middle of the region is the middle of one
_HISTORIES = 30  # more would hide each other


class Glimpse(NamedTuple):
    """What the picture needs of one replicate."""

    diversity: Floats  # differences per base between two chromosomes, in each window
    pair_times: Floats  # generations to their ancestor
    mutates: bool
    length: float
    position: float
    history: Floats | None


def glimpse(trees: Any, region: "Region", batch: Batch, row: int, index: int) -> Glimpse:
    windows = np.linspace(0, region.length, _WINDOWS + 1)
    history = None
    if index < _HISTORIES:
        columns = visible_columns(batch.times.shape[1])
        history = np.array([batch.times[row, columns], batch.frequencies[row, columns]])
    diversity = trees.diversity(windows=windows)
    pair_times = trees.diversity(windows=windows, mode="branch") / 2
    return Glimpse(diversity, pair_times, region.mutates, region.length, region.position, history)


class Overview:
    """Running sums over replicates, whose memory does not grow with their number."""

    def __init__(self) -> None:
        self._count, self._mutates = 0, True
        self._sums, self._squares = np.zeros((2, 2, _WINDOWS))
        self._histories: list[Floats] = []
        self._length: float | None = None  # these two while all replicates agree
        self._share: float | None = None

    def add(self, seen: Glimpse) -> None:
        share = seen.position / seen.length
        self._length = seen.length if not self._count or self._length == seen.length else None
        self._share = share if not self._count or self._share == share else None
        self._count += 1
        self._mutates &= seen.mutates
        values = np.array([seen.diversity, seen.pair_times])
        self._sums += values
        self._squares += values**2
        if seen.history is not None:
            self._histories.append(seen.history)

    def draw(self, figure: "Figure") -> None:
        left, right = figure.subplots(1, 2)
        for times, frequencies in self._histories:
            left.plot(times, frequencies, color="C0", alpha=0.5, linewidth=0.8)
        shown = len(self._histories)
        title = "Histories" if shown == self._count else f"The first {shown} histories"
        left.set(xlabel="generations ago", ylabel="allele frequency", ylim=(0, 1.02), title=title)
        left.set_xlim(max(times[-1] for times, _ in self._histories), 0)

        which, scale = 0 if self._mutates else 1, self._length or 1.0
        places = (np.arange(_WINDOWS) + 0.5) / _WINDOWS * scale
        mean = self._sums[which] / self._count
        right.plot(places, mean, color="C0", label=f"mean of {self._count:,}")
        if self._count > 1:
            variance = (self._squares[which] / self._count - mean**2).clip(0)
            error = 2 * np.sqrt(variance / (self._count - 1))
            style: dict[str, Any] = {"alpha": 0.25, "linewidth": 0, "label": "± 2 standard errors"}
            right.fill_between(places, mean - error, mean + error, **style)
        if self._share is not None:
            right.axvline(self._share * scale, color="0.4", linestyle=":", label="selected site")
        right.set(
            xlabel="position (bases)" if self._length else "position (share of the region)",
            ylabel=["differences per base (π)", "generations to a pair's ancestor"][which],
            xlim=(0, scale),
            ylim=(0, None),
            title="Diversity",
        )
        right.legend(frameon=False)

"""The plot of `wfbridge fit`: a few loci each, or a scan with its strongest locus."""

import array
import heapq
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from .._timeseries.results import Joint
from .._timeseries.rows import Result
from .._timeseries.scan import Scan
from . import panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_SHOWN = 8
Guard = Callable[[Result, str], AbstractContextManager[None]]  # of a locus and of what it may lack
# A locus's likelihood ratio and, if it has a test, its chromosome and position. JSON can hold it.
Point = list[Any]


class Plot:
    """Gathers what it needs of each locus: 16 bytes, and the results of the strongest few."""

    def __init__(self, scan: Scan, seed: int) -> None:
        self._scan, self._seed, self._count = scan, seed, 0
        self._strongest: list[tuple[float, int]] = []  # ratios and negated positions in the scan
        self._results: dict[int, Result] = {}
        self._ratios, self._positions = array.array("f"), array.array("d")
        self._chroms = array.array("i")
        self._names: dict[str, int] = {}

    @staticmethod
    def point(result: Result) -> Point:
        fit, places = result.estimate.fit, result.chunk.places
        place = places[result.number][:2] if places else (None, result.position + 1)
        return [
            fit.likelihood_ratio or 0.0,
            *(place if fit.p_value is not None and fit.profile else ()),
        ]

    def add(self, point: Point) -> None:
        """Add the next locus of the scan."""
        ratio, *place = point
        heapq.heappush(self._strongest, (ratio, -self._count))
        if len(self._strongest) > MOST_SHOWN:
            self._results.pop(-heapq.heappop(self._strongest)[1], None)
        self._count += 1
        if place:
            chrom, position = place
            self._ratios.append(ratio)
            self._positions.append(position)
            self._chroms.append(
                0 if chrom is None else self._names.setdefault(chrom, len(self._names))
            )

    @property
    def _scanned(self) -> bool:
        return self._count > MOST_SHOWN and len(self._ratios) > 0

    def wanted(self) -> list[int]:
        """The positions of the loci that would be shown, if no more were added."""
        return sorted(-p for _, p in ([max(self._strongest)] if self._scanned else self._strongest))

    def offer(self, result: Result) -> None:
        """Keep the result of a locus that has been added, if it is wanted."""
        if result.position in self.wanted():
            self._results[result.position] = result.alone()

    def draw(self, figure: "Figure", guard: Guard) -> None:
        scanned, shown = self._scanned, [self._results[position] for position in self.wanted()]
        if not shown:
            figure.suptitle("No locus was fitted")
            return
        figure.set_size_inches(9, 0.3 + 3 * (len(shown) + scanned))
        axes = figure.subplots(len(shown) + scanned, 2, squeeze=False, width_ratios=(3, 2))
        if scanned:
            self._draw_scan(*axes[0])
        elif self._count > len(shown):
            figure.suptitle(f"The {len(shown)} greatest likelihood ratios of {self._count:,} loci")
        for result, (left, right) in zip(shown, axes[int(scanned) :], strict=True):
            self._draw_paths(left, result, guard)
            if result.estimate.joint:
                self._draw_posterior(right, result, result.estimate.joint)
            else:
                self._draw_likelihood(right, result)

    def _draw_scan(self, left: "Axes", right: "Axes") -> None:
        ratios, freedom = np.array(self._ratios, np.float64), len(self._scan.problem.hs)
        heights, chroms = panels.scores(ratios, freedom), np.array(self._chroms, np.intp)
        panels.manhattan_panel(left, heights, np.array(self._positions), chroms, list(self._names))
        panels.qq_panel(right, heights, float(np.median(ratios) / special.chdtri(freedom, 0.5)))

    def _draw_paths(self, ax: "Axes", result: Result, guard: Guard) -> None:
        scan, chunk, bands = self._scan, result.chunk, {}
        with guard(result, "posterior band"):
            for replicate, found in scan.rows.trajectories(result, panels.LEVELS, self._seed):
                bands[replicate] = found.times, found.quantiles
        for row, replicate in enumerate(chunk.replicates):
            times, sizes, counts, _ = chunk.samples.locus(row)
            samples = np.column_stack([scan.units.in_file_unit(times), sizes, counts])
            panels.path_panel(
                ax, samples, bands.get(replicate), row if chunk.replicates[1:] else None
            )
        neutral = bool(bands) and result.estimate.model == "neutral"
        panels.finish_paths(
            ax, unit=scan.data.unit, title=f"{result.name:.40}" + " (band: neutral)" * neutral
        )

    def _draw_posterior(self, ax: "Axes", result: Result, joint: Joint) -> None:
        row, N = self._scan.rows.of(result), self._scan.problem.N
        s, low, high = (
            f"{row[f's_{end}']:.2g}" for end in ("median", "credible_low", "credible_high")
        )
        ax.set_title(f"posterior s = {s} ({low} to {high})", loc="left", fontsize="medium")
        if not joint.origins.size:
            return panels.density_panel(ax, joint.values / N, joint.below)
        ages, unit = self._scan.units.age(-joint.origins[::-1]), self._scan.data.unit
        panels.joint_panel(ax, joint.gammas / N, joint.shares, ages, joint.densities[:, ::-1], unit)

    def _draw_likelihood(self, ax: "Axes", result: Result) -> None:
        fit, row = result.estimate.fit, self._scan.rows.of(result)
        peak = [] if fit.gamma is None else [(fit.gamma, fit.log_likelihood)]
        gammas, values = np.array(sorted(dict([*fit.profile, *peak]).items())).reshape(-1, 2).T
        title = f"no estimate: {fit.status}"
        if fit.gamma is not None:
            digits = 2 + ((row["s_high"] - row["s_low"]) < 0.2 * abs(row["s"]))
            s, low, high = (f"{row[name]:.{digits}g}" for name in ("s", "s_low", "s_high"))
            title = f"s = {s} ({low} to {high})"
        panels.likelihood_panel(
            ax,
            gammas / self._scan.problem.N,
            values - (fit.log_likelihood or 0.0),
            depth=self._scan.problem.depth,
            estimate=row["s"],
            title=title,
        )

"""Histories as lines, with a colour for each deme."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._checks import Floats
from .._model.demography import Demography
from .._results.plots import visible_columns
from .batch import Batch

if TYPE_CHECKING:
    from matplotlib.axes import Axes

USUAL_LINES = 30  # more would hide each other
_MOST_IN_LEGEND = 12


class Line(NamedTuple):
    """A history in one deme, whose name is empty in a single population."""

    deme: str
    times: Floats
    frequencies: Floats


def lines_of(batch: Batch, row: int, demes: Sequence[int] | None = None) -> list[Line]:
    """Of one history, in these demes or in all, for as long as each exists."""
    (times, frequencies), population = batch.history(row), batch.population
    if not isinstance(population, Demography):
        columns = visible_columns(len(times))
        return [Line("", times[columns], frequencies[columns])]
    lines = []
    for deme in range(len(population.demes)) if demes is None else demes:
        end, start = population._lifetimes[deme]
        if (alive := np.flatnonzero((end <= times) & (times < start))).size:
            columns = alive[visible_columns(alive.size)]
            lines.append(Line(population.demes[deme], times[columns], frequencies[columns, deme]))
    return lines


class Colours(dict[str, str]):
    """Gives each deme the next colour of Matplotlib's cycle."""

    def __missing__(self, deme: str) -> str:
        return self.setdefault(deme, f"C{len(self)}")


def draw(ax: "Axes", lines: Iterable[Line], colours: Colours) -> None:
    """With today at the right."""
    oldest, first = 1.0, dict[str, Any]()
    for deme, times, frequencies in lines:
        [drawn] = ax.plot(times, frequencies, color=colours[deme], alpha=0.5, linewidth=0.8)
        oldest = max(oldest, float(times[-1]))
        first.setdefault(deme, drawn)
    ax.set(xlabel="generations ago", ylabel="allele frequency", xlim=(oldest, 0), ylim=(0, 1.02))
    if any(first) and len(first) <= _MOST_IN_LEGEND:
        legend = ax.legend(list(first.values()), list(first), frameon=False, loc="upper left")
        for line in legend.get_lines():
            line.set(alpha=1, linewidth=2)

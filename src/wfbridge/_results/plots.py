"""Plots of plain arrays. Matplotlib is optional, and is imported only when a plot is made."""

import contextlib
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .. import _extras, _files
from .._checks import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_COLUMNS = 1001  # about the width of a plot in pixels
_BANDS = ((0.025, 0.975, 0.18, "95%"), (0.25, 0.75, 0.35, "50%"))  # from, to, opacity, label


def require_matplotlib() -> None:
    try:
        import matplotlib  # noqa: F401
    except ImportError:
        raise _extras.missing("plot", "plots need Matplotlib") from None


def new_axes() -> "Axes":
    """Axes on a new pyplot figure, which a notebook or `pyplot.show` displays."""
    require_matplotlib()
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


@contextlib.contextmanager
def figure_file(path: _files.FileName, size: tuple[float, float] = (7, 4.2)) -> Iterator["Figure"]:
    """A figure of `size` inches that needs no display and is saved when the block succeeds.

    Enter it before long work: a missing Matplotlib or a bad name is refused at once.
    """
    require_matplotlib()
    from matplotlib.figure import Figure

    figure = Figure(figsize=size, layout="constrained")
    kind = os.path.splitext(_files.file_name(path))[1][1:].lower() or "png"
    if kind == "pgf" or kind not in figure.canvas.get_supported_filetypes():  # PGF needs LaTeX
        raise ValueError(f"a plot is saved as .png, .pdf or .svg, not as .{kind} ({path})")
    _files.check_writable(path)
    yield figure
    with _files.atomic_write(path, "wb") as stream:
        figure.savefig(stream, format=kind, dpi=130)


def checked_axes(ax: "Axes | None") -> "Axes":
    """A user's axes, or new ones for None."""
    if ax is not None and not hasattr(ax, "fill_between"):
        raise TypeError(f"ax must be Matplotlib axes, not {ax!r:.60}")
    return new_axes() if ax is None else ax


def visible_columns(points: int) -> NDArray[np.intp]:
    """As many of `points` columns as a plot can show, with the first and the last."""
    return np.linspace(0, points - 1, min(points, _MOST_COLUMNS)).round().astype(np.intp)


def fan(
    ax: "Axes",
    times: Floats,
    frequencies: Floats,
    *,
    time_label: str,
    lines: int = 5,
    color: str = "C0",
) -> None:
    """Draw the median, the central 50% and 95% at each time, and the first `lines` paths."""
    if len(frequencies) == 0:
        raise ValueError("there are no paths to plot")
    columns = visible_columns(times.size)
    times = times[columns]
    levels = [0.5, *(level for band in _BANDS for level in band[:2])]
    values = np.array([np.quantile(frequencies[:, column], levels) for column in columns]).T
    quantile = dict(zip(levels, values, strict=True))
    for low, high, alpha, label in _BANDS:
        style: dict[str, Any] = {"color": color, "alpha": alpha, "label": label}
        if times.size > 1:
            ax.fill_between(times, quantile[low], quantile[high], linewidth=0, **style)
        else:
            ax.vlines(times, quantile[low], quantile[high], linewidth=12, **style)
    for path in frequencies[:lines]:
        ax.plot(times, path[columns], color="0.25", alpha=0.6, linewidth=0.6)
    marker = "o" if times.size == 1 else ""
    ax.plot(times, quantile[0.5], color=color, linewidth=2, marker=marker, label="median")
    ax.set(xlabel=time_label, ylabel="allele frequency")
    ax.margins(x=0)
    ax.legend(frameon=False, reverse=True)

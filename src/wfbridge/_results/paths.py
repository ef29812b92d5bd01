"""Paths: allele frequencies at shared times, with the record of how they were drawn."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _files
from .._checks import Floats
from . import plots
from .drawn import Drawn, as_json

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_QUANTILE_BLOCK = 2**21  # numbers that np.quantile may copy at a time


def _checked(times: ArrayLike, frequencies: ArrayLike) -> tuple[Floats, Floats]:
    grid = _checks.reals("times", times)
    if grid.ndim != 1 or grid.size == 0 or np.any(grid[1:] <= grid[:-1]):
        raise ValueError(f"times must be a list of one or more increasing times, not {grid!r:.60}")
    values = _checks.frequencies("frequencies", frequencies)
    if values.ndim != 2 or values.shape[1] != grid.size:
        raise ValueError(
            f"frequencies must have a row for each path and a column for each of the {grid.size}"
            f" times, not the shape {values.shape}"
        )
    return grid, values


class Paths(Drawn):
    """Allele-frequency paths at shared times, as the samplers return them.

    Parameters
    ----------
    times : array of shape (m,)
        Increasing times.
    frequencies : array of shape (n, m)
        A path a row, in [0, 1]. Both arrays are copied.
    seed, first : int, optional
        Row ``i`` is path number ``first + i`` of `seed`.
    parameters, diagnostics : mapping, optional
        What was asked for, and what the sampler reports. Both are saved, so they may hold only
        numbers, text, lists and mappings.

    Examples
    --------
    >>> paths = Paths([0, 0.5, 1], [[0.1, 0.6, 0.4], [0.1, 0.2, 0.4]])
    >>> paths.maxima()
    array([0.6, 0.4])
    """

    __slots__ = ("_diagnostics",)

    def __init__(
        self,
        times: ArrayLike,
        frequencies: ArrayLike,
        *,
        seed: int | None = None,
        first: int = 0,
        parameters: Mapping[str, Any] | None = None,
        diagnostics: Mapping[str, Any] | None = None,
    ) -> None:
        grid, values = _checked(times, frequencies)
        self._fill(grid.copy(), values.copy(), seed, first, parameters, diagnostics)

    @classmethod
    def _adopt(
        cls,
        times: Floats,
        frequencies: Floats,
        *,
        seed: int | None = None,
        first: int = 0,
        parameters: Mapping[str, Any] | None = None,
        diagnostics: Mapping[str, Any] | None = None,
    ) -> Self:
        """For samplers: take over `frequencies`, without the time and memory of check and copy."""
        paths = cls.__new__(cls)
        paths._fill(times.copy(), frequencies, seed, first, parameters, diagnostics)
        return paths

    def _fill(
        self,
        times: Floats,
        frequencies: Floats,
        seed: int | None,
        first: int,
        parameters: Mapping[str, Any] | None,
        diagnostics: Mapping[str, Any] | None,
    ) -> None:
        self._hold(times, frequencies, seed, first, parameters)
        self._diagnostics = as_json("diagnostics", diagnostics)

    def __getstate__(self) -> tuple[Any, ...]:
        return self._times, self._frequencies, *self._record()

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._fill(*state)  # pickle drops the arrays' read-only flag

    def _record(self) -> tuple[int | None, int, dict[str, Any], dict[str, Any]]:
        return self._seed, self._first, self.parameters, self.diagnostics

    @property
    def times(self) -> Floats:
        """Read-only, of shape (m,), in units of `time_unit`."""
        return self._times

    @property
    def time_unit(self) -> str:
        """The unit of `times`: "2N generations", unless the command was run in natural units."""
        return str(self.parameters.get("time_unit", "2N generations"))

    @property
    def diagnostics(self) -> dict[str, Any]:
        """A copy of what the sampler reported, such as an acceptance rate."""
        return dict(json.loads(self._diagnostics))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Paths):
            return NotImplemented
        return (
            self._record() == other._record()
            and np.array_equal(self._times, other._times)
            and np.array_equal(self._frequencies, other._frequencies)
        )

    def __repr__(self) -> str:
        return (
            f"<Paths: {len(self):,} at {self._times.size:,} times from {self._times[0]:g} to"
            f" {self._times[-1]:g}, seed {self._seed}>"
        )

    def quantiles(self, probabilities: ArrayLike) -> Floats:
        """Quantiles of the frequency at each time, of shape ``probabilities.shape + (m,)``."""
        levels = _checks.reals("probabilities", probabilities, 0, 1)
        if len(self) == 0:
            raise ValueError("there are no paths to take quantiles of")
        result = np.empty((levels.size, self._times.size))
        width = max(1, _QUANTILE_BLOCK // len(self))
        for start in range(0, self._times.size if levels.size else 0, width):
            block = slice(start, start + width)
            result[:, block] = np.quantile(self._frequencies[:, block], levels.ravel(), axis=0)
        return result.reshape(*levels.shape, self._times.size)

    def maxima(self) -> Floats:
        """Each path's highest frequency at `times`, of shape (n,).

        A path rises higher between the times; `Bridge.maximum` is the law of its true maximum.
        """
        return np.asarray(self._frequencies.max(axis=1))

    def plot(self, ax: "Axes | None" = None, *, lines: int = 5, color: str = "C0") -> "Axes":
        """Draw the median, the central 50% and 95% at each time, and the first `lines` paths.

        Returns the Matplotlib axes, which are new unless `ax` is given.
        """
        lines = _checks.count("lines", lines)
        ax = plots.checked_axes(ax)
        label = f"time ({self.time_unit})"
        plots.fan(ax, self._times, self._frequencies, time_label=label, lines=lines, color=color)
        return ax

    def save(self, path: _files.FileName, *, format: str | None = None) -> None:
        """Write a file, whole or not at all, from which `load` gives back exactly these paths.

        `format` is "tsv" or "npz". By default it is NPZ if the name ends in .npz, and else TSV.
        """
        from . import path_files  # zipfile is slow to import

        format = path_files.choose_format(_files.file_name(path), format)
        header = path_files.Header(
            len(self), self._first, self._seed, self.parameters, self.diagnostics
        )
        with _files.atomic_write(path, "wb") as stream:
            path_files.write(stream, format, header, self._times, [self._frequencies])

    @classmethod
    def load(cls, path: _files.FileName) -> Self:
        """Read a file written by `save` or by ``wfbridge sample``.

        Raises ValueError if it is cut short, damaged, of another kind or of a newer format.
        """
        from . import path_files

        name = _files.file_name(path)
        try:
            header, times, frequencies = path_files.read(name)
            return cls._adopt(
                *_checked(times, frequencies),
                seed=header.seed,
                first=header.first,
                parameters=header.parameters,
                diagnostics=header.diagnostics,
            )
        except (TypeError, ValueError) as error:
            raise ValueError(f"cannot load {name}: {error}") from None

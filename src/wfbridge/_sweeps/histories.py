"""Histories: allele frequencies from today back to the allele's origin."""

from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _checks, _files
from .._checks import Floats
from .._model.population import Population
from .._results.drawn import Drawn, frozen
from . import history_files, simulators

FORMATS = ("tsv", *simulators.FORMATS)
_NEARLY_FIXED = 1 - 1e-9  # beside a frequency above this, one that is 1 may be so by rounding


def _checked(
    generations_ago: ArrayLike, frequencies: ArrayLike, onsets: ArrayLike | None
) -> tuple[Floats, Floats, Floats]:
    """Copies of the arrays, which hold nothing that a simulator would misread."""
    x = _checks.frequencies("frequencies", frequencies).copy()
    times = _checks.reals("generations_ago", generations_ago, 0, 1e300)
    if x.ndim != 2 or x.shape[1] < 2 or times.shape not in (x.shape, x.shape[1:]):
        raise ValueError(
            "frequencies must have a row for each history and two or more columns, and"
            f" generations_ago the same shape or one shared row, not {x.shape} and {times.shape}"
        )
    times = np.broadcast_to(times, x.shape).copy()
    ages = times[:, -1:]
    faults = {
        "begin at 0 generations ago": times[:, :1] != 0,
        "have times that increase": (times[:, 1:] < times[:, :-1]) | (ages == 0),
        "end at the allele's origin, with frequency 0": x[:, -1:] != 0,
        "have frequency 0 only at its origin": (x == 0) & (times < ages),
        "stay at frequency 1 once fixed": (x[:, 1:] == 1) & (x[:, :-1] < _NEARLY_FIXED),
    }
    for rule, broken in faults.items():
        if broken.any():
            raise ValueError(f"a history must {rule}, and row {broken.any(1).argmax()} does not")
    if onsets is None:
        return times, x, ages[:, 0].copy()
    began = _checks.reals("onsets", onsets).copy()
    if began.shape != (len(x),) or not (times == began[:, np.newaxis]).any(1).all():
        raise ValueError(f"onsets must hold one of each history's own times, not {began!r:.60}")
    return times, x, began


def checked_format(format: object, allowed: tuple[str, ...] = FORMATS) -> str:
    if not isinstance(format, str) or format not in allowed:
        raise ValueError(f"format must be one of {', '.join(allowed)}, not {format!r:.60}")
    return format


def checked_population(population: object) -> Population:
    if not isinstance(population, Population):
        raise TypeError(
            f"population must be a Population, such as Population(10_000), not {population!r:.60}"
        )
    return population


class Histories(Drawn):
    """Whole histories of an allele, each from today back to its origin, as `Sweep` draws them.

    Parameters
    ----------
    generations_ago : array of shape (n, m) or (m,)
        A row of times for each history, from 0 to the allele's age.
    frequencies : array of shape (n, m)
        The frequency at those times: 0 at the origin, and only there. Both arrays are copied.
    population : Population
        Gives simulators their unit of time and their sizes.
    onsets : array of shape (n,), optional
        Which of each history's times selection began at. By default, the origin.
    seed, first : int, optional
        Row ``i`` is history number ``first + i`` of `seed`.
    parameters : mapping, optional
        What was asked for. It is saved, so it may hold only numbers, text, lists and mappings.

    Examples
    --------
    >>> Histories([0, 50, 200], [[0.6, 0.3, 0]], Population(1000)).ages
    array([200.])
    """

    __slots__ = ("_onsets", "_population")

    def __init__(
        self,
        generations_ago: ArrayLike,
        frequencies: ArrayLike,
        population: Population,
        *,
        onsets: ArrayLike | None = None,
        seed: int | None = None,
        first: int = 0,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        arrays = _checked(generations_ago, frequencies, onsets)
        self._fill(*arrays, checked_population(population), seed, first, parameters)

    @classmethod
    def _adopt(cls, *state: Any) -> Self:
        """For the sampler: take over the arrays, without the time and memory of check and copy."""
        histories = cls.__new__(cls)
        histories._fill(*state)
        return histories

    def _fill(
        self,
        times: Floats,
        frequencies: Floats,
        onsets: Floats,
        population: Population,
        seed: int | None,
        first: int,
        parameters: Mapping[str, Any] | None,
    ) -> None:
        self._hold(times, frequencies, seed, first, parameters)
        self._onsets = frozen(onsets)
        self._population = population

    def __getstate__(self) -> tuple[Any, ...]:
        arrays = self._times, self._frequencies, self._onsets
        return *arrays, self._population, self._seed, self._first, self.parameters

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._fill(*state)  # pickle drops the arrays' read-only flag

    @property
    def generations_ago(self) -> Floats:
        """Read-only, of shape (n, m). Each row runs from 0 to that history's age."""
        return self._times

    @property
    def ages(self) -> Floats:
        """The generations since each allele arose, of shape (n,)."""
        return self._times[:, -1]

    @property
    def onsets(self) -> Floats:
        """The generations since selection began, of shape (n,): `ages`, for new mutations."""
        return self._onsets

    @property
    def population(self) -> Population:
        """The population that the histories took place in."""
        return self._population

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Histories):
            return NotImplemented
        ours, theirs = self.__getstate__(), other.__getstate__()
        return ours[3:] == theirs[3:] and all(map(np.array_equal, ours[:3], theirs[:3]))

    def __repr__(self) -> str:
        return f"<Histories: {len(self):,} at {self._times.shape[1]:,} times, seed {self._seed}>"

    def _rows(self) -> Iterator[tuple[Floats, Floats, float]]:
        return zip(self._times, self._frequencies, self._onsets, strict=True)

    def _header(self) -> history_files.Header:
        record = self._first, self._seed, vars(self._population), self.parameters
        return history_files.Header(len(self), self._times.shape[1], *record)

    def _check_for(self, format: str) -> float:
        """Refuse what the simulator would misread, and return the greatest age."""
        oldest = float(self.ages.max(initial=0))
        simulators.check(format, self._population, len(self), oldest)
        return oldest

    def save(self, path: _files.FileName, *, format: str = "tsv") -> None:
        """Write a file, whole or not at all, as "tsv", "msms", "mssel", "mbs" or "cosi2".

        From TSV, `load` gives back exactly these histories. For mbs, `path` is a prefix, and the
        files are ``PREFIX_0.dat``, ``PREFIX_1.dat`` and so on. Run a simulator as `command` says:
        msms gives wrong replicates otherwise. Raises ValueError for histories that the simulator
        would misread.
        """
        if checked_format(format) != "tsv":
            self._check_for(format)
        history_files.save(path, format, self._header(), self._rows())

    def command(
        self,
        path: _files.FileName,
        *,
        format: str,
        sample_size: int = 20,
        theta: float = 10.0,
        rho: float = 10.0,
    ) -> str:
        """The shell command that simulates a replicate from each history that `save` put in `path`.

        It holds the size history, and for msms the filter that drops its corrupted replicates.
        `theta` and `rho` are 4N times the rates of mutation and recombination of the whole locus,
        whose middle site is the selected one.
        """
        oldest = self._check_for(checked_format(format, simulators.FORMATS))
        today = self._frequencies[:, 0]
        if format == "mssel" and today.min() < today.max() == 1:
            raise ValueError("one mssel command cannot serve both fixed and unfixed alleles")
        return simulators.command(
            format,
            _files.file_name(path),
            self._population,
            count=len(self),
            oldest=oldest,
            today=float(np.median(today)),
            sample=simulators.Sample(sample_size, theta, rho),
        )

    @classmethod
    def load(cls, path: _files.FileName) -> Self:
        """Read a TSV file written by `save` or by ``wfbridge sweep``.

        Raises ValueError if it is cut short, damaged, of another kind or of a newer format.
        """
        name = _files.file_name(path)
        try:
            header, times, frequencies, onsets = history_files.read(name)
            return cls(
                times,
                frequencies,
                Population(**header.population),
                onsets=onsets,
                seed=header.seed,
                first=header.first,
                parameters=header.parameters,
            )
        except (TypeError, ValueError) as error:
            raise ValueError(f"cannot load {name}: {error}") from None

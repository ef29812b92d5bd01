"""The Demography class: populations that split, grow and mix."""

import functools
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._core.history import World
from . import graphs
from .graphs import Layout

_RECORD = "wfbridge demography"
_MOST_NAMED = 12


class Demography:
    """Populations that split, grow and mix: the setting of a `Sweep` in several demes.

    Times are generations ago, and sizes are numbers of diploids. It needs the extra ``demes``.

    Parameters
    ----------
    model
        The name of a Demes file, a ``demes.Graph``, an `msprime.Demography`, a stdpopsim model, or
        the name of one such as ``"HomSap/OutOfAfrica_3G09"``. It may have splits, growth,
        migration, pulses, and admixed and extinct demes. Selfing and cloning are refused.

    Examples
    --------
    >>> import msprime
    >>> Demography(msprime.Demography.island_model([1000, 2000], migration_rate=1e-3)).demes
    ('pop_0', 'pop_1')
    """

    _layout: Layout

    def __init__(self, model: Any) -> None:
        if isinstance(model, Demography):
            self.__setstate__(model._layout)
        elif isinstance(model, Mapping) and model.get("format") == _RECORD:
            self.__setstate__(_from_record(model))
        else:
            self.__setstate__(graphs.read(model))

    def __getstate__(self) -> Layout:
        return self._layout

    def __setstate__(self, layout: Layout) -> None:
        world = World(len(layout.names), *layout[1:4])  # which checks it
        vars(self).update(_layout=layout, _world=world, _hash=hash(layout))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("a Demography cannot be changed")

    def __eq__(self, other: object) -> bool:
        return self._layout == other._layout if isinstance(other, Demography) else NotImplemented

    def __hash__(self) -> int:
        return int(vars(self)["_hash"])

    def __repr__(self) -> str:
        return f"<Demography of {self._listing()}>"

    @property
    def demes(self) -> tuple[str, ...]:
        """The names of the demes, in the order of the populations of its tree sequences."""
        return self._layout.names

    @property
    def generation_time(self) -> float | None:
        """Years in a generation, if the model gives them."""
        return self._layout.generation_time

    @property
    def _engine(self) -> World:
        world: World = vars(self)["_world"]
        return world

    def _listing(self) -> str:
        return ", ".join(self.demes[:_MOST_NAMED]) + ", ..." * (len(self.demes) > _MOST_NAMED)

    def _number(self, deme: object) -> int:
        """The place in `demes` of a deme that is given by its name or its place."""
        if isinstance(deme, numbers.Integral) and 0 <= int(deme) < len(self.demes):
            return int(deme)
        if not isinstance(deme, str) or deme not in self.demes:
            raise ValueError(f"there is no deme {deme!r:.60}; the demography has {self._listing()}")
        return self.demes.index(deme)

    @functools.cached_property
    def _lifetimes(self) -> list[tuple[float, float]]:
        """Each deme exists from the first of its two times, and is younger than the second."""
        spans = [(math.inf, 0.0)] * len(self.demes)
        for deme, start, end, *_ in self._layout.epochs:
            spans[int(deme)] = min(spans[int(deme)][0], end), max(spans[int(deme)][1], start)
        return spans

    def _living(self, ago: float) -> list[int]:
        return [k for k, (end, start) in enumerate(self._lifetimes) if end <= ago < start]

    def _lifetime_words(self, deme: int) -> str:
        end, start = self._lifetimes[deme]
        if not start:
            return f"{self.demes[deme]} never exists"
        since = f"from after {start:g} generations ago " * math.isfinite(start)
        until = f"{end:g} generations ago" if end else "today"
        return f"{self.demes[deme]} exists {since}until {until}"

    def _check_alive(self, deme: int, ago: float, what: str) -> None:
        if not self._lifetimes[deme][0] <= ago < self._lifetimes[deme][1]:
            raise ValueError(
                f"{what} lies outside its deme's lifetime: {self._lifetime_words(deme)}"
            )

    def _generation(self, deme: int, ago: float, what: str) -> int:
        """The whole generation of a deme that is nearest to a time in its life."""
        self._check_alive(deme, ago, what)
        end, start = self._lifetimes[deme]
        nearest = max(math.floor(ago + 0.5), math.ceil(end))
        nearest -= nearest >= start
        self._check_alive(deme, nearest, f"the generation of {what}")
        return nearest

    def _can_meet(self, samples: Iterable[tuple[int, float]]) -> bool:
        """Whether lineages from these demes at these times are sure to have a common ancestor."""
        layout, count = self._layout, len(self.demes)
        if sum(math.isinf(start) for _, start in self._lifetimes) == 1:
            return True
        samples, reached = list(samples), np.zeros(count, bool)
        times = {time for row in layout.migrations for time in row[2:4] if math.isfinite(time)}
        for now in sorted(times | {row[2] for row in layout.pulses} | {t for _, t in samples}):
            for source, dest, time, share in reversed(layout.pulses):
                if time == now and reached[int(dest)]:
                    reached[int(source)], reached[int(dest)] = True, share < 1
            reached[[deme for deme, time in samples if time == now]] = True
            leads = np.eye(count, dtype=bool)  # from a deme to those where its ancestors may be
            for source, dest, start, end, _ in layout.migrations:
                leads[int(dest), int(source)] |= end <= now < start
            for _ in range(count.bit_length()):
                leads = leads @ leads
            reached[:] = leads[reached].any(axis=0)
        return bool(leads[reached].all(axis=0).any())

    def _total_sizes(self) -> list[tuple[float, float]]:
        """Roughly, the diploids in all demes together, from each of some times back to the next."""
        epochs = np.array(self._layout.epochs)
        times = np.unique(epochs[:, 2])[:, None]
        living = (epochs[:, 2] <= times) & (times < epochs[:, 1])
        sizes = living @ np.sqrt(epochs[:, 3] * epochs[:, 4])
        return list(zip(times[:, 0].tolist(), sizes.tolist(), strict=True))

    @functools.cached_property
    def _record(self) -> dict[str, Any]:
        """What a file holds of it, which the constructor takes too. JSON has None for infinity."""
        record: dict[str, Any] = {"format": _RECORD, **self._layout._asdict()}
        for name in "epochs", "migrations":
            record[name] = [[None if v == math.inf else v for v in row] for row in record[name]]
        return record


def _from_record(record: Mapping[str, Any]) -> Layout:
    try:
        names, times = tuple(record["names"]), tuple(map(float, record["sampling_times"]))
        tables = [
            tuple(
                tuple(math.inf if value is None else value + 0 for value in row)
                for row in record[name]
            )
            for name in ("epochs", "migrations", "pulses")
        ]
        widths = [
            {len(row) for row in table} | {n} for table, n in zip(tables, (5, 5, 4), strict=True)
        ]
        numbered = [row[0] for row in tables[0]] + [k for t in tables[1:] for r in t for k in r[:2]]
        if (
            max(map(len, widths)) > 1
            or not set(numbered) <= set(range(len(names)))
            or not len(set(filter(str.isidentifier, names))) == len(names) == len(times)
        ):
            raise ValueError
        return Layout(names, tables[0], tables[1], tables[2], times, record["generation_time"])
    except (KeyError, TypeError, ValueError, IndexError):
        raise ValueError("the record of the demography is damaged") from None

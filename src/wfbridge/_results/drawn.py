"""What every set of drawn paths holds: read-only arrays, and the record of how they were drawn."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _checks
from .._checks import Floats


def _plain(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError(f"{value!r:.60} is not a number, text, list or mapping")


def as_json(name: str, mapping: Mapping[str, Any] | None) -> str:
    """Held as text, a mapping cannot change, and is the same after saving and loading."""
    if mapping is None:
        return "{}"
    if not isinstance(mapping, Mapping):
        raise TypeError(f"{name} must be a mapping, not {mapping!r:.60}")
    try:
        return json.dumps(mapping, default=_plain)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold only what JSON can: {error}") from None


def frozen(array: Floats) -> Floats:
    array.flags.writeable = False
    return array


class Drawn:
    """The base of `Paths` and `Histories`."""

    __slots__ = ("_first", "_frequencies", "_parameters", "_seed", "_times")

    def _hold(
        self,
        times: Floats,
        frequencies: Floats,
        seed: int | None,
        first: int,
        parameters: Mapping[str, Any] | None,
    ) -> None:
        self._times, self._frequencies = frozen(times), frozen(frequencies)
        self._seed = None if seed is None else _checks.count("seed", seed, high=2**1024)
        self._first = _checks.count("first", first)
        self._parameters = as_json("parameters", parameters)

    @property
    def frequencies(self) -> Floats:
        """Read-only, of shape (n, m), with a row for each path."""
        return self._frequencies

    @property
    def seed(self) -> int | None:
        """The integer that, given as `rng`, draws these paths again."""
        return self._seed

    @property
    def first(self) -> int:
        """The number of the first path among all those of `seed`."""
        return self._first

    @property
    def parameters(self) -> dict[str, Any]:
        """A copy of the model and conditions that the paths were drawn under."""
        return dict(json.loads(self._parameters))

    def __len__(self) -> int:
        return len(self._frequencies)

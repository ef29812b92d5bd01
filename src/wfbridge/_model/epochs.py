"""The Epoch class: size and selection as users give them."""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from .. import _checks
from .mutation import Mutation
from .selection import MOST_TERMS, Coefficients, Selection


class Default(float):
    """An argument's default, which can be told from the same number given by the user."""


NO_GAMMA, GENIC = Default(0.0), Default(0.5)


def polynomial(selection: Any, **others: float | None) -> Coefficients:
    """A user's `selection`, checked to have come without any of the `others`."""
    for name, value in others.items():
        if value is not None and not isinstance(value, Default):
            raise ValueError(f"give either selection or {' and '.join(others)}, not {name} too")
    coefficients = _checks.reals("selection", selection)
    if coefficients.ndim != 1 or not coefficients.size:
        raise ValueError(
            "selection must be the coefficients of sigma(x), lowest power first, such as (30, -60)"
            f" or (100,), not {selection!r:.60}"
        )
    given = tuple(coefficients.tolist())
    if (terms := len(Selection(given).coefficients)) > MOST_TERMS:
        raise ValueError(f"selection may be of degree {MOST_TERMS - 1} at most, not {terms - 1}")
    return given


@dataclass(frozen=True, repr=False)
class Epoch:
    r"""Population size and selection from time `start` until the next epoch.

    The drift is :math:`x(1-x) \sigma(x)` and the variance :math:`x(1-x) / \text{size}`, with
    :math:`\sigma(x) = 2 \gamma (h + (1 - 2h) x)`. Time is in units of 2N generations, `size` is
    relative to N, and ``gamma = N s`` for the fitnesses ``1, 1 + hs, 1 + s``.

    `selection` gives any polynomial sigma by its coefficients, lowest power first, in place of
    `gamma` and `h`. Those attributes are then None.
    """

    start: float = 0.0
    size: float = 1.0
    gamma: float | None = NO_GAMMA
    h: float | None = GENIC
    selection: Coefficients | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        object.__setattr__(self, "start", _checks.real("an epoch's start", self.start, 0))
        object.__setattr__(self, "size", _checks.positive("size", self.size))
        if self.selection is None:
            gamma = 0.0 if self.gamma is NO_GAMMA else _checks.real("gamma", self.gamma)
            object.__setattr__(self, "gamma", gamma)
            object.__setattr__(self, "h", 0.5 if self.h is GENIC else _checks.real("h", self.h))
        else:
            given = polynomial(self.selection, gamma=self.gamma, h=self.h)
            for name, value in ("selection", given), ("gamma", None), ("h", None):
                object.__setattr__(self, name, value)

    @property
    def _sigma(self) -> Selection:
        if self.gamma is None or self.h is None:
            return Selection(self.selection or ())
        return Selection.diploid(self.gamma, self.h)

    @property
    def _arguments(self) -> str:
        """Those that give the selection, as a call would have them."""
        if self.selection is None:
            return f"gamma={self.gamma!r}, h={self.h!r}"
        return f"selection={self.selection!r}"

    def __repr__(self) -> str:
        return f"Epoch(start={self.start!r}, size={self.size!r}, {self._arguments})"


def in_order(epochs: Iterable[Epoch]) -> tuple[Epoch, ...]:
    """A user's epochs, checked to run in order from 0."""
    if not isinstance(epochs, Iterable):
        raise TypeError(f"epochs must be a list of Epoch objects, not {epochs!r:.60}")
    epochs = tuple(epochs)
    if not epochs:
        raise ValueError("epochs must hold at least one Epoch")
    for epoch in epochs:
        if not isinstance(epoch, Epoch):
            raise TypeError(f"epochs must hold Epoch objects, not {epoch!r:.60}")
    if epochs[0].start != 0:
        raise ValueError(f"the first epoch must start at 0, not {epochs[0].start!r}")
    for before, after in itertools.pairwise(epochs):
        if after.start <= before.start:
            raise ValueError(
                f"epoch starts must increase, but {after.start!r} follows {before.start!r}"
            )
    return epochs


def recorded(epochs: Iterable[Epoch], mutation: Mutation) -> dict[str, Any]:
    """The model as results and their files keep it.

    An epoch is [start, size, gamma, h], or [start, size, coefficients] if it has `selection`.
    """
    rows = [
        [e.start, e.size, *([e.gamma, e.h] if e.selection is None else [list(e.selection)])]
        for e in epochs
    ]
    return {"epochs": rows} | ({"mutation": list(mutation.thetas)} if mutation else {})

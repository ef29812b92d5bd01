"""The backward equation from each sample to the one before, through any epochs between them."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...._checks import Floats
from ...._kept import Kept
from ...._model import Mutation, Period, Selection
from . import magnus
from .chebyshev import Basis
from .exponentials import Semigroup, advance
from .panel import Course, Piece

# The Magnus expansion is in powers of strength x time and of degree x time / size. Weighted thus,
# a merged step of length 1 is usually good to 1e-7.
_PER_STRENGTH, _PER_DEGREE = 0.5, 0.2
# Mutation acts at the ends, where its brackets grow as the rate of the top mode.
_PER_RATE = 0.01
# Across a greater ratio of sizes, shorter steps are not reliably better, which defeats the check.
_JUMP = 2.0
_KEPT_ENTRIES = 2**23  # of the matrices kept for later blocks of rows
_MATRICES_IN_SEMIGROUP = 32  # about


class _Step(NamedTuple):
    """Rows of (time, time / size), latest first, that get one exponent."""

    selection: Selection
    path: Floats


class Transitions:
    """The matrices of one degree. Each rise in `fineness` shortens every step of merged epochs.

    So two results that differ in both check the merging along with the degree.
    """

    def __init__(self, basis: Basis, course: Course, fineness: int, rows: int) -> None:
        gaps, self._mutation = course.gaps, course.model.mutation
        self._basis, self._gaps, self._many = basis, gaps, rows > basis.degree
        self._longest = max((gap[0].span for gap in gaps), default=0.0)
        self._varied = len({period.size for gap in gaps for period, _ in gap}) > 1
        self._room = _KEPT_ENTRIES // basis.drift.size
        self._semigroups: dict[Period, Semigroup] = {}
        self._products: dict[int, Floats] = {}
        self._selection: Kept[Floats] = Kept()
        self._brackets: Kept[Floats] = Kept()
        self._steps = {
            k: list(_steps(gap, self._mutation, basis.degree, fineness))
            for k, gap in enumerate(gaps)
            if gap[1:]
        }
        merged = {
            (k, number): step.path
            for k, steps in self._steps.items()
            for number, step in enumerate(steps)
            if len(step.path) > 1
        }
        weights = magnus.weights(list(merged.values())) if merged else ()
        self._weights = dict(zip(merged, weights, strict=True))

    @property
    def exponentials(self) -> int:
        """How many all the gaps take, which with the degree cubed is their cost."""
        whole = {gap[0].period for gap in self._gaps if not gap[1:]}
        return len(whole) + sum(map(len, self._steps.values()))

    def count(self, k: int) -> int:
        """How many matrices gap k takes."""
        return len(self._steps[k]) if k in self._steps else 1

    def apply(self, functions: Floats, k: int) -> Floats:
        """x -> E[function(X at the end of gap k) | X = x at its start], for each row."""
        if k not in self._steps:
            ((period, span),) = self._gaps[k]
            return self._semigroup(period).apply(functions, span)
        if self._many and k not in self._products and len(self._products) < self._room:
            self._products[k] = self._through_steps(np.eye(functions.shape[1]), k)
        if k in self._products:
            return functions @ self._products[k]
        return self._through_steps(functions, k)

    def _semigroup(self, period: Period) -> Semigroup:
        if period not in self._semigroups:
            if len(self._semigroups) * _MATRICES_IN_SEMIGROUP > self._room:
                self._semigroups.clear()
            generator = self._selection_matrix(period.selection) + self._basis.drift / period.size
            self._semigroups[period] = Semigroup(generator, self._longest)
        return self._semigroups[period]

    def _selection_matrix(self, selection: Selection) -> Floats:
        """All of the generator but drift."""

        def make() -> Floats:
            basis = self._basis
            matrix = (basis.truncated_selection if self._varied else basis.selection)(selection)
            return matrix + basis.mutation(self._mutation) if self._mutation else matrix

        return self._selection.get(make, selection)

    def _through_steps(self, functions: Floats, k: int) -> Floats:
        for number, (selection, path) in enumerate(self._steps[k]):
            time, drift = path.sum(axis=0)
            exponent = time * self._selection_matrix(selection) + drift * self._basis.drift
            if len(path) > 1:
                exponent += self._correction(selection, self._weights[k, number][2:])
            functions = advance(functions, exponent)
        return functions

    def _correction(self, selection: Selection, weights: Floats) -> Floats:
        """What the order of a step's epochs adds to its exponent."""
        degree, (to_modes, to_nodes) = self._basis.degree, self._basis.modes
        brackets = self._brackets.get(
            lambda: magnus.brackets(selection, degree, self._mutation), selection
        )
        total = weights.dot(brackets.reshape(len(weights), -1)).reshape(brackets.shape[1:])
        return np.asarray(to_modes @ total[: degree + 1, : degree + 1] @ to_nodes)


def _steps(gap: Sequence[Piece], mutation: Mutation, degree: int, fineness: int) -> Iterator[_Step]:
    """The epochs of a gap, with runs of brief ones cut anew into fewer steps."""
    for selection, pieces in itertools.groupby(gap, lambda piece: piece.period.selection):
        path = np.array([(span, span / period.size) for period, span in pieces])
        lengths = path @ (_PER_STRENGTH * selection.strength, _PER_DEGREE * degree)
        if mutation:
            theta = max(mutation.thetas) * path[:, 0] / np.maximum(path[:, 1], 1e-300)
            lengths += _PER_RATE * degree**2 * path[:, 1] * theta ** (1 / magnus.ORDER)
        brief = (lengths < 1) & (lengths > 0)
        ratios = path[1:, 0] * path[:-1, 1], path[1:, 1] * path[:-1, 0]
        joined = brief[1:] & brief[:-1] & (np.maximum(*ratios) < _JUMP * np.minimum(*ratios))
        edges = [0, *(np.flatnonzero(~joined) + 1).tolist(), len(path)]
        for run in itertools.starmap(slice, itertools.pairwise(edges)):
            least = max(math.ceil(lengths[run].sum()), 1)
            parts = least + fineness * math.ceil(least / 2)
            if parts < len(path[run]):
                yield from (_Step(selection, p) for p in magnus.cut(path[run], lengths[run], parts))
            else:
                yield from (_Step(selection, row[None]) for row in path[run])

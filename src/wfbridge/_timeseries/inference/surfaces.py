"""Each locus's log likelihood as a function of the parameters, which all its estimates read."""

import heapq
import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..._checks import Floats
from ..errors import Failures
from ..initial import Known
from ..observations import Observations
from ..parameters import Key, Problem
from ..solvers.likelihood import Likelihood
from ..solvers.origins import Origins
from . import interpolation
from .curves import Search, binary_digits

T = TypeVar("T")
Report = Callable[[int], object]
_SURELY_BELOW = 5.0  # by so much, a rough value is also below a lower floor than its own


class Surfaces:
    """Those of many loci. Only the plainest search can afford checked values, where data have them.

    A search yields the requests of its `Surface`, or None to wait until all others do that too.
    """

    def __init__(self, data: Observations, problem: Problem) -> None:
        self.problem, self.origins = problem, None
        model = problem.demography, problem.breaks
        self.likelihood: Likelihood | Origins
        if problem.free_origin and isinstance(problem.start, Known):
            self.likelihood = Origins(data, problem.start, *model, problem.N)
            self.origins = self.likelihood.times
        else:
            self.likelihood = Likelihood(data, problem.start, *model)
        self._quick = self.likelihood
        if self.likelihood.checked.any():
            self._quick = Likelihood(replace(data, precise=False), problem.start, *model)

    def compute(self, checked: bool, key: Key, loci: Any, floors: Any) -> tuple[Any, Failures]:
        likelihood, model = self.likelihood if checked else self._quick, self.problem.model(key)
        values, failures = likelihood.some(model, np.array(loci), np.array(floors))
        for number, error in failures.items() if key else ():
            gammas = " and ".join(f"{gamma:g}" for _, gamma in key)
            failures[number] = ValueError(f"no likelihood at gamma {gammas}: {error}")
        return values.tolist() if values.ndim == 1 else values, failures

    def together(self, searches: Mapping[int, Search[T]], report: Report) -> dict[int, T]:
        """Run a search for each of some loci, and compute each model once for all that ask for it.

        A failure is raised in its search. `report` is told each number of likelihoods computed.
        """
        results, waiting = dict[int, T](), list(searches)
        asked: dict[tuple[bool, Key], list[tuple[int, float]]] = {}
        # Coarse points go first, so that few searches come to a point after it has been computed.
        queue: list[tuple[int, float, tuple[bool, Key]]] = []

        def advance(number: int, value: Any = None, error: Exception | None = None) -> None:
            try:
                request = searches[number].throw(error) if error else searches[number].send(value)
            except StopIteration as stop:
                results[number] = stop.value
                return
            if request is None:
                return waiting.append(number)
            if (model := request[:2]) not in asked:
                asked[model], gammas = [], [abs(gamma) for pair in model[1] for gamma in pair]
                heapq.heappush(queue, (sum(map(binary_digits, gammas)), sum(gammas), model))
            asked[model].append((number, request[2]))

        while waiting:
            for number in [waiting.pop() for _ in range(len(waiting))]:
                advance(number)
            while queue:
                *_, model = heapq.heappop(queue)
                loci, floors = zip(*asked.pop(model), strict=True)
                values, failures = self.compute(*model, loci, floors)
                for number, value in zip(loci, values, strict=True):
                    advance(number, value, failures.get(number))
                report(len(loci))
        return results


class Surface:
    """One locus's values so far, `checked` or not. Its gamma may be `capped` by the engine's limit.

    With a free origin each value is the greatest over all `origins`, and `by_origin` has the log
    likelihoods and the log prior densities behind it.
    """

    def __init__(self, owner: Surfaces, number: int, checked: bool, capped: bool) -> None:
        self._owner, self._number, self.checked, self.capped = owner, number, checked, capped
        self.problem, self.origins = owner.problem, owner.origins
        self.span = float(owner.likelihood.spans[number])
        self.guess = float(owner.likelihood.guesses[number])
        self._known: dict[Key, tuple[float, float]] = {}  # each value, and the floor that it had
        self.by_origin: dict[Key, Floats] = {}

    def quick(self) -> "Surface":
        return Surface(self._owner, self._number, False, self.capped) if self.checked else self

    def at(self, key: Key, floor: float = -math.inf, origin: float | None = None) -> Search[float]:
        """The log likelihood; at the best origin, unless one is given."""
        value, own = self._known.get(key, (-math.inf, math.inf))
        if value < own > floor and not -math.inf < value < floor - _SURELY_BELOW:
            value = yield self.checked, key, floor
            if self.origins is not None:
                self.by_origin[key] = found = np.array(value)
                value = interpolation.peak(self.origins, found[0])[0]
            self._known[key] = value, floor
        if origin is None or self.origins is None:
            return value
        return float(interpolation.at(self.origins, self.by_origin[key][0], np.array(origin)))

    def best_origin(self, key: Key) -> float | None:
        """For a model that has been asked about; None if the origin is not free."""
        if self.origins is None:
            return None
        return interpolation.peak(self.origins, self.by_origin[key][0])[1]

    def answer(self, request: tuple[bool, Key, float]) -> Any:
        """The answer to one request of a search, for this locus alone."""
        values, failures = self._owner.compute(*request[:2], [self._number], request[2:])
        for error in failures.values():
            raise error
        return values[0]

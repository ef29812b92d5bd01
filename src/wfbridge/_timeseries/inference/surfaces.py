"""Each locus's log likelihood as a function of the parameters, which all its estimates read."""

import contextlib
import gc
import heapq
import math
from collections.abc import Callable, Iterator, Mapping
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
from .curves import Search, priority

T = TypeVar("T")
Report = Callable[[int], object]
_Model = tuple[bool, Key]  # whether its values are to be checked, and its selection
_SURELY_BELOW = 5.0  # by so much, a rough value is also below a lower floor than its own


def _order(key: Key) -> tuple[float, ...]:
    """By gamma and then by h, as searches ask for them."""
    heterozygote, gamma = key[0] if key else (0.0, 0.0)
    h = heterozygote / (gamma or 1)
    return *priority(gamma), h.as_integer_ratio()[1]


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """Thousands of waiting searches hold no garbage, but looking through them takes a tenth of the
    time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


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

    @_without_collecting()
    def together(self, searches: Mapping[int, Search[T]], report: Report) -> dict[int, T]:
        """Run a search for each of some loci, and compute each model once for all that ask for it.

        A failure is raised in its search. `report` is told each number of likelihoods computed.
        """
        results, waiting = dict[int, T](), list(searches)
        asked: dict[_Model, list[tuple[int, int, float]]] = {}  # by which locus, in which place
        answers: dict[int, list[Any]] = {}  # the last is the number still missing
        queue: list[tuple[Any, ...]] = []

        def advance(number: int, values: list[Any] | None = None) -> None:
            errors = [value for value in values or () if isinstance(value, Exception)]
            search = searches[number]
            try:
                request = search.throw(errors[0]) if errors else search.send(values)
            except StopIteration as stop:
                results[number] = stop.value
                return
            if request is None:
                return waiting.append(number)
            checked, keys, floor = request
            answers[number] = [*keys, len(keys)]
            for place, key in enumerate(keys):
                if (checked, key) not in asked:
                    asked[checked, key] = []
                    heapq.heappush(queue, (_order(key), (checked, key)))
                asked[checked, key].append((number, place, floor))

        while waiting:
            for number in [waiting.pop() for _ in range(len(waiting))]:
                advance(number)
            while queue:
                checked, key = heapq.heappop(queue)[1]
                loci, places, floors = zip(*asked.pop((checked, key)), strict=True)
                values, failures = self.compute(checked, key, loci, floors)
                for number, place, value in zip(loci, places, values, strict=True):
                    own = answers[number]
                    own[place], own[-1] = failures.get(number, value), own[-1] - 1
                    if not own[-1]:
                        advance(number, own[:-1])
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
        self.span = float(owner.likelihood.spans[number]) or 1.0
        self.precise = bool(owner.likelihood.checked[number])  # whether it could be checked
        self.guess = float(owner.likelihood.guesses[number])
        self._known: dict[Key, tuple[float, float]] = {}  # each value, and the floor that it had
        self.by_origin: dict[Key, Floats] = {}

    def quick(self) -> "Surface":
        return Surface(self._owner, self._number, False, self.capped) if self.checked else self

    def at(self, keys: list[Key], floor: float = -math.inf) -> Search[list[float]]:
        """The log likelihoods of some models."""
        known, missing = self._known, []
        for key in keys:
            value, own = known.get(key, (-math.inf, math.inf))
            if value < own > floor and not -math.inf < value < floor - _SURELY_BELOW:
                missing.append(key)
        values = (yield self.checked, missing, floor) if missing else []
        for key, value in zip(missing, values, strict=True):
            if self.origins is not None:
                self.by_origin[key] = found = np.array(value)
                value = interpolation.peak(self.origins, found[0])[0]
            known[key] = value, floor
        return [known[key][0] for key in keys]

    def best_origin(self, key: Key) -> float | None:
        """For a model that has been asked about; None if the origin is not free."""
        if self.origins is None:
            return None
        return interpolation.peak(self.origins, self.by_origin[key][0])[1]

    def answer(self, request: tuple[bool, list[Key], float] | None) -> list[Any]:
        """The answer to one request of a search, for this locus alone."""
        checked, keys, floor = request or (False, [], 0.0)
        found = [self._owner.compute(checked, key, [self._number], [floor]) for key in keys]
        for error in (error for _, failures in found for error in failures.values()):
            raise error
        return [values[0] for values, _ in found]

"""Which mode of selection explains a locus best, and a test that allows for that choice.

The greatest of five likelihood ratios has no chi-squared law, and its law depends on the allele's
frequency: near a half, overdominance can explain any locus that hardly moves. So the test compares
it with those of simulated neutral loci that have the study's dates and a like frequency.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from ..._engine import forward
from ..._kept import Kept
from ..errors import FAULTS, OutOfReachError
from ..initial import Beta, Stationary
from ..observations import Observations
from ..parameters import NEUTRALITY, Parameters, Problem
from ..results import Estimate
from .curves import Search
from .profiles import Climb
from .surfaces import Surface, Surfaces

COLUMNS = "mode", "mode_s", "mode_ratio", "mode_p_value"
_MODES = {
    "additive": Parameters(h=0.5),
    "dominant": Parameters(h=1.0),
    "recessive": Parameters(h=0.0),
    "overdominant": Parameters(heterozygote=True),  # underdominant if s is negative
}
# Of the classes of frequency. They are narrow where the ratio's law changes, or loci are many.
_LOWER = np.array([0, 0.025, 0.07, 0.17, 0.27, 0.38, 0.46])
_EDGES = np.r_[_LOWER, 1 - _LOWER[::-1]]
_NULLS, _POOL, _MOST_PATHS = 500, 16_000, 100_000  # loci of each kind, and to choose those from
_TAIL = 10  # past the highest so many of them, the chance falls as a chi-squared law of 2 degrees
_FIRST_TIMES, _LATER_TIMES = 24, 72  # the first dates are kept apart, and the rest are pooled
_FEW, _PLACES, _ORIGINS = 256, 4, 24  # chromosomes; parts of the span; and origins to a class


class Mode(NamedTuple):
    """The best mode, its gamma unless that is on a bound, and its likelihood ratio."""

    name: str
    gamma: float | None
    ratio: float


def best(surface: Surface) -> Search[Mode]:
    (neutral,), found = (yield from surface.at([NEUTRALITY])), []
    for name, parameters in _MODES.items():
        curve = yield from Climb(surface, parameters).peak()
        name = "underdominant" if parameters.heterozygote and curve.argmax < 0 else name
        gamma = None if curve.on_bound else curve.argmax
        found.append(Mode(name, gamma, max(2 * (curve.best - neutral), 0.0)))
    return max(found, key=lambda mode: mode.ratio)


class _Design(NamedTuple):
    """What simulated loci have in common with a real one, all rounded."""

    chromosomes: int
    paths: int
    first: float
    last: float
    origin: float | None


class Nulls:
    """The ratios of simulated neutral loci, for each kind of locus that a scan has met so far.

    They depend on the study's dates, and not on its other loci.
    """

    def __init__(self) -> None:
        self._ratios: dict[tuple[object, ...], Floats] = {}
        self._pool: Kept[tuple[Observations, Floats]] = Kept()

    def test(self, surfaces: Surfaces, estimates: dict[int, Estimate]) -> dict[int, Estimate]:
        """The estimates of some loci, with the p-value of each one's mode."""
        data, problem = surfaces.likelihood.data, replace(surfaces.problem, breaks=())
        (sizes, counts), kinds, found = data.totals(), {}, {}
        places = np.searchsorted(_EDGES[1:-1], _folded(problem, counts / np.maximum(sizes, 1e-300)))
        for number, estimate in estimates.items():
            design = _design(surfaces, number, sizes[number], estimate.neutral_origin)
            kinds[number] = design, int(places[number])
        for number, kind in sorted(kinds.items(), key=lambda item: repr(item[1])):
            estimate, key = estimates[number], (problem.demography, *kind)
            try:
                if key not in self._ratios:
                    self._ratios[key] = self._simulated(problem, data.design, *kind)
                p_value = _p_value(self._ratios[key], estimate.values["mode_ratio"])
                found[number] = estimate._replace(values=estimate.values | {COLUMNS[-1]: p_value})
            except FAULTS as error:
                found[number] = estimate._replace(trouble=f"no test of its mode: {error}")
        return found

    def _simulated(self, problem: Problem, dates: Floats, design: _Design, place: int) -> Floats:
        pool, frequencies = self._pool.get(
            lambda: _pool(problem, dates, design), (problem.demography, design)
        )
        distances = np.maximum(_EDGES[place] - frequencies, frequencies - _EDGES[place + 1]).clip(0)
        chosen = np.argsort(np.nan_to_num(distances, nan=2), kind="stable")[:_NULLS]
        surfaces = Surfaces(pool.take(chosen), problem)

        def ratio(number: int) -> Search[float]:
            try:
                return (
                    yield from best(Surface(surfaces, number, False, problem.free_origin))
                ).ratio
            except FAULTS:
                return math.nan

        loci = np.flatnonzero((distances[chosen] >= 0) & (surfaces.likelihood.spans > 0)).tolist()
        ratios = np.array([*surfaces.together({n: ratio(n) for n in loci}, bool).values()])
        if np.count_nonzero(ratios >= 0) < 0.9 * _NULLS:
            raise OutOfReachError("too few neutral loci like it could be simulated and fitted")
        return np.sort(ratios[ratios >= 0])


def _folded(problem: Problem, frequencies: Floats) -> Floats:
    """Where the two alleles are alike, the frequency of the rarer."""
    start, (toward, away) = problem.start, problem.demography.mutation.thetas
    alike = isinstance(start, Stationary) or (
        isinstance(start, Beta) and len(set(start.shapes)) == 1
    )
    return np.minimum(frequencies, 1 - frequencies) if alike and toward == away else frequencies


def _design(surfaces: Surfaces, number: int, size: float, origin: float | None) -> _Design:
    data, origins = surfaces.likelihood.data, surfaces.origins
    rows, dates = slice(*data.edges[number : number + 2]), data.design
    # Few chromosomes are rounded to a power of 2, and many to twice a power of 4.
    power = round(math.log2(max(size, 2))) if size < _FEW else 2 * int(math.log2(size) / 2) + 1
    span = data.origins[rows].min(), data.ends[rows].max()
    first, last = np.interp(span, dates[[0, -1]], [0, _PLACES])
    first, last = np.interp(
        [math.floor(first + 0.1), math.ceil(last - 0.1)], [0, _PLACES], dates[[0, -1]]
    ).tolist()
    if origin is not None and origins is not None:
        origin = float(origins[np.searchsorted(origins[1:], origin) // _ORIGINS * _ORIGINS])
    return _Design(2**power, rows.stop - rows.start, first, last, origin)


def _pool(problem: Problem, dates: Floats, design: _Design) -> tuple[Observations, Floats]:
    """Neutral loci, and the frequency seen at each; NaN if it would not be fitted."""
    origin = problem.start.origin if design.origin is None else design.origin
    dates = dates[(dates >= design.first) & (dates <= design.last)]
    if len(distinct := np.unique(dates)) > _FIRST_TIMES + _LATER_TIMES:
        later = np.linspace(_FIRST_TIMES, len(distinct) - 1, _LATER_TIMES).round().astype(int)
        distinct = distinct[np.r_[:_FIRST_TIMES, later]]
    nearest = np.interp(dates, distinct, range(len(distinct))).round().astype(int)
    totals = np.cumsum(np.bincount(nearest, minlength=len(distinct))) / len(dates)
    sizes = np.diff(np.round(totals * max(design.chromosomes / design.paths, 2)), prepend=0).astype(
        int
    )
    times, sizes = distinct[sizes > 0], sizes[sizes > 0]
    origin = float(times[0]) if origin is None else origin
    count = max(min(_POOL, _MOST_PATHS // design.paths), _NULLS) * design.paths
    x, after = np.zeros((count, len(times))), times >= origin
    x[:, after] = forward.sample(
        Kept(),
        problem.model(NEUTRALITY).after(origin),
        problem.start.for_engine,
        times[-1] - origin,
        times[after] - origin,
        count,
        seed=1,
        first=0,
        threads=1,
        segregating=problem.start.segregating,
    )
    rng = np.random.default_rng(1)
    if design.paths > 1:  # replicates start from about the same frequency
        groups = np.argsort(x[:, 0], kind="stable").reshape(-1, design.paths)
        x[:] = x[rng.permutation(groups).ravel()]
    counts = rng.binomial(sizes, x.clip(0, 1))
    pool = Observations.on(times, np.broadcast_to(sizes, counts.shape), counts, design.paths)
    size, seen = pool.totals()
    return pool, np.where((seen > 0) & (seen < size), _folded(problem, seen / size), math.nan)


def _p_value(nulls: Floats, ratio: float) -> float:
    chances = 1 - (np.arange(len(nulls)) + 0.5) / len(nulls)
    within = np.interp(ratio, np.r_[0, nulls[: 1 - _TAIL]], np.r_[1, chances[: 1 - _TAIL]])
    return float(within * math.exp(-max(ratio - nulls[-_TAIL], 0) / 2))

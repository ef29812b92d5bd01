"""The expected (Fisher) information on gamma of a sampling design, and its limits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._checks import Floats
from .._engine import densities, forward
from .._kept import Kept
from .._laws import stationary
from .._model import Epoch, Model, Mutation, Period, Selection
from .initial import Beta, FirstLaw, Known, Stationary
from .observations import Locus, Observations
from .solvers import jacobi
from .solvers.likelihood import Likelihood

# Derivatives are differences over this part of the best possible standard error: large against
# the error of a likelihood, and small enough for a bias below 1%.
_STEP = 0.1
_PATH_POINTS = 65  # for the integral along a path, and as many again packed towards its start
_INITIAL_NODES = 24
_POINTS_PER_WIDTH = 4  # of the transition density in the angle


@dataclass(frozen=True)
class Information:
    """Expected information on ``gamma``. Times N squared, it is the information on s.

    One over its square root is the standard error to expect from one locus.

    Attributes
    ----------
    design
        From the planned samples.
    end_samples
        From the first and the last of them alone.
    end_points
        From the exact frequencies at the start and the end: the most that two samples can give.
    whole_path
        From the exact frequency at all times: the most that any design can give.
    design_error
        The standard error of `design`, which is a mean over simulated series.
    end_samples_error
        That of `end_samples`.
    whole_path_error
        That of `whole_path`. `end_points` has none, since it comes from quadrature.
    """

    design: float
    end_samples: float
    end_points: float
    whole_path: float
    design_error: float
    end_samples_error: float
    whole_path_error: float


def information(
    epochs: Sequence[Epoch], mutation: Mutation, design: Locus, start: FirstLaw, n: int, seed: int
) -> Information:
    origin = start.time(design)
    start = replace(start, origin=0.0)

    def along(change: float, base: float) -> Model:
        """With `base` times each epoch's selection, and `change` times its derivative in gamma."""
        periods = []
        for e in epochs:
            less = Selection.diploid(-change, 0.5 if e.h is None else e.h)
            periods.append(Period(e.start, e.size, e._sigma * base - less))
        return Model(tuple(periods), mutation).after(origin)

    model, per_gamma = along(0.0, 1.0), along(1.0, 0.0)
    duration = float(design.times[-1]) - origin
    times, _, sizes = design.since(origin).T
    even = np.linspace(0, 1, _PATH_POINTS)
    changes = [epoch.start for epoch, _ in model.spans(duration)]
    grid = np.unique(np.r_[duration * even, duration * even**3, times, changes])
    paths = forward.sample(
        Kept(),
        model,
        start.for_engine,
        duration,
        grid,
        n,
        seed=seed,
        first=0,
        threads=None,
        segregating=start.segregating,
    )
    path, path_error = _mean(_along_paths(per_gamma, grid, paths))
    # A stationary first frequency has its own, the variance of its score.
    initial = _from_wright(model, per_gamma) if isinstance(start, Stationary) else 0.0
    path += initial
    # The likelihood also bends where gamma changes the course of a path, or its chance to fix.
    reach = max(period.selection.greatest for period in per_gamma.periods) * min(duration, 1)
    step = _STEP / max(math.sqrt(path), reach)
    models = [along(change, 1.0) for change in (-step, 0, step)]
    if start.segregating:  # conditioning takes out what the allele's survival says
        last = np.array([[duration, 0.0, 0.0]])
        chances = [forward.log_evidence(m, 0.0, last, segregating=True) for m in models]
        path += (chances[0] - 2 * chances[1] + chances[2]) / step**2
    # Whole alleles are drawn, so a fractional size is rounded.
    sizes = np.round(sizes)
    counts = np.random.default_rng(seed).binomial(
        sizes.astype(np.int64), paths[:, np.searchsorted(grid, times)]
    )
    ends = np.zeros(len(times))
    ends[[0, -1] if len(times) else []] = 1
    (full, full_error), (two, two_error) = (
        _from_samples(models, step, start, np.r_[times, duration], sizes * kept, counts * kept)
        for kept in (np.ones(len(times)), ends)
    )
    exact = initial + _from_end_points(models, start, duration) / step**2
    return Information(full, two, exact, max(path, 0.0), full_error, two_error, path_error)


def _mean(values: Floats) -> tuple[float, float]:
    return max(float(values.mean()), 0.0), float(values.std(ddof=1)) / math.sqrt(len(values))


def _along_paths(per_gamma: Model, grid: Floats, paths: Floats) -> Floats:
    """Girsanov's information: the integral of size x(1-x) (d sigma / d gamma)^2 over time."""
    total = np.zeros(len(paths))
    for k, number in enumerate(per_gamma.clock.epoch_at(grid[:-1]).tolist()):
        (_, size, selection), x = per_gamma.periods[number], paths[:, k : k + 2]
        total += size * (grid[k + 1] - grid[k]) * (x * (1 - x) * selection(x) ** 2).mean(axis=1)
    return total


def _from_wright(model: Model, per_gamma: Model) -> float:
    rule = jacobi.Rule(int(jacobi.PEAK_DEGREE * math.sqrt(jacobi.wright_precision(model, 0.0))))
    masses, score = (
        np.exp(rule.log_wright(model, 0.0)),
        2 * per_gamma.periods[0].scaled.fitness(rule.x),
    )
    return float(masses @ (score - masses @ score) ** 2)


def _from_samples(
    models: list[Model], step: float, start: FirstLaw, times: Floats, sizes: Floats, counts: Floats
) -> tuple[float, float]:
    """The mean curvature of the log likelihoods of simulated `counts`. `times` ends the series."""
    distinct, index = np.unique(counts, axis=0, return_inverse=True)
    times = np.unique(times)
    padding = np.zeros(len(times) - len(sizes))
    loci = [Locus(times, np.r_[sizes, padding], np.r_[row, padding]) for row in distinct]
    likelihood = Likelihood(
        Observations.of([[locus] for locus in loci]), start, models[1], always_checked=True
    )
    below, at, above = (likelihood.all(model)[index.ravel()] for model in models)
    curvature = (2 * at - below - above) / step**2
    # The squared score has the same mean, so their difference is a control variate.
    control = ((above - below) / (2 * step)) ** 2 - curvature
    (variance, covariance), _ = np.cov(control, curvature)
    return _mean(curvature - (covariance / variance if variance else 0) * control)


def _from_end_points(models: list[Model], start: FirstLaw, duration: float) -> float:
    """The squared Hellinger distance of the two laws at the end, which is I times the step squared.

    In this form an outcome that is too rare to compute well counts for next to nothing.
    """
    below, at, above = models
    if not isinstance(start, Known):
        # Quantiles packed towards 0 and 1, where the information changes fastest.
        roots, weights = special.roots_legendre(_INITIAL_NODES)
        angle = math.pi / 4 * (roots + 1)
        weights = weights * math.pi / 4 * np.sin(2 * angle)
        if isinstance(start, Beta):
            starts = special.betaincinv(start.shapes[0], start.shapes[1], np.sin(angle) ** 2)
        else:
            first = at.periods[0]
            law = stationary.wright(first.scaled, at.mutation * first.size)
            starts = np.asarray(law.ppf(np.sin(angle) ** 2))
    else:
        starts, weights = np.array([start.frequency]), np.ones(1)
    total = 0.0
    for x, weight in zip(starts.tolist(), weights.tolist(), strict=True):
        if start.segregating or x not in (0, 1) or not at.mutation.absorbs(x):
            law_of = _final_law_with_mutation if at.mutation else _final_law
            one, other = (law_of(model, x, duration, below) for model in (below, above))
            total += weight * float(((np.sqrt(one) - np.sqrt(other)) ** 2).sum())
    return total


def _precision(model: Model, duration: float) -> float:
    return 1 / float(model.clock.reading(duration)) + 2 * model.strength(duration)


def _final_law_with_mutation(model: Model, x: float, duration: float, scale: Model) -> Floats:
    """The chances of the points of a rule that suits `scale`, then that of absorption."""
    *_, (last, _) = model.spans(duration)
    mutation = model.mutation * last.size
    precision = _precision(scale, duration) + sum(mutation.thetas)
    rule = jacobi.Rule(int(jacobi.PEAK_DEGREE * math.sqrt(precision)))
    logs = densities.log_reduced_density(model, np.asarray(x), rule.x, duration)
    logs += rule.log_masses(np.array(mutation.shapes))
    if x == 0 and mutation.absorbs(0):
        return np.asarray(special.softmax(logs))
    inside = np.exp(logs + mutation.log_departure(x))
    return np.append(inside, max(1 - inside.sum(), 0) * (0 in mutation.thetas))


def _final_law(model: Model, x: float, duration: float, scale: Model) -> Floats:
    """The chances of the cells of a grid that suits `scale`, then those of loss and fixation."""
    points = int(_POINTS_PER_WIDTH * math.pi * math.sqrt(_precision(scale, duration))) + 64
    roots, weights = special.roots_legendre(8)
    cells = -(-points // len(roots))
    angle = ((np.arange(cells)[:, None] + (roots + 1) / 2) * (math.pi / 2 / cells)).ravel()
    weights = np.tile(weights, cells) * (math.pi / 4 / cells) * np.sin(2 * angle)
    logs = densities.log_reduced_density(model, np.asarray(x), np.sin(angle) ** 2, duration)
    if x == 0:
        inside: Floats = weights * np.exp(logs - logs.max())
        return inside / float(inside.sum())
    inside = weights * np.exp(logs) * x * (1 - x)
    # The mean of X, less its part from inside, is the chance of fixation; likewise for loss.
    absorbed = [
        math.exp(forward.log_evidence(model, x, np.array([[duration, count, 1.0]]))) - inside @ y
        for count, y in ((0.0, np.cos(angle) ** 2), (1.0, np.sin(angle) ** 2))
    ]
    return np.concatenate([inside, np.maximum(absorbed, 0)])

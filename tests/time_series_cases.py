"""Data for the time-series tests, made without the code that they test, and single solvers."""

import functools
import math

import numpy as np

import wfbridge as wf
from common import ROOT
from wfbridge._timeseries.initial import first_law
from wfbridge._timeseries.observations import Observations
from wfbridge._timeseries.solvers.chain.solver import Chain
from wfbridge._timeseries.solvers.collocation import CHEAP_DEGREE, Collocation
from wfbridge._timeseries.solvers.engine import Engine
from wfbridge._timeseries.solvers.likelihood import from_origin

HORSE = ROOT / "examples" / "horse.tsv"
HORSES = wf.Population(2500, generation_time=5)


def horse(locus):
    return wf.TimeSeries.read(HORSE, HORSES)[locus]


def _by(make, series, diffusion, initial="uniform", origin=None, floor=-math.inf):
    """The log likelihood from one solver alone."""
    start, model = first_law(initial, origin), diffusion._model
    solver = make(from_origin(Observations.of([series._paths]), start), start, model)
    with np.errstate(all="ignore"):
        return solver.log_likelihoods(model, np.array([0]), np.array([floor]))[0]


by_collocation = functools.partial(_by, lambda *given: Collocation(*given[:2], CHEAP_DEGREE))
by_engine = functools.partial(_by, lambda *given: Engine(*given[:2], seed=0))
by_chain = functools.partial(_by, lambda *given: Chain(*given, given[2].selections[0][1:]))


def wright_fisher(rng, starts, times, gamma, h=0.5, N=1000):
    """Frequencies of the discrete model at diffusion `times`, a row for each of `starts`."""
    x, s, columns = np.asarray(starts), gamma / N, []
    for generations in np.diff(np.round(2 * N * np.asarray(times)).astype(int), prepend=0):
        for _ in range(generations):
            x = rng.binomial(2 * N, x + s * x * (1 - x) * (h + (1 - 2 * h) * x)) / (2 * N)
        columns.append(x)
    return np.transpose(columns)


def history(name, s, h, generations):
    """The last `generations` of Europe, or of a made-up history of 200 epochs, at N = 7,310."""
    population = wf.Population.from_demes(ROOT / "examples" / "europe.yaml", N=7310)
    if name == "europe":
        return population.diffusion(s=s, h=h, generations=generations)
    k = np.arange(200)
    logs = {"exponential": k / 40 - 2, "cycles": np.sin(k / 7), "erratic": 2 * np.sin(k**2)}[name]
    starts = k / 200 * population.time(generations=generations)
    return wf.Diffusion.piecewise(
        wf.Epoch(start, size, population.gamma(s), h)
        for start, size in zip(starts, np.exp(logs), strict=True)
    )

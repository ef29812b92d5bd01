"""Data for the time-series tests, made without the code that they test, and single routes."""

import math

import numpy as np

import wfbridge as wf
from common import ROOT
from wfbridge._timeseries.likelihood import routes
from wfbridge._timeseries.likelihood.panel import Course, Panel
from wfbridge._timeseries.likelihood.tables import Tables
from wfbridge._timeseries.options import start_of

HORSE = ROOT / "examples" / "horse.tsv"
HORSES = wf.Population(2500, generation_time=5)


def horse(locus):
    return wf.TimeSeries.read(HORSE, HORSES)[locus]


def by_route(route, series, diffusion, initial="uniform", origin=None, floor=-math.inf):
    panel = Panel([series._locus], start_of(initial, origin).under(diffusion._model.mutation))
    course = Course(panel, diffusion._model, Tables())
    with np.errstate(all="ignore"):
        return route.log_likelihoods(course, np.array([0]), np.array([floor]), 450)[0]


def by_engine(series, diffusion, initial="uniform", origin=None):
    return routes.by_engine(
        diffusion._model, series._locus, start_of(initial, origin).under(diffusion._model.mutation)
    )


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

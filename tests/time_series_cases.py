"""Data for the time-series tests, made without the code that they test."""

import numpy as np

import wfbridge as wf
from common import ROOT

HORSE = ROOT / "examples" / "horse.tsv"
HORSES = wf.Population(2500, generation_time=5)


def horse(locus):
    return wf.TimeSeries.read(HORSE, HORSES)[locus]


def wright_fisher(rng, starts, times, gamma, h=0.5, N=1000):
    """Frequencies of the discrete model at diffusion `times`, a row for each of `starts`."""
    x, s, columns = np.asarray(starts), gamma / N, []
    for generations in np.diff(np.round(2 * N * np.asarray(times)).astype(int), prepend=0):
        for _ in range(generations):
            x = rng.binomial(2 * N, x + s * x * (1 - x) * (h + (1 - 2 * h) * x)) / (2 * N)
        columns.append(x)
    return np.transpose(columns)

"""The posterior law of the frequency through time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._checks import Floats
from ..._engine import forward
from ..._kept import Kept
from ..._model import Model, angles
from .. import blas
from ..data import Start, observations
from ..likelihood import laplace
from ..likelihood.chain.states import States
from ..likelihood.choice import Source
from ..samples import Samples

_MOST_TIMES = 101  # about; the times of a few samples come on top
_FEW_SAMPLES = 40
_PATHS = 4000
_LEAST_LEVEL = 1e-4  # quantiles of 0 and 1 are those of this and its complement


class Trajectory(NamedTuple):
    """At each of `times` the mean, and in a row for each level the quantiles."""

    times: Floats
    means: Floats
    quantiles: Floats


@blas.one_thread()
def posterior(
    samples: Samples, row: int, start: Start, model: Model, levels: Floats, seed: int
) -> Trajectory:
    """Of one row, from its origin to its last time. `seed` serves only for the engine's paths."""
    locus, levels = samples.locus(row), levels.clip(_LEAST_LEVEL, 1 - _LEAST_LEVEL)
    origin = start.time(locus)
    if origin >= locus.times[-1]:
        raise ValueError("its samples span no time")
    path = replace(samples, edges=np.arange(len(samples.sizes) + 1), design=locus.times).take([row])
    source = Source(path, start)
    found: Trajectory | None = None
    with np.errstate(all="ignore"):
        peak = source.peak(model, 0) if samples.mixture is None else None
        if peak and peak.error < laplace.CLOSE:
            found = _from_peak(peak, levels)
        elif laws := source.chain.posterior(model, 0):
            found = _from_chain(*laws, levels)
        elif (peak := peak or source.peak(model, 0)) and peak.error < laplace.ROUGH:
            found = _from_peak(peak, levels)
    if found is None:
        if samples.mixture:
            raise ValueError("the model is out of reach for genotype likelihoods or pools")
        times, rows = (
            np.linspace(0, locus.times[-1] - origin, _MOST_TIMES),
            observations(locus, origin),
        )
        paths = forward.sample(
            Kept(),
            model.after(origin),
            start.initial,
            times[-1],
            times,
            _PATHS,
            seed=seed,
            first=0,
            threads=None,
            observations=rows[rows[:, 0] > 0] if start.new else rows,
            segregating=start.new,
        )
        return Trajectory(times + origin, paths.mean(axis=0), np.quantile(paths, levels, axis=0))
    wanted = np.linspace(found.times[0], found.times[-1], _MOST_TIMES)
    wanted = np.append(wanted, locus.times if len(locus.times) <= _FEW_SAMPLES else [])
    kept = np.unique(np.interp(wanted, found.times, np.arange(len(found.times))).round()).astype(
        int
    )
    return Trajectory(found.times[kept], found.means[kept], found.quantiles[:, kept])


def _from_peak(peak: laplace.Peak, levels: Floats) -> Trajectory:
    """The angle is normal about the likeliest path."""
    x = special.expit(peak.log_odds)
    variances = np.minimum(peak.variances, 1) * x * (1 - x)
    y = angles.angle(x) + np.outer(special.ndtri(levels), np.sqrt(variances))
    return Trajectory(
        peak.times, x + (1 - 2 * x) * variances / 4, angles.frequency(y.clip(0, np.pi))
    )


def _from_chain(times: Floats, states: States, laws: Floats, levels: Floats) -> Trajectory:
    """A node's chance is spread over the angles nearer to it than to any other."""
    nodes = states.angles[0, : states.count + 2]
    edges = np.r_[0, 0, (nodes[2:-1] + nodes[1:-2]) / 2, np.pi, np.pi]
    quantiles = np.empty((len(levels), len(times)))
    for k, law in enumerate(laws):
        if law[len(nodes) :].sum() > 0.5:  # the known first frequency
            quantiles[:, k] = round(states.x[-1], 12)
        else:
            below = np.r_[0, law[: len(nodes)].cumsum()]
            quantiles[:, k] = angles.frequency(np.interp(levels, below, edges))
    return Trajectory(times, (laws @ states.x).round(12), quantiles)

"""Compare the default sampler with the marginals of random models from its whole range.

    python tests/verify.py [--models 200] [--paths 1000000] [--general]

Each model is checked at one random time. With --general the models have mutation, and often
polynomial selection. The draws are compared with the marginal law from the engine's densities. Both
are compared with the law from `independent`, which shares no code with the engine, unless that
declines the model. Where the multiprecision series can do the model, the marginal density is also
checked against that. The exit status is 1 if anything is out of bounds.
"""

import argparse
import math
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from time import process_time
from typing import NamedTuple

import numpy as np
from scipy import stats

import independent
import path_laws as laws
import wfbridge as wf

# Paths are drawn from the end back, so the time to check is kept within this many steps of the
# end. Without that, a model with |gamma| T near 1e4 would take a quarter of an hour.
MOST_STEPS = 600
DENSITY_LIMIT = 3e-6  # three densities, each good to 1e-6
MARGINAL_LIMIT = 1e-5  # what Bridge.marginal promises of its CDF


class Comparison(NamedTuple):
    """The greatest gaps between the independent CDF and three others, and what it cost."""

    draws: float
    marginal: float
    coarser: float
    seconds: float


class Result(NamedTuple):
    gap: float
    mass_error: float
    density_error: float | None
    comparison: Comparison | None


def time_to_check(bridge, rng):
    model = bridge._model
    rate = max(max(2 * model._strength_in(p), 100 / p.size) for p in model.periods)
    return bridge.duration - rng.random() * min(bridge.duration, MOST_STEPS / rate)


def multiprecision_error(bridge, time, points):
    """The greatest error of the marginal's log density, or None if the series is out of reach."""
    epoch, *others = bridge.epochs
    shortest = min(time, bridge.duration - time)
    if others or epoch.selection or any(bridge.mutation):
        return None
    if (epoch.gamma and epoch.h != 0.5) or abs(epoch.gamma) > 500 or shortest < 5e-4:
        return None
    diffusion = wf.Diffusion(epoch.gamma)
    start, end = np.clip([bridge.start, bridge.end], 1e-30, 1 - 2**-53)
    whole = diffusion.logpdf(start, end, bridge.duration, digits=16)
    expected = [
        diffusion.logpdf(start, x, time, digits=16)
        + diffusion.logpdf(x, end, bridge.duration - time, digits=16)
        - whole
        for x in points
    ]
    return np.abs(laws.marginal_log_density(bridge, time, points) - np.float64(expected)).max()


def marginal_error(law, reference):
    """The greatest gap between the CDFs, out to where a double rounds to 0 or 1."""
    levels = np.r_[1e-280, 1e-100, 1e-30, reference.levels(), 1].clip(1e-280, 1 - 1e-13)
    return np.abs(law.cdf(levels) - reference.cdf(levels)).max()


def compare(bridge, time, law, draws):
    began = process_time()
    reference = independent.marginal_of(bridge, time)
    seconds = process_time() - began
    gaps = laws.gap_from(reference, draws), marginal_error(law, reference), reference.error
    return Comparison(*gaps, seconds)


def check(number, paths, general):
    rng = np.random.default_rng(number)
    bridge = laws.random_general_bridge(rng) if general else laws.random_bridge(rng)
    time = time_to_check(bridge, rng)
    draws = bridge.sample(paths, [time], rng=rng, threads=1).frequencies[:, 0]
    law = bridge.marginal(time)
    if any(bridge.mutation):
        gap, mass = laws.gap_from(law, draws), math.exp(law._table.log_mass)
    else:
        gap, mass = laws.marginal_gap(bridge, time, draws)
    error = multiprecision_error(bridge, time, np.quantile(draws, [0.001, 0.5, 0.999]))
    try:
        comparison = compare(bridge, time, law, draws)
        compared = "{:.5f}\t{:.1e}\t{:.1e}\t{:.1f}".format(*comparison)
    except independent.Declined as reason:
        comparison, compared = None, f"declined: {reason}\t-\t-\t-"
    shown = "-" if error is None else f"{error:.1e}"
    row = f"{number}\t{gap:.5f}\t{mass - 1:.1e}\t{shown}\t{compared}\t{time!r}\t{bridge!r}"
    print(row, flush=True)
    return Result(gap, abs(mass - 1), error, comparison)


def report_draws(gaps, paths):
    """Each report prints its figures and says whether they are in bounds, which NaN is not."""
    exact = stats.kstwo(paths)
    worst, limit = np.max(gaps), exact.isf(1e-6 / len(gaps))
    fit = stats.kstest(gaps, exact.cdf).pvalue
    print(f"  greatest CDF gap of the draws {worst:.5f} (limit {limit:.5f})")
    print(f"  mean CDF gap {np.mean(gaps):.6f}, and {0.8687 / math.sqrt(paths):.6f} if exact")
    print(f"  the gaps follow the law of exact draws with p = {fit:.2f}")
    return worst <= limit and fit >= 1e-6


def report_engine(results, paths):
    print(f"{len(results)} models, {paths:,} paths each, against the engine's densities")
    drawn = report_draws([r.gap for r in results], paths)
    mass = np.max([r.mass_error for r in results])
    errors = [r.density_error for r in results if r.density_error is not None]
    worst = np.max(errors, initial=0)
    print(f"  greatest error of a marginal's mass {mass:.1e}")
    print(
        f"  greatest log density error against multiprecision {worst:.1e}, in {len(errors)} models"
    )
    return drawn and mass <= 1e-5 and worst <= DENSITY_LIMIT


def report_independent(results, paths):
    met = [r.comparison for r in results if r.comparison]
    print(f"{len(met)} of {len(results)} models met the independent route")
    if not met:
        return False
    gaps, errors, coarser, seconds = np.transpose(met)
    drawn = report_draws(gaps, paths)
    print(f"  greatest CDF gap of Bridge.marginal {errors.max():.1e} (limit {MARGINAL_LIMIT:.0e})")
    print(f"  greatest CDF gap between the route's last two resolutions {coarser.max():.1e}")
    print(f"  the route took {seconds.sum():.0f} s of processor time for those models")
    return drawn and errors.max() <= MARGINAL_LIMIT and len(met) > len(results) / 2


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", type=int, default=200)
    parser.add_argument("--paths", type=int, default=1_000_000)
    parser.add_argument("--first", type=int, default=0, help="the number of the first model")
    parser.add_argument("--general", action="store_true")
    args = parser.parse_args()

    engine = "model\tCDF gap\tmass - 1\tdensity error"
    route = "independent: draws\tmarginal\tresolutions\tseconds"
    print(f"{engine}\t{route}\ttime\tbridge", flush=True)
    with ProcessPoolExecutor() as pool:
        numbers = range(args.first, args.first + args.models)
        results = list(pool.map(partial(check, paths=args.paths, general=args.general), numbers))
    return not all([report_engine(results, args.paths), report_independent(results, args.paths)])


if __name__ == "__main__":
    sys.exit(int(main()))

"""Compare the default sampler with the marginals of random models from its whole range.

    python tests/verify.py [--models 200] [--paths 1000000] [--general]

Each model is checked at one random time. With --general the models have mutation, and often
polynomial selection. Where the multiprecision series can do the model, the marginal density is also
checked against that. The exit status is 1 if anything is out of bounds.
"""

import argparse
import math
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy import stats

import path_laws as laws
import wfbridge as wf

# Paths are drawn from the end back, so the time to check is kept within this many steps of the
# end. Without that, a model with |gamma| T near 1e4 would take a quarter of an hour.
MOST_STEPS = 600
DENSITY_LIMIT = 3e-6  # three densities, each good to 1e-6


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


def check(number, paths, general):
    rng = np.random.default_rng(number)
    bridge = laws.random_general_bridge(rng) if general else laws.random_bridge(rng)
    time = time_to_check(bridge, rng)
    draws = bridge.sample(paths, [time], rng=rng, threads=1).frequencies[:, 0]
    if any(bridge.mutation):
        law = bridge.marginal(time)
        gap, mass = laws.gap_from(law, draws), math.exp(law._table.log_mass)
    else:
        gap, mass = laws.marginal_gap(bridge, time, draws)
    error = multiprecision_error(bridge, time, np.quantile(draws, [0.001, 0.5, 0.999]))
    shown = "-" if error is None else f"{error:.1e}"
    print(f"{number}\t{gap:.5f}\t{mass - 1:.1e}\t{shown}\t{time!r}\t{bridge!r}", flush=True)
    return gap, abs(mass - 1), error


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", type=int, default=200)
    parser.add_argument("--paths", type=int, default=1_000_000)
    parser.add_argument("--first", type=int, default=0, help="the number of the first model")
    parser.add_argument("--general", action="store_true")
    args = parser.parse_args()

    print("model\tCDF gap\tmass - 1\tdensity error\ttime\tbridge", flush=True)
    with ProcessPoolExecutor() as pool:
        numbers = range(args.first, args.first + args.models)
        gaps, masses, errors = zip(
            *pool.map(partial(check, paths=args.paths, general=args.general), numbers), strict=True
        )
    errors = [error for error in errors if error is not None]

    exact = stats.kstwo(args.paths)
    limit = exact.isf(1e-6 / args.models)
    fit = stats.kstest(gaps, exact.cdf).pvalue
    print(f"{args.models} models, {args.paths:,} paths each")
    print(f"greatest CDF gap {max(gaps):.5f} (limit {limit:.5f})")
    print(f"mean CDF gap {np.mean(gaps):.6f}, and {0.8687 / math.sqrt(args.paths):.6f} if exact")
    print(f"the gaps follow the law of exact draws with p = {fit:.2f}")
    print(f"greatest error of a marginal's mass {max(masses):.1e}")
    worst = max(errors, default=0)
    print(f"greatest log density error against multiprecision {worst:.1e}, in {len(errors)} models")
    return max(gaps) > limit or fit < 1e-6 or max(masses) > 1e-5 or worst > DENSITY_LIMIT


if __name__ == "__main__":
    sys.exit(int(main()))

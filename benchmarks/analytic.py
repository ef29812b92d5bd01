"""How long each analytic function takes on seeded models from the whole range, and what it refuses.

    python benchmarks/analytic.py [--calls 100] [FUNCTION ...]

Times are seconds of processor time, since the promise is in seconds. The exit status is 1 if a call
takes more than 10.
"""

import argparse
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import wfbridge as wf

LONGEST = 10.0


class Case(NamedTuple):
    diffusion: wf.Diffusion
    steady: wf.Diffusion  # the same sizes at one scaled selection, for the calls that need that
    x: float
    y: float
    t: float
    series: wf.TimeSeries

    @property
    def bridge(self) -> wf.Bridge:
        return self.diffusion.bridge(self.x, self.y, self.t)


def case(seed: int) -> Case:
    """Half the gammas are uniform and half log-uniform, and a third of models have one epoch."""
    rng = np.random.default_rng(seed)
    count = 1 if seed % 3 == 0 else int(rng.integers(2, 31))
    t = 10 ** rng.uniform(-4, np.log10(5))
    gamma = rng.uniform(-1e3, 1e4) if seed % 2 else rng.choice([-0.1, 1]) * 10 ** rng.uniform(0, 4)
    h = rng.choice([0.5, 0, 1, *rng.uniform(-1, 3, 3)])
    starts = [0, *np.sort(rng.uniform(0, t, count - 1))]
    epochs = list(zip(starts, 10 ** rng.uniform(-2, 2, count), strict=True))
    x, y = (rng.choice([rng.uniform(), 10 ** rng.uniform(-6, 0)]) for _ in range(2))
    powers = [(start, 2.0 ** round(np.log2(size))) for start, size in epochs]  # for exact products
    return Case(
        wf.Diffusion.piecewise(wf.Epoch(start, size, gamma, h) for start, size in epochs),
        wf.Diffusion.piecewise(wf.Epoch(start, size, gamma / size, h) for start, size in powers),
        x,
        y,
        t,
        wf.TimeSeries(np.linspace(0, t, 4), 30, rng.binomial(30, np.linspace(x, y, 4))),
    )


FUNCTIONS: dict[str, Callable[[Case], object]] = {
    "pdf": lambda c: c.diffusion.logpdf(c.x, c.y, c.t),
    "loss_probability": lambda c: c.diffusion.loss_probability(c.x, c.t),
    "fixation_probability": lambda c: c.diffusion.fixation_probability(c.x),
    "hitting_probability": lambda c: c.steady.hitting_probability(c.x, c.y),
    "scale": lambda c: c.steady.scale(c.x),
    "first_passage": lambda c: c.steady.first_passage(c.x, c.y).cdf(c.t),
    "marginal": lambda c: c.bridge.marginal(0.37 * c.t).mean(),
    "transition_pdf": lambda c: c.bridge.transition_logpdf(0.3, 0.6, 0.2 * c.t, 0.7 * c.t),
    "drift": lambda c: c.bridge.drift(0.3, 0.37 * c.t),
    "log_likelihood_ratio": lambda c: c.bridge.log_likelihood_ratio(9, np.linspace(c.x, c.y, 9)),
    "mode": lambda c: c.bridge.mode(),
    "maximum": lambda c: c.bridge.maximum().mean(),
    "log_likelihood": lambda c: c.series.log_likelihood(c.diffusion),
}


def timed(function: Callable[[Case], object], seed: int) -> tuple[float, bool]:
    """The seconds that a call takes, and whether it is refused."""
    arguments, start = case(seed), time.process_time()
    try:
        function(arguments)
    except ValueError:
        return time.process_time() - start, True
    return time.process_time() - start, False


def main() -> bool:
    parser = argparse.ArgumentParser(description=(__doc__ or "").splitlines()[0])
    parser.add_argument("functions", nargs="*", metavar="FUNCTION", help=", ".join(FUNCTIONS))
    parser.add_argument("--calls", type=int, default=100)
    args = parser.parse_args()
    print(f"{'function':22}{'refused':>8}{'over 1 s':>10}{'longest':>9}  seeds over {LONGEST:g} s")
    missed = False
    for name in args.functions or FUNCTIONS:
        seconds, refused = np.transpose([timed(FUNCTIONS[name], i) for i in range(args.calls)])
        slow = np.flatnonzero(seconds > LONGEST).tolist()
        shares = f"{refused.mean():8.0%}{np.mean(seconds > 1):10.0%}"
        print(f"{name:22}{shares}{seconds.max():9.1f} ", *slow, flush=True)
        missed |= bool(slow)
    return missed


if __name__ == "__main__":
    sys.exit(int(main()))

"""How long each analytic function takes on seeded models from the whole range, and what it refuses.

    python benchmarks/analytic.py [--calls 100] [--general] [FUNCTION ...]

Times are seconds of processor time, since the promise is in seconds. The exit status is 1 if a call
takes more than 10. With --general the models have mutation and polynomial selection; a function
that is not defined with some theta has it set to 0.
"""

import argparse
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

import wfbridge as wf
from wfbridge import kingman, neutral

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

    @property
    def lineages(self) -> int:
        """From 2 to a million."""
        return 1 + int(1 / self.x)

    def absorbing(self, *ends: int) -> "Case":
        """With the thetas of these ends at 0."""
        thetas = [0 if end in ends else self.diffusion.mutation[end] for end in (0, 1)]
        return self._replace(
            diffusion=wf.Diffusion.piecewise(self.diffusion.epochs, mutation=thetas)
        )

    def within_reach(self) -> wf.Diffusion:
        """`steady`, with both thetas below 1."""
        thetas = [theta / (1 + theta) for theta in self.steady.mutation]
        return wf.Diffusion.piecewise(self.steady.epochs, mutation=thetas)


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


def general_case(seed: int) -> Case:
    """The same sizes, times and gamma, which is now the greatest |sigma| of degree 0 to 8.

    Each theta is 0 a quarter of the time, and otherwise log-uniform over all that the sizes allow.
    """
    plain, rng = case(seed), np.random.default_rng([seed, 1])
    epochs = plain.diffusion.epochs
    sigma = polynomial.polyfromroots(rng.uniform(0, 1, rng.integers(9)))
    sigma *= epochs[0].gamma / np.abs(polynomial.polyval(np.linspace(0, 1, 201), sigma)).max()
    sizes, shares = [epoch.size for epoch in epochs], rng.uniform(size=2)
    present = rng.uniform(size=2) > 0.25
    thetas = present * (1e-8 / min(sizes)) ** (1 - shares) * (1e3 / max(sizes)) ** shares
    changing = [wf.Epoch(epoch.start, epoch.size, selection=sigma) for epoch in epochs]
    return plain._replace(
        diffusion=wf.Diffusion.piecewise(changing, mutation=thetas),
        steady=wf.Diffusion(selection=sigma, mutation=present * 10 ** (11 * shares - 8)),
    )


def stationary(c: Case) -> float:
    """A theta of 0 is raised to the least that is allowed."""
    epoch = c.diffusion.epochs[-1]
    thetas = np.maximum(c.diffusion.mutation, 1e-8 / epoch.size)
    law = wf.Diffusion(epoch.gamma, epoch.h, epoch.size, selection=epoch.selection, mutation=thetas)
    return float(law.stationary().ppf(c.x))


FUNCTIONS: dict[str, Callable[[Case], object]] = {
    "pdf": lambda c: c.diffusion.logpdf(c.x, c.y, c.t),
    "loss_probability": lambda c: c.absorbing(0).diffusion.loss_probability(c.x, c.t),
    "fixation_probability": lambda c: c.absorbing(1).diffusion.fixation_probability(c.x),
    "hitting_probability": lambda c: c.steady.hitting_probability(c.x, c.y),
    "scale": lambda c: c.within_reach().scale(c.x),
    "stationary": stationary,
    "first_passage": lambda c: c.steady.first_passage(c.x, c.y).cdf(c.t),
    "marginal": lambda c: c.bridge.marginal(0.37 * c.t).mean(),
    "transition_pdf": lambda c: c.bridge.transition_logpdf(0.3, 0.6, 0.2 * c.t, 0.7 * c.t),
    "drift": lambda c: c.bridge.drift(0.3, 0.37 * c.t),
    "log_likelihood_ratio": lambda c: c.absorbing(0, 1).bridge.log_likelihood_ratio(
        9, np.linspace(c.x, c.y, 9)
    ),
    "mode": lambda c: c.absorbing(0, 1).bridge.mode(),
    "maximum": lambda c: c.absorbing(0, 1).bridge.maximum().mean(),
    "log_likelihood": lambda c: c.series.log_likelihood(c.diffusion),
}
# These have no model, and so are the same with --general.
FORMULAS: dict[str, Callable[[Case], object]] = {
    "gegenbauer": lambda c: neutral.gegenbauer(c.lineages, 1 - 2 * c.y),
    "density": lambda c: neutral.density(c.x, c.y, c.t),
    "density_from_zero": lambda c: neutral.density_from_zero(c.y, c.t),
    "density_transform": lambda c: neutral.density_transform(c.x, c.y, 1 / c.t),
    "green_function": lambda c: neutral.green_function(c.x, c.y),
    "passage_transform": lambda c: neutral.passage_transform(c.x, c.y, 1 / c.t),
    "conditioned_density": lambda c: neutral.conditioned_density(c.x, c.y, c.t),
    "stationary_density": lambda c: neutral.stationary_density(c.y),
    "loss_bridge_density": lambda c: neutral.loss_bridge_density(c.x, c.y, 0.37 * c.t, c.t),
    "loss_bridge_drift": lambda c: neutral.loss_bridge_drift(c.y, 0.37 * c.t, c.t),
    "deconvolved_passage_masses": lambda c: neutral.deconvolved_passage_masses(c.x, c.y),
    "deconvolved_maximum_cdf": lambda c: neutral.deconvolved_maximum_cdf(c.y, c.t),
    "lineage_probability": lambda c: kingman.lineage_probability(c.lineages, c.t),
    "coalescence_density": lambda c: kingman.coalescence_density(c.lineages, c.t),
    "coalescence_transform": lambda c: kingman.coalescence_transform(c.lineages, 1 / c.t),
    "total_coalescence_density": lambda c: kingman.total_coalescence_density(c.t),
}


def timed(function: Callable[[Case], object], arguments: Case) -> tuple[float, bool]:
    """The seconds that a call takes, and whether it is refused."""
    start = time.process_time()
    try:
        function(arguments)
    except ValueError:
        return time.process_time() - start, True
    return time.process_time() - start, False


def main() -> bool:
    parser = argparse.ArgumentParser(description=(__doc__ or "").splitlines()[0])
    known = FUNCTIONS | FORMULAS
    parser.add_argument("functions", nargs="*", metavar="FUNCTION", help=", ".join(known))
    parser.add_argument("--calls", type=int, default=100)
    parser.add_argument("--general", action="store_true", help="draw mutation and polynomials")
    args = parser.parse_args()
    draw = general_case if args.general else case
    heading = f"{'function':28}{'refused':>8}{'over 1 s':>10}{'longest':>9}{'refusal':>9}"
    print(f"{heading}  seeds over {LONGEST:g} s")
    missed = False
    for name in args.functions or (FUNCTIONS if args.general else known):
        seconds, refused = np.transpose([timed(known[name], draw(i)) for i in range(args.calls)])
        slow = np.flatnonzero(seconds > LONGEST).tolist()
        shares = f"{refused.mean():8.0%}{np.mean(seconds > 1):10.0%}"
        print(
            f"{name:28}{shares}{seconds.max():9.1f}{(seconds * refused).max():9.1f} ",
            *slow,
            flush=True,
        )
        missed |= bool(slow)
    return missed


if __name__ == "__main__":
    sys.exit(int(main()))

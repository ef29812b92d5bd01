"""Measure the default sampler's error by quadrature, far below what sampling could show.

    python tests/bias.py [--models 400] [--general]

A point of a path comes from the chain of nodes, from the draws at the middles of steps and at
changes, and from the fill between those. For each of these, at steps taken at random, the law of
the engine's own code is compared with the exact one, between the points of real paths. The errors
of a marginal's mean and CDF are at most the sums of theirs. The exit status is 1 if a sum is past
the promise of docs/method.md.
"""

import argparse
import math
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

import draw_laws
import path_laws
from wfbridge._core import binding
from wfbridge._engine import densities, drawing
from wfbridge._model import Model, Period, angles

MOST_MEAN_ERROR, MOST_CDF_ERROR = 5e-5, 2e-5  # the first in standard deviations
DEGREE = 4  # a draw's density over the exact one is expanded in polynomials up to this
POINTS = 64  # of the exact law's quadrature
SHORTER = 3  # its kernels take steps so many times shorter, and so are good to about 1e-8


class Errors(NamedTuple):
    mean: float = 0.0
    cdf: float = 0.0


def _nodes(low, high, shapes):
    """Angles, and log weights for the measure x^(shape0 - 1) (1 - x)^(shape1 - 1) dx."""
    if low > 0 or shapes[0] > 10:
        z, weights = special.roots_legendre(POINTS)
        y = max(low, 0) + (high - max(low, 0)) * (1 + z) / 2
        logs = np.log(weights) + (2 * shapes[0] - 1) * np.log(np.sin(y / 2))
    else:  # in the squared angle, with the power taken by the rule
        k = np.arange(1, POINTS)
        b = shapes[0]
        diagonal = np.r_[b / (b + 1), 0.5 + (b - 1) ** 2 / (2 * (2 * k - 1 + b) * (2 * k + 1 + b))]
        beside = k * (k - 1 + b) / (2 * k - 1 + b) / np.sqrt((2 * k - 2 + b) * (2 * k + b))
        z, weights = draw_laws.jacobi_matrix_rule(diagonal, beside)
        y = high * np.sqrt(np.maximum(z, 1e-30))
        logs = np.log(weights) + (2 * b - 1) * np.log(np.sin(y / 2) / y)
    return y, logs + (2 * shapes[1] - 1) * np.log(np.cos(y / 2))


def _log_kernel(model, anchor, span, x, forward):
    rows, out = drawing.period_rows(model), np.empty_like(x)
    options = {"forward": forward, "densities_only": True, "refinement": SHORTER}
    binding.Pass(rows, angles.frequency(anchor), span, x[0], x[-1], **options).log_density(x, out)
    return out


def _exact_law(models, ends, spans, drawn):
    """Angles and their weights between the two ends, each a span away under its own model."""
    mean = drawn[1] @ drawn[0]
    width = 9 * math.sqrt(spans[0] * spans[1] / sum(spans))
    y, logs = _nodes(mean - width, min(mean + width, 3), models[0].mutation.bridge_shapes)
    for side in range(2):
        logs += _log_kernel(models[side], ends[side], spans[side], angles.frequency(y), not side)
    return y, special.softmax(logs)


def _excess(exact, drawn):
    """The drawn law's weights less the exact one's, on the latter's angles."""
    y, weights = exact
    centre = weights @ y**2
    spread = math.sqrt(weights @ (y**2 - centre) ** 2)
    powers, other = (np.vander((v**2 - centre) / spread, DEGREE + 1, True) for v in (y, drawn[0]))
    root = np.sqrt(weights)
    basis, triangle = np.linalg.qr(root[:, None] * powers)
    gaps = drawn[1] @ other - weights @ powers
    return root * (basis @ np.linalg.solve(triangle.T, gaps))


def _errors_of(laws):
    """Of the mixture of laws, each (whether it is seen from 1, angles, weights, excess)."""
    sides = [upper for upper, *_ in laws]
    flip = 2 * sum(sides) > len(sides)
    x = [angles.frequency(y if upper == flip else np.pi - y) for upper, y, *_ in laws]
    weights, excess = (np.array([law[k] for law in laws]) / len(laws) for k in (2, 3))
    centred = x - np.sum(x * weights)
    mean = np.sum(centred * excess) / math.sqrt(np.sum(centred**2 * weights))
    order = np.argsort(np.ravel(x))
    return Errors(mean, np.abs(np.cumsum(excess.ravel()[order])).max())


class Scheme:
    """The errors of each part of a bridge's draws, over `paths` real paths."""

    def __init__(self, library, bridge, paths, refinement=1.0):
        self.bridge, self.paths, self.refinement = bridge, paths, refinement
        self.plan = draw_laws.Plan(library, bridge, refinement)
        self.clock = bridge._model.clock

    def _real(self, times):
        return np.minimum(self.clock.time_of(np.array(times)), self.bridge.duration)

    def _angles_at(self, *times):
        paths = self.bridge.sample(self.paths, self._real(times), rng=1, threads=1)
        return angles.angle(paths.frequencies)

    def _model_of(self, knot):
        """That of the knot's step, at size 1."""
        model = self.bridge._model
        period = model.period_at(self._real(self.plan.times[knot : knot + 2].mean()))
        return Model((Period(0, 1, period.scaled),), model.mutation * period.size)

    def _compare(self, models, ends, spans, drawn):
        upper = sum(ends) > np.pi
        if upper:
            models, ends = [model.mirrored() for model in models], np.pi - np.array(ends)
        exact = _exact_law(models, ends, spans, drawn or (np.array(ends), spans[::-1] / sum(spans)))
        return upper, *exact, _excess(exact, drawn) if drawn else np.zeros(POINTS)

    def between(self, knot, early, late, r):
        """Of a draw at the share r of the way between two points in the knot's stage."""
        model, span = self._model_of(knot), late - early
        laws = []
        for a, b in self._angles_at(early, late):
            drawn = self.plan.fill(knot, a, b, span, r, model.mutation.bridge_shapes)
            laws.append(self._compare([model] * 2, (a, b), span * np.array([r, 1 - r]), drawn))
        return _errors_of(laws)

    def middle(self, knot):
        early, late = self.plan.times[knot : knot + 2]
        return self.between(knot, early, late, 0.5) if self.plan.rests[knot] > early else Errors()

    def _after(self, knot):
        """The time of the first continuous point past the knot."""
        rest = self.plan.rests[knot]
        return rest if rest > self.plan.times[knot] else self.plan.times[knot + 1]

    def fill(self, knot, r):
        """Of the fill up to the first continuous point past the knot."""
        early = self.plan.times[knot] if self.plan.opens[knot] else self.plan.rests[knot - 1]
        return self.between(knot, early, self._after(knot), r)

    def change(self, knot):
        times = self.plan.rests[knot - 1], self.plan.times[knot], self._after(knot)
        models, laws = [self._model_of(knot - 1), self._model_of(knot)], []
        for a, node, b in self._angles_at(*times):
            drawn = self.plan.change(knot, a, b, times[0], times[2], node)
            laws.append(self._compare(models, (a, b), np.diff(times), drawn))
        return _errors_of(laws)


def worst(errors):
    return Errors(*np.abs([Errors(), *errors]).max(axis=0))


def total(parts):
    return Errors(*np.sum(list(parts.values()), axis=0))


def is_promised(errors, share=1.0):
    return errors.mean < share * MOST_MEAN_ERROR and errors.cdf < share * MOST_CDF_ERROR


def measure(library, bridge, rng, paths=16, refinement=1.0):
    """The greatest errors of each part, at the ends of the bridge and at steps taken at random."""
    scheme = Scheme(library, bridge, paths, refinement)
    count = scheme.plan.rests.size
    knots = {0, min(1, count - 1), count - 1, *rng.integers(count, size=2)}
    changes = np.flatnonzero(scheme.plan.opens)[1:]
    return {
        "middle": worst(map(scheme.middle, knots)),
        "change": worst(map(scheme.change, rng.permutation(changes)[:3])),
        "fill": worst(scheme.fill(knot, rng.uniform(0.1, 0.9)) for knot in knots),
    }


def chain_error(bridge, time, draws):
    """Of the marginal at `time` that the kernels give at the draws' own step."""
    model, left = bridge._model, bridge.duration - time
    x = np.quantile(np.clip(draws, 1e-300, 1 - 1e-16), (np.arange(POINTS) + 0.5) / POINTS)
    sides = [(model, bridge.start, time, True), (model.after(time), bridge.end, left, False)]
    logs = np.zeros(POINTS)
    for part, anchor, span, forward in sides:
        rows = drawing.period_rows(part if forward else part.reversed(span))
        out = np.empty(POINTS)
        binding.Pass(rows, anchor, span, x[0], x[-1], forward=forward).log_density(x, out)
        logs += out - densities.FromAnchor(part, anchor, span, forward)(x)
    excess = (logs - logs.mean()) / POINTS
    return Errors(excess @ (x - x.mean()) / (x.std() or 1), np.abs(np.cumsum(excess)).max())


def check(number, library, general, refinement):
    rng = np.random.default_rng(number)
    bridge = (path_laws.random_general_bridge if general else path_laws.random_bridge)(rng)
    try:
        bridge.sample(1, 2, rng=1)
    except ValueError as error:
        if "past the limit" not in str(error):
            raise
        return bridge, None
    # Errors of either sign cancel over the paths, so a few of them only find where to look.
    for paths in (8, 64):
        parts = measure(library, bridge, np.random.default_rng(number), paths, refinement)
        if is_promised(total(parts), share=0.5):
            break
    time = bridge.duration * rng.random()
    draws = bridge.sample(512, [time], rng=1).frequencies
    try:
        parts["chain"] = worst([chain_error(bridge, time, draws)])
    except ValueError as error:
        if "cannot be computed" not in str(error):
            raise
        print(f"model {number} has no density to compare its chain with: {bridge!r:.200}")
        parts["chain"] = Errors()
    return bridge, parts


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--models", type=int, default=400)
    parser.add_argument("--general", action="store_true", help="with mutation and polynomials")
    parser.add_argument("--refinement", type=float, default=1.0, help="divides the steps")
    args = parser.parse_args()
    results = []
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor() as pool:
        library = draw_laws.build(folder)
        job = partial(check, library=library, general=args.general, refinement=args.refinement)
        for number, (bridge, parts) in enumerate(pool.map(job, range(args.models))):
            if parts is None:
                continue
            results.append(parts | {"sum": total(parts)})
            if not is_promised(results[-1]["sum"]):
                print(f"model {number} is past the promise: {bridge!r:.200} {parts}", flush=True)
    print(f"{args.models - len(results)} of {args.models} models are past the engine's limits")
    print(f"{'greatest error':16}{'of the mean':>12}{'of the CDF':>12}")
    for name in results[0]:
        mean, cdf = worst(parts[name] for parts in results)
        print(f"{name:16}{mean:12.1e}{cdf:12.1e}")
    return 0 if all(is_promised(parts["sum"]) for parts in results) else 1


if __name__ == "__main__":
    sys.exit(main())

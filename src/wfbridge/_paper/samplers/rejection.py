"""The paper's rejection sampler: Bessel bridges, accepted by their weight over the whole path.

A path is weighed on a grid of our own, and read off at the times asked for only once it has been
accepted, so its law does not depend on them.
"""

import itertools
import math
import threading
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ... import _seeds
from ..._checks import Floats
from ..._core.path_weights import Proposals
from ..._engine import drawing
from ..._model import NEUTRAL, Model, Stage, angles

# The trapezoid rule errs in variances by about (rate * step)^2 / 32, here 1e-4.
_RATE_TIMES_STEP = 0.05
_LONGEST_STEP = 0.004  # as short for the neutral part of the weight
_FEWEST_STEPS = 16
_MOST_STEPS = 100_000
_TRIAL_WORK = 400_000  # steps spent on estimating an acceptance rate
_FEWEST_TRIALS, _MOST_TRIALS = 100, 2000
# A step takes 0.1 to 0.2 microseconds, so these are seconds for a path, and an hour for a call.
_HOPELESS_PATH = 5e7
_HOPELESS_CALL = 3e10
_PATIENCE = 100  # times the proposals that a path should need; bad luck has the chance e^-100

ADVICE = 'use the default method="auto", which needs no rejection over the whole path'


class Steps(NamedTuple):
    """The grid on which a path is weighed, with a row of coefficients in x for each step.

    Both polynomials are shifted so that their factors in the weight are at most 1.
    """

    begins: Floats
    spans: Floats
    potentials: Floats  # W
    kicks: Floats  # the log weight of a change of selection at the step's end


@dataclass(frozen=True)
class Plan:
    """A sampler ready to run. With no inner knots the envelope 1 is exact."""

    name: str
    steps: Steps
    knots: NDArray[np.int64]
    ends: tuple[float, float]  # as angles
    acceptance: float  # as estimated
    work: float  # steps for each accepted path
    shapes: Floats = field(default_factory=lambda: np.empty((0, 2)))  # of the knots' Beta laws
    knot_envelope: float = 0.0
    link_envelope: float = 0.0


def _rows(polynomials: list[tuple[float, ...]]) -> Floats:
    return np.array(list(itertools.zip_longest(*polynomials, fillvalue=0.0))).T


def step_table(name: str, stages: tuple[Stage, ...], fewest: int = _FEWEST_STEPS) -> Steps:
    total = sum(stage.span for stage in stages)
    density = max(1 / _LONGEST_STEP, max(fewest, _FEWEST_STEPS) / total)
    counts = [
        math.ceil(s.span * max(s.selection.strength / _RATE_TIMES_STEP, density)) for s in stages
    ]
    if sum(counts) > _MOST_STEPS:
        raise ValueError(
            f'method="{name}" is hopeless here: each proposal takes {sum(counts):.3g} steps;'
            f" {ADVICE}"
        )
    spans = np.repeat([s.span / n for s, n in zip(stages, counts, strict=True)], counts)
    selections = [stage.selection for stage in stages]
    potentials = _rows([selection.potential_coefficients for selection in selections])
    potentials[:, 0] -= [selection.least_potential() for selection in selections]
    changes = [before - after for before, after in itertools.pairwise(selections)] + [NEUTRAL]
    jumps = _rows([change.fitness_coefficients for change in changes])
    jumps[:, 0] -= [change.greatest_fitness() for change in changes]
    kicks = np.zeros((spans.size, jumps.shape[1]))
    kicks[np.cumsum(counts) - 1] = jumps
    begins = np.append(0.0, np.cumsum(spans[:-1]))
    return Steps(begins, spans, np.ascontiguousarray(np.repeat(potentials, counts, axis=0)), kicks)


def trials(steps: Steps) -> int:
    return min(max(_TRIAL_WORK // steps.spans.size, _FEWEST_TRIALS), _MOST_TRIALS)


def log_mean(logs: Floats) -> float:
    top = float(logs.max())
    if top == -math.inf:
        return top
    with np.errstate(under="ignore"):
        return top + math.log(np.exp(logs - top).mean())


def plain(model: Model, start: float, end: float, duration: float) -> Plan:
    """One Bessel bridge from end to end."""
    steps = step_table("rejection", model.stages(duration))
    knots = np.array([0, steps.spans.size], dtype=np.int64)
    ends = float(angles.angle(start)), float(angles.angle(end))
    weights = Proposals(steps, knots, *ends).trial_weights(np.empty((trials(steps), 0)))
    acceptance = math.exp(log_mean(weights))
    work = steps.spans.size / max(acceptance, 1e-300)
    return Plan("rejection", steps, knots, ends, acceptance, work)


def sample(
    plan: Plan,
    model: Model,
    start: float,
    end: float,
    duration: float,
    times: Floats,
    n: int,
    *,
    seed: int,
    first: int,
    threads: int | None,
) -> tuple[Floats, dict[str, Any]]:
    """`n` rows of frequencies at `times`, and the diagnostics."""
    out = drawing.room_for(n, times.size)
    if plan.work > _HOPELESS_PATH or (plan.acceptance < 0.01 and n * plan.work > _HOPELESS_CALL):
        size = "" if plan.work > _HOPELESS_PATH else f" for {n:,} paths"
        raise ValueError(
            f'method="{plan.name}" is hopeless here{size}: its acceptance rate is estimated at'
            f" {plan.acceptance:.1g}; {ADVICE}"
        )
    clock = model.clock.reading(times)
    cells = np.maximum(np.searchsorted(plan.steps.begins, clock, side="right") - 1, 0)
    offsets = np.clip(clock - plan.steps.begins[cells], 0, plan.steps.spans[cells])
    proposals = Proposals(plan.steps, plan.knots, *plan.ends)
    key, patience = _seeds.key(seed), int(_PATIENCE / min(plan.acceptance, 0.01))
    counts: list[tuple[int, int, float]] = [(0, 0, 0.0)]

    def work(begin: int, stop: int, cancel: threading.Event) -> None:
        filled, *count = proposals.sample(
            plan.shapes,
            plan.knot_envelope,
            plan.link_envelope,
            key,
            first + begin,
            cells.astype(np.int64),
            offsets,
            out[begin:stop],
            patience,
            cancel,
        )
        if filled < stop - begin and not cancel.is_set():
            raise ValueError(
                f'method="{plan.name}" is hopeless here: it rejected {patience:,} proposals in a'
                f" row; {ADVICE}"
            )
        counts.append((int(count[0]), int(count[1]), count[2]))

    drawing.in_threads(work, n, times.size + int(plan.work), threads)
    out[:, times == 0], out[:, times == duration] = start, end
    tried, breaches, excesses = zip(*counts, strict=True)
    diagnostics: dict[str, Any] = {
        "acceptance_rate": n / sum(tried) if n else plan.acceptance,
        "proposals": sum(tried),
    }
    if len(plan.shapes):
        diagnostics |= {
            "knots": len(plan.shapes),
            "theta": float(plan.shapes[0, 1]),
            "envelope_breaches": sum(breaches),
            "largest_breach": math.exp(min(max(excesses), 700)) if sum(breaches) else 0.0,
        }
    return out, diagnostics

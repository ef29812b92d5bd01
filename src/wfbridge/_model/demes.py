"""Read the size history of one deme from a Demes model, as steps of constant size."""

import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .. import _extras, _files

# Each step of a growth curve spans at most this ratio of sizes, and takes their harmonic mean, so
# the drift over a step is exact and the size is nowhere off by more than about 2.5%.
_STEP_RATIO = 1.05


class GeneFlowWarning(UserWarning):
    """A deme was taken as a single population, without its immigrants."""


def graph_of(model: object) -> Any:
    try:
        import demes
    except ImportError:
        raise _extras.missing("demes", "Demes files need the demes package") from None
    if isinstance(model, demes.Graph):
        return model
    name = "the dict" if isinstance(model, Mapping) else _files.file_name(model)
    try:
        return demes.Graph.fromdict(model) if isinstance(model, Mapping) else demes.load(name)
    except OSError:
        raise
    except Exception as error:  # the YAML parser and the validator raise many kinds
        raise ValueError(f"{name} is not a valid Demes file: {error}") from None


def check_outcrossing(deme: Any, epoch: Any) -> None:
    if epoch.selfing_rate or epoch.cloning_rate:
        raise ValueError(f"deme {deme.name} selfs or clones, which is not modelled")


def _choose(graph: Any, name: str | None) -> Any:
    living = [deme.name for deme in graph.demes if deme.end_time == 0]
    if name is None and len(living) == 1:
        name = living[0]
    if name not in living:
        given = "" if name is None else f", not {name!r:.60}"
        choices = ", ".join(living) or "there is none"
        raise ValueError(f"deme must name one that lives until today ({choices}){given}")
    return graph[name]


def steps_of(epoch: Any, since: float) -> list[tuple[float, float]]:
    """(generations ago, size) for the part of `epoch` older than `since`, youngest first."""
    young, old = max(epoch.end_time, since), epoch.start_time
    if epoch.start_size == epoch.end_size:
        return [(young, epoch.end_size)]
    linear = epoch.size_function == "linear"
    share = (young - epoch.end_time) / epoch.time_span
    if linear:
        young_size = epoch.end_size + share * (epoch.start_size - epoch.end_size)
    else:
        young_size = epoch.end_size * (epoch.start_size / epoch.end_size) ** share
    growth = math.log(epoch.start_size / young_size)
    if abs(growth) < 1e-9:  # the means below would be 0 / 0
        return [(young, young_size)]
    count = math.ceil(abs(growth) / math.log(_STEP_RATIO))
    step = growth / count
    sizes = young_size * np.exp(step * np.arange(count))
    if linear:
        shares = (sizes - young_size) / (epoch.start_size - young_size)
        means = sizes * math.expm1(step) / step
    else:
        shares = np.arange(count) / count
        means = sizes * step / -math.expm1(-step)
    return list(zip((young + shares * (old - young)).tolist(), means.tolist(), strict=True))


def _receives_migrants(graph: Any, deme: Any, since: float) -> bool:
    return any(
        m.dest == deme.name and m.start_time > since and m.rate for m in graph.migrations
    ) or any(pulse.dest == deme.name and pulse.time > since for pulse in graph.pulses)


def _names(ancestor: Any) -> list[str]:
    several = isinstance(ancestor, Iterable) and not isinstance(ancestor, str)
    names = list(ancestor) if several else [] if ancestor is None else [ancestor]
    if not all(isinstance(name, str) for name in names):
        raise TypeError(f"ancestor must be a deme's name or a list of them, not {ancestor!r:.60}")
    return names


def _ancestor(deme: Any, followed: list[str]) -> str:
    """The deme's only ancestor, or the first of `followed` that is among its several."""
    named = [name for name in followed if name in deme.ancestors]
    if len(deme.ancestors) > 1 and not named:
        given = f", and none is {' or '.join(followed):.60}" if followed else ""
        raise ValueError(
            f"deme {deme.name} has several ancestors ({', '.join(deme.ancestors)}){given}; name the"
            " one to follow, with `ancestor`"
        )
    return str((named or deme.ancestors)[0])


def read(
    model: object, name: str | None, ancestor: object = ()
) -> tuple[float, float | None, list[tuple[float, float]]]:
    """Today's size, the years in a generation if known, and (generations ago, size) steps.

    Before the deme began, the history is that of its ancestor.
    """
    followed = _names(ancestor)
    graph = graph_of(model)
    generation_time = graph.generation_time if graph.time_units == "years" else None
    graph = graph.in_generations()
    deme = _choose(graph, name)
    today = deme.epochs[-1].end_size
    steps: list[tuple[float, float]] = []
    since, mixed, line = 0.0, [], [deme.name]
    while True:
        for epoch in reversed(deme.epochs):
            if epoch.start_time > since:
                check_outcrossing(deme, epoch)
                steps += steps_of(epoch, since)
        if _receives_migrants(graph, deme, since):
            mixed.append(deme.name)
        if not deme.ancestors:
            break
        since, deme = deme.start_time, graph[_ancestor(deme, followed)]
        line.append(deme.name)
    if stray := [name for name in followed if name not in line[1:]]:
        raise ValueError(
            f"ancestor {stray[0]!r:.60} is not on the line of descent, {' from '.join(line)}"
        )
    if mixed:
        warnings.warn(
            f"migration into {', '.join(mixed)} is ignored: only the sizes are used; a sweep keeps"
            " it in a Demography",
            GeneFlowWarning,
            stacklevel=3,
        )
    return today, generation_time, steps

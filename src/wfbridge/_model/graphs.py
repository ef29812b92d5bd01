"""Other programs' demographic models, as the rows of a `Demography`."""

import itertools
import math
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .. import _extras
from . import demes

# Linear growth is cut into exponential pieces that each span this ratio of sizes, so that the size
# is nowhere off by more than 5e-5 of itself.
_PIECE_RATIO = 1.02
_CATALOGUE_NAME = re.compile(r"([A-Z][a-z]{2}[A-Z][a-z]{2})/(\w+)")

Row = tuple[float, ...]


class Layout(NamedTuple):
    """A demography in generations. Demes are numbered as in `names`, and the rows have the fields
    of the C interface's structs."""

    names: tuple[str, ...]
    epochs: tuple[Row, ...]  # deme, start, end, start_size, end_size
    migrations: tuple[Row, ...]  # source, dest, start, end, rate
    pulses: tuple[Row, ...]  # source, dest, time, proportion; the oldest first
    sampling_times: tuple[float, ...]  # when each deme is sampled by default
    generation_time: float | None


def read(model: Any) -> Layout:
    """From a Demes file, graph or dict, an msprime.Demography, or a stdpopsim model or its name."""
    if isinstance(model, str) and not os.path.exists(model) and _CATALOGUE_NAME.fullmatch(model):
        model = _from_catalogue(*model.split("/"))
    if hasattr(getattr(model, "model", None), "to_demes"):  # stdpopsim's
        layout = _from_msprime(model.model, f"the model {model.id}")
        return layout._replace(generation_time=float(model.generation_time))
    if hasattr(model, "to_demes"):
        return _from_msprime(model, "the msprime.Demography")
    if not isinstance(model, str | os.PathLike | Mapping) and not hasattr(model, "in_generations"):
        raise TypeError(
            "a demography must be a Demes file or graph, an msprime.Demography or a stdpopsim"
            f" model, not {model!r:.60}"
        )
    graph = demes.graph_of(model)
    return _from_graph(graph, [deme.name for deme in graph.demes], {})


def _from_catalogue(species: str, name: str) -> Any:
    try:
        import stdpopsim
    except ImportError:
        need = f"{species}/{name} is no file, and a model of the catalogue needs stdpopsim"
        raise _extras.missing("stdpopsim", need) from None
    models = {model.id: model for model in stdpopsim.get_species(species).demographic_models}
    if name not in models:
        raise ValueError(
            f"stdpopsim has no model {name!r} of {species}; it has {', '.join(models) or 'none'}"
        )
    return models[name]


def _from_msprime(model: Any, title: str) -> Layout:
    """Populations keep their numbers, and their default times of sampling."""
    try:
        with warnings.catch_warnings(action="ignore"):
            graph = model.to_demes()
    except (ValueError, TypeError, KeyError, NotImplementedError, OverflowError) as error:
        reason = " ".join(str(error).split())
        raise ValueError(f"{title} cannot be expressed as a Demes graph: {reason}") from None
    times = {p.name: p.default_sampling_time for p in model.populations}
    return _from_graph(graph, list(times), times)


def _from_graph(graph: Any, names: list[str], sampling_times: Mapping[str, float | None]) -> Layout:
    years = float(graph.generation_time) if graph.time_units == "years" else None
    graph, number = graph.in_generations(), {name: k for k, name in enumerate(names)}
    epochs: list[Row] = []
    pulses: list[Row] = []
    # At one time, pulses act on the demes that end then, before those found others.
    for pulse in graph.pulses:
        sources = [number[name] for name in pulse.sources]
        pulses += _in_turn(sources, number[pulse.dest], pulse.time, pulse.proportions, False)
    for deme in graph.demes:
        for epoch in deme.epochs:
            demes.check_outcrossing(deme, epoch)
            epochs += [(number[deme.name], *piece) for piece in _exponential_pieces(epoch)]
        sources = [number[name] for name in deme.ancestors]
        pulses += _in_turn(sources, number[deme.name], deme.start_time, deme.proportions, True)
    migrations = [
        (number[m.source], number[m.dest], float(m.start_time), float(m.end_time), float(m.rate))
        for m in graph.migrations
        if m.rate
    ]
    ends = {deme.name: deme.end_time for deme in graph.demes}
    times = (max(sampling_times.get(name) or 0, ends.get(name, 0)) for name in names)
    pulses.sort(key=lambda pulse: -pulse[2])
    return Layout(
        tuple(names),
        tuple(epochs),
        tuple(migrations),
        tuple(pulses),
        tuple(map(float, times)),
        years,
    )


def _in_turn(
    sources: list[int], dest: int, time: float, shares: Sequence[float], founding: bool
) -> Iterator[Row]:
    """Pulses from one source each, which one after another give `dest` these shares."""
    so_far = 0.0 if founding else max(1 - math.fsum(shares), 0.0)
    for source, share in zip(sources, shares, strict=True):
        if share:
            so_far += share
            yield source, dest, float(time), share / so_far


def _exponential_pieces(epoch: Any) -> list[Row]:
    """Each one's start, end, and sizes then."""
    times, sizes = [epoch.start_time, epoch.end_time], [epoch.start_size, epoch.end_size]
    if epoch.size_function == "linear" and sizes[0] != sizes[1]:
        count = math.ceil(abs(math.log(sizes[1] / sizes[0])) / math.log(_PIECE_RATIO))
        between = np.geomspace(sizes[0], sizes[1], count + 1)[1:-1]
        shares = (between - sizes[0]) / (sizes[1] - sizes[0])
        times[1:1], sizes[1:1] = times[0] + shares * (times[1] - times[0]), between
    pairs = zip(itertools.pairwise(times), itertools.pairwise(sizes), strict=True)
    return [tuple(map(float, (*span, *ends))) for span, ends in pairs if span[0] > span[1]]

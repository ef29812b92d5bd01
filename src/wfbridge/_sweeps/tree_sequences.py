"""The rows of the structured coalescent as a tskit.TreeSequence."""

import functools
import json
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _extras
from .samples import Group

try:
    import msprime
    import tskit
except ImportError:
    raise _extras.missing("trees", "genealogies need msprime and tskit") from None

_BASES = np.frombuffer(b"ACGT", np.int8)


@functools.cache
def _software() -> dict[str, Any]:
    """The fixed part of a record of provenance, as tskit's schema has it."""
    return {
        "schema_version": "1.0.0",
        "software": {"name": "wfbridge", "version": version("wfbridge")},
        "environment": tskit.provenance.get_environment(),
    }


@functools.lru_cache(1)
def _populations(names: tuple[str, ...]) -> Any:
    """A table with the metadata that msprime gives populations."""
    demography, tables = msprime.Demography(), tskit.TableCollection(1)
    for name in names:
        demography.add_population(name=name, initial_size=1)
    demography.insert_populations(tables)
    return tables.populations.copy()


def _letters(name: str, bases: NDArray[np.int32]) -> dict[str, Any]:
    return {name: _BASES[bases], f"{name}_offset": np.arange(len(bases) + 1, dtype=np.uint64)}


def _set_variation(tables: Any, mutations: NDArray[np.void], selected: float | None) -> None:
    """The `selected` site is there even if no sample has the allele. Its ancestral base is A."""
    positions = mutations["position"]
    opens = np.append(True, positions[1:] != positions[:-1])[: len(positions)]
    sites, places, ancestral = (
        np.cumsum(opens, dtype=np.int32) - 1,
        positions[opens],
        mutations["ancestral"][opens],
    )
    if selected is not None and selected not in places:
        at = int(np.searchsorted(places, selected))
        places, ancestral = np.insert(places, at, selected), np.insert(ancestral, at, 0)
        sites += sites >= at
    tables.sites.set_columns(position=places, **_letters("ancestral_state", ancestral))
    tables.mutations.set_columns(
        site=sites,
        node=mutations["node"],
        parent=mutations["parent"],
        time=mutations["time"],
        **_letters("derived_state", mutations["derived"]),
    )


def of(
    rows: Sequence[NDArray[Any]],
    length: float,
    selected: float | None,
    demes: tuple[str, ...],
    groups: Sequence[Group],
    parameters: dict[str, Any],
) -> Any:
    """From `Genealogy.rows`, for the sample `groups`, with `parameters` as its provenance."""
    nodes, edges, mutations, insertion, removal = rows
    tables = tskit.TableCollection(length)
    tables.time_units = "generations"
    tables.populations.replace_with(_populations(demes))
    ploidies = np.repeat([g.ploidy for g in groups], [g.individuals for g in groups])
    tables.individuals.set_columns(flags=np.zeros(len(ploidies), np.uint32))
    individuals = np.full(len(nodes), tskit.NULL, np.int32)
    individuals[: ploidies.sum()] = np.repeat(np.arange(len(ploidies)), ploidies)
    tables.nodes.set_columns(
        flags=(individuals != tskit.NULL).astype(np.uint32) * tskit.NODE_IS_SAMPLE,
        time=nodes["time"],
        population=nodes["deme"],
        individual=individuals,
    )
    tables.edges.set_columns(edges["left"], edges["right"], edges["parent"], edges["child"])
    tables.indexes = tskit.TableCollectionIndexes(insertion, removal)
    _set_variation(tables, mutations, selected)
    tables.provenances.add_row(json.dumps({**_software(), "parameters": parameters}))
    return tables.tree_sequence()

"""Tree sequences from histories: our structured coalescent, finished by msprime."""

import functools
import json
import math
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks, _extras, _seeds
from .._checks import Floats
from .._core import genealogy as _core
from .._model.population import Population
from .batch import Batch

try:
    import msprime
    import tskit
except ImportError:
    raise _extras.missing("trees", "genealogies need msprime and tskit") from None

ALLELES = "AT"  # of the selected site, ancestral first

_MOST_SAMPLES = 2**28  # nodes are numbered in 32 bits
_DOUBLES_A_SAMPLE = 150  # the peak memory for each individual, with msprime's
_LONGEST = 2.0**50  # bases: doubles must tell each from the next, with room for rounding
# The work grows as rho squared, to days at this; each unit of theta takes about a kilobyte.
_GREATEST = {"recombination_rate": ("rho", 1e6), "mutation_rate": ("theta", 1e7)}
_ANCESTRY_SEED, _MUTATION_SEED = 0, 1
_POPULATION = "pop_0"  # msprime's own name for its one population


def _whole(name: str, value: Any, low: float, high: float) -> float:
    number = _checks.real(name, value)
    if not (low <= number <= high and number.is_integer()):
        raise ValueError(
            f"{name} must be a whole number from {low:.0f} to {high:.0f}, not {number:.15g}"
        )
    return number


def _length(given: float | None, rates: dict[str, Any]) -> float:
    maps = {n: r.sequence_length for n, r in rates.items() if isinstance(r, msprime.RateMap)}
    if given is None and not maps:
        raise ValueError("sequence_length is needed, unless a rate is an msprime.RateMap")
    length = _whole("sequence_length", max(maps.values()) if given is None else given, 1, _LONGEST)
    for name, span in maps.items():
        if span != length:
            raise ValueError(f"{name} is a map of {span:.15g} bases, not of {length:.15g}")
    return length


def _steps(name: str, rate: Any, length: float) -> Floats:
    """A row of the positions at which rates begin, and a row of the rates: NaN where unknown."""
    if not isinstance(rate, msprime.RateMap):
        return np.array([[0.0], [_checks.real(name, 0.0 if rate is None else rate, 0, 1)]])
    _checks.reals(name, rate.rate[~rate.missing], 0, 1)
    return np.array([rate.left, rate.rate])


def _pair_time(population: Population) -> float:
    """The mean generations to the ancestor of two neutral chromosomes."""
    starts, sizes = np.array(population.history).T
    with np.errstate(over="ignore", under="ignore"):
        apart = np.exp(-np.append(0, np.cumsum(np.diff(starts) / (2 * sizes[:-1]))))
        return float(2 * sizes @ (apart - np.append(apart[1:], 0)))


@functools.cache
def _software() -> dict[str, Any]:
    """The fixed part of a record of provenance, as tskit's schema has it."""
    libraries = {"msprime": {"version": msprime.__version__}}
    return {
        "schema_version": "1.0.0",
        "software": {"name": "wfbridge", "version": version("wfbridge")},
        "environment": tskit.provenance.get_environment(extra_libs=libraries),
    }


@functools.cache
def _populations() -> Any:
    tables = tskit.TableCollection(1)
    msprime.Demography.isolated_model([1]).insert_populations(tables)
    return tables.populations.copy()


def _order(positions: Floats) -> NDArray[np.int32]:
    """A stable argsort of whole numbers. Sorting each with its index is five times as fast."""
    bits = positions.size.bit_length()
    if positions.max(initial=0) >= 2 ** (63 - bits) or (positions != np.floor(positions)).any():
        return np.argsort(positions, kind="stable").astype(np.int32)
    keys = np.sort(positions.astype(np.int64) << bits | np.arange(positions.size))
    return np.asarray(keys & (2**bits - 1), np.int32)


def _fill(tables: Any, samples: int, times: Floats, edges: NDArray[np.void]) -> None:
    """Set the nodes and the sorted edges, with the index that `build_index` is slow to make."""
    numbers = np.arange(times.size, dtype=np.int32)
    sampled = numbers < 2 * samples
    tables.nodes.set_columns(
        flags=sampled.astype(np.uint32) * tskit.NODE_IS_SAMPLE,
        time=times,
        population=np.zeros_like(numbers),
        individual=np.where(sampled, numbers // 2, tskit.NULL),
    )
    tables.edges.set_columns(edges["left"], edges["right"], edges["parent"], edges["child"])
    leaving = edges.size - 1 - _order(edges["right"][::-1])
    tables.indexes = tskit.TableCollectionIndexes(_order(edges["left"]), leaving)


def _spliced(trees: Any, first_root: int, roots: int) -> tuple[Floats, NDArray[np.void]]:
    """The nodes' times and the edges, without the roots that msprime went on from."""
    columns = trees.edges_left, trees.edges_right, trees.edges_parent, trees.edges_child
    times = np.delete(trees.nodes_time, slice(first_root, first_root + roots))
    return times, _core.splice(*columns, first_root, roots)


class Region:
    """The sample and the stretch of genome that genealogies are asked for, checked."""

    def __init__(
        self,
        samples: int,
        sequence_length: float | None,
        recombination_rate: Any,
        mutation_rate: Any,
        position: float | None,
    ) -> None:
        self.samples = _checks.count("samples", samples, 1, _MOST_SAMPLES)
        _checks.fits_in_memory(_DOUBLES_A_SAMPLE * self.samples, f"{self.samples:,} samples")
        given = {"recombination_rate": recombination_rate, "mutation_rate": mutation_rate}
        self.length = _length(sequence_length, given)
        self.position = _whole(
            "position", self.length // 2 if position is None else position, 0, self.length - 1
        )
        self._steps = {name: _steps(name, rate, self.length) for name, rate in given.items()}
        self._recombination = np.nan_to_num(self._steps["recombination_rate"])
        self._given = {
            name: rate if isinstance(rate, msprime.RateMap) else float(self._steps[name][1, 0])
            for name, rate in given.items()
        }
        self._has_unknown = bool(np.isnan(self._steps["recombination_rate"]).any())
        if self._has_unknown:
            self._check_unknown(recombination_rate)
        self._totals = {
            name: float(np.nan_to_num(rates) @ (np.append(starts[1:], self.length) - starts))
            for name, (starts, rates) in self._steps.items()
        }
        self.mutates = self._totals["mutation_rate"] > 0

    def _check_unknown(self, rates: Any) -> None:
        """msprime leaves out the ends of a map where it is unknown, and takes no other gaps."""
        for left, right in rates.missing_intervals():
            if left < self.position + 1 and self.position < right:
                raise ValueError(
                    f"position {self.position:.0f} lies where recombination_rate is unknown, from"
                    f" {left:.15g} to {right:.15g}"
                )
            if left > 0 and right < self.length:
                raise ValueError(
                    "recombination_rate may be unknown only in its first and last intervals, not"
                    f" from {left:.15g} to {right:.15g}"
                )

    def check_size(self, population: Population) -> None:
        """Refuse rates that could never be simulated, such as a whole locus's given per base."""
        pair_time = _pair_time(population)
        for name in _GREATEST:
            self._check_scaled(name, pair_time)

    def _check_scaled(self, name: str, pair_time: float) -> None:
        symbol, greatest = _GREATEST[name]
        if (scaled := 2 * pair_time * self._totals[name]) > greatest:
            raise ValueError(
                f"{name} gives the region {symbol} = {scaled:.3g}, past the limit of {greatest:g};"
                " rates are per base and generation"
            )

    def checked_carriers(self, carriers: ArrayLike | None, today: Floats) -> list[int | None]:
        """For each history the number of carriers, or None to draw it."""
        if carriers is None:
            return [None] * len(today)
        counts, chromosomes = _checks.reals("carriers", carriers), 2 * self.samples
        if counts.shape not in ((), today.shape):
            raise ValueError(
                f"carriers must be one number or one for each of the {len(today)} histories, not"
                f" of shape {counts.shape}"
            )
        for count in np.unique(counts):
            _whole(f"carriers, of {chromosomes} chromosomes,", count, 0, chromosomes)
        counts = np.broadcast_to(counts, today.shape)
        impossible = ((today == 1) & (counts < chromosomes)) | ((today == 0) & (counts > 0))
        if impossible.any():
            row = impossible.argmax()
            raise ValueError(
                f"carriers must be {today[row] * chromosomes:.0f} of the {chromosomes} chromosomes"
                f" where the frequency today is {today[row]:.0f}, not {counts[row]:.0f}"
            )
        return list(counts.astype(int).tolist())

    def replicate(
        self, batch: Batch, row: int, carriers: int | None, seed: int, number: int
    ) -> Any:
        """The tree sequence for a row of `batch`, as replicate `number` of `seed`."""
        key, times = _seeds.key(seed), np.ascontiguousarray(batch.times[row])
        nodes, edges, mutations, roots = _core.simulate(
            times,
            np.ascontiguousarray(batch.frequencies[row]),
            np.array(batch.population.history).T.copy(),
            *batch.rates,
            self._recombination,
            self.length,
            self.position,
            2 * self.samples,
            -1 if carriers is None else carriers,
            key,
            number,
        )
        tables = self._tables(nodes, edges)
        if roots or self._has_unknown:
            finish = _core.seed(key, number, _ANCESTRY_SEED)
            whole = self._finish(tables, batch.population, times[-1], finish)
            _fill(tables, self.samples, *_spliced(whole, nodes.size - roots, roots))
        self._add_selected_site(tables, mutations)
        record = self._provenance(batch, row, carriers, seed, number)
        tables.provenances.add_row(json.dumps(record))
        trees = tables.tree_sequence()
        if not self.mutates:
            return trees
        # A trajectory can hold lineages apart for far longer than the population would.
        self._check_scaled("mutation_rate", trees.nodes_time[-1] / 2)
        return msprime.sim_mutations(
            trees,
            self._neutral_rates,
            random_seed=_core.seed(key, number, _MUTATION_SEED),
            record_provenance=False,
        )

    def _tables(self, times: Floats, edges: NDArray[np.void]) -> Any:
        tables = tskit.TableCollection(self.length)
        tables.time_units = "generations"
        tables.populations.replace_with(_populations())
        tables.individuals.set_columns(flags=np.zeros(self.samples, np.uint32))
        _fill(tables, self.samples, times, edges)
        return tables

    def _finish(self, tables: Any, population: Population, age: float, seed: int) -> Any:
        """Let msprime coalesce the lineages that outlast the allele."""
        older = [step for step in population.history if step[0] > age]
        demography = msprime.Demography()
        size = population.history[-len(older) - 1][1]
        demography.add_population(name=_POPULATION, initial_size=size)
        for ago, size in older:
            demography.add_population_parameters_change(ago, initial_size=size)
        try:
            return msprime.sim_ancestry(
                initial_state=tables,
                demography=demography,
                recombination_rate=self._given["recombination_rate"],
                random_seed=seed,
                record_provenance=False,
            )
        except msprime._msprime.LibraryError as error:  # as when doubles cannot resolve the times
            raise ValueError(
                f"msprime cannot go on from {age:g} generations ago at these sizes: {error}"
            ) from None

    def _add_selected_site(self, tables: Any, mutations: NDArray[np.void]) -> None:
        site = tables.sites.add_row(self.position, ALLELES[0])
        for time, node, carrier in mutations[::-1].tolist():
            tables.mutations.add_row(site, node, ALLELES[carrier], time=time)
        if len(mutations) > 1:
            tables.compute_mutation_parents()

    @functools.cached_property
    def _neutral_rates(self) -> Any:
        """`mutation_rate`, but for none at the selected site."""
        starts, rates = self._steps["mutation_rate"]
        edges = np.unique([*starts, self.position, self.position + 1, self.length])
        rates = np.nan_to_num(rates)[np.searchsorted(starts, edges[:-1], "right") - 1]
        rates[(edges[:-1] >= self.position) & (edges[:-1] < self.position + 1)] = 0
        return msprime.RateMap(position=edges, rate=rates)

    @functools.cached_property
    def _arguments(self) -> dict[str, Any]:
        rates = dict(self._given)
        for name, rate in rates.items():
            if isinstance(rate, msprime.RateMap):
                known = [None if math.isnan(value) else value for value in rate.rate.tolist()]
                rates[name] = {"position": rate.position.tolist(), "rate": known}
        region = {"sequence_length": self.length, "position": self.position}
        return {"samples": self.samples, **region, **rates}

    def _provenance(
        self, batch: Batch, row: int, carriers: int | None, seed: int, number: int
    ) -> dict[str, Any]:
        history = {
            "seed": batch.seed,
            "number": batch.first + row,
            "frequency": batch.frequencies[row, 0],
            "age": batch.times[row, -1],
            "onset": batch.onsets[row],
            "points": batch.times.shape[1],
            **dict(zip("uv", batch.rates, strict=True)),
        }
        parameters = {
            "command": "genealogies",
            **self._arguments,
            "carriers": carriers,
            "seed": seed,
            "replicate": number,
            "population": vars(batch.population),
            "sweep": batch.parameters,
            "history": history,
        }
        return {**_software(), "parameters": parameters}

"""The TimeSeries class: allele counts through time, their likelihood, fit and posterior paths."""

import functools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import _arrays, _checks, _files, _seeds
from .._checks import Floats
from .._core.binding import Forward
from .._engine import forward
from .._kept import Kept
from .._model import Model
from .._model.epochs import recorded
from .._model.population import Population
from .._results.paths import Paths
from . import designs
from .designs import Information
from .errors import LateOriginError, warn_of
from .inference import fits
from .initial import FirstLaw, Initial, first_law
from .mixtures import log_binomial
from .observations import LARGEST_SIZE, LATEST, Locus, Observations, replicate_names
from .parameters import Problem, model_of, problem
from .readers import count_tables
from .readers.opening import File
from .results import Fit
from .solvers import blas
from .solvers.likelihood import Likelihood

if TYPE_CHECKING:
    from .._diffusion import Diffusion


class TimeSeries:
    """Counts of one allele in samples taken through time.

    Parameters
    ----------
    times : array
        Diffusion times, running forward on the clock of the `Diffusion`, in any order.
    sizes, counts : array
        Chromosomes sampled, and how many carry the allele. Either may be fractional or 0.
        Samples at one time are pooled, which loses nothing.
    replicates : list, optional
        The name of each sample's population. Each has a path of its own, from a first frequency of
        its own, and all share the model.

    Notes
    -----
    The methods share two options. `initial` is the frequency at time `origin`: ``"uniform"``, a
    number, the pair ``(alpha, beta)`` of a Beta distribution, ``"stationary"`` for Wright's law
    under the mutation and selection then in force, or ``"new"`` for a mutation that arises then
    and still segregates at the last time. `origin` defaults to the first time; for a mutation of a
    given age it is ``times[-1] - age``. It may be negative, and the first epoch then reaches back
    to it. Before the origin the allele is absent.

    Examples
    --------
    >>> series = TimeSeries([0, 0.05, 0.1], sizes=40, counts=[4, 15, 33])
    >>> fit = series.fit()
    >>> fit.status, round(fit.gamma)
    ('ok', 37)
    """

    __slots__ = ("_kept_likelihoods", "_kept_paths", "_labels", "_locus", "_paths")

    def __init__(
        self,
        times: ArrayLike,
        sizes: ArrayLike,
        counts: ArrayLike,
        *,
        replicates: Iterable[object] | None = None,
    ) -> None:
        times = _checks.reals("times", times, -LATEST, LATEST)
        if times.ndim != 1 or times.size == 0:
            raise ValueError(f"times must be a list of one or more, not of shape {times.shape}")
        sizes, counts = _per_time("sizes", sizes, times), _per_time("counts", counts, times)
        for i in np.flatnonzero(counts > sizes):
            raise ValueError(
                f"counts must be at most their sizes, not {counts[i]:g} of {sizes[i]:g} at time"
                f" {times[i]:g}"
            )
        paths = {}
        if replicates is not None:
            labels = np.array(replicate_names(replicates, times.size))
            rows = {label: labels == label for label in np.unique(labels).tolist()}
            paths = {name: _pooled(times[at], sizes[at], counts[at]) for name, at in rows.items()}
        self.__setstate__((*_pooled(times, sizes, counts), paths if len(paths) > 1 else {}))

    def __getstate__(self) -> tuple[Any, ...]:
        return *self._locus, dict(zip(self._labels, self._paths, strict=False))

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._locus, paths = Locus(*state[:4]), state[4] if state[4:] else {}
        self._labels: tuple[str, ...] = tuple(paths)
        self._paths: tuple[Locus, ...] = tuple(paths.values()) or (self._locus,)
        self._kept_likelihoods: Kept[Likelihood] = Kept()
        self._kept_paths: Kept[Forward] = Kept()
        for locus in self._locus, *paths.values():
            for array in locus[:3]:
                array.flags.writeable = False

    def _key(self) -> tuple[object, ...]:
        paths = ((*(a.tobytes() for a in path[:3]), path.log_coefficients) for path in self._paths)
        return self._labels, *paths

    def __eq__(self, other: object) -> bool:
        return self._key() == other._key() if isinstance(other, TimeSeries) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        times, sizes, counts = np.hstack([path[:3] for path in self._paths]).tolist()
        replicates = [
            name for name, path in zip(self._labels, self._paths, strict=False) for _ in path.times
        ]
        return f"TimeSeries({times=}, {sizes=}, {counts=}{f', {replicates=}' * bool(replicates)})"

    @property
    def times(self) -> Floats:
        """The distinct times, increasing."""
        return self._locus.times

    @property
    def sizes(self) -> Floats:
        """The chromosomes sampled at each time."""
        return self._locus.sizes

    @property
    def counts(self) -> Floats:
        """The copies of the allele at each time."""
        return self._locus.counts

    @property
    def replicates(self) -> dict[str, Self]:
        """The series of each replicate, by name; empty without any. `times`, `sizes` and `counts`
        are over all of them."""
        found = {label: type(self).__new__(type(self)) for label in self._labels}
        for series, path in zip(found.values(), self._paths, strict=False):
            series.__setstate__(path)
        return found

    @classmethod
    def read(
        cls,
        path: _files.FileName,
        population: Population,
        *,
        layout: str | None = None,
        times: ArrayLike | None = None,
        time_unit: str | None = None,
        midpoints: bool = False,
        decimal: str | None = None,
        encoding: str | None = None,
    ) -> dict[str, Self]:
        """The loci of a table of counts, by name. Time 0 is the file's oldest sample.

        Samples of size 0 are left out. The options are those of ``wfbridge fit``. For files of
        genotypes or of pooled reads, see `Study`.

        Parameters
        ----------
        layout : "wfbridge", "diplo-locus", "emsel" or "sr", optional
            The first two are known by their headers.
        times : array, optional
            For diplo-locus, the times of its samples, oldest first.
        time_unit : "years_ago", "generations_ago", "generation", "year" or "diffusion", optional
            For a file that does not name it.
        midpoints : bool
            For sr, take the middle of each range of possible times.
        decimal : "point" or "comma", optional
            For a file in which 1.234 or 1,234 could be either.
        encoding : str, optional
            For a file that is not in Unicode.
        """
        if not isinstance(population, Population):
            raise TypeError(f"population must be a Population, not {population!r:.60}")
        table = count_tables.read(
            File(_files.file_name(path)),
            layout=layout,
            times=times,
            time_unit=time_unit,
            midpoints=midpoints,
            decimal=decimal,
            encoding=encoding,
        )
        loci = {}
        for name in table.loci:
            paths = table.paths(name)
            when, sizes, counts = np.hstack(list(paths.values()))
            labels = (
                [label for label, path in paths.items() for _ in path.T] if len(paths) > 1 else None
            )
            loci[name] = cls(table.elapsed(when, population), sizes, counts, replicates=labels)
        return loci

    @blas.one_thread()
    def log_likelihood(
        self, diffusion: "Diffusion", initial: Initial = "uniform", *, origin: float | None = None
    ) -> float:
        """The log probability of the counts, binomial coefficients included, good to about 1e-6.

        The allele may be lost or fix, unless it is ``"new"``. Impossible counts give -inf.
        """
        model = model_of("diffusion", diffusion)
        start = first_law(initial, origin)
        # A grid or an optimiser asks about one series many times.
        make = functools.partial(_checked, [self._paths], start, model)
        likelihood = self._kept_likelihoods.get(make, (start, model.mutation))
        if isinstance(likelihood.impossible.get(0), LateOriginError):
            raise LateOriginError
        return float(likelihood.all(model)[0])

    @staticmethod
    @blas.one_thread()
    def log_likelihood_many(
        series: "Iterable[TimeSeries]",
        diffusions: "Iterable[Diffusion]",
        initial: Initial = "uniform",
        *,
        origin: float | None = None,
    ) -> Floats:
        """`log_likelihood` with a row for each series and a column for each diffusion.

        Series that share sample times share most of the work. Where `log_likelihood` would raise
        for one series, so does this, naming it.
        """
        if not isinstance(diffusions, Iterable):
            raise TypeError(f"diffusions must be a list, not {diffusions!r:.60}")
        models = [model_of("each of diffusions", diffusion) for diffusion in diffusions]
        start, loci = first_law(initial, origin), _loci(series)
        _checks.fits_in_memory(len(loci) * len(models), "the table of likelihoods")
        result = np.empty((len(loci), len(models)))
        for done in range(0, len(loci), fits.CHUNK):
            chunk, kept = loci[done : done + fits.CHUNK], Kept[Likelihood]()
            everyone, floors = np.arange(len(chunk)), np.full(len(chunk), -math.inf)
            for column, model in enumerate(models):
                make = functools.partial(_checked, chunk, start, model)
                likelihood = kept.get(make, model.mutation)
                result[done + everyone, column], failures = likelihood.some(model, everyone, floors)
                late = {
                    k: e for k, e in likelihood.impossible.items() if type(e) is LateOriginError
                }
                for number, error in (late | failures).items():
                    raise ValueError(f"series {done + number}, diffusion {column}: {error}")
        return result

    def fit(
        self,
        *,
        h: float | tuple[float, float] | None = 0.5,
        initial: Initial = "uniform",
        origin: float | None = None,
        demography: "Diffusion | None" = None,
        bounds: tuple[float, float] | None = None,
        level: float = 0.95,
        mutation: ArrayLike | None = None,
    ) -> Fit:
        """Estimate ``gamma = N s`` by maximum likelihood. Look at the result's `status` first.

        Parameters
        ----------
        h : float, (low, high) or None
            Dominance, or the bounds within which to estimate it. None stands for (-2, 3).
        demography : Diffusion, optional
            It gives the population's sizes and mutation. Its selection is ignored.
        bounds : (low, high), optional
            The range of gamma, which must hold 0. By default it reaches at least 128, and 64 over
            the length of the series, each way.
        level : float
            The confidence of the intervals.
        mutation : float or pair of floats, optional
            theta0 = 4Nu and theta1 = 4Nv, as for `Diffusion`, unless `demography` has them.
        """
        task = problem(h, initial, origin, demography, bounds, level, mutation)
        (result,) = _fits([self._paths], task)
        if result.status == "failed":
            raise ValueError(result.message)
        return result

    @staticmethod
    def fit_many(
        series: "Iterable[TimeSeries]",
        *,
        h: float | tuple[float, float] | None = 0.5,
        initial: Initial = "uniform",
        origin: float | None = None,
        demography: "Diffusion | None" = None,
        bounds: tuple[float, float] | None = None,
        level: float = 0.95,
        mutation: ArrayLike | None = None,
    ) -> list[Fit]:
        """`fit` for each series. Where they share sample times this is many times quicker.

        A locus that cannot be fitted gets the status ``"failed"``, and does not stop the rest.
        Its `message` and a warning name it by its place in `series`, counted from 0.
        """
        task = problem(h, initial, origin, demography, bounds, level, mutation)
        found = [
            replace(fit, message=f"series {number}: {fit.message}") if fit.message else fit
            for number, fit in enumerate(_fits(_loci(series), task))
        ]
        warn_of(
            [fit.message for fit in found if fit.message], len(found), "series could not be fitted"
        )
        return found

    def posterior_paths(
        self,
        diffusion: "Diffusion",
        n: int,
        times: int | ArrayLike = 101,
        *,
        initial: Initial = "uniform",
        origin: float | None = None,
        rng: _seeds.Rng = None,
        threads: int | None = None,
        first: int = 0,
    ) -> Paths:
        """Draw `n` independent paths of the population's frequency, given the counts.

        `times` is a number of evenly spaced points from the origin to the last time, or an
        increasing array in that range. The other options are those of `Bridge.sample`.
        """
        model = model_of("diffusion", diffusion)
        start = first_law(initial, origin)
        start.check(model.mutation)
        if self._labels:
            raise ValueError(
                f"each replicate has paths of its own; ask replicates[{self._labels[0]!r}]"
            )
        n, first = _checks.count("n", n), _checks.count("first", first)
        threads = _checks.threads(threads)
        begin, end = self._span(start)
        if _checks.is_scalar(times):
            grid = np.linspace(begin, end, len(_checks.time_grid(times, 1.0)))
        else:
            grid = _checks.times_within("times", times, begin, end)
        elapsed = _checks.time_grid(grid - begin, end - begin)
        for error in _checked([self._paths], start, model).impossible.values():
            raise error
        seed, samples = _seeds.resolve(rng), self._locus.since(begin)
        frequencies = forward.sample(
            self._kept_paths,
            model.after(begin),
            start.for_engine,
            end - begin,
            elapsed,
            n,
            seed=seed,
            first=first,
            threads=threads,
            observations=samples[samples[:, 0] > 0] if start.segregating else samples,
            segregating=start.segregating,
        )
        parameters = {
            **recorded(diffusion.epochs, diffusion._mutation),
            "initial": "new" if start.segregating else start.for_engine,
            "origin": begin,
            "samples": {"times": self.times, "sizes": self.sizes, "counts": self.counts},
        }
        return Paths._adopt(grid, frequencies, seed=seed, first=first, parameters=parameters)

    @staticmethod
    @blas.one_thread()
    def information(
        diffusion: "Diffusion",
        times: ArrayLike,
        sizes: ArrayLike,
        *,
        initial: Initial = "uniform",
        origin: float | None = None,
        replicates: int = 2000,
        rng: _seeds.Rng = None,
    ) -> Information:
        """What samples of `sizes` at `times` are expected to tell about gamma, h being known.

        It is averaged over `replicates` series simulated from `diffusion`. With epochs, it is the
        information on a change that is added to every epoch's gamma. Where `selection` gives sigma,
        the change is added to that.
        """
        mutation = model_of("diffusion", diffusion).mutation
        start = first_law(initial, origin)
        start.check(mutation)
        replicates = _checks.count("replicates", replicates, 10, 10**6)
        design = TimeSeries(times, sizes, 0)
        design._span(start)
        seed = _seeds.resolve(rng)
        return designs.information(
            diffusion.epochs, mutation, design._locus, start, replicates, seed
        )

    def _span(self, start: FirstLaw) -> tuple[float, float]:
        begin, end = start.time(self._locus), float(self.times[-1])
        if begin >= end:
            raise ValueError(f"the last time, {end:g}, must come after the origin, {begin:g}")
        return begin, end


def _checked(loci: Sequence[Sequence[Locus]], start: FirstLaw, model: Model) -> Likelihood:
    start.check(model.mutation)
    return Likelihood(Observations.of(loci), start, model, always_checked=True)


def _fits(loci: Sequence[Sequence[Locus]], task: Problem) -> list[Fit]:
    chunks = Observations.in_chunks(loci, fits.piece(task, counted=True))
    found = [estimate for chunk in chunks for estimate in fits.estimates(chunk, task)]
    cautions = [f"series {k}: {one.caution}" for k, one in enumerate(found) if one.caution]
    warn_of(cautions, len(found), "series need care")
    return [estimate.fit for estimate in found]


def _pooled(times: Floats, sizes: Floats, counts: Floats) -> Locus:
    order = np.lexsort((counts, sizes, times))  # so that rounding does not depend on the order
    distinct, index = np.unique(times[order] + 0.0, return_inverse=True)
    sizes, counts = sizes[order], counts[order]
    size, count = (_arrays.sums(index, values) for values in (sizes, counts))
    return Locus(distinct, size, count, float(log_binomial(sizes, counts).sum()))


def _per_time(name: str, values: ArrayLike, times: Floats) -> Floats:
    array = _checks.reals(name, values, 0, LARGEST_SIZE)
    if array.shape not in ((), (1,), times.shape):
        raise ValueError(
            f"{name} must be one number or one for each of the {times.size} times, not of shape"
            f" {array.shape}"
        )
    return np.broadcast_to(array, times.shape)


def _loci(series: Iterable[TimeSeries]) -> list[tuple[Locus, ...]]:
    """All of them, so that a wrong type is refused before any work."""
    if isinstance(series, Mapping) or not isinstance(series, Iterable):
        raise TypeError(f"series must be a list, or a dict's values(), not {series!r:.60}")
    loci = []
    for number, one in enumerate(series):
        if not isinstance(one, TimeSeries):
            raise TypeError(f"series must hold TimeSeries objects, but {number} is {one!r:.60}")
        loci.append(one._paths)
    return loci

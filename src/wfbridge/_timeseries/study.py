"""The Study class: many loci, from a file or from arrays, fitted in natural units."""

import dataclasses
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _checks, _files
from .._checks import Floats
from .._model.epochs import GENIC
from .._model.population import Population
from .errors import FAULTS, NoLocusError, warn_of
from .inference import fits, population_size
from .initial import Initial
from .observations import LATEST, replicate_names
from .readers import count_tables, files, slips
from .readers.arrays import Arrays
from .readers.dataset import Dataset, Tally
from .readers.options import Options
from .readers.ploidy import Ploidy
from .readers.site_data import SiteData
from .rows import TEXT_COLUMNS, Result, Row
from .scan import Scan
from .settings import Settings


def _settings(options: dict[str, Any]) -> Settings:
    """From the keywords of `Study.fit`, of which `workers` changes no result."""
    known = {field.name for field in dataclasses.fields(Settings)} - {"surface"}
    for name in options.keys() - known - {"workers"}:
        raise TypeError(f"{name!r} is not an option of fit, which has {', '.join(sorted(known))}")
    return Settings(**{name: options[name] for name in options.keys() & known})


class Study:
    """Loci that were sampled through time: what ``wfbridge fit`` takes, for Python.

    Parameters
    ----------
    times : array
        Of each sample, which may be an individual or a pool.
    counts, sizes : array
        The copies of the allele, with a row for each locus and a column for each sample, and the
        chromosomes that were seen: 1 or 2 for calls. A negative or NaN count is missing.
    time_unit : "years_ago", "generations_ago", "generation", "year" or "diffusion"
    log_likelihoods : array, optional
        In place of counts and sizes: for each locus and sample, the natural logarithm of the
        likelihood of each count from 0 to the ploidy. NaN is missing.
    replicates : list, optional
        The name of each sample's population.
    names : list, optional
        Of the loci. By default they are numbered from 1.
    pseudo_haploid, pool_size, min_maf, max_missing
        As for `read`.

    Examples
    --------
    >>> study = Study([0, 50, 100], [[4, 15, 33], [20, 22, 19]], 40, time_unit="generation")
    >>> [round(row["s"], 2) for row in study.fit(Population(1000))]
    [0.07, -0.0]
    """

    def __init__(
        self,
        times: ArrayLike,
        counts: ArrayLike | None = None,
        sizes: ArrayLike | None = None,
        *,
        time_unit: str,
        log_likelihoods: ArrayLike | None = None,
        replicates: Iterable[object] | None = None,
        names: Sequence[str] | None = None,
        pseudo_haploid: bool | None = None,
        pool_size: int | None = None,
        min_maf: float | None = None,
        max_missing: float | None = None,
    ) -> None:
        times = _checks.reals("times", times, -LATEST, LATEST)
        if times.ndim != 1 or times.size == 0:
            raise ValueError(f"times must be a list of one or more, not of shape {times.shape}")
        count_tables.check_choices(time_unit=(time_unit or "", count_tables.TIME_UNITS))
        slips.check_sign(times, time_unit)
        labels = None if replicates is None else replicate_names(replicates, times.size)
        sites = Arrays(len(times), counts, sizes, log_likelihoods, names)
        choice = Options(
            pseudo_haploid=pseudo_haploid,
            pool_size=pool_size,
            min_maf=min_maf,
            max_missing=max_missing,
        ).choice()
        if sites.likelihoods and (pool_size or pseudo_haploid):
            raise ValueError("pool_size and pseudo_haploid are for counts, not for likelihoods")
        ploidy = None
        if pseudo_haploid or sites.diploid():
            numbers, unknown = (
                [str(k + 1) for k in range(len(times))],
                np.zeros(len(times), np.intp),
            )
            ploidy = Ploidy(
                sites, choice.karyotype(sites), numbers, unknown, unknown, pseudo_haploid
            )
        self._hold(SiteData(sites, times, time_unit, choice, replicates=labels, ploidy=ploidy))

    def _hold(self, data: Dataset) -> None:
        self._data, self._latest = data, list[str]()

    @classmethod
    def read(
        cls,
        path: _files.FileName,
        *,
        layout: str | None = None,
        times: ArrayLike | None = None,
        time_unit: str | None = None,
        midpoints: bool = False,
        decimal: str | None = None,
        encoding: str | None = None,
        dates: _files.FileName | None = None,
        id_column: str | None = None,
        date_column: str | None = None,
        keep: _files.FileName | Iterable[str] | None = None,
        where: Mapping[str, str | Iterable[str]] | None = None,
        pseudo_haploid: bool | None = None,
        field: str | None = None,
        samples: _files.FileName | None = None,
        pool_size: int | None = None,
        region: str | Iterable[str] | None = None,
        loci: Iterable[str] | None = None,
        min_maf: float | None = None,
        max_missing: float | None = None,
        sex_column: str | None = None,
        ploidy_column: str | None = None,
        chromosomes: Mapping[str, str] | None = None,
    ) -> Self:
        """Open a table of counts, VCF, BCF, EIGENSTRAT, PLINK, sync or CLUES2's likelihoods.

        Only tables are held in memory. The first six options are those of `TimeSeries.read`.

        Parameters
        ----------
        dates, id_column, date_column
            For genotypes: the table of each individual's date, and the names of its two columns.
        keep : file or list, optional
            The individuals to use.
        where : dict, optional
            Use the individuals that have these values in these columns of `dates`.
        pseudo_haploid : bool, optional
            Whether a homozygous call is one chromosome. By default the data decide.
        field : "GT", "GL", "PL" or "AD", optional
            What to read in a VCF. By default it is each call's likelihoods if it has any, and
            otherwise its GT. ``"AD"`` takes each sample as a pool, and counts its reads.
        samples : file
            For sync: the generation and the replicate of each column.
        pool_size : int, optional
            The diploid individuals in each pool, from which the reads were drawn.
        region, loci : optional
            The sites to use, as ``"2:1000-2000"`` or a list of such, and by name.
        min_maf : float, optional
            The least minor frequency over all samples: 0.05 for genotypes, and 0 for pools.
        max_missing : float, optional
            The greatest share of the samples that may have no data at a site.
        sex_column : str, optional
            The column of `dates` with each individual's sex, as M and F or as 1 and 2. Males count
            once on X. EIGENSTRAT and PLINK files give the sex themselves.
        ploidy_column : str, optional
            The column of `dates` that says which individuals are pseudo-haploid (1 or haploid) and
            which are not (2 or diploid).
        chromosomes : dict, optional
            For chromosomes whose names would mislead, how each is inherited: ``"autosome"``,
            ``"X"``, ``"Y"``, ``"Z"``, ``"W"`` or ``"mtDNA"``.
        """
        given = locals()
        options = Options(**{f.name: given[f.name] for f in dataclasses.fields(Options)})
        study = cls.__new__(cls)
        study._hold(files.read(_files.file_name(path), options))
        return study

    @property
    def notes(self) -> list[str]:
        """How the data were read, and what the latest finished `fit` left out."""
        return [*self._data.notes, *self._latest]

    __iter__ = None  # or Python would try study[0], study[1] and so on

    def __getitem__(self, name: str) -> Self:
        """The locus with this name, as a study of its own."""
        if not isinstance(name, str):
            raise TypeError(f"a locus is chosen by its name, as text, not by {name!r:.60}")
        study, tally = type(self).__new__(type(self)), Tally()
        try:
            study._hold(self._data.of_loci([name]))
            with warnings.catch_warnings(
                action="ignore", category=UserWarning
            ):  # its fit gives them
                found = next(study._data.chunks(tally), None)
        except NoLocusError as error:
            raise KeyError(str(error)) from None
        if found is None:
            raise KeyError(f"the locus {name!r} is left out: {', '.join(tally.left_out)}")
        return study

    def __repr__(self) -> str:
        return f"<Study of {'; '.join([self._data.name, *self.notes])}>"

    def fit(
        self,
        population: Population,
        *,
        h: float | tuple[float, float] | None = GENIC,
        initial: Initial | None = None,
        origin: float | str | None = None,
        bounds: tuple[float, float] | None = None,
        level: float = 0.95,
        u: float = 0.0,
        v: float = 0.0,
        selection: ArrayLike | None = None,
        periods: ArrayLike | None = None,
        discrete: bool = False,
        workers: int = 1,
        posterior: bool = False,
        modes: bool = False,
    ) -> Iterator[Row]:
        """The command's row for each locus, as a dict, with None for what the data do not give.

        Rows come as they are computed. A locus that cannot be fitted has the status ``"failed"``,
        and a warning at the end gives the cause.

        Parameters
        ----------
        h, initial, level
            As for `TimeSeries.fit`. `initial` is ``"uniform"`` unless the origin is free.
        origin : float or "free", optional
            When `initial` holds, in the study's unit. ``"free"`` estimates the allele's age.
        bounds : (low, high), optional
            The range of s.
        u, v : float
            The rates of mutation to and from the allele, per generation.
        selection : list, optional
            Give the likelihood of this sigma, as for `Diffusion`, and estimate nothing.
        periods : list, optional
            Times at which s may change.
        discrete : bool
            Whether s is that of discrete generations.
        workers : int
            Processes. With more than one, a script needs ``if __name__ == "__main__":``.
        posterior : bool
            Add the posterior mean, median and credible interval of s and of each other free
            parameter. The prior of s is uniform within `bounds`, and that of h within its range.
        modes : bool
            Add the mode of selection that fits best, its s, and a test that allows for the choice.
        """
        settings = Settings(
            h, initial, origin, bounds, level, u, v, selection, periods, discrete, posterior, modes
        )
        job = self._scan(population, settings)
        return map(job.rows.of, self._results(job, _checks.count("workers", workers, 1, 1024)))

    def table(self, population: Population, **options: Any) -> dict[str, NDArray[Any]]:
        """The rows of `fit` with these `options`, as an array for each column.

        A missing number is NaN, and missing text is empty. ``pandas.DataFrame`` takes the result.

        Examples
        --------
        >>> study = Study([0, 50, 100], [[4, 15, 33], [0, 0, 0]], 40, time_unit="generation")
        >>> study.table(Population(1000))["s"].round(2)
        array([0.07,  nan])
        """
        workers = _checks.count("workers", options.pop("workers", 1), 1, 1024)
        job = self._scan(population, _settings(options))
        columns: dict[str, list[Any]] = {name: [] for name in job.rows.columns}
        for row in map(job.rows.of, self._results(job, workers)):
            for name, value in row.items():
                columns[name].append("" if value is None and name in TEXT_COLUMNS else value)
        kinds = dict.fromkeys(TEXT_COLUMNS, object) | {"pos": np.int64}
        return {name: np.array(values, kinds.get(name, float)) for name, values in columns.items()}

    def log_likelihood(self, population: Population, s: ArrayLike, **options: Any) -> Floats:
        """The log likelihood of each locus (rows, as `fit` gives them) at each value of `s`.

        It takes the `options` of `fit` that describe the model. A free h or age takes its best
        value at each s. With `periods`, the last axis of `s` has a value for each period, from the
        oldest on. Impossible samples give -inf. A value out of reach is NaN, with a warning.

        Examples
        --------
        >>> study = Study([0, 50, 100], [[4, 15, 33], [20, 22, 19]], 40, time_unit="generation")
        >>> study.log_likelihood(Population(1000), s=[0, 0.07]).round(1)
        array([[-21.1,  -8.9],
               [ -9.1, -24.5]])
        """
        for name in options.keys() & {"selection", "posterior", "modes"}:
            if options[name] is not None and options[name] is not False:
                raise ValueError(f"log_likelihood is for given values of s, and takes no {name}")
        job = self._scan(population, _settings(options))
        gammas, count = np.asarray(population.gamma(s)), len(job.problem.breaks) + 1
        if count > 1 and gammas.shape[-1:] != (count,):
            raise ValueError(
                f"the last axis of s must have a value for each of the {count} periods"
            )
        job.problem.check_gammas(gammas)
        shape, faults, parts = gammas.shape[: -1 if count > 1 else None], [], []
        for chunk in job.chunks(job.tally):
            problem = job.problem.scaled(chunk.share)
            values, failures = fits.log_likelihoods(
                chunk.samples, problem, gammas.reshape(-1, count)
            )
            faults += [f"locus {chunk.names[k]!r}: {error}" for k, error in failures.items()]
            parts.append(values.reshape(len(values), *shape))
        self._latest = job.notes + job.tally.notes()
        warn_of(faults, sum(map(len, parts)), "loci lack a likelihood")
        return np.concatenate([np.zeros((0, *shape)), *parts])

    def surface(self, population: Population, **options: Any) -> Iterator[Row]:
        """The log likelihoods that each locus's posterior rests on, for the `options` of `fit`.

        A row has the locus, a value of each free parameter, the ``log_likelihood`` and the
        ``log_prior``, which is the log of the prior mass that the row stands for.
        """
        job = self._scan(population, dataclasses.replace(_settings(options), surface=True))
        return (row for result in self._results(job, 1) for row in job.rows.of_surface(result))

    def trajectories(self, population: Population, **options: Any) -> Iterator[Row]:
        """Fit each locus with the `options` of `fit`, and give its posterior frequencies.

        A row has the locus, the replicate, the model, the time, the mean, and the low, median and
        high quantiles for `level`. The model is ``"fitted"``; ``"neutral"`` if there is no
        estimate; or ``"posterior"``, an average over the parameters.
        """
        job = self._scan(population, _settings(options))

        def rows() -> Iterator[Row]:
            for result in self._results(job, 1):
                try:
                    yield from job.rows.of_trajectories(result, seed=1)
                except FAULTS as error:
                    raise type(error)(f"locus {result.name!r}: no trajectory: {error}") from None

        return rows()

    def estimate_N(
        self,
        *,
        generation_time: float | None = None,
        initial: str | tuple[float, float] = "uniform",
        level: float = 0.95,
        u: float = 0.0,
        v: float = 0.0,
    ) -> tuple[float, tuple[float, float]]:
        """The number of diploids that explains all loci best without selection, and its interval.

        The interval takes the loci as independent, so with linkage it is too narrow.
        """
        settings = Settings(initial=initial, level=level, u=u, v=v)
        size = population_size.estimate(self._data, generation_time, settings)
        return size.N, (size.low, size.high)

    def _scan(self, population: Population, settings: Settings) -> Scan:
        if not isinstance(population, Population):
            raise TypeError(f"population must be a Population, not {population!r:.60}")
        return Scan(self._data, population, settings)

    def _results(self, job: Scan, workers: int) -> Iterator[Result]:
        faults, cautions, total = [], [], 0
        for result in job.results(workers):
            if message := result.estimate.fit.message or result.estimate.trouble:
                faults.append(f"locus {result.name!r}: {message}")
            if result.estimate.caution:
                cautions.append(f"locus {result.name!r}: {result.estimate.caution}")
            total += 1
            yield result
        self._latest = job.notes + job.tally.notes()
        warn_of(cautions, total, "loci need care")
        warn_of(faults, total, "loci could not be fitted")

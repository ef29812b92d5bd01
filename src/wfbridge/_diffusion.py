"""The Diffusion class: a Wright-Fisher model and everything that can be asked of it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from . import _arrays, _checks, _seeds
from ._kept import Kept
from ._model import NEUTRAL, Epoch, Model, Mutation
from ._model.epochs import GENIC, NO_GAMMA, in_order, recorded

if TYPE_CHECKING:
    from ._bridge import Bridge
    from ._core.binding import Forward
    from ._laws.distribution import Distribution
    from ._laws.passage.first_passage import FirstPassage
    from ._results.paths import Paths


@dataclass(frozen=True, init=False, repr=False)
class Diffusion:
    r"""The Wright-Fisher diffusion of one allele's frequency.

    The drift is :math:`x(1-x) \sigma(x) + \theta_0 (1-x)/2 - \theta_1 x/2` and the variance
    :math:`x(1-x) / \text{size}`, with :math:`\sigma(x) = 2 \gamma (h + (1 - 2h) x)`. Time is in
    units of 2N generations.

    Parameters
    ----------
    gamma : float
        The strength of selection, ``N s`` for the fitnesses ``1, 1 + hs, 1 + s``.
    h : float
        Dominance; 0.5 is genic selection.
    size : float
        The population's size relative to N.
    selection : sequence of floats, optional
        The coefficients of any sigma of degree up to 8, lowest power first, in place of `gamma`
        and `h`. The fitnesses ``1, 1 + a, 1`` are ``(2Na, -4Na)``.
    mutation : float or pair of floats
        ``theta0 = 4Nu`` toward the allele and ``theta1 = 4Nv`` away from it, or one number for
        both. Times `size`, each is 0 or from 1e-8 to 1e3. A boundary whose theta is 0 absorbs.

    Examples
    --------
    >>> Diffusion(gamma=100).bridge(start=0.01, end=0.8, duration=0.1).duration
    0.1
    """

    _epochs: tuple[Epoch, ...]
    _mutation: Mutation

    def __init__(
        self,
        gamma: float = NO_GAMMA,
        h: float = GENIC,
        size: float = 1.0,
        *,
        selection: Any = None,
        mutation: ArrayLike = 0.0,
    ) -> None:
        self._hold((Epoch(0.0, size, gamma, h, selection=selection),), mutation)

    def _hold(self, epochs: tuple[Epoch, ...], mutation: ArrayLike) -> None:
        rates = Mutation.of(mutation)
        rates.check(epoch.size for epoch in epochs)
        object.__setattr__(self, "_epochs", epochs)
        object.__setattr__(self, "_mutation", rates)

    @classmethod
    def piecewise(cls, epochs: Iterable[Epoch], *, mutation: ArrayLike = 0.0) -> "Diffusion":
        """A diffusion whose size and selection change at the start of each of `epochs`.

        The first epoch starts at 0 and the last lasts for ever. `mutation` is the same in all.
        """
        diffusion = cls.__new__(cls)
        diffusion._hold(in_order(epochs), mutation)
        return diffusion

    @property
    def epochs(self) -> tuple[Epoch, ...]:
        """The epochs in order; a diffusion that never changes has one."""
        return self._epochs

    @property
    def mutation(self) -> tuple[float, float]:
        """theta0 and theta1."""
        return self._mutation.thetas

    @cached_property
    def _model(self) -> Model:
        return Model.of(self._epochs, self._mutation)

    @cached_property
    def _kept(self) -> "Kept[Forward]":
        return Kept()

    def __repr__(self) -> str:
        rates = f", mutation={self.mutation!r}" if self._mutation else ""
        if len(self.epochs) > 1:
            return f"Diffusion.piecewise({list(self.epochs)!r}{rates})"
        (epoch,) = self.epochs
        return f"Diffusion({epoch._arguments}, size={epoch.size!r}{rates})"

    def bridge(self, start: float, end: float, duration: float) -> "Bridge":
        """The diffusion from frequency `start` at time 0, given frequency `end` at `duration`."""
        from ._bridge import Bridge

        return Bridge(self, start, end, duration)

    def sample(
        self,
        start: float,
        duration: float,
        n: int,
        times: int | ArrayLike = 101,
        *,
        rng: _seeds.Rng = None,
        threads: int | None = None,
        first: int = 0,
    ) -> "Paths":
        """Draw `n` paths forward from `start`, with no condition on where they end.

        A path that is lost or fixed stays at exactly 0 or 1. The other arguments are those of
        `Bridge.sample`.
        """
        from ._engine import forward
        from ._results.paths import Paths

        start, duration = _checks.frequency("start", start), _checks.positive("duration", duration)
        n, first = _checks.count("n", n), _checks.count("first", first)
        grid = _checks.time_grid(times, duration)
        threads = _checks.threads(threads)
        seed = _seeds.resolve(rng)
        frequencies = forward.sample(
            self._kept,
            self._model,
            start,
            duration,
            grid,
            n,
            seed=seed,
            first=first,
            threads=threads,
        )
        parameters = {
            **recorded(self.epochs, self._mutation),
            "start": start,
            "duration": duration,
        }
        return Paths._adopt(grid, frequencies, seed=seed, first=first, parameters=parameters)

    def _density(
        self, x: ArrayLike, y: ArrayLike, t: ArrayLike, log: bool, digits: int | None
    ) -> Any:
        from ._laws import transition

        checked = _arrays.density_arguments(x, y, t)
        if digits is not None:
            from ._paper import precise, precise_genic

            self._model.without_mutation("digits=", "its series are those of absorbing boundaries")
            compute = partial(precise_genic.density, self._model)
            return precise.evaluate(compute, digits, log, x, y, t)
        return transition.density(self._model, *checked, log)

    def pdf(self, x: ArrayLike, y: ArrayLike, t: ArrayLike, *, digits: int | None = None) -> Any:
        """The density of the frequency `y` at time `t` > 0, from `x` at time 0.

        It leaves out the paths that have been lost or fixed, so it integrates to less than 1 unless
        both thetas are positive, and is 0 if `x` is at an end that absorbs. Its logarithm is good
        to 1e-10 without selection or mutation and to 1e-6 with them, far tails included. Arguments
        broadcast.

        With `digits`, the result is a `decimal.Decimal` with that many correct digits. That needs
        the extra ``precise``, no mutation, and neutrality or genic selection.

        Examples
        --------
        >>> round(Diffusion().pdf(0.2, 0.7, 0.1), 8)
        0.0095503
        """
        return self._density(x, y, t, False, digits)

    def logpdf(self, x: ArrayLike, y: ArrayLike, t: ArrayLike, *, digits: int | None = None) -> Any:
        """The logarithm of `pdf`, which stays accurate where that underflows."""
        return self._density(x, y, t, True, digits)

    def stationary(self, t: float = 0.0) -> "Distribution":
        r"""Wright's law, to which the frequency would settle in the epoch in force at time `t`.

        Its density is proportional to :math:`x^{n \theta_0 - 1} (1-x)^{n \theta_1 - 1} e^{2nA(x)}`,
        where :math:`n` is `size` and :math:`A` the integral of sigma. Both thetas must be positive.

        Examples
        --------
        >>> round(Diffusion(mutation=(0.1, 0.3)).stationary().mean(), 10)
        0.25
        """
        from ._laws import stationary

        period = self._model.period_at(_checks.real("t", t, 0))
        return stationary.wright(period.scaled, self._mutation * period.size)

    def _needs_no_change(self, what: str) -> None:
        if self._model.fixed() is not None:
            return
        if self._mutation:
            same = "the size and the selection, since the size scales mutation,"
        elif any(epoch.selection is not None for epoch in self._epochs):
            same = "size * selection"
        else:
            same = "size * gamma and h"
        raise ValueError(f"{what} needs {same} to be the same in every epoch")

    def scale(self, x: ArrayLike) -> Any:
        r"""The scale function S, with S(0) = 0 and S(1) = 1, which takes away the drift.

        For genic selection it is :math:`(1 - e^{-2 \gamma x}) / (1 - e^{-2 \gamma})`. It is the
        probability of reaching 1 before 0, so each ``size * theta`` must be below 1.
        """
        from ._laws import hitting
        from ._laws.forces import Forces

        self._needs_no_change("the scale function")
        forces = Forces.of(self._model, self._model.periods[0])
        for end in (0, 1):
            if (theta := forces.theta(end)) >= 1:
                raise ValueError(
                    f"the scale function is infinite at {end}, which is never reached since"
                    f" size * theta{end} = {theta:g} is at least 1; see hitting_probability"
                )
        shape, (row,) = _arrays.rows(x=_checks.frequencies("x", x))
        return _arrays.from_log(hitting.log_exit_probability(forces, row, 1.0, 0.0).reshape(shape))

    def hitting_probability(self, x: ArrayLike, y: ArrayLike, *, log: bool = False) -> Any:
        """The probability of ever reaching the frequency `y` from `x`, or its logarithm.

        An end is never reached while its ``size * theta`` is at least 1. Any other level is reached
        for certain unless the end behind `x` absorbs. If it does, and the scaled selection or
        mutation changes between epochs, `y` must be an end that absorbs too.

        Examples
        --------
        >>> round(Diffusion().hitting_probability(0.6, 0.2), 12)
        0.5
        """
        from ._laws import absorption

        shape, rows = _arrays.rows(x=_checks.frequencies("x", x), y=_checks.frequencies("y", y))
        if self._model.first_change < math.inf and absorption.needs_fixed_forces(
            self._model, *rows
        ):
            self._needs_no_change("the probability of hitting a y between 0 and 1")
        return _arrays.from_log(absorption.log_ever(self._model, *rows).reshape(shape), log)

    def _absorbed(self, end: float, x: ArrayLike, t: ArrayLike, log: bool) -> Any:
        from ._laws import absorption

        if not self._mutation.absorbs(end):
            raise ValueError(
                f"the allele is never {'fixed' if end else 'lost'} for good, since mutation"
                f" (theta{end:g} > 0) takes it away from {end:g}; for reaching {end:g}, see"
                f" hitting_probability(x, {end:g}) and first_passage(x, {end:g})"
            )
        shape, rows = _arrays.rows(x=_checks.frequencies("x", x), t=_arrays.up_to_infinity("t", t))
        return _arrays.from_log(absorption.log_by(self._model, end, *rows).reshape(shape), log)

    def loss_probability(self, x: ArrayLike, t: ArrayLike = math.inf, *, log: bool = False) -> Any:
        """The probability that an allele at frequency `x` is lost by time `t`, or its logarithm.

        Lost means absorbed at 0, so theta0 must be 0.
        """
        return self._absorbed(0.0, x, t, log)

    def fixation_probability(
        self, x: ArrayLike, t: ArrayLike = math.inf, *, log: bool = False
    ) -> Any:
        """The probability that an allele at frequency `x` is fixed by time `t`, or its log.

        Fixed means absorbed at 1, so theta1 must be 0.
        """
        return self._absorbed(1.0, x, t, log)

    def first_passage(
        self,
        x: float,
        y: float,
        *,
        method: str = "auto",
        epsilon: float | None = None,
        points: int | None = None,
        terms: int | None = None,
    ) -> "FirstPassage":
        """The law of the time to first reach the frequency `y` from `x`, given that it does.

        Multiply its density by `hitting_probability` for the paper's improper :math:`g(t; x, y)`.

        Parameters
        ----------
        x, y : float
            Frequencies, in either order. An `x` at an end that absorbs is the limit from inside, as
            for a new mutation. A `y` at an end needs its ``size * theta`` to be below 1. The
            selection and mutation, times the size, must be the same in every epoch.
        method : {"auto", "deconvolution"}
            The default inverts the Laplace transform, to a relative 1e-8. "deconvolution" is the
            paper's approximation on a grid, for a neutral model.
        epsilon, points, terms : optional
            For "deconvolution": the grid's step (0.001), its length K (5,000), and the most terms
            of a series (3,000).

        Examples
        --------
        >>> round(Diffusion().first_passage(0, 1).mean(), 10)
        2.0
        """
        from ._laws.passage import first_passage

        x, y = _checks.frequency("x", x), _checks.frequency("y", y)
        self._needs_no_change("a first passage")
        settings = {"epsilon": epsilon, "points": points, "terms": terms}
        given = {name: value for name, value in settings.items() if value is not None}
        if not isinstance(method, str) or method not in ("auto", "deconvolution"):
            raise ValueError(f"method must be 'auto' or 'deconvolution', not {method!r:.60}")
        if method == "auto":
            for name in given:
                raise ValueError(f"{name} applies only to method='deconvolution'")
            return first_passage.inverted(self._model, x, y)
        self._model.without_mutation("method='deconvolution'", "use the default method")
        if self._model.fixed_selection() != NEUTRAL:
            raise ValueError("method='deconvolution' needs gamma = 0; the default method does not")
        return first_passage.deconvolved(self._model, x, y, given)

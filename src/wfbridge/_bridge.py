"""The Bridge class: the facade over the samplers and the laws of a bridge."""

import warnings
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from . import _arrays, _checks, _seeds
from ._checks import Floats
from ._engine.bridges import Sampler
from ._kept import Kept
from ._model import NO_MUTATION, Epoch, Model, Mutation
from ._model.epochs import recorded
from ._results.paths import Paths

if TYPE_CHECKING:  # these load SciPy, which sampling does without
    from ._laws.bridge_laws import Ends
    from ._laws.distribution import Distribution
    from ._paper.samplers.rejection import Plan

_METHODS = ("auto", "rejection", "guided")
_ABSORBING = "it is built on paths that never touch 0 or 1"
_MOST_KNOTS = 100  # far more than can ever be accepted
_END_TOLERANCE = 1e-6  # how near a given path must come to the bridge's ends; text files round


@dataclass(frozen=True, init=False, repr=False)
class Bridge:
    """A diffusion conditioned to go from frequency `start` at time 0 to `end` at `duration`.

    Make one with `Diffusion.bridge`. An end at 0 or 1 is the limit of bridges from inside. A path
    never touches a boundary in between, unless mutation there is weak enough for it to reflect.

    Examples
    --------
    >>> import wfbridge as wf
    >>> bridge = wf.Diffusion(gamma=100).bridge(start=0.01, end=0.8, duration=0.1)
    >>> bridge.sample(1000, times=101, rng=1).frequencies.shape
    (1000, 101)
    >>> round(bridge.marginal(0.05).mean(), 4)
    0.0422
    """

    _epochs: tuple[Epoch, ...]
    _mutation: Mutation
    start: float
    end: float
    duration: float

    def __init__(self, diffusion: object, start: float, end: float, duration: float) -> None:
        epochs = getattr(diffusion, "_epochs", None)
        if not isinstance(epochs, tuple):
            raise TypeError(f"diffusion must be a Diffusion, not {diffusion!r:.60}")
        object.__setattr__(self, "_epochs", epochs)
        object.__setattr__(self, "_mutation", getattr(diffusion, "_mutation", NO_MUTATION))
        object.__setattr__(self, "start", _checks.frequency("start", start))
        object.__setattr__(self, "end", _checks.frequency("end", end))
        object.__setattr__(self, "duration", _checks.positive("duration", duration))

    def __repr__(self) -> str:
        rates = f", mutation={self.mutation!r}" if self._mutation else ""
        return (
            f"Bridge(start={self.start!r}, end={self.end!r}, duration={self.duration!r},"
            f" epochs={self.epochs!r}{rates})"
        )

    @property
    def epochs(self) -> tuple[Epoch, ...]:
        """The epochs of the diffusion."""
        return self._epochs

    @property
    def mutation(self) -> tuple[float, float]:
        """theta0 and theta1 of the diffusion."""
        return self._mutation.thetas

    @cached_property
    def _model(self) -> Model:
        return Model.of(self._epochs, self._mutation)

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self._model, self.start, self.end, self.duration)

    @cached_property
    def _ends(self) -> "Ends":
        from ._laws.bridge_laws import Ends

        return Ends(self._sampler)

    @cached_property
    def _plan(self) -> "Kept[Plan]":
        return Kept()

    @cached_property
    def _maximum(self) -> "Distribution":
        from ._laws.maximum import law

        self._model.without_mutation("the maximum", _ABSORBING)
        return law.maximum(self._ends)

    def sample(
        self,
        n: int,
        times: int | ArrayLike = 101,
        *,
        rng: _seeds.Rng = None,
        threads: int | None = None,
        first: int = 0,
        method: str = "auto",
        theta: float | None = None,
        knots: int | None = None,
    ) -> Paths:
        """Draw `n` independent paths.

        Parameters
        ----------
        n : int
            The number of paths.
        times : int or array
            A number of evenly spaced times, ends included, or increasing times in
            ``[0, duration]``. The law of the paths does not depend on them.
        rng : None, int, sequence of ints, SeedSequence, BitGenerator or Generator
            The source of the seed, which the result records.
        threads : int, optional
            By default, one for each core. The paths are the same for any number.
        first : int
            The number of the first path. Path ``i`` depends only on the seed and ``first + i``.
        method : {"auto", "rejection", "guided"}
            The default is fast at any strength of selection. The others are the samplers of
            Schraiber, Griffiths and Evans: one Bessel bridge, or several joined at Beta
            knots around the modal path, accepted by their weight over the whole path. They give
            their acceptance rate in `Paths.diagnostics`, and raise ValueError if it is hopeless.
        theta : float, optional
            For "guided": the second parameter of the knots' Beta laws, at least 1. A greater value
            holds them nearer to the modal path. By default it is tuned to the bridge.
        knots : int, optional
            For "guided": the number of knots. By default it is tuned to the bridge.

        Warns
        -----
        RuntimeWarning
            If a guided proposal outweighed the estimated envelope.
        """
        n = _checks.count("n", n)
        grid = _checks.time_grid(times, self.duration)
        first = _checks.count("first", first)
        threads = _checks.threads(threads)
        if not isinstance(method, str) or method not in _METHODS:
            raise ValueError(f"method must be one of {_METHODS}, not {method!r:.60}")
        if method != "guided" and not (theta is None and knots is None):
            raise ValueError(f'theta and knots are options of method="guided", not of {method!r}')
        theta = None if theta is None else _checks.real("theta", theta, 1, 1e12)
        knots = None if knots is None else _checks.count("knots", knots, 1, _MOST_KNOTS)
        if method != "auto":
            self._model.without_mutation(f"method={method!r}", _ABSORBING + '; use method="auto"')
        seed = _seeds.resolve(rng)
        bridge = self._model, self.start, self.end, self.duration
        parameters = {
            **recorded(self.epochs, self._mutation),
            "start": self.start,
            "end": self.end,
            "duration": self.duration,
            "method": method,
        }
        diagnostics = None
        if method == "auto":
            values = self._sampler.sample(grid, n, seed=seed, first=first, threads=threads)
        else:
            from ._paper.samplers import guided, rejection

            if method == "guided":
                plan = self._plan.get(lambda: guided.guided(*bridge, theta, knots), (theta, knots))
                parameters |= {"theta": theta, "knots": knots}
            else:
                plan = self._plan.get(lambda: rejection.plain(*bridge))
            values, diagnostics = rejection.sample(
                plan, *bridge, grid, n, seed=seed, first=first, threads=threads
            )
            if diagnostics.get("envelope_breaches"):
                warnings.warn(
                    f"{diagnostics['envelope_breaches']} of {n} guided paths outweighed the"
                    f" estimated envelope, by up to {diagnostics['largest_breach']:.3g} times,"
                    ' so paths like them are drawn too rarely; method="auto" needs no envelope',
                    RuntimeWarning,
                    stacklevel=2,
                )
        return Paths._adopt(
            grid, values, seed=seed, first=first, parameters=parameters, diagnostics=diagnostics
        )

    def mode(self, times: int | ArrayLike = 101) -> Floats:
        r"""The frequencies at `times` along the most probable (Onsager-Machlup) path.

        This is the centre of the most probable thin tube in the angle :math:`y = \arccos(1 - 2x)`:
        the global minimum of :math:`\int (\dot y^2 / 2 + V(y)) dt`, to about 1e-7. If several paths
        tie, as from 0.5 to 0.5 under strong genic selection, it is one of them. `times` is as in
        `sample`.
        """
        from ._laws import mode

        grid = _checks.time_grid(times, self.duration)
        self._model.without_mutation("the modal path", _ABSORBING)
        stages = self._model.stages(self.duration)
        path = mode.modal_path(stages, self.start, self.end)(self._model.clock.reading(grid))
        path[grid == 0], path[grid == self.duration] = self.start, self.end
        return path

    def marginal(self, t: float) -> "Distribution":
        """The distribution of the frequency at time `t`, with its CDF good to 1e-5 or better."""
        from ._laws import bridge_laws

        return bridge_laws.marginal(self._ends, _checks.time_within("t", t, 0, self.duration))

    def maximum(self) -> "Distribution":
        """The distribution of the highest frequency that the path reaches, its CDF good to 1e-6.

        Tails that hold less than about 1e-10 of the probability are left off: the density is
        given as 0 there. Raises ValueError if the accuracy is out of reach.
        """
        return self._maximum

    def maximum_joint_pdf(self, level: ArrayLike, t: ArrayLike) -> Any:
        r"""The joint density of a neutral bridge's maximum, at `level`, and of its time, at `t`.

        With g the first-passage density, x the start, y the level, z the end and T the duration:

        .. math:: \frac{2 g(t; x, y) g(T - t; z, y)}{z (1 - z) f(x, z; T)}

        It is 0 unless `level` is above both ends. Sizes may change, but gamma must be 0. Arguments
        broadcast.
        """
        from ._laws.maximum import law

        shape, rows = _arrays.rows(
            level=_checks.frequencies("level", level),
            t=_checks.times_within("t", t, 0, self.duration),
        )
        self._model.without_mutation("the maximum", _ABSORBING)
        if not (ends := self._ends).neutral:
            raise ValueError(
                "the joint density of the maximum and its time needs gamma = 0; maximum() is the"
                " distribution of the maximum alone, for any bridge"
            )
        if 1 in (self.start, self.end):
            raise ValueError("a bridge from or to 1 has its maximum there, so it has no density")
        return _arrays.from_log(law.log_joint_density(ends, *rows).reshape(shape))

    def transition_logpdf(self, x: ArrayLike, y: ArrayLike, s: ArrayLike, t: ArrayLike) -> Any:
        """The logarithm of `transition_pdf`, which keeps its accuracy where that underflows."""
        from ._laws import bridge_laws

        shape, rows = _arrays.rows(
            x=_checks.frequencies("x", x),
            y=_checks.frequencies("y", y),
            s=self._before_the_end("s", s),
            t=self._before_the_end("t", t),
        )
        early, late = rows[2:]
        if np.any(wrong := early >= late):
            raise ValueError(
                f"s must be before t, but s is {early[wrong][0]} and t is {late[wrong][0]}"
            )
        return _arrays.result(bridge_laws.log_transition(self._ends, *rows).reshape(shape))

    def transition_pdf(self, x: ArrayLike, y: ArrayLike, s: ArrayLike, t: ArrayLike) -> Any:
        """The bridge's density at `y` at time `t`, given frequency `x` at an earlier time `s`.

        With z the end and T the duration, it is :math:`f(x, y; s, t) f(y, z; t, T) / f(x, z; s, T)`
        for ``0 <= s < t < duration``. Arguments broadcast.
        """
        return _arrays.from_log(self.transition_logpdf(x, y, s, t))

    def drift(self, x: ArrayLike, t: ArrayLike) -> Any:
        r"""The bridge's mean rate of change at frequency `x` and time ``0 <= t < duration``.

        With z the end and T the duration, it is mutation's drift plus

        .. math:: x (1 - x) (\sigma(x) + \partial_x \log f(x, z; t, T) / \text{size}).

        The variance is that of the diffusion. Arguments broadcast.
        """
        from ._laws import bridge_laws

        shape, rows = _arrays.rows(x=_checks.frequencies("x", x), t=self._before_the_end("t", t))
        return _arrays.result(bridge_laws.drift(self._ends, *rows).reshape(shape))

    def _before_the_end(self, name: str, value: ArrayLike) -> Floats:
        times = _checks.times_within(name, value, 0, self.duration)
        if np.any(times == self.duration):
            raise ValueError(f"{name} must be before the bridge's end, not {self.duration!r}")
        return times

    def log_likelihood_ratio(self, times: int | ArrayLike, frequencies: ArrayLike) -> Any:
        r"""The log density of a path under this bridge against the neutral one with the same ends.

        The neutral bridge has the same population sizes. The ratio is normalised: its mean over
        neutral paths is 1. With genic selection it is a constant times
        :math:`\exp(-\frac{\gamma^2}{2} \int x (1 - x) dt)`. The integral is taken by the trapezoid
        rule, so `times` should be much closer together than ``1 / |gamma|``, and hold each change
        of epoch.

        Parameters
        ----------
        times : int or array
            As in `sample`, from 0 to `duration`.
        frequencies : array of shape (..., len(times))
            One or more paths from `start` to `end`.
        """
        from ._laws import bridge_laws

        grid = _checks.time_grid(times, self.duration)
        self._model.without_mutation("the likelihood ratio", _ABSORBING)
        if grid[0] != 0 or grid[-1] < self.duration * (1 - 1e-12):
            raise ValueError(
                f"times must run from 0 to {self.duration!r}, not from {grid[0]} to {grid[-1]}"
            )
        grid[-1] = self.duration
        paths = _checks.frequencies("frequencies", frequencies)
        if paths.shape[-1:] != grid.shape:
            raise ValueError(
                f"frequencies must have a last axis of the {grid.size} times, not the shape"
                f" {paths.shape}"
            )
        rows = paths.reshape(-1, grid.size)
        astray = np.abs(rows[:, [0, -1]] - (self.start, self.end)).max(axis=1) > _END_TOLERANCE
        if astray.any():
            raise ValueError(
                f"frequencies must run from {self.start!r} to {self.end!r}, not from"
                f" {rows[astray][0, 0]} to {rows[astray][0, -1]}"
            )
        logs = bridge_laws.log_likelihood_ratio(self._ends, grid, rows)
        return _arrays.result(logs.reshape(paths.shape[:-1]))

"""The Bridge class: the facade over the samplers and the laws of a bridge."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from . import _checks, _engine, _seeds
from ._model import Epoch, Model
from ._paths import Paths

_METHODS = ("auto",)


@dataclass(frozen=True, init=False, repr=False)
class Bridge:
    """A diffusion conditioned to go from frequency `start` at time 0 to `end` at `duration`.

    Make one with `Diffusion.bridge`. An end at 0 or 1 is the limit of bridges from inside: the
    allele segregates at every time in between.
    """

    _model: Model
    start: float
    end: float
    duration: float

    def __init__(self, model: object, start: float, end: float, duration: float) -> None:
        inner = getattr(model, "_model", model)
        if not isinstance(inner, Model):
            raise TypeError(f"model must be a Diffusion, not {model!r:.60}")
        object.__setattr__(self, "_model", inner)
        object.__setattr__(self, "start", _checks.frequency("start", start))
        object.__setattr__(self, "end", _checks.frequency("end", end))
        object.__setattr__(self, "duration", _checks.positive("duration", duration))

    def __repr__(self) -> str:
        return (
            f"Bridge(start={self.start!r}, end={self.end!r}, duration={self.duration!r},"
            f" epochs={self.epochs!r})"
        )

    @property
    def epochs(self) -> tuple[Epoch, ...]:
        """The epochs of the diffusion."""
        return self._model.epochs

    def sample(
        self,
        n: int,
        times: int | ArrayLike = 101,
        *,
        rng: _seeds.Rng = None,
        threads: int | None = None,
        first: int = 0,
        method: str = "auto",
    ) -> Paths:
        """Draw `n` independent paths."""
        n = _checks.count("n", n)
        grid = _checks.time_grid(times, self.duration)
        first = _checks.count("first", first)
        if threads is not None:
            threads = _checks.count("threads", threads, 1)
        if not isinstance(method, str) or method not in _METHODS:
            raise ValueError(f"method must be one of {_METHODS}, not {method!r:.60}")
        seed = _seeds.resolve(rng)
        frequencies = _engine.sample_bridge(
            self._model,
            self.start,
            self.end,
            self.duration,
            grid,
            n,
            seed=seed,
            first=first,
            threads=threads,
        )
        parameters = {
            "epochs": [[e.start, e.size, e.gamma, e.h] for e in self.epochs],
            "start": self.start,
            "end": self.end,
            "duration": self.duration,
            "first": first,
            "method": method,
        }
        return Paths(grid, frequencies, seed=seed, parameters=parameters)

"""Bridges from the engine."""

from dataclasses import dataclass, field

from .._checks import Floats
from .._core import binding
from .._kept import Kept
from .._model import Model
from . import drawing


@dataclass(frozen=True)
class Sampler:
    """A bridge, which owns the tables that it is drawn from."""

    model: Model
    start: float
    end: float
    duration: float
    _kept: Kept[binding.Pass] = field(default_factory=Kept, init=False, repr=False, compare=False)

    def _tables(self) -> binding.Pass:
        drawing.check_limits(self.model, self.duration)
        rows = drawing.period_rows(self.model)
        return binding.Pass(rows, self.start, self.duration, self.end, self.end)

    def sample(
        self, times: Floats, n: int, *, seed: int, first: int, threads: int | None
    ) -> Floats:
        """`n` rows of frequencies at `times`."""
        return drawing.draw(lambda: self._kept.get(self._tables), times, n, seed, first, threads)

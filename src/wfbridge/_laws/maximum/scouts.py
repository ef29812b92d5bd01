"""Paths that show where a bridge goes, drawn from a shorter bridge if that goes the same way.

In a long stage paths wait in the lowest well of the potential, and tables for drawing grow with the
wait. A shorter stage has the same beginning, wait and end, unless a lower well is too far off to be
worth the journey. The density shows which: while paths keep to the same wells, its logarithm is
linear in the length of the wait.
"""

from typing import NamedTuple

import numpy as np

from ..._checks import Floats
from ..._core import binding
from ..._engine import drawing
from ..._model import Model, Stage
from ..bridge_laws import Ends

# Times, in units of 1 / strength, that are tried for paths to reach their well.
_SETTLING = (250.0, 1000.0, 4000.0)
_PARTS = 3  # of a shortened stage, each of that time: the beginning, the wait and the end
_STRETCH = 1.5  # of that time, for the logarithm's slope
# Tables cost about half a microsecond for each unit of time times strength^1.5. Less is not saved.
_LEAST_SAVING = 3e6
_MOST_POINTS = 6e6  # of all the scouts together


def _capped(stages: tuple[Stage, ...], lengths: Floats, ends: Ends) -> Ends:
    model = Model.from_stages(s._replace(span=t) for s, t in zip(stages, lengths, strict=True))
    return Ends.of(model, ends.start, ends.end, float(np.cumsum(lengths)[-1]))


def _rough_log_total(ends: Ends) -> float:
    """From one pass with the sampler's step, which is far cheaper than a converged density."""
    rows, out = drawing.period_rows(ends.model), np.empty(1)
    rough = binding.Pass(rows, ends.start, ends.duration, ends.end, ends.end, densities_only=True)
    rough.log_density(np.array([ends.end]), out)
    return float(out[0])


def _goes_the_same_way(stages: tuple[Stage, ...], ends: Ends, waits: Floats) -> bool:
    """Whether the bridge does so with its stages cut to `waits`."""
    spare = np.array([stage.span for stage in stages]) - waits
    ratio = float((spare / waits).max()) / (_STRETCH - 1)
    short, longer = (
        _rough_log_total(_capped(stages, waits + k * spare / ratio, ends)) for k in (0, 1)
    )
    gain = ends.log_total - short - ratio * (longer - short)
    # Between two wells of one depth a path may cross at any time, which adds the wait's logarithm.
    return bool(-ratio < gain < 1)


class Scouts(NamedTuple):
    """The bridge that they are drawn from, and the times there that stand for times here."""

    ends: Ends
    here: Floats
    there: Floats
    waits: Floats  # the times here at which each shortened wait begins and ends

    @classmethod
    def of(cls, stages: tuple[Stage, ...], ends: Ends) -> "Scouts":
        """For the bridge of size 1 that goes through `stages`."""
        drawing.check_limits(ends.model, ends.duration)
        spans, strengths = np.transpose([(s.span, s.selection.strength) for s in stages])
        costs = strengths**1.5
        for settling in _SETTLING:
            long = spans * strengths > _PARTS * settling
            waits = np.where(long, settling / np.maximum(strengths, 1e-300), spans)
            lengths = np.where(long, _PARTS * waits, spans)
            if (spans - lengths) @ costs < max(_LEAST_SAVING, waits @ costs):
                break
            if _goes_the_same_way(stages, ends, waits):
                part = lengths / _PARTS
                here, there = (
                    np.column_stack([edges - t + part, edges - part, edges])
                    for t, edges in ((spans, np.cumsum(spans)), (lengths, np.cumsum(lengths)))
                )
                short = _capped(stages, lengths, ends)
                return cls(short, np.append(0.0, here), np.append(0.0, there), here[long, :2])
        whole = np.array([0.0, ends.duration])
        return cls(ends, whole, whole, np.empty((0, 2)))

    def draw(self, times: Floats, count: int, fewest: int) -> Floats:
        """The angles of `count` paths, or of as few as `fewest` if they are long."""
        knots = self.ends.model.selected_time(self.ends.duration)  # roughly
        count = max(min(count, int(_MOST_POINTS / (times.size + knots))), fewest)
        return self.ends.scout(np.interp(times, self.here, self.there), count)

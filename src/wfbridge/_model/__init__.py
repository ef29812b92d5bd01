"""The model's mathematics, written once: selection, its potential, the clock and the epochs."""

from .epochs import Epoch
from .periods import Model, Period, Stage
from .selection import NEUTRAL, Selection

__all__ = ["NEUTRAL", "Epoch", "Model", "Period", "Selection", "Stage"]

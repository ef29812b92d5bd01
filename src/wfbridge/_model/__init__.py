"""The model's mathematics, written once: selection, mutation, the clock and the epochs."""

from .epochs import Epoch
from .mutation import NO_MUTATION, Mutation
from .periods import Model, Period, Stage
from .selection import NEUTRAL, Selection

__all__ = ["NEUTRAL", "NO_MUTATION", "Epoch", "Model", "Mutation", "Period", "Selection", "Stage"]

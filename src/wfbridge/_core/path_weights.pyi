import threading

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats
from .._paper.samplers.rejection import Steps

class Proposals:
    def __init__(
        self, steps: Steps, knots: NDArray[np.int64], start: float, end: float
    ) -> None: ...
    def link_table(self, link: int, u: Floats, v: Floats) -> Floats: ...
    def trial_weights(self, angles: Floats) -> Floats: ...
    def sample(
        self,
        shapes: Floats,
        knot_envelope: float,
        link_envelope: float,
        key: NDArray[np.uint64],
        first: int,
        cells: NDArray[np.int64],
        offsets: Floats,
        frequencies: Floats,
        patience: int,
        cancel: threading.Event,
    ) -> tuple[int, int, int, float]: ...

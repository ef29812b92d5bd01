from threading import Event

import numpy as np
from numpy.typing import NDArray

FEWEST_POINTS: int

class History:
    def __init__(
        self,
        periods: NDArray[np.float64],
        end: float,
        fixed_ago: float,
        standing: float,
        onset: float,
        unit: float,
    ) -> None: ...
    @property
    def points(self) -> int: ...
    def sample(
        self,
        key: NDArray[np.uint64],
        first: int,
        onsets: NDArray[np.float64],
        ages: NDArray[np.float64] | None = None,
        times: NDArray[np.float64] | None = None,
        frequencies: NDArray[np.float64] | None = None,
        cancel: Event | None = None,
    ) -> None: ...

from threading import Event

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats

LANES: int
VARIANTS: tuple[str, ...]

def check_limits(epochs: Floats, duration: float) -> None: ...

class Pass:
    def __init__(
        self,
        epochs: Floats,
        anchor: float,
        horizon: float,
        low: float,
        high: float,
        *,
        forward: bool = True,
        refinement: float = 1,
        densities_only: bool = False,
        variant: int = 0,
    ) -> None: ...
    def log_density(self, frequencies: Floats, out: Floats) -> None: ...
    def sample(
        self,
        key: NDArray[np.uint64],
        first: int,
        times: Floats,
        out: Floats,
        cancel: Event | None = None,
    ) -> None: ...

class Forward:
    def __init__(
        self,
        epochs: Floats,
        anchor: float,
        alpha: float,
        beta: float,
        horizon: float,
        observations: Floats,
        segregating: float,
        *,
        refinement: float = 1,
        variant: int = 0,
    ) -> None: ...
    @property
    def log_mass(self) -> float: ...
    def sample(
        self,
        key: NDArray[np.uint64],
        first: int,
        times: Floats,
        out: Floats,
        cancel: Event | None = None,
    ) -> None: ...

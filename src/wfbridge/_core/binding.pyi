from collections.abc import Callable
from threading import Event

import numpy as np
from numpy.typing import NDArray

from .._checks import Floats

LANES: int
MAX_STRENGTH: float
SELECTION_TERMS: int
VARIANTS: tuple[str, ...]

def check_limits(periods: Floats, duration: float) -> None: ...

class Pass:
    def __init__(
        self,
        periods: Floats,
        anchor: float,
        horizon: float,
        low: float,
        high: float,
        *,
        forward: bool = True,
        refinement: float = 1,
        densities_only: bool = False,
        absorbing: bool = False,
        survival: Callable[[Floats], None] | None = None,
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
        periods: Floats,
        anchor: float,
        alpha: float,
        beta: float,
        horizon: float,
        observations: Floats,
        segregating: float,
        *,
        stationary: bool = False,
        refinement: float = 1,
        densities_only: bool = False,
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

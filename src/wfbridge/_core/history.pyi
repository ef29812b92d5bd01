from collections.abc import Sequence
from threading import Event

import numpy as np
from numpy.typing import NDArray

FEWEST_POINTS: int
MOST_GENERATIONS: int
ALL_DEMES: int
Rows = Sequence[tuple[float, ...]]

class World:
    def __init__(self, demes: int, epochs: Rows, migrations: Rows, pulses: Rows) -> None: ...

class ConditionError(ValueError): ...

class History:
    def __init__(
        self,
        periods: NDArray[np.float64],
        end: float,
        fixed_ago: float,
        standing: float,
        youngest: float,
        oldest: float,
        conditions: Rows,
        unit: float,
    ) -> None: ...
    @property
    def points(self) -> int: ...
    @property
    def fewest_points(self) -> int: ...
    def log_chance(self) -> float: ...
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

class DemeHistory:
    def __init__(
        self,
        world: World,
        deme: int,
        youngest: int,
        oldest: int,
        u: float,
        v: float,
        fitness: Rows,
        conditions: Rows,
    ) -> None: ...
    def search(
        self, key: NDArray[np.uint64], wanted: float
    ) -> tuple[int, int, int | None, int, float]: ...
    def draw(
        self,
        key: NDArray[np.uint64],
        path: int,
        frequencies: NDArray[np.float64],
        cancel: Event | None,
    ) -> int: ...

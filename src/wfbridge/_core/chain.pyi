from typing import Any

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]
_Wholes = NDArray[np.int64]

LANES: int
SELECTION_TERMS: int
TERMS: int

class Nodes:
    def __init__(self, table: _Floats, count: int, thetas: tuple[float, float]) -> None: ...

def push(
    sources: Nodes, targets: Nodes, forces: _Floats, reach: float, law: _Floats
) -> _Floats: ...

class Pass:
    def __init__(
        self, grid: Any, forces: _Floats, weights: Any, reach: float, least: float
    ) -> None: ...
    def run(
        self, starts: dict[int, Any], kept: list[_Floats] | None = None
    ) -> tuple[_Floats, _Floats]: ...

def share(
    sizes: _Floats,
    counts: _Floats,
    gaps: _Wholes,
    parts: _Floats,
    slots: _Wholes,
    terms: _Floats,
) -> None: ...

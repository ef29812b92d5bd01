import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]

def examine(
    xs: list[float],
    ys: list[float],
    depth: float,
    margin: float,
    tolerance: float,
    noise: float,
    finest: float,
) -> tuple[set[int], float, float, tuple[float, float]]: ...
def between(xs: _Floats, ys: _Floats, points: _Floats) -> _Floats: ...

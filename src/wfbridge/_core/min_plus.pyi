import numpy as np
from numpy.typing import NDArray

from .._checks import Floats

def step(
    grid: Floats,
    potential: Floats,
    dt: float,
    before: Floats,
    after: Floats,
    links: NDArray[np.intp],
) -> None: ...

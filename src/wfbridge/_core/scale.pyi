import numpy as np
from numpy.typing import NDArray

def log_spans(
    row: tuple[float, ...], x: NDArray[np.float64], y: NDArray[np.float64]
) -> NDArray[np.float64]: ...

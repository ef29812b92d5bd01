import numpy as np
from numpy.typing import NDArray

def log_ratios(
    row: tuple[float, ...], lam: NDArray[np.complex128], origin: float, x: float, y: float
) -> NDArray[np.complex128]: ...
def slowest_rate(row: tuple[float, ...], origin: float, y: float) -> float: ...

import numpy as np
from numpy.typing import NDArray

def log_ratios(
    s0: float, s1: float, lam: NDArray[np.complex128], origin: float, x: float, y: float
) -> NDArray[np.complex128]: ...
def slowest_rate(s0: float, s1: float, origin: float, y: float) -> float: ...

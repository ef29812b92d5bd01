import numpy as np
from numpy.typing import NDArray

def format_rows(
    table: NDArray[np.float64], separator: bytes = ..., digits: int = 17, first: int | None = None
) -> bytes: ...

import numpy as np
from numpy.typing import NDArray

def simulate(
    times: NDArray[np.float64],
    frequencies: NDArray[np.float64],
    sizes: NDArray[np.float64],
    u: float,
    v: float,
    recombination: NDArray[np.float64],
    length: float,
    site: float,
    samples: int,
    carriers: int,
    key: NDArray[np.uint64],
    replicate: int,
) -> tuple[NDArray[np.float64], NDArray[np.void], NDArray[np.void], int]: ...
def splice(
    left: NDArray[np.float64],
    right: NDArray[np.float64],
    parent: NDArray[np.int32],
    child: NDArray[np.int32],
    first_root: int,
    num_roots: int,
) -> NDArray[np.void]: ...
def seed(key: NDArray[np.uint64], replicate: int, which: int) -> int: ...

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

Rows = Sequence[tuple[float, ...]]

class World:
    def __init__(self, demes: int, epochs: Rows, migrations: Rows, pulses: Rows) -> None: ...

class Genealogy:
    def __init__(
        self,
        world: World,
        times: NDArray[np.float64] | None,
        frequencies: NDArray[np.float64],
        fitness: Rows,
        u: float,
        v: float,
        recombination: NDArray[np.float64],
        conversion_rate: float,
        tract_length: float,
        left: float,
        right: float,
        site: float,
        samples: Rows,
        key: NDArray[np.uint64],
        replicate: int,
    ) -> None: ...
    @property
    def oldest(self) -> float: ...
    def mutate(self, rates: NDArray[np.float64]) -> None: ...
    def rows(
        self,
    ) -> tuple[
        NDArray[np.void], NDArray[np.void], NDArray[np.void], NDArray[np.int32], NDArray[np.int32]
    ]: ...
    def haplotypes(self) -> tuple[NDArray[np.float64], NDArray[np.uint8]]: ...

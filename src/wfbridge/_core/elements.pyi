from .._checks import Floats

NODES: Floats
WEIGHTS: Floats
INTEGRAL: Floats

class Stepper:
    def __init__(
        self,
        edges: Floats,
        mass: Floats,
        slope: Floats,
        height: Floats,
        dt: float,
        floored: bool,
        capped: bool,
    ) -> None: ...
    def evolve(self, state: Floats, steps: int, fed: bool) -> tuple[Floats, float]: ...

def read(edges: Floats, shift: Floats, chi: Floats, points: Floats) -> tuple[Floats, Floats]: ...
def load(
    edges: Floats, shift: Floats, points: Floats, values: Floats, logs: Floats
) -> tuple[Floats, float]: ...
def quadrature(one: Floats, other: Floats) -> tuple[Floats, Floats]: ...

from .._checks import Floats

FOLDS: float
GROWTH: float

def divide(
    profile: Floats, at: Floats, room: float, walled: bool, effort: float
) -> tuple[Floats, Floats, float] | None: ...

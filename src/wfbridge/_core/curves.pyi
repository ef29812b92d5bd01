def examine(
    xs: list[float],
    ys: list[float],
    depth: float,
    margin: float,
    tolerance: float,
    noise: float,
    finest: float,
) -> tuple[set[int], float, float, tuple[float, float]]: ...

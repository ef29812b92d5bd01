"""The cost of each set of vector instructions that this processor has, in normals a point."""

import functools
from collections.abc import Callable

import numpy as np

import wfbridge as wf
from sampling import MAIN
from wfbridge import _seeds
from wfbridge._core import binding
from wfbridge._engine.drawing import period_rows
from yardstick import in_normals

POINTS_IN_ALL = 10_000_000


def figure_2(theta: float = 0) -> wf.Bridge:
    gamma, *ends = MAIN
    return wf.Diffusion(gamma, mutation=theta).bridge(*ends)


def draw(variant: int, theta: float, points: int) -> None:
    b = figure_2(theta)
    tables = binding.Pass(period_rows(b._model), b.start, b.duration, b.end, b.end, variant=variant)
    out = np.empty((POINTS_IN_ALL // points, points))
    tables.sample(_seeds.key(1), 0, np.linspace(0, b.duration, points), out)


def jobs() -> dict[str, Callable[[], object]]:
    return {
        f"{name} kernels, theta {theta}, {points} points": functools.partial(
            draw, variant, theta, points
        )
        for variant, name in enumerate(binding.VARIANTS, 1)
        for theta, points in [(0, 1001), (0, 101), (0.01, 1001)]
    }


if __name__ == "__main__":
    print("Figure 2 at gamma 100, in normals a point")
    for name, job in jobs().items():
        print(f"  {name:44}{in_normals(job) / POINTS_IN_ALL:6.2f}", flush=True)

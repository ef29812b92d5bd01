"""First guesses at the modal path: dynamic programming on a coarse grid finds the basins."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import integrate, optimize

from ..._checks import Floats
from ..._core import min_plus
from ..._model import Selection, Stage, angles
from . import action
from .action import POLE, Mesh

Route = list[Floats]  # the angles that it passes in each stage

_MOST_BASINS = 4
# The coarse grid's action is off by a few percent, so basins this near the best are all polished.
_BASIN_MARGIN = 0.1
_BASIN_WIDTH = 0.3  # in the angle: a valley nearer than this to a route shares its basin
_MOST_DETOURS = 16
_GRID_SPACING = 0.07  # in log tan(y / 2); a sweep passes seven nodes in a coarse step
_GRID_REACH = 10.0  # times nearer to the ends than the wells of V, about rate^-1/2 from them
_STEADY = 10.0  # in units of 1 / rate, for `Mesh.graded`
_TIMING_POINTS = 10  # in each spacing of the grid
_LOG_RANGE = 700.0  # of doubles


class _Sweep(NamedTuple):
    """For each time and node, the least action from one end, and the next node towards that end."""

    costs: Floats
    links: list[NDArray[np.intp]]


def grid_of(stages: tuple[Stage, ...]) -> Floats:
    """Angles, with a node moved to the bottom of each well of V, which may be much narrower."""
    reach = math.log(_GRID_REACH * math.sqrt(action.rate(stages) + 1))
    grid = 2 * np.arctan(np.exp(np.linspace(-reach, reach, 2 * int(reach / _GRID_SPACING))))
    wells = []
    for selection in dict.fromkeys(stage.selection for stage in stages):

        def slope(y: Any, selection: Selection = selection) -> Any:
            return selection.potential_derivatives(y)[0] - 2 * POLE * np.cos(y) / np.sin(y) ** 3

        rising = slope(grid) > 0
        for i in np.flatnonzero(~rising[:-1] & rising[1:]):
            wells.append(optimize.brentq(slope, grid[i], grid[i + 1]))
    bottoms = np.unique(np.round(wells, 9))[:: 1 + len(wells) // grid.size]
    displaced = [np.abs(grid - bottom).argmin() for bottom in bottoms]
    return np.union1d(np.delete(grid, displaced), bottoms)


def _mean_potential(grid: Floats, selection: Selection) -> Floats:
    """Of V, along the line between each pair of nodes."""
    smooth = action.remainder(grid)[0] + selection.potential(grid)
    area = integrate.cumulative_trapezoid(smooth, grid, initial=0)
    chords = (area[:, None] - area) / (grid[:, None] - grid + np.eye(grid.size))
    return np.asarray(action.barrier(grid[:, None], grid) + chords + np.diag(smooth))


def _sweep(mesh: Mesh, grid: Floats, kicks: Floats, anchor: float, way: int) -> _Sweep:
    """From the angle `anchor` at the start, or at the end if `way` is -1."""
    costs = [np.where(np.arange(grid.size) == np.abs(grid - anchor).argmin(), 0, np.inf)]
    links, kick = [], iter(kicks[::way])
    for part, selection in mesh.parts[::way]:
        mean = _mean_potential(grid, selection)
        for dt in mesh.dt[part][::way].tolist():
            costs.append(np.empty(grid.size))
            links.append(np.empty(grid.size, np.intp))
            min_plus.step(grid, mean, dt, costs[-2] + next(kick), costs[-1], links[-1])
    return _Sweep(np.array(costs[::way]), links[::way])


def _through(ahead: _Sweep, behind: _Sweep, time: int, node: int) -> NDArray[np.intp]:
    """The nodes of the best path through this one."""
    nodes = np.full(len(ahead.costs), node, np.intp)
    for j in range(time - 1, -1, -1):
        nodes[j] = ahead.links[j][nodes[j + 1]]
    for j in range(time, nodes.size - 1):
        nodes[j + 1] = behind.links[j][nodes[j]]
    return nodes


def _wells(mesh: Mesh, grid: Floats, costs: Floats) -> list[tuple[int, int]]:
    """The cheapest (time, node) in the middle of a stage of higher degree, at a well of its V."""
    places: list[tuple[int, int]] = []
    for part, selection in mesh.parts:
        if len(selection.coefficients) > 2:
            rising = np.diff(POLE / np.sin(grid) ** 2 + selection.potential(grid)) > 0
            nodes = 1 + np.flatnonzero(~rising[:-1] & rising[1:])
            places += [((part.start + part.stop) // 2, node) for node in nodes.tolist()]
    return sorted(places, key=lambda place: costs[place])[:_MOST_DETOURS]


def _distinct(routes: list[Route]) -> list[Route]:
    """The first of those that differ only in their timing within stages."""
    kept: dict[tuple[Any, ...], Route] = {}
    for route in routes:
        kept.setdefault(tuple((y[0], y.min(), y.max()) for y in route), route)
    return list(kept.values())


def routes(stages: tuple[Stage, ...], start: float, end: float) -> tuple[list[Route], list[Route]]:
    """The best paths on a coarse grid in each basin that might be the lowest, and some detours.

    Between several zeros sigma can be far below its strength. A path is then slower than the grid
    can follow, and its action there is too high to go by. So the detours visit each well.
    """
    grid, least_step = grid_of(stages), 1 / action.rate(stages)
    mesh = Mesh.graded(stages, least_step, least_step, 1.0, _STEADY)
    kicks = np.zeros((mesh.dt.size + 1, grid.size))
    for edge, change in mesh.changes:
        kicks[edge] = change.fitness(angles.frequency(grid))
    ahead, behind = _sweep(mesh, grid, kicks, start, 1), _sweep(mesh, grid, kicks, end, -1)
    costs = ahead.costs + behind.costs + kicks
    least = costs.min()
    margin = 1 + _BASIN_MARGIN * (abs(least) + np.abs(kicks).max(axis=1).sum())
    padded = np.pad(costs, ((0, 0), (1, 1)), constant_values=np.inf)
    valleys = (costs <= padded[:, :-2]) & (costs < padded[:, 2:]) & (costs < least + margin)

    def by_stage(y: Floats) -> Route:
        y[[0, -1]] = start, end
        return [y[low : high + 1] for low, high in itertools.pairwise(mesh.edges)]

    found: list[Route] = []
    while valleys.any() and len(found) < _MOST_BASINS:
        time, node = divmod(int(np.where(valleys, costs, np.inf).argmin()), grid.size)
        y = grid[_through(ahead, behind, time, node)]
        valleys &= np.abs(grid - y[:, None]) > _BASIN_WIDTH
        found.append(by_stage(y))
    detours = [by_stage(grid[_through(ahead, behind, *at)]) for at in _wells(mesh, grid, costs)]
    best = _distinct(found)
    return best, _distinct(best + detours)[len(best) :]


def _lateness(log_gap: float, lengths: Floats, height: Floats, span: float) -> float:
    return float(np.sum(lengths / np.sqrt(2 * (height + math.exp(log_gap)))) - span)


def timed(route: Route, mesh: Mesh) -> Floats:
    """The angles on `mesh` along a route, at the speed that keeps the energy V - y'^2 / 2 fixed.

    The coarse grid times a sweep badly, and Newton's method is slow to shift one.
    """
    result = [route[0][:1]]
    for stage, corners, dt in zip(mesh.stages, route, mesh.steps, strict=True):
        u = np.log(np.tan(corners / 2))
        counts = np.append(0, np.cumsum(1 + np.abs(np.diff(u)) // (_GRID_SPACING / _TIMING_POINTS)))
        u = np.interp(np.arange(counts[-1] + 1), counts, u)
        y = 2 * np.arctan(np.exp(u))
        middle = (y[1:] + y[:-1]) / 2
        height = POLE / np.sin(middle) ** 2 + stage.selection.potential(middle)
        height -= height.min()
        lengths = np.abs(np.diff(y)) + 1e-15  # so that a wait can take up any time
        gap = optimize.brentq(_lateness, -_LOG_RANGE, _LOG_RANGE, (lengths, height, stage.span))
        arrivals = np.append(0, np.cumsum(lengths / np.sqrt(2 * (height + math.exp(gap)))))
        result.append(2 * np.arctan(np.exp(np.interp(np.cumsum(dt), arrivals, u))))
    return np.concatenate(result)


def bent_line(mesh: Mesh, start: float, end: float) -> Floats:
    """A straight line, bent away from 0 and pi as a Bessel bridge's mode is."""
    times = mesh.times
    share = times / times[-1]
    line, bulge = start + (end - start) * share, math.sqrt(3) * times * np.abs(1 - share)
    bulge = np.minimum(bulge, 1 / max(1, action.rate(mesh.stages)))
    low, high = np.sqrt(line**2 + bulge), np.sqrt((np.pi - line) ** 2 + bulge)
    return np.asarray(np.pi * low / (low + high))

"""Logs between the points of a grid, by parabolas that do not overshoot at a kink or a cliff.

Values run along the last axis, and may be -inf.
"""

import numpy as np

from ..._checks import Floats

_DEEPEST = 1e4  # below the greatest value, which stands for -inf


def _bulges(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The values, and for each gap the b of its parabola, which is b u (1 - u) above the chord.

    Its curvature is the harmonic mean of those at its ends, or 0 if they differ in sign.
    """
    y, gaps = np.maximum(y, np.maximum(y.max(), -1e300) - _DEEPEST), np.diff(x)
    if len(x) < 3:
        return y, np.zeros_like(np.diff(y))
    bends = np.diff(np.diff(y) / gaps) / (gaps[1:] + gaps[:-1])
    before = np.concatenate([bends[..., :1], bends], axis=-1)
    after = np.concatenate([bends, bends[..., -1:]], axis=-1)
    alike = before * after > 0
    return y, np.where(alike, -2 * before * after / np.where(alike, before + after, 1), 0) * gaps**2


def at(x: Floats, y: Floats, points: Floats) -> Floats:
    y, bulges = _bulges(x, y)
    gap = np.searchsorted(x[1:-1], points, "right")
    u = (points - x[gap]) / (x[gap + 1] - x[gap])
    return np.asarray((1 - u) * y[..., gap] + u * (y[..., gap + 1] + bulges[..., gap] * (1 - u)))


def _tops(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The greatest value in each gap, and how far into the gap it lies."""
    y, bulges = _bulges(x, y)
    rises = np.diff(y)
    u = np.where(bulges > np.abs(rises), 0.5 + rises / np.maximum(2 * bulges, 1e-300), rises > 0)
    return y[..., :-1] + u * (rises + bulges * (1 - u)), u


def greatest(x: Floats, y: Floats) -> Floats:
    return np.asarray(_tops(x, y)[0].max(axis=-1))


def peak(x: Floats, y: Floats) -> tuple[float, float]:
    """The greatest value of one row, and its place."""
    values, u = _tops(x, y)
    gap = values.argmax()
    return float(values[gap]), float(x[gap] + u[gap] * (x[gap + 1] - x[gap]))

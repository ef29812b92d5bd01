"""Nodes in the angle, and finite differences of order ten on them."""

import math

import numpy as np
from scipy import sparse, special

REACH = 5  # of a stencil, to each side
NODES_AN_ANGLE = 3.0  # far from poles and wells, nodes lie as they would 1/3 from one
POLE_SHARE = 0.3  # nodes stop closing up at this share of the finest detail beside a pole
END_SHARE = 0.1  # and of an end's distance from it, which puts 20 nodes or more between the two


def place_nodes(details, spacing):
    """Angles that close up geometrically on each (angle, width) of `details`.

    With their mirror images they lie smoothly around the whole circle, as even differences need.
    """
    mirrored = [(-centre, width) for centre, width in details if 0 < centre < math.pi]
    centres, widths = np.transpose(details + mirrored)

    def density(y):
        return NODES_AN_ANGLE + (1 / np.hypot(widths, 2 * np.sin((y[:, None] - centres) / 2))).sum(
            1
        )

    def count(y):
        integrals = special.ellipkinc((y[:, None] - centres) / 2, -4 / widths**2) * 2 / widths
        return NODES_AN_ANGLE * y + integrals.sum(axis=1)

    around = centres + widths * np.sinh(np.linspace(-1, 1, 201)[:, None] * np.arcsinh(4 / widths))
    table = np.unique(around.clip(0, math.pi))
    counts = count(table)
    n = math.ceil((counts[-1] - counts[0]) / spacing)
    wanted = np.linspace(counts[0], counts[-1], 2 * n + 1)[1::2]
    y = np.interp(wanted, counts, table)
    for _ in range(4):  # Newton's method, from two digits
        y -= (count(y) - wanted) / density(y)
    return y


def stencils(y):
    """Each node's neighbours and their offsets from it. Past a pole they are mirror images."""
    index = np.arange(y.size)[:, None] + np.arange(-REACH, REACH + 1)
    below, above = index < 0, index >= y.size
    index = np.where(below, -1 - index, np.where(above, 2 * y.size - 1 - index, index))
    offsets = np.where(below, -y[index], y[index]) - y[:, None]
    return index, np.where(above, (math.pi - y[index]) + (math.pi - y[:, None]), offsets)


def barycentric_weights(offsets):
    return 1 / (offsets[:, :, None] - offsets[:, None, :] + np.eye(2 * REACH + 1)).prod(axis=2)


def even_differences():
    """The weights of the slope, the curvature and the tenth difference, on evenly spaced nodes."""
    offsets = np.arange(-REACH, REACH + 1.0)
    weights = barycentric_weights(offsets[None])[0]
    inverse = np.divide(1, offsets, out=np.zeros_like(offsets), where=offsets != 0)
    slope = -weights / weights[REACH] * inverse
    curvature = 2 * slope * inverse
    curvature[REACH] = -curvature.sum()
    return np.array([slope, curvature, weights * math.factorial(2 * REACH)])


def difference_weights(offsets):
    """The same for nodes at these offsets, by a chain rule that is exact for a parabola.

    A polynomial through all the nodes would lean to the side where they crowd, and be unstable.
    """
    even = even_differences()
    of_parabola = even @ np.stack([offsets, offsets**2 / 2], axis=2)
    derivatives = np.linalg.inv(of_parabola[:, :2]) @ even[:2]
    tenth = even[2] - (of_parabola[:, 2:] @ derivatives)[:, 0]
    return derivatives[:, 0], derivatives[:, 1], tenth


class Grid:
    """Nodes, with the slope, the curvature and the tenth difference of even functions on them."""

    def __init__(self, y):
        index, offsets = stencils(y)
        self.y, self.h = y, (offsets[:, REACH + 1] - offsets[:, REACH - 1]) / 2
        h, rows = self.h[:, None], np.arange(y.size)[:, None]
        self.bands = np.zeros((3, *index.shape))
        for band, weights, order in zip(
            self.bands, difference_weights(offsets / h), (1, 2, 0), strict=True
        ):
            np.add.at(band, (rows, index - rows + REACH), weights / h**order)
        columns = rows + np.arange(-REACH, REACH + 1)
        self._inside = (columns >= 0) & (columns < y.size)
        self._packed = (2 * REACH + rows - columns)[self._inside], columns[self._inside]
        self._by_parts = sparse.vstack([self._on_rises(b, columns) for b in self.bands], "csr")

    def _on_rises(self, band, columns):
        # Acting on the rises from node to node, a large constant in v costs no digits.
        n = self.y.size
        row, place = np.nonzero((columns[:, :-1] >= 0) & (columns[:, :-1] < n - 1))
        weights = -band.cumsum(axis=1)[row, place]
        return sparse.csr_matrix((weights, (row, columns[row, place])), shape=(n, n - 1))

    def derivatives(self, rises):
        return (self._by_parts @ rises).reshape(3, self.y.size, -1)

    def packed(self, band):
        """A matrix with these rows, as LAPACK stores one that it is to factorise."""
        matrix = np.zeros((3 * REACH + 1, self.y.size), complex, order="F")
        matrix[self._packed] = band[self._inside]
        return matrix


def grid_for(stages, ends, quickest, blur, spacing):
    """Nodes for the poles, the wells, and ends that lie near a pole."""
    details = []
    for side, pole in enumerate((0, math.pi)):
        thetas = [stage.thetas[side] for stage in stages]
        # Under weak mutation, exp(w) goes as theta + x / quickest.
        width = POLE_SHARE * math.sqrt(quickest * min(min(thetas) or 1, 1))
        if len(set(thetas)) > 1:
            width = min(width, math.sqrt(blur))
        distances = [abs(end - pole) for end in ends if end != pole]
        details.append((pole, min([width, *(END_SHARE * d for d in distances)])))
    wells = [well for stage in stages for well in stage.wells()]
    for centre, width in sorted(wells, key=lambda well: well[1]):
        if all(math.hypot(centre - c, w) > 3 * width for c, w in details) and width < 0.2:
            details.append((centre, width))
    return Grid(place_nodes(details, spacing))

# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Divide a slab into the spectral elements of `elements`."""

import numpy as np

from libc.math cimport INFINITY, ceil

FOLDS = 7.0  # of an exponential, that an element follows to 1e-7
GROWTH = 0.7  # an element's length over its distance from a singularity or a boundary layer
cdef double FEWEST = 3, MOST = 1000  # elements in a mesh
cdef double WALL_LAYER = 0.05  # of an element: a change of stage leaves a layer about this thin
cdef double FOLDS_IF_GAUGED = 2.0  # an element that a packet crosses takes as many steps as these


cdef void look_up(const double[:, ::1] table, Py_ssize_t *row, double x, double *out) noexcept:
    """Interpolate to where the first column is x, which must lie no earlier than `row`."""
    cdef Py_ssize_t i = row[0], k
    while i + 2 < table.shape[0] and table[i + 1, 0] <= x:
        i += 1
    cdef double share = 0
    if x > table[i, 0]:
        share = min((x - table[i, 0]) / (table[i + 1, 0] - table[i, 0]), 1.0)
    for k in range(table.shape[1]):
        out[k] = table[i, k] + share * (table[i + 1, k] - table[i, k])
    row[0] = i


def divide(
    const double[:, ::1] profile, const double[::1] at, double room, bint walled, double effort
):
    """Edges from `at[0]` to `at[-1]`, each element's gauge, and the e-folds that remain.

    Sizes are set at `at`, from the rows of `Slab.profile`. Above the top there is `room` before a
    singularity. The result is None if there would be too many elements.
    """
    cdef Py_ssize_t last = at.shape[0] - 1, row = 0, place = 0, i
    cdef double[:, ::1] table = np.empty((last + 1, 3))  # elements so far, position, gauged folds
    cdef double[6] here  # position, rate, gauged size, largest size, turns, direction
    cdef double length = at[last] - at[0], folds = FOLDS, growth = GROWTH, depth, gauged, size
    for i in range(last + 1):
        look_up(profile, &row, at[i], here)
        depth, here[1] = at[last] - at[i], here[1] + 1 / length
        gauged = min(here[2], growth * depth)
        size = min(max(folds / here[1], gauged), here[3], 1.5 * growth * (room + depth))
        table[i, 0], table[i, 1], table[i, 2] = min(size, length / FEWEST), at[i], gauged * here[1]
    cdef double layer = table[last, 0] * WALL_LAYER if walled else INFINITY, total = 0, before = 0
    for i in range(last + 1):
        size = min(table[i, 0], layer + 2 * growth * (at[last] - at[i]))
        total += (at[i] - at[i - 1]) * 2 * effort / (size + before) if i else 0
        table[i, 0], before = total, size
    if not 0 < total < MOST:
        return None
    cdef Py_ssize_t count = <Py_ssize_t>ceil(total)
    result = np.empty(count + 1), np.zeros(count)
    cdef double[::1] edges = result[0], directions = result[1]
    cdef double[6] middle
    cdef double[3] edge
    cdef double turns = 0, left = 0
    cdef bint clear = False
    row = 0
    for i in range(count + 1):
        look_up(table, &place, total * i / count, edge)
        edges[i] = edge[1] if i < count else at[last]
        if i:
            look_up(profile, &row, (edges[i - 1] + edges[i]) / 2, middle)
        look_up(profile, &row, edges[i], here)
        if clear and edge[2] > folds / 4 and here[4] == turns:
            directions[i - 1], left = middle[5], left + FOLDS_IF_GAUGED / effort
        elif i:
            left += (edges[i] - edges[i - 1]) * (middle[1] + 1 / length)
        clear, turns = edge[2] > folds / 4, here[4]
    return (*result, left)

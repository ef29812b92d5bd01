# cython: boundscheck=False, wraparound=False, cdivision=True
"""One step of the dynamic programme that finds the modal path's basins."""

from libc.math cimport INFINITY


def step(
    const double[::1] grid, const double[:, ::1] potential, double dt, const double[::1] before,
    double[::1] after, Py_ssize_t[::1] links,
):
    """Fill in the least action at each node, `dt` later, and the node that it comes from.

    `potential` is the mean of V between each pair of nodes.
    """
    cdef Py_ssize_t n = grid.shape[0], i, j, link
    cdef double half_rate = 0.5 / dt, move, cost, least
    if min(potential.shape[0], potential.shape[1], len(before), len(after), len(links)) < n:
        raise ValueError("every array must have a place for each node")
    with nogil:
        for i in range(n):
            least, link = INFINITY, 0
            for j in range(n):
                move = grid[i] - grid[j]
                cost = move * move * half_rate + dt * potential[i, j] + before[j]
                if cost < least:
                    least, link = cost, j
            after[i], links[i] = least, link

"""The binding to the structured coalescent. The caller has checked the arguments' values."""

import numpy as np

from libc.stdint cimport int32_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

include "watch.pxi"


cdef extern from "genealogy/coalescent.h" nogil:
    enum:
        WFB_ERR_LIMIT_WORK

    ctypedef struct wfb_buffer:
        void *items

    ctypedef struct wfb_edge:
        pass

    ctypedef struct wfb_tables:
        wfb_buffer times, edges, mutations
        size_t num_nodes, num_edges, num_mutations, num_roots

    ctypedef struct wfb_steps:
        const double *starts
        const double *values
        size_t count

    ctypedef struct wfb_coalescent_request:
        const double *times
        const double *frequencies
        size_t num_times
        wfb_steps sizes, recombination
        double u, v, length, site
        int32_t samples, carriers
        uint64_t key[2]
        uint64_t replicate

    int wfb_coalescent_run(
        const wfb_coalescent_request *request, const wfb_poll *poll, wfb_tables *tables
    )
    uint32_t wfb_coalescent_seed(const uint64_t *key, uint64_t replicate, unsigned which)
    int wfb_tables_splice(
        wfb_tables *tables, const wfb_edge *edges, size_t count, int32_t first_root,
        int32_t num_roots,
    )
    void wfb_tables_free(wfb_tables *tables)

# As wfb_edge and wfb_site_mutation lie in memory.
_EDGE = np.dtype([("left", "f8"), ("right", "f8"), ("parent", "i4"), ("child", "i4")])
_MUTATION = np.dtype([("time", "f8"), ("node", "i4"), ("carrier", "i4")])


cdef wfb_steps as_steps(const double[:, ::1] rows) except *:
    if rows.shape[0] != 2 or rows.shape[1] == 0:
        raise ValueError("steps must be a row of starts and a row of values")
    return wfb_steps(&rows[0, 0], &rows[1, 0], rows.shape[1])


cdef object as_array(wfb_buffer buffer, size_t count, dtype):
    array = np.empty(count, dtype)
    cdef unsigned char[::1] raw = array.view(np.uint8)
    if count:
        memcpy(&raw[0], buffer.items, raw.shape[0])
    return array


def simulate(
    const double[::1] times, const double[::1] frequencies, const double[:, ::1] sizes, double u,
    double v, const double[:, ::1] recombination, double length, double site, int32_t samples,
    int32_t carriers, const uint64_t[::1] key, uint64_t replicate,
):
    """The nodes' times, the edges, the selected site's mutations and the number of roots left."""
    cdef wfb_coalescent_request request
    cdef wfb_tables tables
    cdef Watch watch = Watch()
    cdef int error
    if not times.shape[0] == frequencies.shape[0] >= 2:
        raise ValueError("times and frequencies must have one length, of 2 or more")
    request.times, request.frequencies = &times[0], &frequencies[0]
    request.num_times = times.shape[0]
    request.sizes, request.recombination = as_steps(sizes), as_steps(recombination)
    request.u, request.v, request.length, request.site = u, v, length, site
    request.samples, request.carriers = samples, carriers
    request.key[0], request.key[1], request.replicate = key[0], key[1], replicate
    memset(&tables, 0, sizeof(tables))
    try:
        with nogil:
            error = wfb_coalescent_run(&request, &watch.poll, &tables)
        if error == WFB_ERR_LIMIT_WORK:
            raise ValueError("the selected site mutates too often to record in so long a history")
        watch.check(error)
        return (
            as_array(tables.times, tables.num_nodes, np.float64),
            as_array(tables.edges, tables.num_edges, _EDGE),
            as_array(tables.mutations, tables.num_mutations, _MUTATION),
            tables.num_roots,
        )
    finally:
        wfb_tables_free(&tables)


def splice(left, right, parent, child, int32_t first_root, int32_t num_roots):
    """The edges of these columns, without the roots that `simulate` left."""
    cdef wfb_tables tables
    cdef int error
    edges = np.empty(len(left), _EDGE)
    edges["left"], edges["right"], edges["parent"], edges["child"] = left, right, parent, child
    cdef const unsigned char[::1] raw = edges.view(np.uint8)
    cdef const wfb_edge *rows = <const wfb_edge *>&raw[0]
    cdef size_t count = len(edges)
    memset(&tables, 0, sizeof(tables))
    try:
        with nogil:
            error = wfb_tables_splice(&tables, rows, count, first_root, num_roots)
        Watch().check(error)
        return as_array(tables.edges, tables.num_edges, _EDGE)
    finally:
        wfb_tables_free(&tables)


def seed(const uint64_t[::1] key, uint64_t replicate, unsigned which):
    """One of the replicate's seeds for msprime."""
    cdef uint64_t[2] words = [key[0], key[1]]
    return wfb_coalescent_seed(words, replicate, which)

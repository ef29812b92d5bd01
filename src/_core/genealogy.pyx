"""The binding to the structured coalescent. The caller has checked the arguments' values."""

from libc.stdint cimport int32_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

include "watch.pxi"
include "world.pxi"


cdef extern from "genealogy/coalescent.h" nogil:
    enum:
        WFB_ERR_FREQUENCY
        WFB_ERR_LIMIT_WORK

    ctypedef struct wfb_buffer:
        void *items

    ctypedef struct wfb_node:
        double time

    ctypedef struct wfb_tables:
        wfb_buffer nodes, edges, mutations
        size_t num_nodes, num_edges, num_mutations
        int32_t samples
        int32_t *insertion
        int32_t *removal

    ctypedef struct wfb_steps:
        const double *starts
        const double *values
        size_t count

    ctypedef struct wfb_sample_set:
        pass

    ctypedef struct wfb_coalescent_request:
        const wfb_world *world
        const double *times
        const double *frequencies
        size_t num_times
        const wfb_fitness *fitness
        size_t num_fitness
        double u, v
        wfb_steps recombination
        double conversion_rate, tract_length, left, right, site
        const wfb_sample_set *samples
        size_t num_sets
        uint64_t key[2]
        uint64_t replicate

    int wfb_coalescent_run(
        const wfb_coalescent_request *request, const wfb_poll *poll, wfb_tables *tables
    )
    void wfb_tables_free(wfb_tables *tables)


cdef extern from "genealogy/variation.h" nogil:
    int wfb_add_mutations(
        wfb_tables *tables, wfb_steps rates, const uint64_t *key, uint64_t replicate,
        const wfb_poll *poll,
    )
    int wfb_haplotypes(
        const wfb_tables *tables, const wfb_poll *poll, double *positions, size_t *count,
        uint8_t *bits, size_t width,
    )

# As wfb_sample_set, wfb_node, wfb_edge and wfb_mutation lie in memory.
_SAMPLE_SET = np.dtype("f8,f8,i4,i4,i4", align=True)
_NODE = np.dtype([("time", "f8"), ("deme", "i4"), ("carrier", "i4")])
_EDGE = np.dtype([("left", "f8"), ("right", "f8"), ("parent", "i4"), ("child", "i4")])
_MUTATION = np.dtype([
    ("position", "f8"), ("time", "f8"), ("node", "i4"), ("parent", "i4"), ("ancestral", "i4"),
    ("derived", "i4"),
])


cdef wfb_steps as_steps(const double[:, ::1] rows) except *:
    if rows.shape[0] != 2 or rows.shape[1] == 0:
        raise ValueError("steps must be a row of starts and a row of values")
    return wfb_steps(&rows[0, 0], &rows[1, 0], rows.shape[1])


cdef object as_array(const void *items, size_t count, dtype):
    array = np.empty(count, dtype)
    cdef unsigned char[::1] raw = array.view(np.uint8)
    if count:
        memcpy(&raw[0], items, raw.shape[0])
    return array


cdef class Genealogy:
    """One replicate. The arguments are the fields of wfb_coalescent_request.

    `frequencies` has a column for each deme, and no rows for a neutral genealogy. `times` is None
    if the rows are generations.
    """

    cdef wfb_tables tables
    cdef uint64_t[2] key
    cdef uint64_t replicate

    def __cinit__(
        self, World world not None, const double[::1] times, const double[:, ::1] frequencies,
        fitness, double u, double v, const double[:, ::1] recombination, double conversion_rate,
        double tract_length, double left, double right, double site, samples,
        const uint64_t[::1] key, uint64_t replicate,
    ):
        cdef wfb_coalescent_request r
        cdef Structs rows = Structs(fitness, _FITNESS), sets = Structs(samples, _SAMPLE_SET)
        cdef Watch watch = Watch()
        cdef int error
        memset(&r, 0, sizeof(r))
        r.world, r.num_times = world.handle, frequencies.shape[0]
        if r.num_times:
            if <size_t>frequencies.shape[1] != r.world.num_demes:
                raise ValueError("frequencies must have a column for each deme")
            r.frequencies = &frequencies[0, 0]
        if times is not None:
            if not times.shape[0] == frequencies.shape[0] >= 2 or r.world.num_demes != 1:
                raise ValueError("times are for two or more frequencies in one deme")
            r.times = &times[0]
        r.fitness, r.num_fitness, r.u, r.v = <const wfb_fitness *>rows.items, rows.count, u, v
        r.recombination = as_steps(recombination)
        r.conversion_rate, r.tract_length = conversion_rate, tract_length
        r.left, r.right, r.site = left, right, site
        r.samples, r.num_sets = <const wfb_sample_set *>sets.items, sets.count
        r.key[0] = self.key[0] = key[0]
        r.key[1] = self.key[1] = key[1]
        r.replicate = self.replicate = replicate
        with nogil:
            error = wfb_coalescent_run(&r, &watch.poll, &self.tables)
        if error == WFB_ERR_LIMIT_WORK:
            raise ValueError("the selected site mutates too often to record in so long a history")
        if error == WFB_ERR_FREQUENCY:
            raise ValueError(
                "the history cannot have happened in its demography: an allele appears in a deme"
                " that has no parent with it"
            )
        watch.check(error)

    def __dealloc__(self):
        wfb_tables_free(&self.tables)

    @property
    def oldest(self):
        """The time of the oldest node."""
        return (<const wfb_node *>self.tables.nodes.items)[self.tables.num_nodes - 1].time

    def mutate(self, const double[:, ::1] rates):
        """Add the neutral mutations, and put all mutations in order. Call it once."""
        cdef wfb_steps steps = as_steps(rates)
        cdef Watch watch = Watch()
        cdef int error
        with nogil:
            error = wfb_add_mutations(&self.tables, steps, self.key, self.replicate, &watch.poll)
        watch.check(error)

    def rows(self):
        """The nodes, edges and mutations, and the orders in which trees gain and lose the edges."""
        cdef const wfb_tables *t = &self.tables
        return (
            as_array(t.nodes.items, t.num_nodes, _NODE),
            as_array(t.edges.items, t.num_edges, _EDGE),
            as_array(t.mutations.items, t.num_mutations, _MUTATION),
            as_array(t.insertion, t.num_edges, np.int32),
            as_array(t.removal, t.num_edges, np.int32),
        )

    def haplotypes(self):
        """The positions of the segregating sites, and a row of packed bits for each sample."""
        cdef size_t count, width = self.tables.num_mutations // 8 + 1
        cdef Watch watch = Watch()
        cdef int error
        positions, bits = np.empty(8 * width), np.zeros((self.tables.samples, width), np.uint8)
        cdef double[::1] places = positions
        cdef uint8_t[:, ::1] rows = bits
        with nogil:
            error = wfb_haplotypes(
                &self.tables, &watch.poll, &places[0], &count, &rows[0, 0], width
            )
        watch.check(error)
        return positions[:count], bits

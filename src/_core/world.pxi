# A demography in C, and NumPy's types for the structs that describe one and an allele in it.
import numpy as np


cdef extern from "world.h" nogil:
    ctypedef struct wfb_deme_epoch:
        pass

    ctypedef struct wfb_migration:
        pass

    ctypedef struct wfb_pulse:
        pass

    ctypedef struct wfb_fitness:
        pass

    ctypedef struct wfb_demography:
        size_t num_demes
        const wfb_deme_epoch *epochs
        size_t num_epochs
        const wfb_migration *migrations
        size_t num_migrations
        const wfb_pulse *pulses
        size_t num_pulses

    ctypedef struct wfb_world:
        size_t num_demes

    int wfb_world_create(const wfb_demography *demography, wfb_world **world)
    void wfb_world_free(wfb_world *world)


cdef object struct_of(int indices, int numbers):
    """The type of a struct of so many size_t and then so many doubles."""
    return np.dtype(",".join(["uintp"] * indices + ["f8"] * numbers), align=True)


_EPOCH = _FITNESS = struct_of(1, 4)
_MIGRATION, _PULSE = struct_of(2, 3), struct_of(2, 2)


cdef class Structs:
    """Tuples as an array of C structs, at `items`."""

    cdef const unsigned char[::1] memory
    cdef const void *items
    cdef size_t count

    def __cinit__(self, rows, dtype):
        self.count = len(rows)
        if self.count:
            self.memory = np.array(list(rows), dtype).view(np.uint8)
            self.items = &self.memory[0]


cdef class World:
    """Each row is a tuple with the fields of wfb_deme_epoch, wfb_migration or wfb_pulse."""

    cdef wfb_world *handle

    def __cinit__(self, size_t demes, epochs, migrations, pulses):
        cdef Structs e = Structs(epochs, _EPOCH), m = Structs(migrations, _MIGRATION)
        cdef Structs p = Structs(pulses, _PULSE)
        cdef wfb_demography demography = wfb_demography(
            demes, <const wfb_deme_epoch *>e.items, e.count, <const wfb_migration *>m.items,
            m.count, <const wfb_pulse *>p.items, p.count,
        )
        Watch().check(wfb_world_create(&demography, &self.handle))

    def __dealloc__(self):
        wfb_world_free(self.handle)

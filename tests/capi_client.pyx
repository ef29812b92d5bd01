"""A Cython user of the C interface. Arrays are contiguous doubles."""

from libc.stdint cimport uint64_t

from wfbridge cimport capi


cdef double *data(array) except NULL:
    """Memoryviews would be safer, but take several times as long to compile."""
    return <double *><size_t>array.ctypes.data


def describe(int error):
    return capi.wfb_strerror(error).decode()


def bridge(double gamma, double start, double end, uint64_t seed, times, out):
    cdef capi.wfb_epoch epoch = capi.wfb_epoch(0, 1, gamma, 0.5)
    cdef capi.wfb_bridge *handle
    cdef size_t rows = len(out), count = len(times)
    cdef double *grid = data(times)
    cdef double *paths = data(out)
    cdef int error
    with nogil:
        error = capi.wfb_bridge_create(&epoch, 1, start, end, grid[count - 1], &handle)
        if error == capi.WFB_OK:
            error = capi.wfb_bridge_sample(handle, seed, 0, rows, grid, count, paths)
        capi.wfb_bridge_free(handle)
    return error


def soft(double theta0, double theta1, size_t epoch, sigma, double onset, times, out, ages, rows):
    """Bridges from 0 to 0.8 in `out`, and histories to 0.8 in `ages` and `rows`."""
    cdef capi.wfb_epoch first = capi.wfb_epoch(0, 1, 0, 0.5)
    cdef capi.wfb_diffusion *model
    cdef capi.wfb_bridge *bridge = NULL
    cdef capi.wfb_history *history = NULL
    cdef int error = (
        capi.wfb_diffusion_create(&first, 1, &model)
        or capi.wfb_diffusion_set_selection(model, epoch, data(sigma), len(sigma))
        or capi.wfb_diffusion_set_mutation(model, theta0, theta1)
        or capi.wfb_diffusion_bridge(model, 0, 0.8, times[-1], &bridge)
        or capi.wfb_diffusion_history(model, 0.8, 0, 0, onset, &history)
    )
    capi.wfb_diffusion_free(model)
    error = (
        error
        or capi.wfb_bridge_sample(bridge, 7, 0, len(out), data(times), len(times), data(out))
        or capi.wfb_history_sample(history, 7, 0, len(rows), 4, data(ages), data(rows), NULL)
    )
    capi.wfb_bridge_free(bridge)
    capi.wfb_history_free(history)
    return error


def errors_for_null():
    cdef capi.wfb_epoch epoch = capi.wfb_epoch(0, 1, 0, 0.5)
    cdef capi.wfb_history *handle
    cdef double[4] row
    capi.wfb_history_free(NULL)
    return capi.WFB_ERR_NULL, capi.wfb_history_num_times(NULL), [
        capi.wfb_history_create(NULL, 1, 0.5, 0, 0, 0, &handle),
        capi.wfb_history_create(&epoch, 1, 0.5, 0, 0, 0, NULL),
        capi.wfb_history_sample(NULL, 1, 0, 1, 4, row, row, NULL),
    ]


cdef class History:
    cdef capi.wfb_history *handle
    cdef readonly int error
    cdef readonly size_t num_times

    def __cinit__(self, epochs, double end, double fixed_ago, double standing, double onset):
        cdef capi.wfb_epoch *model = <capi.wfb_epoch *>data(epochs)
        cdef size_t count = len(epochs)
        with nogil:
            self.error = capi.wfb_history_create(
                model, count, end, fixed_ago, standing, onset, &self.handle
            )
            self.num_times = capi.wfb_history_num_times(self.handle)

    def __dealloc__(self):
        capi.wfb_history_free(self.handle)

    def sample(self, uint64_t seed, uint64_t first, times, frequencies, onsets):
        cdef size_t rows = times.shape[0], count = times.shape[1]
        cdef double *t = data(times)
        cdef double *x = data(frequencies)
        cdef double *began = data(onsets)
        cdef int error
        with nogil:
            error = capi.wfb_history_sample(self.handle, seed, first, rows, count, t, x, began)
        return error

"""A Cython user of the C interface. Its functions return the error code first."""

from libc.stdint cimport uint64_t

from wfbridge cimport capi


def describe(int error):
    return capi.wfb_strerror(error).decode()


def bridge(double gamma, double start, double end, uint64_t seed, const double[::1] times,
           double[:, ::1] out):
    cdef capi.wfb_epoch epoch = capi.wfb_epoch(0, 1, gamma, 0.5)
    cdef capi.wfb_bridge *handle
    cdef size_t count = times.shape[0]
    cdef int error
    with nogil:
        error = capi.wfb_bridge_create(&epoch, 1, start, end, times[count - 1], &handle)
        if error == capi.WFB_OK:
            error = capi.wfb_bridge_sample(
                handle, seed, 0, out.shape[0], &times[0], count, &out[0, 0]
            )
        capi.wfb_bridge_free(handle)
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

    def __cinit__(self, const double[:, ::1] epochs, double end, double fixed_ago, double standing,
                  double onset):
        with nogil:
            self.error = capi.wfb_history_create(
                <const capi.wfb_epoch *>&epochs[0, 0], epochs.shape[0], end, fixed_ago, standing,
                onset, &self.handle,
            )
            self.num_times = capi.wfb_history_num_times(self.handle)

    def __dealloc__(self):
        capi.wfb_history_free(self.handle)

    def sample(self, uint64_t seed, uint64_t first, double[:, ::1] times,
               double[:, ::1] frequencies, double[::1] onsets):
        cdef int error
        with nogil:
            error = capi.wfb_history_sample(
                self.handle, seed, first, times.shape[0], times.shape[1], &times[0, 0],
                &frequencies[0, 0], &onsets[0],
            )
        return error

"""The binding to the engine's allele histories. The caller has checked the arguments' values."""

from libc.stdint cimport uint64_t
from libc.string cimport memset

include "watch.pxi"


cdef extern from "history.h" nogil:
    ctypedef struct wfb_history:
        pass

    ctypedef struct wfb_history_request:
        uint64_t key[2]
        uint64_t first
        size_t num_paths, num_times
        double unit
        double *times
        double *frequencies
        double *onsets
        double *ages

    enum:
        WFB_HISTORY_MIN_TIMES

    int wfb_history_prepare(
        const wfb_period *periods, size_t num_periods, double end, double fixed_ago,
        double standing, double onset, const wfb_poll *poll, wfb_history **history,
    )
    int wfb_history_draw(
        const wfb_history *history, const wfb_history_request *request, const wfb_poll *poll
    )
    size_t wfb_history_num_times(const wfb_history *history)
    void wfb_history_free(wfb_history *history)

FEWEST_POINTS = WFB_HISTORY_MIN_TIMES


cdef class History:
    """The law of histories, which threads may share. Times that it gives are times `unit`."""

    cdef wfb_history *handle
    cdef double unit

    def __cinit__(
        self, const double[:, ::1] periods, double end, double fixed_ago, double standing,
        double onset, double unit,
    ):
        cdef const wfb_period *rows = as_periods(periods)
        cdef Watch watch = Watch()
        cdef int error
        self.unit = unit
        with nogil:
            error = wfb_history_prepare(
                rows, periods.shape[0], end, fixed_ago, standing, onset, &watch.poll, &self.handle
            )
        watch.check(error)

    def __dealloc__(self):
        wfb_history_free(self.handle)

    @property
    def points(self):
        """The default number of times in a history."""
        return wfb_history_num_times(self.handle)

    def sample(
        self, const uint64_t[::1] key, uint64_t first, double[::1] onsets, double[::1] ages=None,
        double[:, ::1] times=None, double[:, ::1] frequencies=None, cancel=None,
    ):
        """Fill the arrays that are given, which have a row for each history."""
        cdef wfb_history_request request
        cdef Watch watch = Watch(cancel)
        cdef Py_ssize_t last = onsets.shape[0] - 1
        cdef int error
        if last < 0:
            return
        memset(&request, 0, sizeof(request))
        request.key[0], request.key[1] = key[0], key[1]
        request.first, request.num_paths, request.unit = first, last + 1, self.unit
        request.onsets = &onsets[0]
        if ages is not None:
            if ages.shape[0] <= last:
                raise ValueError("ages must have a row for each history")
            request.ages = &ages[0]
        if times is not None and frequencies is not None:
            if min(times.shape[0], frequencies.shape[0]) <= last or not (
                times.shape[1] == frequencies.shape[1] >= WFB_HISTORY_MIN_TIMES
            ):
                raise ValueError("times and frequencies must have a row for each history")
            request.num_times = times.shape[1]
            request.times, request.frequencies = &times[0, 0], &frequencies[0, 0]
        with nogil:
            error = wfb_history_draw(self.handle, &request, &watch.poll)
        watch.check(error)

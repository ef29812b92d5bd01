"""The binding to the engine's allele histories. The caller has checked the arguments' values."""

from libc.stdint cimport uint64_t
from libc.string cimport memset

include "watch.pxi"
include "world.pxi"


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

    ctypedef struct wfb_condition:
        pass

    ctypedef struct wfb_history_spec:
        const wfb_period *periods
        size_t num_periods
        double end, fixed_ago, standing, youngest, oldest
        const wfb_condition *conditions
        size_t num_conditions

    enum:
        WFB_HISTORY_MIN_TIMES
        WFB_ERR_CONDITIONS

    const size_t WFB_NO_CULPRIT

    int wfb_history_prepare(
        const wfb_history_spec *spec, const wfb_poll *poll, wfb_history **history, size_t *culprit
    )
    int wfb_history_draw(
        const wfb_history *history, const wfb_history_request *request, const wfb_poll *poll
    )
    size_t wfb_history_num_times(const wfb_history *history)
    size_t wfb_history_fewest_times(const wfb_history *history)
    int wfb_history_log_chance(const wfb_history *history, double *result)
    void wfb_history_free(wfb_history *history)


cdef extern from "deme_history.h" nogil:
    ctypedef struct wfb_deme_history:
        pass

    ctypedef struct wfb_allele:
        size_t deme, youngest, oldest
        double u, v
        const wfb_fitness *fitness
        size_t num_fitness
        const wfb_condition *conditions
        size_t num_conditions

    ctypedef struct wfb_search:
        double runs, successes, failures, log_gain
        size_t culprit

    enum:
        WFB_MOST_GENERATIONS
        WFB_ERR_LIMIT_RARITY

    const size_t WFB_ALL_DEMES

    int wfb_deme_history_prepare(
        const wfb_world *world, const wfb_allele *allele, wfb_search *search,
        wfb_deme_history **history,
    )
    int wfb_deme_history_search(
        const wfb_deme_history *history, const uint64_t *key, double wanted, const wfb_poll *poll,
        wfb_search *search,
    )
    int wfb_deme_history_draw(
        const wfb_deme_history *history, const uint64_t *key, uint64_t path, const wfb_poll *poll,
        double *frequencies, size_t *age,
    )
    void wfb_deme_history_free(wfb_deme_history *history)

FEWEST_POINTS = WFB_HISTORY_MIN_TIMES
MOST_GENERATIONS = WFB_MOST_GENERATIONS
ALL_DEMES = WFB_ALL_DEMES
_CONDITION = struct_of(1, 5)


class ConditionError(ValueError):
    """Its arguments are the number of the condition at fault, and the engine's reason, which is
    None if no history can meet the condition."""


cdef int check_conditions(Watch watch, int error, size_t culprit) except -1:
    if error and culprit != WFB_NO_CULPRIT:
        reason = None if error == WFB_ERR_CONDITIONS else wfb_strerror(error).decode()
        raise ConditionError(culprit, reason)
    return watch.check(error)


cdef class History:
    """The law of histories in one population, which threads may share.

    The arguments are the fields of wfb_history_spec, with a tuple for each condition. Times that it
    gives are times `unit`.
    """

    cdef wfb_history *handle
    cdef double unit

    def __cinit__(
        self, const double[:, ::1] periods, double end, double fixed_ago, double standing,
        double youngest, double oldest, conditions, double unit,
    ):
        cdef Structs rows = Structs(conditions, _CONDITION)
        cdef wfb_history_spec spec = wfb_history_spec(
            as_periods(periods), periods.shape[0], end, fixed_ago, standing, youngest, oldest,
            <const wfb_condition *>rows.items, rows.count,
        )
        cdef Watch watch = Watch()
        cdef size_t culprit
        cdef int error
        self.unit = unit
        with nogil:
            error = wfb_history_prepare(&spec, &watch.poll, &self.handle, &culprit)
        check_conditions(watch, error, culprit)

    def __dealloc__(self):
        wfb_history_free(self.handle)

    @property
    def points(self):
        """The default number of times in a history."""
        return wfb_history_num_times(self.handle)

    @property
    def fewest_points(self):
        return wfb_history_fewest_times(self.handle)

    def log_chance(self):
        """That of wfb_history_log_chance."""
        cdef double result
        Watch().check(wfb_history_log_chance(self.handle, &result))
        return result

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
                times.shape[1] == frequencies.shape[1] >= self.fewest_points
            ):
                raise ValueError("times and frequencies must have a row for each history")
            request.num_times = times.shape[1]
            request.times, request.frequencies = &times[0, 0], &frequencies[0, 0]
        with nogil:
            error = wfb_history_draw(self.handle, &request, &watch.poll)
        watch.check(error)


cdef class DemeHistory:
    """The law of histories in several demes, which threads may share.

    The arguments are the fields of wfb_allele, with a tuple for each fitness and condition.
    """

    cdef wfb_deme_history *handle
    cdef World world
    cdef size_t rows

    def __cinit__(
        self, World world not None, size_t deme, size_t youngest, size_t oldest, double u, double v,
        fitness, conditions,
    ):
        cdef Structs f = Structs(fitness, _FITNESS), c = Structs(conditions, _CONDITION)
        cdef wfb_allele allele = wfb_allele(
            deme, youngest, oldest, u, v, <const wfb_fitness *>f.items, f.count,
            <const wfb_condition *>c.items, c.count,
        )
        cdef wfb_search search
        cdef int error
        self.world, self.rows = world, oldest + 1
        with nogil:
            error = wfb_deme_history_prepare(world.handle, &allele, &search, &self.handle)
        check_conditions(Watch(), error, search.culprit)

    def __dealloc__(self):
        wfb_deme_history_free(self.handle)

    def search(self, const uint64_t[::1] key, double wanted):
        """The runs, successes, culprit or None, failures and log_gain of a wfb_search."""
        cdef Watch watch = Watch()
        cdef wfb_search s
        cdef int error
        with nogil:
            error = wfb_deme_history_search(self.handle, &key[0], wanted, &watch.poll, &s)
        watch.check(WFB_OK if error == WFB_ERR_LIMIT_RARITY else error)
        culprit = None if s.culprit == WFB_NO_CULPRIT else s.culprit
        return int(s.runs), int(s.successes), culprit, int(s.failures), s.log_gain

    def draw(self, const uint64_t[::1] key, uint64_t path, double[:, ::1] frequencies, cancel):
        """Fill the first rows of `frequencies` with a history, and return its age."""
        cdef Watch watch = Watch(cancel)
        cdef size_t age = 0, demes = self.world.handle.num_demes
        cdef int error
        if <size_t>frequencies.shape[0] < self.rows or <size_t>frequencies.shape[1] != demes:
            raise ValueError("frequencies must have room for every generation and deme")
        with nogil:
            error = wfb_deme_history_draw(
                self.handle, &key[0], path, &watch.poll, &frequencies[0, 0], &age
            )
        watch.check(error)
        return age

# One call into the engine, as Python sees it: Ctrl-C, cancellation and errors.
from cpython.exc cimport PyErr_CheckSignals
from engine cimport (
    WFB_ERR_INTERRUPTED, WFB_ERR_MEMORY, WFB_OK, WFB_SELECTION_TERMS, wfb_is_limit, wfb_period,
    wfb_poll, wfb_strerror,
)

from wfbridge._checks import LimitError


cdef int _should_stop(void *data) noexcept with gil:
    cdef Watch watch = <Watch>data
    try:
        PyErr_CheckSignals()
    except BaseException as exception:
        watch.exception = exception
        return 1
    return watch.cancel is not None and watch.cancel.is_set()


cdef class Watch:
    """Give `&watch.poll` to the engine, then its error code to `check`.

    Only the main thread sees signals. Other threads stop when the Event `cancel` is set.
    """

    cdef wfb_poll poll
    cdef object cancel, exception

    def __cinit__(self, cancel=None):
        self.poll.stop = _should_stop
        self.poll.data = <void *>self
        self.cancel = cancel

    cdef int check(self, int error) except -1:
        if self.exception is not None:
            raise self.exception
        if error == WFB_OK or error == WFB_ERR_INTERRUPTED:  # whoever cancelled raises
            return 0
        kind = LimitError if wfb_is_limit(error) else ValueError
        raise (MemoryError if error == WFB_ERR_MEMORY else kind)(wfb_strerror(error).decode())


cdef inline const wfb_period *as_periods(const double[:, ::1] rows) except NULL:
    if rows.shape[0] == 0 or rows.shape[1] != 4 + WFB_SELECTION_TERMS:
        raise ValueError("periods must be rows of start, size, sigma's coefficients and the thetas")
    return <const wfb_period *>&rows[0, 0]

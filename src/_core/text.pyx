# cython: boundscheck=False, wraparound=False, cdivision=True
"""Doubles as decimal text, several times faster than printf and short where that is exact."""

from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.conversion cimport PyOS_double_to_string
from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.math cimport fabs, floor, fma, frexp, signbit
from libc.stdint cimport int64_t
from libc.string cimport memcpy, strlen

cdef enum:
    DIGITS = 17  # enough to tell any two doubles apart
    WIDTH = 25  # -1.2345678901234567e-308 and a separator
    SIGNAL_EVERY = 65536  # numbers, so that Ctrl-C stops even one very long row
    REACH = 130  # of the table of powers; frequencies beyond it are too rare to need speed

cdef int64_t[DIGITS + 1] TENS = [10**k for k in range(int(DIGITS) + 1)]
# 10^(k - REACH) is HEAD[k] + TAIL[k] to 32 digits.
cdef double[2 * REACH] HEAD
cdef double[2 * REACH] TAIL


def _fill_powers():
    for k in range(2 * REACH):
        exponent: object = k - REACH
        top, bottom = pow(10, max(exponent, 0)), pow(10, max(-exponent, 0))
        HEAD[k] = top / bottom
        head_top, head_bottom = float(HEAD[k]).as_integer_ratio()
        TAIL[k] = (top * head_bottom - head_top * bottom) / (bottom * head_bottom)


_fill_powers()


cdef int64_t leading_digits(double x, int digits, int *exponent) noexcept:
    """The 17-digit integer d, rounded to `digits`, with x = d 10^(exponent - 16)."""
    cdef int binary, k
    cdef double mantissa = frexp(x, &binary)
    cdef int decimal = <int>floor((binary - 1) * 0.30102999566398120)  # log10(2); at most 1 low
    if x >= HEAD[REACH + decimal + 1]:
        decimal += 1
    k = REACH + DIGITS - 1 - decimal
    # x 10^(16 - decimal) is whole + part. `head` is above 2^53, so it is an integer.
    cdef double head = x * HEAD[k]
    cdef double tail = fma(x, HEAD[k], -head) + x * TAIL[k]
    cdef double carry = floor(tail + 0.5)
    cdef int64_t whole = <int64_t>head + <int64_t>carry
    cdef double part = tail - carry
    cdef int64_t unit, rounded
    # Whatever lies within half a unit in the last place reads back as x. The gap below a power of
    # two is half as wide, and 0.999 keeps clear of ties.
    cdef double slack = 0.999 * head / (mantissa * 2.0**54) * (0.5 if mantissa == 0.5 else 1.0)
    if digits < DIGITS:
        unit = TENS[DIGITS - digits]
        rounded = (whole + unit // 2 - (part < 0)) // unit * unit
    else:
        rounded = (whole + 50) // 100 * 100
        if fabs(<double>(rounded - whole) - part) >= slack:
            rounded = (whole + 5 - (part < 0)) // 10 * 10
            if fabs(<double>(rounded - whole) - part) >= slack:
                rounded = whole
    if rounded < TENS[DIGITS - 1]:  # x is the double just below a power of ten, and stands for it
        rounded = TENS[DIGITS - 1]
    elif rounded >= TENS[DIGITS]:
        rounded //= 10
        decimal += 1
    exponent[0] = decimal
    return rounded


cdef char *put_slowly(char *out, double x, int digits) except NULL:
    cdef char *text = (
        PyOS_double_to_string(x, b"r", 0, 0, NULL)
        if digits == DIGITS
        else PyOS_double_to_string(x, b"g", digits, 0, NULL)
    )
    cdef size_t length = strlen(text)
    memcpy(out, text, length)
    PyMem_Free(text)
    return out + length


cdef char *put(char *out, double x, int digits) except NULL:
    """Write x at `out`, and return the place after it."""
    cdef char[DIGITS] figures
    cdef int exponent, i, used = DIGITS
    cdef int64_t value
    if x == 0 and not signbit(x):
        out[0] = b"0"
        return out + 1
    if not 1e-99 < fabs(x) < 1e15:
        return put_slowly(out, x, digits)
    if x < 0:
        out[0] = b"-"
        out += 1
    value = leading_digits(fabs(x), digits, &exponent)
    for i in range(DIGITS - 1, -1, -1):
        figures[i] = c"0" + value % 10
        value //= 10
    while figures[used - 1] == c"0":
        used -= 1

    if -4 <= exponent < 0:
        memcpy(out, b"0.000", 1 - exponent)
        memcpy(out + 1 - exponent, figures, used)
        return out + 1 - exponent + used
    cdef int before_point = max(exponent, 0) + 1
    memcpy(out, figures, before_point)
    out += before_point
    if used > before_point:
        out[0] = b"."
        memcpy(out + 1, figures + before_point, used - before_point)
        out += 1 + used - before_point
    if exponent < 0:
        memcpy(out, b"e-", 2)
        out[2] = c"0" + -exponent // 10
        out[3] = c"0" + -exponent % 10
        out += 4
    return out


def format_rows(const double[:, :] table, bytes separator=b"\t", int digits=DIGITS, first=None):
    """The lines of `table`, with whole numbers written as integers.

    With 17 `digits` each number reads back exactly. `first` puts a count before each row.
    """
    cdef Py_ssize_t i, j, rows = table.shape[0], columns = table.shape[1]
    cdef bytes label
    if len(separator) != 1 or not 1 <= digits <= DIGITS or columns == 0:
        raise ValueError("need a separator of one byte, 1 to 17 digits and at least one column")
    cdef char gap = separator[0]
    cdef Py_ssize_t label_width = 0 if first is None else len(str(abs(first) + rows)) + 2
    cdef char *start = <char *>PyMem_Malloc(rows * (columns * WIDTH + label_width) + 1)
    cdef char *out = start
    if start == NULL:
        raise MemoryError
    try:
        for i in range(rows):
            if first is not None:
                label = b"%d%b" % (first + i, separator)
                memcpy(out, <char *>label, len(label))
                out += len(label)
            for j in range(columns):
                if j % SIGNAL_EVERY == SIGNAL_EVERY - 1:
                    PyErr_CheckSignals()
                out = put(out, table[i, j], digits)
                out[0] = gap
                out += 1
            (out - 1)[0] = b"\n"
        return PyBytes_FromStringAndSize(start, out - start)
    finally:
        PyMem_Free(start)

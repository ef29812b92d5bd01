# Random numbers for the rejection samplers: a stream for each path, fixed by its number.
from libc.math cimport log, sqrt
from libc.stdint cimport int64_t, uint64_t


cdef struct Random:  # xoshiro256++ (Blackman and Vigna)
    uint64_t state[4]
    double normals[2]  # the first is still to be used if there are `spares`
    int spares


cdef inline uint64_t rotate(uint64_t word, int bits) noexcept nogil:
    return (word << bits) | (word >> (64 - bits))


cdef inline uint64_t scramble(uint64_t word) noexcept nogil:
    word = (word ^ (word >> 30)) * 0xbf58476d1ce4e5b9ULL
    word = (word ^ (word >> 27)) * 0x94d049bb133111ebULL
    return word ^ (word >> 31)


cdef void seed(Random *random, uint64_t low, uint64_t high, uint64_t path) noexcept nogil:
    cdef uint64_t i
    random.spares = 0
    for i in range(4):
        random.state[i] = scramble(
            scramble(scramble(low + (i + 1) * 0x9e3779b97f4a7c15ULL) + high) + path
        )


cdef inline double uniform(Random *random) noexcept nogil:
    """In (0, 1)."""
    cdef uint64_t *s = random.state
    cdef uint64_t word = rotate(s[0] + s[3], 23) + s[0], shifted = s[1] << 17
    s[2] ^= s[0]
    s[3] ^= s[1]
    s[1] ^= s[2]
    s[0] ^= s[3]
    s[2] ^= shifted
    s[3] = rotate(s[3], 45)
    return (<int64_t>(word >> 12) + 0.5) / 4503599627370496.0


cdef inline void two_normals(Random *random, double *result) noexcept nogil:
    cdef double u = 0, v = 0, square = 2
    while square >= 1:
        u, v = 2 * uniform(random) - 1, 2 * uniform(random) - 1
        square = u * u + v * v
    square = sqrt(-2 * log(square) / square)
    result[0], result[1] = u * square, v * square


cdef double gamma_variate(Random *random, double shape) noexcept nogil:
    """For shape >= 1 (Marsaglia and Tsang)."""
    cdef double d = shape - 1.0 / 3, v, u, square
    while True:
        random.spares ^= 1
        if random.spares:
            two_normals(random, random.normals)
        square = random.normals[random.spares]
        v = 1 + square / sqrt(9 * d)
        if v > 0:
            v, u, square = v * v * v, uniform(random), square * square
            if u < 1 - 0.0331 * square * square or log(u) < square / 2 + d * (1 - v + log(v)):
                return d * v

/* Elementary functions without branches or calls, so that loops over lanes vectorise. Most
 * are Taylor series, cut where the next term falls below the type's precision. */

#define LN2 0.69314718055994530942

INLINE float float_of(uint32_t bits)
{
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

INLINE uint32_t bits_of(float value)
{
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

/* The formatter would give each term of a series a line of its own. */
/* clang-format off */

/* e^t for t <= 1, to 1e-14, and never below e^-700. */
INLINE double exp_double(double t)
{
    const double rounder = 6755399441055744.0 + 1023; /* 1.5 * 2^52, and the exponent's bias */
    t = t < -700 ? -700 : t;
    double shifted = t * (1 / LN2) + rounder, r = t - (shifted - rounder) * LN2, power;
    uint64_t bits;
    memcpy(&bits, &shifted, sizeof bits);
    bits <<= 52;
    memcpy(&power, &bits, sizeof power);
    double high = 1. / 720 + r * (1. / 5040 + r * (1. / 40320 + r * (1. / 362880
                  + r * (1. / 3628800 + r * (1. / 39916800)))));
    double low = 1 + r * (1 + r * (1. / 2 + r * (1. / 6 + r * (1. / 24 + r * (1. / 120)))));
    double cube = r * r * r;
    return power * (low + cube * cube * high);
}

/* A positive normal number is 2^e m with m near 1, so its logarithm is `whole` + 2 artanh(z), with
 * z = (m - 1) / (m + 1). */
typedef struct {
    double whole, z;
} log_parts;

INLINE log_parts split_log(double value)
{
    const uint64_t root_half = 0x3FE6A09E667F3BCDu, one = 0x3FF0000000000000u;
    const uint64_t two_to_52 = 0x4330000000000000u;
    uint64_t bits, exponent;
    double m, e;
    memcpy(&bits, &value, sizeof bits);
    bits += one - root_half;
    exponent = (bits >> 52) | two_to_52;
    bits = (bits & 0xFFFFFFFFFFFFFu) + root_half;
    memcpy(&m, &bits, sizeof m);
    memcpy(&e, &exponent, sizeof e);
    return (log_parts){(e - (4503599627370496.0 + 1023)) * LN2, (m - 1) / (m + 1)};
}

INLINE double twice_artanh(double z)
{
    double w = z * z, square = w * w;
    double even = 2 + square * (2. / 5 + square * (2. / 9 + square * (2. / 13 + square * (2. / 17))));
    double odd = 2. / 3 + square * (2. / 7 + square * (2. / 11 + square * (2. / 15)));
    return z * (even + w * odd);
}

/* To 1e-15. */
INLINE double log_double(double value)
{
    log_parts parts = split_log(value);
    return parts.whole + twice_artanh(parts.z);
}

/* e^t in single precision, and never below e^-60. */
INLINE float exp_float(float t)
{
    const float rounder = 12582912.0f + 127;
    t = t < -60 ? -60 : t;
    float shifted = t * (float)(1 / LN2) + rounder, r = t - (shifted - rounder) * (float)LN2;
    float series = 1 + r * (1 + r * (1.f / 2 + r * (1.f / 6 + r * (1.f / 24 + r * (1.f / 120
                   + r * (1.f / 720))))));
    return float_of(bits_of(shifted) << 23) * series;
}

/* -2 log(value) in single precision. */
INLINE float minus_two_log(float value)
{
    const uint32_t root_half = 0x3F3504F3;
    uint32_t bits = bits_of(value) + (0x3F800000 - root_half);
    float e = (float)(127 - (int32_t)(bits >> 23)), m = float_of((bits & 0x7FFFFF) + root_half);
    float z = (1 - m) / (1 + m), w = z * z;
    return e * (float)(2 * LN2) + z * (4 + w * (4.f / 3 + w * (4.f / 5 + w * (4.f / 7))));
}

/* Uniform in (0, 1], with 31 bits of resolution near 0. */
INLINE float uniform_float(uint32_t bits)
{
    return (float)(int32_t)(bits >> 1) * (1 / 2147483648.0f) + (1 / 4294967296.0f);
}

/* Chi-squared with two degrees of freedom. */
INLINE float chi_square(uint32_t bits) { return minus_two_log(uniform_float(bits)); }

/* Uniform in (-pi/2, pi/2), from all bits but the top one. */
INLINE float half_turn(uint32_t bits)
{
    return (float)(int32_t)((bits << 1) | 1) * (float)(WFB_PI / 4294967296.0);
}

/* These three are minimax fits for angles within pi / 2, as good as single precision. */
INLINE float sine(float angle)
{
    float w = angle * angle;
    return angle * (1 + w * (-.166666571f + w * (.00833301741f + w * (-.000198066239f
                    + w * 2.60007412e-6f))));
}

INLINE float cosine(float angle)
{
    float w = angle * angle;
    return 1 + w * (-.499999323f + w * (.0416639905f + w * (-.00138559354f + w * 2.31945849e-5f)));
}

/* The cosine over (pi / 2)^2 - angle^2. */
INLINE float cosine_over_arch(float angle)
{
    float w = angle * angle;
    return .40528466f + w * (-.0383856778f + w * (.00132735619f + w * -2.28349575e-5f));
}

/* sin^2(y / 2) from u = y^2: to 1e-14 up to the equator, and 1e-11 at y = 2.2. */
INLINE double frequency_of_square(double u)
{
    double w = u * u;
    double odd = .5 / 2 + w * (.5 / 720 + w * (.5 / 3628800 + w * (.5 / 87178291200.0
                 + w * (.5 / 6402373705728000.0))));
    double even = .5 / 24 + w * (.5 / 40320 + w * (.5 / 479001600 + w * (.5 / 20922789888000.0)));
    return u * odd - w * even;
}

/* (1 - sin(y) / y) / y^2 from u = y^2, as accurately. */
INLINE double sinc_defect(double u)
{
    double w = u * u;
    double odd = 1. / 6 + w * (1. / 5040 + w * (1. / 39916800 + w * (1. / 1307674368000.0
                 + w * (1. / 121645100408832000.0))));
    double even = 1. / 120 + w * (1. / 362880 + w * (1. / 6227020800.0
                  + w * (1. / 355687428096000.0)));
    return odd - u * even;
}
/* clang-format on */

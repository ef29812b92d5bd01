/* The random variates of the fill, in single precision. */

/* What one point uses: two normals (Box and Muller), and the squared length of two more. */
typedef struct {
    float along[WFB_LANES], across[WFB_LANES], rest[WFB_LANES];
} noise;

INLINE void draw_noise(wfb_rng *RESTRICT rng, int l, uint32_t advance, noise *RESTRICT out)
{
    float radius = sqrtf(chi_square(wfb_rng_next(rng, l, advance)));
    uint32_t bits = wfb_rng_next(rng, l, advance);
    float angle = half_turn(bits);
    out->along[l] = radius * sine(angle);
    out->across[l] = float_of(bits_of(radius) ^ (bits & 0x80000000u)) * cosine(angle);
    out->rest[l] = chi_square(wfb_rng_next(rng, l, advance));
}

/* Above this concentration a gamma variate is the better proposal for 1 - cos theta. */
#define CONCENTRATED 1.5

/* t = 1 - cos theta on the 3-sphere has the density exp(-k t) sqrt(t (1 - t / 2)). That is below a
 * gamma density of rate k + 1/4, and rejection from it fails about once in 4 k^2 tries. Returns
 * whether any lane is left, whose k is too small. */
static uint32_t draw_narrow_turn(const double *RESTRICT concentration, uint32_t *RESTRICT left,
                                 wfb_rng *RESTRICT rng, double *RESTRICT turn)
{
    float scale[WFB_LANES], kept[WFB_LANES];
    uint32_t waiting[WFB_LANES], any, any_left = 0;
    EACH(l) {
        turn[l] = 0.5 / (concentration[l] + 0.25);
        scale[l] = (float)(turn[l] < 1e-20 ? 1e-20 : turn[l]);
        waiting[l] = concentration[l] > CONCENTRATED ? left[l] : 0;
        any_left |= left[l] &= ~waiting[l];
        kept[l] = 0;
    }
    do {
        any = 0;
        EACH(l) {
            float side = sine(half_turn(wfb_rng_next(rng, l, waiting[l])));
            float squares = side * side * chi_square(wfb_rng_next(rng, l, waiting[l]));
            squares += chi_square(wfb_rng_next(rng, l, waiting[l]));
            float half = squares * scale[l] / 2,
                  u = uniform_float(wfb_rng_next(rng, l, waiting[l]));
            kept[l] = waiting[l] ? squares : kept[l];
            waiting[l] &= u * u * exp_float(-half) > 1 - half ? WFB_ALWAYS : 0;
            any |= waiting[l];
        }
    } while (any);
    EACH(l)
        turn[l] *= kept[l];
    return any_left;
}

/* Wood's rejection method (1994), for a sphere of `sides` dimensions. It proposes b times this
 * turn, from a symmetric Beta variate z. */
INLINE float wood_turn(float z, float b) { return 2 * z * (1 / (1 - z + b * z)); }

INLINE uint32_t wood_rejects(float z, float b, float sides, uint32_t bits)
{
    float ratio = (1 + b) / 2 * (1 / (1 - z + b * z));
    return chi_square(bits) < sides * (2 * (ratio - 1) + minus_two_log(ratio)) ? WFB_ALWAYS : 0;
}

/* The lanes that the gamma proposal leaves take that method. */
static void draw_turn(const double *RESTRICT concentration, const int32_t *RESTRICT active,
                      wfb_rng *RESTRICT rng, double *RESTRICT turn)
{
    double b[WFB_LANES];
    float narrow[WFB_LANES], kept[WFB_LANES];
    uint32_t waiting[WFB_LANES], any;
    EACH(l)
        waiting[l] = active[l] ? WFB_ALWAYS : 0;
    if (!draw_narrow_turn(concentration, waiting, rng, turn))
        return;
    EACH(l) {
        double k = concentration[l];
        b[l] = 3 / (2 * k + sqrt(4 * k * k + 9));
        narrow[l] = (float)b[l];
        kept[l] = 0;
    }
    do {
        any = 0;
        EACH(l) {
            /* Beta(3/2, 3/2) is a coordinate of a point in a disc. */
            float radius = sqrtf(uniform_float(wfb_rng_next(rng, l, waiting[l])));
            float z =
                0.5f + 0.4999999f * radius * sine(half_turn(wfb_rng_next(rng, l, waiting[l])));
            kept[l] = waiting[l] ? wood_turn(z, narrow[l]) : kept[l];
            waiting[l] &= wood_rejects(z, narrow[l], 3, wfb_rng_next(rng, l, waiting[l]));
            any |= waiting[l];
        }
    } while (any);
    EACH(l) {
        double t = concentration[l] > CONCENTRATED ? turn[l] : b[l] * kept[l];
        turn[l] = t > 2 ? 2 : t;
    }
}

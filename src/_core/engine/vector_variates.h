/* The random variates of the fill, in single precision. */

/* What one point uses: two normals (Box and Muller), and the squared length of two more. */
typedef struct {
    float along[WFB_LANES], across[WFB_LANES], rest[WFB_LANES];
} noise;

/* The next `count` words of a lane, at less cost than one by one. */
INLINE void draw_words(wfb_rng *RESTRICT rng, int l, uint32_t advance, int count,
                       uint32_t *RESTRICT words)
{
    uint32_t state[4];
    UNROLL(k, 4)
        state[k] = rng->state[k][l];
    UNROLL(k, count)
        words[k] = wfb_xoshiro(state);
    UNROLL(k, 4)
        rng->state[k][l] ^= (rng->state[k][l] ^ state[k]) & advance;
}

/* The first of three parts of a draw. Until the last, `across` holds the bits of an angle. */
INLINE void start_noise(wfb_rng *RESTRICT rng, int l, uint32_t advance, noise *RESTRICT out)
{
    uint32_t words[3];
    draw_words(rng, l, advance, 3, words);
    out->along[l] = uniform_float(words[0]), out->rest[l] = uniform_float(words[2]);
    out->across[l] = (float)(int32_t)words[1];
}

INLINE void square_noise(int l, noise *RESTRICT out)
{
    out->along[l] = minus_two_log(out->along[l]), out->rest[l] = minus_two_log(out->rest[l]);
}

INLINE void turn_noise(int l, noise *RESTRICT out)
{
    float radius = sqrtf(out->along[l]), turn = out->across[l];
    float angle = fabsf(turn) * (float)(WFB_PI / 2147483648.0) - (float)(WFB_PI / 2);
    out->along[l] = radius * sine(angle);
    out->across[l] = float_of(bits_of(radius) ^ (bits_of(turn) & 0x80000000u)) * cosine(angle);
}

INLINE void draw_noise(wfb_rng *RESTRICT rng, int l, uint32_t advance, noise *RESTRICT out)
{
    start_noise(rng, l, advance, out), square_noise(l, out), turn_noise(l, out);
}

/* For n points in each lane, or for as many as its count. */
INLINE void draw_noises(int n, const int32_t *RESTRICT counts, wfb_rng *RESTRICT rng,
                        noise *RESTRICT out)
{
    for (int i = 0; i < n; i++)
        EACH(l)
            start_noise(rng, l, !counts || i < counts[l] ? WFB_ALWAYS : 0, &out[i]);
    for (int i = 0; i < n; i++)
        EACH(l)
            square_noise(l, &out[i]);
    for (int i = 0; i < n; i++)
        EACH(l)
            turn_noise(l, &out[i]);
}

/* Wood's rejection method (1994), for a sphere of `sides` dimensions. It proposes b times this
 * turn, from a symmetric Beta variate z. */
INLINE float wood_turn(float z, float b) { return 2 * z * (1 / (1 - z + b * z)); }

INLINE uint32_t wood_rejects(float z, float b, float sides, uint32_t bits)
{
    float ratio = (1 + b) / 2 * (1 / (1 - z + b * z));
    return chi_square(bits) < sides * (2 * (ratio - 1) + minus_two_log(ratio)) ? WFB_ALWAYS : 0;
}

/* Above this concentration a gamma variate is the better proposal for 1 - cos theta. */
#define CONCENTRATED 1.5f

/* t = 1 - cos theta on the 3-sphere has the density exp(-k t) sqrt(t (1 - t / 2)). The tangent to
 * log(1 - t / 2) near the mean makes that a gamma density, and rejection from it fails about once
 * in 10 k^2 tries. This is the squared chance of success, (1 - h) e^h, where h is the share of the
 * way from the tangent's point to t = 2. */
INLINE float gamma_fit(float h)
{
    float w = h * h;
    return 1
           - w
                 * ((1.f / 2 + h * (1.f / 3))
                    + w
                          * ((1.f / 8 + h * (1.f / 30))
                             + w * (1.f / 144 + h * (1.f / 840) + w * (1.f / 5040))));
}

/* Draw t as a multiple of the `scale`, 1 / (2k + 1/2). */
static void draw_turn_multiple(const float *RESTRICT scale, const int32_t *RESTRICT active,
                               wfb_rng *RESTRICT rng, float *RESTRICT kept)
{
    float side[WFB_LANES];
    uint32_t waiting[WFB_LANES], wide[WFB_LANES], words[4][WFB_LANES], any, any_wide;
    EACH(l) {
        kept[l] = 0;
        waiting[l] = active[l] ? WFB_ALWAYS : 0;
        wide[l] = scale[l] > 0.5f / (CONCENTRATED + 0.25f) ? WFB_ALWAYS : 0;
    }
    do {
        any = any_wide = 0;
        EACH(l) {
            uint32_t own[4];
            draw_words(rng, l, waiting[l], 4, own);
            UNROLL(k, 4)
                words[k][l] = own[k];
        }
        EACH(l) {
            side[l] = sine(half_turn(words[0][l]));
            float squares = side[l] * side[l] * chi_square(words[1][l]) + chi_square(words[2][l]);
            float u = uniform_float(words[3][l]), odds = 2 * scale[l]; /* of the tangent's point */
            squares /= 1 + scale[l] * scale[l];
            float h = squares * (scale[l] / 2) * (1 + odds) - odds;
            uint32_t taken = (u * u <= gamma_fit(h) ? WFB_ALWAYS : 0) & waiting[l] & ~wide[l];
            kept[l] += float_of(bits_of(squares) & taken);
            any |= waiting[l] ^= taken;
            any_wide |= waiting[l] & wide[l];
        }
        if (!any_wide)
            continue;
        any = 0;
        EACH(l) {
            float k = 0.5f / scale[l] - 0.25f, b = 3 / (2 * k + sqrtf(4 * k * k + 9));
            /* Beta(3/2, 3/2) is a coordinate of a point in a disc. */
            float z = 0.5f + 0.4999999f * sqrtf(uniform_float(words[1][l])) * side[l];
            uint32_t taken = ~wood_rejects(z, b, 3, words[2][l]) & waiting[l] & wide[l];
            kept[l] += float_of(bits_of(wood_turn(z, b) * b * (2 * k + 0.5f)) & taken);
            any |= waiting[l] ^= taken;
        }
    } while (any);
}

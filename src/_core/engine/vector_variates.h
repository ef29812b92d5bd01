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

/* t = 1 - cos theta on the 3-sphere has the density exp(-k t) sqrt(t (1 - t / 2)). It is drawn by
 * rejection, as a multiple of the scale 1 / (2k + 1/2). Above this k the proposal is a gamma
 * variate, from the tangent to log(1 - t / 2) near the mean, and below it Wood's (1994). Either
 * fails less than once in 12 tries, and the first about once in 8 k^2. */
#define CONCENTRATED 1.7f
#define WIDE_SCALE (0.5f / (CONCENTRATED + 0.25f))

/* (1 - h) e^h. The chance of success is its root for the first, and its cube for the second. */
INLINE float turn_fit(float h)
{
    float w = h * h, high = (1.f / 144 + h * (1.f / 840)) + w * (1.f / 5040);
    return 1 - w * ((1.f / 2 + h * (1.f / 3)) + w * ((1.f / 8 + h * (1.f / 30)) + w * high));
}

INLINE float either(uint32_t first, float a, float b)
{
    return float_of((bits_of(a) & first) | (bits_of(b) & ~first));
}

/* One try in each waiting lane. Returns whether any still waits. */
INLINE uint32_t try_turns(const float *RESTRICT scale, int any_wide, uint32_t *RESTRICT waiting,
                          wfb_rng *RESTRICT rng, float *RESTRICT kept)
{
    float squares[WFB_LANES], beta[WFB_LANES];
    uint32_t words[3][WFB_LANES], any = 0;
    EACH(l) {
        uint32_t own[3];
        draw_words(rng, l, waiting[l], 3, own);
        UNROLL(k, 3)
            words[k][l] = own[k];
    }
    EACH(l) {
        /* Chi-squared with three degrees of freedom, and a coordinate of a point in a disc. */
        float side = sine(half_turn(words[0][l])), u = uniform_float(words[1][l]);
        squares[l] = side * side * minus_two_log(u) + chi_square(words[2][l]);
        beta[l] = any_wide ? 0.5f + 0.4999999f * sqrtf(u) * side : 0;
    }
    EACH(l) {
        /* The angle does not need the low half of its word. */
        float s = scale[l], z = beta[l], u = uniform_float(words[0][l] << 16 | 0x8000);
        uint32_t wide = any_wide && s > WIDE_SCALE ? WFB_ALWAYS : 0;
        /* Wood's density is sqrt(t (2 - t)) / (m + k t / 3)^3, and this m is nearly the best. */
        float third = (1.f / 6) / either(wide, s, 2) - 1.f / 12, m = 1 - third * (1 - 0.8f * third);
        float x = either(wide, 2 * z * m, squares[l])
                  / either(wide, s * (m + 2 * third * (1 - z)), 1 + s * s);
        float fit = turn_fit(either(wide, 1 - m - third * s * x, s * (x * (0.5f + s) - 2)));
        uint32_t fails =
            either(wide, u, u * u) <= either(wide, fit * fit * fit, fit) ? 0 : WFB_ALWAYS;
        kept[l] = either(waiting[l], x, kept[l]);
        any |= waiting[l] &= fails;
    }
    return any;
}

static void draw_turn_multiple(const float *RESTRICT scale, const int32_t *RESTRICT active,
                               wfb_rng *RESTRICT rng, float *RESTRICT kept)
{
    uint32_t waiting[WFB_LANES], any_wide = 0;
    EACH(l) {
        kept[l] = 0, waiting[l] = active[l] ? WFB_ALWAYS : 0;
        any_wide |= scale[l] > WIDE_SCALE ? WFB_ALWAYS : 0;
    }
    if (any_wide)
        while (try_turns(scale, 1, waiting, rng, kept)) {
        }
    else
        while (try_turns(scale, 0, waiting, rng, kept)) {
        }
}

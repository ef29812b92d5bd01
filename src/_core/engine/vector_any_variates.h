/* The further random variates that draws under mutation need. */

/* An end so near the pole is on it, and the last touch is then at that end. */
#define ON_THE_POLE 1e-140
#define NEVER 1e300

/* In (0, 1), in steps so fine that its power 1e8 is still continuous. */
INLINE double uniform_double(uint32_t bits)
{
    return (double)(int32_t)(bits ^ 0x80000000u) * (1 / 4294967296.0) + (0.5 + 1 / 8589934592.0);
}

/* uniform^(1 / shape), and 0 where that is too small for a double. */
INLINE double root_of_uniform(uint32_t bits, double shape)
{
    double exponent = log_double(uniform_double(bits)) / (shape + 1e-300);
    return exponent < -700 ? 0 : exp_double(exponent);
}

/* Gamma variates of any shape from 0 up, by the method of Marsaglia and Tsang (2000). */
static void draw_gamma(const double *RESTRICT shape, const uint32_t *RESTRICT active,
                       wfb_rng *RESTRICT rng, double *RESTRICT result)
{
    float d[WFB_LANES], c[WFB_LANES], kept[WFB_LANES];
    uint32_t waiting[WFB_LANES], small[WFB_LANES], any, any_small = 0;
    EACH(l) {
        d[l] = (float)(shape[l] + (shape[l] < 1 ? 2. / 3 : -1. / 3));
        c[l] = 1 / sqrtf(9 * d[l]);
        waiting[l] = active[l], kept[l] = 0;
        any_small |= small[l] = shape[l] < 1 ? active[l] : 0;
    }
    do {
        any = 0;
        EACH(l) {
            float radius = sqrtf(chi_square(wfb_rng_next(rng, l, waiting[l])));
            float root = 1 + c[l] * radius * sine(half_turn(wfb_rng_next(rng, l, waiting[l])));
            root = root < 1e-12f ? 1e-12f : root; /* which is always rejected */
            float e = root - 1;
            float cost = 3 * d[l] * (minus_two_log(root) + e * (2 - e * (1 - e * (2.f / 3))));
            float allowed = chi_square(wfb_rng_next(rng, l, waiting[l]));
            kept[l] = waiting[l] ? d[l] * root * root * root : kept[l];
            waiting[l] &= allowed < cost ? WFB_ALWAYS : 0;
            any |= waiting[l];
        }
    } while (any);
    EACH(l)
        result[l] = kept[l];
    if (any_small) {
        EACH(l) {
            double factor = root_of_uniform(wfb_rng_next(rng, l, small[l]), shape[l]);
            result[l] *= small[l] ? factor : 1;
        }
    }
}

/* Wood's rejection method (1994), for a sphere of `sides` dimensions. It proposes b times this
 * turn, from a symmetric Beta variate z. */
INLINE float wood_turn(float z, float b) { return 2 * z * (1 / (1 - z + b * z)); }

INLINE uint32_t wood_rejects(float z, float b, float sides, uint32_t bits)
{
    float ratio = (1 + b) / 2 * (1 / (1 - z + b * z));
    return chi_square(bits) < sides * (2 * (ratio - 1) + minus_two_log(ratio)) ? WFB_ALWAYS : 0;
}

/* 1 - cos theta in 2 + 2 index dimensions, by Wood's method with Ulrich's Beta variates (1984). */
static void draw_any_turn(const double *RESTRICT concentration, const double *RESTRICT index,
                          uint32_t *RESTRICT waiting, wfb_rng *RESTRICT rng, double *RESTRICT turn)
{
    float b[WFB_LANES], sides[WFB_LANES], rate[WFB_LANES], kept[WFB_LANES];
    uint32_t any;
    EACH(l) {
        double k = concentration[l], n = 2 * index[l] + 1;
        turn[l] = n / (2 * k + sqrt(4 * k * k + n * n));
        b[l] = (float)(turn[l] < 1e-20 ? 1e-20 : turn[l]), sides[l] = (float)n, kept[l] = 0;
        rate[l] = (float)(0.5 / (index[l] + 1e-20));
    }
    do {
        any = 0;
        EACH(l) {
            float fall = rate[l] * chi_square(wfb_rng_next(rng, l, waiting[l]));
            float square =
                fall < 0.03f ? fall * (1 - fall * (0.5f - fall * (1.f / 6))) : 1 - exp_float(-fall);
            float z =
                0.5f
                + 0.4999999f * sqrtf(square) * sine(half_turn(wfb_rng_next(rng, l, waiting[l])));
            kept[l] = waiting[l] ? wood_turn(z, b[l]) : kept[l];
            waiting[l] &= wood_rejects(z, b[l], sides[l], wfb_rng_next(rng, l, waiting[l]));
            any |= waiting[l];
        }
    } while (any);
    EACH(l)
        turn[l] = turn[l] * kept[l] > 2 ? 2 : turn[l] * kept[l];
}

/* Set `touch`, which is 0 for a segment that has none. With G a gamma variate of shape -nu, there
 * is one with the chance exp(-u^2 / 4G) over the power series of I_nu, and the last is at 2 G J /
 * a^2. */
static void draw_touch(const wfb_potential *RESTRICT potential, const view *RESTRICT v,
                       const double *RESTRICT u, const int32_t *RESTRICT active,
                       wfb_rng *RESTRICT rng, wfb_segments *RESTRICT g)
{
    uint32_t near[WFB_LANES], any = 0;
    double gamma[WFB_LANES], q[WFB_LANES], series[2][WFB_LANES];
    EACH(l) {
        any |= near[l] =
            ((active[l] != 0) & (v->shape[l] < 1) & (u[l] < WFB_DEBYE_FROM)) ? WFB_ALWAYS : 0;
        q[l] = near[l] && u[l] > LEAST_ARGUMENT ? u[l] * u[l] / 4 : 0;
        g->touch[l] = 0;
    }
    if (!any)
        return;
    draw_gamma(g->index, near, rng, gamma);
    for (int side = 0; side < 2; side++) {
        const double *RESTRICT power = potential->poles[side]->power;
        EACH(l)
            taylor(power, WFB_POWER_TERMS, q[l], 1, &series[side][l]);
    }
    EACH(l) {
        double a = v->a[l] < ON_THE_POLE ? ON_THE_POLE : v->a[l],
               product = a * v->b[l] / g->deviations_double.scale[l];
        double chance = exp_double(-product * product / (4 * gamma[l] + DBL_MIN));
        double sum = v->sign[l] > 0 ? series[0][l] : series[1][l];
        int touches = uniform_double(wfb_rng_next(rng, l, near[l])) * sum < chance;
        double last = v->a[l] < ON_THE_POLE ? NEVER
                      : touches             ? 2 * gamma[l] * g->deviations_double.scale[l] / (a * a)
                                            : 0;
        g->touch[l] = near[l] ? last : 0;
    }
}

/* The mean of an index may be up to this. Its weights then die away within the second, and fit in
 * doubles. */
#define GREATEST_MEAN 150
#define MOST_WEIGHTS 300

/* Draw n with the weights p_n / (other)_n, where p_n is the homogeneous form of the Jacobi
 * polynomial for the two `shapes`, in x and y. `other` is whichever shape the measure does not
 * have. */
static int draw_index(const double *shapes, double other, double x, double y, double uniform)
{
    const double both = shapes[0] + shapes[1],
                 tilt = (shapes[0] - shapes[1]) * (both - 2) * (y - x);
    double weights[MOST_WEIGHTS], total = 1;
    int n = 1;
    weights[0] = 1, weights[1] = (shapes[1] * x + shapes[0] * y) / other;
    for (total += weights[1]; n + 1 < MOST_WEIGHTS && (n < 2 || weights[n] > 1e-9 * total);
         total += weights[n]) {
        double k = n++, s = 2 * k + both, before = (2 * k - 2) + both;
        double near = (s - 1) * (s * before * (x + y) + tilt) * (other + (k - 1));
        double far = 2 * (shapes[0] + (k - 1)) * (shapes[1] + (k - 1)) * s * (y - x) * (y - x);
        double per = 1 / (2 * n * (both + (k - 1)) * before * (other + k) * (other + (k - 1)));
        weights[n] = near * per * weights[n - 1] - far * per * weights[n - 2];
    }
    int drawn = 0;
    for (total *= uniform; drawn < n && (total -= weights[drawn]) > 0;)
        drawn++;
    return drawn;
}

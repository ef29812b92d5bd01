/* Continuous draws inside a short step under mutation.
 *
 * On the clock h0 / h1 of vector_fields.h, the angle over h1 is the length of a Brownian motion
 * with drift. In two or more dimensions it is drawn as in vector_fill.h, and only its part `along`
 * feels the curvature of F. In fewer it may touch the pole. If it does not, it is the same as a
 * bridge in 4 - 2 shape dimensions. If it does, it is that after its last touch, and until then a
 * bridge to 0.
 */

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
            (active[l] != 0) & (v->shape[l] < 1) & (u[l] < WFB_DEBYE_FROM) ? WFB_ALWAYS : 0;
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
               product = a * v->b[l] / g->scale[l];
        double chance = exp_double(-product * product / (4 * gamma[l] + DBL_MIN));
        double sum = v->sign[l] > 0 ? series[0][l] : series[1][l];
        int touches = uniform_double(wfb_rng_next(rng, l, near[l])) * sum < chance;
        double last = v->a[l] < ON_THE_POLE ? NEVER
                      : touches             ? 2 * gamma[l] * g->scale[l] / (a * a)
                                            : 0;
        g->touch[l] = near[l] ? last : 0;
    }
}

static void any_begin(const wfb_potential *RESTRICT potential, const int32_t *RESTRICT active,
                      wfb_rng *RESTRICT rng, wfb_segments *RESTRICT g)
{
    view v;
    fields f;
    double u[WFB_LANES], turn[WFB_LANES];
    uint32_t clear[WFB_LANES];
    const wfb_pole *lower = potential->poles[0], *upper = potential->poles[1];
    EACH(l)
        lay_view(&v, l, lower, upper, g->to[l], g->from[l], g->span[l]);
    find_fields(potential, &v, &f);
    EACH(l) {
        double curved[3];
        UNROLL(k, 2) {
            bump h = bump_of(f.stiffness[0][l] * f.h[k][0][l], f.stiffness[1][l] * f.h[k][1][l],
                             f.stiffness[2][l] * f.h[k][2][l]);
            g->bumps[k][0][l] = h.c0 - h.c1 + h.c2;
            g->bumps[k][1][l] = 2 * h.c1 - 4 * h.c2, g->bumps[k][2][l] = 4 * h.c2;
        }
        UNROLL(i, 3)
            curved[i] = 8 * f.square[i][l] * f.at[i].f[2][l];
        g->stiffness[l] = v.span[l] * v.span[l] * bridge_mean(curved[0], curved[1], curved[2]) / 6;
        g->scale[l] = f.reach[l], g->sign[l] = v.sign[l], g->pole[l] = (1 - v.sign[l]) / 2;
        g->shape[l] = v.shape[l], g->index[l] = fabs(v.shape[l] - 1);
        g->last[l] = 1, g->clock[l] = g->along[l] = 0;
        u[l] = argument(&v, &f, l);
    }
    draw_touch(potential, &v, u, active, rng, g);
    EACH(l)
        clear[l] = (active[l] != 0) & (g->touch[l] == 0) ? WFB_ALWAYS : 0;
    draw_any_turn(u, g->index, clear, rng, turn);
    EACH(l) {
        double b = v.b[l];
        g->path[0][l] = v.a[l];
        g->path[1][l] = g->touch[l] > 0 ? -v.a[l] * g->touch[l] : b * (1 - turn[l]);
        g->across[l] = b * b * (g->touch[l] > 0 ? 1 : turn[l] * (2 - turn[l]));
    }
}

INLINE double bump_at(const wfb_segments *RESTRICT g, int k, int l, double r)
{
    return g->bumps[k][0][l] + r * (g->bumps[k][1][l] + r * g->bumps[k][2][l]);
}

/* Move the active lanes on to r, and set the squared angles from their poles.
 *
 * Before the last touch, a step is a gamma variate plus a Poisson number of exponential ones. The
 * first of those, if there is one, adds two dimensions, and normals then serve for all the rest. */
static void any_move(const double *RESTRICT r, const uint32_t *RESTRICT active,
                     wfb_rng *RESTRICT rng, wfb_segments *RESTRICT g, double *RESTRICT square)
{
    noise z;
    double h[2][WFB_LANES], clock[WFB_LANES], shape[WFB_LANES], gamma[WFB_LANES];
    EACH(l)
        draw_noise(rng, l, active[l], &z);
    EACH(l) {
        h[0][l] = (1 - r[l]) * (1 + r[l] * bump_at(g, 0, l, r[l]));
        h[1][l] = r[l] * (1 + (1 - r[l]) * bump_at(g, 1, l, r[l]));
        clock[l] = greater(h[0][l] / h[1][l], g->clock[l]);
        shape[l] = clock[l] < g->touch[l] ? g->shape[l] : g->index[l];
    }
    draw_gamma(shape, active, rng, gamma);
    EACH(l) {
        double touch = g->touch[l], k = g->stiffness[l];
        int held = clock[l] < touch, leaving = g->clock[l] < touch;
        double left = (held ? touch - clock[l] : 1) / (held ? touch - g->clock[l] : 1);
        double variance =
            g->scale[l] * left * (clock[l] - (leaving && !held ? touch : g->clock[l]));
        double sd = sqrt(variance), second = sd * z.along[l];
        double kept = held      ? g->across[l] * left * left - variance * z.rest[l]
                      : leaving ? 0
                                : g->across[l];
        double root = sqrt(kept > 0 ? kept : 0) + sd * z.across[l];
        double moved = !held ? root * root : kept > 0 ? root * root + second * second : 0;
        g->across[l] = moved + 2 * variance * gamma[l];
        g->along[l] += held ? 0 : second * (1 + k * (1 - g->last[l] * r[l]));
        double radial = g->path[0][l] * h[0][l]
                        + h[1][l] * (g->path[1][l] + g->along[l] * (1 - k * (1 - r[l] * r[l])));
        radial = held ? 0 : radial;
        square[l] = radial * radial + h[1][l] * (h[1][l] * g->across[l]);
        g->last[l] = r[l], g->clock[l] = clock[l];
    }
}

static void any_midpoint(const int32_t *RESTRICT active, wfb_rng *RESTRICT rng,
                         wfb_segments *RESTRICT g, double *RESTRICT angle)
{
    double r[WFB_LANES], square[WFB_LANES];
    uint32_t moving[WFB_LANES];
    EACH(l)
        r[l] = 0.5, moving[l] = active[l] ? WFB_ALWAYS : 0;
    any_move(r, moving, rng, g, square);
    EACH(l)
        angle[l] = g->pole[l] * WFB_PI + g->sign[l] * sqrt(square[l]);
}

/* Squares of tiny angles would underflow, which is slow. */
#define TINY_SQUARE 1e-20

static void any_point(const double *RESTRICT r, const uint32_t *RESTRICT active,
                      wfb_rng *RESTRICT rng, wfb_segments *RESTRICT g, double *RESTRICT x)
{
    any_move(r, active, rng, g, x);
    EACH(l) {
        double near = frequency_of_square(greater(x[l], TINY_SQUARE));
        x[l] = g->pole[l] + g->sign[l] * (x[l] < TINY_SQUARE ? x[l] / 4 : near);
    }
}

static void any_fill_shared(int n, const double *RESTRICT r, wfb_rng *RESTRICT rng,
                            wfb_segments *RESTRICT g, double (*RESTRICT x)[WFB_LANES])
{
    double each[WFB_LANES];
    uint32_t all[WFB_LANES];
    for (int i = 0; i < n; i++) {
        EACH(l)
            each[l] = r[i], all[l] = WFB_ALWAYS;
        any_point(each, all, rng, g, x[i]);
    }
}

static void any_fill_each(int n, const int32_t *RESTRICT counts, double (*RESTRICT r)[WFB_LANES],
                          wfb_rng *RESTRICT rng, wfb_segments *RESTRICT g,
                          double (*RESTRICT x)[WFB_LANES])
{
    uint32_t active[WFB_LANES];
    for (int i = 0; i < n; i++) {
        EACH(l)
            active[l] = i < counts[l] ? WFB_ALWAYS : 0;
        any_point(r[i], active, rng, g, x[i]);
    }
}

/* Continuous draws inside a short step.
 *
 * A Bessel bridge is the length of a 4-dimensional Brownian bridge whose ends are theta apart,
 * with theta from the von Mises-Fisher law. The potential moves the mean to the path of
 * vector_trace.h, and turns the noise into a slightly skewed Ornstein-Uhlenbeck bridge, so nothing
 * is rejected. With r the share of the step still to go, the noise is a Jacobi field in r times a
 * Brownian motion on a changed clock. Its component along the end point is `along`, and the squared
 * length of the other three is `across`. docs/method.md derives each term.
 */

/* The noise blurs phi'' by so many times span phi'''', and by more beside a pole. Both are fitted
 * with tests/bias.py. */
#define BLUR 0.25f
#define POLAR_BLUR 0.05f

enum { ALONG_AXIS, ACROSS_AXIS };

/* A Jacobi field has terms in the mean stiffness, in its rise from the first of the three points to
 * the last, and in the `square` that its logarithm has. */
INLINE void set_stiffness(wfb_segments *RESTRICT g, int axis, int l, float mean, float rise,
                          float square)
{
    float first = mean * (1.f / 6) - square * (1.f / 90), half = mean * mean * (1.f / 72);
    float slope = rise * (float)(1 / (12 * NODE));
    g->moves[axis][0][l] = first, g->fields[axis][0][l] = first;
    g->moves[axis][1][l] = slope, g->fields[axis][1][l] = slope;
    g->moves[axis][2][l] = half + square * (1.f / 180);
    g->fields[axis][2][l] = half - square * (1.f / 180);
}

/* From the stiffness that the radius has beyond the other directions. */
INLINE void set_stretch(wfb_segments *RESTRICT g, int l, float mean, float rise)
{
    g->stretch[0][l] = mean * (-1.f / 6), g->stretch[1][l] = rise * (float)(-1 / (24 * NODE));
}

INLINE float mean_of(const float *f)
{
    return (float)bridge_mean(1, 0, 0) * (f[0] + f[2]) + (float)bridge_mean(0, 1, 0) * f[1];
}

static void begin(const wfb_potential *RESTRICT potential, const int32_t *RESTRICT active,
                  wfb_rng *RESTRICT rng, wfb_segments *RESTRICT g)
{
    traces s;
    double concentration[WFB_LANES], turn[WFB_LANES];
    EACH(l)
        lay_trace(&s, l, g->to[l], g->from[l], WFB_PI - (g->to[l] + g->from[l]));
    trace(potential, g->span, &s);
    EACH(l) {
        float along[3], across[3];
        UNROLL(i, 3)
            along[i] = s.stiffness[i][l], across[i] = s.force[i][l] / s.y[i][l];
        float blur = s.fourth[l] * s.span[l] * (BLUR + POLAR_BLUR * s.polar[l]);
        float q = mean_of(along) + blur, rise = along[2] - along[0];
        float other = mean_of(across), other_rise = across[2] - across[0];
        concentration[l] =
            s.a[l] * s.b[l] / g->span[l] * (1 - other * (1.f / 6 - other * (7.f / 360)));
        set_stiffness(g, ALONG_AXIS, l, q, rise, q * q);
        set_stiffness(g, ACROSS_AXIS, l, other, other_rise, other * other);
        set_stretch(g, l, q - other, rise - other_rise);
    }
    draw_turn(concentration, active, rng, turn);
    EACH(l) {
        UNROLL(k, 4)
            g->bumps[0][k][l] = s.bump[k][l];
        g->skew[l] = s.third[1][l] * (-1.f / 24);
        g->ends[0][l] = s.a[l], g->ends[1][l] = s.b[l] - s.a[l];
        g->scale[l] = sqrt(g->span[l]);
        g->sign[l] = s.sign[l], g->pole[l] = (1 - s.sign[l]) / 2;
        g->last[l] = 1, g->along[l] = 0;
        g->drop[l] = s.b[l] * turn[l];
        g->offset[l] = g->across[l] = g->drop[l] * s.b[l] * (2 - turn[l]);
    }
}

/* What a stiffness does to the standard deviation of a move from `last` to r. */
INLINE float move_factor(const wfb_segments *RESTRICT g, int axis, int l, float last, float r)
{
    float both = last * r, gap = last - r;
    return 1 + g->moves[axis][0][l] * (1 - both)
           + g->moves[axis][1][l] * (both * (1 - (last + r) / 2))
           + g->moves[axis][2][l] * ((1 - both) * (1 - both) + (4.f / 7) * both * gap * gap);
}

/* The Jacobi field at r, for one that is `plain` without the stiffness. */
INLINE double field_at(const wfb_segments *RESTRICT g, int axis, int l, double r, double plain)
{
    double square = r * r, fall = square - 1;
    return plain + g->fields[axis][0][l] * (plain * fall)
           + g->fields[axis][1][l] * (plain * square * (r - 1))
           + g->fields[axis][2][l] * (plain * fall * fall);
}

/* Near a pole the radius also points across the axis. So the squared length there is stretched
 * about its mean as much as the noise along the axis is. That `length` is of a Gaussian in so many
 * `dimensions`, with the squared mean `offset`. */
INLINE double stretch_at(const wfb_segments *RESTRICT g, int l, double r, double length,
                         double offset, double variance, double dimensions)
{
    double mean = offset + dimensions * variance;
    double second = mean * mean + (2 * variance * (mean + offset) + DBL_MIN);
    double stretch =
        g->stretch[0][l] * (r * (1 - r)) + g->stretch[1][l] * (r * (1 - r) * (2 * r - 1));
    return 1 + stretch * (length * (mean / second) - 1);
}

INLINE double bump_at(double (*RESTRICT c)[WFB_LANES], int l, double r)
{
    double z = 2 * r - 1;
    return c[0][l] + z * (c[1][l] + z * (c[2][l] + z * c[3][l]));
}

/* What the skewness adds to the noise along the axis, over r (1 - r). */
INLINE double skew_at(const wfb_segments *RESTRICT g, int l, double r, double swing)
{
    return g->skew[l] * (swing * swing - g->span[l] * (r * (1 - r)));
}

/* Scale a point's noise for the move from `last` on to r. */
INLINE void stiffen(const wfb_segments *RESTRICT g, int l, double last, double r, noise *RESTRICT z)
{
    float across = move_factor(g, ACROSS_AXIS, l, (float)last, (float)r);
    z->along[l] *= move_factor(g, ALONG_AXIS, l, (float)last, (float)r);
    z->across[l] *= across, z->rest[l] *= across * across;
}

/* Move one lane's Brownian motion. `neutral` is the standard deviation over a span of 1. */
INLINE void move(wfb_segments *RESTRICT g, int l, const noise *RESTRICT z, double neutral)
{
    double sd = g->scale[l] * neutral, across = sqrt(g->across[l]) + sd * z->across[l];
    g->along[l] += sd * z->along[l];
    g->across[l] = across * across + sd * sd * z->rest[l];
}

/* The squared angle from a lane's pole, with its Brownian motion at `along` and `across`. */
INLINE double square_at(wfb_segments *RESTRICT g, int l, double r, double along, double across)
{
    double swing = field_at(g, ALONG_AXIS, l, r, r) * along,
           field = field_at(g, ACROSS_AXIS, l, r, r);
    double radial = g->ends[0][l] + r * g->ends[1][l] - field * g->drop[l] + swing
                    + r * (1 - r) * (bump_at(g->bumps[0], l, r) + skew_at(g, l, r, swing));
    return radial * radial
           + field * (field * across)
                 * stretch_at(g, l, r, r * across, r * g->offset[l], (1 - r) * g->span[l], 3);
}

static void midpoint(const int32_t *RESTRICT active, wfb_rng *RESTRICT rng,
                     wfb_segments *RESTRICT g, double *RESTRICT angle)
{
    noise z;
    EACH(l) {
        draw_noise(rng, l, active[l] ? WFB_ALWAYS : 0, &z);
        stiffen(g, l, 1, 0.5, &z);
    }
    EACH(l) {
        move(g, l, &z, 1);
        angle[l] = g->pole[l] * WFB_PI
                   + g->sign[l] * sqrt(square_at(g, l, 0.5, g->along[l], g->across[l]));
    }
}

INLINE double neutral_move(double last, double r) { return sqrt((last - r) / last / r); }

INLINE void to_frequencies(int n, const wfb_segments *RESTRICT g, double (*RESTRICT x)[WFB_LANES])
{
    for (int i = 0; i < n; i++)
        EACH(l)
            x[i][l] = g->pole[l] + g->sign[l] * frequency_of_square(x[i][l]);
}

static void fill_shared(int n, const double *RESTRICT r, wfb_rng *RESTRICT rng,
                        wfb_segments *RESTRICT g, double (*RESTRICT x)[WFB_LANES])
{
    noise z[WFB_TILE];
    double across[WFB_TILE][WFB_LANES], last = g->last[0];
    for (int i = 0; i < n; i++)
        EACH(l)
            draw_noise(rng, l, WFB_ALWAYS, &z[i]);
    for (int i = 0; i < n; last = r[i++]) {
        double neutral = neutral_move(last, r[i]);
        EACH(l)
            stiffen(g, l, last, r[i], &z[i]);
        EACH(l) {
            move(g, l, &z[i], neutral);
            x[i][l] = g->along[l], across[i][l] = g->across[l];
        }
    }
    for (int i = 0; i < n; i++)
        EACH(l)
            x[i][l] = square_at(g, l, r[i], x[i][l], across[i][l]);
    g->last[0] = last;
    to_frequencies(n, g, x);
}

static void fill_each(int n, const int32_t *RESTRICT counts, double (*RESTRICT r)[WFB_LANES],
                      wfb_rng *RESTRICT rng, wfb_segments *RESTRICT g,
                      double (*RESTRICT x)[WFB_LANES])
{
    noise z[WFB_TILE];
    double across[WFB_TILE][WFB_LANES];
    for (int i = 0; i < n; i++)
        EACH(l)
            draw_noise(rng, l, i < counts[l] ? WFB_ALWAYS : 0, &z[i]);
    for (int i = 0; i < n; i++) {
        EACH(l)
            stiffen(g, l, g->last[l], r[i][l], &z[i]);
        EACH(l) {
            move(g, l, &z[i], neutral_move(g->last[l], r[i][l]));
            x[i][l] = g->along[l], across[i][l] = g->across[l], g->last[l] = r[i][l];
        }
    }
    for (int i = 0; i < n; i++)
        EACH(l)
            x[i][l] = square_at(g, l, r[i][l], x[i][l], across[i][l]);
    to_frequencies(n, g, x);
}

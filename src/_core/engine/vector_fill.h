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

/* The logarithm of a Jacobi field has terms in the mean stiffness, in its rise from the first of
 * the three points to the last, and in its square. */
INLINE void set_stiffness(double (*RESTRICT k)[WFB_LANES], int l, float mean, float rise,
                          float square)
{
    k[0][l] = mean * (1.f / 6), k[1][l] = rise * (float)(1 / (12 * NODE)),
    k[2][l] = square * (1.f / 180);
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
        lay_trace(&s, l, g->to[l], g->from[l], g->to[l] + g->from[l] > WFB_PI);
    trace(potential, g->span, &s);
    EACH(l) {
        float along[3], across[3];
        UNROLL(i, 3)
            along[i] = s.stiffness[i][l],
            across[i] = s.force[i][l] / greater_float(s.y[i][l], NEAREST / 2);
        float blur =
            s.fourth[l] * (float)greater(g->span[l], 1e-20) * (BLUR + POLAR_BLUR * s.polar[l]);
        float q = mean_of(along) + blur, rise = along[2] - along[0];
        float other = mean_of(across), other_rise = across[2] - across[0];
        set_stiffness(g->stiffness[ALONG_AXIS], l, q, rise, q * q);
        set_stiffness(g->stiffness[ACROSS_AXIS], l, other, other_rise, other * other);
        set_stretch(g, l, q - other, rise - other_rise);
        UNROLL(k, 4)
            g->bumps[0][k][l] = s.bump[k][l];
        g->skew[l] = s.third[1][l] * (-1.f / 24);
        g->ends[0][l] = s.a[l], g->ends[1][l] = s.b[l] - s.a[l];
        g->scale[l] = sqrt(g->span[l]);
        g->sign[l] = s.sign[l], g->pole[l] = (1 - s.sign[l]) / 2;
        g->last[l] = 1, g->along[l] = 0;
        double k = g->stiffness[ACROSS_AXIS][0][l];
        concentration[l] = s.a[l] * s.b[l] / g->span[l] * (1 - k * (1 - 0.7 * k));
    }
    draw_turn(concentration, active, rng, turn);
    EACH(l) {
        g->drop[l] = s.b[l] * turn[l];
        g->offset[l] = g->across[l] = g->drop[l] * s.b[l] * (2 - turn[l]);
    }
}

/* What a stiffness does to the standard deviation of a move from `last` to r. */
INLINE double move_factor(double (*RESTRICT k)[WFB_LANES], int l, double last, double r)
{
    double both = last * r, gap = last - r;
    double e = k[0][l] * (1 - both) + k[1][l] * (both * (1 - (last + r) / 2))
               + k[2][l] * (both * (both + 2 * gap * gap) - 1);
    return 1 + e * (1 + e / 2);
}

/* What it does to the Jacobi field at r. */
INLINE double field_factor(double (*RESTRICT k)[WFB_LANES], int l, double r)
{
    double square = r * r;
    double e =
        k[0][l] * (square - 1) + k[1][l] * (square * (r - 1)) + k[2][l] * (1 - square * square);
    return 1 + e * (1 + e / 2);
}

/* Near a pole the radius also points across the axis. So the squared length there is stretched
 * about its mean as much as the noise along the axis is. That `length` is of a Gaussian in so many
 * `dimensions`, with the squared mean `offset`, and all three are in units of the variance. */
INLINE double stretch_at(const wfb_segments *RESTRICT g, int l, double r, double length,
                         double offset, double variance, double dimensions)
{
    double mean = offset + dimensions * variance + 1e-30;
    double second = mean * mean + 2 * variance * (mean + offset);
    double stretch = r * (1 - r) * (g->stretch[0][l] + g->stretch[1][l] * (2 * r - 1));
    return 1 + stretch * (length * mean / second - 1);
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

/* Move one lane from `last` on to r, and return the squared angle from its pole. `neutral` is the
 * standard deviation of that move without the potential, over a span of 1. */
INLINE double move(wfb_segments *RESTRICT g, int l, const noise *RESTRICT z, double last, double r,
                   double neutral)
{
    double sd = g->scale[l] * neutral;
    double along =
        g->along[l] + sd * move_factor(g->stiffness[ALONG_AXIS], l, last, r) * z->along[l];
    sd *= move_factor(g->stiffness[ACROSS_AXIS], l, last, r);
    double across = sqrt(g->across[l]) + sd * z->across[l];
    across = across * across + sd * sd * z->rest[l];
    g->along[l] = along, g->across[l] = across;
    double swing = r * field_factor(g->stiffness[ALONG_AXIS], l, r) * along;
    double field = r * field_factor(g->stiffness[ACROSS_AXIS], l, r);
    double radial = g->ends[0][l] + r * g->ends[1][l] - field * g->drop[l] + swing
                    + r * (1 - r) * (bump_at(g->bumps[0], l, r) + skew_at(g, l, r, swing));
    double unit = r / g->span[l];
    return radial * radial
           + field * (field * across)
                 * stretch_at(g, l, r, across * unit, g->offset[l] * unit, 1 - r, 3);
}

static void midpoint(const int32_t *RESTRICT active, wfb_rng *RESTRICT rng,
                     wfb_segments *RESTRICT g, double *RESTRICT angle)
{
    noise z;
    EACH(l)
        draw_noise(rng, l, active[l] ? WFB_ALWAYS : 0, &z);
    EACH(l)
        angle[l] = g->pole[l] * WFB_PI + g->sign[l] * sqrt(move(g, l, &z, 1, 0.5, 1));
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
    double before[WFB_TILE + 1], moves[WFB_TILE];
    before[0] = g->last[0];
    memcpy(before + 1, r, (size_t)n * sizeof *r);
    for (int i = 0; i < n; i++)
        moves[i] = neutral_move(before[i], r[i]);
    for (int i = 0; i < n; i++)
        EACH(l)
            draw_noise(rng, l, WFB_ALWAYS, &z[i]);
    for (int i = 0; i < n; i++)
        EACH(l)
            x[i][l] = move(g, l, &z[i], before[i], r[i], moves[i]);
    g->last[0] = before[n];
    to_frequencies(n, g, x);
}

static void fill_each(int n, const int32_t *RESTRICT counts, double (*RESTRICT r)[WFB_LANES],
                      wfb_rng *RESTRICT rng, wfb_segments *RESTRICT g,
                      double (*RESTRICT x)[WFB_LANES])
{
    noise z[WFB_TILE];
    for (int i = 0; i < n; i++)
        EACH(l)
            draw_noise(rng, l, i < counts[l] ? WFB_ALWAYS : 0, &z[i]);
    for (int i = 0; i < n; i++) {
        EACH(l) {
            x[i][l] = move(g, l, &z[i], g->last[l], r[i][l], neutral_move(g->last[l], r[i][l]));
            g->last[l] = r[i][l];
        }
    }
    to_frequencies(n, g, x);
}

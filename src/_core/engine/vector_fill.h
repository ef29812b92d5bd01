/* Continuous draws inside a short step.
 *
 * A Bessel bridge is the length of a 4-dimensional Brownian bridge whose ends are theta apart,
 * with theta from the von Mises-Fisher law. The potential moves the mean to the path of
 * vector_trace.h, and turns the noise into a slightly skewed Ornstein-Uhlenbeck bridge, so nothing
 * is rejected. With r the share of the step still to go, the noise is a Jacobi field in r times a
 * Brownian motion on a changed clock. Its component along the end point is `along`, and the squared
 * length of the other three is `across`. docs/step-method.md derives it.
 *
 * The straight line between the ends is always in double precision. What is added to it has the
 * type `real`, and this file is compiled for float and for double. It needs OWN(name), which is
 * the name for that type; ROOT, its square root; and LEAST, its least normal number.
 */

#ifndef WFB_VECTOR_FILL_H
#define WFB_VECTOR_FILL_H

/* The noise blurs phi'' by so many times span phi'''', and by more beside a pole. Both are fitted
 * with tests/bias.py. */
#define BLUR 0.25f
#define POLAR_BLUR 0.05f

enum { ALONG_AXIS, ACROSS_AXIS };

/* The functions of r, and of the `last` r before it, that a point's formulas are linear in. */
enum {
    SHARE,              /* r */
    LEFT,               /* 1 - r */
    FIELD,              /* three: what the stiffness adds to a Jacobi field */
    BUMP = FIELD + 3,   /* four: r (1 - r) times the powers of 2r - 1 */
    MOVE = BUMP + 4,    /* three: what it adds to the standard deviation of the move, over that */
    NEUTRAL = MOVE + 3, /* that deviation without stiffness, over a span of 1 */
    NUM_TERMS
};

INLINE float mean_of(const float *f)
{
    return (float)bridge_mean(1, 0, 0) * (f[0] + f[2]) + (float)bridge_mean(0, 1, 0) * f[1];
}

#endif

#define STATE OWN(wfb_deviations)

/* The fields are for one that is `plain` without the stiffness. */
INLINE void OWN(find_terms)(double last, double share, double plain, real *RESTRICT t)
{
    real r = (real)share, gap = (real)(last - share), before = r + gap, both = before * r;
    real rest = (real)(1 - share), fall = r * r - 1, z = r - rest;
    t[SHARE] = r, t[LEFT] = rest;
    t[FIELD] = (real)plain * fall, t[FIELD + 1] = -(real)plain * (r * r * rest);
    t[FIELD + 2] = t[FIELD] * fall;
    t[BUMP] = r * rest;
    UNROLL(k, 3)
        t[BUMP + k + 1] = t[BUMP + k] * z;
    t[MOVE] = 1 - both, t[MOVE + 1] = both * (rest - gap / 2);
    t[MOVE + 2] = t[MOVE] * t[MOVE] + (4.f / 7) * both * (gap * gap);
    t[NEUTRAL] = ROOT(gap / before / r);
}

/* A Jacobi field has terms in the mean stiffness, in its rise from the first of the three points to
 * the last, and in the `square` that its logarithm has. */
INLINE void OWN(set_stiffness)(STATE *RESTRICT d, int axis, int l, float mean, float rise,
                               float square)
{
    float half = mean * mean * (1.f / 72);
    d->stiffness[axis][0][l] = mean * (1.f / 6) - square * (1.f / 90);
    d->stiffness[axis][1][l] = rise * (float)(1 / (12 * NODE));
    d->stiffness[axis][2][l] = half - square * (1.f / 180);
    d->stiffness[axis][3][l] = half + square * (1.f / 180);
}

/* The Jacobi field, for one that is `plain` without the stiffness. */
INLINE real OWN(field_at)(const STATE *RESTRICT d, int axis, int l, const real *t, real plain)
{
    return plain + d->stiffness[axis][0][l] * t[FIELD] + d->stiffness[axis][1][l] * t[FIELD + 1]
           + d->stiffness[axis][2][l] * t[FIELD + 2];
}

/* What a stiffness does to the standard deviation of a move. */
INLINE real OWN(move_factor)(const STATE *RESTRICT d, int axis, int l, const real *t)
{
    return 1 + d->stiffness[axis][0][l] * t[MOVE] + d->stiffness[axis][1][l] * t[MOVE + 1]
           + d->stiffness[axis][3][l] * t[MOVE + 2];
}

/* From the stiffness that the radius has beyond the other directions. */
INLINE void OWN(set_stretch)(STATE *RESTRICT d, int l, float mean, float rise)
{
    d->stretch[0][l] = mean * (-1.f / 6), d->stretch[1][l] = rise * (float)(-1 / (24 * NODE));
}

/* Near a pole the radius also points across the axis. So the squared length there is stretched
 * about its mean as much as the noise along the axis is. That `length` is of a Gaussian in so many
 * `dimensions`, with the squared mean `offset`. */
INLINE real OWN(stretch_at)(const STATE *RESTRICT d, int l, const real *t, real length, real offset,
                            real variance, real dimensions)
{
    real mean = offset + dimensions * variance;
    real second = mean * mean + (2 * variance * (mean + offset) + LEAST);
    real stretch = d->stretch[0][l] * t[BUMP] + d->stretch[1][l] * t[BUMP + 1];
    return 1 + stretch * (length * (mean / second) - 1);
}

/* What the skewness adds to the noise along the axis, over r (1 - r). */
INLINE real OWN(skew_at)(const STATE *RESTRICT d, int l, const real *t, real swing)
{
    return d->skew[l] * (swing * swing - d->span[l] * t[BUMP]);
}

/* Draw 1 - cos theta. `turn` comes in as 1 / (2 concentration + 1/2). */
INLINE void OWN(draw_turn)(const int32_t *RESTRICT active, wfb_rng *RESTRICT rng,
                           real *RESTRICT turn)
{
    float scale[WFB_LANES], multiple[WFB_LANES];
    EACH(l)
        scale[l] = (float)(turn[l] + 1e-15f);
    draw_turn_multiple(scale, active, rng, multiple);
    EACH(l) {
        real t = turn[l] * multiple[l];
        turn[l] = t < 2 ? t : 2;
    }
}

static void OWN(begin)(const wfb_potential *RESTRICT potential, const int32_t *RESTRICT active,
                       wfb_rng *RESTRICT rng, wfb_segments *RESTRICT g)
{
    STATE *d = &g->OWN(deviations);
    traces s;
    real b[WFB_LANES], turn[WFB_LANES];
    EACH(l) {
        lay_trace(&s, l, g->to[l], g->from[l], WFB_PI - (g->to[l] + g->from[l]));
        g->ends[0][l] = s.a[l], g->ends[1][l] = s.b[l] - s.a[l];
        g->sign[l] = s.sign[l], g->pole[l] = (1 - s.sign[l]) / 2, g->last[l] = 1;
    }
    trace(potential, g->span, &s);
    EACH(l) {
        float along[3], across[3];
        UNROLL(i, 3)
            along[i] = s.stiffness[i][l], across[i] = s.force[i][l] / s.y[i][l];
        float blur = s.fourth[l] * s.span[l] * (BLUR + POLAR_BLUR * s.polar[l]);
        float q = mean_of(along) + blur, rise = along[2] - along[0];
        float other = mean_of(across), other_rise = across[2] - across[0];
        real span = d->span[l] = (real)g->span[l] + LEAST;
        b[l] = (real)s.b[l];
        real pull = (real)s.a[l] * b[l] * (2 - other * (1.f / 3 - other * (7.f / 180)));
        turn[l] = span / (pull + span / 2);
        OWN(set_stiffness)(d, ALONG_AXIS, l, q, rise, q * q);
        OWN(set_stiffness)(d, ACROSS_AXIS, l, other, other_rise, other * other);
        OWN(set_stretch)(d, l, q - other, rise - other_rise);
        UNROLL(k, 4)
            d->bump[k][l] = s.bump[k][l];
        d->skew[l] = s.third[1][l] * (-1.f / 24);
        d->scale[l] = ROOT(span), d->along[l] = 0;
    }
    OWN(draw_turn)(active, rng, turn);
    EACH(l) {
        d->drop[l] = b[l] * turn[l];
        d->offset[l] = d->across[l] = d->drop[l] * b[l] * (2 - turn[l]);
    }
}

/* Move one lane's Brownian motion on to a point, and replace the point's noise by where it is. */
INLINE void OWN(move)(STATE *RESTRICT d, int l, const real *t, const noise *RESTRICT z,
                      real *RESTRICT along, real *RESTRICT across)
{
    real neutral = d->scale[l] * t[NEUTRAL], sd = neutral * OWN(move_factor)(d, ACROSS_AXIS, l, t);
    real root = ROOT(d->across[l]) + sd * z->across[l];
    *along = d->along[l] += neutral * z->along[l] * OWN(move_factor)(d, ALONG_AXIS, l, t);
    *across = d->across[l] = root * root + sd * sd * z->rest[l];
}

/* Replace the place of a lane's Brownian motion by what the point has beyond the straight line:
 * a distance along the axis, and a squared one across it. */
INLINE void OWN(deviate)(const STATE *RESTRICT d, int l, const real *t, real *RESTRICT along,
                         real *RESTRICT across)
{
    real r = t[SHARE], field = OWN(field_at)(d, ACROSS_AXIS, l, t, r);
    real swing = OWN(field_at)(d, ALONG_AXIS, l, t, r) * *along;
    real bump = d->bump[0][l] + OWN(skew_at)(d, l, t, swing);
    *along = swing - field * d->drop[l] + d->bump[1][l] * t[BUMP + 1] + d->bump[2][l] * t[BUMP + 2]
             + d->bump[3][l] * t[BUMP + 3] + bump * t[BUMP];
    *across = field * (field * *across)
              * OWN(stretch_at)(d, l, t, r * *across, r * d->offset[l], t[LEFT] * d->span[l], 3);
}

/* The squared angle from a lane's pole. */
INLINE double OWN(square_at)(const wfb_segments *RESTRICT g, int l, double r, real along,
                             real across)
{
    double radial = g->ends[0][l] + r * g->ends[1][l] + along;
    return radial * radial + across;
}

INLINE double OWN(frequency_at)(const wfb_segments *RESTRICT g, int l, double r, real along,
                                real across)
{
    return g->pole[l] + g->sign[l] * frequency_of_square(OWN(square_at)(g, l, r, along, across));
}

static void OWN(midpoint)(const int32_t *RESTRICT active, wfb_rng *RESTRICT rng,
                          wfb_segments *RESTRICT g, double *RESTRICT angle)
{
    noise z;
    real t[NUM_TERMS], along[WFB_LANES], across[WFB_LANES];
    OWN(find_terms)(1, 0.5, 0.5, t);
    EACH(l)
        draw_noise(rng, l, active[l] ? WFB_ALWAYS : 0, &z);
    EACH(l) {
        OWN(move)(&g->OWN(deviations), l, t, &z, &along[l], &across[l]);
        OWN(deviate)(&g->OWN(deviations), l, t, &along[l], &across[l]);
    }
    EACH(l)
        angle[l] =
            g->pole[l] * WFB_PI + g->sign[l] * sqrt(OWN(square_at)(g, l, 0.5, along[l], across[l]));
}

/* Each loop below is kept short, so that the processor can overlap its rounds. */
static void OWN(fill_shared)(int n, const double *RESTRICT r, wfb_rng *RESTRICT rng,
                             wfb_segments *RESTRICT g, double (*RESTRICT x)[WFB_LANES])
{
    noise z[WFB_TILE];
    real table[NUM_TERMS][WFB_TILE], t[NUM_TERMS];
    real along[WFB_TILE][WFB_LANES], across[WFB_TILE][WFB_LANES];
    ROLLED for (size_t i = 0; i < ((size_t)n + WFB_HALF - 1) / WFB_HALF * WFB_HALF; i++)
    {
        OWN(find_terms)((r - 1)[i], r[i], r[i], t);
        UNROLL(k, NUM_TERMS)
            table[k][i] = t[k];
    }
    draw_noises(n, NULL, rng, z);
    for (int i = 0; i < n; i++) {
        UNROLL(k, NUM_TERMS)
            t[k] = table[k][i];
        EACH(l)
            OWN(move)(&g->OWN(deviations), l, t, &z[i], &along[i][l], &across[i][l]);
        EACH(l)
            OWN(deviate)(&g->OWN(deviations), l, t, &along[i][l], &across[i][l]);
    }
    for (int i = 0; i < n; i++)
        EACH(l)
            x[i][l] = OWN(frequency_at)(g, l, r[i], along[i][l], across[i][l]);
    g->last[0] = r[n - 1];
}

static void OWN(fill_each)(int n, const int32_t *RESTRICT counts, double (*RESTRICT r)[WFB_LANES],
                           wfb_rng *RESTRICT rng, wfb_segments *RESTRICT g,
                           double (*RESTRICT x)[WFB_LANES])
{
    noise z[WFB_TILE];
    real along[WFB_TILE][WFB_LANES], across[WFB_TILE][WFB_LANES];
    draw_noises(n, counts, rng, z);
    for (int i = 0; i < n; i++) {
        EACH(l) {
            real t[NUM_TERMS];
            OWN(find_terms)(g->last[l], r[i][l], r[i][l], t);
            OWN(move)(&g->OWN(deviations), l, t, &z[i], &along[i][l], &across[i][l]);
            g->last[l] = r[i][l];
        }
    }
    for (int i = 0; i < n; i++) {
        EACH(l) {
            real t[NUM_TERMS];
            OWN(find_terms)(1, r[i][l], r[i][l], t);
            OWN(deviate)(&g->OWN(deviations), l, t, &along[i][l], &across[i][l]);
        }
    }
    for (int i = 0; i < n; i++)
        EACH(l)
            x[i][l] = OWN(frequency_at)(g, l, r[i][l], along[i][l], across[i][l]);
}

#undef STATE
#undef real
#undef OWN
#undef ROOT
#undef LEAST

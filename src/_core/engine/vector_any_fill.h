/* Continuous draws inside a short step under mutation.
 *
 * On the clock h0 / h1 of vector_fields.h, the angle over h1 is the length of a Brownian motion
 * with drift. In two or more dimensions it is drawn as in vector_fill.h, and only its part `along`
 * feels the curvature of F. In fewer it may touch the pole. If it does not, it is the same as a
 * bridge in 4 - 2 shape dimensions. If it does, it is that after its last touch, and until then a
 * bridge to 0.
 */

/* Take the tangents' slopes again, as the mean of F' over the noise about the fields' own path. */
static void settle_fields(const view *RESTRICT v, fields *RESTRICT f)
{
    double touching[3][WFB_LANES];
    memcpy(touching, f->square, sizeof touching);
    place_tangents(v, f);
    EACH(l) {
        double spread = f->reach[l] * f->h[0][1][l] * f->h[1][1][l] * 2 * v->shape[l];
        double polar = spread / (f->square[1][l] + DBL_MIN);
        UNROLL(i, 3) {
            double (*jet)[WFB_LANES] = f->at[i].f;
            double variance = f->reach[l] * f->h[0][i][l] * f->h[1][i][l];
            jet[1][l] +=
                2 * jet[2][l] * (f->square[i][l] - touching[i][l] + (2 - polar * polar) * variance)
                + 12 * jet[3][l] * variance * f->square[i][l];
            jet[2][l] += 3 * jet[3][l] * (f->square[i][l] - touching[i][l]);
        }
    }
    solve_fields(v, f);
}

/* What F's curvature adds along the radius, from its derivatives in the angle. */
INLINE void set_radial(const view *RESTRICT v, const fields *RESTRICT f, int l,
                       wfb_deviations_double *RESTRICT d)
{
    const double (*jet)[WFB_LANES] = f->at[1].f;
    double t = v->span[l] * v->span[l], rho = f->square[1][l], y = sqrt(rho), curved[3];
    UNROLL(i, 3) {
        double line = v->a[l] * f->h[0][i][l] + v->b[l] * f->h[1][i][l];
        double variance = f->reach[l] * f->h[0][i][l] * f->h[1][i][l];
        curved[i] = 8 * t * (line * line + v->shape[l] * variance) * f->at[i].f[2][l];
    }
    double third = t * y * (24 * jet[2][l] + 48 * rho * jet[3][l]);
    double p = within(bridge_mean(curved[0], curved[1], curved[2]), STIFFEST),
           q = f->stiffness[1][l];
    float rise = (float)(curved[2] - curved[0]);
    set_stiffness_double(d, ALONG_AXIS, l, (float)p, rise, (float)(p * (p + 2 * q)));
    set_stretch_double(d, l, (float)p, rise);
    d->skew[l] = third * (-1. / 24), d->span[l] = v->span[l];
}

/* Set the fields' bumps. Their terms in z^3 need the Taylor series of the forces in z. */
INLINE void set_bumps(const view *RESTRICT v, const fields *RESTRICT f, int l,
                      wfb_segments *RESTRICT g)
{
    const double (*jet)[WFB_LANES] = f->at[1].f;
    double q[4], rho[4], h[2][4], line[4], force[2][3];
    q[0] = f->stiffness[1][l], rho[0] = f->square[1][l];
    q[1] = (f->stiffness[2][l] - f->stiffness[0][l]) * (0.5 / NODE);
    rho[1] = (f->square[2][l] - f->square[0][l]) * (0.5 / NODE);
    q[2] = (f->stiffness[2][l] + f->stiffness[0][l] - 2 * q[0]) * (0.5 / (NODE * NODE));
    rho[2] = (f->square[2][l] + f->square[0][l] - 2 * rho[0]) * (0.5 / (NODE * NODE));
    UNROLL(k, 2) {
        UNROLL(i, 3)
            force[k][i] = f->stiffness[i][l] * f->h[k][i][l];
        h[k][0] = f->h[k][1][l], h[k][1] = k - 0.5;
        h[k][2] = force[k][1] / 8, h[k][3] = (force[k][2] - force[k][0]) * (1 / (48 * NODE));
    }
    UNROLL(j, 4)
        line[j] = v->a[l] * h[0][j] + v->b[l] * h[1][j];
    rho[3] = 2 * (line[0] * line[3] + line[1] * line[2]);
    q[3] = 2 * v->span[l] * v->span[l]
           * (2 * jet[2][l] * rho[3]
              + rho[1] * (6 * jet[3][l] * rho[2] + 4 * jet[4][l] * rho[1] * rho[1]));
    UNROLL(k, 2) {
        bump own = bump_of(force[k][0], force[k][1], force[k][2]);
        double twist =
            TWIST
            * within(q[3] * h[k][0] + q[2] * h[k][1] + q[1] * h[k][2] + q[0] * h[k][3], STIFFEST);
        g->bumps[k][0][l] = own.c0, g->bumps[k][1][l] = own.c1 - twist * (NODE * NODE);
        g->bumps[k][2][l] = own.c2, g->bumps[k][3][l] = twist;
    }
}

static void any_begin(const wfb_potential *RESTRICT potential, const int32_t *RESTRICT active,
                      wfb_rng *RESTRICT rng, wfb_segments *RESTRICT g)
{
    wfb_deviations_double *d = &g->deviations_double;
    view v;
    fields f;
    double u[WFB_LANES], turn[WFB_LANES];
    uint32_t clear[WFB_LANES];
    const wfb_pole *lower = potential->poles[0], *upper = potential->poles[1];
    EACH(l)
        lay_view(&v, l, lower, upper, g->to[l], g->from[l], g->span[l]);
    find_fields(potential, &v, &f);
    settle_fields(&v, &f);
    EACH(l)
        set_radial(&v, &f, l, d);
    EACH(l) {
        set_bumps(&v, &f, l, g);
        d->scale[l] = f.reach[l], g->sign[l] = v.sign[l], g->pole[l] = (1 - v.sign[l]) / 2;
        g->shape[l] = v.shape[l], g->index[l] = fabs(v.shape[l] - 1);
        g->last[l] = 1, g->clock[l] = d->along[l] = 0;
        u[l] = argument(&v, &f, l);
    }
    draw_touch(potential, &v, u, active, rng, g);
    EACH(l)
        clear[l] = ((active[l] != 0) & (g->touch[l] == 0)) ? WFB_ALWAYS : 0;
    draw_any_turn(u, g->index, clear, rng, turn);
    EACH(l) {
        double b = v.b[l];
        g->ends[0][l] = v.a[l];
        g->ends[1][l] = g->touch[l] > 0 ? -v.a[l] * g->touch[l] : b * (1 - turn[l]);
        d->offset[l] = d->across[l] = b * b * (g->touch[l] > 0 ? 1 : turn[l] * (2 - turn[l]));
    }
}

INLINE double bump_at(double (*RESTRICT c)[WFB_LANES], int l, double r)
{
    double z = 2 * r - 1;
    return c[0][l] + z * (c[1][l] + z * (c[2][l] + z * c[3][l]));
}

/* Move the active lanes on to r, and set the squared angles from their poles.
 *
 * Before the last touch, a step is a gamma variate plus a Poisson number of exponential ones. The
 * first of those, if there is one, adds two dimensions, and normals then serve for all the rest. */
static void any_move(const double *RESTRICT r, const uint32_t *RESTRICT active,
                     wfb_rng *RESTRICT rng, wfb_segments *RESTRICT g, double *RESTRICT square)
{
    wfb_deviations_double *d = &g->deviations_double;
    noise z;
    double h[2][WFB_LANES], clock[WFB_LANES], shape[WFB_LANES], gamma[WFB_LANES];
    EACH(l)
        draw_noise(rng, l, active[l], &z);
    EACH(l) {
        h[0][l] = (1 - r[l]) * (1 + r[l] * bump_at(g->bumps[0], l, r[l]));
        h[1][l] = r[l] * (1 + (1 - r[l]) * bump_at(g->bumps[1], l, r[l]));
        clock[l] = greater(h[0][l] / h[1][l], g->clock[l]);
        shape[l] = clock[l] < g->touch[l] ? g->shape[l] : g->index[l];
    }
    draw_gamma(shape, active, rng, gamma);
    EACH(l) {
        double touch = g->touch[l];
        int held = clock[l] < touch, leaving = g->clock[l] < touch;
        double left = (held ? touch - clock[l] : 1) / (held ? touch - g->clock[l] : 1);
        double variance =
            d->scale[l] * left * (clock[l] - (leaving && !held ? touch : g->clock[l]));
        double sd = sqrt(variance), second = sd * z.along[l];
        double kept = held      ? d->across[l] * left * left - variance * z.rest[l]
                      : leaving ? 0
                                : d->across[l];
        double root = sqrt(kept > 0 ? kept : 0) + sd * z.across[l];
        double moved = !held ? root * root : kept > 0 ? root * root + second * second : 0;
        d->across[l] = moved + 2 * variance * gamma[l];
        double t[NUM_TERMS];
        find_terms_double(g->last[l], r[l], h[1][l], t);
        d->along[l] += held ? 0 : second * move_factor_double(d, ALONG_AXIS, l, t);
        double swing = field_at_double(d, ALONG_AXIS, l, t, h[1][l]) * d->along[l];
        double radial = g->ends[0][l] * h[0][l] + g->ends[1][l] * h[1][l] + swing
                        + t[BUMP] * skew_at_double(d, l, t, swing);
        radial = held ? 0 : radial;
        double rest = held ? 1 - clock[l] / touch : touch == 0, unit = h[1][l] / d->scale[l];
        double stretch = stretch_at_double(
            d, l, t, d->across[l] * unit, d->offset[l] * rest * rest * unit,
            h[1][l] * (held ? clock[l] * rest : clock[l] - touch), 2 * shape[l] + !held);
        square[l] = radial * radial + h[1][l] * (h[1][l] * d->across[l]) * stretch;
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

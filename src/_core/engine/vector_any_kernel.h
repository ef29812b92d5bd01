/* The kernel over a short step under mutation. With the fields of vector_fields.h, the shapes alpha
 * of the near pole and beta of the far one, and nu = alpha - 1, it is
 *
 *     k(a, b) = 2^(2 alpha - 1) J^-alpha e^(-u) I_nu(u) u^-nu (g(a) g(b))^(-1/2) exp(-S - Q)
 *
 * where u = ab / J and g = sinc(y / 2)^(2 alpha - 1) cos(y / 2)^(2 beta - 1). S is the action, and
 * Q is the mean of what the tangents leave of F. docs/mutation-method.md derives each term.
 */

static void bessel_of(const wfb_potential *RESTRICT potential, const view *RESTRICT v,
                      const double *RESTRICT u, any_bessel *RESTRICT out)
{
    int32_t wanted[WFB_LANES];
    memset(out, 0, sizeof *out);
    for (int side = 0; side < 2; side++) {
        EACH(l)
            wanted[l] = v->sign[l] == 1 - 2 * side;
        bessel_at(potential->poles[side], u, wanted, out);
    }
}

/* S + Q, without the end points' potential. The cumulants of rho follow from m and its first two
 * derivatives in log u, which Riccati's equation gives. */
INLINE double inner_action(const view *RESTRICT v, const fields *RESTRICT f, int l, double u,
                           double excess)
{
    const double t = v->span[l], a = v->a[l], b = v->b[l], nu = v->shape[l] - 1, m = excess + 0.5;
    double first = nu * nu - (m - 1) * (m - 1) - 2 * u * excess;
    double second = -2 * u * excess - 2 * first * (u + m - 1);
    double action = (b - a) * (b - a), sum = 0, curved = 0, soft = 0, stiffness = 0;
    UNROLL(i, 3) {
        const jets *at = &f->at[i];
        double h0 = f->h[0][i][l], h1 = f->h[1][i][l], noise = f->reach[l] * h0 * h1;
        double mean = mean_square(v, f, i, l, 2 * m), off = mean - f->square[i][l];
        double variance = 4 * noise * (mean + noise * (first - m));
        double skew = 8 * noise * (noise * (3 * mean + noise * (second + 3 * first - 4 * m)));
        double line = a + (b - a) * SHARES[i], q = f->stiffness[i][l];
        action += WEIGHTS[i] * q * ((a * h0 + b * h1) * line - f->square[i][l]);
        curved += WEIGHTS[i] * at->f[2][l] * variance;
        sum += WEIGHTS[i]
               * (at->f[0][l] + at->f[2][l] * off * off + at->f[3][l] * (skew + 3 * off * variance)
                  + 3 * at->f[4][l] * variance * variance);
        soft += WEIGHTS[i] * h0 * h1;
        stiffness += 6 * WEIGHTS[i] * SHARES[i] * SHARES[2 - i] * q;
    }
    /* `curved` is the first term of (log_stretch(q + p) - log_stretch(q)) / 2. Here are the rest.
     */
    double q = stiffness, p = within(2 * t * curved / soft * (t / f->reach[l]), STIFFEST);
    double rest =
        p * p
        * (-1. / 360 + (3 * q + p) * (1. / 5670) - (6 * q * q + p * (4 * q + p)) * (1. / 75600));
    return action / (2 * t) + t * (sum + curved) + rest;
}

static void any_log_kernel(const wfb_potential *RESTRICT potential, double span, double a,
                           const double *RESTRICT b, double *RESTRICT result)
{
    view v;
    fields f;
    jets ends[2];
    any_bessel bessel;
    double squares[2][WFB_LANES], u[WFB_LANES];
    const wfb_pole *lower = potential->poles[0], *upper = potential->poles[1];
    EACH(l) {
        lay_view(&v, l, lower, upper, a, b[l], span);
        squares[0][l] = v.a[l] * v.a[l], squares[1][l] = v.b[l] * v.b[l];
    }
    for (int end = 0; end < 2; end++)
        tangent_at(potential, &v, squares[end], &ends[end]);
    find_fields(potential, &v, &f);
    EACH(l)
        u[l] = argument(&v, &f, l);
    bessel_of(potential, &v, u, &bessel);
    EACH(l)
        result[l] = bessel.log[l] - inner_action(&v, &f, l, u[l], bessel.excess[l]);
    EACH(l) {
        double near = 2 * v.shape[l] - 1, far = 2 * v.far_shape[l] - 1;
        double measure = near * log_double(ends[0].sinc[l] * ends[1].sinc[l])
                         + far * log_double(ends[0].large[l] * ends[1].large[l]);
        result[l] += near * LN2 - v.shape[l] * log_double(f.reach[l]) - measure / 4
                     - span * WEIGHT_END * (ends[0].f[0][l] + ends[1].f[0][l]);
    }
}

/* The kernel over a short step, by the semiclassical expansion in four dimensions:
 *
 *     k(a, b) = 8 exp(-S - Q) J_r^(-1/2) J_t^(-3/2) (sinc a sinc b)^(-3/2) e^(-u) I_1(u) / u
 *
 * S is the classical action, J_r and J_t are its Jacobi fields along and across the radius,
 * u = ab / J_t, and Q is the first correction, from phi's fourth derivative. It is exact where
 * phi is quadratic, so its error does not grow with the strength of selection.
 */

/* Below this I_1 comes from its power series, above from Hankel's; both then give 1e-11. */
#define BESSEL_SWITCH 15.0
#define POWER_TERMS 28
#define HANKEL_TERMS 16

/* e^(-u) I_1(u) / u = sum exp(shift) / base^(3/2). `spread` is what the finite u adds to the mean
 * fourth power of the noise: 4 X^2 - 24 X + 21 with X = u (1 - cos theta), theta as in the fill. */
typedef struct {
    double sum[WFB_LANES], shift[WFB_LANES], base[WFB_LANES], spread[WFB_LANES];
} bessel_terms;

static void bessel_factor(const double *RESTRICT u, bessel_terms *RESTRICT out)
{
    double inverse[WFB_LANES], sum[WFB_LANES], slope[WFB_LANES], quarter[WFB_LANES];
    int small = 0;
    EACH(l) {
        small |= u[l] < BESSEL_SWITCH;
        out->base[l] = u[l] < BESSEL_SWITCH ? BESSEL_SWITCH : u[l];
        inverse[l] = 1 / out->base[l];
        sum[l] = 1;
    }
    for (int k = HANKEL_TERMS; k > 0; k--) {
        double ratio = ((2 * k - 1) * (2 * k - 1) - 4) / (8.0 * k);
        EACH(l) sum[l] = 1 + sum[l] * ratio * inverse[l];
    }
    EACH(l) {
        out->sum[l] = sum[l] * 0.39894228040143267794; /* 1 / sqrt(2 pi) */
        out->shift[l] = 0;
        out->spread[l] = 1.5 * inverse[l];
    }
    if (!small)
        return;
    EACH(l) {
        quarter[l] = u[l] < BESSEL_SWITCH ? u[l] * u[l] / 4 : 0;
        sum[l] = 1, slope[l] = 0;
    }
    for (int k = POWER_TERMS; k > 0; k--) {
        double ratio = 1.0 / (k * (k + 1));
        EACH(l) {
            slope[l] = ratio * (sum[l] + quarter[l] * slope[l]);
            sum[l] = 1 + ratio * quarter[l] * sum[l];
        }
    }
    EACH(l) {
        int series = u[l] < BESSEL_SWITCH;
        double mean = u[l] - 2 * quarter[l] * slope[l] / sum[l]; /* of X */
        out->spread[l] = series ? 21 - 12 * (mean + u[l]) + 8 * u[l] * mean : out->spread[l];
        out->sum[l] = series ? sum[l] / 2 : out->sum[l];
        out->shift[l] = series ? -u[l] : 0;
        out->base[l] = series ? 1 : out->base[l];
    }
}

/* log(sinh(r) / r) for r^2 = q: how a mean stiffness q stretches a Jacobi field. */
INLINE double log_stretch(double q)
{
    q = q > 2 ? 2 : q < -2 ? -2 : q; /* as above, for leaps of no weight */
    return q * (1. / 6 + q * (-1. / 180 + q * (1. / 2835 + q * (-1. / 37800))));
}

static void log_kernel(const wfb_potential *RESTRICT potential, double span, double a,
                       const double *RESTRICT b, double *RESTRICT result)
{
    steps s;
    bessel_terms bessel;
    double action[WFB_LANES], sincs[WFB_LANES], fourth[WFB_LANES], u[WFB_LANES];
    double value[3][WFB_LANES], pull[3][WFB_LANES], second[3][WFB_LANES], cosines[3][WFB_LANES];
    double per_span = 1 / span, constant = 3 * LN2 - 2 * log(span);

    EACH(l) lay_step(&s, l, a, b[l], span);
    find_forces(potential, &s);
    EACH(l) {
        bump h = classical_bump(&s, l);
        double work = WEIGHT_SIDE * (h.height[0] * h.force[0] + h.height[2] * h.force[2])
                      + WEIGHT_CENTRE * h.height[1] * h.force[1];
        action[l] = ((b[l] - a) * (b[l] - a) - work) * per_span / 2;
        s.y[0][l] += h.height[0], s.y[1][l] += h.height[1], s.y[2][l] += h.height[2];
    }
    for (int i = 0; i < 3; i++) {
        EACH(l) {
            local_potential at = potential_at(potential, s.sign[l], s.y[i][l]);
            value[i][l] = at.value, pull[i][l] = at.pull, second[i][l] = at.second;
            cosines[i][l] = at.cosine;
        }
    }
    EACH(l) {
        local_potential at_a = potential_at(potential, s.sign[l], s.a[l]);
        local_potential at_b = potential_at(potential, s.sign[l], s.b[l]);
        sincs[l] = at_a.sinc * at_b.sinc;
        action[l] += span * (WEIGHT_END * (at_a.value + at_b.value) + WEIGHT_CENTRE * value[1][l]
                             + WEIGHT_SIDE * (value[0][l] + value[2][l]));
    }
    EACH(l) {
        double along = log_stretch(span * span * bridge_mean(second[0][l], second[1][l], second[2][l]));
        double across = log_stretch(span * span * bridge_mean(pull[0][l], pull[1][l], pull[2][l]));
        action[l] += along / 2 + 1.5 * across;
        u[l] = s.a[l] * s.b[l] * per_span * exp_double(-across);
        /* The neutral share is that of the two nearest poles of 3 / (8 sin^2 y). */
        double near = 1 / (WFB_PI - s.y[1][l]), far = 1 / (WFB_PI + s.y[1][l]);
        near = near * near * near, far = far * far * far;
        fourth[l] = 45 * (near * near + far * far) + quartic(potential->fourth, cosines[1][l]);
    }
    bessel_factor(u, &bessel);
    EACH(l) {
        action[l] += span * span * span * fourth[l] * (3 + bessel.spread[l]) * (1. / 720);
        result[l] = log_double(bessel.sum[l]) - 1.5 * log_double(bessel.base[l] * sincs[l])
                    + bessel.shift[l] + constant - action[l];
    }
}

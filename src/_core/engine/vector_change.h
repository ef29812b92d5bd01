/* The angle at a change of selection, given a point on each side.
 *
 * Its law is exp(-F), where F is the action of the two steps less the logarithm of the change's
 * factor. Where F is quadratic, the angle is the length of a Gaussian in four dimensions, whose
 * mean is the sum of a pull toward each neighbour; the angle theta between the two is as in the
 * fill. So we find F's minimum and curvature, draw from that law, and add the factor's skewness.
 */

/* F's first three derivatives, and how strongly each neighbour pulls. */
typedef struct {
    double slope[WFB_LANES], curvature[WFB_LANES], skew[WFB_LANES];
    double pull[2][WFB_LANES];
} expansion;

/* Add the derivatives in c of the powers of x = (1 - c) / 2 and of 1 - x, and of the barriers,
 * which are taken at the change for half of each step. */
static void add_singular(const wfb_change *RESTRICT change, const double *RESTRICT sign,
                         const double *RESTRICT y, double (*RESTRICT d)[WFB_LANES])
{
    for (int pole = 0; pole < 2; pole++) {
        const double toward = 1 - 2 * pole, power = change->power[pole];
        const double before = change->barrier[0][pole], after = change->barrier[1][pole];
        EACH(l) {
            double near = frequency_of_square(greater(y[l] * y[l], 1e-60));
            double per = toward / (2 * (sign[l] == toward ? near : 1 - near));
            double barrier =
                (before * change->span[0][l] + after * change->span[1][l]) * fabs(per) / 4;
            d[1][l] -= per * (power + barrier);
            d[2][l] -= per * per * (power + 2 * barrier);
            d[3][l] -= per * per * per * (2 * power + 6 * barrier);
        }
    }
}

static void expand_factor(const wfb_change *RESTRICT change, const double *RESTRICT sign,
                          const double *RESTRICT y, expansion *RESTRICT f)
{
    const wfb_polynomial *p = change->exponent;
    double c[WFB_LANES], sine[WFB_LANES], d[4][WFB_LANES] = {{0}};
    EACH(l) {
        double u = y[l] * y[l];
        c[l] = sign[l] * (1 - 2 * frequency_of_square(u));
        sine[l] = sign[l] * y[l] * (1 - u * sinc_defect(u)); /* -dc/dy */
    }
    for (int k = p->terms; k-- > 0;) {
        double term = p->c[k];
        EACH(l) {
            d[3][l] = d[3][l] * c[l] + 3 * d[2][l];
            d[2][l] = d[2][l] * c[l] + 2 * d[1][l];
            d[1][l] = d[1][l] * c[l] + d[0][l];
            d[0][l] = d[0][l] * c[l] + term;
        }
    }
    if (change->singular)
        add_singular(change, sign, y, d);
    EACH(l) {
        double s = sine[l];
        f->slope[l] = s * d[1][l];
        f->curvature[l] = c[l] * d[1][l] - s * s * d[2][l];
        f->skew[l] = s * (s * s * d[3][l] - 3 * c[l] * d[2][l] - d[1][l]);
    }
}

/* Add the action of the step from a neighbour. Its slope is the velocity on arrival. */
static void expand_step(const wfb_change *RESTRICT change, int side, const double *RESTRICT angle,
                        expansion *RESTRICT f)
{
    const double *RESTRICT span = change->span[side], *RESTRICT from = change->neighbour[side];
    double *RESTRICT pull = f->pull[side];
    traces s;
    EACH(l)
        lay_trace(&s, l, from[l], angle[l], WFB_PI / 2 - angle[l]);
    trace(change->potential[side], span, &s);
    EACH(l) {
        double left = s.stiffness[0][l], centre = s.stiffness[1][l], right = s.stiffness[2][l];
        /* The mean stiffness with the weight s^2, and then r coth r for r^2 three times that. */
        double q = centre / 3 + (right - left) * (1 / (12 * NODE))
                   + (left + right - 2 * centre) * (1 / (15 * NODE * NODE));
        double rate = 1 / span[l];
        float arrival = (s.bump[0][l] + s.bump[1][l]) + (s.bump[2][l] + s.bump[3][l]);
        f->slope[l] += (s.b[l] - s.a[l] - arrival) * rate;
        f->curvature[l] += (1 + q * (1 - q / 5)) * rate;
        f->skew[l] += s.third[2][l] / 4 * rate;
        pull[l] = s.a[l] * (1 - bridge_mean(left, centre, right) / 6) * rate + DBL_MIN;
    }
}

static void draw_change(const wfb_change *RESTRICT change, const int32_t *RESTRICT active,
                        wfb_rng *RESTRICT rng, double *RESTRICT angle)
{
    expansion f;
    noise z;
    double sign[WFB_LANES], y[WFB_LANES], variance[WFB_LANES], product[WFB_LANES];
    double turn[WFB_LANES];
    EACH(l) {
        sign[l] = angle[l] > WFB_PI / 2 ? -1 : 1;
        y[l] = angle[l] > WFB_PI / 2 ? WFB_PI - angle[l] : angle[l];
    }
    expand_factor(change, sign, y, &f);
    expand_step(change, 0, angle, &f);
    expand_step(change, 1, angle, &f);
    EACH(l) {
        double inverse = 1 / f.curvature[l], shift = -f.slope[l] * inverse;
        double bent = f.skew[l] * inverse * shift,
               share = f.pull[0][l] / (f.pull[0][l] + f.pull[1][l]);
        y[l] += shift * (1 - bent / 2);
        variance[l] = inverse * (1 - bent);
        product[l] = y[l] * y[l] * share * (1 - share);
        turn[l] = variance[l] / (2 * product[l] + variance[l] / 2);
    }
    draw_turn_double(active, rng, turn);
    EACH(l)
        draw_noise(rng, l, active[l] ? WFB_ALWAYS : 0, &z);
    EACH(l) {
        double v = variance[l], mean = sqrt(fabs(y[l] * y[l] - 2 * product[l] * turn[l]));
        double along = mean + sqrt(v) * z.along[l];
        double drawn = sqrt(along * along + v * (z.across[l] * z.across[l] + z.rest[l]));
        drawn -= f.skew[l] * v * ((drawn - y[l]) * (drawn - y[l]) + 2 * v) * (1. / 6);
        angle[l] = !active[l] ? angle[l] : sign[l] > 0 ? fabs(drawn) : WFB_PI - fabs(drawn);
    }
}

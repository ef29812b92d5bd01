/* The angle at a change under mutation, near a pole.
 *
 * With the potentials and the factor's exponent straight in rho = y^2, its density is a gamma
 * density times the power series of two Bessel functions. So rho is a gamma variate whose shape is
 * raised by n, the sum of the two series' indices. The weight of n is a Jacobi polynomial.
 */

/* About the mean of rho without the potentials and the factor: the root of
 * rate rho = opening + the sum over both sides of u I_(nu+1)(u) / 2 I_nu(u), by Newton's method
 * from above. The tangents are taken there, since a path may move many deviations in a step. */
INLINE double free_square(const view *RESTRICT v, int l, double opening)
{
    double pulls[2] = {v[0].a[l] / v[0].span[l], v[1].b[l] / v[1].span[l]};
    double rate = 1 / v[0].span[l] + 1 / v[1].span[l], half = (pulls[0] + pulls[1]) / 2;
    double y = (half + sqrt(half * half + 2 * rate * opening)) / rate, rho = y * y;
    UNROLL(k, 2) {
        double excess = rate * rho - 2 * opening, slope = rate;
        UNROLL(side, 2) {
            double c = v[side].shape[l], pull = pulls[side] * pulls[side];
            double root = sqrt(pull * rho + c * c);
            excess -= root - c, slope -= pull / (2 * root);
        }
        rho -= excess / slope;
    }
    return rho;
}

/* The mean of rho on the line from `from` to y, weighted by how much the force there moves y. */
INLINE double pulling_square(double from, double y)
{
    double cubes = from * from * (from + 2 * y) + y * y * (3 * from + 4 * y);
    return 0.3 * cubes / (from + 2 * y + LEAST_ARGUMENT);
}

static void draw_near_pole(const wfb_change *RESTRICT change, const double *RESTRICT opening,
                           double greatest_square, int32_t *RESTRICT waiting, wfb_rng *RESTRICT rng,
                           double *RESTRICT angle)
{
    view views[2];
    const view *v = views;
    jets at;
    double rate[WFB_LANES] = {0}, pull[2][WFB_LANES], slope[WFB_LANES] = {0};
    double square[WFB_LANES], tangent[WFB_LANES];
    double cosine[WFB_LANES], shape[WFB_LANES], gamma[WFB_LANES];
    uint32_t taken[WFB_LANES];
    wfb_polynomial first = wfb_polynomial_slope(change->exponent);
    for (int side = 0; side < 2; side++) {
        const wfb_potential *w = change->potential[side];
        EACH(l)
            lay_view(&views[side], l, w->poles[0], w->poles[1], change->neighbour[0][l],
                     change->neighbour[1][l], change->span[side][l]);
    }
    const double lower = opening[0], upper = opening[1];
    EACH(l) {
        shape[l] = v->sign[l] < 0 ? upper : lower;
        square[l] = free_square(views, l, shape[l]);
        cosine[l] = v->sign[l] * (1 - 2 * frequency_of_square(square[l]));
    }
    for (int side = 0; side < 2; side++) {
        const double *from = side ? v->b : v->a;
        EACH(l)
            tangent[l] = pulling_square(from[l], sqrt(square[l]));
        tangent_at(change->potential[side], &views[side], tangent, &at);
        EACH(l) {
            /* For r^2 = q, the pull has r / sinh r and the rate r coth r. */
            double t = views[side].span[l], q = 2 * t * t * at.f[1][l], half = 0.5 / t;
            pull[side][l] = from[l] * (1 - q * (1. / 6 - q * (7. / 360))) * half;
            rate[l] += (1 + q * (1. / 3 - q * (1. / 45))) * half;
        }
    }
    add_terms(&first, 0, cosine, slope);
    EACH(l) {
        /* The change of measure leaves powers of 4x / rho and of 1 - x, seen from the pole. */
        double near = change->power[v->sign[l] < 0], far = change->power[v->sign[l] > 0];
        double half_sinc = (1 - square[l] * sinc_defect(square[l])) / 2; /* 2 dx / d rho */
        rate[l] += (v->sign[l] * slope[l] + far / (1 + v->sign[l] * cosine[l])) * half_sinc
                   + near * (1. / 12 + square[l] * (1. / 720 + square[l] * (1. / 30240)));
    }
    EACH(l) {
        const double shapes[2] = {views[0].shape[l], views[1].shape[l]};
        double sum = pull[0][l] + pull[1][l], mean = sum * sum / rate[l];
        double other = shapes[0] == shape[l] ? shapes[1] : shapes[0];
        double extent = v->a[l] * v->a[l] + v->b[l] * v->b[l] + (shape[l] + 2) / rate[l];
        int near = waiting[l] && rate[l] > 0 && mean < GREATEST_MEAN && extent < greatest_square;
        taken[l] = near ? WFB_ALWAYS : 0;
        if (near) {
            double x = greater(pull[0][l] * pull[0][l] / rate[l], LEAST_ARGUMENT);
            double y = greater(pull[1][l] * pull[1][l] / rate[l], LEAST_ARGUMENT);
            shape[l] += draw_index(shapes, other, x, y, wfb_rng_uniform(rng, l));
        }
    }
    draw_gamma(shape, taken, rng, gamma);
    EACH(l) {
        double drawn = sqrt(gamma[l] / rate[l]);
        angle[l] = !taken[l] ? angle[l] : v->sign[l] > 0 ? drawn : WFB_PI - drawn;
        waiting[l] &= ~(int32_t)taken[l];
    }
}

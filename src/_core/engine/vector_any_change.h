/* The angle at a change under mutation, near a pole.
 *
 * With the potentials and the factor's exponent straight in rho = y^2, its density is a gamma
 * density times the power series of two Bessel functions. So rho is a gamma variate whose shape is
 * raised by n, the sum of the two series' indices. The weight of n is a Jacobi polynomial.
 */

static void draw_near_pole(const wfb_change *RESTRICT change, const double *RESTRICT opening,
                           double greatest_square, int32_t *RESTRICT waiting, wfb_rng *RESTRICT rng,
                           double *RESTRICT angle)
{
    view v;
    jets at;
    double rate[WFB_LANES], pull[2][WFB_LANES], square[WFB_LANES], slope[WFB_LANES] = {0};
    double cosine[WFB_LANES], shape[WFB_LANES], gamma[WFB_LANES];
    uint32_t taken[WFB_LANES];
    wfb_polynomial first = wfb_polynomial_slope(change->exponent);
    for (int side = 0; side < 2; side++) {
        const wfb_potential *w = change->potential[side];
        EACH(l) {
            lay_view(&v, l, w->poles[0], w->poles[1], change->neighbour[0][l],
                     change->neighbour[1][l], change->span[side][l]);
            square[l] = (v.a[l] * v.a[l] + v.b[l] * v.b[l]) / 2;
        }
        tangent_at(w, &v, square, &at);
        EACH(l) {
            double t = v.span[l], q = 2 * t * t * at.f[1][l];
            pull[side][l] = (side ? v.b[l] : v.a[l]) * (1 - q / 6) / (2 * t);
            rate[l] = (side ? rate[l] : 0) + (1 + q / 3) / (2 * t);
            cosine[l] = v.sign[l] * (2 * at.large[l] - 1);
        }
    }
    add_terms(&first, 0, cosine, slope);
    EACH(l) {
        /* The change of measure leaves powers of 4x / rho and of 1 - x, seen from the pole. */
        double near = change->power[v.sign[l] < 0], far = change->power[v.sign[l] > 0];
        double half_sinc = sqrt(at.sinc[l] * at.large[l]) / 2; /* 2 dx / d rho */
        rate[l] += (v.sign[l] * slope[l] + far / (2 * at.large[l])) * half_sinc
                   + near * (1. / 12 + square[l] * (1. / 720 + square[l] * (1. / 30240)));
    }
    EACH(l) {
        int pole = v.sign[l] < 0;
        const double shapes[2] = {change->potential[0]->poles[pole]->shape,
                                  change->potential[1]->poles[pole]->shape};
        double sum = pull[0][l] + pull[1][l], mean = sum * sum / rate[l];
        double other = shapes[0] == opening[pole] ? shapes[1] : shapes[0];
        int near = waiting[l] && rate[l] > 0 && mean < GREATEST_MEAN
                   && 2 * square[l] + (opening[pole] + 2) / rate[l] < greatest_square;
        taken[l] = near ? WFB_ALWAYS : 0, shape[l] = opening[pole];
        if (near) {
            double x = greater(pull[0][l] * pull[0][l] / rate[l], LEAST_ARGUMENT);
            double y = greater(pull[1][l] * pull[1][l] / rate[l], LEAST_ARGUMENT);
            shape[l] += draw_index(shapes, other, x, y, wfb_rng_uniform(rng, l));
        }
    }
    draw_gamma(shape, taken, rng, gamma);
    EACH(l) {
        double drawn = sqrt(gamma[l] / rate[l]);
        angle[l] = !taken[l] ? angle[l] : v.sign[l] > 0 ? drawn : WFB_PI - drawn;
        waiting[l] &= ~(int32_t)taken[l];
    }
}

/* The nodes of a lattice, whose angle is bend log(1 + exp(v / bend)) near a pole. */

/* So that a node's frequency does not underflow. */
#define SMALLEST_SINE 1e-160

/* log(1 + e) for e >= 0, with the rounding of the sum put back. */
INLINE double log_one_plus(double e)
{
    double sum = 1 + e;
    return log_double(sum) + (e - (sum - 1)) / sum;
}

/* Put the end nodes that stand for a tail in their places. Any beyond them have no weight. */
static void lay_tails(const wfb_lattice *lattice, int64_t first, double *distance, double *width)
{
    for (int side = 0; side < 2; side++) {
        for (int l = 0; l < WFB_LANES && lattice->tail_shape[side] > 0; l++) {
            int64_t beyond = side ? first + l - lattice->last : lattice->first - (first + l);
            distance[l] = beyond < 0 ? distance[l] : lattice->tail_distance[side];
            width[l] = beyond < 0 ? width[l] : beyond ? 2 * DBL_MIN : lattice->tail_width[side];
        }
    }
}

static void lay_nodes(const wfb_lattice *RESTRICT lattice, int64_t first,
                      const wfb_factor *RESTRICT factor, double *RESTRICT angles,
                      double *RESTRICT log_weights)
{
    const double spacing = lattice->spacing, bend = lattice->bend, per_bend = 1 / bend;
    const double origin = (double)first, offset = lattice->offset;
    double distance[WFB_LANES], width[WFB_LANES], sign[WFB_LANES];
    double log_small[WFB_LANES], large[WFB_LANES], cosine[WFB_LANES];
    int bent = 0;
    EACH(l) {
        double v = (origin + l + offset) * spacing;
        sign[l] = v < WFB_PI / 2 ? 1 : -1;
        distance[l] = v < WFB_PI / 2 ? v : WFB_PI - v;
        width[l] = spacing;
        bent |= distance[l] < WFB_STRAIGHT * bend;
    }
    if (bent) {
        EACH(l) {
            /* The other pole's bend is subtracted so that the two halves meet smoothly. */
            double t = distance[l] * per_bend < -300 ? -300 : distance[l] * per_bend;
            double near = exp_double(-fabs(t)), far = exp_double((distance[l] - WFB_PI) * per_bend);
            double turn = bend * (log_one_plus(near) - far * (1 - far * (0.5 - far / 3)));
            distance[l] = (t > 0 ? distance[l] : 0) + turn;
            width[l] *= (t > 0 ? 1 : near) / (1 + near) - far * (1 - far * (1 - far));
        }
        lay_tails(lattice, first, distance, width);
    }
    EACH(l) {
        double half = distance[l] / 2, sine = half * (1 - half * half * sinc_defect(half * half));
        sine = sine < SMALLEST_SINE ? SMALLEST_SINE : sine;
        large[l] = 1 - sine * sine;
        cosine[l] = sign[l] * (2 * large[l] - 1);
        log_small[l] = 2 * log_double(sine);
        angles[l] = sign[l] > 0 ? distance[l] : WFB_PI - distance[l];
        log_weights[l] = log_double(width[l] * large[l] * sqrt(large[l])) + 1.5 * log_small[l];
    }
    if (factor)
        add_terms(&factor->exponent, 0, cosine, log_weights);
    const double power0 = lattice->power[0], power1 = lattice->power[1];
    if (power0 == 0 && power1 == 0)
        return;
    EACH(l) {
        log_weights[l] += (sign[l] > 0 ? power0 : power1) * log_small[l]
                          + (sign[l] > 0 ? power1 : power0) * log_double(large[l]);
    }
}

/* The weights that samples put on the chain's states.
 *
 * A sample at the fraction p of a gap gives the knots on either side 1 - p and p of its log weight.
 * That is a linear interpolation in time, which errs by p (1 - p) / 2 times the log weight's bend.
 * The corrections put back the bend that selection and drift lead one to expect.
 */

/* Three functions of x, to be multiplied by sums of p (1 - p) / 2: times the size, times the count,
 * and times the size with opposite signs at the gap's two ends. The last is the part of the bend
 * that is linear in the path's actual move. The samples are `counted` unless they are mixtures. */
static void correct(const wfb_nodes *nodes, const wfb_forces *forces, int counted, double *out)
{
    const double t = forces->drift, turn = turn_of(forces);
    /* The expansion in selection is of no use in a gap too long for it. */
    const double trust = 1 / (1 + turn * turn * turn * turn);
    double fitness[WFB_SELECTION_TERMS];
    for (int k = 0; k < WFB_SELECTION_TERMS; k++)
        fitness[k] = forces->sigma[k] / (k + 1);
    for (int first = 0; first < nodes->padded; first += WFB_LANES) {
        const double *x = nodes->frequency[0] + first, *rest = nodes->frequency[1] + first;
        double d[4][WFB_LANES], found[WFB_CHAIN_CORRECTIONS][WFB_LANES];
        sigma_at(forces, x, d);
        EACH(l) {
            double spread = x[l] * rest[l], bend = spread * d[0][l] * d[1][l], mean;
            double speed = spread * (d[0][l] * d[0][l] + d[1][l]);
            /* Drift adds a sample's squared score in the angle, whose mean is 1. A mixture's score
             * has no pole at an end, so it gets that mean. */
            double other = counted ? x[l] / (rest[l] + t / 4) : spread > 0;
            double carrier = counted ? rest[l] / (x[l] + t / 4) : spread > 0;
            taylor(fitness, WFB_SELECTION_TERMS, x[l], 1, &mean);
            found[0][l] = t * (other + trust * t * (x[l] * bend - speed));
            found[1][l] = t * (carrier - other - trust * t * bend);
            found[2][l] = 2 * trust * t * x[l] * mean;
        }
        for (int k = 0; k < WFB_CHAIN_CORRECTIONS; k++)
            memcpy(out + k * nodes->padded + first, found[k], sizeof found[k]);
    }
}

/* The log weight at each node. Returns the greatest. */
INLINE double log_weights(const wfb_nodes *RESTRICT nodes, const wfb_samples *RESTRICT samples,
                          double *RESTRICT logs)
{
    static const double no_terms[2 * WFB_CHAIN_TERMS];
    const double *terms = samples->terms ? samples->terms : no_terms;
    const double count = terms[0] + terms[WFB_CHAIN_TERMS];
    const double others = terms[1] + terms[WFB_CHAIN_TERMS + 1];
    const size_t n = nodes->padded;
    double peak[WFB_LANES];
    for (size_t j = 0; j < n; j++)
        logs[j] = count * nodes->log_frequency[0][j] + others * nodes->log_frequency[1][j];
    for (int side = 0; side < 2; side++) {
        const double *own = terms + side * WFB_CHAIN_TERMS + 2, *c = samples->corrections[side];
        if (c && own[2] != 0) {
            for (size_t j = 0; j < n; j++)
                logs[j] += own[0] * c[j] + own[1] * c[n + j] + own[2] * c[2 * n + j];
        }
    }
    if (samples->log_weights) {
        for (size_t j = 0; j < n; j++)
            logs[j] += samples->log_weights[j];
    }
    EACH(l)
        peak[l] = -INFINITY;
    for (size_t first = 0; first < n; first += WFB_LANES) {
        EACH(l)
            peak[l] = greater(peak[l], logs[first + l]);
    }
    return greatest_of(peak);
}

static void weigh(const wfb_nodes *nodes, const wfb_samples *samples, double least,
                  double *RESTRICT function, double *RESTRICT scratch, double *logs)
{
    const size_t n = nodes->padded;
    double top[WFB_LANES] = {0};
    if (samples) {
        double peak = log_weights(nodes, samples, scratch);
        for (size_t j = 0; j < n; j++)
            function[j] *= scratch[j] = exp_or_zero(scratch[j] - peak);
        function[n] *= scratch[0], function[n + 1] *= scratch[n - 1];
        logs[0] += peak, logs[1] += peak;
    }
    for (size_t first = 0; first < n; first += WFB_LANES) {
        EACH(l)
            top[l] = greater(top[l], function[first + l]);
    }
    double greatest =
        greater(greater(greatest_of(top), DBL_MIN), greater(function[n], function[n + 1]));
    double scale = 1 / greatest;
    for (size_t j = 0; j < n + 2; j++) {
        double value = function[j] * scale;
        function[j] = value < least ? 0 : value;
    }
    logs[1] += log(greatest);
}

/* Sums over a row of the pass, and draws from one. Weights are held as logarithms throughout. */

#define HALF WFB_BAND_BLOCK
#define NOTHING (-1e300)

INLINE double total_of(const double *p)
{
    return ((p[0] + p[4]) + (p[2] + p[6])) + ((p[1] + p[5]) + (p[3] + p[7]));
}

static void sum_row(const double *RESTRICT p, const double *RESTRICT q, int32_t n, double cut,
                    double *RESTRICT t, wfb_row_sum *RESTRICT sum)
{
    double partial[HALF];
    for (int32_t j = 0; j < n; j++)
        t[j] = p[j] + q[j];
    for (int l = 0; l < HALF; l++)
        t[n + l] = NOTHING;

    int32_t peak = 0, first = 0, last = n - 1;
    double top = t[0];
    for (int32_t j = 1; j < n; j++) {
        peak = t[j] > top ? j : peak;
        top = t[j] > top ? t[j] : top;
    }
    while (t[first] < top - cut)
        first++;
    while (t[last] < top - cut)
        last--;

    ROLLED for (int l = 0; l < HALF; l++) partial[l] = 0;
    for (const double *block = t + first; block <= t + last; block += HALF) {
        ROLLED for (int l = 0; l < HALF; l++) partial[l] += exp_double(block[l] - top);
    }
    sum->first = first, sum->peak = peak, sum->last = last;
    sum->log_sum = top + log(total_of(partial));
}

static void exponentiate(const double *RESTRICT p, double sign, const double *RESTRICT q,
                         double shift, int32_t n, double *RESTRICT result)
{
    for (int32_t j = 0; j < n; j++)
        result[j] = exp_double(p[j] + sign * q[j] - shift);
}

static void multiply(const wfb_band *matrix, const double *RESTRICT vector,
                     const double *RESTRICT base, double shift, double *RESTRICT result)
{
    const double *RESTRICT entries = matrix->entries;
    const int32_t n = matrix->num_rows;
    for (int32_t i = 0; i < n; i++) {
        const double *RESTRICT column = vector + matrix->starts[i];
        double partial[HALF] = {0};
        for (int32_t left = matrix->lengths[i]; left > 0; left -= HALF) {
            ROLLED for (int l = 0; l < HALF; l++) partial[l] += entries[l] * column[l];
            entries += HALF, column += HALF;
        }
        result[i] = total_of(partial);
    }
    for (int32_t i = 0; i < n; i++)
        result[i] = base[i] + shift + log_double(result[i]);
}

static void pick(const double *const *p, const double *const *q, const double *RESTRICT log_sum,
                 const int32_t *RESTRICT active, wfb_rng *RESTRICT rng, int32_t *RESTRICT picks,
                 double *RESTRICT excess)
{
    float chance[WFB_LANES][WFB_LANES], left[WFB_LANES];
    for (int lane = 0; lane < WFB_LANES; lane++) {
        const double *RESTRICT row = p[lane], *RESTRICT values = q[lane];
        EACH(j) chance[j][lane] = (float)(row[j] + values[j] - log_sum[lane]);
    }
    EACH(l) {
        left[l] = uniform_float(wfb_rng_next(rng, l, active[l] ? WFB_ALWAYS : 0));
        picks[l] = 0;
    }
    for (int j = 0; j < WFB_LANES; j++) {
        EACH(l) {
            left[l] -= exp_float(chance[j][l]);
            picks[l] += left[l] > 0;
        }
    }
    EACH(l) {
        picks[l] = picks[l] == WFB_LANES ? -1 : picks[l];
        excess[l] = left[l];
    }
}

/* Sums over a row of the pass, and draws from one. Weights are held as logarithms throughout. */

#define EACH_OF_HALF(lane) ROLLED for (int lane = 0; lane < WFB_HALF; lane++)

INLINE double total_of(const double *p)
{
    return ((p[0] + p[4]) + (p[2] + p[6])) + ((p[1] + p[5]) + (p[3] + p[7]));
}

INLINE double greater(double a, double b) { return a > b ? a : b; }

INLINE double greatest_of(const double *p)
{
    return greater(greater(greater(p[0], p[4]), greater(p[2], p[6])),
                   greater(greater(p[1], p[5]), greater(p[3], p[7])));
}

static void sum_terms(const double *RESTRICT t, int32_t n, double cut, wfb_sum *RESTRICT sum)
{
    double partial[WFB_HALF];
    EACH_OF_HALF(l)
        partial[l] = t[l];
    for (const double *block = t + WFB_HALF; block < t + n; block += WFB_HALF)
        EACH_OF_HALF(l)
            partial[l] = greater(block[l], partial[l]);
    double top = greatest_of(partial);

    int32_t first = 0, last = n - 1;
    while (t[first] < top - cut)
        first++;
    while (t[last] < top - cut)
        last--;
    int32_t peak = first;
    while (t[peak] < top)
        peak++;

    EACH_OF_HALF(l)
        partial[l] = 0;
    for (const double *block = t + first / WFB_HALF * WFB_HALF; block <= t + last;
         block += WFB_HALF)
        EACH_OF_HALF(l)
            partial[l] += exp_double(block[l] - top);
    sum->first = first, sum->peak = peak, sum->last = last;
    sum->log_sum = top + log(total_of(partial));
}

static void exponentiate(const double *RESTRICT p, const double *RESTRICT q, double shift,
                         int32_t n, double *RESTRICT result)
{
    for (int32_t j = 0; j < n; j++)
        result[j] = exp_double(p[j] - q[j] - shift);
}

static double spread(const double *RESTRICT p, const double *RESTRICT q, int32_t n, double *middle)
{
    double high[WFB_HALF], low[WFB_HALF];
    EACH_OF_HALF(l) {
        high[l] = p[n - WFB_HALF + l] - q[n - WFB_HALF + l];
        low[l] = -high[l];
    }
    for (const double *end = p + n - WFB_HALF; p < end; p += WFB_HALF, q += WFB_HALF) {
        EACH_OF_HALF(l) {
            high[l] = greater(p[l] - q[l], high[l]);
            low[l] = greater(q[l] - p[l], low[l]);
        }
    }
    *middle = (greatest_of(high) - greatest_of(low)) / 2;
    return greatest_of(high) + greatest_of(low);
}

static double dot(const double *RESTRICT p, const double *RESTRICT q, int32_t n)
{
    double partial[WFB_HALF] = {0};
    for (const double *end = p + n; p < end; p += WFB_HALF, q += WFB_HALF)
        EACH_OF_HALF(l)
            partial[l] += p[l] * q[l];
    return total_of(partial);
}

static void take_logs(double *RESTRICT values)
{
    EACH(l)
        values[l] = log_double(values[l]);
}

/* Lagrange's formula on ten points errs by this times the tenth difference: (1/2 3/2 ... 9/2)^2 /
 * 10!. We use twelve, so the estimate is a safe one. */
#define INTERPOLATION_ERROR 2.4033e-4
/* A tenth difference of values that are each off by a few roundings, relative to their size. */
#define DIFFERENCE_NOISE 1e-12

/* The greatest multiple of the tolerance, where log psi is steep. See WFB_FLATTEST. */
#define STEEPEST 8.0

INLINE double tenth_difference(const double *f)
{
    return (f[-5] + f[5]) - 10 * (f[-4] + f[4]) + 45 * (f[-3] + f[3]) - 120 * (f[-2] + f[2])
           + 210 * (f[-1] + f[1]) - 252 * f[0];
}

/* Halve a block of gaps, and return whether any is rough. */
INLINE int halve_block(const double *RESTRICT f, double allowed, double per_stride,
                       double *RESTRICT fine, double *RESTRICT excess)
{
    double worst[WFB_HALF];
    EACH(l) {
        const double *at = f + l;
        double slope = greater(fabs(at[1] - at[0]) * per_stride, WFB_FLATTEST);
        fine[2 * l] = at[0];
        fine[2 * l + 1] =
            (320166 * (at[0] + at[1]) - 76230 * (at[-1] + at[2]) + 22869 * (at[-2] + at[3])
             - 5445 * (at[-3] + at[4]) + 847 * (at[-4] + at[5]) - 63 * (at[-5] + at[6]))
            * (1. / 524288);
        excess[l] = fabs(tenth_difference(at)) + fabs(tenth_difference(at + 1))
                    - allowed * (slope < STEEPEST ? slope : STEEPEST)
                    - DIFFERENCE_NOISE * fabs(at[0]);
    }
    EACH_OF_HALF(l)
        worst[l] = greater(excess[l], excess[l + WFB_HALF]);
    return greatest_of(worst) > 0;
}

static void halve(const double *RESTRICT coarse, int32_t n, int32_t stride, double tolerance,
                  double *RESTRICT fine, char *RESTRICT rough)
{
    const int32_t first = WFB_STENCIL - 1, end = n - WFB_STENCIL;
    const double allowed = tolerance / INTERPOLATION_ERROR;
    double excess[WFB_LANES];
    memset(rough, 1, (size_t)n);
    if (end - first < WFB_LANES) {
        double padded[WFB_LANES + 2 * WFB_STENCIL] = {0}, halved[2 * WFB_LANES];
        memcpy(padded, coarse, (size_t)n * sizeof *padded);
        if (end > first)
            halve_block(padded + first, allowed, 1.0 / stride, halved, excess);
        for (int32_t i = first; i < end; i++)
            fine[2 * i + 1] = halved[2 * (i - first) + 1], rough[i] = excess[i - first] > 0;
        for (int32_t i = 0; i < n; i++)
            fine[2 * i] = coarse[i];
        return;
    }
    memset(rough + first, 0, (size_t)(end - first));
    for (int32_t i = first; i < end; i += WFB_LANES) {
        i = i + WFB_LANES > end ? end - WFB_LANES : i; /* the last block overlaps the one before */
        if (halve_block(coarse + i, allowed, 1.0 / stride, fine + 2 * i, excess))
            for (int l = 0; l < WFB_LANES; l++)
                rough[i + l] = excess[l] > 0;
    }
    for (int32_t i = 0; i < WFB_STENCIL; i++)
        fine[2 * i] = coarse[i], fine[2 * (end + i)] = coarse[end + i];
}

static void accumulate(int n, double (*RESTRICT p)[WFB_LANES], const double *const *q,
                       const double *RESTRICT log_sum, float (*RESTRICT sums)[WFB_LANES])
{
    for (int i = 0; i < n; i++) {
        const double *RESTRICT values = q[i];
        EACH(j)
            sums[i][j] = exp_float((float)(p[i][j] + values[j] - log_sum[i]));
    }
    for (int i = 0; i < n; i++)
        EACH_POWER(j, WFB_LANES)
            sums[i][j] += sums[i][j - 1];
}

/* Positive floats are in the order of their bits, so integers do the search. */
static void pick(const float *const *sums, const int32_t *RESTRICT active, wfb_rng *RESTRICT rng,
                 int32_t *RESTRICT picks, float *RESTRICT uniform)
{
    EACH(l)
        uniform[l] = uniform_float(wfb_rng_next(rng, l, active[l] ? WFB_ALWAYS : 0));
    for (int l = 0; l < WFB_LANES; l++) {
        const float *row = sums[l];
        uint32_t u = bits_of(uniform[l]);
        size_t j = 0;
        UNROLL(k, 4)
            j += (u > bits_of(row[4 * k + 3])) * (size_t)4;
        row += j % WFB_LANES;
        picks[l] = (int32_t)j;
        UNROLL(k, 3)
            picks[l] += u > bits_of(row[k]);
    }
}

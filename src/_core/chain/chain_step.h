/* One step of the chain. Under selection it is taken as a neutral step from another frequency and
 * of another length, which give it the right mean and variance. That is exact for a rare allele,
 * and wherever selection is linear over the width of a step.
 *
 * In Fisher's angle the density of a neutral step is a normal one, times a Bessel factor for each
 * end.
 */

#define NEAREST_ANGLE 2e-15 /* an end is taken from this far inside */
#define MOST_SUBSTEPS 64
/* Only steps that are too long to be exact meet this bound on the neutral step's length. */
#define MOST_DRIFT 0.05
#define FAR_FROM_END 345.0 /* an exponent past which nothing is absorbed */
#define ROWS_AT_ONCE 3

/* sigma and its first three Taylor coefficients, in each lane. */
INLINE void sigma_at(const wfb_forces *RESTRICT forces, const double *RESTRICT x,
                     double (*RESTRICT d)[WFB_LANES])
{
    int terms = WFB_SELECTION_TERMS;
    while (terms > 1 && forces->sigma[terms - 1] == 0)
        terms--;
    EACH(l)
        d[0][l] = forces->sigma[terms - 1], d[1][l] = d[2][l] = d[3][l] = 0;
    for (int k = terms - 2; k >= 0; k--) {
        EACH(l) {
            d[3][l] = d[3][l] * x[l] + d[2][l], d[2][l] = d[2][l] * x[l] + d[1][l];
            d[1][l] = d[1][l] * x[l] + d[0][l], d[0][l] = d[0][l] * x[l] + forces->sigma[k];
        }
    }
}

/* Selection's strength times the step. */
static double turn_of(const wfb_forces *RESTRICT forces)
{
    double x[WFB_LANES], d[4][WFB_LANES];
    EACH(l)
        x[l] = l / (WFB_LANES - 1.0);
    sigma_at(forces, x, d);
    EACH(l)
        x[l] = fabs(d[0][l]) + fabs(d[1][l]) / 4;
    return forces->drift * greatest_of(x);
}

/* For each source: how far its log odds have moved, and the length of the neutral step. */
typedef struct {
    double move[WFB_LANES], drift[WFB_LANES];
} course;

INLINE void moved(const wfb_nodes *RESTRICT sources, size_t first, const double *RESTRICT move,
                  double *RESTRICT x, double *RESTRICT rest)
{
    EACH(l) {
        double own = sources->frequency[0][first + l] * exp_double(move[l]);
        double other = sources->frequency[1][first + l], share = 1 / (own + other);
        x[l] = own * share, rest[l] = other * share;
    }
}

/* The rates of change of a course, at the fraction u of the step. With b = x (1 - x) sigma, the
 * mean moves at b + b'' variance / 2, and the variance grows at 2 b' times itself. */
static void rates_of(const wfb_step *RESTRICT step, int first, double u, const course *RESTRICT at,
                     course *RESTRICT rates)
{
    const double total = step->forces.drift, noise = 1 + step->forces.tilt * (2 * u - 1);
    const double toward = step->targets->theta[0], away = step->targets->theta[1];
    double x[WFB_LANES], rest[WFB_LANES], d[4][WFB_LANES];
    moved(step->sources, first, at->move, x, rest);
    sigma_at(&step->forces, x, d);
    EACH(l) {
        double t = lesser(greater(at->drift[l], 0), MOST_DRIFT);
        double spread = x[l] * rest[l], side = rest[l] - x[l];
        double second = 2 * (side * d[1][l] + spread * d[2][l] - d[0][l]);
        double third = 6 * (side * d[2][l] + spread * d[3][l] - d[1][l]);
        double mutated = (toward * rest[l] - away * x[l]) * t / 2;
        double growth = side * d[0][l] + 2 * spread * d[1][l];
        rates->move[l] =
            total * (d[0][l] - d[1][l] * mutated + second * t / 2) * (1 + (toward + away) * t / 2);
        rates->drift[l] =
            total * (noise + t * (growth * (1 + t / 2) + t * (side * second + spread * third)));
    }
}

/* The classical Runge-Kutta method. */
static void follow(const wfb_step *RESTRICT step, int first, int substeps, course *RESTRICT at)
{
    static const double ahead[4] = {0, 0.5, 0.5, 1}, weight[4] = {1. / 6, 1. / 3, 1. / 3, 1. / 6};
    const double h = 1.0 / substeps;
    for (int done = 0; done < substeps; done++) {
        course start = *at, trial, rates = {{0}, {0}};
        for (int stage = 0; stage < 4; stage++) {
            EACH(l) {
                trial.move[l] = start.move[l] + h * ahead[stage] * rates.move[l];
                trial.drift[l] = start.drift[l] + h * ahead[stage] * rates.drift[l];
            }
            rates_of(step, first, (done + ahead[stage]) * h, &trial, &rates);
            EACH(l) {
                at->move[l] += h * weight[stage] * rates.move[l];
                at->drift[l] += h * weight[stage] * rates.drift[l];
            }
        }
    }
}

/* The first node whose angle is at least this, or the last node. */
static int node_from(const wfb_nodes *nodes, double angle)
{
    int low = 0, high = nodes->count - 1;
    while (low < high) {
        int middle = (low + high) / 2;
        if (nodes->angle[0][middle] < angle)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* Near an end the copies of the rare allele are a branching process, which may die out. */
static void set_absorption(const double *theta, wfb_band *band, int l, int near)
{
    double exponents[2];
    if (band->angle[near][l] * band->angle[near][l] > 2 * FAR_FROM_END * band->drift[l]) {
        band->absorbed[0][l] = band->absorbed[1][l] = 0, band->staying[l] = 1;
        return;
    }
    for (int end = 0; end < 2; end++) {
        double angle = band->angle[end][l];
        exponents[end] = (2 / band->drift[l] + 1. / 3 - theta[1 - end] / 2) * angle * angle / 4;
        exponents[end] = theta[end] > 0 ? INFINITY : greater(exponents[end], 0);
        band->absorbed[end][l] = exp_or_zero(-exponents[end]);
    }
    band->staying[l] = exponents[near] < 1 ? -expm1(-exponents[near]) : 1 - band->absorbed[near][l];
    band->staying[l] = greater(band->staying[l] - band->absorbed[1 - near][l], 0);
}

static size_t aim(wfb_step *step)
{
    const double *theta = step->targets->theta, drift = step->forces.drift;
    const double reach = step->reach + sqrt(2 * greater(theta[0], theta[1]));
    const int substeps = (int)lesser(ceil(turn_of(&step->forces)), MOST_SUBSTEPS);
    size_t total = 0;
    for (int first = 0; first < step->sources->padded; first += WFB_LANES) {
        wfb_band *band = &step->bands[first / WFB_LANES];
        double x[2][WFB_LANES], low = INFINITY, high = -INFINITY;
        course at = {{0}, {0}};
        if (substeps)
            follow(step, first, substeps, &at);
        moved(step->sources, first, at.move, x[0], x[1]);
        for (int l = 0; l < WFB_LANES; l++) {
            int near = x[1][l] < x[0][l];
            band->angle[near][l] = 2 * asin(sqrt(x[near][l]));
            band->angle[1 - near][l] = WFB_PI - band->angle[near][l];
            band->drift[l] = substeps ? lesser(at.drift[l], MOST_DRIFT) : drift;
            band->drift[l] = greater(band->drift[l], step->forces.least_drift);
            set_absorption(theta, band, l, near);
            band->angle[near][l] = greater(band->angle[near][l], NEAREST_ANGLE);
            low = lesser(low, band->angle[0][l] - reach * sqrt(band->drift[l]));
            high = greater(high, band->angle[0][l] + reach * sqrt(band->drift[l]));
        }
        band->first = node_from(step->targets, low);
        band->count = node_from(step->targets, high) + 1 - band->first;
        total += (size_t)band->count * WFB_LANES;
    }
    return total;
}

/* Add log(sqrt(2 pi z) exp(-z) I(z)), which tends to 0, for z = angle times each `scale`. */
INLINE void add_bessel(const wfb_pole *RESTRICT pole, double angle, const double *RESTRICT scale,
                       const double *RESTRICT inverse, double least_scale, double *RESTRICT logs)
{
    const double nu = pole->shape - 1, square = 4 * nu * nu;
    if (angle * least_scale >= greater(WFB_DEBYE_FROM, 3 * nu * nu)) { /* good to 1e-5 */
        const double over = 1 / angle, lead = (1 - square) / 8, last = (25 - square) / 48;
        EACH(l) {
            double w = over * inverse[l];
            logs[l] += lead * w * (1 + w * (0.5 + last * w));
        }
        return;
    }
    double z[WFB_LANES];
    int32_t all[WFB_LANES];
    any_bessel found = {{0}, {0}};
    EACH(l)
        z[l] = angle * scale[l], all[l] = 1;
    bessel_at(pole, z, all, &found);
    EACH(l)
        logs[l] += found.log[l] + (nu + 0.5) * log_double(z[l]) + 0.91893853320467274;
}

static void fill_band(const wfb_nodes *RESTRICT targets, const wfb_band *RESTRICT band,
                      double (*RESTRICT chances)[WFB_LANES])
{
    double scale[2][WFB_LANES], inverse[2][WFB_LANES], least_scale[2];
    double curve[WFB_LANES], peak[WFB_LANES], total[WFB_LANES];
    for (int end = 0; end < 2; end++) {
        EACH(l) {
            scale[end][l] = band->angle[end][l] / band->drift[l];
            inverse[end][l] = 1 / scale[end][l];
        }
        least_scale[end] = 1 / greatest_of(inverse[end]);
    }
    EACH(l)
        curve[l] = -0.5 / band->drift[l], peak[l] = -INFINITY, total[l] = 0;
    for (int k = 0, j = band->first; k < band->count; k++, j++) {
        double logs[WFB_LANES], angle = targets->angle[0][j], log_width = targets->log_width[j];
        EACH(l) {
            double distance = angle - band->angle[0][l];
            logs[l] = log_width + curve[l] * distance * distance;
        }
        for (int end = 0; end < 2; end++)
            add_bessel(&targets->pole[end], targets->angle[end][j], scale[end], inverse[end],
                       least_scale[end], logs);
        EACH(l)
            chances[k][l] = logs[l], peak[l] = greater(peak[l], logs[l]);
    }
    for (int k = 0; k < band->count; k++) {
        EACH(l)
            total[l] += chances[k][l] = exp_or_zero(chances[k][l] - peak[l]);
    }
    EACH(l)
        total[l] = band->staying[l] / total[l];
    for (int k = 0; k < band->count; k++) {
        EACH(l)
            chances[k][l] *= total[l];
    }
}

static void fill(wfb_step *step)
{
    double (*chances)[WFB_LANES] = (double (*)[WFB_LANES])step->chances;
    for (int block = 0; block < step->sources->padded / WFB_LANES; block++) {
        fill_band(step->targets, &step->bands[block], chances);
        chances += step->bands[block].count;
    }
}

/* Compilers keep sums in registers only if they are given whole vectors. */
#if defined(__GNUC__) || defined(__clang__)
typedef double vector __attribute__((vector_size(32), aligned(8), may_alias));
#else
typedef double vector;
#endif
#define VECTORS (int)(WFB_LANES * sizeof(double) / sizeof(vector))

/* For so many rows, which is a constant wherever this is inlined. */
INLINE void pull_rows(const wfb_step *RESTRICT step, const int rows, size_t stride,
                      const double *RESTRICT in, double *RESTRICT out)
{
    const vector *chances = (const vector *)step->chances;
    const double *ends = in + step->targets->padded;
    for (int first = 0; first < step->sources->padded; first += WFB_LANES) {
        const wfb_band *band = &step->bands[first / WFB_LANES];
        const vector *absorbed = (const vector *)band->absorbed;
        const double *value = in + band->first, *last = value + band->count;
        vector sums[ROWS_AT_ONCE][VECTORS];
        UNROLL(r, rows) {
            UNROLL(v, VECTORS)
                sums[r][v] =
                    absorbed[v] * ends[r * stride] + absorbed[VECTORS + v] * ends[r * stride + 1];
        }
        for (; value < last; value++, chances += VECTORS) {
            UNROLL(r, rows) {
                UNROLL(v, VECTORS)
                    sums[r][v] += chances[v] * value[r * stride];
            }
        }
        UNROLL(r, rows) {
            UNROLL(v, VECTORS)
                ((vector *)(out + r * stride + first))[v] = sums[r][v];
        }
    }
    UNROLL(r, rows)
        memcpy(out + r * stride + step->sources->padded, ends + r * stride, 2 * sizeof *ends);
}

static void pull(const wfb_step *step, size_t rows, size_t stride, const double *in, double *out)
{
    size_t r = 0;
    for (; r + ROWS_AT_ONCE <= rows; r += ROWS_AT_ONCE)
        pull_rows(step, ROWS_AT_ONCE, stride, in + r * stride, out + r * stride);
    for (; r < rows; r++)
        pull_rows(step, 1, stride, in + r * stride, out + r * stride);
}

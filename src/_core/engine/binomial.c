#include "binomial.h"

/* Below this mean a variate is found by inversion, and from it on by rejection. */
#define INVERTED 14
/* Stirling's series is good to 1e-13 from here on. */
#define STIRLING_FROM 12
/* So many tries of so small a chance are Poisson to within rounding. */
#define POISSON_TRIES 0x1p62

/* log(k!) less (k + 1/2) log(k + 1) - (k + 1) + log(2 pi) / 2. The C library's lgamma is not safe
 * in threads. */
static double stirling_rest(double k)
{
    double z = k + 1, product = 1, first = z;

    for (; z < STIRLING_FROM; z++)
        product *= z;
    double r = 1 / (z * z);
    double rest = (1. / 12 - r * (1. / 360 - r * (1. / 1260 - r * (1. / 1680 - r / 1188)))) / z;
    if (z == first)
        return rest;
    return rest + (z - 0.5) * log(z) - (first - 0.5) * log(first) - (z - first) - log(product);
}

double wfb_log_choose(double n, double k)
{
    double rest = n - k;

    if (k == 0 || rest == 0)
        return 0;
    return (k + 0.5) * log((n + 1) / (k + 1)) + (rest + 0.5) * log1p(k / (rest + 1))
           - 0.5 * log(2 * WFB_PI * (n + 1)) + 1 + stirling_rest(n) - stirling_rest(k)
           - stirling_rest(rest);
}

double wfb_log_binomial(double n, double k, double p)
{
    return wfb_log_choose(n, k) + (k > 0 ? k * log(p) : 0) + (k < n ? (n - k) * log1p(-p) : 0);
}

static double by_inversion(wfb_rng *rng, double n, double p)
{
    for (;;) {
        double u = wfb_rng_fine(rng);
        if (u < 1 - n * p) /* which is below the chance of 0 */
            return 0;
        double odds = p / (1 - p), chance = exp(n * log1p(-p));
        for (double k = 0; k <= n && chance > 0; k++) {
            if ((u -= chance) <= 0)
                return k;
            chance *= odds * (n - k) / (k + 1);
        }
    }
}

/* Transformed rejection with a squeeze: the method BTRS and its constants, from Hoermann 1993,
 * J. Stat. Comput. Simul. 46:101. It needs p <= 1/2 and a mean of at least 10. */
static double by_rejection(wfb_rng *rng, double n, double p)
{
    double deviation = sqrt(n * p * (1 - p)), b = 1.15 + 2.53 * deviation;
    double a = -0.0873 + 0.0248 * b + 0.01 * p, squeeze = 0.92 - 4.2 / b;

    for (;;) {
        double u = wfb_rng_uniform(rng, 0) - 0.5, v = wfb_rng_uniform(rng, 0);
        double room = 0.5 - fabs(u), k = floor((2 * a / room + b) * u + n * p + 0.5);
        if (room >= 0.07 && v <= squeeze)
            return k;
        if (k < 0 || k > n)
            continue;
        /* The chance of k over that of the mode, in terms that do not cancel however large n is. */
        double mode = floor((n + 1) * p), odds = p / (1 - p);
        double ratio = (mode + 0.5) * log((mode + 1) / (odds * (n - mode + 1)))
                       + (n + 1) * log1p((k - mode) / (n - k + 1))
                       + (k + 0.5) * log(odds * (n - k + 1) / (k + 1)) + stirling_rest(mode)
                       + stirling_rest(n - mode) - stirling_rest(k) - stirling_rest(n - k);
        if (log(v * (2.83 + 5.1 / b) * deviation / (a / (room * room) + b)) <= ratio)
            return k;
    }
}

double wfb_binomial(wfb_rng *rng, double n, double p)
{
    double small = p > 0.5 ? 1 - p : p;
    double k =
        !(small > 0) ? 0 : (n * small < INVERTED ? by_inversion : by_rejection)(rng, n, small);

    return p > 0.5 ? n - k : k;
}

double wfb_poisson(wfb_rng *rng, double mean)
{
    return wfb_binomial(rng, POISSON_TRIES, mean / POISSON_TRIES);
}

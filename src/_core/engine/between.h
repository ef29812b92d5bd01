/* psi between a knot's nodes, from Newton's polynomial through those around it. */
#ifndef WFB_BETWEEN_H
#define WFB_BETWEEN_H

#include "chain.h"

#define WFB_NEWTON_POINTS 10

/* Replace the values at the n points z by their divided differences. */
static inline void wfb_divide_differences(const double *z, int n, double *values)
{
    for (int order = 1; order < n; order++) {
        for (int i = n - 1; i >= order; i--)
            values[i] = (values[i] - values[i - 1]) / (z[i] - z[i - order]);
    }
}

/* Their polynomial at `at`. *doubt is the size of its `last` terms. */
static inline double wfb_newton(const double *z, const double *differences, int n, int last,
                                double at, double *doubt)
{
    double product = 1, sum = *doubt = 0;
    for (int i = 0; i < n; product *= at - z[i++]) {
        sum += product * differences[i];
        *doubt += i < n - last ? 0 : fabs(product * differences[i]);
    }
    return sum;
}

/* The latest polynomial, for the next call to use again. At first `low` is infinite. */
typedef struct {
    double low, high; /* the angles that it serves */
    double pole;
    int squared; /* its variable is the squared distance from the pole, not the distance */
    double z[WFB_NEWTON_POINTS], differences[WFB_NEWTON_POINTS];
} wfb_interpolant;

/* Sets *doubt to the size of the last two terms, or to infinity if the nodes do not reach. */
double wfb_log_psi_between(const wfb_knot *knot, double angle, wfb_interpolant *p, double *doubt);

/* The knot that a far point at the unscaled *time steps to. *time is moved back to it. */
const wfb_knot *wfb_knot_before(const wfb_pass *pass, double *time);

/* The reduced log density at any knot but the first, to about a tenth and at the cost of no row. */
double wfb_rough_log_density(const wfb_pass *pass, const wfb_knot *knot, double frequency);

#endif

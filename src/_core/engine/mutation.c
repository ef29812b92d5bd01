#include "mutation.h"

wfb_polynomial wfb_mutation_potential(const double *theta, const wfb_polynomial *fitness)
{
    /* sigma = -2 dA/dc times the drift (theta0 (1 + c) - theta1 (1 - c)) / 4. */
    wfb_polynomial slope = wfb_polynomial_slope(fitness);
    wfb_polynomial drift = {2, {(theta[1] - theta[0]) / 2, -(theta[0] + theta[1]) / 2}};
    wfb_polynomial result = wfb_polynomial_product(&slope, &drift);
    /* The lowest eigenvalue without selection, less what the two barriers add to it. */
    double absorbing = (theta[0] == 0) + (theta[1] == 0);
    double shapes = wfb_shape(theta[0]) + wfb_shape(theta[1]) - 1;
    result.c[0] += absorbing * (absorbing - 1 + theta[0] + theta[1]) / 2 - shapes * shapes / 8;
    result.terms += result.terms == 0;
    return result;
}

/* The sum of Debye's U_k(index w) / index^k, in powers of w, from their recurrence. */
static void set_debye(double *sum, double index)
{
    double term[WFB_DEBYE_TERMS] = {1};
    memcpy(sum, term, sizeof term);
    for (int k = 0; 3 * (k + 1) < WFB_DEBYE_TERMS; k++) {
        for (int n = 3 * k; n >= k; n -= 2) {
            term[n + 3] -= term[n] * index * index * (n / 2.0 + 5 / (8.0 * (n + 3)));
            term[n + 1] = term[n] * (n / 2.0 + 1 / (8.0 * (n + 1)));
            term[n] = 0;
        }
        for (int n = k + 1; n <= 3 * (k + 1); n += 2)
            sum[n] += term[n];
    }
}

void wfb_set_pole(wfb_pole *pole, double theta)
{
    double shape = pole->shape = wfb_shape(theta);
    pole->barrier = (2 * shape - 1) * (2 * shape - 3) / 8;
    /* At a greater shape the power series is never used. */
    pole->log_first = -log(tgamma(fmin(shape, WFB_DEBYE_FROM + 1))) - (shape - 1) * log(2);
    pole->power[0] = 1;
    for (int k = 1; k < WFB_POWER_TERMS; k++)
        pole->power[k] = pole->power[k - 1] / (k * (shape + (k - 1)));
    set_debye(pole->debye, shape - 1);
}

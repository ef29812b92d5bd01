/* Binomial and Poisson variates and probabilities, for discrete generations and for mutations. */
#ifndef WFB_BINOMIAL_H
#define WFB_BINOMIAL_H

#include "lanes.h"

/* The logarithm of n over k, for real 0 <= k <= n. */
double wfb_log_choose(double n, double k);
/* The logarithm of the chance of k successes in n tries. */
double wfb_log_binomial(double n, double k, double p);

/* These draw from the generator's first lane. `n` is a whole number. */
double wfb_binomial(wfb_rng *rng, double n, double p);
double wfb_poisson(wfb_rng *rng, double mean);

#endif

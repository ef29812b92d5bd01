/* Selection as a polynomial, and all that follows from it: its integral, potential and strength. */
#ifndef WFB_SELECTION_H
#define WFB_SELECTION_H

#include "lanes.h"
#include "wfbridge.h"

#define WFB_SELECTION_TERMS 9

/* An epoch as the engine takes it. The drift is x(1-x) sigma(x) + theta0 (1-x) / 2 - theta1 x / 2.
 */
typedef struct {
    double start, size;
    double sigma[WFB_SELECTION_TERMS]; /* lowest power of x first */
    double theta[2];                   /* the same in every period, but see history.h */
} wfb_period;

wfb_period wfb_period_of(const wfb_epoch *epoch);

/* The mean of sigma, which is gamma. */
double wfb_period_gamma(const wfb_period *period);

/* Selection on the clock of drift, where the size is 1, and the mutation that goes with it. */
typedef struct {
    wfb_polynomial fitness; /* A, whose derivative in x is size sigma */
    double greatest;        /* of size |sigma|; the angle's drift is at most half of it */
    double strength; /* how fast it bends paths: size |gamma| (1 + 1.5 |1 - 2h|) without mutation */
    double theta[2];
} wfb_selection;

wfb_selection wfb_selection_of(const wfb_period *period);

/* W = x(1-x) (sigma^2 + sigma') / 2 and mutation's part, with its derivatives and their bounds. */
void wfb_set_potential(wfb_potential *potential, const wfb_selection *selection);

/* Polynomials in c = cos y = 1 - 2x. */

double wfb_polynomial_at(const wfb_polynomial *p, double c);
void wfb_polynomial_add(wfb_polynomial *sum, const wfb_polynomial *p, double factor);
wfb_polynomial wfb_polynomial_product(const wfb_polynomial *p, const wfb_polynomial *q);
wfb_polynomial wfb_polynomial_slope(const wfb_polynomial *p);
/* p(-c), which is p as the other allele sees it. */
void wfb_polynomial_mirror(wfb_polynomial *p);
/* The sum of k^power |c_k|. It bounds the derivative in y of that order, and at power 1 the second
 * too. */
double wfb_polynomial_bound(const wfb_polynomial *p, int power);

#endif

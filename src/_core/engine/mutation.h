/* Recurrent mutation. Near a pole whose scaled theta is a > 0 the angle is a Bessel process of
 * dimension 2a. Paths that keep clear of an absorbing pole are one of dimension 4. */
#ifndef WFB_MUTATION_H
#define WFB_MUTATION_H

#include "selection.h"

/* The range of size * theta, where it is not 0. */
#define WFB_LEAST_THETA 1e-8
#define WFB_GREATEST_THETA 1e3

#define WFB_ABSORBING_SHAPE 2

/* Half the dimension. The kernel is symmetric for the measure x^(shape0 - 1) (1 - x)^(shape1 - 1).
 */
static inline double wfb_shape(double theta) { return theta > 0 ? theta : WFB_ABSORBING_SHAPE; }

static inline int wfb_mutates(const double *theta) { return theta[0] > 0 || theta[1] > 0; }

/* What mutation adds to the polynomial part of the potential, under the selection `fitness`. */
wfb_polynomial wfb_mutation_potential(const double *theta, const wfb_polynomial *fitness);

void wfb_set_pole(wfb_pole *pole, double theta);

#endif

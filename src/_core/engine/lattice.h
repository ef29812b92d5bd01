/* Quadrature over the angle: the trapezoid rule in a variable v, where the angle follows v in the
 * interior and approaches each pole exponentially. The integrand's power law at a pole then does
 * no harm, so the rule converges geometrically, and it does so for any offset of its nodes. */
#ifndef WFB_LATTICE_H
#define WFB_LATTICE_H

#include "model.h"

typedef struct {
    double spacing, offset; /* node j lies at v = (j + offset) spacing */
    double bend;            /* the width in v over which the angle turns aside from a pole */
    int64_t first, last;
} wfb_lattice;

/* For Gaussian integrands of variance 1 / precision or more, times `factor` (which may be NULL).
 * The error is about 1e-5 at that variance and 4e-8 at twice it, or 1e-10 there if `fine`. */
wfb_lattice wfb_lattice_for(double precision, const wfb_factor *factor, int fine, double offset);

/* The node just below `angle`, or the end of the lattice that is nearest to it. */
int64_t wfb_lattice_index(const wfb_lattice *lattice, double angle);

/* Node j's angle, and the logarithm of `factor` times its weight for the measure x(1-x) dx. */
void wfb_lattice_node(const wfb_lattice *lattice, int64_t j, const wfb_factor *factor,
                      double *angle, double *log_weight);

#endif

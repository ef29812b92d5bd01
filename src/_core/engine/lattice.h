/* Quadrature over the angle: the trapezoid rule in a variable v, where the angle follows v in the
 * interior and approaches each pole exponentially. The integrand's power law at a pole then does
 * no harm, so the rule converges geometrically, and it does so for any offset of its nodes. */
#ifndef WFB_LATTICE_H
#define WFB_LATTICE_H

#include "model.h"

/* For Gaussian integrands of variance 1 / precision or more, times `factor` (which may be NULL).
 * The error is about 1e-5 at that variance and 4e-8 at twice it, or 1e-10 there if `fine`.
 * The integrand may also hold x^`pole_power`. */
wfb_lattice wfb_lattice_for(double precision, const wfb_factor *factor, double pole_power,
                            int fine);

/* The node just below `angle`, or the end of the lattice that is nearest to it. */
int64_t wfb_lattice_index(const wfb_lattice *lattice, double angle);

#endif

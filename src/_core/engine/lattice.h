/* Quadrature over the angle: the trapezoid rule in a variable v, where the angle follows v in the
 * interior and approaches each pole exponentially. The integrand's power law at a pole then does
 * no harm, so the rule converges geometrically, and it does so for any offset of its nodes. */
#ifndef WFB_LATTICE_H
#define WFB_LATTICE_H

#include "model.h"

/* For Gaussian integrands of variance 1 / precision or more, times `factor` (which may be NULL), in
 * the measure of the two `shapes`. The error is about 1e-5 at that variance and 4e-8 at twice it,
 * or 1e-10 there if `fine`. The integrand may also hold x^`pole_power`.
 *
 * Under a small shape the nodes would go on for thousands of e-folds. All those near the pole are
 * then summed into one, at their mean squared distance. */
wfb_lattice wfb_lattice_for(double precision, const wfb_factor *factor, const double *shapes,
                            double pole_power, int fine);

/* Place the summed nodes. This or the next function must be called before any are laid. */
void wfb_lattice_set_tails(wfb_lattice *lattice);

/* For a law that keeps far from the angle pi. A draw, to be continuous, moves the nodes by a
 * uniform share of their spacing. */
void wfb_lattice_localise(wfb_lattice *lattice, double offset);

/* Call this on each block of weights, from node `first`, that is laid with the lattice's factor.
 * Nodes beyond a cut lose their weight. The last within it stands for all the way to the cut,
 * unless the nodes have been moved for a draw, whose uniform offset does that on average. */
void wfb_lattice_trim(const wfb_lattice *lattice, int64_t first, double *log_weights);

/* For such a draw: the angle of one of the nodes that the first stands for, by their weights. */
double wfb_lattice_in_tail(const wfb_lattice *lattice, double uniform);

/* The node just below `angle`, or the end of the lattice that is nearest to it. */
int64_t wfb_lattice_index(const wfb_lattice *lattice, double angle);

#endif

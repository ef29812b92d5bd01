/* Fill in one knot: psi there is the kernel applied to psi at the knot before.
 *
 * log psi is smooth over many nodes, except near the poles and where two modes meet. So it is
 * summed at a few nodes, and the gaps are halved again and again: a new node is interpolated where
 * the differences show that to be safe, and summed where they do not. The cost of a knot then
 * hardly grows with the number of its nodes.
 */
#ifndef WFB_SWEEP_H
#define WFB_SWEEP_H

#include "steady.h"

/* The work space of a pass. Apart from `pass` and the meter's poll it starts as zeros. */
typedef struct {
    wfb_pass *pass;
    wfb_meter meter;
    wfb_knot *knot;
    wfb_cache cache;
    wfb_steady steady;
    wfb_terms terms;
    int single_peaks;            /* each of the knot's rows is known to have one */
    wfb_buffer values[2], rough; /* log psi at two strides, and where it cannot be interpolated */
    wfb_buffer summed[2];        /* the rows that have been summed, in order, at two strides */
    wfb_buffer loss;             /* for each node, a bound on the loss and then the loss itself */
    int32_t matrix;              /* that the cache and the loss belong to */
    /* Values of log psi that lack the logarithm of a factor, so that a block can be taken at once.
     */
    int waiting;
    int32_t nodes[WFB_LANES];
    double *results[WFB_LANES], factors[WFB_LANES];
} wfb_sweep;

int wfb_sweep_fill(wfb_sweep *sweep, wfb_knot *knot);
void wfb_sweep_free(wfb_sweep *sweep);

#endif

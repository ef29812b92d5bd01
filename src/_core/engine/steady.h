/* A short cut for long stages, where psi hardly changes its shape from knot to knot.
 *
 * Rows are kept as plain probabilities. A later sum is then such a row times the ratio of psi to an
 * old psi, which takes no exponential for each term. This is exact for as long as the ratio varies
 * by less than the margin by which the kept rows were cut more widely.
 */
#ifndef WFB_STEADY_H
#define WFB_STEADY_H

#include "row.h"

#define WFB_STEADY_MARGIN 40.0

/* It starts as zeros. */
typedef struct {
    int active;
    size_t served;          /* knots since the old psi was taken */
    const wfb_knot *before; /* the knot that is being summed over */
    double shift;           /* the logarithm of the ratio's scale */
    wfb_buffer vectors;     /* the old log psi, and the ratio */
    wfb_buffer rows, entries;
    size_t used; /* of the entries */
} wfb_steady;

/* Get ready to fill in `knot`. The two functions below serve only if that sets `active`. */
int wfb_steady_begin(wfb_steady *steady, const wfb_pass *pass, const wfb_knot *knot);

/* If the row of `node` has been kept, set `sum`, with nodes for places, and return a factor on its
 * exp(log_sum). If not, return 0. */
double wfb_steady_sum(const wfb_steady *steady, const wfb_pass *pass, int32_t node, wfb_sum *sum);

/* Keep a row, whose terms have been cut more widely by the margin. */
int wfb_steady_keep(wfb_steady *steady, const wfb_pass *pass, int32_t node, const wfb_terms *terms);

void wfb_steady_free(wfb_steady *steady);

#endif

/* A short cut for long stages, where psi hardly changes its shape from knot to knot.
 *
 * One knot's rows are kept as plain probabilities. A later knot is then that matrix times the ratio
 * of its psi to the old one, which takes no exponential for each term. This is exact for as long
 * as the ratio varies by less than the margin by which the kept rows were cut more widely.
 */
#ifndef WFB_STEADY_H
#define WFB_STEADY_H

#include "chain.h"

#define WFB_STEADY_MARGIN 16.0

/* It starts as zeros. */
typedef struct {
    const wfb_knot *knot; /* whose rows are kept, or NULL */
    wfb_band band;
    wfb_buffer entries;
    wfb_buffer vectors; /* that knot's psi, the psi before it, and room for the ratio */
} wfb_steady;

/* Fill in `knot` and return 1, if the kept rows still serve. */
int wfb_steady_step(wfb_steady *steady, const wfb_pass *pass, wfb_knot *knot);

/* If the rows of `knot` are worth keeping, set *band to take their extents, and then call
 * wfb_steady_record once the knot is filled in. If not, *band is NULL. */
int wfb_steady_prepare(wfb_steady *steady, const wfb_pass *pass, const wfb_knot *knot,
                       wfb_band **band);
int wfb_steady_record(wfb_steady *steady, const wfb_pass *pass, const wfb_knot *knot);

void wfb_steady_free(wfb_steady *steady);

#endif

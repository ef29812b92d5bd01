/* Leap over the rest of a long stage once psi has settled, where its knots are not to be kept.
 *
 * Selection holds paths in a few wells, such as the two poles. After a while psi at each node is
 * one or two exponentials in time, which four snapshots show, and which can be carried forward.
 */
#ifndef WFB_SETTLE_H
#define WFB_SETTLE_H

#include "buffer.h"
#include "chain.h"

/* It starts as zeros. */
typedef struct {
    wfb_buffer snapshots;
    int taken;
    ptrdiff_t gap;         /* between them, in knots */
    const wfb_knot *next;  /* where the next is due */
    const wfb_knot *until; /* the last of this run of knots with the same matrix and nodes */
    ptrdiff_t stepped;     /* the knots of the run that have been summed */
} wfb_settling;

/* Call this for each knot once it is filled in. It may fill in a later one, and move *knot there.
 */
int wfb_settle(wfb_settling *settling, const wfb_pass *pass, wfb_knot **knot);

static inline void wfb_settling_free(wfb_settling *settling) { free(settling->snapshots.items); }

#endif

/* Steps that begin or end off the chain's nodes. */
#ifndef WFB_POINT_H
#define WFB_POINT_H

#include "row.h"

/* Scratch space for one thread. It starts as zeros. */
typedef struct {
    wfb_terms onto, local;
    const wfb_knot *knot; /* what `onto` holds, since paths with one far point ask again */
    double angle, span;
    wfb_buffer sums; /* the running sums of its terms' chances, */
    int32_t summed;  /* as far as any draw has needed them */
} wfb_scratch;

void wfb_scratch_free(wfb_scratch *scratch);

/* The knot that a far point at the scaled `time` steps to. The step is at least about as long as
 * the chain's, since the nodes resolve no shorter one, unless that would pass the start of a stage:
 * then *close is set, and the knot's nodes are not to be used. */
const wfb_knot *wfb_entry_knot(const wfb_pass *pass, double time, int *close);

/* The same for a path that is drawn from there, whose first step may be shorter. */
const wfb_knot *wfb_first_knot(const wfb_pass *pass, double time, int *close);

/* wfb_pass_log_density, with scratch space. Unless `sampled`, it leaves out the samples that weight
 * the far point itself. The second is the same at the end of the step from `knot`, without them. */
int wfb_log_density_at(const wfb_pass *pass, double frequency, double time, int sampled,
                       wfb_scratch *scratch, double *result);
int wfb_log_density_after(const wfb_pass *pass, const wfb_knot *knot, double frequency,
                          wfb_scratch *scratch, double *result);

/* The logarithm of the factors on the anchor and on a far point in `stage` at the unscaled `time`.
 */
double wfb_log_ends(const wfb_pass *pass, const wfb_stage *stage, double frequency, double time);

/* Draw a node of `knot`, given the point at `angle`, `span` later. */
int wfb_draw_node(const wfb_pass *pass, const wfb_knot *knot, double angle, double span,
                  double uniform, wfb_scratch *scratch, int32_t *node);

/* A known point on one side of a knot. */
typedef struct {
    double angle, span;
} wfb_neighbour;

/* Draw the angle at a knot that opens a stage, continuously, near `guess`. If `before` is NULL,
 * the rest of the chain stands in for it. */
int wfb_draw_angle(const wfb_pass *pass, const wfb_knot *knot, const wfb_neighbour *before,
                   const wfb_neighbour *after, double guess, wfb_rng *rng, int lane,
                   wfb_scratch *scratch, double *angle);

#endif

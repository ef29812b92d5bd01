/* Paths forward in time with loss and fixation, given any observations.
 *
 * A path ends in one of three ways: lost at some time, fixed at some time, or still segregating at
 * the horizon. That end is drawn first, and the path is then a bridge between it and the anchor.
 */
#ifndef WFB_FORWARD_H
#define WFB_FORWARD_H

#include "pass.h"

typedef struct wfb_forward wfb_forward;

/* `spec` is forward and open. Paths that are absorbed before `segregating` are left out; that
 * must be above 0 if the anchor is a pole that absorbs. */
int wfb_forward_create(const wfb_pass_spec *spec, double segregating, const wfb_poll *poll,
                       wfb_forward **forward);
void wfb_forward_free(wfb_forward *forward);

/* The logarithm of the paths' total weight, in the normalisation of wfb_pass_log_density. */
double wfb_forward_log_mass(const wfb_forward *forward);

/* The draw's far points are ignored. It takes its stream and the next. */
int wfb_forward_sample(const wfb_forward *forward, const wfb_draw *draw, const wfb_poll *poll);

#endif

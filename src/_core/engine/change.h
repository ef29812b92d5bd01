/* The point of a path at a knot that opens a stage. */
#ifndef WFB_CHANGE_H
#define WFB_CHANGE_H

#include "walk.h"

/* Draw `knot` between the known points and the angles `before` (NULL at the anchor) at time
 * `floor`, in the lanes that stand on one of its nodes and want a time above that. */
int wfb_redraw_knot(walk *w, const wfb_knot *knot, const double *before, double floor);

#endif

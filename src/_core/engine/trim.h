/* Leave out of a pass the low frequencies that no likely path has, as its spec's `likely` allows.
 */
#ifndef WFB_TRIM_H
#define WFB_TRIM_H

#include "chain.h"

/* Before a knot is filled, drop its nodes that no step reaches from the likely ones of the knot
 * before. Returns how many may be put back. Once the lowest frequencies are likely, the knot is not
 * `trimmed`. */
int32_t wfb_trim(const wfb_pass *pass, wfb_knot *knot);

/* After it is filled, put that margin back with extrapolated values. No path comes there, but rows
 * that were cut short would leave the next knot too rough to interpolate. */
void wfb_extend_trimmed(wfb_knot *knot, int32_t margin);

#endif

/* A walk's move from node to node, by chances that are kept for the next path that comes by. */
#ifndef WFB_CHOICE_H
#define WFB_CHOICE_H

#include "row.h"

/* What the draws from one pass have worked out. It starts as zeros. */
struct wfb_choices {
    wfb_cache rows;
    /* For a node at a knot: the running sums of its likeliest moves' chances. Its slot is its
     * number among the pass's entries, modulo `room`, and its tag is that number plus 1. */
    float (*sums)[WFB_LANES];
    uint32_t *tags;
    size_t room;
};

/* Make room for so many paths, unless there is room already. */
int wfb_choices_reserve(wfb_choices *choices, const wfb_pass *pass, size_t paths);
void wfb_choices_free(wfb_choices *choices);

/* Move the `active` lanes, of which there must be one, from their nodes at the knot after `knot` to
 * nodes of its own. */
int wfb_choose_nodes(const wfb_pass *pass, const wfb_knot *knot, const int32_t *active,
                     wfb_rng *rng, wfb_choices *choices, wfb_terms *terms, int32_t *nodes);

#endif

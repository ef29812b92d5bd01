/* What events do to lineages, and the rows of a tree sequence that they leave.
 *
 * A base is dropped once it has one ancestor in the whole sample, except the selected site: the
 * mutations above its root still decide the sample's allele.
 */
#ifndef WFB_ANCESTRY_H
#define WFB_ANCESTRY_H

#include "pool.h"
#include "tables.h"

/* It starts as zeros but for the first three fields. */
typedef struct {
    wfb_tables *tables;
    int32_t samples;
    double site;
    double latest; /* the time of the last row */
    wfb_segment *spare;
    struct wfb_segment_block *blocks;
} wfb_ancestry;

/* A new sample node, and its lineage over `length` bases. */
int wfb_ancestry_sample(wfb_ancestry *self, double length, wfb_lineage *lineage);
/* Cut `whole` before the base `at`. An empty part has no head. */
int wfb_ancestry_split(wfb_ancestry *self, wfb_lineage whole, double at, wfb_lineage parts[2]);
/* The common ancestor of two lineages, which has no head if nothing is left to follow. */
int wfb_ancestry_merge(wfb_ancestry *self, wfb_lineage one, wfb_lineage other, double time,
                       wfb_lineage *merged);
/* Record a mutation, if the lineage is ancestral at the selected site. */
int wfb_ancestry_mutate(wfb_ancestry *self, wfb_lineage lineage, double time, int carrier);
/* End each lineage in a node of its own, all of one time, from which msprime can go on. */
int wfb_ancestry_hand_over(wfb_ancestry *self, const wfb_pool *pool, double time);
void wfb_ancestry_free(wfb_ancestry *self);

#endif

/* What events do to lineages, and the rows of a tree sequence that they leave.
 *
 * A base is dropped once it has one ancestor in the whole sample, except the selected site: the
 * mutations above its root still decide the sample's allele.
 */
#ifndef WFB_ANCESTRY_H
#define WFB_ANCESTRY_H

#include "pool.h"
#include "tables.h"

/* It starts as zeros but for the first two fields. */
typedef struct {
    wfb_tables *tables;
    double site;   /* NaN if there is none, or once the allele's origin has been passed */
    double latest; /* the time of the last row */
    wfb_segment *spare;
    struct wfb_segment_block *blocks;
} wfb_ancestry;

/* The lineage of a sample's `node`, over the bases from `left` up to `right`. */
int wfb_ancestry_sample(wfb_ancestry *self, int32_t node, double left, double right,
                        wfb_lineage *lineage);
/* Cut `whole` before the base `at`. An empty part has no head. */
int wfb_ancestry_split(wfb_ancestry *self, wfb_lineage whole, double at, wfb_lineage parts[2]);
/* The common ancestor in `deme` of two lineages, which has no head if nothing is left to follow. If
 * they share no base it is just their segments together, and no row is added. */
int wfb_ancestry_merge(wfb_ancestry *self, wfb_lineage one, wfb_lineage other, double time,
                       int32_t deme, wfb_lineage *merged);
/* Record a mutation, if the lineage is ancestral at the selected site. */
int wfb_ancestry_mutate(wfb_ancestry *self, wfb_lineage lineage, double time, int carrier);
/* The lineage without the selected site, if that already has one ancestor. */
wfb_lineage wfb_ancestry_forget_site(wfb_ancestry *self, wfb_lineage lineage);
void wfb_ancestry_free(wfb_ancestry *self);

#endif

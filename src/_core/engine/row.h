/* A row: the terms kernel times weight times psi, from one point to the nodes of a knot.
 *
 * Every term is positive and a row is cut relative to its own largest term, so the far tails keep
 * their relative accuracy. The terms that matter are found by probing, wherever the drift has put
 * them and however many modes there are.
 */
#ifndef WFB_ROW_H
#define WFB_ROW_H

#include "buffer.h"
#include "chain.h"

/* Blocks of kernel times weight that have been worked out, for one pass. It starts as zeros. */
typedef struct {
    wfb_buffer blocks;
    uint32_t *index; /* a hash table of 1 + a block's place */
    uint32_t count, room;
} wfb_cache;

void wfb_cache_clear(wfb_cache *cache);
void wfb_cache_free(wfb_cache *cache);

typedef struct {
    const wfb_pass *pass;
    const wfb_knot *knot; /* whose nodes are summed over */
    double angle, span;   /* the point, and how long after the knot it lies */
    wfb_cache *cache;     /* or NULL; if not, the point is `node` of the next knot */
    int32_t node;
} wfb_row;

/* The row from `node` of the knot after `knot`. */
wfb_row wfb_row_of(const wfb_pass *pass, const wfb_knot *knot, int32_t node, wfb_cache *cache);

/* For up to WFB_LANES rows, the logarithms of kernel times weight for a block of nodes each. */
void wfb_row_blocks(const wfb_pass *pass, const wfb_knot *knot, wfb_cache *cache, int n,
                    const int32_t *nodes, const int32_t *firsts, double (*blocks)[WFB_LANES]);

/* Blocks of a row's terms, as logarithms, in the order of their nodes. It starts as zeros. */
typedef struct {
    wfb_buffer values, starts; /* doubles, and each block's first node as int32_t */
    int32_t count;
    wfb_sum sum; /* its places are those in `values` */
} wfb_terms;

void wfb_terms_free(wfb_terms *terms);

static inline int32_t wfb_term_node(const wfb_terms *terms, int32_t place)
{
    return ((const int32_t *)terms->starts.items)[place / WFB_LANES] + place % WFB_LANES;
}

static inline wfb_sum wfb_sum_by_nodes(const wfb_terms *t)
{
    return (wfb_sum){wfb_term_node(t, t->sum.first), wfb_term_node(t, t->sum.peak),
                     wfb_term_node(t, t->sum.last), t->sum.log_sum};
}

/* Find and add up the terms within `cut` of the largest, which lie from node `first` to `last`. */
int wfb_row_sum(const wfb_row *row, int32_t first, int32_t last, double cut, wfb_terms *terms);

/* The same at half the cost, from one block of terms about the node `centre`, with their tails
 * extrapolated. It is for draws, and returns 0 if it is not accurate enough for them. */
int wfb_row_sum_around(const wfb_row *row, int32_t centre, double cut, wfb_terms *terms);

/* The node at which the terms' shares of exp(log_sum) add up to `chance`, passing over the block of
 * nodes from `skipped` on. Rounding can leave some chance unspent; that gives the likeliest node.
 */
int32_t wfb_terms_choose(const wfb_terms *terms, double log_sum, double chance, int32_t skipped);

#define WFB_SKIP_NONE (-2 * WFB_LANES)

#endif

/* The lineages of one allelic class, from which one is picked in proportion to its weight. */
#ifndef WFB_POOL_H
#define WFB_POOL_H

#include <stddef.h>
#include <stdint.h>

/* The bases [left, right), whose youngest ancestor so far is `node`, above `samples` samples. */
typedef struct wfb_segment {
    double left, right;
    int32_t node, samples;
    struct wfb_segment *next;
} wfb_segment;

/* A chromosome's ancestral segments in order, and where the last one ends. */
typedef struct {
    wfb_segment *head;
    double right;
} wfb_lineage;

/* It starts as zeros. `sums` is a binary tree with its root at 1 and the weights from `capacity`.
 * Each sum is made afresh from its two halves, so rounding errors do not gather. */
typedef struct {
    wfb_lineage *lineages;
    double *sums;
    size_t count, capacity;
} wfb_pool;

int wfb_pool_add(wfb_pool *pool, wfb_lineage lineage, double weight);
/* Remove a lineage. The last takes its index. */
wfb_lineage wfb_pool_take(wfb_pool *pool, size_t index);
/* The index at which the running sum of weights passes `sum`. Its own weight is never 0. */
size_t wfb_pool_find(const wfb_pool *pool, double sum);
void wfb_pool_free(wfb_pool *pool);

static inline double wfb_pool_weight(const wfb_pool *pool)
{
    return pool->count ? pool->sums[1] : 0;
}

#endif

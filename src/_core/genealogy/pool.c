#include "pool.h"

#include <stdlib.h>
#include <string.h>

#include "wfbridge.h"

#define FIRST_CAPACITY 16

static void set_weight(wfb_pool *pool, size_t index, double weight)
{
    size_t at = pool->capacity + index;

    for (pool->sums[at] = weight; at > 1; at /= 2) {
        weight += pool->sums[at ^ 1];
        pool->sums[at / 2] = weight;
    }
}

static int grow(wfb_pool *pool)
{
    size_t capacity = pool->capacity ? 2 * pool->capacity : FIRST_CAPACITY;
    wfb_lineage *lineages = realloc(pool->lineages, capacity * sizeof *lineages);
    double *sums;

    if (!lineages)
        return WFB_ERR_MEMORY;
    pool->lineages = lineages;
    sums = calloc(2 * capacity, sizeof *sums);
    if (!sums)
        return WFB_ERR_MEMORY;
    if (pool->count)
        memcpy(sums + capacity, pool->sums + pool->capacity, pool->count * sizeof *sums);
    for (size_t at = capacity - 1; at > 0; at--)
        sums[at] = sums[2 * at] + sums[2 * at + 1];
    free(pool->sums);
    pool->sums = sums;
    pool->capacity = capacity;
    return WFB_OK;
}

int wfb_pool_add(wfb_pool *pool, wfb_lineage lineage, double weight)
{
    if (pool->count == pool->capacity && grow(pool))
        return WFB_ERR_MEMORY;
    pool->lineages[pool->count] = lineage;
    set_weight(pool, pool->count++, weight);
    return WFB_OK;
}

wfb_lineage wfb_pool_take(wfb_pool *pool, size_t index)
{
    wfb_lineage taken = pool->lineages[index];
    size_t last = --pool->count;

    pool->lineages[index] = pool->lineages[last];
    set_weight(pool, index, pool->sums[pool->capacity + last]);
    set_weight(pool, last, 0);
    return taken;
}

size_t wfb_pool_find(const wfb_pool *pool, double sum)
{
    size_t at = 1;

    while (at < pool->capacity) {
        at *= 2;
        if (sum >= pool->sums[at] && pool->sums[at + 1] > 0)
            sum -= pool->sums[at++];
    }
    return at - pool->capacity;
}

void wfb_pool_free(wfb_pool *pool)
{
    free(pool->lineages);
    free(pool->sums);
}

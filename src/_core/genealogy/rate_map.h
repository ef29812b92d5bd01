/* A rate along the genome, its integral, and the inverse of that. */
#ifndef WFB_RATE_MAP_H
#define WFB_RATE_MAP_H

#include "clock.h"

/* Each value holds from its start until the next. The starts increase. */
typedef struct {
    const double *starts, *values;
    size_t count;
} wfb_steps;

/* It starts as zeros. */
typedef struct {
    double origin;   /* the first start */
    wfb_clock sums;  /* from bases after it to the integral of the rate */
    wfb_clock bases; /* and back */
} wfb_rate_map;

int wfb_rate_map_init(wfb_rate_map *map, wfb_steps rates);
void wfb_rate_map_free(wfb_rate_map *map);

static inline double wfb_rate_sum(const wfb_rate_map *map, double base)
{
    base -= map->origin;
    return map->sums.count == 1 ? base * map->sums.ticks->rate : wfb_clock_read(&map->sums, base);
}

/* The sum of the rates of the bases from `first` up to `end`. */
static inline double wfb_rate_between(const wfb_rate_map *map, double first, double end)
{
    double sum = wfb_rate_sum(map, end) - wfb_rate_sum(map, first);
    return sum > 0 ? sum : 0;
}

/* One of those bases, in proportion to its rate, for a `uniform` number. Their sum is above 0. */
double wfb_rate_pick(const wfb_rate_map *map, double first, double end, double uniform);

#endif

#include "rate_map.h"

#include <math.h>

#include "wfbridge.h"

int wfb_rate_map_init(wfb_rate_map *map, wfb_steps rates)
{
    if (wfb_clock_init(&map->sums, rates.count) || wfb_clock_init(&map->bases, rates.count))
        return WFB_ERR_MEMORY;
    map->origin = rates.starts[0];
    for (size_t i = 0; i < rates.count; i++) {
        wfb_clock_append(&map->sums, rates.starts[i] - map->origin, rates.values[i]);
        if (rates.values[i] > 0) {
            wfb_clock_append(&map->bases, map->sums.ticks[i].reading, 1 / rates.values[i]);
            /* It jumps over the bases whose rate is 0. */
            map->bases.ticks[map->bases.count - 1].reading = rates.starts[i];
        }
    }
    return WFB_OK;
}

void wfb_rate_map_free(wfb_rate_map *map)
{
    wfb_clock_free(&map->sums);
    wfb_clock_free(&map->bases);
}

double wfb_rate_pick(const wfb_rate_map *map, double first, double end, double uniform)
{
    double from = wfb_rate_sum(map, first), to = wfb_rate_sum(map, end);
    double at = floor(wfb_clock_read(&map->bases, from + uniform * (to - from)));

    return at > first ? (at < end ? at : end - 1) : first;
}

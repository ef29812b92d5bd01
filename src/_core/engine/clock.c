#include "clock.h"

#include <math.h>
#include <stdlib.h>

#include "wfbridge.h"

int wfb_clock_init(wfb_clock *clock, size_t epochs)
{
    clock->ticks = calloc(epochs + 1, sizeof *clock->ticks);
    return clock->ticks ? WFB_OK : WFB_ERR_MEMORY;
}

void wfb_clock_append(wfb_clock *clock, double start, double rate)
{
    wfb_tick *tick = &clock->ticks[clock->count++];
    tick[0] = (wfb_tick){start, clock->count > 1 ? wfb_tick_read(tick - 1, start) : 0, rate};
    tick[1] = (wfb_tick){INFINITY, INFINITY, 0};
}

void wfb_clock_free(wfb_clock *clock) { free(clock->ticks); }

size_t wfb_clock_epoch(const wfb_clock *clock, double time)
{
    size_t low = 0, high = clock->count;
    while (high - low > 1) {
        size_t middle = low + (high - low) / 2;
        *(clock->ticks[middle].start <= time ? &low : &high) = middle;
    }
    return low;
}

double wfb_clock_read(const wfb_clock *clock, double time)
{
    return wfb_tick_read(&clock->ticks[wfb_clock_epoch(clock, time)], time);
}

double wfb_clock_advance(const wfb_clock *clock, double from, double span)
{
    const wfb_tick *tick = &clock->ticks[wfb_clock_epoch(clock, from)];
    for (; tick + 1 < clock->ticks + clock->count; tick++) {
        double left = (tick[1].start - from) * tick->rate;
        if (span <= left)
            break;
        span -= left;
        from = tick[1].start;
    }
    return from + span / tick->rate;
}

void wfb_clock_divide(const wfb_clock *clock, double from, double to, const double *fractions,
                      size_t count, double *times)
{
    double origin = wfb_clock_read(clock, from), span = wfb_clock_read(clock, to) - origin;
    double passed = 0;
    size_t j = 0;
    for (const wfb_tick *tick = &clock->ticks[wfb_clock_epoch(clock, from)]; j < count; tick++) {
        int last = tick[1].start >= to;
        double next = last ? to : tick[1].start, reached = last ? span : tick[1].reading - origin;
        double pace = 1 / tick->rate;
        size_t stop = last ? count : j;
        while (stop < count && fractions[stop] * span < reached)
            stop++;
        /* The bounds keep the times in order whatever the rounding. */
        for (; j < stop; j++) {
            double time = from + (fractions[j] * span - passed) * pace;
            time = time > from ? time : from;
            times[j] = time < next ? time : next;
        }
        from = next;
        passed = reached;
    }
    times[count - 1] = to;
}

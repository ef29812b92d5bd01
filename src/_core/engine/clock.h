/* A measure of time that runs at a constant rate within each epoch, and the lookup of epochs. */
#ifndef WFB_CLOCK_H
#define WFB_CLOCK_H

#include <stddef.h>

typedef struct {
    double start, reading, rate;
} wfb_tick;

/* It starts as zeros. The ticks end with one more, which starts at infinity. */
typedef struct {
    wfb_tick *ticks;
    size_t count;
} wfb_clock;

/* Make room for `epochs` calls of wfb_clock_append, whose starts increase from 0. */
int wfb_clock_init(wfb_clock *clock, size_t epochs);
void wfb_clock_append(wfb_clock *clock, double start, double rate);
void wfb_clock_free(wfb_clock *clock);

/* The number of the epoch in force at `time`. */
size_t wfb_clock_epoch(const wfb_clock *clock, double time);

static inline double wfb_tick_read(const wfb_tick *tick, double time)
{
    return tick->reading + (time - tick->start) * tick->rate;
}

double wfb_clock_read(const wfb_clock *clock, double time);

/* The time when the clock has run on by `span` from time `from`. */
double wfb_clock_advance(const wfb_clock *clock, double from, double span);

/* Times from `from` to `to`, at the given increasing fractions of the clock's run between them. */
void wfb_clock_divide(const wfb_clock *clock, double from, double to, const double *fractions,
                      size_t count, double *times);

#endif

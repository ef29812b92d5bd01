/* Conversions between time and the clocks of a history. */
#include "history.h"

size_t wfb_history_epoch_at(const wfb_history *history, double time)
{
    size_t low = 0, high = history->num_epochs;

    while (high - low > 1) {
        size_t middle = low + (high - low) / 2;
        if (history->epochs[middle].start <= time) {
            low = middle;
        } else {
            high = middle;
        }
    }
    return low;
}

double wfb_clock_read(const wfb_history *history, const wfb_clock *clock, double time)
{
    size_t e = wfb_history_epoch_at(history, time);

    return clock->readings[e] + (time - history->epochs[e].start) * clock->rates[e];
}

double wfb_clock_advance(const wfb_history *history, const wfb_clock *clock, double from,
                         double span)
{
    size_t e = wfb_history_epoch_at(history, from);

    for (; e + 1 < history->num_epochs; e++) {
        double next = history->epochs[e + 1].start;
        double left = (next - from) * clock->rates[e];
        if (span <= left) {
            break;
        }
        span -= left;
        from = next;
    }
    return from + span / clock->rates[e];
}

void wfb_clock_divide(const wfb_history *history, const wfb_clock *clock, double from, double to,
                      const double *fractions, size_t count, double *times)
{
    double origin = wfb_clock_read(history, clock, from);
    double span = wfb_clock_read(history, clock, to) - origin;
    double passed = 0;
    size_t j = 0;

    for (size_t e = wfb_history_epoch_at(history, from); j < count; e++) {
        int last = e + 1 == history->num_epochs || history->epochs[e + 1].start >= to;
        double next = last ? to : history->epochs[e + 1].start;
        double reached = last ? span : clock->readings[e + 1] - origin;
        double pace = 1 / clock->rates[e];
        size_t stop = last ? count : j;

        while (stop < count && fractions[stop] * span < reached) {
            stop++;
        }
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

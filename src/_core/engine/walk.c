#include "walk.h"

/* A segment's r stays above this, so that its changed clock stays finite. */
#define SMALLEST_SHARE 1e-280

/* Take up to a tile of the times above `floor`, as shares of the span from there. */
static int take_times(request *q, double floor, double span, double last, double *r, int stride)
{
    request own = *q; /* which stays in registers */
    int n = 0;
    for (double per_span = 1 / span; n < WFB_TILE && own.next > floor; n++) {
        double share = (own.next - floor) * per_span;
        share = share > SMALLEST_SHARE ? share : SMALLEST_SHARE;
        last = r[n * stride] = share < last ? share : last;
        own.pending--;
        find_next(&own);
    }
    *q = own;
    return n;
}

/* Copy the frequencies at the n times last taken into the paths' rows, which follow each other. */
static void store_shared(const walk *w, ptrdiff_t n, double (*x)[WFB_LANES])
{
    double *out = w->requests[0].frequencies + w->requests[0].pending + n - 1;
    int l = 0;
    for (; l + 4 <= w->width; l += 4) {
        ptrdiff_t row = w->requests[1].frequencies - w->requests[0].frequencies;
        for (ptrdiff_t i = 0; i < n; i++) {
            for (int k = 0; k < 4; k++)
                out[k * row - i] = x[i][l + k];
        }
        out += l + 4 < w->width ? 4 * row : 0;
    }
    for (; l < w->width; l++) {
        for (ptrdiff_t i = 0; i < n; i++)
            w->requests[l].frequencies[w->requests[0].pending + n - 1 - i] = x[i][l];
    }
}

static int fill_shared(walk *w, double floor)
{
    request *q = &w->requests[0];
    double shares[1 + WFB_TILE], *r = shares + 1, x[WFB_TILE][WFB_LANES];
    while (q->next > floor) {
        for (int i = -1; i < WFB_TILE; i++)
            r[i] = w->segments.last[0];
        int n = take_times(q, floor, w->segments.span[0], r[-1], r, 1);
        for (int i = 0; i < n; i += 8) {
            for (int l = 0; l < w->width; l++)
                WFB_PREFETCH(w->requests[l].frequencies + q->pending + i);
        }
        w->fill->shared(n, r, &w->rng, &w->segments, x);
        store_shared(w, n, x);
        if (wfb_meter_add(&w->space->meter, 100.0 * n))
            return WFB_ERR_INTERRUPTED;
    }
    return WFB_OK;
}

static int fill_each(walk *w, lane_set active, const double *floor)
{
    double r[WFB_TILE][WFB_LANES], x[WFB_TILE][WFB_LANES];
    for (;;) {
        int32_t counts[WFB_LANES], n = 0;
        EACH(l) {
            counts[l] = !(active >> l & 1)
                            ? 0
                            : take_times(&w->requests[l], floor[l], w->segments.span[l],
                                         w->segments.last[l], &r[0][l], WFB_LANES);
            n = counts[l] > n ? counts[l] : n;
        }
        if (n == 0)
            return WFB_OK;
        EACH(l) {
            for (int i = counts[l]; i < n; i++)
                r[i][l] = i ? r[i - 1][l] : w->segments.last[l];
        }
        w->fill->each(n, counts, r, &w->rng, &w->segments, x);
        EACH(l) {
            for (int i = 0; i < counts[l]; i++)
                w->requests[l].frequencies[w->requests[l].pending + counts[l] - 1 - i] = x[i][l];
        }
        if (wfb_meter_add(&w->space->meter, 200.0 * n))
            return WFB_ERR_INTERRUPTED;
    }
}

void wfb_walk_begin(walk *w, const wfb_stage *stage, lane_set active, const double *from,
                    const double *from_time, const double *to, const double *to_time)
{
    wfb_segments *g = &w->segments;
    int32_t flags[WFB_LANES];
    EACH(l) {
        double span = from_time[l] - to_time[l];
        g->from[l] = from[l], g->to[l] = to[l];
        g->span[l] = span > WFB_SHORTEST_SPAN ? span : WFB_SHORTEST_SPAN;
    }
    if (active != ALL)
        EACH_IN(l, ~active)
            g->from[l] = g->to[l] = 1, g->span[l] = 1e-12;
    w->fill->begin(&stage->potential, flags_of(active, flags), &w->rng, g);
}

int wfb_walk_extend(walk *w, const wfb_stage *stage, lane_set moving, const double *angle,
                    const double *time)
{
    lane_set active = w->shared ? wanting(w, moving, time[0]) : 0;
    int error = WFB_OK;
    if (!w->shared && moving)
        EACH(l)
            active |= (lane_set)(w->requests[l].next > time[l]) << l & moving;
    if (active) {
        wfb_walk_begin(w, stage, active, w->known_angle, w->known_time, angle, time);
        error = w->shared ? fill_shared(w, time[0]) : fill_each(w, active, time);
    }
    copy(w->known_angle, angle, moving);
    copy(w->known_time, time, moving);
    return error;
}

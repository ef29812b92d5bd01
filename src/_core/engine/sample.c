/* Draw paths, a lane each, from their far points down to the anchor.
 *
 * A path first follows the chain from node to node. Since the nodes integrate the kernel exactly,
 * the points drawn at the middle of each step, given the nodes on either side, have the continuous
 * law. The nodes are then dropped, and the requested times are filled in between those midpoints.
 * A knot that opens a stage is drawn again between its two midpoints, so that no segment spans a
 * change. A brief stage needs no midpoint: its earlier node serves for that draw, and is then drawn
 * again in its turn. Points far from every requested time are never drawn.
 */
#include "point.h"

#define EACH(lane) for (int lane = 0; lane < WFB_LANES; lane++)
/* A segment's r stays above this, so that its changed clock stays finite. */
#define SMALLEST_SHARE 1e-280
/* The vector draw at a change leaves out the factor's fourth derivative, whose size in standard
 * deviations must be below this. */
#define MOST_KURTOSIS 1e-4

typedef struct {
    const double *times;
    double *frequencies;
    size_t pending;       /* how many times are still to be drawn: the earliest */
    const wfb_tick *tick; /* in force at the latest of them */
    double next;          /* that time, scaled, or -1 if there is none */
} request;

typedef struct {
    const wfb_pass *pass;
    int shared; /* every lane has the same times and far point, and follows requests[0] */
    int width;  /* the lanes that hold paths */
    request requests[WFB_LANES];
    const wfb_knot *entry[WFB_LANES];
    int close[WFB_LANES];
    /* The chain's latest point: a node, or -1 for a continuous point. */
    int32_t node[WFB_LANES];
    double angle[WFB_LANES], time[WFB_LANES];
    /* The latest point of the path itself. It is stale while no requested time is near. */
    double known_angle[WFB_LANES], known_time[WFB_LANES];
    wfb_rng rng;
    wfb_segments segments;
    wfb_scratch scratch;
    wfb_terms terms;
    wfb_cache cache;
    wfb_meter meter;
} walk;

static void find_next(request *q)
{
    if (q->pending == 0) {
        q->next = -1;
        return;
    }
    double time = q->times[q->pending - 1];
    while (time < q->tick->start)
        q->tick--;
    q->next = wfb_tick_read(q->tick, time);
}

static double next_time(const walk *w, int lane) { return w->requests[w->shared ? 0 : lane].next; }

/* Take up to a tile of the times above `floor`, as shares of the span from there. */
static int take_times(request *q, double floor, double span, double last, double *r, int stride)
{
    int n = 0;
    for (double per_span = 1 / span; n < WFB_TILE && q->next > floor; n++) {
        double share = (q->next - floor) * per_span;
        last = r[n * stride] = share > last             ? last
                               : share < SMALLEST_SHARE ? SMALLEST_SHARE
                                                        : share;
        q->pending--;
        find_next(q);
    }
    return n;
}

static int fill_shared(walk *w, double floor)
{
    request *q = &w->requests[0];
    double r[WFB_TILE], x[WFB_TILE][WFB_LANES];
    int n;
    while ((n = take_times(q, floor, w->segments.span[0], w->segments.last[0], r, 1)) > 0) {
        w->pass->kernels->fill_shared(n, r, &w->rng, &w->segments, x);
        for (int l = 0; l < w->width; l++) {
            double *out = w->requests[l].frequencies + q->pending + n - 1;
            for (int i = 0; i < n; i++)
                out[-i] = x[i][l];
        }
        if (wfb_meter_add(&w->meter, 100.0 * n))
            return WFB_ERR_INTERRUPTED;
    }
    return WFB_OK;
}

static int fill_each(walk *w, const int32_t *active, const double *floor)
{
    double r[WFB_TILE][WFB_LANES], x[WFB_TILE][WFB_LANES];
    for (;;) {
        int32_t counts[WFB_LANES], n = 0;
        EACH(l) {
            counts[l] = !active[l] ? 0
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
        w->pass->kernels->fill_each(n, counts, r, &w->rng, &w->segments, x);
        EACH(l) {
            for (int i = 0; i < counts[l]; i++)
                w->requests[l].frequencies[w->requests[l].pending + counts[l] - 1 - i] = x[i][l];
        }
        if (wfb_meter_add(&w->meter, 200.0 * n))
            return WFB_ERR_INTERRUPTED;
    }
}

/* Begin segments in the active lanes, and harmless ones in the rest. Returns how many began. */
static int begin(walk *w, const wfb_stage *stage, const int32_t *active, const double *from,
                 const double *from_time, const double *to, const double *to_time)
{
    int count = 0;
    EACH(l)
        count += active[l];
    if (count == 0)
        return 0;
    EACH(l) {
        double span = from_time[l] - to_time[l];
        w->segments.from[l] = active[l] ? from[l] : 1;
        w->segments.to[l] = active[l] ? to[l] : 1;
        w->segments.span[l] = !active[l]                 ? 1e-12
                              : span > WFB_SHORTEST_SPAN ? span
                                                         : WFB_SHORTEST_SPAN;
    }
    w->pass->kernels->begin(&stage->potential, active, &w->rng, &w->segments);
    return count;
}

/* Carry the paths of the `moving` lanes down to new known points, drawing the times on the way. */
static int extend(walk *w, const wfb_stage *stage, const int32_t *moving, const double *angle,
                  const double *time)
{
    int32_t active[WFB_LANES];
    int error = WFB_OK;
    EACH(l)
        active[l] = moving[l] && next_time(w, l) > time[l];
    if (begin(w, stage, active, w->known_angle, w->known_time, angle, time))
        error = w->shared ? fill_shared(w, time[0]) : fill_each(w, active, time);
    EACH(l) {
        w->known_angle[l] = moving[l] ? angle[l] : w->known_angle[l];
        w->known_time[l] = moving[l] ? time[l] : w->known_time[l];
    }
    return error;
}

/* Move the lanes that are on a node of the knot after `knot` to one of its own. */
static int follow_chain(walk *w, const wfb_knot *knot, const int32_t *on_node, int32_t *nodes)
{
    const wfb_knot *after = knot + 1;
    const double *q[WFB_LANES];
    double p[WFB_LANES][WFB_LANES], log_sum[WFB_LANES], excess[WFB_LANES];
    int32_t picks[WFB_LANES], likeliest[WFB_LANES];
    int32_t from[WFB_LANES], some = 0;
    while (!on_node[some])
        some++;
    EACH(l) {
        from[l] = w->node[on_node[l] ? l : some];
        likeliest[l] = after->likeliest[from[l] - after->first];
        log_sum[l] = after->log_psi[from[l] - after->first];
        q[l] = knot->log_psi + (likeliest[l] - knot->first);
    }
    wfb_row_blocks(w->pass, knot, &w->cache, from, likeliest, p);
    w->pass->kernels->pick(p, q, log_sum, on_node, &w->rng, picks, excess);
    EACH(l) {
        if (on_node[l] && picks[l] >= 0) {
            nodes[l] = likeliest[l] + picks[l];
        } else if (on_node[l]) { /* the rare draw outside the likeliest nodes */
            wfb_row row = wfb_row_of(w->pass, knot, w->node[l], &w->cache);
            int32_t last = knot->first + knot->count - 1;
            int error = wfb_row_sum(&row, knot->first, last, w->pass->cut, &w->terms);
            if (error)
                return error;
            nodes[l] = wfb_terms_choose(&w->terms, log_sum[l], excess[l], likeliest[l]);
        }
    }
    return WFB_OK;
}

/* Find the chain's point at `knot` for the moving lanes. */
static int draw_knot(walk *w, const wfb_knot *knot, const int32_t *moving, int32_t *nodes,
                     double *angles)
{
    int32_t on_node[WFB_LANES], any = 0;
    EACH(l) {
        any |= on_node[l] = moving[l] && w->node[l] >= 0 && knot->layer;
        nodes[l] = -1, angles[l] = w->pass->anchor_angle;
    }
    int error = any ? follow_chain(w, knot, on_node, nodes) : WFB_OK;
    if (error)
        return error;
    for (int l = 0; l < WFB_LANES && knot->layer; l++) {
        if (moving[l] && !on_node[l]) {
            wfb_neighbour far = {w->angle[l], fmax(w->time[l] - knot->time, WFB_SHORTEST_SPAN)};
            error = w->close[l]
                        ? wfb_draw_angle(w->pass, knot, NULL, &far, far.angle, &w->rng, l,
                                         &w->scratch, &angles[l])
                        : wfb_draw_node(w->pass, knot, far.angle, far.span,
                                        wfb_rng_uniform(&w->rng, l), &w->scratch, &nodes[l]);
            if (error || (error = wfb_meter_add(&w->meter, 1e4)))
                return error;
        }
        if (nodes[l] >= 0)
            angles[l] = knot->layer->angles[nodes[l]];
    }
    return WFB_OK;
}

/* Whether the vector draw serves at `knot`, whose neighbour lies `span` before it. */
static int is_gentle(const wfb_knot *knot, double span)
{
    const wfb_factor *factor = &knot->stage->factor;
    double variance = 1 / (1 / span + 1 / knot->step);
    return !wfb_has_powers(factor)
           && wfb_polynomial_bound(&factor->exponent, 3) * variance * variance < MOST_KURTOSIS;
}

/* Draw `knot`, which opens a stage, between the known points and the angles `before` (NULL at the
 * anchor) at time `floor`, in the lanes that stand on one of its nodes and want a time above that.
 */
static int redraw_knot(walk *w, const wfb_knot *knot, const double *before, double floor)
{
    int32_t moving[WFB_LANES], any = 0;
    double angle[WFB_LANES], time[WFB_LANES];
    wfb_change change;
    EACH(l) {
        any |= moving[l] = l < w->width && w->node[l] >= 0 && next_time(w, l) > floor;
        angle[l] = moving[l] ? w->angle[l] : 1, time[l] = knot->time;
        change.neighbour[0][l] = moving[l] && before ? before[l] : 1;
        change.neighbour[1][l] = moving[l] ? w->known_angle[l] : 1;
        change.span[0][l] = knot->time - floor;
        change.span[1][l] = moving[l] ? w->known_time[l] - knot->time : knot->step;
    }
    if (!any)
        return WFB_OK;
    if (before && is_gentle(knot, knot->time - floor)) {
        change.potential[0] = &knot[-1].stage->potential;
        change.potential[1] = &knot->stage->potential;
        change.exponent = &knot->stage->factor.exponent;
        w->pass->kernels->draw_change(&change, moving, &w->rng, angle);
        return extend(w, knot->stage, moving, angle, time);
    }
    EACH(l) {
        if (!moving[l])
            continue;
        wfb_neighbour sides[2] = {{change.neighbour[0][l], change.span[0][l]},
                                  {change.neighbour[1][l], change.span[1][l]}};
        int error = wfb_draw_angle(w->pass, knot, before ? &sides[0] : NULL, &sides[1], angle[l],
                                   &w->rng, l, &w->scratch, &angle[l]);
        if (error || (error = wfb_meter_add(&w->meter, 5e3)))
            return error;
    }
    return extend(w, knot->stage, moving, angle, time);
}

/* Whether the step from `knot` is a whole stage, and brief. */
static int is_brief(const wfb_pass *pass, const wfb_knot *knot)
{
    return knot->stage->potential.straight && knot->opens_stage && knot > pass->knots
           && (knot + 1 == pass->knots + pass->num_knots || knot[1].opens_stage);
}

/* The time of the point that the step from `knot` gives to the draws on either side of it. */
static double resting_time(const wfb_pass *pass, const wfb_knot *knot)
{
    return is_brief(pass, knot) ? knot->time : (knot->time + knot[1].time) / 2;
}

/* Carry the `wanted` lanes through the step down to `knot`, where the chain is at `angles`, as far
 * as its midpoint. In a brief stage they stop at its end, and a close lane goes all the way. */
static int smooth(walk *w, const wfb_knot *knot, const int32_t *wanted, const double *angles)
{
    const wfb_pass *pass = w->pass;
    int32_t smoothed[WFB_LANES], carried[WFB_LANES];
    double times[WFB_LANES], middle[WFB_LANES], middle_time[WFB_LANES];
    int brief = is_brief(pass, knot), error = WFB_OK;
    EACH(l) {
        times[l] = knot->time;
        smoothed[l] = wanted[l] && !w->close[l] && !brief;
        carried[l] = smoothed[l] || (wanted[l] && w->close[l]);
    }
    if (begin(w, knot->stage, smoothed, w->angle, w->time, angles, times))
        pass->kernels->midpoint(smoothed, &w->rng, &w->segments, middle);
    EACH(l) {
        middle[l] = smoothed[l] ? middle[l] : angles[l];
        middle_time[l] = smoothed[l] ? (knot->time + w->time[l]) / 2 : knot->time;
        /* With no time to fill in above it, a node serves as the next draw's later neighbour. */
        if (brief && wanted[l] && !(next_time(w, l) > knot->time))
            w->known_angle[l] = w->angle[l], w->known_time[l] = w->time[l];
    }
    if (knot + 1 < pass->knots + pass->num_knots && knot[1].opens_stage)
        error = redraw_knot(w, knot + 1, middle, resting_time(pass, knot));
    return error ? error : extend(w, knot->stage, carried, middle, middle_time);
}

/* Take every lane that has begun, and still wants times, down to `knot`. */
static int step(walk *w, const wfb_knot *knot, int *finished)
{
    int32_t moving[WFB_LANES], wanted[WFB_LANES], nodes[WFB_LANES];
    double angles[WFB_LANES];
    /* A step's point is wanted for times down to that of the step before. */
    double horizon = knot > w->pass->knots ? resting_time(w->pass, knot - 1) : -0.5;
    int any = 0, error;
    *finished = 1;
    EACH(l) {
        int unfinished = l < w->width && next_time(w, l) >= 0;
        *finished &= !unfinished;
        moving[l] = unfinished && w->entry[l] >= knot;
        any |= wanted[l] = moving[l] && next_time(w, l) > horizon;
    }
    if ((error = draw_knot(w, knot, moving, nodes, angles))
        || (any && (error = smooth(w, knot, wanted, angles))))
        return error;
    EACH(l) {
        if (moving[l])
            w->node[l] = nodes[l], w->angle[l] = angles[l], w->time[l] = knot->time,
            w->close[l] = 0;
    }
    return wfb_meter_add(&w->meter, 2e3);
}

/* The last half step, and the times that lie at the anchor itself. */
static int reach_anchor(walk *w)
{
    const wfb_pass *pass = w->pass;
    int32_t moving[WFB_LANES];
    double zeros[WFB_LANES] = {0};
    EACH(l)
        moving[l] = l < w->width && next_time(w, l) >= 0;
    int error = pass->pinned ? extend(w, pass->knots->stage, moving, w->angle, zeros)
                             : redraw_knot(w, pass->knots, NULL, -0.5);
    for (int l = 0; l < w->width && !error; l++) {
        double root = sin(w->known_angle[l] / 2);
        for (size_t i = 0; i < w->requests[w->shared ? 0 : l].pending; i++)
            w->requests[l].frequencies[i] = pass->pinned ? pass->anchor : root * root;
    }
    return error;
}

/* Put path `path` of the draw in lane `l`, and give the times past its far point their value. */
static void board(walk *w, const wfb_draw *draw, size_t path, int l)
{
    double frequency = draw->far_frequencies[path * draw->far_stride];
    double time = draw->far_times[path * draw->far_stride];
    const wfb_clock *clock = &w->pass->model.clock;
    request *q = &w->requests[l];
    q->times = draw->times + path * draw->times_stride;
    q->frequencies = draw->frequencies + path * draw->num_times;
    for (q->pending = draw->num_times; q->pending > 0 && q->times[q->pending - 1] >= time;)
        q->frequencies[--q->pending] = frequency;
    q->tick = &clock->ticks[wfb_clock_epoch(clock, time)];
    w->known_time[l] = w->time[l] = wfb_tick_read(q->tick, time);
    w->known_angle[l] = w->angle[l] = wfb_angle(frequency);
    w->entry[l] = wfb_entry_knot(w->pass, w->time[l], &w->close[l]);
    w->node[l] = -1;
    find_next(q);
    wfb_rng_seed(&w->rng, l, draw->key, draw->stream, draw->first + path);
}

int wfb_pass_sample(const wfb_pass *pass, const wfb_draw *draw, const wfb_poll *poll)
{
    walk w;
    int error = WFB_OK;
    memset(&w, 0, sizeof w);
    w.pass = pass;
    w.meter.poll = poll;
    w.shared = draw->far_stride == 0 && draw->times_stride == 0;
    for (size_t path = 0; path < draw->num_paths && !error; path += WFB_LANES) {
        size_t k = 0;
        int finished = 0;
        w.width = draw->num_paths - path < WFB_LANES ? (int)(draw->num_paths - path) : WFB_LANES;
        for (int l = 0; l < w.width; l++) {
            board(&w, draw, path + (size_t)l, l);
            k = w.entry[l] - pass->knots > (ptrdiff_t)k ? (size_t)(w.entry[l] - pass->knots) : k;
        }
        for (k++; k-- > 0 && !finished && !error;)
            error = step(&w, &pass->knots[k], &finished);
        if (!error)
            error = reach_anchor(&w);
    }
    wfb_scratch_free(&w.scratch);
    wfb_terms_free(&w.terms);
    wfb_cache_free(&w.cache);
    return error;
}

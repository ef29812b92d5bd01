/* Draw paths, a lane each, from their far points down to the anchor.
 *
 * A path first follows the chain from node to node. Since the nodes integrate the kernel exactly,
 * the points drawn at the middle of each step, given the nodes on either side, have the continuous
 * law. The nodes are then dropped, and the requested times are filled in between those midpoints.
 * A knot that opens a stage is drawn again between its two midpoints, so that no segment spans a
 * change. Midpoints far from every requested time are never drawn.
 */
#include "point.h"

#define EACH(lane) for (int lane = 0; lane < WFB_LANES; lane++)
/* A segment's r stays above this, so that its changed clock stays finite. */
#define SMALLEST_SHARE 1e-280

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
    q->next = wfb_scale_time(q->tick, time);
}

static double next_time(const walk *w, int lane) { return w->requests[w->shared ? 0 : lane].next; }

/* Take up to a tile of the times above `floor`, as shares of the span from there. */
static int take_times(request *q, double floor, double span, double last, double *r, int stride)
{
    int n = 0;
    for (double per_span = 1 / span; n < WFB_TILE && q->next > floor; n++) {
        double share = (q->next - floor) * per_span;
        last = r[n * stride] = share > last ? last : share < SMALLEST_SHARE ? SMALLEST_SHARE : share;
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
    EACH(l) count += active[l];
    if (count == 0)
        return 0;
    EACH(l) {
        double span = from_time[l] - to_time[l];
        w->segments.from[l] = active[l] ? from[l] : 1;
        w->segments.to[l] = active[l] ? to[l] : 1;
        w->segments.span[l] = !active[l] ? 1e-12 : span > WFB_SHORTEST_SPAN ? span : WFB_SHORTEST_SPAN;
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
    EACH(l) active[l] = moving[l] && next_time(w, l) > time[l];
    if (begin(w, stage, active, w->known_angle, w->known_time, angle, time))
        error = w->shared ? fill_shared(w, time[0]) : fill_each(w, active, time);
    EACH(l) {
        w->known_angle[l] = moving[l] ? angle[l] : w->known_angle[l];
        w->known_time[l] = moving[l] ? time[l] : w->known_time[l];
    }
    return error;
}

/* The rare draw outside a row's likeliest nodes. Rounding can leave `excess` unspent. */
static int32_t pick_unlikely(const wfb_pass *pass, const wfb_knot *knot, int32_t node, double excess)
{
    const wfb_knot *before = knot - 1;
    const wfb_row *row = &knot->rows[node];
    int32_t likeliest = knot->likeliest[node - knot->first];
    int32_t first = row->first > before->first ? row->first : before->first;
    int32_t end = row->end < before->first + before->count ? row->end : before->first + before->count;
    double log_sum = knot->log_psi[node - knot->first], top = -INFINITY;
    int32_t peak = likeliest;
    for (int32_t j = first; j < end; j++) {
        double term = row->values[j - row->first] + before->log_psi[j - before->first] - log_sum;
        if (term > top)
            top = term, peak = j;
        if ((j < likeliest || j >= likeliest + WFB_LANES) && term > -pass->cut
            && (excess -= exp(term)) <= 0)
            return j;
    }
    return peak;
}

/* Move the lanes that are on a node of the knot after `knot` to one of its own. */
static void follow_chain(walk *w, const wfb_knot *knot, const int32_t *on_node, int32_t *nodes)
{
    static const double idle[WFB_LANES] = {0};
    const wfb_knot *after = knot + 1;
    const double *p[WFB_LANES], *q[WFB_LANES];
    double log_sum[WFB_LANES], excess[WFB_LANES];
    int32_t picks[WFB_LANES], likeliest[WFB_LANES];
    EACH(l) {
        p[l] = q[l] = idle, log_sum[l] = 0;
        if (on_node[l]) {
            const wfb_row *row = &after->rows[w->node[l]];
            likeliest[l] = after->likeliest[w->node[l] - after->first];
            log_sum[l] = after->log_psi[w->node[l] - after->first];
            p[l] = row->values + (likeliest[l] - row->first);
            q[l] = knot->log_psi + (likeliest[l] - knot->first);
        }
    }
    w->pass->kernels->pick(p, q, log_sum, on_node, &w->rng, picks, excess);
    EACH(l) {
        if (on_node[l])
            nodes[l] = picks[l] >= 0 ? likeliest[l] + picks[l]
                                     : pick_unlikely(w->pass, after, w->node[l], excess[l]);
    }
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
    if (any)
        follow_chain(w, knot, on_node, nodes);
    for (int l = 0; l < WFB_LANES && knot->layer; l++) {
        if (moving[l] && !on_node[l]) {
            wfb_neighbour far = {w->angle[l], fmax(w->time[l] - knot->time, WFB_SHORTEST_SPAN)};
            int error = w->close[l] ? wfb_draw_angle(w->pass, knot, NULL, &far, far.angle, &w->rng,
                                                     l, &w->scratch, &angles[l])
                                    : wfb_draw_node(w->pass, knot, far.angle, far.span,
                                                    wfb_rng_uniform(&w->rng, l), &w->scratch,
                                                    &nodes[l]);
            if (error || (error = wfb_meter_add(&w->meter, w->close[l] ? 1e5 : 2e3)))
                return error;
        }
        if (nodes[l] >= 0)
            angles[l] = knot->layer->angles[nodes[l]];
    }
    return WFB_OK;
}

/* Draw `knot`, which opens a stage, between the known points and the `middle` of the step before
 * (NULL at the anchor), in the lanes that stand on one of its nodes and want a time above `floor`. */
static int redraw_knot(walk *w, const wfb_knot *knot, const double *middle, double floor)
{
    int32_t moving[WFB_LANES];
    double angle[WFB_LANES], time[WFB_LANES];
    EACH(l) {
        moving[l] = l < w->width && w->node[l] >= 0 && next_time(w, l) > floor;
        angle[l] = w->angle[l], time[l] = knot->time;
        if (!moving[l])
            continue;
        wfb_neighbour before = {middle ? middle[l] : 0, knot->time - floor};
        wfb_neighbour after = {w->known_angle[l], w->known_time[l] - knot->time};
        int error = wfb_draw_angle(w->pass, knot, middle ? &before : NULL, &after, w->angle[l],
                                   &w->rng, l, &w->scratch, &angle[l]);
        if (error || (error = wfb_meter_add(&w->meter, 5e3)))
            return error;
    }
    return extend(w, knot->stage, moving, angle, time);
}

/* Take every lane that has begun, and still wants times, down to `knot`. */
static int step(walk *w, const wfb_knot *knot, int *finished)
{
    int32_t moving[WFB_LANES], wanted[WFB_LANES], smoothed[WFB_LANES], nodes[WFB_LANES];
    double angles[WFB_LANES], times[WFB_LANES], middle[WFB_LANES], middle_time[WFB_LANES];
    /* A midpoint is wanted for times down to the next one. */
    double horizon = knot > w->pass->knots ? (knot[-1].time + knot->time) / 2 : -0.5;
    int any = 0, error;
    *finished = 1;
    EACH(l) {
        int unfinished = l < w->width && next_time(w, l) >= 0;
        *finished &= !unfinished;
        moving[l] = unfinished && w->entry[l] >= knot;
        any |= wanted[l] = moving[l] && next_time(w, l) > horizon;
    }
    if ((error = draw_knot(w, knot, moving, nodes, angles)))
        return error;
    if (any) {
        EACH(l) {
            times[l] = knot->time;
            smoothed[l] = wanted[l] && !w->close[l];
        }
        if (begin(w, knot->stage, smoothed, w->angle, w->time, angles, times))
            w->pass->kernels->midpoint(smoothed, &w->rng, &w->segments, middle);
        EACH(l) {
            middle[l] = smoothed[l] ? middle[l] : angles[l];
            middle_time[l] = smoothed[l] ? (knot->time + w->time[l]) / 2 : knot->time;
        }
        if (knot + 1 < w->pass->knots + w->pass->num_knots && knot[1].opens_stage)
            error = redraw_knot(w, knot + 1, middle, (knot->time + knot[1].time) / 2);
        if (error || (error = extend(w, knot->stage, wanted, middle, middle_time)))
            return error;
    }
    EACH(l) {
        if (moving[l])
            w->node[l] = nodes[l], w->angle[l] = angles[l], w->time[l] = knot->time, w->close[l] = 0;
    }
    return wfb_meter_add(&w->meter, 1e3);
}

/* The last half step, and the times that lie at the anchor itself. */
static int reach_anchor(walk *w)
{
    const wfb_pass *pass = w->pass;
    int32_t moving[WFB_LANES];
    double zeros[WFB_LANES] = {0};
    EACH(l) moving[l] = l < w->width && next_time(w, l) >= 0;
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
    request *q = &w->requests[l];
    q->times = draw->times + path * draw->times_stride;
    q->frequencies = draw->frequencies + path * draw->num_times;
    for (q->pending = draw->num_times; q->pending > 0 && q->times[q->pending - 1] >= time;)
        q->frequencies[--q->pending] = frequency;
    q->tick = wfb_tick_at(&w->pass->model, time);
    w->known_time[l] = w->time[l] = wfb_scale_time(q->tick, time);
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
    return error;
}

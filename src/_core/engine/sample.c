/* Draw paths, a lane each, from their far points down to the anchor.
 *
 * A path first follows the chain from node to node. Since the nodes integrate the kernel exactly,
 * the points drawn at the middle of each step, given the nodes on either side, have the continuous
 * law. The nodes are then dropped, and the requested times are filled in between those midpoints.
 * A knot that opens a stage is drawn again between its two midpoints, so that no segment spans a
 * change. A brief stage needs no midpoint: its earlier node serves for that draw, and is then drawn
 * again in its turn. Points far from every requested time are never drawn.
 */
#include "change.h"

/* With more matrices than this, the rows that paths visit outgrow the processor's cache. So then
 * this many walks take each step in turn. */
#define FEW_MATRICES 12
#define ABREAST 32
/* The quick fill needs this much scaled time between a path's points, and between its ends. */
#define QUICK_GAP 1e-8
#define QUICK_DURATION 1e-5

/* Move the lanes of `set`, which are on nodes of the knot after `knot`, to one of its own. */
static int follow_chain(walk *w, const wfb_knot *knot, lane_set set, double *angles)
{
    int32_t flags[WFB_LANES];
    int error = wfb_choose_nodes(w->pass, knot, flags_of(set, flags), &w->rng, w->space->choices,
                                 &w->space->terms, w->node);
    const double *nodes = knot->layer->angles;
    if (!error && set == ALL)
        EACH(l)
            angles[l] = nodes[w->node[l]];
    else if (!error)
        EACH_IN(l, set)
            angles[l] = nodes[w->node[l]];
    return error;
}

/* Find the chain's point at `knot` for the moving lanes. */
static int draw_knot(walk *w, const wfb_knot *knot, lane_set moving, double *angles)
{
    repeat(angles, w->pass->anchor_angle);
    if (!knot->layer)
        return WFB_OK;
    int error = moving & w->on_node ? follow_chain(w, knot, moving & w->on_node, angles) : WFB_OK;
    if (error || !(moving & ~w->on_node))
        return error;
    EACH_IN(l, moving & ~w->on_node) {
        wfb_neighbour far = {w->angle[l], fmax(w->time[l] - knot->time, WFB_SHORTEST_SPAN)};
        if (w->close >> l & 1)
            error = wfb_draw_angle(w->pass, knot, NULL, &far, far.angle, &w->rng, l,
                                   &w->space->scratch, &angles[l]);
        else if (!(error =
                       wfb_draw_node(w->pass, knot, far.angle, far.span,
                                     wfb_rng_uniform(&w->rng, l), &w->space->scratch, &w->node[l])))
            angles[l] = knot->layer->angles[w->node[l]];
        if (error || (error = wfb_meter_add(&w->space->meter, 1e4)))
            return error;
    }
    return WFB_OK;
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
static int smooth(walk *w, const wfb_knot *knot, lane_set wanted, const double *angles)
{
    const wfb_pass *pass = w->pass;
    double middle[WFB_LANES], middle_time[WFB_LANES];
    int brief = is_brief(pass, knot), error = WFB_OK;
    lane_set smoothed = brief ? 0 : wanted & ~w->close;
    repeat(middle_time, knot->time);
    if (smoothed) {
        int32_t flags[WFB_LANES];
        double halfway[WFB_LANES];
        wfb_walk_begin(w, knot->stage, smoothed, w->angle, w->time, angles, middle_time);
        w->fill->midpoint(flags_of(smoothed, flags), &w->rng, &w->segments, middle);
        EACH(l)
            halfway[l] = (knot->time + w->time[l]) / 2;
        copy(middle_time, halfway, smoothed);
    }
    copy(middle, angles, ALL & ~smoothed);
    /* With no time to fill in above it, a node serves as the next draw's later neighbour. */
    lane_set passed = brief ? wanted & ~wanting(w, wanted, knot->time) : 0;
    copy(w->known_angle, w->angle, passed);
    copy(w->known_time, w->time, passed);
    if (knot + 1 < pass->knots + pass->num_knots && knot[1].opens_stage)
        error = wfb_redraw_knot(w, knot + 1, middle, resting_time(pass, knot));
    return error ? error
                 : wfb_walk_extend(w, knot->stage, smoothed | (wanted & w->close), middle,
                                   middle_time);
}

/* Take every lane that has begun, and still wants times, down to `knot`. */
static int step(walk *w, const wfb_knot *knot)
{
    double angles[WFB_LANES], times[WFB_LANES];
    if (w->entered != w->boarded)
        EACH_IN(l, w->boarded)
            w->entered |= (lane_set)(w->entry[l] >= knot) << l;
    /* A step's point is wanted for times down to that of the step before. */
    double horizon = knot > w->pass->knots ? resting_time(w->pass, knot - 1) : BEFORE_ALL;
    lane_set moving = wanting(w, w->entered, BEFORE_ALL), wanted = wanting(w, moving, horizon);
    int error = draw_knot(w, knot, moving, angles);
    if (error || (wanted && (error = smooth(w, knot, wanted, angles))))
        return error;
    copy(w->angle, angles, moving);
    copy(w->time, repeat(times, knot->time), moving);
    w->on_node = moving & ~w->close;
    w->close &= ~moving;
    return wfb_meter_add(&w->space->meter, 2e3);
}

/* The last half step, and the times that lie at the anchor itself. */
static int reach_anchor(walk *w)
{
    const wfb_pass *pass = w->pass;
    double zeros[WFB_LANES] = {0};
    int error = pass->pinned ? wfb_walk_extend(w, pass->knots->stage,
                                               wanting(w, w->boarded, BEFORE_ALL), w->angle, zeros)
                             : wfb_redraw_knot(w, pass->knots, NULL, BEFORE_ALL);
    for (int l = 0; l < w->width && !error; l++) {
        size_t pending = w->requests[w->shared ? 0 : l].pending;
        double root = pending && !pass->pinned ? sin(w->known_angle[l] / 2) : 0;
        for (size_t i = 0; i < pending; i++)
            w->requests[l].frequencies[i] = pass->pinned ? pass->anchor : root * root;
    }
    return error;
}

/* Set out from a far point in lane `l`. */
static void set_out(walk *w, int l, double frequency, double time)
{
    const wfb_clock *clock = &w->pass->model.clock;
    request *q = &w->requests[l];
    int close;
    q->tick = &clock->ticks[wfb_clock_epoch(clock, time)];
    w->time[l] = wfb_tick_read(q->tick, time);
    find_next(q);
    w->angle[l] = wfb_angle(frequency);
    w->entry[l] = wfb_first_knot(w->pass, w->time[l], &close);
    w->close |= (lane_set)close << l;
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
    if (w->shared && l > 0) {
        w->time[l] = w->time[0], w->angle[l] = w->angle[0], w->entry[l] = w->entry[0];
        w->close |= (w->close & 1) << l;
    } else {
        set_out(w, l, frequency, time);
    }
    w->known_time[l] = w->time[l], w->known_angle[l] = w->angle[l];
    w->boarded |= 1u << l;
    wfb_rng_seed(&w->rng, l, draw->key, draw->stream,
                 draw->first + (draw->order ? draw->order[path] : path));
}

/* Whether the times are `gap` apart, and as far from 0 unless they are 0. */
static int are_apart(const double *times, size_t count, double gap)
{
    uint64_t signs = 0, bits; /* in this form the loop vectorises */
    for (size_t i = 1; i < count; i++) {
        double room = times[i] - times[i - 1] - gap;
        memcpy(&bits, &room, sizeof bits);
        signs |= bits;
    }
    return !(signs >> 63) && (count == 0 || times[0] == 0 || times[0] >= gap);
}

/* The quick fill, if its rounding is far below the noise between the path's times. */
static const wfb_fill *fill_for(const walk *w, const wfb_draw *draw, size_t path)
{
    const double *times = draw->times + path * draw->times_stride;
    double far = draw->far_times[path * draw->far_stride], unit = w->space->slowest;
    size_t count = draw->num_times;
    while (count > 0 && times[count - 1] >= far)
        count--;
    int quick =
        far >= QUICK_DURATION * unit && (count == 0 || far - times[count - 1] >= QUICK_GAP * unit)
        && (draw->times_stride ? are_apart(times, count, QUICK_GAP * unit) : w->space->apart);
    return quick ? &w->pass->kernels->quick : &w->pass->kernels->precise;
}

/* Put paths in a walk's lanes, from `*path` on, for as long as they take the same fill. */
static void board_all(walk *w, const wfb_draw *draw, size_t *path)
{
    w->boarded = w->entered = w->close = w->on_node = 0;
    w->fill = fill_for(w, draw, *path), w->width = 0;
    do
        board(w, draw, (*path)++, w->width++);
    while (w->width < WFB_LANES && *path < draw->num_paths
           && (w->shared || fill_for(w, draw, *path) == w->fill));
}

/* Draw paths from `*path` on, with as many of the walks as they fill. */
static int walk_abreast(walk *walks, size_t room, const wfb_draw *draw, size_t *path)
{
    const wfb_knot *top = walks->pass->knots;
    walk *end = walks;
    int error = WFB_OK, busy = 1;
    for (; end < walks + room && *path < draw->num_paths; end++) {
        board_all(end, draw, path);
        for (int l = 0; l < end->width; l++)
            top = end->entry[l] > top ? end->entry[l] : top;
    }
    for (ptrdiff_t k = top - walks->pass->knots; k >= 0 && busy; k--) {
        busy = 0;
        for (walk *w = walks; w < end && !error; w++) {
            if (wanting(w, w->boarded, BEFORE_ALL))
                busy = 1, error = step(w, &w->pass->knots[k]);
        }
    }
    for (walk *w = walks; w < end && !error; w++)
        error = reach_anchor(w);
    return error;
}

int wfb_pass_sample(const wfb_pass *pass, const wfb_draw *draw, const wfb_poll *poll)
{
    wfb_choices own = {0};
    shared_space space = {.choices = draw->choices ? draw->choices : &own, .meter = {poll, 0}};
    for (size_t i = 0; i < pass->model.clock.count; i++)
        space.slowest = fmax(space.slowest, 1 / pass->model.clock.ticks[i].rate);
    space.apart =
        !draw->times_stride && are_apart(draw->times, draw->num_times, QUICK_GAP * space.slowest);
    size_t room = pass->knots[pass->num_knots - 1].matrix > FEW_MATRICES ? ABREAST : 1;
    room = room * WFB_LANES > draw->num_paths ? draw->num_paths / WFB_LANES + 1 : room;
    char *memory = calloc(room * sizeof(walk) + WFB_LINE, 1);
    walk *walks = memory ? (walk *)(memory + -(uintptr_t)memory % WFB_LINE) : NULL;
    int error = walks ? wfb_choices_reserve(space.choices, pass, draw->num_paths) : WFB_ERR_MEMORY;
    for (size_t i = 0; i < room && !error; i++) {
        walks[i].pass = pass, walks[i].space = &space;
        walks[i].shared = draw->far_stride == 0 && draw->times_stride == 0;
    }
    for (size_t path = 0; path < draw->num_paths && !error;)
        error = walk_abreast(walks, room, draw, &path);
    free(memory);
    wfb_scratch_free(&space.scratch);
    wfb_terms_free(&space.terms);
    wfb_choices_free(&own);
    return error;
}

#include "point.h"

#include <stdlib.h>

/* The share of a step that the nodes still resolve. */
#define RESOLVED 0.9
/* The lattice's spacing bounds the curvature of any log term, per node squared, by this. */
#define NODE_CURVATURE 1.5
/* A shorter span than this, times the squared angle, moves that angle by under 1e-9 of itself. */
#define SMALLEST_RESOLVED 1e-18
/* A local lattice that has not found the end of its mass by now never will. */
#define MAX_LOCAL_NODES (1 << 16)

void wfb_scratch_free(wfb_scratch *scratch)
{
    free(scratch->onto.terms.values);
    free(scratch->local.terms.values);
}

const wfb_knot *wfb_entry_knot(const wfb_pass *pass, double time, int *close)
{
    size_t low = 0, high = pass->num_knots;
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        *(pass->knots[middle].time < time ? &low : &high) = middle;
    }
    const wfb_knot *knot = &pass->knots[low];
    int short_step = time - knot->time < RESOLVED * knot->step;
    *close = short_step && knot->opens_stage && knot->layer;
    return short_step && !knot->opens_stage ? knot - 1 : knot;
}

static double largest(const double *values, int32_t count)
{
    double top = -INFINITY;
    for (int32_t j = 0; j < count; j++)
        top = values[j] > top ? values[j] : top;
    return top;
}

static void add_up(const wfb_pass *pass, wfb_terms *t)
{
    double top = largest(t->terms.values, t->count), sum = 0;
    for (int32_t j = 0; j < t->count; j++)
        sum += t->terms.values[j] > top - pass->cut ? exp(t->terms.values[j] - top) : 0;
    t->log_sum = sum > 0 ? top + log(sum) : top;
}

static int64_t choose(const wfb_pass *pass, const wfb_terms *t, double uniform)
{
    int32_t chosen = 0;
    for (int32_t j = 0; j < t->count && uniform > 0; j++) {
        double log_chance = t->terms.values[j] - t->log_sum;
        if (log_chance >= -pass->cut)
            chosen = j, uniform -= exp(log_chance);
    }
    return t->first + chosen;
}

/* The terms for nodes first, first + stride, ..., none past `last`. */
static void node_terms(const wfb_pass *pass, const wfb_knot *knot, double angle, double span,
                       int32_t first, int32_t stride, int32_t last, double *terms)
{
    double angles[WFB_LANES];
    int32_t nodes[WFB_LANES];
    for (int l = 0; l < WFB_LANES; l++) {
        nodes[l] = first + l * stride < last ? first + l * stride : last;
        angles[l] = knot->layer->angles[nodes[l]];
    }
    pass->kernels->log_kernel(&knot->stage->potential, span, angle, angles, terms);
    for (int l = 0; l < WFB_LANES; l++)
        terms[l] += knot->layer->log_weights[nodes[l]] + knot->log_psi[nodes[l] - knot->first];
}

/* Narrow a long range by probing it: between probes the terms can rise only so far. */
static void narrow(const wfb_pass *pass, const wfb_knot *knot, double angle, double span,
                   int32_t *first, int32_t *last)
{
    for (int32_t width = INT32_MAX; *last - *first > 4 * WFB_LANES && *last - *first < width;) {
        double terms[WFB_LANES];
        int32_t stride = (*last - *first) / (WFB_LANES - 1) + 1;
        int low = 0, high = WFB_LANES - 1;
        node_terms(pass, knot, angle, span, *first, stride, *last, terms);
        double least = largest(terms, WFB_LANES) - pass->cut - NODE_CURVATURE * stride * stride / 8;
        while (terms[low] < least)
            low++;
        while (terms[high] < least)
            high--;
        width = (*last - *first) / 4 * 3;
        *last = *first + (high + 1) * stride < *last ? *first + (high + 1) * stride : *last;
        *first += low > 0 ? (low - 1) * stride : 0;
    }
}

/* Fill scratch->onto with the step from a point to the nodes of `knot`. */
static int step_onto(const wfb_pass *pass, const wfb_knot *knot, double angle, double span,
                     wfb_scratch *scratch)
{
    wfb_terms *t = &scratch->onto;
    if (scratch->knot == knot && scratch->angle == angle && scratch->span == span)
        return WFB_OK;
    int32_t first, last;
    wfb_reach(pass, knot, angle, span, &first, &last);
    narrow(pass, knot, angle, span, &first, &last);
    t->first = first;
    t->count = last < first ? 0 : last - first + 1;
    if (wfb_buffer_reserve(&t->terms, (size_t)t->count + WFB_LANES))
        return WFB_ERR_MEMORY;
    for (int32_t j = 0; j < t->count; j += WFB_LANES)
        node_terms(pass, knot, angle, span, first + j, 1, last, t->terms.values + j);
    add_up(pass, t);
    scratch->knot = knot, scratch->angle = angle, scratch->span = span;
    return WFB_OK;
}

/* The kernel from a point to the anchor, by way of `knot`, which lies `span` before the point. */
static int log_psi(const wfb_pass *pass, const wfb_knot *knot, double angle, double span,
                   wfb_scratch *scratch, double *result)
{
    if (!knot->layer) {
        double angles[WFB_LANES], values[WFB_LANES];
        for (int l = 0; l < WFB_LANES; l++)
            angles[l] = angle;
        pass->kernels->log_kernel(&knot->stage->potential, span, pass->anchor_angle, angles, values);
        *result = values[0];
        return WFB_OK;
    }
    int error = step_onto(pass, knot, angle, span, scratch);
    *result = scratch->onto.log_sum;
    return error;
}

int wfb_draw_node(const wfb_pass *pass, const wfb_knot *knot, double angle, double span,
                  double uniform, wfb_scratch *scratch, int32_t *node)
{
    int error = step_onto(pass, knot, angle, span, scratch);
    if (error || !isfinite(scratch->onto.log_sum))
        return error ? error : WFB_ERR_NUMERICAL;
    *node = (int32_t)choose(pass, &scratch->onto, uniform);
    return WFB_OK;
}

/* The law of the angle at a knot that opens a stage, on a lattice of its own. The step after the
 * knot can be any length, and doubles resolve a tiny one only near 0. So that step and the lattice
 * are seen from the nearer pole. */
typedef struct {
    const wfb_pass *pass;
    const wfb_knot *knot;
    const wfb_neighbour *before;
    int upper; /* the rest is mirrored */
    wfb_neighbour after;
    wfb_stage stage;
    wfb_lattice lattice;
} local_law;

static double mirror(const local_law *law, double angle) { return law->upper ? WFB_PI - angle : angle; }

static local_law local_law_of(const wfb_pass *pass, const wfb_knot *knot, const wfb_neighbour *before,
                              const wfb_neighbour *after, double offset)
{
    local_law law = {.pass = pass, .knot = knot, .before = before, .upper = after->angle > WFB_PI / 2};
    law.stage = law.upper ? wfb_mirrored_stage(knot->stage) : *knot->stage;
    law.after.angle = mirror(&law, after->angle);
    law.after.span = fmax(after->span, SMALLEST_RESOLVED * law.after.angle * law.after.angle);
    double span_before = before ? before->span : knot > pass->knots ? knot[-1].step : INFINITY;
    double precision = 1 / law.after.span + 1 / span_before;
    /* An integral, unlike a draw, is wanted as accurately as the chain's own. */
    law.lattice = wfb_lattice_for((pass->fine ? 2 : 1) * precision, &law.stage.factor, pass->fine,
                                  offset);
    return law;
}

static int local_terms(const local_law *law, int64_t first, wfb_scratch *scratch, double *terms)
{
    const wfb_knot *knot = law->knot;
    const wfb_kernels *kernels = law->pass->kernels;
    double angles[WFB_LANES], later[WFB_LANES], earlier[WFB_LANES] = {0};
    int error = WFB_OK;
    for (int l = 0; l < WFB_LANES; l++)
        wfb_lattice_node(&law->lattice, first + l, &law->stage.factor, &angles[l], &terms[l]);
    kernels->log_kernel(&law->stage.potential, law->after.span, law->after.angle, angles, later);
    for (int l = 0; l < WFB_LANES; l++)
        angles[l] = mirror(law, angles[l]);
    if (law->before)
        kernels->log_kernel(&knot[-1].stage->potential, law->before->span, law->before->angle,
                            angles, earlier);
    else if (knot > law->pass->knots)
        for (int l = 0; l < WFB_LANES && !error; l++)
            error = log_psi(law->pass, knot - 1, angles[l], knot[-1].step, scratch, &earlier[l]);
    for (int l = 0; l < WFB_LANES; l++)
        terms[l] += later[l] + earlier[l];
    return error;
}

/* Fill scratch->local, block by block outward from `guess`, until the terms die away. */
static int sum_locally(const local_law *law, double guess, wfb_scratch *scratch)
{
    const wfb_pass *pass = law->pass;
    wfb_terms *t = &scratch->local;
    double top = -INFINITY;
    t->first = wfb_lattice_index(&law->lattice, mirror(law, guess)) - WFB_LANES / 2 + 1;
    t->first = t->first < law->lattice.first ? law->lattice.first : t->first;
    for (t->count = 0; t->count < MAX_LOCAL_NODES; t->count += WFB_LANES) {
        if (wfb_buffer_reserve(&t->terms, (size_t)t->count + WFB_LANES))
            return WFB_ERR_MEMORY;
        double *terms = t->terms.values;
        int32_t at = t->count;
        if (at && t->first > law->lattice.first && terms[0] > top - pass->cut) {
            memmove(terms + WFB_LANES, terms, (size_t)at * sizeof *terms);
            t->first -= WFB_LANES;
            at = 0;
        } else if (at && !(t->first + at <= law->lattice.last && terms[at - 1] > top - pass->cut)) {
            add_up(pass, t);
            return WFB_OK;
        }
        int error = local_terms(law, t->first + at, scratch, terms + at);
        if (error)
            return error;
        top = fmax(top, largest(terms + at, WFB_LANES));
    }
    return WFB_ERR_NUMERICAL;
}

/* The sum over a lattice does not depend on its offset, so a uniform offset and then a node drawn
 * by its term make a draw from the continuous law. */
int wfb_draw_angle(const wfb_pass *pass, const wfb_knot *knot, const wfb_neighbour *before,
                   const wfb_neighbour *after, double guess, wfb_rng *rng, int lane,
                   wfb_scratch *scratch, double *angle)
{
    local_law law = local_law_of(pass, knot, before, after, wfb_rng_uniform(rng, lane));
    int error = sum_locally(&law, guess, scratch);
    if (error || !isfinite(scratch->local.log_sum))
        return error ? error : WFB_ERR_NUMERICAL;
    double log_weight;
    int64_t node = choose(pass, &scratch->local, wfb_rng_uniform(rng, lane));
    wfb_lattice_node(&law.lattice, node, NULL, angle, &log_weight);
    *angle = mirror(&law, *angle);
    return WFB_OK;
}

int wfb_pass_log_density(const wfb_pass *pass, double frequency, double time, double *result)
{
    const wfb_model *model = &pass->model;
    double scaled = wfb_scale_time(wfb_tick_at(model, time), time);
    int close, error;
    const wfb_knot *knot = wfb_entry_knot(pass, scaled, &close);
    wfb_neighbour far = {wfb_angle(frequency), fmax(scaled - knot->time, WFB_SHORTEST_SPAN)};
    wfb_scratch scratch;
    memset(&scratch, 0, sizeof scratch);
    if (close) {
        local_law law = local_law_of(pass, knot, NULL, &far, 0);
        error = sum_locally(&law, far.angle, &scratch);
        *result = scratch.local.log_sum;
    } else {
        error = log_psi(pass, knot, far.angle, far.span, &scratch, result);
    }
    wfb_scratch_free(&scratch);
    wfb_factor factor = wfb_far_factor(model, knot->stage, time);
    *result += wfb_log_factor(&factor, frequency, 1 - frequency);
    if (pass->pinned)
        *result += wfb_log_factor(&model->stages[0].factor, pass->anchor, 1 - pass->anchor);
    return error ? error : isnan(*result) ? WFB_ERR_NUMERICAL : WFB_OK;
}

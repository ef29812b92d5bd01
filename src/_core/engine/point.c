#include "point.h"

#include "between.h"
#include "loss.h"

/* The share of a step that the nodes still resolve for a density. A draw needs less, and errs as
 * the seventh power of its first step. */
#define RESOLVED 0.9
#define RESOLVED_FOR_DRAWS 0.45
/* A shorter span than this, times the squared angle, moves that angle by under 1e-9 of itself. */
#define SMALLEST_RESOLVED 1e-18
/* A local lattice that has not found the end of its mass by now never will. */
#define MAX_LOCAL_NODES (1 << 16)
/* For draws and for densities: interpolating psi may move a sum by this much, as far as the last
 * terms of its polynomials show. */
static const double TOLERANCE[2] = {2e-5, 1e-9};

void wfb_scratch_free(wfb_scratch *scratch)
{
    wfb_terms_free(&scratch->onto);
    wfb_terms_free(&scratch->local);
    free(scratch->sums.items);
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

const wfb_knot *wfb_first_knot(const wfb_pass *pass, double time, int *close)
{
    const wfb_knot *knot = wfb_entry_knot(pass, time, close), *next = knot + 1;
    int nearer = next < pass->knots + pass->num_knots
                 && time - next->time >= RESOLVED_FOR_DRAWS * next->step;
    return nearer ? next : knot;
}

/* Fill scratch->onto with the step from a point to the nodes of `knot`. */
static int step_onto(const wfb_pass *pass, const wfb_knot *knot, double angle, double span,
                     wfb_scratch *scratch)
{
    if (scratch->knot == knot && scratch->angle == angle && scratch->span == span)
        return WFB_OK;
    wfb_row row = {pass, knot, angle, span, NULL, 0};
    int error =
        wfb_row_sum(&row, knot->first, knot->first + knot->count - 1, pass->cut, &scratch->onto);
    scratch->knot = error ? NULL : knot, scratch->angle = angle, scratch->span = span;
    scratch->summed = 0;
    return error;
}

/* The kernel from a point to the anchor, by way of `knot`, which lies `span` before the point. */
static int log_psi(const wfb_pass *pass, const wfb_knot *knot, double angle, double span,
                   wfb_scratch *scratch, double *result)
{
    double angles[WFB_LANES], values[WFB_LANES];
    int error = knot->layer ? step_onto(pass, knot, angle, span, scratch) : WFB_OK;
    *result = knot->layer ? scratch->onto.sum.log_sum : -INFINITY;
    for (int l = 0; l < WFB_LANES; l++)
        angles[l] = angle;
    if (pass->absorbing) {
        wfb_log_loss(pass, knot->stage, span, angles, 1, values);
        if (values[0] > *result - pass->cut)
            wfb_log_loss(pass, knot->stage, span, angles, 0, values);
        *result = wfb_log_add(*result, values[0]);
    } else if (!knot->layer) {
        pass->kernels->log_kernel(&knot->stage->potential, span, pass->anchor_angle, angles,
                                  values);
        *result = values[0];
    }
    return error;
}

int wfb_draw_node(const wfb_pass *pass, const wfb_knot *knot, double angle, double span,
                  double uniform, wfb_scratch *scratch, int32_t *node)
{
    int error = step_onto(pass, knot, angle, span, scratch);
    if (error)
        return error;
    const wfb_terms *t = &scratch->onto;
    const double *terms = (const double *)t->values.items + t->sum.first;
    int32_t count = t->sum.last - t->sum.first + 1, n = scratch->summed, below = 0;
    double *sums = wfb_reserve(&scratch->sums, (size_t)count, sizeof *sums);
    if (!sums)
        return WFB_ERR_MEMORY;
    for (double sum = n ? sums[n - 1] : 0; sum < uniform && n < count; n++)
        sums[n] = sum += exp(terms[n] - t->sum.log_sum);
    for (scratch->summed = n; n > 1; n -= n / 2)
        below += sums[below + n / 2 - 1] < uniform ? n / 2 : 0;
    /* Rounding can leave some chance unspent. */
    *node = wfb_term_node(t, sums[below] < uniform ? t->sum.peak : t->sum.first + below);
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
    wfb_interpolant psi;
    double top;    /* of the terms so far */
    int64_t first; /* the lattice's index of the terms' node 0 */
} local_law;

static double mirror(const local_law *law, double angle)
{
    return law->upper ? WFB_PI - angle : angle;
}

static void set_local_law(local_law *law, const wfb_pass *pass, const wfb_knot *knot,
                          const wfb_neighbour *before, const wfb_neighbour *after, double offset)
{
    law->pass = pass, law->knot = knot, law->before = before;
    law->upper = after->angle > WFB_PI / 2;
    law->stage = law->upper ? wfb_mirrored_stage(knot->stage) : *knot->stage;
    law->after.angle = mirror(law, after->angle);
    law->after.span = fmax(after->span, SMALLEST_RESOLVED * law->after.angle * law->after.angle);
    law->psi = (wfb_interpolant){.low = INFINITY};
    law->top = -INFINITY;
    double span_before = before ? before->span : knot > pass->knots ? knot[-1].step : INFINITY;
    double precision = 1 / law->after.span + 1 / span_before;
    /* An integral, unlike a draw, is wanted as accurately as the chain's own. */
    law->lattice = wfb_lattice_for((pass->fine ? 2 : 1) * precision, &law->stage.factor,
                                   law->stage.opening, 0, pass->fine);
    wfb_lattice_localise(&law->lattice, offset);
}

/* Multiply the terms by psi: from the knot's nodes where that is safe, and from its rows where not.
 */
static int add_psi(local_law *law, const double *angles, wfb_scratch *scratch, double *terms)
{
    const wfb_knot *knot = law->knot;
    double values[WFB_LANES], doubts[WFB_LANES], top = law->top;
    int error = WFB_OK;
    for (int l = 0; l < WFB_LANES; l++) {
        values[l] = wfb_log_psi_between(knot, angles[l], &law->psi, &doubts[l]);
        top = doubts[l] < 1 ? fmax(top, terms[l] + values[l]) : top;
    }
    for (int l = 0; l < WFB_LANES && !error; l++) {
        double allowed = TOLERANCE[law->pass->fine] + 1e-14 * fabs(values[l]);
        if (!(doubts[l] < allowed
              || doubts[l] * exp(terms[l] + values[l] + 10 * doubts[l] - top) < allowed))
            error = log_psi(law->pass, knot - 1, angles[l], knot[-1].step, scratch, &values[l]);
        terms[l] += values[l];
    }
    return error;
}

static int local_terms(local_law *law, int64_t first, wfb_scratch *scratch, double *terms)
{
    const wfb_knot *knot = law->knot;
    const wfb_kernels *kernels = law->pass->kernels;
    double angles[WFB_LANES], later[WFB_LANES], earlier[WFB_LANES] = {0};
    int error = WFB_OK;
    kernels->lay_nodes(&law->lattice, first, &law->stage.factor, angles, terms);
    wfb_lattice_trim(&law->lattice, first, terms);
    kernels->log_kernel(&law->stage.potential, law->after.span, law->after.angle, angles, later);
    for (int l = 0; l < WFB_LANES; l++)
        angles[l] = mirror(law, angles[l]);
    if (law->before)
        kernels->log_kernel(&knot[-1].stage->potential, law->before->span, law->before->angle,
                            angles, earlier);
    for (int l = 0; l < WFB_LANES; l++)
        terms[l] += later[l] + earlier[l];
    if (!law->before && knot > law->pass->knots)
        error = add_psi(law, angles, scratch, terms);
    for (int l = 0; l < WFB_LANES; l++)
        law->top = terms[l] > law->top ? terms[l] : law->top;
    return error;
}

/* Fill scratch->local, block by block outward from `guess`, until the terms die away. */
static int sum_locally(local_law *law, double guess, wfb_scratch *scratch)
{
    const wfb_pass *pass = law->pass;
    wfb_terms *t = &scratch->local;
    law->first = wfb_lattice_index(&law->lattice, mirror(law, guess)) - WFB_LANES / 2 + 1;
    law->first = law->first < law->lattice.first ? law->lattice.first : law->first;
    /* A tail's node outweighs its neighbours by up to 1 / shape. */
    double shape = law->lattice.tail_shape[0], valley = shape > 0 && shape < 1 ? -log(shape) : 0;
    for (t->count = 0; t->count < MAX_LOCAL_NODES; t->count += WFB_LANES) {
        int32_t at = t->count;
        double floor = law->top - pass->cut;
        double *terms = wfb_reserve(&t->values, (size_t)at + WFB_LANES, sizeof *terms);
        int32_t *starts = wfb_reserve(&t->starts, (size_t)at / WFB_LANES + 1, sizeof *starts);
        if (!terms || !starts)
            return WFB_ERR_MEMORY;
        starts[at / WFB_LANES] = at;
        if (at && law->first > law->lattice.first && terms[0] > floor - valley) {
            memmove(terms + WFB_LANES, terms, (size_t)at * sizeof *terms);
            law->first -= WFB_LANES;
            at = 0;
        } else if (at
                   && !(law->first + at <= law->lattice.last
                        && (terms[at - 1] > floor
                            || (valley > 0 && law->first + at < law->lattice.steep[0])))) {
            pass->kernels->sum_terms(terms, t->count, pass->cut, &t->sum);
            return isfinite(t->sum.log_sum) ? WFB_OK : WFB_ERR_NUMERICAL;
        }
        int error = local_terms(law, law->first + at, scratch, terms + at);
        if (error)
            return error;
    }
    return WFB_ERR_NUMERICAL;
}

/* The sum over a lattice does not depend on its offset, so a uniform offset and then a node drawn
 * by its term make a draw from the continuous law. */
int wfb_draw_angle(const wfb_pass *pass, const wfb_knot *knot, const wfb_neighbour *before,
                   const wfb_neighbour *after, double guess, wfb_rng *rng, int lane,
                   wfb_scratch *scratch, double *angle)
{
    local_law law;
    const wfb_terms *t = &scratch->local;
    double angles[WFB_LANES], log_weights[WFB_LANES];
    set_local_law(&law, pass, knot, before, after, wfb_rng_uniform(rng, lane));
    int error = sum_locally(&law, guess, scratch);
    if (error)
        return error;
    int32_t node = wfb_terms_choose(t, t->sum.log_sum, wfb_rng_uniform(rng, lane), WFB_SKIP_NONE);
    pass->kernels->lay_nodes(&law.lattice, law.first + node, NULL, angles, log_weights);
    if (law.lattice.tail_shape[0] > 0 && law.first + node == law.lattice.first)
        angles[0] = wfb_lattice_in_tail(&law.lattice, wfb_rng_uniform(rng, lane));
    *angle = mirror(&law, angles[0]);
    return WFB_OK;
}

double wfb_log_ends(const wfb_pass *pass, const wfb_stage *stage, double frequency, double time)
{
    wfb_factor factor = wfb_far_factor(&pass->model, stage, time);
    int anchored = pass->pinned && !pass->absorbing;
    return wfb_log_factor(&factor, frequency)
           + (anchored ? wfb_log_factor(&pass->model.stages[0].factor, pass->anchor) : 0);
}

int wfb_log_density_after(const wfb_pass *pass, const wfb_knot *knot, double frequency,
                          wfb_scratch *scratch, double *result)
{
    int error = log_psi(pass, knot, wfb_angle(frequency), knot->step, scratch, result);
    *result += wfb_log_ends(pass, knot->stage, frequency, -1);
    return error;
}

int wfb_log_density_at(const wfb_pass *pass, double frequency, double time, int sampled,
                       wfb_scratch *scratch, double *result)
{
    double scaled = wfb_clock_read(&pass->model.clock, time);
    int close, error;
    const wfb_knot *knot = wfb_entry_knot(pass, scaled, &close);
    wfb_neighbour far = {wfb_angle(frequency), fmax(scaled - knot->time, WFB_SHORTEST_SPAN)};
    if (close) {
        local_law law;
        set_local_law(&law, pass, knot, NULL, &far, 0);
        error = sum_locally(&law, far.angle, scratch);
        *result = scratch->local.sum.log_sum;
    } else {
        error = log_psi(pass, knot, far.angle, far.span, scratch, result);
    }
    *result += wfb_log_ends(pass, knot->stage, frequency, sampled ? time : -1);
    return error ? error : isnan(*result) ? WFB_ERR_NUMERICAL : WFB_OK;
}

int wfb_pass_log_density(const wfb_pass *pass, double frequency, double time, double *result)
{
    wfb_scratch scratch = {0};
    int error = wfb_log_density_at(pass, frequency, time, 1, &scratch, result);
    wfb_scratch_free(&scratch);
    return error;
}

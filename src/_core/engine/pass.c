/* Fill in the chain: psi at each knot is the kernel applied to psi at the knot before.
 *
 * Every term is positive and each row is cut relative to its own largest term, so the far tails
 * keep their relative accuracy. The kernel of a diffusion on a line is totally positive: the terms
 * that matter move up as the row's node does. Bisecting the rows therefore finds them at little
 * more than their own cost, wherever the drift has put them and however many modes there are.
 */
#include "steady.h"

#include <stdlib.h>

static const double CUT[2] = {20, 28}; /* for draws and for densities */

typedef struct {
    wfb_pass *pass;
    wfb_knot *knot;
    double cut;
    wfb_band *band; /* if not NULL, takes the extent of each row */
    wfb_buffer scratch;
    wfb_meter meter;
} sweep;

int wfb_buffer_reserve(wfb_buffer *buffer, size_t count)
{
    if (count <= buffer->room)
        return WFB_OK;
    double *values = realloc(buffer->values, 2 * count * sizeof *values);
    if (!values)
        return WFB_ERR_MEMORY;
    buffer->values = values;
    buffer->room = 2 * count;
    return WFB_OK;
}

/* Make the row of `node` hold nodes `first` to `last` of the knot before. */
static int extend_row(sweep *s, int32_t node, int32_t first, int32_t last)
{
    const wfb_knot *before = s->knot - 1;
    wfb_row *row = &s->knot->rows[node];
    if (first >= row->first && last < row->end)
        return WFB_OK;
    int32_t kept = row->end - row->first;
    int32_t begin = first / WFB_LANES * WFB_LANES, end = (last / WFB_LANES + 1) * WFB_LANES;
    begin = kept && row->first < begin ? row->first : begin;
    end = kept && row->end > end ? row->end : end;
    s->pass->bytes += (double)(end - begin - kept) * sizeof(double);
    if (s->pass->bytes > WFB_MAX_BYTES)
        return WFB_ERR_LIMIT_WORK;
    double *values = realloc(row->values, (size_t)(end - begin) * sizeof *values);
    if (!values)
        return WFB_ERR_MEMORY;
    if (kept)
        memmove(values + (row->first - begin), values, (size_t)kept * sizeof *values);
    for (int32_t j = begin; j < end; j += WFB_LANES) {
        double *block = values + (j - begin);
        if (j >= row->first && j < row->end)
            continue;
        s->pass->kernels->log_kernel(&before->stage->potential, before->step,
                                     s->knot->layer->angles[node], before->layer->angles + j, block);
        for (int l = 0; l < WFB_LANES; l++)
            block[l] += before->layer->log_weights[j + l];
    }
    row->first = begin, row->end = end, row->values = values;
    return wfb_meter_add(&s->meter, 50.0 * (end - begin - kept));
}

static int32_t clamp(int32_t value, int32_t low, int32_t high)
{
    return value < low ? low : value > high ? high : value;
}

/* Rows past this many terms are worth the logarithms that it takes to find their reach. */
#define LONG_ROW (4 * WFB_LANES)

/* Sum the rows `low` to `high`, whose terms that matter lie from `first` to `last`. */
static int sum_rows(sweep *s, int32_t low, int32_t high, int32_t first, int32_t last)
{
    wfb_knot *knot = s->knot;
    const wfb_knot *before = knot - 1;
    while (low <= high) {
        int32_t node = low + (high - low) / 2, begin = first, end = last;
        if (last - first > LONG_ROW) {
            wfb_reach(s->pass, before, knot->layer->angles[node], before->step, &begin, &end);
            begin = clamp(begin, first, last);
            end = clamp(end, begin, last);
        }
        int error = extend_row(s, node, begin, end);
        if (error)
            return error;
        const wfb_row *row = &knot->rows[node];
        wfb_row_sum sum;
        s->pass->kernels->sum_row(row->values + (begin - row->first),
                                  before->log_psi + (begin - before->first), end - begin + 1,
                                  s->cut, s->scratch.values, &sum);
        if (!isfinite(sum.log_sum))
            return WFB_ERR_NUMERICAL;
        int32_t likeliest = clamp(begin + sum.peak - WFB_LANES / 2 + 1, before->first,
                                  before->first + before->count - WFB_LANES);
        knot->log_psi[node - knot->first] = sum.log_sum;
        knot->likeliest[node - knot->first] = likeliest;
        if (s->band) {
            s->band->starts[node - knot->first] = begin + sum.first - before->first;
            s->band->lengths[node - knot->first] = sum.last - sum.first + 1;
        }
        if ((error = extend_row(s, node, likeliest, likeliest + WFB_LANES - 1))
            || (error = wfb_meter_add(&s->meter, 50.0 + 2.0 * (end - begin)))
            || (error = sum_rows(s, low, node - 1, first, begin + sum.last)))
            return error;
        low = node + 1;
        first = begin + sum.first;
    }
    return WFB_OK;
}

/* The first knot with nodes: one step from a pinned anchor, or the anchor's own law. */
static void start_chain(const wfb_pass *pass, wfb_knot *knot)
{
    for (int32_t j = 0; j < knot->count; j += WFB_LANES) {
        double block[WFB_LANES] = {0};
        if (pass->pinned)
            pass->kernels->log_kernel(&knot[-1].stage->potential, knot[-1].step, pass->anchor_angle,
                                      knot->layer->angles + knot->first + j, block);
        for (int l = 0; l < WFB_LANES && j + l < knot->count; l++)
            knot->log_psi[j + l] = block[l];
    }
}

static int fill_knot(sweep *s, wfb_steady *steady)
{
    wfb_knot *knot = s->knot;
    if (wfb_steady_step(steady, s->pass, knot))
        return wfb_meter_add(&s->meter, 20.0 * knot->count);
    int error = wfb_steady_prepare(steady, s->pass, knot, &s->band);
    s->cut = s->pass->cut + (s->band ? WFB_STEADY_MARGIN : 0);
    if (!error)
        error = wfb_buffer_reserve(&s->scratch, (size_t)knot[-1].count + WFB_LANES);
    if (!error)
        error = sum_rows(s, knot->first, knot->first + knot->count - 1, knot[-1].first,
                         knot[-1].first + knot[-1].count - 1);
    return error || !s->band ? error : wfb_steady_record(steady, s->pass, knot);
}

static int fill_chain(wfb_pass *pass, const wfb_poll *poll)
{
    sweep s = {.pass = pass, .meter = {poll, 0}};
    wfb_steady steady = {0};
    int error = WFB_OK;
    for (size_t k = pass->pinned; k < pass->num_knots && !error; k++) {
        s.knot = &pass->knots[k];
        if (k == (size_t)pass->pinned)
            start_chain(pass, s.knot);
        else
            error = fill_knot(&s, &steady);
    }
    wfb_steady_free(&steady);
    free(s.scratch.values);
    return error;
}

int wfb_pass_create(const wfb_pass_spec *spec, const wfb_poll *poll, wfb_pass **result)
{
    wfb_pass *pass = calloc(1, sizeof *pass);
    *result = NULL;
    if (!pass)
        return WFB_ERR_MEMORY;
    pass->kernels = wfb_kernels_of(spec->variant);
    pass->fine = spec->refinement > 1;
    pass->cut = CUT[pass->fine];
    pass->pinned = !(spec->alpha > 0);
    pass->anchor = spec->anchor;
    pass->anchor_angle = wfb_angle(spec->anchor);
    int error = wfb_model_init(&pass->model, spec);
    if (!error)
        error = wfb_plan(pass, spec, poll);
    if (!error)
        error = fill_chain(pass, poll);
    if (error)
        wfb_pass_free(pass);
    else
        *result = pass;
    return error;
}

void wfb_pass_free(wfb_pass *pass)
{
    if (!pass)
        return;
    for (size_t k = pass->num_knots; k-- > 0;) {
        wfb_knot *knot = &pass->knots[k];
        if (knot->owns_rows && knot->rows) {
            for (int32_t j = 0; j < knot->layer->count; j++)
                free(knot->rows[j].values);
            free(knot->rows);
        }
        if (knot->owns_layer) {
            free(knot->layer->angles);
            free(knot->layer);
        }
    }
    free(pass->knots);
    free(pass->log_psi);
    free(pass->likeliest);
    wfb_model_free(&pass->model);
    free(pass);
}

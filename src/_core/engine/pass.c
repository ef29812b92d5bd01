/* Make a pass: plan its knots, give the first one its values, and sweep through the rest. */
#include "settle.h"
#include "sweep.h"
#include "trim.h"

static const double CUT[2] = {20, 28}; /* for draws and for densities */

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

/* The first knot from what becomes of the paths that survive, reduced. */
static int start_from(const wfb_function *survival, wfb_knot *knot)
{
    const double *angles = knot->layer->angles + knot->first;
    for (int32_t j = 0; j < knot->count; j++)
        knot->log_psi[j] = wfb_frequency_below_one(angles[j]);
    int error = survival->evaluate(survival->data, knot->log_psi, (size_t)knot->count);
    for (int32_t j = 0; j < knot->count; j++) {
        double x = wfb_frequency_below_one(angles[j]);
        knot->log_psi[j] -= log(x) + (knot->stage->selection.theta[1] == 0 ? log1p(-x) : 0);
    }
    return error;
}

static int fill_chain(wfb_pass *pass, const wfb_pass_spec *spec, const wfb_poll *poll)
{
    wfb_sweep sweep = {.pass = pass, .meter = {poll, 0}};
    wfb_settling settling = {0};
    wfb_knot *knot = pass->knots + pass->pinned, *end = pass->knots + pass->num_knots;
    int error = WFB_OK;
    if (spec->survival)
        error = start_from(spec->survival, knot++);
    else if (knot < end && !pass->absorbing)
        start_chain(pass, knot++);
    for (int trimming = spec->likely; knot < end && !error; knot++) {
        int32_t margin = trimming ? wfb_trim(pass, knot) : 0;
        trimming = knot->trimmed;
        if (!knot->layer->angles && (error = wfb_lay_layer(pass, knot, &sweep.meter)))
            break;
        error = wfb_sweep_fill(&sweep, knot);
        if (!error && !sweep.steady.active) /* which needs the same nodes at each knot */
            wfb_extend_trimmed(knot, margin);
        if (!error && knot < pass->knots + pass->num_passing)
            error = wfb_settle(&settling, pass, &knot);
    }
    wfb_settling_free(&settling);
    wfb_sweep_free(&sweep);
    return error;
}

int wfb_pass_create(const wfb_pass_spec *spec, const wfb_poll *poll, wfb_pass **result)
{
    wfb_pass *pass = calloc(1, sizeof *pass);
    *result = NULL;
    if (!pass)
        return WFB_ERR_MEMORY;
    pass->kernels = wfb_kernels_of(spec->variant, wfb_mutates(spec->periods->theta));
    pass->fine = wfb_is_fine(spec);
    pass->cut = CUT[pass->fine];
    pass->pinned = !(spec->alpha > 0) && !spec->survival && !spec->free;
    pass->absorbing = spec->absorbing, pass->likely = spec->likely;
    pass->anchor = spec->anchor;
    pass->anchor_angle = wfb_angle(spec->anchor);
    int error = wfb_model_init(&pass->model, spec);
    if (!error)
        error = wfb_plan(pass, spec, poll);
    if (!error)
        error = fill_chain(pass, spec, poll);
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
    for (const wfb_knot *knot = pass->knots; knot && knot < pass->knots + pass->num_knots; knot++) {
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

/* A time just after a change of selection is costly to evaluate, and under many epochs most times
 * are. So where a whole step has no mass, its two ends stand for it. */
#include "times.h"

#include "point.h"

/* This far below the greatest log density, no weight or length of time gives a step any mass. */
#define NO_MASS 120

typedef struct {
    const wfb_pass *pass;
    const wfb_table_spec *weight;
    double frequency, floor;
    const wfb_knot *knot; /* whose step has these log densities at its ends */
    double ends[2];
    wfb_scratch scratch;
} timeline;

/* At the end of the step from `knot`. */
static int after_step(timeline *t, const wfb_knot *knot, double *result)
{
    return wfb_log_density_after(t->pass, knot, t->frequency, &t->scratch, result);
}

static int log_density(void *data, double time, double *result)
{
    timeline *t = data;
    double scaled = wfb_clock_read(&t->pass->model.clock, time), weight = 0;
    int close, error = WFB_OK;
    const wfb_knot *knot = wfb_entry_knot(t->pass, scaled, &close);
    int bounded = close && knot > t->pass->knots && !wfb_is_singular(&knot->stage->factor);
    if (bounded && knot != t->knot && !(error = after_step(t, knot - 1, &t->ends[0])))
        error = after_step(t, t->knot = knot, &t->ends[1]);
    if (error)
        return error;
    if (bounded && fmax(t->ends[0], t->ends[1]) < t->floor)
        *result = t->ends[0] + (t->ends[1] - t->ends[0]) * (scaled - knot->time) / knot->step;
    else
        error = wfb_log_density_at(t->pass, t->frequency, time, 1, &t->scratch, result);
    if (!error && t->weight->density)
        error = t->weight->density(t->weight->data, time, &weight);
    *result += weight;
    return error;
}

int wfb_tabulate_times(const wfb_pass *pass, double frequency, const wfb_table_spec *law,
                       const wfb_poll *poll, wfb_table **table)
{
    timeline t = {pass, law, frequency, -INFINITY};
    wfb_table_spec spec = *law;
    double earliest = wfb_clock_read(&pass->model.clock, law->breaks[0]);
    int error = WFB_OK;
    for (const wfb_knot *knot = pass->knots + 1; knot < pass->knots + pass->num_knots && !error;
         knot++) {
        double value = -INFINITY;
        if (knot->opens_stage && knot->time > earliest)
            error = after_step(&t, knot - 1, &value);
        t.floor = fmax(t.floor, value - NO_MASS);
    }
    spec.density = log_density, spec.data = &t, spec.fine = pass->fine;
    *table = NULL;
    if (!error)
        error = wfb_table_create(&spec, poll, table);
    wfb_scratch_free(&t.scratch);
    return error;
}

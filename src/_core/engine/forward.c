#include "forward.h"

#include <math.h>
#include <stdlib.h>

#include "choice.h"
#include "point.h"
#include "times.h"

#define BATCH 256 /* paths whose ends are drawn before their bridges */

enum { LOST, FIXED, SEGREGATING, NUM_ENDS };

struct wfb_forward {
    wfb_pass *pass;
    wfb_table *ends[NUM_ENDS]; /* the laws of the two times, and of the last frequency */
    double chances[NUM_ENDS];
    double log_mass, horizon;
};

typedef struct {
    const wfb_pass_spec *spec;
    const wfb_pass *pass;
    int end;
} ending;

/* Under mutation the table takes all powers of x and 1 - x apart, those of a last sample too. */
static int last_frequency(void *data, double x, double *result)
{
    const ending *e = data;
    wfb_scratch scratch = {0};
    int error =
        wfb_log_density_at(e->pass, x, e->spec->horizon, !e->pass->model.poles, &scratch, result);
    wfb_scratch_free(&scratch);
    return error;
}

/* The flux into a boundary is the density there over twice the size. */
static int flux_factor(void *data, double time, double *result)
{
    const ending *e = data;
    *result = -log(2 * e->spec->periods[wfb_clock_epoch(&e->pass->model.clock, time)].size);
    return WFB_OK;
}

/* An allele cannot have reached `end` before a sample that says otherwise, and is never
 * absorbed where there is mutation. */
static double first_absorption(const wfb_pass_spec *spec, int end, double earliest)
{
    if (spec->periods->theta[end] > 0)
        return spec->horizon;
    for (size_t i = 0; i < spec->num_observations; i++) {
        const wfb_observation *o = &spec->observations[i];
        if (o->count != (end == FIXED ? o->size : 0))
            earliest = fmax(earliest, o->time);
    }
    return fmin(earliest, spec->horizon);
}

static int tabulate_absorption(ending *e, double earliest, const wfb_poll *poll, wfb_table **table)
{
    const wfb_pass_spec *spec = e->spec;
    double *breaks = malloc((spec->num_observations + 2) * sizeof *breaks);
    size_t n = 0;
    if (!breaks)
        return WFB_ERR_MEMORY;
    breaks[n++] = earliest = first_absorption(spec, e->end, earliest);
    for (size_t i = 0; i < spec->num_observations; i++)
        breaks[n++] = fmax(spec->observations[i].time, earliest);
    breaks[n++] = spec->horizon;
    wfb_table_spec law = {flux_factor, e, breaks, n, spec->periods, spec->num_periods};
    int error = wfb_tabulate_times(e->pass, e->end == FIXED, &law, poll, table);
    free(breaks);
    return error;
}

static int tabulate_last_frequency(ending *e, const wfb_poll *poll, wfb_table **table)
{
    const wfb_model *model = &e->pass->model;
    const wfb_stage *last = &model->stages[model->num_stages - 1];
    const double *theta = last->selection.theta;
    wfb_factor sample = wfb_far_factor(model, last, e->spec->horizon);
    const double shapes[2] = {(theta[0] > 0 ? theta[0] : 1) + sample.power0,
                              (theta[1] > 0 ? theta[1] : 1) + sample.power1};
    /* After a short time the law is a narrow peak at the anchor, which a break makes sure of. A
     * pole's tail needs room, and a peak so near it is wide enough. */
    double anchor = e->spec->anchor, room = fmin(anchor, 1 - anchor);
    int peaked = !(e->spec->alpha > 0) && !(model->poles && room < last->end);
    double breaks[3] = {0, peaked ? anchor : 0, 1};
    wfb_table_spec law = {last_frequency, e, breaks, 3, NULL, 0, model->poles ? shapes : NULL,
                          e->pass->fine};
    return wfb_table_create(&law, poll, table);
}

int wfb_forward_create(const wfb_pass_spec *spec, double segregating, const wfb_poll *poll,
                       wfb_forward **result)
{
    wfb_forward *f = calloc(1, sizeof *f);
    wfb_pass_spec own = *spec;
    own.earliest =
        fmin(first_absorption(spec, LOST, segregating), first_absorption(spec, FIXED, segregating));
    int error = f ? wfb_pass_create(&own, poll, &f->pass) : WFB_ERR_MEMORY;
    double top = -INFINITY, sum = 0;
    for (int end = 0; end < NUM_ENDS && !error; end++) {
        ending e = {spec, f->pass, end};
        error = end == SEGREGATING ? tabulate_last_frequency(&e, poll, &f->ends[end])
                                   : tabulate_absorption(&e, segregating, poll, &f->ends[end]);
        top = error ? top : fmax(top, wfb_table_log_mass(f->ends[end]));
    }
    *result = NULL;
    if (error || top == -INFINITY) {
        wfb_forward_free(f);
        return error ? error : WFB_ERR_NUMERICAL;
    }
    for (int end = 0; end < NUM_ENDS; end++)
        sum += f->chances[end] = exp(wfb_table_log_mass(f->ends[end]) - top);
    for (int end = 0; end < NUM_ENDS; end++)
        f->chances[end] /= sum;
    f->log_mass = top + log(sum);
    f->horizon = spec->horizon;
    *result = f;
    return WFB_OK;
}

void wfb_forward_free(wfb_forward *f)
{
    if (!f)
        return;
    for (int end = 0; end < NUM_ENDS; end++)
        wfb_table_free(f->ends[end]);
    wfb_pass_free(f->pass);
    free(f);
}

double wfb_forward_log_mass(const wfb_forward *f) { return f->log_mass; }

static void draw_end(const wfb_forward *f, double uniform, double *frequency, double *time)
{
    int end = 0;
    for (int e = 0; e < NUM_ENDS && uniform > 0; e++) {
        end = f->chances[e] > 0 ? e : end;
        uniform -= f->chances[e];
    }
    double value = wfb_table_quantile(f->ends[end], 1 + fmin(uniform, 0) / f->chances[end]);
    *frequency = end == SEGREGATING ? value : end == FIXED;
    *time = end == SEGREGATING ? f->horizon : value;
}

int wfb_forward_sample(const wfb_forward *f, const wfb_draw *draw, const wfb_poll *poll)
{
    double frequencies[BATCH], times[BATCH];
    wfb_draw batch = *draw;
    wfb_choices choices = {0};
    int error = wfb_choices_reserve(&choices, f->pass, draw->num_paths);
    batch.far_frequencies = frequencies, batch.far_times = times, batch.far_stride = 1;
    batch.choices = &choices;
    for (size_t done = 0; done < draw->num_paths && !error; done += BATCH) {
        batch.first = draw->first + done;
        batch.num_paths = draw->num_paths - done < BATCH ? draw->num_paths - done : BATCH;
        batch.times = draw->times + done * draw->times_stride;
        batch.frequencies = draw->frequencies + done * draw->num_times;
        for (size_t i = 0; i < batch.num_paths; i++)
            draw_end(f, wfb_uniform(draw->key, draw->stream + 1, batch.first + i), &frequencies[i],
                     &times[i]);
        error = wfb_pass_sample(f->pass, &batch, poll);
    }
    wfb_choices_free(&choices);
    return error;
}

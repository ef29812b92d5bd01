#include "model.h"

#include <stdlib.h>

/* Stronger selection than this, dominance included, is beyond what has been verified. */
#define MAX_RATE 2e6
/* A stage is too brief to matter if it can move a log density by no more than this. */
#define NEGLIGIBLE_FOR_DRAWS 1e-5
#define NEGLIGIBLE_FOR_DENSITIES 1e-8
/* Or if the clock itself can hardly tell its ends apart. */
#define CLOCK_RESOLUTION 1e-14

int wfb_check_epochs(const wfb_epoch *epochs, size_t num_epochs)
{
    if (epochs == NULL)
        return WFB_ERR_NULL;
    if (num_epochs == 0 || epochs[0].start != 0)
        return WFB_ERR_EPOCHS;
    for (size_t i = 0; i < num_epochs; i++) {
        const wfb_epoch *e = &epochs[i];
        if (!(isfinite(e->start) && isfinite(e->size) && isfinite(e->gamma) && isfinite(e->h))
            || e->size <= 0 || (i > 0 && e->start <= e[-1].start))
            return WFB_ERR_EPOCHS;
    }
    return WFB_OK;
}

double wfb_angle(double frequency)
{
    return frequency <= 0.5 ? 2 * asin(sqrt(frequency)) : WFB_PI - 2 * asin(sqrt(1 - frequency));
}

double wfb_log_factor(const wfb_factor *f, double x, double rest)
{
    double c = (x - rest) / 2, result = c * (f->linear + c * f->quadratic);
    if (f->power0 != 0)
        result += f->power0 * log(x);
    if (f->power1 != 0)
        result += f->power1 * log(rest);
    return result;
}

double wfb_factor_precision(const wfb_factor *f)
{
    return (fabs(f->linear) + fabs(f->quadratic)) / 2 + 2 * (fabs(f->power0) + fabs(f->power1));
}

static double greatest_selection(const wfb_stage *s) { return fabs(s->a) + fabs(s->b) / 2; }

/* Dominance doubles the potential's frequencies in the angle, hence the second term. */
double wfb_stage_rate(const wfb_stage *s) { return greatest_selection(s) + fabs(s->b) / 4; }

/* d2/dy2 of a quartic in c = cos y is (1 - c^2) p'' - c p'. */
static void differentiate_twice(const double p[5], double result[5])
{
    for (int k = 0; k < 5; k++)
        result[k] = -k * k * p[k] + (k < 3 ? (k + 2) * (k + 1) * p[k + 2] : 0);
}

/* W = x(1-x) (sigma^2 + sigma') / 2, where x = (1 - c) / 2. */
static void set_potential(wfb_stage *s)
{
    wfb_potential *w = &s->potential;
    double q[3] = {(s->a * s->a + s->b) / 8, -s->a * s->b / 8, s->b * s->b / 32};
    for (int k = 0; k < 5; k++)
        w->value[k] = (k < 3 ? q[k] : 0) - (k >= 2 ? q[k - 2] : 0);
    for (int k = 0; k < 4; k++)
        w->slope[k] = -(k + 1) * w->value[k + 1];
    differentiate_twice(w->value, w->second);
    differentiate_twice(w->second, w->fourth);
}

wfb_stage wfb_mirrored_stage(const wfb_stage *stage)
{
    const wfb_factor *f = &stage->factor;
    wfb_stage other = *stage;
    other.a = -stage->a;
    other.factor = (wfb_factor){-f->linear, f->quadratic, f->power1, f->power0};
    set_potential(&other);
    return other;
}

const wfb_tick *wfb_tick_at(const wfb_model *model, double time)
{
    size_t low = 0, high = model->num_ticks;
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        *(model->ticks[middle].start <= time ? &low : &high) = middle;
    }
    return &model->ticks[low];
}

static double scaled(const wfb_model *model, double time)
{
    return wfb_scale_time(wfb_tick_at(model, time), time);
}

static void observe(wfb_factor *factor, const wfb_observation *observation)
{
    factor->power0 += observation->count;
    factor->power1 += observation->size - observation->count;
}

/* Multiply by exp(A) of `stage` if it lies toward the anchor (side 1), or away from it (-1). */
static void add_gauge(const wfb_model *model, wfb_factor *factor, const wfb_stage *stage, int side)
{
    double sign = model->forward ? side : -side;
    factor->linear += sign * stage->a;
    factor->quadratic += sign * stage->b / 2;
}

wfb_factor wfb_far_factor(const wfb_model *model, const wfb_stage *stage, double time)
{
    wfb_factor factor = {0, 0, 0, 0};
    add_gauge(model, &factor, stage, 1);
    for (size_t i = stage->num_observations;
         i < model->num_observations && model->observations[i].time <= time; i++)
        observe(&factor, &model->observations[i]);
    return factor;
}

static void select_by(wfb_stage *stage, const wfb_epoch *epoch)
{
    stage->a = epoch->size * epoch->gamma;
    stage->b = 2 * stage->a * (1 - 2 * epoch->h);
}

static int set_clock(wfb_model *model, const wfb_pass_spec *spec)
{
    size_t n = 0;
    for (; n < spec->num_epochs && spec->epochs[n].start < spec->horizon; n++) {
        const wfb_epoch *epoch = &spec->epochs[n];
        wfb_stage stage;
        select_by(&stage, epoch);
        if (!(wfb_stage_rate(&stage) <= MAX_RATE))
            return WFB_ERR_LIMIT_STRENGTH;
        model->drift = fmax(model->drift, greatest_selection(&stage) / 2);
        model->ticks[n].start = epoch->start;
        model->ticks[n].rate = 1 / epoch->size;
        model->ticks[n].scaled_start = n ? wfb_scale_time(&model->ticks[n - 1], epoch->start) : 0;
    }
    model->num_ticks = n;
    model->ticks[n].start = INFINITY;
    double duration = scaled(model, spec->horizon);
    return duration >= 1e-300 && duration <= 1e300 ? WFB_OK : WFB_ERR_LIMIT_DURATION;
}

/* The scaled time below which a stage joins its neighbour. Other selection for a time t moves a
 * log density by t times the product of two gradients, each at most `gradient`. */
static double briefest_stage(const wfb_model *model, const wfb_pass_spec *spec, double duration)
{
    double gradient = 4 * model->drift + 2 * model->sample_size + WFB_PI / duration + 1;
    double negligible = spec->refinement > 1 ? NEGLIGIBLE_FOR_DENSITIES : NEGLIGIBLE_FOR_DRAWS;
    return fmax(negligible / gradient / gradient, CLOCK_RESOLUTION * duration);
}

/* Begin a stage wherever selection changes or a sample is taken. */
static void cut_stages(wfb_model *model, const wfb_pass_spec *spec)
{
    double duration = scaled(model, spec->horizon), briefest = briefest_stage(model, spec, duration);
    wfb_stage *stage = model->stages;
    size_t epoch = 1, seen = 0;
    select_by(stage, &spec->epochs[0]);
    for (;;) {
        double change = model->ticks[epoch].start;
        double sample = seen < model->num_observations ? model->observations[seen].time : INFINITY;
        double time = fmin(change, sample);
        if (time >= spec->horizon || (time > 0 && duration - scaled(model, time) < briefest))
            break;
        wfb_stage next = *stage;
        if (change == time)
            select_by(&next, &spec->epochs[epoch++]);
        if (sample != time && next.a == stage->a && next.b == stage->b)
            continue;
        if (scaled(model, time) - stage->start >= briefest) {
            stage->end = scaled(model, time);
            stage++;
            stage->start = stage[-1].end;
        }
        stage->a = next.a, stage->b = next.b;
        if (sample == time)
            observe(&stage->factor, &model->observations[seen++]);
        stage->num_observations = seen;
    }
    stage->end = duration;
    model->num_stages = (size_t)(stage - model->stages) + 1;
}

int wfb_model_init(wfb_model *model, const wfb_pass_spec *spec)
{
    size_t observed = spec->num_observations;
    model->ticks = calloc(spec->num_epochs + 1, sizeof *model->ticks);
    model->stages = calloc(spec->num_epochs + observed, sizeof *model->stages);
    model->observations = calloc(observed + 1, sizeof *model->observations);
    if (!model->ticks || !model->stages || !model->observations)
        return WFB_ERR_MEMORY;
    model->forward = spec->forward;
    model->num_observations = observed;
    model->sample_size = spec->alpha + spec->beta;
    for (size_t i = 0; i < observed; i++) {
        model->observations[i] = spec->observations[i];
        model->sample_size += spec->observations[i].size;
    }
    int error = set_clock(model, spec);
    if (error)
        return error;
    cut_stages(model, spec);
    if (spec->alpha > 0) {
        model->stages[0].factor.power0 += spec->alpha - 1;
        model->stages[0].factor.power1 += spec->beta - 1;
    }
    for (size_t i = 0; i < model->num_stages; i++) {
        wfb_stage *stage = &model->stages[i];
        set_potential(stage);
        add_gauge(model, &stage->factor, stage, -1);
        if (i > 0)
            add_gauge(model, &stage->factor, stage - 1, 1);
    }
    return WFB_OK;
}

void wfb_model_free(wfb_model *model)
{
    free(model->ticks);
    free(model->stages);
    free(model->observations);
}

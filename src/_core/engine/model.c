#include "model.h"

#include <stdlib.h>

/* For draws and for densities: a stage is too brief to matter if it can move a log density by no
 * more than the first, and a step's kernel may save work at an error of the second. */
static const double NEGLIGIBLE_STAGE[2] = {1e-5, 1e-8}, KERNEL_TOLERANCE[2] = {2e-7, 1e-10};
/* A stage is also too brief if the clock itself can hardly tell its ends apart. */
#define CLOCK_RESOLUTION 1e-14

double wfb_angle(double frequency)
{
    return frequency <= 0.5 ? 2 * asin(sqrt(frequency)) : WFB_PI - 2 * asin(sqrt(1 - frequency));
}

double wfb_log_factor(const wfb_factor *f, double x)
{
    double result = wfb_polynomial_at(&f->exponent, 1 - 2 * x);
    if (x < f->cut[0] || 1 - x < f->cut[1])
        return -INFINITY;
    if (f->power0 != 0)
        result += f->power0 * log(x);
    if (f->power1 != 0)
        result += f->power1 * log(1 - x);
    return result;
}

double wfb_factor_precision(const wfb_factor *f)
{
    return wfb_polynomial_bound(&f->exponent, 1) + 2 * (fabs(f->power0) + fabs(f->power1));
}

wfb_stage wfb_mirrored_stage(const wfb_stage *stage)
{
    wfb_stage other = *stage;
    other.factor.power0 = stage->factor.power1;
    other.factor.power1 = stage->factor.power0;
    for (int side = 0; side < 2; side++) {
        other.factor.cut[side] = stage->factor.cut[!side];
        other.opening[side] = stage->opening[!side];
        other.selection.theta[side] = stage->selection.theta[!side];
        other.potential.poles[side] = stage->potential.poles[!side];
    }
    wfb_polynomial_mirror(&other.factor.exponent);
    wfb_polynomial_mirror(&other.selection.fitness);
    wfb_polynomial_mirror(&other.potential.value);
    wfb_polynomial_mirror(&other.potential.second);
    wfb_polynomial_mirror(&other.potential.fourth);
    wfb_polynomial_mirror(&other.potential.sixth);
    other.potential.slope = wfb_polynomial_slope(&other.potential.value);
    other.potential.second_slope = wfb_polynomial_slope(&other.potential.second);
    return other;
}

static void observe(wfb_factor *factor, const wfb_observation *observation)
{
    factor->power0 += observation->count;
    factor->power1 += observation->size - observation->count;
    for (int side = 0; side < 2; side++)
        factor->cut[side] = fmax(factor->cut[side], observation->cut[side]);
}

/* Multiply by exp(A) of `stage` if it lies toward the anchor (side 1), or away from it (-1). */
static void add_gauge(const wfb_model *model, wfb_factor *factor, const wfb_stage *stage, int side)
{
    wfb_polynomial_add(&factor->exponent, &stage->selection.fitness, model->forward ? side : -side);
}

wfb_factor wfb_far_factor(const wfb_model *model, const wfb_stage *stage, double time)
{
    wfb_factor factor = {{0}, 0, 0, {0, 0}};
    add_gauge(model, &factor, stage, 1);
    for (size_t i = stage->num_observations;
         i < model->num_observations && model->observations[i].time <= time; i++)
        observe(&factor, &model->observations[i]);
    return factor;
}

static int set_clock(wfb_model *model, const wfb_pass_spec *spec)
{
    for (size_t i = 0; i < spec->num_periods && spec->periods[i].start < spec->horizon; i++) {
        wfb_selection selection = wfb_selection_of(&spec->periods[i]);
        if (!(selection.strength <= WFB_MAX_STRENGTH))
            return WFB_ERR_TOO_STRONG;
        model->drift = fmax(model->drift, selection.greatest / 2);
        wfb_clock_append(&model->clock, spec->periods[i].start, 1 / spec->periods[i].size);
    }
    double duration = wfb_clock_read(&model->clock, spec->horizon);
    return duration >= 1e-300 && duration <= 1e300 ? WFB_OK : WFB_ERR_SCALED_TIME;
}

/* The scaled time below which a stage joins its neighbour. Other selection for a time t moves a
 * log density by t times the product of two gradients, each at most `gradient`. */
static double briefest_stage(const wfb_model *model, const wfb_pass_spec *spec, double duration)
{
    double gradient = 4 * model->drift + 2 * model->sample_size + WFB_PI / duration + 1;
    double negligible = NEGLIGIBLE_STAGE[wfb_is_fine(spec)];
    /* Under mutation the last stage, however brief, sets a density's powers at the poles. */
    if (spec->densities_only && wfb_mutates(spec->periods->theta))
        negligible = 0;
    return fmax(negligible / gradient / gradient, CLOCK_RESOLUTION * duration);
}

static int same_selection(const wfb_selection *a, const wfb_selection *b)
{
    wfb_polynomial difference = a->fitness;
    wfb_polynomial_add(&difference, &b->fitness, -1);
    return difference.terms == 0 && a->theta[0] == b->theta[0] && a->theta[1] == b->theta[1];
}

/* Begin a stage wherever selection or mutation changes or a sample is taken. */
static void cut_stages(wfb_model *model, const wfb_pass_spec *spec)
{
    double duration = wfb_clock_read(&model->clock, spec->horizon);
    double briefest = briefest_stage(model, spec, duration);
    wfb_stage *stage = model->stages;
    size_t epoch = 1, seen = 0;
    stage->selection = wfb_selection_of(&spec->periods[0]);
    for (;;) {
        double change = model->clock.ticks[epoch].start;
        double sample = seen < model->num_observations ? model->observations[seen].time : INFINITY;
        double time = fmin(change, sample), scaled = wfb_clock_read(&model->clock, time);
        if (time >= spec->horizon || (time > 0 && duration - scaled < briefest))
            break;
        wfb_selection next =
            change == time ? wfb_selection_of(&spec->periods[epoch++]) : stage->selection;
        if (sample != time && same_selection(&next, &stage->selection))
            continue;
        if (scaled - stage->start >= briefest) {
            stage->end = scaled;
            (++stage)->start = scaled;
        }
        stage->selection = next;
        if (sample == time)
            observe(&stage->factor, &model->observations[seen++]);
        stage->num_observations = seen;
    }
    stage->end = duration;
    model->num_stages = (size_t)(stage - model->stages) + 1;
}

static int set_poles(wfb_model *model)
{
    if (!(model->poles = malloc(2 * model->num_stages * sizeof *model->poles)))
        return WFB_ERR_MEMORY;
    for (size_t i = 0; i < 2 * model->num_stages; i++) {
        wfb_stage *stage = &model->stages[i / 2];
        wfb_set_pole(&model->poles[i], stage->selection.theta[i % 2]);
        stage->potential.poles[i % 2] = &model->poles[i];
        model->shape = fmax(model->shape, model->poles[i].shape);
    }
    return WFB_OK;
}

/* Put the anchor's law in the first stage. A small shape stays out of the factor, to keep its
 * digits.
 */
static void spread_anchor(wfb_stage *stage, const wfb_pass_spec *spec)
{
    const double shapes[2] = {spec->alpha, spec->beta};
    double *powers[2] = {&stage->factor.power0, &stage->factor.power1};
    for (int side = 0; side < 2; side++) {
        int absorbs = stage->selection.theta[side] == 0;
        stage->opening[side] = absorbs ? WFB_ABSORBING_SHAPE : fmin(shapes[side], 1);
        *powers[side] += absorbs || shapes[side] > 1 ? shapes[side] - 1 : 0;
    }
    if (spec->stationary) {
        wfb_selection first = wfb_selection_of(spec->periods);
        wfb_polynomial_add(&stage->factor.exponent, &first.fitness, 2);
    }
}

/* The size of a sample that could pull a path all the way across between two of its ranges. */
static double pull_of_ranges(const wfb_model *model, const wfb_pass_spec *spec)
{
    double before = 0, briefest = INFINITY;
    for (size_t i = 0; i <= model->num_observations; i++) {
        const wfb_observation *o = &model->observations[i];
        int last = i == model->num_observations;
        double time = wfb_clock_read(&model->clock, last ? spec->horizon : o->time);
        if ((last || o->cut[0] > 0 || o->cut[1] > 0) && time > before)
            briefest = fmin(briefest, time - before), before = time;
    }
    return WFB_PI / 2 / briefest;
}

/* Seen back in time, a density is in the later frequency. The measure at a knot holds x (1 - x) for
 * the poles that absorb before it, which must go where no absorbing stage comes after it: at a free
 * anchor, and where a pole begins to let paths leave. */
static void drop_absorption(const wfb_stage *later, wfb_stage *stage)
{
    double *powers[2] = {&stage->factor.power0, &stage->factor.power1};
    for (int side = 0; side < 2; side++)
        *powers[side] -=
            stage->selection.theta[side] == 0 && (!later || later->selection.theta[side] > 0);
}

int wfb_model_init(wfb_model *model, const wfb_pass_spec *spec)
{
    size_t observed = spec->num_observations;
    model->stages = calloc(spec->num_periods + observed, sizeof *model->stages);
    model->observations = calloc(observed + 1, sizeof *model->observations);
    if (!model->stages || !model->observations || wfb_clock_init(&model->clock, spec->num_periods))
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
    model->sample_size += spec->forced ? pull_of_ranges(model, spec) : 0;
    cut_stages(model, spec);
    for (size_t i = 0; i < model->num_stages; i++) {
        wfb_stage *stage = &model->stages[i];
        wfb_set_potential(&stage->potential, &stage->selection);
        stage->potential.tolerance = KERNEL_TOLERANCE[wfb_is_fine(spec)];
        add_gauge(model, &stage->factor, stage, -1);
        if (i > 0)
            add_gauge(model, &stage->factor, stage - 1, 1);
        for (int side = 0; side < 2; side++)
            stage->opening[side] =
                wfb_shape(stage[-(i > 0 && model->forward)].selection.theta[side]);
        if (!model->forward && (i > 0 || spec->free))
            drop_absorption(i > 0 ? stage - 1 : NULL, stage);
    }
    if (spec->alpha > 0)
        spread_anchor(model->stages, spec);
    return wfb_mutates(spec->periods->theta) ? set_poles(model) : WFB_OK;
}

void wfb_model_free(wfb_model *model)
{
    wfb_clock_free(&model->clock);
    free(model->poles);
    free(model->stages);
    free(model->observations);
}

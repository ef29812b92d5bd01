/* The model as the pass sees it: a scaled clock, and stages of constant selection on that clock.
 *
 * On the clock tau = integral dt / size every epoch has size 1 and selection
 * size sigma(x) = a + b (x - 1/2). With A' = size sigma, the transition density is
 * exp(A(late) - A(early)) early (1 - early) k, and k is symmetric. So a change of selection puts
 * the factor exp(A_before - A_after) on the frequency at that time.
 */
#ifndef WFB_MODEL_H
#define WFB_MODEL_H

#include "lanes.h"
#include "pass.h"

/* exp(linear c + quadratic c^2) x^power0 (1 - x)^power1, where c = x - 1/2. */
typedef struct {
    double linear, quadratic, power0, power1;
} wfb_factor;

typedef struct {
    double start, end; /* scaled */
    double a, b;
    wfb_potential potential;
    wfb_factor factor;       /* on the frequency at `start` */
    size_t num_observations; /* how many lie in this factor and the earlier ones */
} wfb_stage;

typedef struct {
    double start, scaled_start, rate;
} wfb_tick;

typedef struct {
    wfb_tick *ticks; /* one for each epoch, and a last that starts at infinity */
    size_t num_ticks;
    wfb_stage *stages;
    size_t num_stages;
    wfb_observation *observations;
    size_t num_observations;
    int forward;
    double drift;       /* the greatest drift of the angle, in any stage */
    double sample_size; /* of all observations, the Beta law included */
} wfb_model;

/* `model` starts as zeros, and is freed by the caller even after a failure. */
int wfb_model_init(wfb_model *model, const wfb_pass_spec *spec);
void wfb_model_free(wfb_model *model);

/* WFB_ERR_EPOCHS unless they are finite, in order from 0, and of positive size. */
int wfb_check_epochs(const wfb_epoch *epochs, size_t num_epochs);

/* The tick in force at `time`. */
const wfb_tick *wfb_tick_at(const wfb_model *model, double time);

static inline double wfb_scale_time(const wfb_tick *tick, double time)
{
    return tick->scaled_start + (time - tick->start) * tick->rate;
}

/* How fast selection bends paths in a stage: |gamma| when it is genic. */
double wfb_stage_rate(const wfb_stage *stage);

/* The stage as the other allele sees it. */
wfb_stage wfb_mirrored_stage(const wfb_stage *stage);

/* The factor on a far point in `stage` at the unscaled `time`. */
wfb_factor wfb_far_factor(const wfb_model *model, const wfb_stage *stage, double time);

/* `rest` is 1 - x. */
double wfb_log_factor(const wfb_factor *factor, double x, double rest);

/* A bound on the curvature of the factor's logarithm in the angle, where the mass lies. */
double wfb_factor_precision(const wfb_factor *factor);

double wfb_angle(double frequency);

#endif

/* The model as the pass sees it: a scaled clock, and stages of constant selection on that clock.
 *
 * On the clock tau = integral dt / size every epoch has size 1 and selection size sigma(x). With
 * A' = size sigma, the transition density is exp(A(late) - A(early)) early (1 - early) k, and k is
 * symmetric. So a change of selection puts the factor exp(A_before - A_after) on the frequency at
 * that time. Under mutation, early (1 - early) has only the factors of the poles that absorb, and
 * the density also holds late^(theta0 - 1) (1 - late)^(theta1 - 1) for those that do not. At a
 * change of size the measure is then that of the stage that is earlier in real time.
 */
#ifndef WFB_MODEL_H
#define WFB_MODEL_H

#include "clock.h"
#include "mutation.h"
#include "pass.h"

typedef struct {
    double start, end; /* scaled */
    wfb_selection selection;
    wfb_potential potential;
    wfb_factor factor;       /* on the frequency at `start` */
    double opening[2];       /* the shapes of the measure there */
    size_t num_observations; /* how many lie in this factor and the earlier ones */
} wfb_stage;

typedef struct {
    wfb_clock clock;
    wfb_stage *stages;
    size_t num_stages;
    wfb_pole *poles; /* two for each stage, or NULL without mutation */
    wfb_observation *observations;
    size_t num_observations;
    int forward;
    double drift;       /* the greatest drift of the angle, in any stage */
    double shape;       /* the greatest, in any stage; 0 without mutation */
    double sample_size; /* of all observations, the Beta law included, or one that pulls as hard */
} wfb_model;

/* `model` starts as zeros, and is freed by the caller even after a failure. */
int wfb_model_init(wfb_model *model, const wfb_pass_spec *spec);
void wfb_model_free(wfb_model *model);

/* The stage as the other allele sees it. */
wfb_stage wfb_mirrored_stage(const wfb_stage *stage);

/* The factor on a far point in `stage` at the unscaled `time`. */
wfb_factor wfb_far_factor(const wfb_model *model, const wfb_stage *stage, double time);

double wfb_log_factor(const wfb_factor *factor, double x);

static inline int wfb_has_cut(const wfb_factor *f) { return f->cut[0] > 0 || f->cut[1] > 0; }

/* Whether it is more than the exponential of a polynomial. */
static inline int wfb_is_singular(const wfb_factor *f)
{
    return f->power0 != 0 || f->power1 != 0 || wfb_has_cut(f);
}

/* A bound on the curvature of the factor's logarithm in the angle, where the mass lies. */
double wfb_factor_precision(const wfb_factor *factor);

double wfb_angle(double frequency);

#endif

/* Prepare whole allele histories. */
#include "history.h"

#include <math.h>
#include <stdlib.h>

#include "bridge.h"
#include "diffusion.h"
#include "mutation.h"

/* The default grid. With these steps the error in a mean coalescence time is about 0.1%. */
#define SELECTED_STEPS 1000
#define NEUTRAL_STEPS 500
/* A selected phase that is long for its strength gets this many steps a unit of `change`, as far as
 * the following share of its onsets goes, but no more than keeps a history near a megabyte. */
#define STEPS_PER_CHANGE 10
#define RESOLVED_SHARE 0.99
#define MAX_SELECTED_STEPS 50000
/* An allele that is rare today but old needs short steps near today, where its carriers coalesce.
 * The error falls as sqrt(drift / frequency) / steps. */
#define STEPS_PER_RARITY 200
#define MAX_RARITY_STEPS 10000
/* For that, a free end stands for this frequency, unless its range says otherwise. */
#define USUAL_END 0.01

static void add_period(wfb_history *self, wfb_period period)
{
    if (period.start < self->segregating)
        period.theta[1] = WFB_LEAST_THETA / period.size;
    self->periods[self->num_periods++] = period;
    wfb_clock_append(&self->drift, period.start, 1 / period.size);
    wfb_clock_append(&self->change, period.start,
                     (1 + wfb_selection_of(&period).greatest) / period.size
                         + fmax(period.theta[0], period.theta[1]));
}

/* Copy the epochs that are older than the fixation, with their starts counted from it. */
static int set_periods(wfb_history *self, const wfb_period *periods, size_t num_periods)
{
    self->periods = calloc(num_periods + 1, sizeof *self->periods);
    if (!self->periods || wfb_clock_init(&self->drift, num_periods + 1)
        || wfb_clock_init(&self->change, num_periods + 1))
        return WFB_ERR_MEMORY;
    for (size_t e = 0; e < num_periods; e++) {
        wfb_period period = periods[e];
        double next =
            e + 1 < num_periods ? fmax(periods[e + 1].start - self->fixed_ago, 0) : INFINITY;

        period.start = fmax(period.start - self->fixed_ago, 0);
        if (next > period.start)
            add_period(self, period);
        if (period.start < self->segregating && self->segregating < next) {
            period.start = self->segregating;
            add_period(self, period);
        }
    }
    return WFB_OK;
}

wfb_pass_spec wfb_history_pass(const wfb_history *history, double horizon)
{
    wfb_pass_spec spec = {.periods = history->periods,
                          .num_periods = history->num_periods,
                          .anchor = history->end,
                          .free = history->end == 0,
                          .horizon = horizon,
                          .open = 1,
                          .observations = history->observations,
                          .num_observations = history->num_observations};

    spec.forced = spec.free || spec.num_observations > 0 || history->segregating > 0
                  || (history->onset == 0 && (history->youngest > 0 || isfinite(history->oldest)));
    return spec;
}

static int prepare_known_onset(wfb_history *self, const wfb_poll *poll)
{
    wfb_pass_spec spec = wfb_history_pass(self, self->onset);
    int error = wfb_check_limits(self->periods, self->num_periods, self->onset);

    spec.open = 0, spec.far_low = spec.far_high = self->standing;
    return error ? error : wfb_pass_create(&spec, poll, &self->selected);
}

static double usual_end(const wfb_history *self)
{
    const wfb_observation *first = self->observations;

    if (self->end > 0 || self->num_observations == 0 || first->time > 0)
        return self->end > 0 ? self->end : USUAL_END;
    return fmax(first->cut[0], fmin(USUAL_END, (1 - first->cut[1]) / 2));
}

static void choose_steps(wfb_history *self)
{
    double longest = self->onsets ? wfb_table_quantile(self->onsets, RESOLVED_SHARE) : self->onset;
    double median = self->onsets ? wfb_table_quantile(self->onsets, 0.5) : self->onset;
    double rarity = sqrt(wfb_clock_read(&self->drift, median) / usual_end(self));
    double steps = fmax(STEPS_PER_CHANGE * wfb_clock_read(&self->change, longest),
                        fmin(STEPS_PER_RARITY * rarity, MAX_RARITY_STEPS));

    self->selected_steps = (size_t)fmin(fmax(steps, SELECTED_STEPS), MAX_SELECTED_STEPS);
    self->neutral_steps = self->neutral ? NEUTRAL_STEPS : 0;
}

int wfb_history_prepare(const wfb_history_spec *spec, const wfb_poll *poll, wfb_history **history,
                        size_t *culprit)
{
    wfb_history *self = calloc(1, sizeof *self);
    int error = WFB_ERR_MEMORY;

    *culprit = WFB_NO_CULPRIT;
    if (!self)
        goto out;
    error = wfb_history_set_conditions(self, spec, culprit);
    if (!error)
        error = set_periods(self, spec->periods, spec->num_periods);
    if (!error && self->standing > 0)
        error = wfb_history_tabulate_neutral(self, poll);
    if (!error) {
        error = self->onset > 0 ? prepare_known_onset(self, poll)
                                : wfb_history_tabulate_onsets(self, poll);
    }
    if (!error)
        choose_steps(self);
out:
    if (error) {
        wfb_history_free(self);
        self = NULL;
    }
    *history = self;
    return error;
}

void wfb_history_free(wfb_history *history)
{
    if (history) {
        wfb_table_free(history->onsets);
        wfb_table_free(history->neutral_ages);
        wfb_pass_free(history->selected);
        wfb_pass_free(history->neutral);
        wfb_clock_free(&history->drift);
        wfb_clock_free(&history->change);
        free(history->periods);
        free(history->observations);
        free(history);
    }
}

size_t wfb_history_num_times(const wfb_history *history)
{
    if (!history)
        return 0;
    return history->selected_steps + history->neutral_steps + history->num_marks
           + (history->fixed_ago > 0 ? 2 : 1);
}

size_t wfb_history_fewest_times(const wfb_history *history)
{
    return WFB_HISTORY_MIN_TIMES + history->num_marks;
}

int wfb_history_log_chance(const wfb_history *history, double *result)
{
    double x = history->standing;
    int error = WFB_OK;

    *result = NAN;
    if ((history->end > 0 && history->segregating == 0) || (history->onsets && x > 0))
        return WFB_OK;
    if (history->onsets)
        *result = wfb_table_log_mass(history->onsets);
    else
        error = wfb_pass_log_density(history->selected, x, history->onset, result);
    /* Put back what a reduced density leaves out: the early frequency for each pole that absorbs,
     * and the integral of (1 - x)^(theta - 1) at a fixed end. */
    if (x > 0)
        *result += log(x) + (history->onset > history->segregating ? log1p(-x) : 0);
    *result += history->log_binomial - (history->end > 0 ? log(WFB_LEAST_THETA) : 0);
    return error;
}

int wfb_diffusion_history(const wfb_diffusion *diffusion, double end, double fixed_ago,
                          double standing, double onset, wfb_history **history)
{
    if (history)
        *history = NULL;
    if (!history || !diffusion)
        return WFB_ERR_NULL;
    const double *theta = diffusion->periods->theta;
    if (!(end > 0 && end <= 1 && standing >= 0 && standing < 1) || (fixed_ago > 0 && end < 1))
        return WFB_ERR_FREQUENCY;
    if (!(fixed_ago >= 0 && isfinite(fixed_ago) && isfinite(onset)
          && (onset == 0 || onset > fixed_ago)))
        return WFB_ERR_DURATION;
    if ((wfb_mutates(theta) && standing > 0) || (theta[1] > 0 && (fixed_ago > 0 || onset == 0)))
        return WFB_ERR_MUTATION;
    wfb_history_spec spec = {diffusion->periods,
                             diffusion->num_periods,
                             end,
                             fixed_ago,
                             standing,
                             onset,
                             onset > 0 ? onset : INFINITY,
                             NULL,
                             0};
    size_t culprit;
    return wfb_public_error(wfb_history_prepare(&spec, NULL, history, &culprit));
}

int wfb_diffusion_history_given(const wfb_diffusion *diffusion, double youngest, double oldest,
                                const wfb_condition *conditions, size_t num_conditions,
                                wfb_history **history)
{
    if (history)
        *history = NULL;
    if (!history || !diffusion || (num_conditions && !conditions))
        return WFB_ERR_NULL;
    if (!(youngest > 0 && isfinite(youngest) && oldest >= youngest))
        return WFB_ERR_DURATION;
    if (diffusion->periods->theta[1] > 0 && !isfinite(oldest))
        return WFB_ERR_MUTATION;
    for (size_t i = 0; i < num_conditions; i++) {
        if (!wfb_is_condition(&conditions[i]) || conditions[i].deme != 0)
            return WFB_ERR_CONDITIONS;
    }
    wfb_history_spec spec = {diffusion->periods, diffusion->num_periods, 0, 0, 0, youngest, oldest,
                             conditions,         num_conditions};
    size_t culprit;
    return wfb_public_error(wfb_history_prepare(&spec, NULL, history, &culprit));
}

int wfb_history_create(const wfb_epoch *epochs, size_t num_epochs, double end, double fixed_ago,
                       double standing, double onset, wfb_history **history)
{
    wfb_diffusion *diffusion;
    if (!history)
        return WFB_ERR_NULL;
    *history = NULL;
    int error = wfb_diffusion_create(epochs, num_epochs, &diffusion);
    if (!error)
        error = wfb_diffusion_history(diffusion, end, fixed_ago, standing, onset, history);
    wfb_diffusion_free(diffusion);
    return error;
}

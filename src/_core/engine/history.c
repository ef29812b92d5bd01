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

/* Copy the epochs that are older than the fixation, with their starts counted from it. */
static int set_periods(wfb_history *self, const wfb_period *periods, size_t num_periods)
{
    self->periods = calloc(num_periods, sizeof *self->periods);
    if (!self->periods || wfb_clock_init(&self->drift, num_periods)
        || wfb_clock_init(&self->change, num_periods))
        return WFB_ERR_MEMORY;
    for (size_t e = 0; e < num_periods; e++) {
        wfb_period period = periods[e];
        period.start = fmax(period.start - self->fixed_ago, 0);
        if (e + 1 < num_periods && fmax(periods[e + 1].start - self->fixed_ago, 0) == period.start)
            continue;
        self->periods[self->num_periods++] = period;
        wfb_clock_append(&self->drift, period.start, 1 / period.size);
        wfb_clock_append(&self->change, period.start,
                         (1 + wfb_selection_of(&period).greatest) / period.size
                             + fmax(period.theta[0], period.theta[1]));
    }
    return WFB_OK;
}

static int prepare_known_onset(wfb_history *self, const wfb_poll *poll)
{
    wfb_pass_spec spec = {.periods = self->periods,
                          .num_periods = self->num_periods,
                          .anchor = self->end,
                          .horizon = self->onset,
                          .far_low = self->standing,
                          .far_high = self->standing};
    int error = wfb_check_limits(self->periods, self->num_periods, self->onset);

    return error ? error : wfb_pass_create(&spec, poll, &self->selected);
}

static void choose_steps(wfb_history *self)
{
    double longest = self->onsets ? wfb_table_quantile(self->onsets, RESOLVED_SHARE) : self->onset;
    double median = self->onsets ? wfb_table_quantile(self->onsets, 0.5) : self->onset;
    double rarity = sqrt(wfb_clock_read(&self->drift, median) / self->end);
    double steps = fmax(STEPS_PER_CHANGE * wfb_clock_read(&self->change, longest),
                        fmin(STEPS_PER_RARITY * rarity, MAX_RARITY_STEPS));

    self->selected_steps = (size_t)fmin(fmax(steps, SELECTED_STEPS), MAX_SELECTED_STEPS);
    self->neutral_steps = self->neutral ? NEUTRAL_STEPS : 0;
}

int wfb_history_prepare(const wfb_period *periods, size_t num_periods, double end, double fixed_ago,
                        double standing, double onset, const wfb_poll *poll, wfb_history **history)
{
    wfb_history *self = calloc(1, sizeof *self);
    int error = WFB_ERR_MEMORY;

    if (!self)
        goto out;
    self->end = end;
    self->fixed_ago = fixed_ago;
    self->standing = standing;
    self->onset = onset > 0 ? onset - fixed_ago : 0;
    error = set_periods(self, periods, num_periods);
    if (!error && standing > 0)
        error = wfb_history_tabulate_neutral(self, poll);
    if (!error) {
        error =
            onset > 0 ? prepare_known_onset(self, poll) : wfb_history_tabulate_onsets(self, poll);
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
        free(history);
    }
}

size_t wfb_history_num_times(const wfb_history *history)
{
    if (!history)
        return 0;
    return history->selected_steps + history->neutral_steps + (history->fixed_ago > 0 ? 2 : 1);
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
    return wfb_public_error(wfb_history_prepare(diffusion->periods, diffusion->num_periods, end,
                                                fixed_ago, standing, onset, NULL, history));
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

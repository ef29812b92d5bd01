/* Prepare and draw whole allele histories. */
#include "history.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "bridge.h"
#include "diffusion.h"
#include "mutation.h"
#include "row.h"

/* Each of a history's random parts has its own stream. */
enum { STREAM_ONSET = 8, STREAM_SELECTED, STREAM_NEUTRAL_AGE, STREAM_NEUTRAL };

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

/* Histories are drawn into scratch space that stays in cache, and then copied out. The pass draws
 * 16 at a time. */
#define BLOCK 32
/* Points between polls, a few milliseconds' worth. Drawing an age costs about as much as 100. */
#define POLL_POINTS 500000
#define AGE_POINTS 100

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

/* The columns that one phase fills, and where in the phase each lies. */
typedef struct {
    size_t column, count;
    double *fractions;
    wfb_cache cache;
} phase;

/* A block of histories on its way out. */
typedef struct {
    const wfb_history *history;
    const wfb_history_request *request;
    const wfb_poll *poll;
    size_t offset, count; /* the block's rows in the request */
    double onsets[BLOCK], neutral_ages[BLOCK], ages[BLOCK];
    double *times, *frequencies; /* scratch */
} block;

/* Steps shrink towards both ends of a phase, as the square root of the distance from the end: that
 * is where the allele is rare, and where a recessive or dominant one moves fastest. */
static void set_fractions(const phase *part)
{
    for (size_t j = 0; j < part->count; j++) {
        double u = (double)j / (double)(part->count - 1);
        double fraction = u * u * (3 - 2 * u);
        part->fractions[j] = j > 0 ? fmax(fraction, part->fractions[j - 1]) : 0;
    }
}

static void draw_ages(block *self)
{
    const wfb_history *history = self->history;
    const wfb_history_request *request = self->request;

    for (size_t i = 0; i < self->count; i++) {
        size_t row = self->offset + i;
        uint64_t path = request->first + row;
        double onset = history->onset, age;

        if (history->onsets) {
            double u = wfb_uniform(request->key, STREAM_ONSET, path);
            onset = wfb_table_quantile(history->onsets, u);
        }
        age = onset;
        if (history->neutral) {
            double u = wfb_uniform(request->key, STREAM_NEUTRAL_AGE, path);
            self->neutral_ages[i] = wfb_history_neutral_age(history, onset, u);
            age = wfb_clock_advance(&history->drift, onset, self->neutral_ages[i]);
        }
        self->onsets[i] = onset;
        self->ages[i] = age;
        if (request->onsets)
            request->onsets[row] = (history->fixed_ago + onset) * request->unit;
        if (request->ages)
            request->ages[row] = (history->fixed_ago + age) * request->unit;
    }
}

/* Draw a phase at the scratch times, into the scratch frequencies. */
static int draw_phase(const block *self, phase *part, const wfb_pass *pass, uint64_t stream,
                      double far_frequency, const double *far_times)
{
    double far_frequencies[BLOCK];
    wfb_draw draw = {0};

    for (size_t i = 0; i < self->count; i++)
        far_frequencies[i] = far_frequency;
    memcpy(draw.key, self->request->key, sizeof draw.key);
    draw.stream = stream;
    draw.first = self->request->first + self->offset;
    draw.num_paths = self->count;
    draw.far_frequencies = far_frequencies;
    draw.far_times = far_times;
    draw.far_stride = 1;
    draw.cache = &part->cache;
    draw.times = self->times;
    draw.num_times = draw.times_stride = part->count;
    draw.frequencies = self->frequencies;
    return wfb_pass_sample(pass, &draw, self->poll);
}

static void copy_out(const block *self, const phase *part)
{
    const wfb_history_request *request = self->request;
    double fixed_ago = self->history->fixed_ago, unit = request->unit;

    for (size_t i = 0; i < self->count; i++) {
        size_t at = (self->offset + i) * request->num_times + part->column;
        const double *times = self->times + i * part->count;

        for (size_t j = 0; j < part->count; j++)
            request->times[at + j] = (fixed_ago + times[j]) * unit;
        memcpy(request->frequencies + at, self->frequencies + i * part->count,
               part->count * sizeof(double));
    }
}

static int draw_selected(const block *self, phase *part)
{
    const wfb_history *history = self->history;
    int error;

    for (size_t i = 0; i < self->count; i++) {
        size_t today = (self->offset + i) * self->request->num_times;

        self->request->times[today] = 0;
        self->request->frequencies[today] = history->end;
        wfb_clock_divide(&history->change, 0, self->onsets[i], part->fractions, part->count,
                         self->times + i * part->count);
    }
    error =
        draw_phase(self, part, history->selected, STREAM_SELECTED, history->standing, self->onsets);
    if (!error)
        copy_out(self, part);
    return error;
}

static int draw_neutral(const block *self, phase *part)
{
    const wfb_history *history = self->history;
    int error;

    for (size_t i = 0; i < self->count; i++) {
        for (size_t j = 0; j < part->count; j++)
            self->times[i * part->count + j] = part->fractions[j] * self->neutral_ages[i];
    }
    error = draw_phase(self, part, history->neutral, STREAM_NEUTRAL, 0, self->neutral_ages);
    if (!error) {
        for (size_t i = 0; i < self->count; i++) {
            wfb_clock_divide(&history->drift, self->onsets[i], self->ages[i], part->fractions,
                             part->count, self->times + i * part->count);
        }
        copy_out(self, part);
    }
    return error;
}

/* Share the columns out as the default grid does. The onset's column belongs to both phases. */
static void lay_out(const wfb_history *history, size_t num_times, phase *selected, phase *neutral)
{
    size_t fixed = history->fixed_ago > 0;
    size_t steps = num_times - 1 - fixed, neutral_steps = 0;

    if (history->neutral) {
        size_t usual = history->selected_steps + history->neutral_steps;
        double share = (double)steps * (double)history->neutral_steps / (double)usual;
        neutral_steps = (size_t)fmax(share, 1);
    }
    selected->column = fixed;
    selected->count = steps - neutral_steps + 1;
    neutral->column = fixed + steps - neutral_steps;
    neutral->count = neutral_steps > 0 ? neutral_steps + 1 : 0;
}

int wfb_history_draw(const wfb_history *history, const wfb_history_request *request,
                     const wfb_poll *poll)
{
    block self = {0};
    phase selected = {0}, neutral = {0};
    double *scratch = NULL;
    size_t unpolled = 0;
    int error = WFB_OK;

    self.history = history;
    self.request = request;
    self.poll = poll;
    if (request->times && request->num_paths > 0) {
        size_t rows = request->num_paths < BLOCK ? request->num_paths : BLOCK;
        size_t width = request->num_times + 1;

        if (request->num_times < SIZE_MAX / ((2 * BLOCK + 2) * sizeof(double)))
            scratch = malloc(width * (2 * rows + 1) * sizeof(double));
        if (!scratch) {
            error = WFB_ERR_MEMORY;
            goto out;
        }
        lay_out(history, request->num_times, &selected, &neutral);
        selected.fractions = scratch;
        neutral.fractions = scratch + selected.count;
        set_fractions(&selected);
        set_fractions(&neutral);
        self.times = scratch + width;
        self.frequencies = self.times + rows * width;
    }
    for (; !error && self.offset < request->num_paths; self.offset += self.count) {
        size_t left = request->num_paths - self.offset;

        if (unpolled > POLL_POINTS) {
            if (poll && poll->stop(poll->data)) {
                error = WFB_ERR_INTERRUPTED;
                goto out;
            }
            unpolled = 0;
        }
        unpolled += BLOCK * (request->num_times + AGE_POINTS);
        self.count = left < BLOCK ? left : BLOCK;
        draw_ages(&self);
        if (scratch)
            error = draw_selected(&self, &selected);
        if (!error && neutral.count > 0)
            error = draw_neutral(&self, &neutral);
    }
out:
    free(scratch);
    wfb_cache_free(&selected.cache);
    wfb_cache_free(&neutral.cache);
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

int wfb_history_sample(const wfb_history *history, uint64_t seed, uint64_t first, size_t num_paths,
                       size_t num_times, double *times, double *frequencies, double *onsets)
{
    wfb_history_request request = {0};

    if (!history || !times || !frequencies)
        return WFB_ERR_NULL;
    if (num_times < WFB_HISTORY_MIN_TIMES)
        return WFB_ERR_TIMES;
    request.key[0] = seed;
    request.first = first;
    request.num_paths = num_paths;
    request.num_times = num_times;
    request.unit = 1;
    request.times = times;
    request.frequencies = frequencies;
    request.onsets = onsets;
    return wfb_history_draw(history, &request, NULL);
}

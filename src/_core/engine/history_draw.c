/* Draw whole allele histories. */
#include "history.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "choice.h"

/* Each of a history's random parts has its own stream. */
enum { STREAM_ONSET = 8, STREAM_SELECTED, STREAM_NEUTRAL_AGE, STREAM_NEUTRAL };

/* The pass draws 16 paths at a time, and the oldest of them sets the cost. So the ages of a block
 * of histories are drawn first, and each phase then takes them by its length. A batch of those is
 * drawn into scratch space that stays in cache, and then copied out. */
#define BLOCK 1024
#define BATCH 16
/* Points between polls, a few milliseconds' worth. Drawing an age costs about as much as 100. */
#define POLL_POINTS 500000
#define AGE_POINTS 100

/* The columns that one phase fills, and where in the phase each lies. */
typedef struct {
    const wfb_pass *pass;
    int neutral;
    size_t column, count;
    size_t marks; /* so many of them are kept for the times of conditions, and have no fraction */
    double *fractions;
    wfb_choices choices;
} phase;

typedef struct {
    double length;
    uint32_t row; /* in the block */
} rank;

/* A block of histories on its way out. */
typedef struct {
    const wfb_history *history;
    const wfb_history_request *request;
    const wfb_poll *poll;
    size_t offset, count; /* the block's rows in the request */
    double onsets[BLOCK], neutral_ages[BLOCK], ages[BLOCK];
    rank ranks[BLOCK];
    double *times, *frequencies; /* scratch */
    size_t unpolled;
} block;

/* Steps shrink towards both ends of a phase, as the square root of the distance from the end: that
 * is where the allele is rare, and where a recessive or dominant one moves fastest. */
static void set_fractions(const phase *part)
{
    for (size_t j = 0; j < part->count - part->marks; j++) {
        double u = (double)j / (double)(part->count - part->marks - 1);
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

static int poll_after(block *self, size_t points)
{
    if ((self->unpolled += points) < POLL_POINTS)
        return WFB_OK;
    self->unpolled = 0;
    return self->poll && self->poll->stop(self->poll->data) ? WFB_ERR_INTERRUPTED : WFB_OK;
}

static int by_length(const void *first, const void *second)
{
    const rank *a = first, *b = second;
    return (a->length > b->length) - (a->length < b->length);
}

/* Merge the times of the conditions into a row of `count` times. Those that are older than the row
 * would leave it short, so as many more divide its last step. */
static void add_marks(const wfb_history *history, double *times, size_t count)
{
    const wfb_observation *marks =
        history->observations + history->num_observations - history->num_marks;
    double before = times[count - 2], onset = times[count - 1];
    size_t inside = 0;

    while (inside < history->num_marks && marks[inside].time < onset)
        inside++;
    for (size_t i = 1, spare = history->num_marks - inside; i <= spare; i++, count++)
        times[count - 1] = fmin(before + (onset - before) * (double)i / (double)(spare + 1), onset);
    times[count - 1] = onset;
    while (inside > 0) {
        size_t to = count + inside - 1;
        times[to] =
            times[count - 1] > marks[inside - 1].time ? times[--count] : marks[--inside].time;
    }
}

/* Undo the rounding that may take a path just out of a range, and keep a fixed allele at 1. */
static void enforce_conditions(const wfb_history *history, const double *times, size_t count,
                               double *x)
{
    size_t j = 0;

    for (size_t i = 0; i < history->num_observations; i++) {
        const wfb_observation *o = &history->observations[i];
        while (j + 1 < count && times[j] < o->time)
            j++;
        if (times[j] == o->time && j + 1 < count)
            x[j] = fmin(fmax(x[j], o->cut[0]), 1 - o->cut[1]);
    }
    for (j = history->segregating > 0 ? count - 1 : 0; j > 0; j--)
        x[j - 1] = x[j] == 1 && times[j] < history->segregating ? 1 : x[j - 1];
}

/* The times of a row's phase, counted from the anchor. */
static void set_times(const block *self, const phase *part, uint32_t row, double *times)
{
    if (part->neutral)
        wfb_clock_divide(&self->history->drift, self->onsets[row], self->ages[row], part->fractions,
                         part->count, times);
    else
        wfb_clock_divide(&self->history->change, 0, self->onsets[row], part->fractions,
                         part->count - part->marks, times);
    if (part->marks)
        add_marks(self->history, times, part->count - part->marks);
}

static void copy_out(const block *self, const phase *part, uint32_t row, const double *times,
                     const double *frequencies)
{
    const wfb_history_request *request = self->request;
    size_t today = (self->offset + row) * request->num_times, at = today + part->column;
    double fixed_ago = self->history->fixed_ago, unit = request->unit;

    if (!part->neutral)
        request->times[today] = 0, request->frequencies[today] = self->history->end;
    for (size_t j = 0; j < part->count; j++)
        request->times[at + j] = (fixed_ago + times[j]) * unit;
    memcpy(request->frequencies + at, frequencies, part->count * sizeof *frequencies);
}

static int draw_batch(const block *self, phase *part, const rank *ranks, size_t count)
{
    const wfb_history *history = self->history;
    double far_frequencies[BATCH], far_times[BATCH];
    uint32_t order[BATCH];
    wfb_draw draw = {.key = {self->request->key[0], self->request->key[1]},
                     .stream = part->neutral ? STREAM_NEUTRAL : STREAM_SELECTED,
                     .first = self->request->first + self->offset,
                     .order = order,
                     .num_paths = count,
                     .far_frequencies = far_frequencies,
                     .far_times = far_times,
                     .far_stride = 1,
                     .times = self->times,
                     .num_times = part->count,
                     .times_stride = part->count,
                     .frequencies = self->frequencies,
                     .choices = &part->choices};

    for (size_t i = 0; i < count; i++) {
        double *times = self->times + i * part->count;
        order[i] = ranks[i].row, far_times[i] = ranks[i].length;
        far_frequencies[i] = part->neutral ? 0 : history->standing;
        if (!part->neutral)
            set_times(self, part, order[i], times);
        for (size_t j = 0; part->neutral && j < part->count; j++)
            times[j] = part->fractions[j] * far_times[i]; /* that pass counts in drift */
    }
    int error = wfb_pass_sample(part->pass, &draw, self->poll);
    for (size_t i = 0; i < count && !error; i++) {
        double *times = self->times + i * part->count;
        if (part->neutral)
            set_times(self, part, order[i], times);
        else
            enforce_conditions(history, times, part->count, self->frequencies + i * part->count);
        copy_out(self, part, order[i], times, self->frequencies + i * part->count);
    }
    return error;
}

static int draw_phase(block *self, phase *part)
{
    int error = wfb_choices_reserve(&part->choices, part->pass, self->request->num_paths);

    for (uint32_t i = 0; i < self->count; i++)
        self->ranks[i] = (rank){part->neutral ? self->neutral_ages[i] : self->onsets[i], i};
    qsort(self->ranks, self->count, sizeof *self->ranks, by_length);
    for (size_t done = 0; done < self->count && !error; done += BATCH) {
        size_t left = self->count - done;
        error = draw_batch(self, part, self->ranks + done, left < BATCH ? left : BATCH);
        error = error ? error : poll_after(self, BATCH * part->count);
    }
    return error;
}

/* Share the columns out as the default grid does. The onset's column belongs to both phases. */
static void lay_out(const wfb_history *history, size_t num_times, phase *selected, phase *neutral)
{
    size_t fixed = history->fixed_ago > 0;
    size_t steps = num_times - 1 - fixed - history->num_marks, neutral_steps = 0;

    if (history->neutral) {
        size_t usual = history->selected_steps + history->neutral_steps;
        double share = (double)steps * (double)history->neutral_steps / (double)usual;
        neutral_steps = (size_t)fmax(share, 1);
    }
    selected->column = fixed;
    selected->marks = history->num_marks;
    selected->count = steps - neutral_steps + 1 + selected->marks;
    neutral->column = fixed + selected->count - 1;
    neutral->count = neutral_steps > 0 ? neutral_steps + 1 : 0;
}

int wfb_history_draw(const wfb_history *history, const wfb_history_request *request,
                     const wfb_poll *poll)
{
    block *self = malloc(sizeof *self);
    phase selected = {.pass = history->selected},
          neutral = {.pass = history->neutral, .neutral = 1};
    double *scratch = NULL;
    int error = WFB_ERR_MEMORY;

    if (!self)
        goto out;
    self->history = history, self->request = request, self->poll = poll, self->unpolled = 0;
    if (request->times && request->num_paths > 0) {
        size_t rows = request->num_paths < BATCH ? request->num_paths : BATCH;
        size_t width = request->num_times + 1;

        if (request->num_times < SIZE_MAX / ((2 * BATCH + 2) * sizeof(double)))
            scratch = malloc(width * (2 * rows + 1) * sizeof(double));
        if (!scratch)
            goto out;
        lay_out(history, request->num_times, &selected, &neutral);
        selected.fractions = scratch;
        neutral.fractions = scratch + selected.count;
        set_fractions(&selected);
        set_fractions(&neutral);
        self->times = scratch + width;
        self->frequencies = self->times + rows * width;
    }
    error = WFB_OK;
    for (self->offset = 0; !error && self->offset < request->num_paths; self->offset += BLOCK) {
        size_t left = request->num_paths - self->offset;

        self->count = left < BLOCK ? left : BLOCK;
        draw_ages(self);
        error = poll_after(self, BLOCK * AGE_POINTS);
        if (!error && scratch)
            error = draw_phase(self, &selected);
        if (!error && neutral.count > 0)
            error = draw_phase(self, &neutral);
    }
out:
    free(self);
    free(scratch);
    wfb_choices_free(&selected.choices);
    wfb_choices_free(&neutral.choices);
    return error;
}

int wfb_history_sample(const wfb_history *history, uint64_t seed, uint64_t first, size_t num_paths,
                       size_t num_times, double *times, double *frequencies, double *onsets)
{
    wfb_history_request request = {0};

    if (!history || !times || !frequencies)
        return WFB_ERR_NULL;
    if (num_times < wfb_history_fewest_times(history))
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

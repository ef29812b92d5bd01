/* From a history's conditions to its anchor, its range of onsets and the pass's observations. */
#include "history.h"

#include <stdlib.h>

#include "binomial.h"

static int admits(const wfb_condition *c, double x)
{
    return c->low <= x && x <= c->high && (x > 0 || c->copies == 0)
           && (x < 1 || c->copies == c->chromosomes);
}

static int by_time(const void *first, const void *second)
{
    const wfb_condition *a = *(const wfb_condition *const *)first;
    const wfb_condition *b = *(const wfb_condition *const *)second;
    return a->ago != b->ago ? (a->ago > b->ago) - (a->ago < b->ago) : (a > b) - (a < b);
}

/* A range without width pins the anchor, if nothing else has: today, or where the allele is fixed.
 * Returns whether it may have fixed before the anchor. */
static int set_anchor(wfb_history *self, const wfb_history_spec *spec)
{
    const wfb_condition *end = spec->conditions + spec->num_conditions;

    self->end = spec->end, self->fixed_ago = spec->fixed_ago;
    for (const wfb_condition *c = spec->conditions; c < end && spec->end == 0; c++) {
        if (c->low == 1 && (self->end == 0 || self->end == 1))
            self->end = 1, self->fixed_ago = fmax(self->fixed_ago, c->ago);
        else if (c->ago == 0 && c->low == c->high && self->end == 0)
            self->end = c->low;
    }
    return spec->end == 0 && (self->end == 0 || self->end == 1);
}

static int add_observation(wfb_history *self, const wfb_condition *c, double time)
{
    wfb_observation *o = self->observations + self->num_observations;

    if (self->num_observations > 0 && o[-1].time == time) {
        o--;
    } else {
        self->num_observations++;
        self->num_marks += time > 0;
    }
    o->time = time, o->count += c->copies, o->size += c->chromosomes;
    o->cut[0] = fmax(o->cut[0], c->low), o->cut[1] = fmax(o->cut[1], 1 - c->high);
    self->log_binomial += wfb_log_choose(c->chromosomes, c->copies);
    if (!admits(c, 1))
        self->segregating = fmin(self->segregating, time);
    return o->cut[0] < 1 - o->cut[1] ? WFB_OK : WFB_ERR_CONDITIONS;
}

/* Take in the next older condition. */
static int add_condition(wfb_history *self, const wfb_history_spec *spec, const wfb_condition *c)
{
    double time = c->ago - self->fixed_ago;
    int known = spec->youngest == spec->oldest;

    if (self->end > 0 && time <= 0)
        return admits(c, self->end) ? WFB_OK : WFB_ERR_CONDITIONS;
    if (spec->standing > 0 && time > 0 && c->ago >= spec->youngest)
        return WFB_ERR_BEFORE_ONSET;
    if (time >= self->oldest) /* before the allele arose */
        return admits(c, 0) ? WFB_OK : WFB_ERR_CONDITIONS;
    if (c->high == 0) {
        self->oldest = time;
        return !known && time > self->youngest && admits(c, 0) ? WFB_OK : WFB_ERR_CONDITIONS;
    }
    if (c->low == c->high)
        return c->low == 1 || time == 0 ? WFB_ERR_CONDITIONS : WFB_ERR_EXACT_PAST;
    if (!admits(c, 0))
        self->youngest = fmax(self->youngest, time);
    return add_observation(self, c, time);
}

/* The condition that put the anchor at a fixation in the past. */
static size_t fixation_of(const wfb_history *self, const wfb_history_spec *spec)
{
    for (size_t i = 0; i < spec->num_conditions; i++) {
        if (spec->conditions[i].low == 1 && spec->conditions[i].ago == self->fixed_ago)
            return i;
    }
    return WFB_NO_CULPRIT;
}

int wfb_history_set_conditions(wfb_history *self, const wfb_history_spec *spec, size_t *culprit)
{
    size_t count = spec->num_conditions;
    const wfb_condition **order = malloc((count + 1) * sizeof *order);
    int may_fix = set_anchor(self, spec), mutates_away = spec->periods->theta[1] > 0;
    int error = WFB_OK;

    self->standing = spec->standing;
    self->youngest = fmax(spec->youngest - self->fixed_ago, 0);
    self->oldest = spec->oldest - self->fixed_ago;
    self->segregating = may_fix && !mutates_away ? INFINITY : 0;
    if (!(self->oldest > 0) || (may_fix && mutates_away && self->end == 1)) {
        *culprit = fixation_of(self, spec);
        error = WFB_ERR_CONDITIONS;
    } else if (!order || !(self->observations = calloc(count + 1, sizeof *self->observations))) {
        error = WFB_ERR_MEMORY;
    }
    for (size_t i = 0; i < count && !error; i++)
        order[i] = &spec->conditions[i];
    if (!error)
        qsort(order, count, sizeof *order, by_time);
    for (size_t i = 0; i < count && !error; i++) {
        if ((error = add_condition(self, spec, order[i])))
            *culprit = (size_t)(order[i] - spec->conditions);
    }
    free(order);
    /* A condition at the very time at which the allele was absent says no more. */
    for (; self->num_marks > 0 && !error; self->num_marks--, self->num_observations--) {
        const wfb_observation *last = &self->observations[self->num_observations - 1];
        if (last->time < self->oldest)
            break;
        self->segregating = self->segregating < last->time ? self->segregating : INFINITY;
    }
    self->onset = spec->youngest == spec->oldest ? self->oldest : 0;
    return !error && isinf(self->segregating) && isinf(self->oldest) ? WFB_ERR_ENDLESS_AGES : error;
}

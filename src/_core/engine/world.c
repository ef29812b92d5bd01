#include "world.h"

#include <stdlib.h>
#include <string.h>

#define MOST_DEMES 10000
#define LARGEST_SIZE 1e300
#define SLACK (1 + 1e-9) /* forgives rounding in a sum of rates */

static int is_span(double start, double end) { return end >= 0 && start > end; }
static int is_size(double size) { return size > 0 && size <= LARGEST_SIZE; }
static int is_share(double share) { return share >= 0 && share <= 1; }

static int check(const wfb_demography *d)
{
    size_t count = d->num_demes;
    int good = count > 0 && count <= MOST_DEMES;

    if (!d->epochs || (d->num_migrations && !d->migrations) || (d->num_pulses && !d->pulses))
        return WFB_ERR_NULL;
    for (size_t i = 0; i < d->num_epochs; i++) {
        const wfb_deme_epoch *e = &d->epochs[i];
        good &= e->deme < count && is_span(e->start, e->end) && is_size(e->start_size)
                && is_size(e->end_size) && (isfinite(e->start) || e->start_size == e->end_size);
    }
    for (size_t i = 0; i < d->num_migrations; i++) {
        const wfb_migration *m = &d->migrations[i];
        good &= m->source < count && m->dest < count && m->source != m->dest
                && is_span(m->start, m->end) && is_share(m->rate);
    }
    for (size_t i = 0; i < d->num_pulses; i++) {
        const wfb_pulse *p = &d->pulses[i];
        good &= p->source < count && p->dest < count && p->source != p->dest && p->time > 0
                && isfinite(p->time) && is_share(p->proportion)
                && (i == 0 || p->time <= p[-1].time);
    }
    return good ? WFB_OK : WFB_ERR_DEMOGRAPHY;
}

static int ascending(const void *first, const void *second)
{
    double a = *(const double *)first, b = *(const double *)second;
    return (a > b) - (a < b);
}

/* Begin an era today, and at every time at which something changes. */
static int cut_eras(wfb_world *self, const wfb_demography *d)
{
    size_t count = 0, room = 2 * (d->num_epochs + d->num_migrations) + d->num_pulses + 1;
    double *times = malloc(room * sizeof *times);

    if (!times)
        return WFB_ERR_MEMORY;
    times[count++] = 0;
    for (size_t i = 0; i < d->num_epochs; i++)
        times[count++] = d->epochs[i].start, times[count++] = d->epochs[i].end;
    for (size_t i = 0; i < d->num_migrations; i++)
        times[count++] = d->migrations[i].start, times[count++] = d->migrations[i].end;
    for (size_t i = 0; i < d->num_pulses; i++)
        times[count++] = d->pulses[i].time;
    qsort(times, count, sizeof *times, ascending);
    size_t distinct = 1;
    for (size_t i = 1; i < count && isfinite(times[i]); i++) {
        if (times[i] > times[distinct - 1])
            times[distinct++] = times[i];
    }
    int error = wfb_clock_init(&self->clock, distinct);
    if (!error && !(self->eras = calloc(distinct + 1, sizeof *self->eras)))
        error = WFB_ERR_MEMORY;
    for (; !error && self->num_eras < distinct; self->num_eras++) {
        self->eras[self->num_eras].end = times[self->num_eras];
        self->eras[self->num_eras + 1].end = INFINITY;
        wfb_clock_append(&self->clock, times[self->num_eras], 1);
    }
    free(times);
    return error;
}

static int set_sizes(wfb_world *self, const wfb_demography *d)
{
    for (size_t k = 0; k < self->num_eras; k++) {
        if (!(self->eras[k].sizes = calloc(self->num_demes, sizeof(wfb_size))))
            return WFB_ERR_MEMORY;
    }
    for (size_t i = 0; i < d->num_epochs; i++) {
        const wfb_deme_epoch *e = &d->epochs[i];
        double growth = (log(e->end_size) - log(e->start_size)) / (e->start - e->end);

        for (const wfb_era *era = wfb_era_at(self, e->end); era->end < e->start; era++) {
            if (era->sizes[e->deme].size > 0 || !isfinite(growth))
                return WFB_ERR_DEMOGRAPHY;
            era->sizes[e->deme] = (wfb_size){e->end_size, growth, e->end};
        }
    }
    return WFB_OK;
}

static int is_in_force(const wfb_migration *flow, const wfb_era *era)
{
    return flow->rate > 0 && flow->end <= era->end && era->end < flow->start;
}

/* Sort the migrations of an era by `dest`, by counting them. */
static int set_flows(const wfb_world *self, wfb_era *era, size_t num_migrations)
{
    size_t *first = era->first_flow = calloc(self->num_demes + 2, sizeof *first);

    if (!first)
        return WFB_ERR_MEMORY;
    for (size_t i = 0; i < num_migrations; i++)
        first[self->migrations[i].dest + 2] += is_in_force(&self->migrations[i], era);
    for (size_t deme = 0; deme < self->num_demes; deme++)
        first[deme + 2] += first[deme + 1];
    if (!(era->flows = malloc((first[self->num_demes + 1] + 1) * sizeof *era->flows)))
        return WFB_ERR_MEMORY;
    for (size_t i = 0; i < num_migrations; i++) {
        const wfb_migration *flow = &self->migrations[i];
        if (is_in_force(flow, era))
            era->flows[first[flow->dest + 1]++] = flow;
    }
    for (size_t deme = 0; deme < self->num_demes; deme++) {
        double total = 0;
        for (size_t i = first[deme]; i < first[deme + 1]; i++) {
            total += era->flows[i]->rate;
            if (total > SLACK || !era->sizes[deme].size || !era->sizes[era->flows[i]->source].size)
                return WFB_ERR_DEMOGRAPHY;
        }
    }
    return WFB_OK;
}

/* Whether a deme has chromosomes at the start of an era: its own, or those of the first `count` of
 * the pulses at that time, which is where the next older era ends. */
static int is_peopled(const wfb_era *older, size_t deme, size_t count)
{
    int found = older->sizes[deme].size > 0;
    for (size_t i = 0; i < count && !found; i++)
        found = older->pulses[i].dest == deme && older->pulses[i].proportion == 1;
    return found;
}

/* Give each era its pulses. No chromosome may come from nowhere. */
static int set_pulses(wfb_world *self)
{
    const wfb_pulse *pulse = self->pulses, *end = pulse + self->num_pulses;

    for (wfb_era *era = self->eras + self->num_eras - 1; era > self->eras; era--) {
        for (era->pulses = pulse; pulse < end && pulse->time == era->end; pulse++) {
            if (!is_peopled(era, pulse->source, era->num_pulses++))
                return WFB_ERR_DEMOGRAPHY;
        }
        for (size_t deme = 0; deme < self->num_demes; deme++) {
            if (era[-1].sizes[deme].size > 0 && !is_peopled(era, deme, era->num_pulses))
                return WFB_ERR_DEMOGRAPHY;
        }
    }
    return WFB_OK;
}

static void *copy_of(const void *items, size_t count, size_t size)
{
    void *copy = malloc(count * size + 1);
    return copy && count ? memcpy(copy, items, count * size) : copy;
}

int wfb_world_create(const wfb_demography *d, wfb_world **world)
{
    int error = check(d);
    wfb_world *self = error ? NULL : calloc(1, sizeof *self);

    *world = NULL;
    if (!self)
        return error ? error : WFB_ERR_MEMORY;
    self->num_demes = d->num_demes, self->num_pulses = d->num_pulses;
    self->migrations = copy_of(d->migrations, d->num_migrations, sizeof *d->migrations);
    self->pulses = copy_of(d->pulses, d->num_pulses, sizeof *d->pulses);
    error = self->migrations && self->pulses ? cut_eras(self, d) : WFB_ERR_MEMORY;
    if (!error)
        error = set_sizes(self, d);
    for (size_t k = 0; !error && k < self->num_eras; k++)
        error = set_flows(self, &self->eras[k], d->num_migrations);
    if (!error)
        error = set_pulses(self);
    if (error)
        wfb_world_free(self);
    else
        *world = self;
    return error;
}

void wfb_world_free(wfb_world *world)
{
    if (!world)
        return;
    for (size_t k = 0; k < world->num_eras; k++) {
        free(world->eras[k].sizes);
        free(world->eras[k].flows);
        free(world->eras[k].first_flow);
    }
    wfb_clock_free(&world->clock);
    free(world->eras);
    free(world->migrations);
    free(world->pulses);
    free(world);
}

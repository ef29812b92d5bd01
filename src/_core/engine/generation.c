/* One Wright-Fisher generation in several demes, up to its drift. */
#include "world.h"

#include <stdlib.h>
#include <string.h>

int wfb_generation_init(wfb_generation *self)
{
    size_t count = self->world->num_demes;

    self->selected = calloc(5 * count, sizeof(double));
    self->pulse_frequencies = calloc(self->world->num_pulses + 1, sizeof *self->pulse_frequencies);
    if (!self->selected || !self->pulse_frequencies)
        return WFB_ERR_MEMORY;
    self->mutated = self->selected + count;
    self->migrated = self->mutated + count;
    self->pulsed = self->migrated + count;
    self->natives = self->pulsed + count;
    return WFB_OK;
}

void wfb_generation_free(wfb_generation *self)
{
    free(self->selected);
    free(self->pulse_frequencies);
}

/* The allele's share of the gametes of parents in Hardy-Weinberg proportions. */
static double after_selection(double x, const wfb_fitness *f)
{
    double carriers = x * (1 + f->s * (x + f->h * (1 - x)));
    double others = (1 - x) * (1 + f->s * f->h * x);

    return carriers + others > 0 ? carriers / (carriers + others) : x;
}

static void select_and_mutate(wfb_generation *self, double parents_ago, const double *parents)
{
    size_t count = self->world->num_demes;

    memcpy(self->selected, parents, count * sizeof *parents);
    for (size_t i = 0; i < self->num_fitness; i++) {
        const wfb_fitness *f = &self->fitness[i];
        int all = f->deme == WFB_ALL_DEMES;

        if (!(f->start >= parents_ago && parents_ago > f->end))
            continue;
        for (size_t deme = all ? 0 : f->deme; deme < (all ? count : f->deme + 1); deme++)
            self->selected[deme] = after_selection(parents[deme], f);
    }
    for (size_t deme = 0; deme < count; deme++) {
        double x = self->selected[deme];
        self->mutated[deme] = x + self->u * (1 - x) - self->v * x;
    }
}

static void migrate(wfb_generation *self, const wfb_era *era, double ago)
{
    for (size_t deme = 0; deme < self->world->num_demes; deme++) {
        double own = self->mutated[deme], change = 0, immigrants = 0;

        for (size_t i = era->first_flow[deme]; i < era->first_flow[deme + 1]; i++) {
            double rate = wfb_flow_rate(era->flows[i], ago);
            change += rate * (self->mutated[era->flows[i]->source] - own);
            immigrants += rate;
        }
        self->migrated[deme] = self->pulsed[deme] = own + change;
        self->natives[deme] = immigrants < 1 ? 1 - immigrants : 0;
    }
}

void wfb_breed(wfb_generation *self, const wfb_era *era, double ago, const double *parents)
{
    select_and_mutate(self, ago + 1, parents);
    migrate(self, era, ago);
    /* The eras' pulses lie together in one array, the oldest first. */
    for (self->num_pulses = 0; (++era)->end <= ago + 1; self->num_pulses += era->num_pulses)
        self->pulses = era->pulses;
    for (size_t i = 0; i < self->num_pulses; i++) {
        const wfb_pulse *pulse = &self->pulses[i];
        double source = self->pulsed[pulse->source], *dest = &self->pulsed[pulse->dest];

        *dest = pulse->proportion == 1 ? source : *dest + pulse->proportion * (source - *dest);
        self->pulse_frequencies[i][0] = source, self->pulse_frequencies[i][1] = *dest;
    }
}

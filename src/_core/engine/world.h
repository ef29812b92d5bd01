/* A demography laid out by time, and what one generation does to an allele's frequencies in it.
 * Histories run these generations forward, and genealogies follow them back. */
#ifndef WFB_WORLD_H
#define WFB_WORLD_H

#include <math.h>

#include "clock.h"
#include "wfbridge.h"

/* A deme's size is size exp(-growth (time - since)), or 0 where it does not exist. */
typedef struct {
    double size, growth, since;
} wfb_size;

/* A span of time, from `end` back to the next era's, in which no epoch or migration changes. */
typedef struct {
    double end;
    wfb_size *sizes;             /* for each deme */
    const wfb_migration **flows; /* those in force, in order of `dest` */
    size_t *first_flow;          /* of each deme, and one past the last */
    /* Those at the time `end`, in the order in which they happen. */
    const wfb_pulse *pulses;
    size_t num_pulses;
} wfb_era;

typedef struct {
    size_t num_demes, num_eras, num_pulses;
    wfb_era *eras;   /* from today back, and one more that ends at infinity */
    wfb_clock clock; /* finds the era of a time */
    wfb_migration *migrations;
    wfb_pulse *pulses;
} wfb_world;

/* It checks and copies the demography. On failure *world is NULL. */
int wfb_world_create(const wfb_demography *demography, wfb_world **world);
void wfb_world_free(wfb_world *world);

static inline const wfb_era *wfb_era_at(const wfb_world *world, double time)
{
    return &world->eras[wfb_clock_epoch(&world->clock, time)];
}

static inline double wfb_size_at(const wfb_size *size, double time)
{
    return size->growth == 0 ? size->size : size->size * exp(size->growth * (size->since - time));
}

/* In a discrete generation: twice a whole number of individuals, and at least one of them. */
static inline double wfb_chromosomes(const wfb_size *size, double time)
{
    return size->size == 0 ? 0 : 2 * fmax(floor(wfb_size_at(size, time) + 0.5), 1);
}

/* The allele's frequency in each deme after each stage of making a generation, in their order:
 * selection among the parents, mutation, migration and pulses. Drift comes after these. */
typedef struct {
    const wfb_world *world;
    const wfb_fitness *fitness;
    size_t num_fitness;
    double u, v;
    double *selected, *mutated, *migrated, *pulsed;
    double *natives; /* the share of each deme whose parents are its own */
    /* The generation's pulses, and for each the frequencies of its source and its result. */
    const wfb_pulse *pulses;
    size_t num_pulses;
    double (*pulse_frequencies)[2];
} wfb_generation;

/* The caller sets the first five fields, and frees it also after an error. */
int wfb_generation_init(wfb_generation *generation);
void wfb_generation_free(wfb_generation *generation);

/* Make the generation `ago`, which lies in `era`, from the frequencies of its parents. */
void wfb_breed(wfb_generation *generation, const wfb_era *era, double ago, const double *parents);

/* A migration acts on a generation only if its parents also live while it lasts. */
static inline double wfb_flow_rate(const wfb_migration *flow, double ago)
{
    return ago + 1 < flow->start ? flow->rate : 0;
}

#endif

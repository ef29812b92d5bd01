/* The lineages of a simulation, each in the class of one deme and allele, and the events whose
 * rates do not depend on the allele's history. coalescent.c takes them through time. */
#ifndef WFB_LINEAGES_H
#define WFB_LINEAGES_H

#include "ancestry.h"
#include "coalescent.h"

enum { OTHERS, CARRIERS };

typedef struct {
    wfb_pool pool;    /* weighted by each lineage's rate of recombination and gene conversion */
    double pair_rate; /* at which two coalesce, while that is steady; otherwise 0 */
    double move_rate; /* at which one migrates, while migration is continuous */
} wfb_class;

typedef struct {
    const wfb_coalescent_request *request;
    const wfb_poll *poll;
    size_t unpolled;
    wfb_rng rng;
    wfb_ancestry ancestry;
    wfb_rate_map map;
    size_t num_demes;
    size_t
        num_classes; /* in use: the others of each deme and then, while any exist, the carriers */
    wfb_class *classes;
    const double *frequencies; /* now, in each deme; NULL before the allele's origin */
    const wfb_era *era;
    double time;
    double hazard; /* that is left until the next steady event */
} wfb_lineages;

/* It starts as zeros, and the caller frees it also after an error. */
int wfb_lineages_init(wfb_lineages *self, const wfb_coalescent_request *request,
                      const wfb_poll *poll, wfb_tables *tables);
void wfb_lineages_free(wfb_lineages *self);

static inline wfb_class *wfb_class_of(const wfb_lineages *self, size_t deme, int allele)
{
    return &self->classes[deme + (size_t)allele * self->num_demes];
}

static inline double wfb_pairs(const wfb_class *members)
{
    double count = (double)members->pool.count;
    return count * (count - 1) / 2;
}

static inline double wfb_exponential(wfb_lineages *self) { return -log(wfb_rng_fine(&self->rng)); }

/* Count one step of work. It may return WFB_ERR_INTERRUPTED. */
int wfb_lineages_poll(wfb_lineages *self);

/* Put a lineage in a class, unless it is empty. */
int wfb_enter(wfb_lineages *self, wfb_class *members, wfb_lineage lineage);
/* Take any one out of a class. */
wfb_lineage wfb_leave(wfb_lineages *self, wfb_class *members);

/* Two of a class coalesce, or one mutates into the other class of its deme. */
int wfb_coalesce(wfb_lineages *self, wfb_class *members);
int wfb_mutate(wfb_lineages *self, wfb_class *members);
/* Each lineage of a class moves to another with this chance. */
int wfb_move(wfb_lineages *self, wfb_class *from, wfb_class *to, double chance);

/* The total rate of the steady events: recombination, gene conversion, and those of `pair_rate` and
 * `move_rate`. Then one of these events, and a new `hazard`. */
double wfb_steady_rate(const wfb_lineages *self);
int wfb_steady_event(wfb_lineages *self, double rate);

/* End the carriers in the allele's first copy, and go on without the selected site. */
int wfb_pass_origin(wfb_lineages *self);

#endif

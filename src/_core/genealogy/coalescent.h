/* The structured coalescent with recombination (Hudson and Kaplan 1988), along one allele's history
 * and then on to the roots.
 *
 * Each lineage is in a class: its deme, and whether it carries the allele. Back in time, a class of
 * frequency y among 2N chromosomes has these rates in a generation:
 *
 *     a pair coalesces                        1 / (2N y)
 *     a lineage mutates into the other class  mu (1 - y) / y, with mu = u for carriers, else v
 *     a lineage moves to the deme j           m_j y_j / y, for the share m_j that comes from there
 *     a lineage recombines                    the map's length over its segments and the site
 *
 * The part that recombination or gene conversion cuts off from the site is a carrier with the
 * allele's frequency. A history in discrete generations is followed a generation at a time: a
 * lineage then mutates or moves with the exact chance that wfb_breed implies. Before the allele's
 * origin there are only the others, with y = 1. Callers check the arguments. Times are in
 * generations ago.
 */
#ifndef WFB_COALESCENT_H
#define WFB_COALESCENT_H

#include "pass.h"
#include "rate_map.h"
#include "tables.h"
#include "world.h"

/* Chromosomes from one deme at one time. */
typedef struct {
    double time;
    double generation; /* the nearest in which the deme exists */
    int32_t deme, chromosomes;
    int32_t carriers; /* or negative, for a binomial number */
} wfb_sample_set;

typedef struct {
    const wfb_world *world;
    /* The history, which has no times at all for a neutral genealogy. In one deme its points may be
     * joined by straight lines: then the times never fall, the first is 0 and the last frequency is
     * 0. Otherwise `times` is NULL, and there is a row of frequencies for each generation. */
    const double *times, *frequencies;
    size_t num_times;
    const wfb_fitness *fitness; /* only for generations */
    size_t num_fitness;
    double u, v;
    /* Per base; that of base k is for a break just before it. It begins no later than the site. */
    wfb_steps recombination;
    double conversion_rate, tract_length;
    double left, right; /* the bases that are followed */
    double site;        /* which may lie outside them */
    /* At least 2 chromosomes, whose lineages can all meet. Their nodes are in this order. */
    const wfb_sample_set *samples;
    size_t num_sets;
    uint64_t key[2], replicate;
} wfb_coalescent_request;

/* Fill `tables` and their index. The mutations are the selected site's, in no order. The caller
 * frees the tables, also after an error. WFB_ERR_FREQUENCY means that the history could not have
 * happened in the world. `poll` may be NULL. */
int wfb_coalescent_run(const wfb_coalescent_request *request, const wfb_poll *poll,
                       wfb_tables *tables);

#endif

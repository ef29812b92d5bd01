/* The structured coalescent with recombination (Hudson and Kaplan 1988), along one allele's
 * history.
 *
 * Each lineage is in the class of carriers or in that of the others. Back in time, a class of
 * frequency y among 2N chromosomes has these rates in a generation:
 *
 *     a pair coalesces                        1 / (2N y)
 *     a lineage mutates into the other class  mu (1 - y) / y, with mu = u for carriers, else v
 *     a lineage recombines                    the map's length over its segments and the site
 *
 * The part that recombination cuts off from the site is a carrier with the allele's frequency.
 * Callers check the arguments. Times are in generations ago.
 */
#ifndef WFB_COALESCENT_H
#define WFB_COALESCENT_H

#include "ancestry.h"
#include "pass.h"

/* Each value holds from its start until the next. The starts increase from 0. */
typedef struct {
    const double *starts, *values;
    size_t count;
} wfb_steps;

typedef struct {
    /* Joined by straight lines. The times never fall, the first is 0 and the last frequency is 0.
     */
    const double *times, *frequencies;
    size_t num_times;
    wfb_steps sizes; /* in diploids */
    double u, v;
    wfb_steps recombination; /* per base; that of base k is for a break just before it */
    double length, site;
    int32_t samples;  /* chromosomes, at least 2 */
    int32_t carriers; /* or negative, for a binomial number */
    uint64_t key[2], replicate;
} wfb_coalescent_request;

/* Fill `tables` back to the history's oldest time. The caller frees them, also after an error.
 * `poll` may be NULL. */
int wfb_coalescent_run(const wfb_coalescent_request *request, const wfb_poll *poll,
                       wfb_tables *tables);

/* One of the replicate's seeds for msprime, from 1 to 2^32 - 1. */
uint32_t wfb_coalescent_seed(const uint64_t key[2], uint64_t replicate, unsigned which);

#endif

/* An allele's histories in several demes: generations run forward until one run meets the
 * conditions. Each history has its own generator, so it is exact and independent of the others. */
#ifndef WFB_DEME_HISTORY_H
#define WFB_DEME_HISTORY_H

#include "history.h"
#include "world.h"

/* The oldest generation in which an allele may arise. */
#define WFB_MOST_GENERATIONS 10000000

/* What became of the runs of a search. A run that met every condition is a success. */
typedef struct {
    double runs, successes;
    double work;
    /* Of the latest condition that any run failed: its number, and how many failed there. If none
     * did, it is WFB_NO_CULPRIT, and all runs lost the allele. */
    size_t culprit;
    double failures;
    /* A run succeeds this many times as often, in logarithm, as a mutation meets the conditions. */
    double log_gain;
} wfb_search;

/* wfb_deme_history_create for a world that outlives the history. It does not look for a history.
 * If no history can meet the conditions, search->culprit may name one. */
int wfb_deme_history_prepare(const wfb_world *world, const wfb_allele *allele, wfb_search *search,
                             wfb_deme_history **history);

/* Run until there are `wanted` successes, or for several seconds. Without any, that is an error.
 * The result does not depend on the machine's speed. */
int wfb_deme_history_search(const wfb_deme_history *history, const uint64_t key[2], double wanted,
                            const wfb_poll *poll, wfb_search *search);

/* wfb_deme_history_sample without its checks. */
int wfb_deme_history_draw(const wfb_deme_history *history, const uint64_t key[2], uint64_t path,
                          const wfb_poll *poll, double *frequencies, size_t *age);

#endif

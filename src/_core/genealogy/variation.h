/* Neutral mutations on a finished genealogy, and the haplotypes that they give. */
#ifndef WFB_VARIATION_H
#define WFB_VARIATION_H

#include "pass.h"
#include "rate_map.h"
#include "tables.h"

/* Add mutations of the Jukes-Cantor model on whole bases: a site's ancestral base is any of the
 * four, and each mutation changes the base above it into any other. The tables must have their
 * index, and may hold the selected site's mutations, where `rates` must then be 0. All end up in
 * tskit's order, with their parents. */
int wfb_add_mutations(wfb_tables *tables, wfb_steps rates, const uint64_t key[2],
                      uint64_t replicate, const wfb_poll *poll);

/* The sites at which some but not all samples differ from the ancestral base. `positions` has room
 * for every mutation. `bits` is zeros, with `width` bytes for each sample, and gets a bit for each
 * such site, the highest first, that is 1 where the sample differs. */
int wfb_haplotypes(const wfb_tables *tables, const wfb_poll *poll, double *positions, size_t *count,
                   uint8_t *bits, size_t width);

#endif

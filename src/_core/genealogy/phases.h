/* The three ways in which lineages go back in time. Each takes them from self->time to `until`,
 * between which no sample is taken. */
#ifndef WFB_PHASES_H
#define WFB_PHASES_H

#include "lineages.h"

/* Along a straight line from the frequency `now` to `then`, in one deme of constant size. */
int wfb_cross_line(wfb_lineages *self, double until, double now, double then);

/* From the generation at self->time to its parents, whose frequencies are given. */
int wfb_cross_generation(wfb_lineages *self, wfb_generation *generation, const double *parents);

/* Without the allele, within self->era. It stops early if nothing is left to happen. */
int wfb_cross_neutral(wfb_lineages *self, double until);

#endif

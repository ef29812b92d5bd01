/* The Markov chain that carries the likelihood of a time series: one step, and the weights of the
 * samples between two steps. docs/likelihood-method.md derives both.
 *
 * All is on the clock of drift, where the size is 1. A function of the frequency is an array with a
 * value for each node, padded to whole blocks of lanes. Two more values follow, for an allele that
 * has been lost and one that has been fixed.
 */
#ifndef WFB_CHAIN_H
#define WFB_CHAIN_H

#include "mutation.h"

#define WFB_CHAIN_TERMS 5 /* that each of a knot's two gaps adds to its log weight */
#define WFB_CHAIN_CORRECTIONS 3

/* Quadrature nodes, with 0 first and 1 last. Index 0 of a pair is the view from 0, and 1 from 1. */
typedef struct {
    int count, padded;
    const double *frequency[2], *log_frequency[2], *angle[2];
    const double
        *log_width; /* in the angle, times the node's part of the density's symmetric form */
    double theta[2];
    wfb_pole pole[2];
} wfb_nodes;

/* What acts during a step. The rate of drift is drift (1 + tilt (2u - 1)) at the fraction u. The
 * nodes can resolve a step of `least_drift`, so a narrower one is widened to that. */
typedef struct {
    double drift, tilt, least_drift, sigma[WFB_SELECTION_TERMS];
} wfb_forces;

/* A block of sources, the targets that it can reach, and the neutral step that each takes. */
typedef struct {
    int first, count;
    double angle[2][WFB_LANES], drift[WFB_LANES], absorbed[2][WFB_LANES], staying[WFB_LANES];
} wfb_band;

typedef struct {
    const wfb_nodes *sources, *targets;
    wfb_forces forces;
    double reach; /* in standard deviations */
    wfb_band *bands;
    double *chances; /* for each band, target and lane */
} wfb_step;

/* The samples at a knot. `terms` are those of the gap after it and then of the gap before: the
 * powers of x and 1 - x, and the factors of that gap's `corrections`. Any pointer may be NULL. */
typedef struct {
    const double *terms, *corrections[2], *log_weights;
} wfb_samples;

typedef struct {
    /* Fill in the bands, and return how many chances they need. */
    size_t (*aim)(wfb_step *step);
    void (*fill)(wfb_step *step);
    /* x -> E[function(X after the step) | X = x], for functions that lie `stride` apart. */
    void (*pull)(const wfb_step *step, size_t rows, size_t stride, const double *in, double *out);
    /* What sharing a sample between two knots leaves out, for each node. */
    void (*correct)(const wfb_nodes *nodes, const wfb_forces *forces, int counted, double *out);
    /* Multiply a function by the samples' weights, scale its greatest value to 1, and set values
     * below `least` to 0. The logs of the greatest weight and of the whole scale are added to
     * logs[0] and logs[1]. `scratch` is as long as the function. */
    void (*weigh)(const wfb_nodes *nodes, const wfb_samples *samples, double least,
                  double *function, double *scratch, double *logs);
} wfb_chain_kernels;

extern const wfb_chain_kernels wfb_chain_portable, wfb_chain_avx2;

/* The fastest for a processor that runs so many of the engine's variants. */
static inline const wfb_chain_kernels *wfb_chain_kernels_of(int variants)
{
#ifdef WFB_X86_VARIANTS
    if (variants > 1)
        return &wfb_chain_avx2;
#endif
    return &wfb_chain_portable;
}

#endif

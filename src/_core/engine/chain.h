/* What a pass holds: a Markov chain on quadrature nodes, one set of them at each knot in time.
 *
 * plan.c places the knots and nodes, row.c sums over the nodes of one knot, sweep.c fills in the
 * next knot from such sums, point.c steps onto the chain from any point, and sample.c walks it.
 */
#ifndef WFB_CHAIN_H
#define WFB_CHAIN_H

#include "lattice.h"

/* A run of a lattice's nodes, which the knots of a stage share. */
typedef struct {
    wfb_lattice lattice;
    int64_t first; /* the lattice's index of node 0 */
    int32_t count;
    double *angles, *log_weights; /* each padded by a block */
} wfb_layer;

typedef struct {
    double time;            /* scaled */
    const wfb_stage *stage; /* of the step to the next knot */
    double step;            /* its length */
    int opens_stage;        /* if so, the stage's factor is in this knot's weights */
    int owns_layer;
    int trimmed;    /* of its lowest nodes, as the spec's `likely` allows */
    int32_t matrix; /* knots with the same number have the same kernel from the knot before */
    wfb_layer *layer;
    int32_t first, count; /* the layer's nodes that can carry mass at this time */
    /* For each of those nodes: the kernel to the anchor, without this knot's factor, and where
     * the WFB_LANES likeliest nodes of the knot before begin. Only draws need the latter. */
    double *log_psi;
    int32_t *likeliest;
} wfb_knot;

struct wfb_pass {
    wfb_model model;
    const wfb_kernels *kernels;
    int fine;              /* for densities rather than draws */
    int pinned;            /* the anchor is one frequency, and knot 0 has no nodes */
    int absorbing, likely; /* as in the spec */
    double anchor, anchor_angle;
    double cut; /* terms this far below a sum's largest, in the logarithm, are left out */
    wfb_knot *knots;
    size_t num_knots;
    size_t num_passing; /* the first so many take turns at the same few tables */
    double *log_psi;    /* the storage of all knots, and NULL for `likeliest` if it cannot draw */
    int32_t *likeliest;
};

/* Spans are kept from underflowing to 0. */
#define WFB_SHORTEST_SPAN 1e-305

/* Counts work in rough nanoseconds, and polls fifty times in a second of it. */
typedef struct {
    const wfb_poll *poll;
    double work;
} wfb_meter;

static inline int wfb_meter_add(wfb_meter *meter, double work)
{
    meter->work += work;
    if (meter->work < 2e7)
        return WFB_OK;
    meter->work = 0;
    return meter->poll && meter->poll->stop(meter->poll->data) ? WFB_ERR_INTERRUPTED : WFB_OK;
}

/* Place the knots and their nodes. Where a knot may be trimmed and has a layer to itself, the nodes
 * are left for wfb_lay_layer. */
int wfb_plan(wfb_pass *pass, const wfb_pass_spec *spec, const wfb_poll *poll);
int wfb_lay_layer(const wfb_pass *pass, const wfb_knot *knot, wfb_meter *meter);

static inline double wfb_frequency_below_one(double angle)
{
    return fmin(pow(sin(angle / 2), 2), 1 - DBL_EPSILON / 2);
}

static inline int32_t wfb_clamp(int32_t value, int32_t low, int32_t high)
{
    return value < low ? low : value > high ? high : value;
}

#endif

/* What a pass holds: a Markov chain on quadrature nodes, one set of them at each knot in time.
 *
 * plan.c places the knots and nodes, pass.c and steady.c fill in the tables, point.c steps onto
 * the chain from any point, and sample.c walks it.
 */
#ifndef WFB_CHAIN_H
#define WFB_CHAIN_H

#include "lattice.h"

/* A run of a lattice's nodes, which the knots of a stage share. */
typedef struct {
    wfb_lattice lattice;
    int64_t first; /* the lattice's index of node 0 */
    int32_t count;
    double *angles, *log_weights; /* each padded to a whole block, and one more */
} wfb_layer;

/* The logarithms of kernel times weight from one node to nodes `first` to `end` - 1 of the knot
 * before. They are worked out as they are needed. */
typedef struct {
    int32_t first, end;
    double *values;
} wfb_row;

typedef struct {
    double time;            /* scaled */
    const wfb_stage *stage; /* of the step to the next knot */
    double step;            /* its length */
    double speed;           /* no path that matters drifts faster in it */
    int opens_stage;        /* if so, the stage's factor is in this knot's weights */
    int owns_layer, owns_rows;
    wfb_layer *layer;
    int32_t first, count; /* the layer's nodes that can carry mass at this time */
    wfb_row *rows;        /* for each node of the layer */
    /* For each of those nodes: the kernel to the anchor, without this knot's factor, and where
     * the WFB_LANES likeliest nodes of the knot before begin. */
    double *log_psi;
    int32_t *likeliest;
} wfb_knot;

struct wfb_pass {
    wfb_model model;
    const wfb_kernels *kernels;
    int fine;   /* for densities rather than draws */
    int pinned; /* the anchor is one frequency, and knot 0 has no nodes */
    double anchor, anchor_angle;
    double cut; /* terms this far below a sum's largest, in the logarithm, are left out */
    wfb_knot *knots;
    size_t num_knots;
    double *log_psi; /* the storage of all knots */
    int32_t *likeliest;
    double bytes; /* held so far */
};

/* Spans are kept from underflowing to 0. */
#define WFB_SHORTEST_SPAN 1e-305

/* No pass may hold more. */
#define WFB_MAX_BYTES 3e9

int wfb_plan(wfb_pass *pass, const wfb_pass_spec *spec, const wfb_poll *poll);

/* The nodes of `knot` within reach of `angle` in time `span`: first to last, or none. */
void wfb_reach(const wfb_pass *pass, const wfb_knot *knot, double angle, double span,
               int32_t *first, int32_t *last);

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

/* A growing array of doubles. It starts as zeros, and its owner frees `values`. */
typedef struct {
    double *values;
    size_t room;
} wfb_buffer;

int wfb_buffer_reserve(wfb_buffer *buffer, size_t count);

#endif

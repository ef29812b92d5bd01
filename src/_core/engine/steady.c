#include "steady.h"

#include <stdlib.h>

/* Keeping rows costs about one more step, so they should be likely to serve for this many. */
#define FEWEST_STEPS 4

/* Whether the step to `knot` has the same rows and nodes as the step before. */
static int repeats(const wfb_pass *pass, const wfb_knot *knot)
{
    return knot - pass->knots >= 2 + pass->pinned && !knot->owns_rows
           && knot->first == knot[-1].first && knot->count == knot[-1].count
           && knot->first == knot[-2].first && knot->count == knot[-2].count;
}

/* The range of p - q, and its top. */
static double spread(const double *p, const double *q, int32_t n, double *top)
{
    double low = INFINITY, high = -INFINITY;
    for (int32_t j = 0; j < n; j++) {
        double difference = p[j] - q[j];
        low = difference < low ? difference : low;
        high = difference > high ? difference : high;
    }
    *top = high;
    return high - low;
}

int wfb_steady_step(wfb_steady *steady, const wfb_pass *pass, wfb_knot *knot)
{
    int32_t n = knot->count;
    if (!steady->knot || !repeats(pass, knot))
        return 0;
    double *after = steady->vectors.values, *before = after + n, *ratio = before + n, top;
    if (spread(knot[-1].log_psi, before, n, &top) > WFB_STEADY_MARGIN)
        return 0;
    pass->kernels->exponentiate(knot[-1].log_psi, -1, before, top, n, ratio);
    pass->kernels->multiply(&steady->band, ratio, after, top, knot->log_psi);
    knot->likeliest = steady->knot->likeliest;
    return 1;
}

int wfb_steady_prepare(wfb_steady *steady, const wfb_pass *pass, const wfb_knot *knot,
                       wfb_band **band)
{
    int32_t n = knot->count;
    double top;
    steady->knot = NULL;
    *band = NULL;
    if (!repeats(pass, knot) || pass->knots + pass->num_knots - knot <= FEWEST_STEPS
        || spread(knot[-1].log_psi, knot[-2].log_psi, n, &top) > WFB_STEADY_MARGIN / FEWEST_STEPS)
        return WFB_OK;
    int32_t *extents = realloc(steady->band.starts, 2 * (size_t)n * sizeof *extents);
    if (!extents)
        return WFB_ERR_MEMORY;
    steady->band = (wfb_band){n, extents, extents + n, NULL};
    *band = &steady->band;
    return WFB_OK;
}

static int32_t in_blocks(int32_t length)
{
    return (length + WFB_BAND_BLOCK - 1) / WFB_BAND_BLOCK * WFB_BAND_BLOCK;
}

int wfb_steady_record(wfb_steady *steady, const wfb_pass *pass, const wfb_knot *knot)
{
    wfb_band *band = &steady->band;
    size_t n = (size_t)knot->count, total = 0;
    for (size_t i = 0; i < n; i++)
        total += (size_t)in_blocks(band->lengths[i]);
    if (wfb_buffer_reserve(&steady->entries, total)
        || wfb_buffer_reserve(&steady->vectors, 3 * n + WFB_BAND_BLOCK))
        return WFB_ERR_MEMORY;
    double *entries = steady->entries.values, *vectors = steady->vectors.values;
    band->entries = memset(entries, 0, total * sizeof *entries);
    for (size_t i = 0; i < n; i++) {
        const wfb_row *row = &knot->rows[knot->first + (int32_t)i];
        pass->kernels->exponentiate(row->values + (knot->first + band->starts[i] - row->first), 1,
                                    knot[-1].log_psi + band->starts[i], knot->log_psi[i],
                                    band->lengths[i], entries);
        entries += band->lengths[i] = in_blocks(band->lengths[i]);
    }
    memcpy(vectors, knot->log_psi, n * sizeof *vectors);
    memcpy(vectors + n, knot[-1].log_psi, n * sizeof *vectors);
    memset(vectors + 3 * n, 0, WFB_BAND_BLOCK * sizeof *vectors); /* the last rows' padding */
    steady->knot = knot;
    return WFB_OK;
}

void wfb_steady_free(wfb_steady *steady)
{
    free(steady->band.starts);
    free(steady->entries.values);
    free(steady->vectors.values);
}

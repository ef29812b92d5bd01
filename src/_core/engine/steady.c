#include "steady.h"

/* Keeping rows costs about one more step, so they should be likely to serve for this many. */
#define FEWEST_STEPS 6
/* A row may be kept at one extreme of the ratio and used at the other. */
#define MOST_SPREAD (WFB_STEADY_MARGIN / 2)
#define HALF (WFB_LANES / 2)

typedef struct {
    size_t place;   /* in the entries */
    int32_t length; /* there, a multiple of half a block; 0 if the row is not kept */
    wfb_sum sum;    /* with nodes for places, and at a shift of 0 */
} kept_row;

/* Whether the step to `knot` has the same rows and nodes as the step before. */
static int repeats(const wfb_pass *pass, const wfb_knot *knot)
{
    return knot - pass->knots >= 2 + pass->pinned && knot->matrix == knot[-1].matrix
           && knot->first == knot[-1].first && knot->count == knot[-1].count
           && knot->first == knot[-2].first && knot->count == knot[-2].count;
}

static int start_afresh(wfb_steady *steady, const wfb_knot *before)
{
    size_t n = (size_t)before->count;
    double *old = wfb_reserve(&steady->vectors, 2 * n + HALF, sizeof *old);
    kept_row *rows = wfb_reserve(&steady->rows, n, sizeof *rows);
    if (!old || !rows)
        return WFB_ERR_MEMORY;
    memcpy(old, before->log_psi, n * sizeof *old);
    memset(old + 2 * n, 0, HALF * sizeof *old); /* the last rows' padding */
    memset(rows, 0, n * sizeof *rows);
    steady->used = steady->served = 0, steady->shift = 0, steady->active = 1;
    return WFB_OK;
}

int wfb_steady_begin(wfb_steady *steady, const wfb_pass *pass, const wfb_knot *knot)
{
    const wfb_kernels *kernels = pass->kernels;
    const double *log_psi = knot[-1].log_psi;
    int32_t n = knot->count;
    steady->before = knot - 1;
    if (!repeats(pass, knot))
        return steady->active = 0, WFB_OK;
    if (steady->active
        && !(kernels->spread(log_psi, steady->vectors.items, n, &steady->shift) < MOST_SPREAD))
        steady->active = 0;
    if (!steady->active) {
        double change = kernels->spread(log_psi, knot[-2].log_psi, n, &steady->shift);
        if (pass->knots + pass->num_knots - knot <= FEWEST_STEPS
            || !(change < MOST_SPREAD / FEWEST_STEPS))
            return WFB_OK;
        if (start_afresh(steady, knot - 1))
            return WFB_ERR_MEMORY;
    }
    double *old = steady->vectors.items;
    steady->served++;
    kernels->exponentiate(log_psi, old, steady->shift, n, old + n);
    return WFB_OK;
}

int wfb_steady_sum(const wfb_steady *steady, const wfb_pass *pass, int32_t node, wfb_sum *sum)
{
    const wfb_knot *before = steady->before;
    const kept_row *row = (const kept_row *)steady->rows.items + (node - before->first);
    if (!row->length)
        return 0;
    const double *ratio = (const double *)steady->vectors.items + before->count;
    const double *entries = (const double *)steady->entries.items + row->place;
    double total =
        pass->kernels->dot(entries, ratio + (row->sum.first - before->first), row->length);
    *sum = row->sum;
    sum->log_sum += steady->shift + log(total);
    return 1;
}

int wfb_steady_keep(wfb_steady *steady, const wfb_pass *pass, int32_t node, const wfb_terms *terms)
{
    const wfb_knot *before = steady->before;
    const double *values = terms->values.items;
    const double *ratio = (const double *)steady->vectors.items + before->count;
    wfb_sum sum = {wfb_term_node(terms, terms->sum.first), wfb_term_node(terms, terms->sum.peak),
                   wfb_term_node(terms, terms->sum.last), terms->sum.log_sum - steady->shift};
    int32_t length = (sum.last - sum.first) / HALF * HALF + HALF;
    double *entries = wfb_reserve(&steady->entries, steady->used + (size_t)length, sizeof *entries);
    if (!entries)
        return WFB_ERR_MEMORY;
    entries = memset(entries + steady->used, 0, (size_t)length * sizeof *entries);
    for (int32_t j = 0; j < terms->count; j += WFB_LANES) {
        static const double zeros[WFB_LANES] = {0};
        double chances[WFB_LANES];
        int32_t first = wfb_term_node(terms, j);
        pass->kernels->exponentiate(values + j, zeros, terms->sum.log_sum, WFB_LANES, chances);
        for (int32_t to = first < sum.first ? sum.first : first;
             to < first + WFB_LANES && to <= sum.last; to++)
            entries[to - sum.first] = chances[to - first] / ratio[to - before->first];
    }
    ((kept_row *)steady->rows.items)[node - before->first] = (kept_row){steady->used, length, sum};
    steady->used += (size_t)length;
    return WFB_OK;
}

void wfb_steady_free(wfb_steady *steady)
{
    free(steady->vectors.items);
    free(steady->rows.items);
    free(steady->entries.items);
}

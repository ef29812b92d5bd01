#include "steady.h"

/* Keeping rows costs about one more step, so they should be likely to serve for this many. */
#define FEWEST_STEPS 3
/* A row may be kept at one extreme of the ratio and used at the other. */
#define MOST_SPREAD (WFB_STEADY_MARGIN / 2)

/* A row at a front has two modes far apart, so each is kept in two parts. */
typedef struct {
    size_t place;      /* in the entries */
    int32_t first[2];  /* each part's first node */
    int32_t length[2]; /* multiples of half a block; the first is 0 if the row is not kept */
    wfb_sum sum;       /* with nodes for places, and at a shift of 0 */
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
    double *old = wfb_reserve(&steady->vectors, 2 * n + WFB_HALF, sizeof *old);
    kept_row *rows = wfb_reserve(&steady->rows, n, sizeof *rows);
    if (!old || !rows)
        return WFB_ERR_MEMORY;
    memcpy(old, before->log_psi, n * sizeof *old);
    memset(old + 2 * n, 0, WFB_HALF * sizeof *old); /* the last rows' padding */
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

double wfb_steady_sum(const wfb_steady *steady, const wfb_pass *pass, int32_t node, wfb_sum *sum)
{
    const wfb_knot *before = steady->before;
    const kept_row *row = (const kept_row *)steady->rows.items + (node - before->first);
    const double *ratio = (const double *)steady->vectors.items + before->count;
    double total = 0;
    for (int part = 0; part < 2 && row->length[part]; part++) {
        const double *entries =
            (const double *)steady->entries.items + row->place + part * row->length[0];
        total += pass->kernels->dot(entries, ratio + (row->first[part] - before->first),
                                    row->length[part]);
    }
    *sum = row->sum;
    sum->log_sum += steady->shift;
    return total;
}

/* Append the terms from place `first` to `last` as one part of `row`. */
static int keep_part(wfb_steady *steady, const wfb_pass *pass, const wfb_terms *terms,
                     int32_t first, int32_t last, kept_row *row, int part)
{
    static const double zeros[WFB_LANES] = {0};
    const wfb_knot *before = steady->before;
    const double *values = terms->values.items;
    const double *ratio = (const double *)steady->vectors.items + before->count;
    int32_t low = row->first[part] = wfb_term_node(terms, first), high = wfb_term_node(terms, last);
    size_t length = (size_t)(row->length[part] = (high - low) / WFB_HALF * WFB_HALF + WFB_HALF);
    double *entries = wfb_reserve(&steady->entries, steady->used + length, sizeof *entries);
    if (!entries)
        return WFB_ERR_MEMORY;
    entries = memset(entries + steady->used, 0, length * sizeof *entries);
    for (int32_t j = first / WFB_LANES * WFB_LANES; j <= last; j += WFB_LANES) {
        double chances[WFB_LANES];
        int32_t node = wfb_term_node(terms, j);
        pass->kernels->exponentiate(values + j, zeros, terms->sum.log_sum, WFB_LANES, chances);
        for (int32_t to = node < low ? low : node; to < node + WFB_LANES && to <= high; to++)
            entries[to - low] = chances[to - node] / ratio[to - before->first];
    }
    steady->used += length;
    return WFB_OK;
}

int wfb_steady_keep(wfb_steady *steady, const wfb_pass *pass, int32_t node, const wfb_terms *terms)
{
    kept_row *row = (kept_row *)steady->rows.items + (node - steady->before->first);
    int32_t first = terms->sum.first, last = terms->sum.last,
            split = first / WFB_LANES * WFB_LANES + WFB_LANES;
    while (split <= last && wfb_term_node(terms, split) == wfb_term_node(terms, split - 1) + 1)
        split += WFB_LANES;
    row->place = steady->used;
    row->sum = wfb_sum_by_nodes(terms);
    row->sum.log_sum -= steady->shift;
    int error = keep_part(steady, pass, terms, first, split <= last ? split - 1 : last, row, 0);
    return error || split > last ? error : keep_part(steady, pass, terms, split, last, row, 1);
}

void wfb_steady_free(wfb_steady *steady)
{
    free(steady->vectors.items);
    free(steady->rows.items);
    free(steady->entries.items);
}

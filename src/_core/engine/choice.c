#include "choice.h"

#define SLOTS_PER_PATH 16
#define MOST_SLOTS (1 << 16) /* 4 MB */

int wfb_choices_reserve(wfb_choices *choices, const wfb_pass *pass, size_t paths)
{
    const wfb_knot *last = &pass->knots[pass->num_knots - 1];
    double wanted =
        fmin((double)(last->log_psi - pass->log_psi) + last->count, (double)paths * SLOTS_PER_PATH);
    size_t room = 1;
    if (choices->room)
        return WFB_OK;
    while (room < wanted && room < MOST_SLOTS)
        room *= 2;
    choices->sums = malloc(room * sizeof *choices->sums);
    choices->tags = calloc(room, sizeof *choices->tags);
    choices->room = room;
    return choices->sums && choices->tags ? WFB_OK : WFB_ERR_MEMORY;
}

void wfb_choices_free(wfb_choices *choices)
{
    wfb_cache_free(&choices->rows);
    free(choices->sums);
    free(choices->tags);
}

/* Work out the sums for n nodes of the knot after `knot`. */
static void work_out(const wfb_pass *pass, const wfb_knot *knot, wfb_cache *rows, int n,
                     const int32_t *nodes, float (*sums)[WFB_LANES])
{
    const wfb_knot *after = knot + 1;
    const double *q[WFB_LANES];
    double p[WFB_LANES][WFB_LANES], log_sum[WFB_LANES];
    int32_t likeliest[WFB_LANES];
    for (int i = 0; i < n; i++) {
        likeliest[i] = after->likeliest[nodes[i] - after->first];
        log_sum[i] = after->log_psi[nodes[i] - after->first];
        q[i] = knot->log_psi + (likeliest[i] - knot->first);
    }
    wfb_row_blocks(pass, knot, rows, n, nodes, likeliest, p);
    pass->kernels->accumulate(n, p, q, log_sum, sums);
}

/* The rare move outside the likeliest nodes, by the `chance` that they leave. */
static int choose_unlikely(const wfb_pass *pass, const wfb_knot *knot, double chance,
                           wfb_cache *rows, wfb_terms *terms, int32_t *node)
{
    wfb_row row = wfb_row_of(pass, knot, *node, rows);
    int32_t at = *node - knot[1].first;
    int error = wfb_row_sum(&row, knot->first, knot->first + knot->count - 1, pass->cut, terms);
    if (!error)
        *node = wfb_terms_choose(terms, knot[1].log_psi[at], chance, knot[1].likeliest[at]);
    return error;
}

int wfb_choose_nodes(const wfb_pass *pass, const wfb_knot *knot, const int32_t *active,
                     wfb_rng *rng, wfb_choices *choices, wfb_terms *terms, int32_t *nodes)
{
    static const float idle[WFB_LANES] = {0};
    const wfb_knot *after = knot + 1;
    const uint32_t origin = (uint32_t)(after->log_psi - pass->log_psi) - (uint32_t)after->first;
    const uint32_t mask = (uint32_t)choices->room - 1;
    const float *sums[WFB_LANES];
    float fresh[WFB_LANES][WFB_LANES], uniform[WFB_LANES];
    int32_t missing[WFB_LANES], picks[WFB_LANES];
    int n = 0, error = WFB_OK;
    for (int l = 0; l < WFB_LANES; l++) {
        uint32_t entry = origin + (uint32_t)nodes[l];
        sums[l] = active[l] ? choices->sums[entry & mask] : idle;
        if (active[l] && choices->tags[entry & mask] != entry + 1)
            sums[l] = fresh[n], missing[n++] = nodes[l];
    }
    if (n)
        work_out(pass, knot, &choices->rows, n, missing, fresh);
    pass->kernels->pick(sums, active, rng, picks, uniform);
    for (int l = 0; l < WFB_LANES && !error; l++) {
        if (active[l] && picks[l] < WFB_LANES)
            nodes[l] = after->likeliest[nodes[l] - after->first] + picks[l];
        else if (active[l])
            error = choose_unlikely(pass, knot, uniform[l] - sums[l][WFB_LANES - 1], &choices->rows,
                                    terms, &nodes[l]);
    }
    for (int i = 0; i < n; i++) {
        uint32_t entry = origin + (uint32_t)missing[i];
        memcpy(choices->sums[entry & mask], fresh[i], sizeof fresh[i]);
        choices->tags[entry & mask] = entry + 1;
    }
    return error;
}

/* Exercises the structured coalescent without Python, for the sanitizers. */
#include "../harness.h"

#include "coalescent.h"

#define POINTS 6
typedef struct {
    double times[POINTS], frequencies[POINTS], u, v;
} history;

static const history HISTORIES[] = {
    {{0, 50, 100, 200, 300, 400}, {0.8, 0.6, 0.3, 0.1, 0.01, 0}, 0, 0},
    {{0, 1e9, 1e9, 1e9 + 1, 1e9 + 2, 1e9 + 2}, {1, 1, 1 - 1e-16, 1, 0.5, 0}, 0, 0},
    {{0, 1e-300, 80, 80, 500, 900}, {0.5, 1e-200, 0, 0.9, 5e-324, 0}, 1e-3, 0},
    {{0, 100, 200, 300, 400, 500}, {0.3, 1, 0, 1, 1, 0}, 1e-2, 1e-2},
};
static const double STARTS[] = {0, 60, 250}, SIZES[] = {1000, 30, 2000};
static const double PLACES[] = {0, 100, 400.5, 900}, RATES[] = {0, 1e-5, 0, 1e-4};

static wfb_coalescent_request request_for(const history *h, unsigned variant)
{
    const double sites[] = {0, 500, 999};
    wfb_coalescent_request request = {
        h->times, h->frequencies, POINTS, {STARTS, SIZES, 3}, h->u, h->v,
        {PLACES, RATES, variant % 5 ? 4 : 1}, 1000, sites[variant % 3], variant % 2 ? 60 : 2, -1,
        {1, 2}, variant};

    if (variant % 7 == 0)
        request.carriers = request.samples;
    return request;
}

static void check(const wfb_tables *tables)
{
    const wfb_edge *edges = tables->edges.items;
    const double *times = tables->times.items;

    for (size_t i = 0; i < tables->num_edges; i++) {
        REQUIRE(0 <= edges[i].left && edges[i].left < edges[i].right && edges[i].right <= 1000);
        REQUIRE((size_t)edges[i].parent < tables->num_nodes && edges[i].child >= 0);
        REQUIRE(times[edges[i].child] < times[edges[i].parent]);
    }
}

/* Put all the roots under one more node, as msprime might, and splice them out. */
static int finish(wfb_tables *tables)
{
    wfb_tables spliced = {0};
    int32_t top = (int32_t)tables->num_nodes, roots = (int32_t)tables->num_roots;
    size_t before = tables->num_edges;
    int error = WFB_OK;

    for (int32_t root = top - roots; !error && root < top; root++)
        error = wfb_tables_add_edge(tables, (wfb_edge){0, 1000, top, root});
    if (!error)
        error = wfb_tables_splice(&spliced, tables->edges.items, tables->num_edges, top - roots,
                                  roots);
    REQUIRE(error || (0 < spliced.num_edges && spliced.num_edges <= before));
    wfb_tables_free(&spliced);
    return error;
}

static int run(wfb_coalescent_request request, const wfb_poll *poll)
{
    wfb_tables tables = {0};
    int error = wfb_coalescent_run(&request, poll, &tables);

    if (!error) {
        check(&tables);
        error = finish(&tables);
    }
    wfb_tables_free(&tables);
    return error;
}

static int stop(void *data) { return data == NULL; }

int main(void)
{
    const history endless = {{0, 1, 2, 3, 1e200, 1e200}, {0.5, 0.5, 0.5, 0.5, 0.5, 0}, 0.1, 0.1};
    const wfb_poll poll = {stop, NULL};

    for (size_t h = 0; h < sizeof HISTORIES / sizeof *HISTORIES; h++) {
        for (unsigned variant = 0; variant < 60; variant++)
            REQUIRE(run(request_for(&HISTORIES[h], variant), NULL) == WFB_OK);
        for (long failing = 1;; failing++) {
            countdown = failing;
            int error = run(request_for(&HISTORIES[h], 1), NULL);
            REQUIRE(error == (countdown ? WFB_OK : WFB_ERR_MEMORY));
            if (countdown)
                break;
        }
        countdown = 0;
    }
    REQUIRE(run(request_for(&endless, 1), &poll) == WFB_ERR_INTERRUPTED);
    REQUIRE(run(request_for(&endless, 0), NULL) == WFB_ERR_LIMIT_WORK);
    REQUIRE(wfb_coalescent_seed((uint64_t[]){1, 2}, 3, 0) > 0);
    puts("clean");
    return 0;
}

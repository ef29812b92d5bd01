/* Exercises histories in demes and the structured coalescent without Python, for the sanitizers. */
#include "../harness.h"

#include "coalescent.h"
#include "variation.h"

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
static const double PLACES[] = {-500, 100, 400.5, 900}, RATES[] = {1e-6, 1e-5, 0, 1e-4};
static const double MUTATION_PLACES[] = {1, 500, 501, 999}, MUTATION_RATES[] = {1e-4, 0, 1e-5, 0};

static const wfb_deme_epoch STEPS[] = {
    {0, 60, 0, 1000, 1000}, {0, 250, 60, 30, 30}, {0, INFINITY, 250, 2000, 2000}};
static const wfb_demography ONE_DEME = {1, STEPS, 3, NULL, 0, NULL, 0};

/* Deme 1 splits off and dies out, and deme 2 is admixed and grows. */
static const wfb_deme_epoch EPOCHS[] = {
    {0, INFINITY, 0, 300, 300}, {1, 400, 20.5, 50, 200}, {2, 100, 0, 1, 1e7}};
static const wfb_migration MIGRATIONS[] = {{0, 1, 400, 20.5, 0.01}, {2, 0, 100, 0, 0.5}};
static const wfb_pulse PULSES[] = {
    {0, 1, 400, 1}, {0, 2, 100, 1}, {1, 2, 100, 0.3}, {1, 0, 30, 0.9}};
static const wfb_demography THREE_DEMES = {3, EPOCHS, 3, MIGRATIONS, 2, PULSES, 4};
static const wfb_fitness FITNESS[] = {{WFB_ALL_DEMES, INFINITY, 0, 0.05, 0.5},
                                      {2, 80, 10, -0.1, 1}};
#define OLDEST 450

static wfb_world *one_deme, *three_demes;

static wfb_coalescent_request request_for(const history *h, unsigned variant)
{
    static wfb_sample_set sets[2];
    const double sites[] = {0, 500, 999, -500, 1500};
    const int32_t size = variant % 2 ? 60 : 2;
    wfb_coalescent_request request = {.world = one_deme,
                                      .times = h->times,
                                      .frequencies = h->frequencies,
                                      .num_times = POINTS,
                                      .u = h->u,
                                      .v = h->v,
                                      .recombination = {PLACES, RATES, variant % 4 ? 4 : 1},
                                      .conversion_rate = variant % 3 ? 1e-6 : 0,
                                      .tract_length = 1 + variant % 2 * 200,
                                      .right = 1000,
                                      .site = sites[variant % 5],
                                      .samples = sets,
                                      .num_sets = 1 + variant % 11 / 6,
                                      .key = {1, 2},
                                      .replicate = variant};

    sets[0] = (wfb_sample_set){0, 0, 0, size, variant % 7 ? -1 : size};
    sets[1] = (wfb_sample_set){variant * 10.0, variant * 10.0, 0, 3, -1};
    return request;
}

static void check(const wfb_tables *tables)
{
    const wfb_edge *edges = tables->edges.items;
    const wfb_node *nodes = tables->nodes.items;

    for (size_t i = 0; i < tables->num_edges; i++) {
        REQUIRE(0 <= edges[i].left && edges[i].left < edges[i].right && edges[i].right <= 1000);
        REQUIRE((size_t)edges[i].parent < tables->num_nodes && edges[i].child >= 0);
        REQUIRE(nodes[edges[i].child].time < nodes[edges[i].parent].time);
    }
}

static int finish(wfb_tables *tables, const wfb_coalescent_request *request)
{
    const wfb_node *nodes = tables->nodes.items;
    const wfb_steps rates = {MUTATION_PLACES, MUTATION_RATES, 4};
    int error = WFB_OK;

    if (nodes[tables->num_nodes - 1].time > 1e6)
        return error;
    if ((error = wfb_add_mutations(tables, rates, request->key, request->replicate, NULL)))
        return error;
    size_t count, width = tables->num_mutations / 8 + 1;
    double *positions = malloc(8 * width * sizeof *positions);
    uint8_t *bits = calloc((size_t)tables->samples, width);
    error = wfb_haplotypes(tables, NULL, positions, &count, bits, width);
    REQUIRE(error || count <= tables->num_mutations);
    free(positions), free(bits);
    return error;
}

static int run(wfb_coalescent_request request, const wfb_poll *poll)
{
    wfb_tables tables = {0};
    int error = wfb_coalescent_run(&request, poll, &tables);

    if (!error) {
        check(&tables);
        error = finish(&tables, &request);
    }
    wfb_tables_free(&tables);
    return error;
}

/* A history in three demes, and a genealogy along it or, for some variants, a neutral one. */
static int run_in_demes(unsigned variant)
{
    static double rows[(OLDEST + 1) * 3];
    const wfb_condition conditions[] = {{0, 0, 0.3, variant % 4 ? 1 : 0.9, 0, 0},
                                        {1, 50, 0, 1, 1, 4}};
    const wfb_allele allele = {variant % 2,
                               variant % 3 ? 60 : 390,
                               variant % 2 ? 399 : OLDEST,
                               variant % 5 ? 0 : 1e-4,
                               variant % 7 ? 0 : 1e-3,
                               FITNESS,
                               2,
                               conditions,
                               variant % 3};
    const wfb_sample_set sets[] = {{0, 0, 2, 20, -1}, {20.5, 21, 1, 5, -1}, {700, 700, 0, 2, -1}};
    wfb_coalescent_request request = request_for(HISTORIES, variant);
    wfb_deme_history *law;
    size_t age;
    int error = wfb_deme_history_create(&THREE_DEMES, &allele, &law);

    if (!error)
        error = wfb_deme_history_sample(law, 1, variant, rows, &age);
    wfb_deme_history_free(law);
    if (error)
        return error;
    request.world = three_demes, request.samples = sets, request.num_sets = 3;
    request.times = NULL, request.frequencies = rows, request.num_times = variant % 9 ? age + 1 : 0;
    request.fitness = FITNESS, request.num_fitness = 2, request.u = allele.u, request.v = allele.v;
    return run(request, NULL);
}

static int stop(void *data) { return data == NULL; }

int main(void)
{
    const history endless = {{0, 1, 2, 3, 1e200, 1e200}, {0.5, 0.5, 0.5, 0.5, 0.5, 0}, 0.1, 0.1};
    const wfb_poll poll = {stop, NULL};

    REQUIRE(!wfb_world_create(&ONE_DEME, &one_deme)
            && !wfb_world_create(&THREE_DEMES, &three_demes));
    for (unsigned variant = 0; variant < 70; variant++)
        REQUIRE(run_in_demes(variant) == WFB_OK);
    for (long failing = 1; !countdown; failing++) {
        countdown = failing;
        int error = run_in_demes(2);
        REQUIRE(error == (countdown ? WFB_OK : WFB_ERR_MEMORY));
    }
    countdown = 0;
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
    wfb_world_free(one_deme), wfb_world_free(three_demes);
    puts("clean");
    return 0;
}

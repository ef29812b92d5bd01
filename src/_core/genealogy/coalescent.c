/* Takes the samples, and leads their lineages through the history and then through the eras. */
#include "coalescent.h"

#include "phases.h"

/* A set of samples that waits for its time. */
typedef struct {
    const wfb_sample_set *set;
    double time; /* at which its lineages begin */
    int32_t first_node;
} waiting;

typedef struct {
    wfb_lineages lineages;
    waiting *queue, *next; /* by time, and then one that waits for ever */
} simulation;

static int by_time(const void *first, const void *second)
{
    const waiting *a = first, *b = second;
    if (a->time != b->time)
        return a->time < b->time ? -1 : 1;
    return (a->first_node > b->first_node) - (a->first_node < b->first_node);
}

/* Give every sample its node, and queue the sets. */
static int queue_samples(simulation *self, const wfb_coalescent_request *request,
                         wfb_tables *tables)
{
    double generations = request->times ? 0 : (double)request->num_times;

    if (!(self->next = self->queue = calloc(request->num_sets + 1, sizeof *self->queue)))
        return WFB_ERR_MEMORY;
    for (size_t i = 0; i < request->num_sets; i++) {
        const wfb_sample_set *set = &request->samples[i];
        int32_t node;

        self->queue[i] = (waiting){set, set->time < generations - 1 ? set->generation : set->time,
                                   tables->samples};
        for (int32_t k = 0; k < set->chromosomes; k++, tables->samples++) {
            if (wfb_tables_add_node(tables, (wfb_node){set->time, set->deme, 0}, &node))
                return WFB_ERR_MEMORY;
        }
    }
    qsort(self->queue, request->num_sets, sizeof *self->queue, by_time);
    self->queue[request->num_sets].time = INFINITY;
    return WFB_OK;
}

/* Begin the lineages of the samples up to now, when the demes have these `frequencies`, or none.
 * Every order of carriers and others is equally likely, so individuals are random pairs. */
static int take_samples(simulation *self, const double *frequencies)
{
    wfb_lineages *l = &self->lineages;
    int error = WFB_OK;

    for (; !error && self->next->set && self->next->time <= l->time; self->next++) {
        const wfb_sample_set *set = self->next->set;
        int32_t node = self->next->first_node, wanted = set->carriers;

        l->ancestry.latest = fmax(l->ancestry.latest, set->time);
        for (int32_t left = set->chromosomes; !error && left > 0; left--, node++) {
            double chance = !frequencies        ? 0
                            : set->carriers < 0 ? frequencies[set->deme]
                                                : (double)wanted / left;
            int allele = wfb_rng_fine(&l->rng) < chance;
            wfb_lineage lineage;

            wanted -= allele;
            ((wfb_node *)l->ancestry.tables->nodes.items)[node].carrier = allele;
            error = wfb_ancestry_sample(&l->ancestry, node, l->request->left, l->request->right,
                                        &lineage);
            if (!error)
                error = wfb_enter(l, wfb_class_of(l, (size_t)set->deme, allele), lineage);
        }
    }
    return error;
}

/* From the history's point `j` to the next, in a line for each size and between any samples. */
static int follow_step(simulation *self, size_t j)
{
    wfb_lineages *l = &self->lineages;
    const double *times = l->request->times + j, *x = l->request->frequencies + j;
    double now = x[0];

    for (;;) {
        while (l->era[1].end <= l->time)
            l->era++;
        int error = self->next->time <= l->time ? take_samples(self, &now) : WFB_OK;
        double stop = self->next->time < l->era[1].end ? self->next->time : l->era[1].end;
        int last = stop >= times[1];
        double then =
            last ? x[1] : x[0] + (stop - times[0]) / (times[1] - times[0]) * (x[1] - x[0]);

        if (error || (error = wfb_cross_line(l, last ? times[1] : stop, now, then)) || last)
            return error;
        now = then;
    }
}

static int follow_generations(simulation *self)
{
    wfb_lineages *l = &self->lineages;
    const wfb_coalescent_request *request = l->request;
    wfb_generation generation = {request->world, request->fitness, request->num_fitness, request->u,
                                 request->v};
    const double *row = request->frequencies;
    int error = wfb_generation_init(&generation);

    for (size_t ago = 0;
         !error && !(error = take_samples(self, row)) && ago + 1 < request->num_times; ago++)
        error = wfb_cross_generation(l, &generation, row += l->num_demes);
    wfb_generation_free(&generation);
    return error;
}

static size_t count_lineages(const wfb_lineages *l)
{
    size_t count = 0;

    for (size_t deme = 0; deme < l->num_demes; deme++)
        count += l->classes[deme].pool.count;
    return count;
}

/* A pulse acts on the lineages that reach it from below, and not on samples of its own time. */
static int follow_eras(simulation *self)
{
    wfb_lineages *l = &self->lineages;
    int error = WFB_OK;

    while (!error) {
        for (; !error && l->era[1].end <= l->time; l->era++) {
            for (size_t i = l->era[1].num_pulses; !error && i-- > 0;) {
                const wfb_pulse *pulse = &l->era[1].pulses[i];
                error = wfb_move(l, &l->classes[pulse->dest], &l->classes[pulse->source],
                                 pulse->proportion);
            }
        }
        if (error || (error = take_samples(self, NULL)) || (!self->next->set && !count_lineages(l)))
            break;
        error = wfb_cross_neutral(l, fmin(self->next->time, l->era[1].end));
        if (isinf(l->time))
            return error || !count_lineages(l) ? error : WFB_ERR_DEMOGRAPHY;
    }
    return error;
}

int wfb_coalescent_run(const wfb_coalescent_request *request, const wfb_poll *poll,
                       wfb_tables *tables)
{
    simulation self = {0};
    int error = wfb_lineages_init(&self.lineages, request, poll, tables);

    if (!error)
        error = queue_samples(&self, request, tables);
    for (size_t j = 0; !error && request->times && j + 1 < request->num_times; j++)
        error = follow_step(&self, j);
    if (!error && !request->times && request->num_times)
        error = follow_generations(&self);
    if (!error && request->num_times)
        error = wfb_pass_origin(&self.lineages);
    if (!error)
        error = follow_eras(&self);
    wfb_lineages_free(&self.lineages);
    free(self.queue);
    return error ? error : wfb_tables_index(tables);
}

#include "variation.h"

#include <string.h>

#include "binomial.h"

/* Above the streams of histories and of the coalescent, so that one seed can serve all. */
enum { STREAM_MUTATIONS = 1025 };

#define POLL_STEPS (1 << 20)

/* The tree at one position, which moves to the right. Every parent has two children. */
typedef struct {
    const wfb_tables *tables;
    size_t inserted, removed;
    int32_t *parents, (*children)[2];
    const wfb_poll *poll;
    size_t unpolled;
} tree;

static int tree_init(tree *self, const wfb_tables *tables, const wfb_poll *poll)
{
    size_t count = tables->num_nodes;

    *self = (tree){tables, .parents = malloc((3 * count + 1) * sizeof(int32_t)), .poll = poll};
    if (!self->parents)
        return WFB_ERR_MEMORY;
    memset(self->parents, WFB_NO_NODE, 3 * count * sizeof(int32_t));
    self->children = (int32_t (*)[2])(self->parents + count);
    return WFB_OK;
}

/* Move to the tree at `position`, and count so much `work` toward the next poll. */
static int seek(tree *self, double position, size_t work)
{
    const wfb_tables *tables = self->tables;
    const wfb_edge *edges = tables->edges.items;

    for (;;) {
        const wfb_edge *in =
            self->inserted < tables->num_edges ? &edges[tables->insertion[self->inserted]] : NULL;
        const wfb_edge *out =
            self->removed < tables->num_edges ? &edges[tables->removal[self->removed]] : NULL;

        if (out && out->right <= position && (!in || out->right <= in->left)) {
            int32_t *pair = self->children[out->parent];
            pair[pair[1] == out->child] = self->parents[out->child] = WFB_NO_NODE;
            self->removed++;
        } else if (in && in->left <= position) {
            int32_t *pair = self->children[in->parent];
            pair[pair[0] != WFB_NO_NODE] = in->child, self->parents[in->child] = in->parent;
            self->inserted++;
        } else {
            break;
        }
    }
    if (!self->poll || (self->unpolled += work) < POLL_STEPS)
        return WFB_OK;
    self->unpolled = 0;
    return self->poll->stop(self->poll->data) ? WFB_ERR_INTERRUPTED : WFB_OK;
}

/* One past the last mutation at the site of mutation `first`. */
static size_t site_end(const wfb_tables *tables, size_t first)
{
    const wfb_mutation *rows = tables->mutations.items;
    size_t end = first + 1;

    while (end < tables->num_mutations && rows[end].position == rows[first].position)
        end++;
    return end;
}

/* Their alleles are left as -1. */
static int scatter(wfb_tables *tables, const wfb_rate_map *map, wfb_rng *rng)
{
    const wfb_node *nodes = tables->nodes.items;
    const wfb_edge *edge = tables->edges.items;

    for (size_t i = 0; i < tables->num_edges; i++, edge++) {
        double young = nodes[edge->child].time, old = nodes[edge->parent].time;
        double count =
            wfb_poisson(rng, (old - young) * wfb_rate_between(map, edge->left, edge->right));

        for (; count > 0; count--) {
            double position = wfb_rate_pick(map, edge->left, edge->right, wfb_rng_fine(rng));
            double time = young + wfb_rng_fine(rng) * (old - young);
            wfb_mutation mutation = {position, time < old ? time : young, edge->child, -1, -1, -1};
            if (wfb_tables_add_mutation(tables, mutation))
                return WFB_ERR_MEMORY;
        }
    }
    return WFB_OK;
}

/* Give the mutations of one site, from the oldest, their parents and any alleles that they lack.
 * `latest` has each node's latest mutation so far, at any site. */
static void resolve(wfb_mutation *rows, size_t first, size_t end, const tree *at, int32_t *latest,
                    wfb_rng *rng)
{
    int32_t ancestral = (int32_t)(4 * wfb_rng_uniform(rng, 0));

    for (wfb_mutation *m = rows + first; m < rows + end; m++) {
        int32_t node = m > rows + first ? m->node : WFB_NO_NODE;

        while (node != WFB_NO_NODE && latest[node] < (int32_t)first)
            node = at->parents[node];
        m->parent = node == WFB_NO_NODE ? -1 : latest[node];
        latest[m->node] = (int32_t)(m - rows);
        if (m->derived < 0) {
            int32_t above = m->parent < 0 ? ancestral : rows[m->parent].derived;
            m->ancestral = ancestral;
            m->derived = (above + 1 + (int32_t)(3 * wfb_rng_uniform(rng, 0))) % 4;
        }
    }
}

int wfb_add_mutations(wfb_tables *tables, wfb_steps rates, const uint64_t key[2],
                      uint64_t replicate, const wfb_poll *poll)
{
    wfb_rate_map map = {0};
    wfb_rng rng;
    tree at;
    int32_t *latest = malloc((tables->num_nodes + 1) * sizeof *latest);
    int error = tree_init(&at, tables, poll);

    wfb_rng_seed(&rng, 0, key, STREAM_MUTATIONS, replicate);
    if (!error)
        error = latest ? wfb_rate_map_init(&map, rates) : WFB_ERR_MEMORY;
    if (!error && map.bases.count > 0)
        error = scatter(tables, &map, &rng);
    if (!error && !(error = wfb_tables_sort_mutations(tables)))
        memset(latest, -1, tables->num_nodes * sizeof *latest);
    for (size_t first = 0, end; !error && first < tables->num_mutations; first = end) {
        wfb_mutation *rows = tables->mutations.items;

        end = site_end(tables, first);
        if (end - first > 1) /* a lone mutation needs no tree */
            error = seek(&at, rows[first].position, end - first);
        resolve(rows, first, end, &at, latest, &rng);
    }
    wfb_rate_map_free(&map);
    free(at.parents);
    free(latest);
    return error;
}

/* Set the state of every sample below `top`. `stack` has room for all the samples. */
static void paint(const tree *at, int32_t top, uint8_t state, int32_t *stack, uint8_t *states)
{
    size_t depth = 0;

    for (stack[depth++] = top; depth > 0;) {
        int32_t node = stack[--depth];
        if (node < at->tables->samples)
            states[node] = state;
        for (int side = 0; side < 2; side++) {
            if (at->children[node][side] != WFB_NO_NODE)
                stack[depth++] = at->children[node][side];
        }
    }
}

int wfb_haplotypes(const wfb_tables *tables, const wfb_poll *poll, double *positions, size_t *count,
                   uint8_t *bits, size_t width)
{
    const wfb_mutation *rows = tables->mutations.items;
    size_t samples = (size_t)tables->samples;
    int32_t *stack = malloc((samples + 1) * sizeof *stack);
    uint8_t *states = calloc(2, samples), *gathered; /* eight sites' bits, to write them together */
    tree at;
    int error = tree_init(&at, tables, poll);

    *count = 0;
    error = error || !stack || !states ? WFB_ERR_MEMORY : WFB_OK;
    gathered = error ? NULL : states + samples;
    for (size_t first = 0, end; !error && first < tables->num_mutations; first = end) {
        size_t differing = 0;

        end = site_end(tables, first);
        error = seek(&at, rows[first].position, samples);
        memset(states, 0, samples);
        for (const wfb_mutation *m = rows + first; m < rows + end; m++)
            paint(&at, m->node, m->derived != m->ancestral, stack, states);
        for (size_t i = 0; i < samples; i++)
            differing += states[i];
        if (differing > 0 && differing < samples) {
            for (size_t i = 0; i < samples; i++)
                gathered[i] |= (uint8_t)(states[i] << (7 - *count % 8));
            positions[(*count)++] = rows[first].position;
        }
        if (*count > 0 && (*count % 8 == 0 || end == tables->num_mutations)) {
            for (size_t i = 0; i < samples; i++)
                bits[i * width + (*count - 1) / 8] |= gathered[i], gathered[i] = 0;
        }
    }
    free(at.parents);
    free(stack);
    free(states);
    return error;
}

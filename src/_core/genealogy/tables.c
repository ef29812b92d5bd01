#include "tables.h"

#include "wfbridge.h"

/* Only a trajectory that lasts a million times 1 / u comes near this. */
#define MOST_MUTATIONS 1000000

int wfb_tables_add_node(wfb_tables *tables, double time, int32_t *node)
{
    double *times = wfb_reserve(&tables->times, tables->num_nodes + 1, sizeof *times);

    if (!times || tables->num_nodes == INT32_MAX)
        return WFB_ERR_MEMORY;
    times[tables->num_nodes] = time;
    *node = (int32_t)tables->num_nodes++;
    return WFB_OK;
}

int wfb_tables_add_edge(wfb_tables *tables, wfb_edge edge)
{
    wfb_edge *edges = wfb_reserve(&tables->edges, tables->num_edges + 1, sizeof *edges);

    if (!edges)
        return WFB_ERR_MEMORY;
    edges[tables->num_edges++] = edge;
    return WFB_OK;
}

int wfb_tables_add_mutation(wfb_tables *tables, wfb_site_mutation mutation)
{
    wfb_site_mutation *rows;

    if (tables->num_mutations == MOST_MUTATIONS)
        return WFB_ERR_LIMIT_WORK;
    rows = wfb_reserve(&tables->mutations, tables->num_mutations + 1, sizeof *rows);
    if (!rows)
        return WFB_ERR_MEMORY;
    rows[tables->num_mutations++] = mutation;
    return WFB_OK;
}

static int by_child_and_left(const void *one, const void *other)
{
    const wfb_edge *a = one, *b = other;

    if (a->child != b->child)
        return a->child < b->child ? -1 : 1;
    return (a->left > b->left) - (a->left < b->left);
}

void wfb_tables_tidy(wfb_tables *tables, size_t first)
{
    wfb_edge *edges = tables->edges.items;
    size_t last = first;

    if (tables->num_edges == first)
        return;
    qsort(edges + first, tables->num_edges - first, sizeof *edges, by_child_and_left);
    for (size_t i = first + 1; i < tables->num_edges; i++) {
        if (edges[i].child == edges[last].child && edges[i].left == edges[last].right)
            edges[last].right = edges[i].right;
        else
            edges[++last] = edges[i];
    }
    tables->num_edges = last + 1;
}

/* The first edge whose parent is `node` or later. Nodes are numbered in order of time. */
static size_t first_edge_of(const wfb_edge *edges, size_t count, int32_t node)
{
    size_t low = 0;

    while (low < count) {
        size_t middle = low + (count - low) / 2;
        if (edges[middle].parent < node)
            low = middle + 1;
        else
            count = middle;
    }
    return low;
}

/* Add edges from the parent of `above` straight to the children of its child. */
static int bypass(wfb_tables *tables, wfb_edge above, const wfb_edge *edges, size_t count)
{
    size_t i = first_edge_of(edges, count, above.child);

    for (; i < count && edges[i].parent == above.child; i++) {
        wfb_edge edge = {fmax(above.left, edges[i].left), fmin(above.right, edges[i].right),
                         above.parent, edges[i].child};
        if (edge.left < edge.right && wfb_tables_add_edge(tables, edge))
            return WFB_ERR_MEMORY;
    }
    return WFB_OK;
}

int wfb_tables_splice(wfb_tables *tables, const wfb_edge *edges, size_t count, int32_t first_root,
                      int32_t num_roots)
{
    int32_t past_roots = first_root + num_roots;
    size_t begin = first_edge_of(edges, count, first_root);
    size_t end = first_edge_of(edges, count, past_roots);
    size_t family = begin;
    int error = WFB_OK, changed = 0;

    for (size_t i = 0; !error && i < begin; i++)
        error = wfb_tables_add_edge(tables, edges[i]);
    for (size_t i = end; !error && i < count; i++) {
        wfb_edge edge = edges[i];

        edge.parent -= num_roots;
        if (edge.child >= first_root && edge.child < past_roots) {
            error = bypass(tables, edge, edges + begin, end - begin);
            changed = 1;
        } else {
            edge.child -= edge.child >= past_roots ? num_roots : 0;
            error = wfb_tables_add_edge(tables, edge);
        }
        if (i + 1 == count || edges[i + 1].parent != edges[i].parent) {
            if (changed)
                wfb_tables_tidy(tables, family);
            family = tables->num_edges;
            changed = 0;
        }
    }
    return error;
}

void wfb_tables_free(wfb_tables *tables)
{
    free(tables->times.items);
    free(tables->edges.items);
    free(tables->mutations.items);
}

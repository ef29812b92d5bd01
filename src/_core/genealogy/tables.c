#include "tables.h"

#include <string.h>

#include "wfbridge.h"

/* Up to so many items are sorted by insertion. */
#define FEW 24
#define DIGIT_BITS 9
#define DIGITS (1 << DIGIT_BITS)

/* Room for one more row of `size` bytes. Rows are numbered in 32 bits. */
static void *next_row(wfb_buffer *buffer, size_t *count, size_t size)
{
    char *rows = *count < INT32_MAX ? wfb_reserve(buffer, *count + 1, size) : NULL;
    return rows ? rows + (*count)++ * size : NULL;
}

int wfb_tables_add_node(wfb_tables *tables, wfb_node node, int32_t *number)
{
    wfb_node *row = next_row(&tables->nodes, &tables->num_nodes, sizeof node);

    if (!row)
        return WFB_ERR_MEMORY;
    *row = node, *number = (int32_t)(tables->num_nodes - 1);
    return WFB_OK;
}

int wfb_tables_add_edge(wfb_tables *tables, wfb_edge edge)
{
    wfb_edge *row = next_row(&tables->edges, &tables->num_edges, sizeof edge);
    return row ? (*row = edge, WFB_OK) : WFB_ERR_MEMORY;
}

int wfb_tables_add_mutation(wfb_tables *tables, wfb_mutation mutation)
{
    wfb_mutation *row = next_row(&tables->mutations, &tables->num_mutations, sizeof mutation);
    return row ? (*row = mutation, WFB_OK) : WFB_ERR_MEMORY;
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
    size_t count = tables->num_edges - first, last = 0;

    if (count == 0)
        return;
    wfb_edge *edges = (wfb_edge *)tables->edges.items + first;
    if (count > FEW)
        qsort(edges, count, sizeof *edges, by_child_and_left);
    for (size_t i = 1; i < count && count <= FEW; i++) {
        wfb_edge edge = edges[i];
        size_t j = i;
        for (; j > 0 && by_child_and_left(&edges[j - 1], &edge) > 0; j--)
            edges[j] = edges[j - 1];
        edges[j] = edge;
    }
    for (size_t i = 1; i < count; i++) {
        if (edges[i].child == edges[last].child && edges[i].left == edges[last].right)
            edges[last].right = edges[i].right;
        else
            edges[++last] = edges[i];
    }
    tables->num_edges = first + last + 1;
}

typedef struct {
    uint64_t key;
    int32_t row;
} ranked;

/* The rows in order of a position that each holds, `size` bytes apart from `positions` on. Equal
 * ones keep their order, or have it `reversed`. It is a radix sort. The caller frees the result. */
static int32_t *order_of(const double *positions, size_t size, size_t count, int reversed)
{
    ranked *memory = malloc((2 * count + 1) * sizeof *memory), *from = memory, *to;
    int32_t *order = memory ? malloc((count + 1) * sizeof *order) : NULL;
    uint64_t bits = 0;

    for (size_t i = 0; order && i < count; i++) {
        size_t row = reversed ? count - 1 - i : i;
        bits |= from[i].key = (uint64_t)*(const double *)((const char *)positions + row * size);
        from[i].row = (int32_t)row;
    }
    for (int shift = 0; bits >> shift; shift += DIGIT_BITS, from = to) {
        uint32_t starts[DIGITS + 1] = {0};
        to = from == memory ? memory + count : memory;
        for (size_t i = 0; i < count; i++)
            starts[(from[i].key >> shift) % DIGITS + 1]++;
        for (int digit = 1; digit < DIGITS; digit++)
            starts[digit] += starts[digit - 1];
        for (size_t i = 0; i < count; i++)
            to[starts[(from[i].key >> shift) % DIGITS]++] = from[i];
    }
    for (size_t i = 0; order && i < count; i++)
        order[i] = from[i].row;
    free(memory);
    return order;
}

int wfb_tables_index(wfb_tables *tables)
{
    const wfb_edge *edges = tables->edges.items;

    tables->insertion = order_of(edges ? &edges->left : NULL, sizeof *edges, tables->num_edges, 0);
    tables->removal = order_of(edges ? &edges->right : NULL, sizeof *edges, tables->num_edges, 1);
    return tables->insertion && tables->removal ? WFB_OK : WFB_ERR_MEMORY;
}

static int oldest_first(const void *one, const void *other)
{
    const wfb_mutation *a = one, *b = other;

    if (a->time != b->time)
        return a->time > b->time ? -1 : 1;
    return (a->node < b->node) - (a->node > b->node);
}

int wfb_tables_sort_mutations(wfb_tables *tables)
{
    wfb_mutation *rows = tables->mutations.items, *sorted;
    size_t count = tables->num_mutations;

    if (count == 0)
        return WFB_OK;
    int32_t *order = order_of(&rows->position, sizeof *rows, count, 0);
    if (!order || !(sorted = malloc(count * sizeof *sorted))) {
        free(order);
        return WFB_ERR_MEMORY;
    }
    for (size_t i = 0; i < count; i++)
        sorted[i] = rows[order[i]];
    for (size_t first = 0, end = 1; first < count; first = end++) {
        while (end < count && sorted[end].position == sorted[first].position)
            end++;
        if (end - first > 1)
            qsort(sorted + first, end - first, sizeof *sorted, oldest_first);
    }
    free(order);
    free(rows);
    tables->mutations = (wfb_buffer){sorted, count * sizeof *sorted};
    return WFB_OK;
}

void wfb_tables_free(wfb_tables *tables)
{
    free(tables->nodes.items);
    free(tables->edges.items);
    free(tables->mutations.items);
    free(tables->insertion);
    free(tables->removal);
}

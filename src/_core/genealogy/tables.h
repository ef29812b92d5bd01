/* The rows of a tree sequence. Positions are whole numbers of bases. */
#ifndef WFB_TABLES_H
#define WFB_TABLES_H

#include <stdint.h>

#include "buffer.h"

#define WFB_NO_NODE (-1)

typedef struct {
    double time;
    int32_t deme;
    int32_t carrier; /* whether a sample has the selected allele */
} wfb_node;

typedef struct {
    double left, right;
    int32_t parent, child;
} wfb_edge;

/* Alleles are the bases A, C, G and T, from 0. At the selected site the allele is T, and the other
 * is A. */
enum { WFB_OTHER_BASE = 0, WFB_SELECTED_BASE = 3 };

typedef struct {
    double position, time;
    int32_t node;
    int32_t parent; /* the mutation above it at its site, or -1 */
    int32_t ancestral, derived;
} wfb_mutation;

/* It starts as zeros. The samples are the first nodes, and the edges are in tskit's order. */
typedef struct {
    wfb_buffer nodes, edges, mutations;
    size_t num_nodes, num_edges, num_mutations;
    int32_t samples;
    /* After wfb_tables_index, the edges in the order in which trees gain them and lose them. */
    int32_t *insertion, *removal;
} wfb_tables;

int wfb_tables_add_node(wfb_tables *tables, wfb_node node, int32_t *number);
int wfb_tables_add_edge(wfb_tables *tables, wfb_edge edge);
int wfb_tables_add_mutation(wfb_tables *tables, wfb_mutation mutation);
/* Sort the edges from `first` on, which share a parent, and join those that touch. */
void wfb_tables_tidy(wfb_tables *tables, size_t first);
int wfb_tables_index(wfb_tables *tables);
/* Put the mutations in tskit's order: by position, and then from the oldest. */
int wfb_tables_sort_mutations(wfb_tables *tables);
void wfb_tables_free(wfb_tables *tables);

#endif

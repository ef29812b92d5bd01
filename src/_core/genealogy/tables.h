/* The rows of a tree sequence. Positions are whole numbers of bases. */
#ifndef WFB_TABLES_H
#define WFB_TABLES_H

#include <stdint.h>

#include "buffer.h"

typedef struct {
    double left, right;
    int32_t parent, child;
} wfb_edge;

/* At the selected site. `carrier` is 1 at an origin of the allele, and 0 where it mutated away. */
typedef struct {
    double time;
    int32_t node, carrier;
} wfb_site_mutation;

/* It starts as zeros. The samples are the first nodes, the edges are in tskit's order, and the
 * mutations run from the youngest. */
typedef struct {
    wfb_buffer times, edges, mutations;
    size_t num_nodes, num_edges, num_mutations;
    size_t num_roots; /* the last nodes: one for each lineage that is handed over to msprime */
} wfb_tables;

int wfb_tables_add_node(wfb_tables *tables, double time, int32_t *node);
int wfb_tables_add_edge(wfb_tables *tables, wfb_edge edge);
int wfb_tables_add_mutation(wfb_tables *tables, wfb_site_mutation mutation);
/* Sort the edges from `first` on, which share a parent, and join those that touch. */
void wfb_tables_tidy(wfb_tables *tables, size_t first);
/* Add the finished `edges` without the roots of the hand-over, which have one child at each base.
 * Later nodes move down to close the gap. This is all that simplifying would change. */
int wfb_tables_splice(wfb_tables *tables, const wfb_edge *edges, size_t count, int32_t first_root,
                      int32_t num_roots);
void wfb_tables_free(wfb_tables *tables);

#endif

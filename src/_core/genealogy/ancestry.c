#include "ancestry.h"

#include "wfbridge.h"

#define BLOCK_SEGMENTS 1024
/* Only a trajectory that lasts a million times 1 / u comes near this. */
#define MOST_MUTATIONS 1000000

struct wfb_segment_block {
    struct wfb_segment_block *next;
    wfb_segment segments[BLOCK_SEGMENTS];
};

static void release(wfb_ancestry *self, wfb_segment *segment)
{
    segment->next = self->spare;
    self->spare = segment;
}

/* After this, two calls of `copy` cannot fail. */
static int stock(wfb_ancestry *self)
{
    struct wfb_segment_block *block;

    if (self->spare && self->spare->next)
        return WFB_OK;
    block = malloc(sizeof *block);
    if (!block)
        return WFB_ERR_MEMORY;
    block->next = self->blocks;
    self->blocks = block;
    for (size_t i = BLOCK_SEGMENTS; i > 0; i--)
        release(self, &block->segments[i - 1]);
    return WFB_OK;
}

static wfb_segment *copy(wfb_ancestry *self, wfb_segment value)
{
    wfb_segment *segment = self->spare;

    self->spare = segment->next;
    *segment = value;
    return segment;
}

/* Take the first segment off a list, or as much of it as lies before `at`. */
static wfb_segment *cut(wfb_ancestry *self, wfb_segment **list, double at)
{
    wfb_segment *piece = *list;

    if (piece->right <= at) {
        *list = piece->next;
    } else {
        piece = copy(self, *piece);
        piece->right = (*list)->left = at;
    }
    piece->next = NULL;
    return piece;
}

static int holds(const wfb_segment *segment, double base)
{
    return segment->left <= base && base < segment->right;
}

/* tskit wants parents strictly older, but where a class dies out its events take no time. */
static double stamp(wfb_ancestry *self, double time)
{
    return self->latest = time > self->latest ? time : nextafter(self->latest, INFINITY);
}

static int add_edge(wfb_tables *tables, int32_t parent, const wfb_segment *below)
{
    return wfb_tables_add_edge(tables, (wfb_edge){below->left, below->right, parent, below->node});
}

int wfb_ancestry_sample(wfb_ancestry *self, int32_t node, double left, double right,
                        wfb_lineage *lineage)
{
    if (stock(self))
        return WFB_ERR_MEMORY;
    *lineage = (wfb_lineage){copy(self, (wfb_segment){left, right, node, 1, NULL}), right};
    return WFB_OK;
}

int wfb_ancestry_split(wfb_ancestry *self, wfb_lineage whole, double at, wfb_lineage parts[2])
{
    wfb_segment **end = &parts[0].head;

    if (stock(self))
        return WFB_ERR_MEMORY;
    parts[0] = (wfb_lineage){NULL, 0};
    parts[1] = whole;
    while (parts[1].head && parts[1].head->left < at) {
        *end = cut(self, &parts[1].head, at);
        parts[0].right = (*end)->right;
        end = &(*end)->next;
    }
    return WFB_OK;
}

/* A list of segments that is being built from the left. */
typedef struct {
    wfb_segment *head, *tail;
} chain;

static void append(wfb_ancestry *self, chain *list, wfb_segment *segment)
{
    wfb_segment *tail = list->tail;

    if (tail && tail->right == segment->left && tail->node == segment->node
        && tail->samples == segment->samples) {
        tail->right = segment->right;
        tail->next = segment->next;
        release(self, segment);
    } else {
        *(tail ? &tail->next : &list->head) = segment;
        list->tail = segment;
    }
}

/* Put two pieces of the same bases under `parent`, and append what is still to be followed. */
static int coalesce(wfb_ancestry *self, wfb_segment *piece, wfb_segment *twin, int32_t parent,
                    chain *list)
{
    if (add_edge(self->tables, parent, piece) || add_edge(self->tables, parent, twin))
        return WFB_ERR_MEMORY;
    piece->node = parent;
    piece->samples += twin->samples;
    release(self, twin);
    if (piece->samples < self->tables->samples) {
        append(self, list, piece);
    } else if (holds(piece, self->site)) {
        piece->left = self->site;
        piece->right = self->site + 1;
        append(self, list, piece);
    } else {
        release(self, piece);
    }
    return WFB_OK;
}

int wfb_ancestry_merge(wfb_ancestry *self, wfb_lineage one, wfb_lineage other, double time,
                       int32_t deme, wfb_lineage *merged)
{
    wfb_segment *a = one.head, *b = other.head;
    size_t first_edge = self->tables->num_edges;
    int32_t parent = WFB_NO_NODE;
    chain list = {NULL, NULL};

    while (a && b) {
        if (stock(self))
            return WFB_ERR_MEMORY;
        if (a->left != b->left) {
            append(self, &list,
                   a->left < b->left ? cut(self, &a, b->left) : cut(self, &b, a->left));
            continue;
        }
        if (parent == WFB_NO_NODE
            && wfb_tables_add_node(self->tables, (wfb_node){stamp(self, time), deme, 0}, &parent))
            return WFB_ERR_MEMORY;
        double right = a->right < b->right ? a->right : b->right;
        wfb_segment *piece = cut(self, &a, right), *twin = cut(self, &b, right);
        if (coalesce(self, piece, twin, parent, &list))
            return WFB_ERR_MEMORY;
    }
    wfb_tables_tidy(self->tables, first_edge);
    if (a || b) {
        append(self, &list, a ? a : b);
        merged->right = a ? one.right : other.right;
    } else {
        merged->right = list.tail ? list.tail->right : 0;
    }
    merged->head = list.head;
    return WFB_OK;
}

int wfb_ancestry_mutate(wfb_ancestry *self, wfb_lineage lineage, double time, int carrier)
{
    const wfb_segment *segment = lineage.head;

    while (segment && !holds(segment, self->site))
        segment = segment->next;
    if (!segment)
        return WFB_OK;
    if (self->tables->num_mutations == MOST_MUTATIONS)
        return WFB_ERR_LIMIT_WORK;
    wfb_mutation mutation = {self->site,     stamp(self, time),
                             segment->node,  -1,
                             WFB_OTHER_BASE, carrier ? WFB_SELECTED_BASE : WFB_OTHER_BASE};
    return wfb_tables_add_mutation(self->tables, mutation);
}

wfb_lineage wfb_ancestry_forget_site(wfb_ancestry *self, wfb_lineage lineage)
{
    for (wfb_segment **link = &lineage.head, *segment; (segment = *link);) {
        if (segment->samples == self->tables->samples) {
            *link = segment->next;
            release(self, segment);
        } else {
            link = &segment->next, lineage.right = segment->right;
        }
    }
    return lineage;
}

void wfb_ancestry_free(wfb_ancestry *self)
{
    while (self->blocks) {
        struct wfb_segment_block *block = self->blocks;
        self->blocks = block->next;
        free(block);
    }
}

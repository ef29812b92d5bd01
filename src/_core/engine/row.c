#include "row.h"

/* The lattice's spacing bounds the curvature of a row at any peak, per node squared, by this. */
#define NODE_CURVATURE 1.5
/* A range of more nodes is probed before its terms are worked out. */
#define LONG_RANGE (4 * WFB_LANES)
/* A cache grows to this many blocks, 10 MB, and then starts again. */
#define FEWEST_BLOCKS 128
#define MOST_BLOCKS (1 << 16)
#define SLOTS_PER_BLOCK 4
#define NOTHING (-1e300)
/* Extrapolated terms may err by this much of the largest, which is about a quarter of the sum. */
#define TAIL_TOLERANCE 5e-8

/* The nodes first, first + stride, ..., none past `last`, of a row. */
typedef struct {
    int32_t matrix, node, first, stride, last;
} block_key;

typedef struct {
    block_key key;
    double values[WFB_LANES];
} cached_block;

void wfb_cache_clear(wfb_cache *cache)
{
    if (cache->count)
        memset(cache->index, 0, SLOTS_PER_BLOCK * cache->room * sizeof *cache->index);
    cache->count = 0;
}

void wfb_cache_free(wfb_cache *cache)
{
    free(cache->blocks.items);
    free(cache->index);
}

static uint32_t hash_of(const block_key *key)
{
    uint32_t hash = (uint32_t)key->matrix * 0x9E3779B1u + (uint32_t)key->node * 0x85EBCA6Bu
                    + (uint32_t)(key->first + key->stride) * 0xC2B2AE35u;
    return hash ^ hash >> 15;
}

/* The slot of the index that holds `key`, or the empty one where it belongs. */
static uint32_t *slot_of(const wfb_cache *cache, const block_key *key)
{
    const cached_block *blocks = cache->blocks.items;
    for (uint32_t hash = hash_of(key);; hash++) {
        uint32_t *slot = &cache->index[hash & (SLOTS_PER_BLOCK * cache->room - 1)];
        if (!*slot || !memcmp(&blocks[*slot - 1].key, key, sizeof *key))
            return slot;
    }
}

/* Make room for one more block. Without memory the cache stays small, which only costs time. */
static void grow(wfb_cache *cache)
{
    uint32_t room = cache->room ? 4 * cache->room : FEWEST_BLOCKS, *index = NULL;
    if (cache->room < MOST_BLOCKS / 2 && wfb_reserve(&cache->blocks, room, sizeof(cached_block)))
        index = calloc(SLOTS_PER_BLOCK * room, sizeof *index);
    if (!index) {
        wfb_cache_clear(cache);
        return;
    }
    free(cache->index);
    cache->index = index, cache->room = room;
    for (uint32_t i = 0; i < cache->count; i++)
        *slot_of(cache, &((cached_block *)cache->blocks.items)[i].key) = i + 1;
}

static int32_t node_of(const block_key *key, int lane)
{
    int64_t node = key->first + (int64_t)lane * key->stride;
    return node < key->last ? (int32_t)node : key->last;
}

static void work_out(const wfb_row *row, const block_key *key, double *values)
{
    const wfb_layer *layer = row->knot->layer;
    const double *angles = layer->angles + key->first, *weights = layer->log_weights + key->first;
    double gathered[2][WFB_LANES];
    if (key->stride > 1) {
        for (int l = 0; l < WFB_LANES; l++) {
            gathered[0][l] = layer->angles[node_of(key, l)];
            gathered[1][l] = layer->log_weights[node_of(key, l)];
        }
        angles = gathered[0], weights = gathered[1];
    }
    row->pass->kernels->log_kernel(&row->knot->stage->potential, row->span, row->angle, angles,
                                   values);
    for (int l = 0; l < WFB_LANES; l++)
        values[l] += weights[l];
}

static void find_block(const wfb_row *row, block_key *key, double *values)
{
    wfb_cache *cache = row->cache;
    if (cache && cache->count == cache->room)
        grow(cache);
    if (!cache || !cache->room) {
        work_out(row, key, values);
        return;
    }
    key->matrix = row->knot[1].matrix, key->node = row->node;
    uint32_t *slot = slot_of(cache, key);
    cached_block *blocks = cache->blocks.items;
    if (!*slot) {
        blocks[cache->count].key = *key;
        work_out(row, key, blocks[cache->count].values);
        *slot = ++cache->count;
    }
    memcpy(values, blocks[*slot - 1].values, sizeof blocks->values);
}

wfb_row wfb_row_of(const wfb_pass *pass, const wfb_knot *knot, int32_t node, wfb_cache *cache)
{
    return (wfb_row){pass, knot, knot[1].layer->angles[node], knot->step, cache, node};
}

/* The lanes look in the index and then at their blocks together, so that the waits for memory
 * overlap. Those that have not found theirs then take their turns. */
void wfb_row_blocks(const wfb_pass *pass, const wfb_knot *knot, wfb_cache *cache, int n,
                    const int32_t *nodes, const int32_t *firsts, double (*blocks)[WFB_LANES])
{
    const cached_block *cached = cache->blocks.items;
    block_key keys[WFB_LANES];
    uint32_t places[WFB_LANES];
    int found[WFB_LANES] = {0};
    for (int l = 0; l < n; l++) {
        keys[l] = (block_key){knot[1].matrix, nodes[l], firsts[l], 1, 0};
        places[l] = cache->count
                        ? cache->index[hash_of(&keys[l]) & (SLOTS_PER_BLOCK * cache->room - 1)]
                        : 0;
    }
    for (int l = 0; l < n && cache->count; l++) {
        const cached_block *block = &cached[places[l] - (places[l] > 0)];
        memcpy(blocks[l], block->values, sizeof block->values);
        found[l] = (block->key.matrix == keys[l].matrix) & (block->key.node == nodes[l])
                   & (block->key.first == firsts[l]) & (block->key.stride == 1);
    }
    for (int l = 0; l < n; l++) {
        if (!found[l]) {
            wfb_row row = wfb_row_of(pass, knot, nodes[l], cache);
            find_block(&row, &keys[l], blocks[l]);
        }
    }
}

void wfb_terms_free(wfb_terms *terms)
{
    free(terms->values.items);
    free(terms->starts.items);
}

typedef struct {
    const wfb_row *row;
    wfb_terms *terms;
    double cut, top; /* `top` is the largest term that has been probed */
    int32_t end;     /* the nodes below this have been passed */
} search;

/* Append the terms from node `first` to `last`. Cached blocks are aligned, so as to serve again. */
static int take(search *s, int32_t first, int32_t last)
{
    const wfb_knot *knot = s->row->knot;
    wfb_terms *t = s->terms;
    first -= s->row->cache ? first % WFB_LANES : 0;
    first = first < s->end ? s->end : first;
    size_t room = (size_t)t->count + 2 * WFB_LANES + (size_t)(last > first ? last - first : 0);
    double *values = wfb_reserve(&t->values, room, sizeof *values);
    int32_t *starts = wfb_reserve(&t->starts, room / WFB_LANES, sizeof *starts);
    if (!values || !starts)
        return WFB_ERR_MEMORY;
    for (; first <= last; first += WFB_LANES, t->count += WFB_LANES) {
        double *block = values + t->count;
        int32_t at = first - knot->first;
        starts[t->count / WFB_LANES] = first;
        find_block(s->row, &(block_key){0, 0, first, 1, 0}, block);
        if (at >= 0 && at + WFB_LANES <= knot->count) {
            for (int l = 0; l < WFB_LANES; l++)
                block[l] += knot->log_psi[at + l];
        } else {
            for (int l = 0; l < WFB_LANES; l++, at++)
                block[l] = at >= 0 && at < knot->count ? block[l] + knot->log_psi[at] : NOTHING;
        }
    }
    s->end = first;
    return WFB_OK;
}

/* Whether a term between two probes can reach `floor`. A peak that does lies within
 * sqrt(2 fall / curvature) of each. Toward a pole, or under a sample, only one of those holds. */
static int may_matter(const wfb_knot *knot, int32_t first, int32_t last, const double *terms,
                      double floor)
{
    if (!(terms[0] < floor && terms[1] < floor))
        return 1;
    const wfb_lattice *lattice = &knot->layer->lattice;
    double origin = (double)knot->layer->first;
    double lower = sqrt(floor - terms[0]), upper = sqrt(floor - terms[1]);
    int steep = (knot->opens_stage && wfb_is_singular(&knot->stage->factor))
                || origin + first < lattice->steep[0]
                || (origin + last + lattice->steep[1]) * lattice->spacing > WFB_PI;
    return (steep ? fmin(lower, upper) : lower + upper)
           <= (last - first) * sqrt(NODE_CURVATURE / 2);
}

/* Probe the range, and look further into each run of gaps that may matter. */
static int look(search *s, int32_t first, int32_t last)
{
    const wfb_knot *knot = s->row->knot;
    if (last - first < LONG_RANGE)
        return take(s, first, last);
    block_key key = {0, 0, first, (last - first - 1) / (WFB_LANES - 1) + 1, last};
    if (s->row->cache) {
        for (key.stride = 8; (last - first) / (WFB_LANES - 2) >= key.stride;)
            key.stride *= 2;
        key.first = wfb_clamp(first / key.stride * key.stride, knot->first, last);
        key.last = knot->first + knot->count - 1;
        key.last = node_of(&key, WFB_LANES - 1);
    }
    double terms[WFB_LANES];
    find_block(s->row, &key, terms);
    for (int l = 0; l < WFB_LANES; l++) {
        terms[l] += knot->log_psi[node_of(&key, l) - knot->first];
        s->top = terms[l] > s->top ? terms[l] : s->top;
    }
    int error = WFB_OK;
    for (int l = 0, run = 0; l < WFB_LANES && !error; l++) {
        int32_t here = node_of(&key, l);
        if (l + 1 < WFB_LANES && here < last
            && may_matter(knot, here, node_of(&key, l + 1), terms + l, s->top - s->cut))
            continue;
        if (l > run) {
            int32_t low = wfb_clamp(node_of(&key, run), first, last),
                    high = wfb_clamp(here, low, last);
            error = (high - low < (last - first) / 4 * 3 ? look : take)(s, low, high);
        }
        run = l + 1;
    }
    return error;
}

int wfb_row_sum(const wfb_row *row, int32_t first, int32_t last, double cut, wfb_terms *terms)
{
    search s = {row, terms, cut, -INFINITY, 0};
    terms->count = 0;
    int error = look(&s, first, last);
    /* Only a probe from outside the range, by standing above all of it, can leave no term. */
    if (!error && !terms->count)
        error = take(&s, first, last);
    if (!error)
        row->pass->kernels->sum_terms(terms->values.items, terms->count, cut, &terms->sum);
    return error || isfinite(terms->sum.log_sum) ? error : WFB_ERR_NUMERICAL;
}

/* Carry the terms on from the one at `edge` by a cubic, for up to `room` nodes in the direction
 * `side`. Returns whether they die away, and the cubic's error is too small to matter. */
static int extrapolate(double *edge, int side, int32_t room, double top, double cut)
{
    double doubt =
        fabs(edge[0] - 4 * (edge[-side] + edge[-3 * side]) + 6 * edge[-2 * side] + edge[-4 * side]);

    for (int32_t j = 0; j < room && edge[0] > top - cut; j++, edge += side) {
        edge[side] = 4 * (edge[0] + edge[-2 * side]) - 6 * edge[-side] - edge[-3 * side];
        if (j + 1 == WFB_HALF || !(edge[side] < edge[0] - 1)
            || (j == 0 && !(doubt * exp(edge[side] - top) < TAIL_TOLERANCE)))
            return 0;
    }
    return 1;
}

/* Set a block of terms from the node `first` on, and return the greater of `top` and theirs. */
static double set_block(const wfb_row *row, int32_t first, double *block, double top)
{
    const double *log_psi = row->knot->log_psi + (first - row->knot->first);

    work_out(row, &(block_key){0, 0, first, 1, 0}, block);
    for (int l = 0; l < WFB_LANES; l++)
        block[l] += log_psi[l];
    for (int l = 0; l < WFB_LANES; l++)
        top = block[l] > top ? block[l] : top;
    return top;
}

int wfb_row_sum_around(const wfb_row *row, int32_t centre, double cut, wfb_terms *terms)
{
    enum { BLOCKS = 4 }; /* the first, one more on each side, and half a block for each tail */
    const int32_t lowest = row->knot->first, highest = lowest + row->knot->count - WFB_LANES;
    int32_t low = wfb_clamp(centre - WFB_HALF + 1, lowest, highest), high = low;
    const int32_t origin = low - WFB_LANES - WFB_HALF;
    double *values = wfb_reserve(&terms->values, BLOCKS * WFB_LANES, sizeof *values);
    int32_t *starts = wfb_reserve(&terms->starts, BLOCKS, sizeof *starts);

    if (!values || !starts)
        return 0;
    for (int j = 0; j < BLOCKS * WFB_LANES; j++)
        values[j] = NOTHING;
    double top = set_block(row, low, values + (low - origin), NOTHING);
    for (int again = 0; !extrapolate(values + (low - origin), -1, low - lowest, top, cut);) {
        if (again++)
            return 0;
        low = wfb_clamp(low - WFB_LANES, lowest, highest);
        top = set_block(row, low, values + (low - origin), top);
    }
    for (int again = 0;
         !extrapolate(values + (high - origin) + WFB_LANES - 1, 1, highest - high, top, cut);) {
        if (again++)
            return 0;
        high = wfb_clamp(high + WFB_LANES, lowest, highest);
        top = set_block(row, high, values + (high - origin), top);
    }
    for (int b = 0; b < BLOCKS; b++)
        starts[b] = origin + b * WFB_LANES;
    row->pass->kernels->sum_terms(values, terms->count = BLOCKS * WFB_LANES, cut, &terms->sum);
    return isfinite(terms->sum.log_sum);
}

int32_t wfb_terms_choose(const wfb_terms *terms, double log_sum, double chance, int32_t skipped)
{
    const double *values = terms->values.items;
    for (int32_t j = terms->sum.first; j <= terms->sum.last; j++) {
        int32_t node = wfb_term_node(terms, j);
        if ((node < skipped || node >= skipped + WFB_LANES)
            && (chance -= exp(values[j] - log_sum)) <= 0)
            return node;
    }
    return wfb_term_node(terms, terms->sum.peak);
}

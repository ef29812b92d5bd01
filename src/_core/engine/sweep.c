#include "sweep.h"

#include "between.h"
#include "loss.h"

/* The estimated error of an interpolated log psi, for draws and for densities. */
static const double TOLERANCE[2] = {1e-6, 1e-9};

/* The kernel of a diffusion on a line is totally positive: the terms that matter move up as the
 * row's node does. So the rows that have been summed bound the search of those between them. */
typedef struct {
    int32_t node;
    wfb_sum sum; /* with nodes for places */
} summed_row;

/* Add the paths that are lost within the step, unless they are too few to matter. */
static void add_loss(wfb_sweep *s, int32_t node, double *log_psi)
{
    const wfb_knot *knot = s->knot;
    double *loss = (double *)s->loss.items + node / WFB_LANES * 2 * WFB_LANES;
    const double *angles = knot->layer->angles + node / WFB_LANES * WFB_LANES;
    for (int bound_only = 1; bound_only >= 0; bound_only--, loss += WFB_LANES) {
        if (isnan(loss[0]))
            wfb_log_loss(s->pass, knot[-1].stage, knot[-1].step, angles, bound_only, loss);
        if (loss[node % WFB_LANES] < *log_psi - s->pass->cut)
            return;
    }
    *log_psi = wfb_log_add(*log_psi, loss[node % WFB_LANES - WFB_LANES]);
}

/* A row between two whose terms have moved in step with it has its own in between, give or take
 * this many nodes. That is tried first, unless the two are further apart than the second number. */
#define GUESS_MARGIN 2
#define WIDEST_GUESS 32
/* A row whose terms span no more nodes than this has one peak. */
#define NARROW_ROW 26

/* A node that stands for a tail can matter although its neighbours do not. */
static int holds_tail(const wfb_layer *layer, int32_t first, int32_t last)
{
    const wfb_lattice *lattice = &layer->lattice;
    return (lattice->tail_shape[0] > 0 && layer->first + first <= lattice->first)
           || (lattice->tail_shape[1] > 0 && layer->first + last >= lattice->last);
}

/* Whether every row onto a knot has one peak, since the kernel bends down twice as much as the rest
 * of a term bends up. */
static int has_single_peaks(const wfb_knot *knot)
{
    const double *psi = knot->log_psi, *weights = knot->layer->log_weights + knot->first;
    const double spacing = knot->layer->lattice.spacing, most = spacing * spacing / knot->step / 2;
    int single = 1;

    for (int32_t j = 1; j + 1 < knot->count; j++)
        single &= psi[j - 1] + psi[j + 1] + weights[j - 1] + weights[j + 1]
                  < 2 * (psi[j] + weights[j]) + most;
    return single;
}

/* Where the terms of the row of `node` are centred, or -1 if it may have another peak elsewhere. It
 * has none if the rows on both sides are narrow, and their terms have moved in step with them. */
static int32_t guess_centre(const wfb_sweep *s, int32_t node, const summed_row *below,
                            const summed_row *above)
{
    const summed_row *rows[2] = {below, above};
    int32_t twice[2], gap = above->node - below->node;
    int narrow[2];

    for (int i = 0; i < 2; i++) {
        twice[i] = rows[i]->sum.first + rows[i]->sum.last;
        narrow[i] = rows[i]->sum.last - rows[i]->sum.first <= NARROW_ROW;
    }
    if (narrow[0] && narrow[1] && twice[1] - twice[0] <= 3 * gap + WFB_HALF)
        return (int32_t)((twice[0] + (double)(twice[1] - twice[0]) * (node - below->node) / gap)
                         / 2);
    if (!s->single_peaks || narrow[0] == narrow[1])
        return -1;
    int32_t centre = twice[narrow[1]] / 2 + node - rows[narrow[1]]->node;
    return centre > 0 ? centre : 0;
}

/* Find the terms of `row` between those of the rows `below` and `above`. */
static int find_terms(wfb_sweep *s, const wfb_row *row, const summed_row *below,
                      const summed_row *above, double cut)
{
    int32_t centre = s->pass->likely && !row->cache ? guess_centre(s, row->node, below, above) : -1;
    if (centre >= 0 && wfb_row_sum_around(row, centre, cut, &s->terms))
        return WFB_OK;
    int32_t first = below->sum.first, last = above->sum.last > first ? above->sum.last : first;
    int32_t low = (first + above->sum.first) / 2 - GUESS_MARGIN,
            high = (below->sum.last + last) / 2 + GUESS_MARGIN;
    if (!row->cache && above->sum.first - first <= WIDEST_GUESS
        && last - below->sum.last <= WIDEST_GUESS && low > first
        && (high - low) / WFB_LANES < (last - first) / WFB_LANES
        && !holds_tail(row->knot->layer, first, last)) {
        int error = wfb_row_sum(row, low, high, cut, &s->terms);
        if (error || (s->terms.sum.first > 0 && s->terms.sum.last < s->terms.count - 1))
            return error;
    }
    return wfb_row_sum(row, first, last, cut, &s->terms);
}

static void finish_rows(wfb_sweep *s)
{
    s->pass->kernels->take_logs(s->factors);
    for (int i = 0; i < s->waiting; i++) {
        *s->results[i] += s->factors[i];
        if (s->pass->absorbing)
            add_loss(s, s->nodes[i], s->results[i]);
    }
    s->waiting = 0;
}

/* Sum the row of row->node, which lies after row[-1] and before `above`. *result is whole only
 * after finish_rows. */
static int sum_row(wfb_sweep *s, summed_row *row, const summed_row *above, double *result)
{
    const wfb_pass *pass = s->pass;
    const wfb_knot *knot = s->knot;
    wfb_terms *terms = &s->terms;
    int steady = s->steady.active, error = WFB_OK;
    double factor = steady ? wfb_steady_sum(&s->steady, pass, row->node, &row->sum) : 0;
    if (!knot[-1].layer) {
        row->sum = (wfb_sum){0, 0, 0, -INFINITY};
    } else if (factor == 0) {
        int again = knot[-1].matrix == knot->matrix
                    || (knot + 1 < pass->knots + pass->num_knots && knot[1].matrix == knot->matrix);
        wfb_row each = wfb_row_of(pass, knot - 1, row->node, again ? &s->cache : NULL);
        double cut = pass->cut + (steady ? WFB_STEADY_MARGIN : 0);
        if ((error = find_terms(s, &each, row - 1, above, cut)))
            return error;
        row->sum = wfb_sum_by_nodes(terms);
        error = steady ? wfb_steady_keep(&s->steady, pass, row->node, terms) : WFB_OK;
        s->meter.work += 30.0 * terms->count;
    }
    *result = row->sum.log_sum;
    s->nodes[s->waiting] = row->node, s->results[s->waiting] = result;
    s->factors[s->waiting] = factor == 0 ? 1 : factor;
    if (++s->waiting == WFB_LANES)
        finish_rows(s);
    return error;
}

/* The knot's nodes that are multiples of `stride`, and what is known at them. */
typedef struct {
    int32_t stride, first, count;
    double *values;
    summed_row *rows; /* they begin and end with rows that stand for the knot's ends */
    int32_t num_rows;
} level;

static level level_of(const wfb_knot *knot, int32_t stride)
{
    int32_t first = (knot->first + stride - 1) / stride,
            last = (knot->first + knot->count - 1) / stride;
    return (level){stride, first * stride, last - first + 1, NULL, NULL, 0};
}

/* psi is even about a pole. So where the stencil of `halve` would cross one, a polynomial in the
 * squared distance through this many values can serve. Of those nearer than the second number of
 * strides, which crowd together, only the outermost is taken. At a trimmed end the distance itself
 * serves. */
#define MOST_EVEN_POINTS 9
static const int EVEN_POINTS[2] = {MOST_EVEN_POINTS, 7}; /* for draws and for densities */
#define CROWDED 0.6

/* Interpolate the new nodes beside the lower pole (side 0) or the upper, and clear their `rough`.
 */
static void mirror_stencil(const wfb_sweep *s, const level *coarse, level *fine, int side,
                           char *rough)
{
    const wfb_knot *knot = s->knot;
    const wfb_layer *layer = knot->layer;
    const double gap = layer->lattice.spacing * coarse->stride, pole = side * WFB_PI;
    const int even = side || !knot->trimmed, points = EVEN_POINTS[s->pass->fine];
    double z[MOST_EVEN_POINTS], differences[MOST_EVEN_POINTS];
    int32_t n = 0, spanned = 0;
    for (; spanned < coarse->count && n < points; spanned++) {
        int32_t i = side ? coarse->count - 1 - spanned : spanned;
        double distance = fabs(layer->angles[coarse->first + i * coarse->stride] - pole) / gap;
        if (n == 0 && distance > 1 && even)
            return;
        if (n == 0 || distance * distance > z[n - 1] + CROWDED * CROWDED || !even)
            z[n] = even ? distance * distance : distance, differences[n++] = coarse->values[i];
    }
    if (n < points)
        return;
    wfb_divide_differences(z, points, differences);
    /* No likely path stays beside a trimmed end. */
    double allowed =
        (even ? WFB_FLATTEST : 1) * TOLERANCE[s->pass->fine] + 1e-14 * fabs(differences[0]);
    int32_t lead = fine->first < coarse->first, fresh = fine->count - coarse->count;
    int32_t reach = s->pass->fine ? WFB_STENCIL : spanned - 1;
    for (int32_t k = 0; k < reach && k < fresh; k++) {
        int32_t i = side ? fresh - 1 - k : k, place = 2 * i + 1 - lead,
                node = fine->first + place * fine->stride;
        double distance = (layer->angles[node] - pole) / gap, doubt;
        if (!rough[i] || node == knot->first || node == knot->first + knot->count - 1)
            continue;
        fine->values[place] =
            wfb_newton(z, differences, points, 1, even ? distance * distance : distance, &doubt);
        rough[i] = !(doubt < allowed);
    }
}

/* Fill in the level of half the stride. */
static int refine(wfb_sweep *s, const level *coarse, int turn, level *fine)
{
    const wfb_knot *knot = s->knot;
    *fine = level_of(knot, coarse->stride / 2);
    size_t most = (size_t)fine->count + 2;
    char *rough = wfb_reserve(&s->rough, most, 1);
    fine->rows = wfb_reserve(&s->summed[turn], most, sizeof *fine->rows);
    fine->values =
        fine->stride == 1 ? knot->log_psi : wfb_reserve(&s->values[turn], most, sizeof(double));
    if (!rough || !fine->rows || !fine->values)
        return WFB_ERR_MEMORY;
    /* New node i lies after coarse node i - lead, so one may come before them all. */
    int32_t lead = fine->first < coarse->first, fresh = fine->count - coarse->count;
    rough[0] = 1;
    s->pass->kernels->halve(coarse->values, coarse->count, coarse->stride, TOLERANCE[s->pass->fine],
                            fine->values + lead, rough + lead);
    for (int side = 0; side < 2 && !s->steady.active && !s->pass->absorbing; side++)
        mirror_stencil(s, coarse, fine, side, rough);
    const summed_row *above = coarse->rows;
    for (const char *at = rough; (at = memchr(at, 1, (size_t)(rough + fresh - at))); at++) {
        int32_t place = 2 * (int32_t)(at - rough) + 1 - lead,
                node = fine->first + place * fine->stride;
        while (above->node < node)
            fine->rows[fine->num_rows++] = *above++;
        summed_row *row = &fine->rows[fine->num_rows++];
        row->node = node;
        int error = sum_row(s, row, above, &fine->values[place]);
        if (error)
            return error;
    }
    finish_rows(s);
    while (above < coarse->rows + coarse->num_rows)
        fine->rows[fine->num_rows++] = *above++;
    return wfb_meter_add(&s->meter, 2.0 * fine->count + 50.0 * fine->num_rows);
}

/* A block whose peak lies within this many nodes of a summed tail is moved to hold that too. */
#define NEAR_TAIL 11

/* The first and the last node are always summed, so every other lies between two that are. */
static void find_likeliest(const level *all, wfb_knot *knot)
{
    int32_t lowest = knot[-1].first, highest = lowest + knot[-1].count - WFB_LANES;
    const wfb_layer *layer = knot[-1].layer;
    int32_t below = holds_tail(layer, lowest, lowest) ? lowest + NEAR_TAIL : -1;
    int32_t top = highest + WFB_LANES - 1,
            above = holds_tail(layer, top, top) ? top - NEAR_TAIL : INT32_MAX;
    for (const summed_row *row = all->rows + 1; row < all->rows + all->num_rows - 1; row++) {
        int32_t gap = row[1].node - row->node,
                *likeliest = knot->likeliest + (row->node - knot->first);
        float slope = gap > 1 ? (float)(row[1].sum.peak - row->sum.peak) / (float)gap : 0;
        for (int32_t j = 0; j < gap; j++) {
            int32_t peak = row->sum.peak + (int32_t)(slope * (float)j + 0.5f);
            likeliest[j] = peak <= below   ? lowest
                           : peak >= above ? highest
                                           : wfb_clamp(peak - WFB_LANES / 2 + 1, lowest, highest);
        }
    }
}

static int change_matrix(wfb_sweep *s)
{
    size_t count = 2 * ((size_t)s->knot->layer->count + WFB_LANES);
    s->matrix = s->knot->matrix;
    wfb_cache_clear(&s->cache);
    if (!s->pass->absorbing)
        return WFB_OK;
    double *loss = wfb_reserve(&s->loss, count, sizeof *loss);
    for (size_t j = 0; loss && j < count; j += WFB_LANES)
        loss[j] = NAN;
    return loss ? WFB_OK : WFB_ERR_MEMORY;
}

int wfb_sweep_fill(wfb_sweep *s, wfb_knot *knot)
{
    s->knot = knot;
    s->single_peaks = s->pass->likely && knot->matrix != s->matrix && has_single_peaks(knot - 1);
    int error = knot->matrix == s->matrix ? WFB_OK : change_matrix(s);
    if (error || (error = wfb_steady_begin(&s->steady, s->pass, knot)))
        return error;
    /* Start from the greatest stride that has a node, which is then the only one. */
    int32_t stride = 2, last = knot[-1].first + knot[-1].count - 1;
    while (level_of(knot, stride).count > 1)
        stride *= 2;
    wfb_sum whole = {knot[-1].first, 0, last, 0};
    level known = level_of(knot, stride), next;
    summed_row rows[3] = {
        {knot->first - 1, whole}, {known.first, whole}, {knot->first + knot->count, whole}};
    known.rows = rows, known.num_rows = 3, known.values = &rows[1].sum.log_sum;
    error = sum_row(s, &rows[1], &rows[2], known.values);
    finish_rows(s);
    for (int turn = 0; known.stride > 1 && !error; turn = !turn, known = next)
        error = refine(s, &known, turn, &next);
    if (s->steady.active && s->steady.served > 1)
        knot->likeliest = knot[-1].likeliest;
    else if (!error && knot->likeliest)
        find_likeliest(&known, knot);
    return error;
}

void wfb_sweep_free(wfb_sweep *s)
{
    wfb_cache_free(&s->cache);
    wfb_steady_free(&s->steady);
    wfb_terms_free(&s->terms);
    for (int turn = 0; turn < 2; turn++) {
        free(s->values[turn].items);
        free(s->summed[turn].items);
    }
    free(s->rough.items);
    free(s->loss.items);
}

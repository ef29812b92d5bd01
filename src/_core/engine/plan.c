/* Place the knots in time, and at each the nodes that can carry mass. */
#include "chain.h"

#include <stdlib.h>

/* A step lasts at most LONGEST_STEP, and drifts at most LONGEST_MOVE in the angle. See also
 * steps_per_time. The errors that these leave are measured in docs/method.md. */
#define LONGEST_STEP 0.01
#define LONGEST_MOVE 0.4
/* So brief a stage is one step: its nodes would lie closer than doubles can place them. */
#define BRIEFEST_SPLIT 1e-14
/* These bound a pass's time, at about a minute. */
#define MAX_KNOTS 4e6
#define MAX_ENTRIES 2e9
/* A knot is computed from the two before it. */
#define KEPT_KNOTS 3
/* Standard deviations of Brownian noise allowed for, about a line and over one step. */
#define WINDOW_DEVIATIONS 11
#define REACH_DEVIATIONS 9

/* Where paths can be, in angles and scaled time. */
typedef struct {
    double anchor, low, high, duration;
    double sway; /* the speed that selection can add */
    int open, everywhere;
} region;

static region region_of(const wfb_pass *pass, const wfb_pass_spec *spec)
{
    const wfb_model *model = &pass->model;
    region r;
    r.anchor = pass->anchor_angle;
    r.open = spec->open;
    r.low = r.open ? r.anchor : wfb_angle(spec->far_low);
    r.high = r.open ? r.anchor : wfb_angle(spec->far_high);
    r.duration = model->stages[model->num_stages - 1].end;
    /* The likeliest path keeps its energy in a stage, which bounds its speed by the drift. Where
     * selection changes sign, twice the drift can be added at once. */
    r.sway = (model->num_stages == 1 ? 1.25 : 4) * model->drift;
    r.everywhere = model->sample_size > 0;
    return r;
}

static double speed_in(const wfb_pass *pass, const region *r, const wfb_stage *stage)
{
    double distance = fmax(fabs(r->low - r->anchor), fabs(r->high - r->anchor));
    double pulled = fmin(WFB_PI / (stage->end - stage->start), 2 * pass->model.sample_size);
    return r->sway + (pass->pinned ? distance / r->duration : 0) + pulled;
}

/* The fill misplaces its mean by (rate step)^6, and the paths' spread is rate^(-1/2). So their
 * ratio is held at what a step of 0.5 / rate gives for a rate of 1e5: 5e-5. */
static double steps_per_time(double rate)
{
    return fmax(rate / fmin(0.5 * pow(1e5 / (rate + 1), 1. / 12), 0.7), 1 / LONGEST_STEP);
}

static double steps_in(const wfb_stage *stage, double speed, double refinement)
{
    double duration = stage->end - stage->start;
    if (duration < BRIEFEST_SPLIT)
        return 1;
    double per_time = steps_per_time(wfb_stage_rate(stage));
    double moves = fmin(speed * duration, 2 * WFB_PI) / LONGEST_MOVE;
    return ceil(fmax(duration * per_time, moves) * fmax(refinement, 1));
}

static void window_at(const region *r, double time, double *low, double *high)
{
    double share = time / r->duration, left = r->duration - time;
    double width = r->open ? r->sway * time + WINDOW_DEVIATIONS * sqrt(time)
                           : 2 * r->sway * fmin(time, left) + WINDOW_DEVIATIONS * sqrt(share * left);
    *low = r->everywhere ? 0 : r->anchor + share * (r->low - r->anchor) - width;
    *high = r->everywhere ? WFB_PI : r->anchor + share * (r->high - r->anchor) + width;
}

/* At least a block of nodes, which draws rely on. */
static void nodes_at(const region *r, const wfb_lattice *lattice, double time, int64_t *first,
                     int64_t *last)
{
    double low, high;
    window_at(r, time, &low, &high);
    *first = wfb_lattice_index(lattice, low);
    *last = wfb_lattice_index(lattice, high) + 1;
    if (*last < *first + WFB_LANES)
        *last = *first + WFB_LANES;
}

void wfb_reach(const wfb_pass *pass, const wfb_knot *knot, double angle, double span,
               int32_t *first, int32_t *last)
{
    const wfb_layer *layer = knot->layer;
    /* Near a pole, a sample's x^count pushes the angle out by as much as sqrt(2 count span). */
    double reach = knot->speed * span
                   + sqrt(span) * (REACH_DEVIATIONS + sqrt(2 * pass->model.sample_size));
    int64_t low = wfb_lattice_index(&layer->lattice, angle - reach) - layer->first;
    int64_t high = wfb_lattice_index(&layer->lattice, angle + reach) + 1 - layer->first;
    int64_t begin = knot->first, end = begin + knot->count;
    *first = (int32_t)(low < begin ? begin : low > end ? end : low);
    *last = (int32_t)(high >= end ? end - 1 : high < begin ? begin - 1 : high);
}

static int place_knots(wfb_pass *pass, const region *r, double refinement)
{
    const wfb_model *model = &pass->model;
    double total = 0;
    for (size_t i = 0; i < model->num_stages; i++)
        total += steps_in(&model->stages[i], speed_in(pass, r, &model->stages[i]), refinement);
    if (!(total <= MAX_KNOTS))
        return WFB_ERR_LIMIT_WORK;
    pass->knots = calloc((size_t)total, sizeof *pass->knots);
    if (!pass->knots)
        return WFB_ERR_MEMORY;
    pass->bytes += total * sizeof *pass->knots;
    for (size_t i = 0; i < model->num_stages; i++) {
        const wfb_stage *stage = &model->stages[i];
        double speed = speed_in(pass, r, stage), steps = steps_in(stage, speed, refinement);
        for (size_t j = 0; j < (size_t)steps; j++) {
            wfb_knot *knot = &pass->knots[pass->num_knots++];
            knot->stage = stage;
            knot->step = (stage->end - stage->start) / steps;
            knot->time = stage->start + (double)j * knot->step;
            knot->speed = speed;
            knot->opens_stage = j == 0;
        }
    }
    return WFB_OK;
}

/* Give knots `begin` to `end` - 1 one layer, from the lattice's node `first` to `last`. */
static int add_layer(wfb_pass *pass, const region *r, const wfb_lattice *lattice, size_t begin,
                     size_t end, int64_t first, int64_t last)
{
    double count = (double)(last - first + 1);
    pass->bytes += count * (2 * sizeof(double) + 2 * sizeof(wfb_row));
    if (pass->bytes > WFB_MAX_BYTES)
        return WFB_ERR_LIMIT_WORK;
    wfb_layer *layer = calloc(1, sizeof *layer);
    if (!layer)
        return WFB_ERR_MEMORY;
    layer->lattice = *lattice;
    layer->first = first;
    layer->count = (int32_t)count;
    pass->knots[begin].owns_layer = 1;
    for (size_t k = begin; k < end; k++) {
        wfb_knot *knot = &pass->knots[k];
        nodes_at(r, lattice, knot->time, &first, &last);
        knot->layer = layer;
        knot->first = (int32_t)(first - layer->first);
        knot->count = (int32_t)(last - first + 1);
    }
    return WFB_OK;
}

/* A draw is smoothed at the midpoints of the steps on both sides of a knot, so the nodes must
 * resolve half of each. Knots share a layer for as long as their windows overlap. */
static int place_nodes(wfb_pass *pass, const region *r)
{
    int error = WFB_OK;
    for (size_t k = pass->pinned, end; k < pass->num_knots && !error; k = end) {
        const wfb_knot *knot = &pass->knots[k];
        double precision = 2 / knot->step + (k ? 2 / knot[-1].step : 0);
        const wfb_factor *factor = knot->opens_stage ? &knot->stage->factor : NULL;
        wfb_lattice lattice = wfb_lattice_for(precision, factor, pass->fine, 0);
        int64_t first, last, low, high;
        nodes_at(r, &lattice, knot->time, &first, &last);
        for (end = k + 1; !factor && end < pass->num_knots && !pass->knots[end].opens_stage; end++) {
            nodes_at(r, &lattice, pass->knots[end].time, &low, &high);
            if (low > last || high < first)
                break;
            first = low < first ? low : first;
            last = high > last ? high : last;
        }
        error = add_layer(pass, r, &lattice, k, end, first, last);
    }
    return error;
}

static int fill_layer(const wfb_knot *knot, wfb_meter *meter)
{
    wfb_layer *layer = knot->layer;
    const wfb_factor *factor = knot->opens_stage ? &knot->stage->factor : NULL;
    int32_t room = layer->count + 2 * WFB_LANES;
    layer->angles = malloc(2 * (size_t)room * sizeof(double));
    if (!layer->angles)
        return WFB_ERR_MEMORY;
    layer->log_weights = layer->angles + room;
    for (int32_t j = 0; j < room; j++) {
        int64_t node = layer->first + (j < layer->count ? j : layer->count - 1);
        wfb_lattice_node(&layer->lattice, node, factor, &layer->angles[j], &layer->log_weights[j]);
        if (wfb_meter_add(meter, 100))
            return WFB_ERR_INTERRUPTED;
    }
    return WFB_OK;
}

/* Give each knot its tables. For densities only, the knots take turns at the same few. */
static int allocate_tables(wfb_pass *pass, int densities_only)
{
    double total = 0;
    size_t widest = 0, used = 0;
    for (size_t k = 0; k < pass->num_knots; k++) {
        total += pass->knots[k].count;
        widest = (size_t)pass->knots[k].count > widest ? (size_t)pass->knots[k].count : widest;
    }
    double entries = densities_only ? (double)(KEPT_KNOTS * widest) : total;
    /* Most knots of a long pass share `likeliest`, and pages never written take no memory. */
    pass->bytes += entries * sizeof(double);
    if (pass->bytes > WFB_MAX_BYTES || total > MAX_ENTRIES)
        return WFB_ERR_LIMIT_WORK;
    pass->log_psi = malloc(((size_t)entries + 1) * sizeof *pass->log_psi);
    pass->likeliest = malloc(((size_t)entries + 1) * sizeof *pass->likeliest);
    if (!pass->log_psi || !pass->likeliest)
        return WFB_ERR_MEMORY;
    for (size_t k = 0; k < pass->num_knots; k++) {
        size_t place = densities_only ? k % KEPT_KNOTS * widest : used;
        pass->knots[k].log_psi = pass->log_psi + place;
        pass->knots[k].likeliest = pass->likeliest + place;
        used += (size_t)pass->knots[k].count;
    }
    return WFB_OK;
}

static int allocate_nodes(wfb_pass *pass, const wfb_poll *poll)
{
    wfb_meter meter = {poll, 0};
    for (size_t k = pass->pinned; k < pass->num_knots; k++) {
        wfb_knot *knot = &pass->knots[k];
        int error = knot->owns_layer ? fill_layer(knot, &meter) : WFB_OK;
        if (error)
            return error;
        if (k == (size_t)pass->pinned)
            continue;
        knot->owns_rows = knot->owns_layer || knot[-1].owns_layer;
        knot->rows = knot->owns_rows ? calloc((size_t)knot->layer->count, sizeof *knot->rows)
                                     : knot[-1].rows;
        if (!knot->rows)
            return WFB_ERR_MEMORY;
    }
    return WFB_OK;
}

int wfb_plan(wfb_pass *pass, const wfb_pass_spec *spec, const wfb_poll *poll)
{
    region r = region_of(pass, spec);
    int error = place_knots(pass, &r, spec->refinement);
    if (!error)
        error = place_nodes(pass, &r);
    if (!error)
        error = allocate_tables(pass, spec->densities_only);
    return error ? error : allocate_nodes(pass, poll);
}

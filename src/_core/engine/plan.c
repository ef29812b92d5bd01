/* Place the knots in time, and at each the nodes that can carry mass. */
#include "chain.h"

#include <stdlib.h>

/* A step lasts at most LONGEST_STEP, and drifts at most LONGEST_MOVE in the angle. See also
 * steps_per_time. The errors that these leave are measured in docs/method.md. */
#define LONGEST_STEP 0.01
#define LONGEST_MOVE 0.42
#define LONGEST_DRAW 0.67 /* over the strength */
/* A density's error grows as a stage's duration times (strength step)^3.3, whatever the strength.
 * So a stage that is longer than its share of this gets shorter steps, which leaps make cheap. The
 * stages share this many added knots and entries, for which the limits below leave room. */
#define ERROR_TIME 0.1
#define ADDED_KNOTS 3e5
#define ADDED_ENTRIES 3e8
#define ADDED_KEPT_ENTRIES 3e7
/* One that is shorter needs fewer steps than a draw does, if it has many. */
#define MANY_STEPS 100
#define FEWEST_SHARE 0.6
#define NODES_PER_DEVIATION 5.7 /* over the whole angle, times the root of the step */
/* So brief a stage is one step: its nodes would lie closer than doubles can place them. */
#define BRIEFEST_SPLIT 1e-14
/* After a brief step the next is at most about this much longer, so that its rows stay short. */
#define GRADING 16
/* Under one selection, no path that matters is faster than this many times the drift. */
#define SWAY 1.25
/* Taking phi' as straight over a step moves a draw by strength^2 step^(3/2) move^2 / 400 standard
 * deviations of that step's noise, and leaves out a skewness that moves it by strength^2 step^(5/2)
 * / 20. Such steps are brief, so the paths' own spread is several times that noise. */
#define MOST_BIAS 2e-4
/* One round of tangents errs by strength (strength step)^7 / 2e6 in a step's log kernel. */
#define SLIGHT_STEP 0.04
/* No pass may be larger. Entries are nodes, summed over the knots. */
#define MAX_KNOTS 4e6
#define MAX_ENTRIES 2e9
#define MAX_BYTES 3e9
/* A knot is computed from the two before it. */
#define KEPT_KNOTS 3
/* Standard deviations of Brownian noise allowed for about a line. */
#define WINDOW_DEVIATIONS 11
/* Loss earlier than its likeliest time costs e-folds, of which this many over 4 are allowed for. */
#define EARLY_LOSS 250

/* Where paths can be, in angles and scaled time. */
typedef struct {
    double anchor, low, high, duration;
    double sway;  /* the speed that selection can add */
    double shape; /* mutation can push a path by the root of twice this times the time */
    double below; /* further room toward the angle 0 */
    enum { BETWEEN, FROM_ANCHOR, FROM_FAR, EVERYWHERE } form;
} region;

typedef struct {
    wfb_pass *pass;
    const wfb_pass_spec *spec;
    region region;
    double kept_from; /* the scaled time from which knots are kept */
    double bytes;
} planner;

static region region_of(const wfb_pass *pass, const wfb_pass_spec *spec)
{
    const wfb_model *model = &pass->model;
    region r = {
        pass->anchor_angle, pass->anchor_angle, pass->anchor_angle, 0, 0, model->shape, 0, BETWEEN};
    if (!spec->open)
        r.low = wfb_angle(spec->far_low), r.high = wfb_angle(spec->far_high);
    r.duration = model->stages[model->num_stages - 1].end;
    /* The likeliest path keeps its energy in a stage, which bounds its speed by the drift. Where
     * selection changes sign, twice the drift can be added at once. */
    r.sway = (model->num_stages == 1 ? SWAY : 4) * model->drift;
    if (model->sample_size > 0)
        r.form = EVERYWHERE;
    else if (spec->open || spec->survival)
        r.form = spec->open ? FROM_ANCHOR : FROM_FAR;
    if (spec->absorbing && !spec->survival) {
        int distant = r.low > 4 * r.sway * r.duration + WINDOW_DEVIATIONS * sqrt(r.duration);
        r.below = distant ? EARLY_LOSS * r.duration / r.low : WFB_PI;
    }
    return r;
}

static void window_at(const region *r, double time, double *low, double *high)
{
    double share = time / r->duration, left = r->duration - time;
    double width = 2 * r->sway * fmin(time, left) + WINDOW_DEVIATIONS * sqrt(share * left);
    if (r->form == FROM_ANCHOR)
        width = r->sway * time + WINDOW_DEVIATIONS * sqrt(time);
    if (r->form == FROM_FAR)
        width = 2 * r->sway * left + WINDOW_DEVIATIONS * sqrt(left), share = 1;
    if (r->form == EVERYWHERE)
        width = INFINITY;
    if (r->shape > 0)
        width += 2
                 * sqrt(2 * r->shape
                        * (r->form == FROM_ANCHOR ? time
                           : r->form == FROM_FAR  ? left
                                                  : fmin(time, left)));
    *low = r->anchor + share * (r->low - r->anchor) - width - r->below;
    *high = r->anchor + share * (r->high - r->anchor) + width;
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
    if ((lattice->tail_shape[1] > 0 || isfinite(lattice->edge[1])) && *last > lattice->last) {
        *last = lattice->last;
        *first = *first < *last - WFB_LANES ? *first : *last - WFB_LANES;
    }
}

/* What a path adds to the drift changes by a factor e no faster than the drift's own slope. So a
 * speed that it has in one stage lasts into its neighbours, and cannot carry it further than pi.
 * Set each stage's `lasting`: the time over which that holds. */
static void find_lasting(const wfb_model *model, double *lasting)
{
    size_t n = model->num_stages;
    for (int backward = 0; backward < 2; backward++) {
        double carried = 0;
        for (size_t k = 0; k < n; k++) {
            size_t i = backward ? n - 1 - k : k;
            const wfb_selection *selection = &model->stages[i].selection;
            double span = model->stages[i].end - model->stages[i].start;
            double efolds = (selection->strength - selection->greatest / 2) * span;
            double own = span / (1 + efolds), kept = exp(-efolds);
            lasting[i] = (backward ? lasting[i] : own) + carried * kept;
            carried = carried * kept + own;
        }
    }
}

/* No path that matters moves faster in the stage. */
static double speed_in(const planner *p, const wfb_stage *stage, double lasting)
{
    const region *r = &p->region;
    double distance = fmax(fabs(r->low - r->anchor), fabs(r->high - r->anchor));
    double pulled = fmin(WFB_PI / (stage->end - stage->start), 2 * p->pass->model.sample_size);
    double sway = fmin(r->sway, fmax(SWAY * stage->selection.greatest / 2, WFB_PI / lasting));
    return sway + (p->pass->pinned ? distance / r->duration : 0) + pulled;
}

/* The errors of a mean go as (strength step)^6 or a higher power, and the paths' spread as
 * strength^(-1/2). So their ratio is held at what 0.5 / strength gives for a strength of 1e5. */
static double steps_per_time(double strength)
{
    return strength / fmin(0.5 * pow(1e5 / (strength + 1), 1. / 12), 0.7);
}

static double steps_in(const planner *p, const wfb_stage *stage, double speed)
{
    double duration = stage->end - stage->start;
    if (duration < BRIEFEST_SPLIT)
        return 1;
    double moves = fmin(speed * duration, 2 * WFB_PI) / LONGEST_MOVE;
    double steps = duration * steps_per_time(stage->selection.strength);
    if (p->spec->densities_only) {
        double stages = (double)p->pass->model.num_stages;
        double entries = stage->end <= p->kept_from ? ADDED_ENTRIES : ADDED_KEPT_ENTRIES;
        double root = cbrt(entries / stages * sqrt(duration) / NODES_PER_DEVIATION);
        double most = fmin(ADDED_KNOTS / stages, root * root);
        double fewest = fmin(steps, fmax(MANY_STEPS, steps * FEWEST_SHARE));
        steps = fmax(fewest, fmin(steps * pow(duration * stages / ERROR_TIME, 0.3), most));
    } else { /* a draw errs more than the kernel does, and most where sigma has a slope */
        double strength = stage->selection.strength, slope = strength - stage->selection.greatest;
        steps = fmax(steps, duration * (strength + slope / 2) / LONGEST_DRAW);
    }
    return ceil(fmax(fmax(steps, moves), duration / LONGEST_STEP)
                * (p->spec->refinement > 0 ? p->spec->refinement : 1));
}

/* The neutral potential bends as much as a strength of 2. */
static int is_straight(const wfb_stage *stage, double speed, double step)
{
    double strength = stage->selection.strength + 2, move = speed * step;
    return strength * strength * step * sqrt(step) * (move * move / 400 + step / 20) < MOST_BIAS;
}

/* Count the knots, and fill them in unless `knots` is NULL. */
static double lay_knots(const planner *p, const double *lasting, wfb_knot *knots)
{
    const wfb_model *model = &p->pass->model;
    double total = 0, step = INFINITY;
    for (size_t i = 0; i < model->num_stages; i++) {
        wfb_stage *stage = &model->stages[i];
        double speed = speed_in(p, stage, lasting[i]), time = stage->start;
        double steps = steps_in(p, stage, speed);
        stage->potential.straight = is_straight(stage, speed, (stage->end - time) / steps);
        stage->potential.slight =
            (stage->selection.strength + 2) * (stage->end - time) < SLIGHT_STEP * steps;
        for (; 2 * GRADING * step < (stage->end - time) / steps; time += step, total++) {
            step *= GRADING;
            if (knots)
                *knots++ = (wfb_knot){time, stage, step, .opens_stage = time == stage->start};
        }
        step = (stage->end - time) / steps;
        total += steps;
        for (double j = 0; knots && j < steps; j++)
            *knots++ =
                (wfb_knot){time + j * step, stage, step, .opens_stage = !j && time == stage->start};
    }
    return total;
}

static int place_knots(planner *p)
{
    wfb_pass *pass = p->pass;
    double *lasting = malloc(pass->model.num_stages * sizeof *lasting);
    if (!lasting)
        return WFB_ERR_MEMORY;
    find_lasting(&pass->model, lasting);
    double total = lay_knots(p, lasting, NULL);
    int error = total <= MAX_KNOTS ? WFB_OK : WFB_ERR_TOO_MANY_STEPS;
    if (!error && !(pass->knots = malloc((size_t)total * sizeof *pass->knots)))
        error = WFB_ERR_MEMORY;
    if (!error) {
        pass->num_knots = (size_t)lay_knots(p, lasting, pass->knots);
        p->bytes += total * sizeof *pass->knots;
    }
    free(lasting);
    return error;
}

/* Give `knot` a layer. Later knots share it for as long as their steps are the same and their
 * windows overlap. A draw is smoothed at the midpoints of the steps on both sides of a knot, so the
 * nodes must resolve half of each. */
static int add_layer(planner *p, wfb_knot *knot, wfb_knot **next)
{
    const wfb_pass *pass = p->pass;
    double before = knot > pass->knots ? knot[-1].step : INFINITY;
    const wfb_factor *factor = knot->opens_stage ? &knot->stage->factor : NULL;
    wfb_layer *layer = knot->layer = calloc(1, sizeof *layer);
    if (!layer)
        return WFB_ERR_MEMORY;
    knot->owns_layer = 1;
    const double *theta = knot->stage->selection.theta;
    const double own[2] = {wfb_shape(theta[0]), wfb_shape(theta[1])};
    layer->lattice =
        wfb_lattice_for(2 / knot->step + 2 / before, factor, factor ? knot->stage->opening : own,
                        -pass->absorbing, pass->fine);
    wfb_lattice_set_tails(&layer->lattice);
    int64_t first, last, low, high;
    nodes_at(&p->region, &layer->lattice, knot->time, &first, &last);
    wfb_knot *end = knot + 1;
    for (; !factor && before == knot->step && end < pass->knots + pass->num_knots
           && !end->opens_stage;
         end++) {
        nodes_at(&p->region, &layer->lattice, end->time, &low, &high);
        if (low > last || high < first)
            break;
        first = low < first ? low : first;
        last = high > last ? high : last;
    }
    p->bytes += (double)(last - first + 1) * 2 * sizeof(double);
    if (p->bytes > MAX_BYTES)
        return WFB_ERR_TOO_LARGE;
    layer->first = first;
    layer->count = (int32_t)(last - first + 1);
    for (*next = end; knot < end; knot++) {
        nodes_at(&p->region, &layer->lattice, knot->time, &low, &high);
        knot->layer = layer;
        knot->first = (int32_t)(low - first);
        knot->count = (int32_t)(high - low + 1);
        if (knot > pass->knots)
            knot->matrix = knot[-1].matrix + (knot->owns_layer || knot[-1].owns_layer);
    }
    return WFB_OK;
}

/* Give each knot its tables. */
static int allocate_tables(planner *p)
{
    wfb_pass *pass = p->pass;
    int draws = !p->spec->densities_only;
    double total = 0, entries = 0;
    size_t widest = 0;
    for (const wfb_knot *knot = pass->knots; knot < pass->knots + pass->num_knots; knot++) {
        total += knot->count;
        if (knot->time >= p->kept_from) {
            entries += knot->count;
        } else {
            pass->num_passing++;
            widest = (size_t)knot->count > widest ? (size_t)knot->count : widest;
        }
    }
    size_t used = KEPT_KNOTS * widest;
    entries += (double)used;
    /* Most knots of a long pass share `likeliest`, and pages never written take no memory. */
    if (p->bytes + entries * sizeof(double) > MAX_BYTES)
        return WFB_ERR_TOO_LARGE;
    if (total > MAX_ENTRIES)
        return WFB_ERR_TOO_MANY_STEPS;
    pass->log_psi = malloc(((size_t)entries + 1) * sizeof *pass->log_psi);
    pass->likeliest = draws ? malloc(((size_t)entries + 1) * sizeof *pass->likeliest) : NULL;
    if (!pass->log_psi || (draws && !pass->likeliest))
        return WFB_ERR_MEMORY;
    for (size_t k = 0; k < pass->num_knots; k++) {
        pass->knots[k].log_psi =
            pass->log_psi + (k < pass->num_passing ? k % KEPT_KNOTS * widest : used);
        pass->knots[k].likeliest = draws ? pass->likeliest + used : NULL;
        used += k < pass->num_passing ? 0 : (size_t)pass->knots[k].count;
    }
    return WFB_OK;
}

int wfb_lay_layer(const wfb_pass *pass, const wfb_knot *knot, wfb_meter *meter)
{
    wfb_layer *layer = knot->layer;
    const wfb_factor *factor = knot->opens_stage ? &knot->stage->factor : NULL;
    int32_t room = layer->count + 2 * WFB_LANES;
    layer->angles = malloc(2 * (size_t)room * sizeof(double));
    if (!layer->angles)
        return WFB_ERR_MEMORY;
    layer->log_weights = layer->angles + room;
    for (int32_t j = 0; j < layer->count; j += WFB_LANES) {
        pass->kernels->lay_nodes(&layer->lattice, layer->first + j, factor, layer->angles + j,
                                 layer->log_weights + j);
        wfb_lattice_trim(&layer->lattice, layer->first + j, layer->log_weights + j);
        if (wfb_meter_add(meter, 200))
            return WFB_ERR_INTERRUPTED;
    }
    for (int32_t j = layer->count; j < room; j++)
        layer->angles[j] = layer->angles[j - 1], layer->log_weights[j] = layer->log_weights[j - 1];
    return WFB_OK;
}

int wfb_plan(wfb_pass *pass, const wfb_pass_spec *spec, const wfb_poll *poll)
{
    planner p = {pass, spec, region_of(pass, spec), -INFINITY, 0};
    if (spec->densities_only)
        p.kept_from = spec->open ? wfb_clock_read(&pass->model.clock, spec->earliest) : INFINITY;
    wfb_meter meter = {poll, 0};
    int error = place_knots(&p);
    if (error)
        return error;
    wfb_knot *end = pass->knots + pass->num_knots;
    for (wfb_knot *knot = pass->knots + pass->pinned; knot < end && !error;)
        error = add_layer(&p, knot, &knot);
    if (!error)
        error = allocate_tables(&p);
    for (wfb_knot *knot = pass->knots; knot < end && !error; knot++) {
        int waits = spec->likely && knot->opens_stage && knot > pass->knots + 1;
        error = knot->owns_layer && !waits ? wfb_lay_layer(pass, knot, &meter) : WFB_OK;
    }
    return error;
}

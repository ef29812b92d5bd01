/* The peaks of psi are the wells. Each must have settled: it grows at one rate, or is being fed by
 * a neighbour that does. Between wells of different rates lies a front, which moves and so cannot
 * be forecast. Nodes there get a lower bound instead. All that this loses is the tail of the slower
 * well, so the leap stops early enough for the steps that follow to grow that tail again. */
#include "settle.h"

#define SNAPSHOTS 4
/* The gap between snapshots is a share of the time so far, so that what has decayed by the first of
 * them goes on decaying between them. */
#define SHORTEST_GAP 16
#define GAP_SHARE 8
/* A leap is at least this many gaps. */
#define SHORTEST_LEAP 6
/* It leaves this many knots at least, since far points step to them. */
#define LAST_KNOTS 2
/* Two forecasts of log psi must agree to this, and to this many roundings of it. */
#define TOLERANCE 3e-8
#define ROUNDINGS 500
/* A bend below this, and this many roundings, is taken for noise. */
#define NOISE 2e-11
#define NOISY_ROUNDINGS 100
/* A peak stands this far above the valleys beside it. */
#define PROMINENCE 1e-3
#define MOST_WELLS 24
/* Nodes this far below their well hold little of its mass, so they may be this much less settled.
 * Only they can be in a front. */
#define DEEP 12
#define LENIENCE 30
/* The e-folds in which a tail settles in a well. */
#define SETTLING 25

typedef struct {
    int32_t node, from; /* its peak, and the bottom of the valley below it */
    int fed;
    double rate; /* of log psi in a gap: its own, or that of the well that feeds it */
} well;

typedef struct {
    const double *snapshots; /* and after them the heights */
    int32_t count;
    double gaps;     /* the length of the leap */
    int strict;      /* under mutation, where a low node may hold much mass */
    double lenience; /* for the node in hand */
    well wells[MOST_WELLS];
    int num_wells;
} leap;

static double log_psi_at(const leap *p, int snapshot, int32_t node)
{
    return p->snapshots[(size_t)snapshot * (size_t)p->count + (size_t)node];
}

/* The latest, by which peaks and depths are judged. */
static double height(const leap *p, int32_t node) { return log_psi_at(p, SNAPSHOTS, node); }

static double growth(const leap *p, int gap, int32_t node)
{
    return log_psi_at(p, gap + 1, node) - log_psi_at(p, gap, node);
}

static double allowed(const leap *p, int32_t node)
{
    return p->lenience * (TOLERANCE + ROUNDINGS * DBL_EPSILON * fabs(log_psi_at(p, 3, node)));
}

/* The change in log psi over the leap, if it is a straight line; NaN if it is not. */
static double forecast_line(const leap *p, int32_t node)
{
    double earlier = growth(p, 1, node) - growth(p, 0, node);
    double later = growth(p, 2, node) - growth(p, 1, node);
    /* A bend that stands out from rounding adds up for as long as it takes to decay. */
    int real =
        fabs(later)
        > p->lenience * (NOISE + NOISY_ROUNDINGS * DBL_EPSILON * fabs(log_psi_at(p, 3, node)));
    double lasting = real ? fmin(fmax(fabs(later / (earlier - later)), 1), p->gaps) : 1;
    return fabs(later) * lasting * p->gaps < allowed(p, node) ? p->gaps * growth(p, 2, node) : NAN;
}

/* The same if psi exp(-rate t) is a constant plus an exponential, or a straight line. */
static double forecast_fed(const leap *p, int32_t node, double rate)
{
    double rises[SNAPSHOTS - 1], value = 1, forecasts[2];
    for (int gap = SNAPSHOTS - 2; gap >= 0; gap--) {
        rises[gap] = -value * expm1(rate - growth(p, gap, node));
        value -= rises[gap];
    }
    for (int i = 0; i < 2; i++) {
        double ratio = rises[i + 1] / rises[i];
        double sum = ratio == 1 ? p->gaps : ratio * expm1(p->gaps * log(ratio)) / (ratio - 1);
        forecasts[i] = log1p(rises[2] * sum);
    }
    return fabs(forecasts[1] - forecasts[0]) < allowed(p, node) ? p->gaps * rate + forecasts[1]
                                                                : NAN;
}

static int find_wells(leap *p)
{
    const double *log_psi = p->snapshots + (size_t)SNAPSHOTS * (size_t)p->count;
    int32_t extreme = 0, valley = 0;
    int rising = 1;
    for (int32_t j = 1; j <= p->count; j++) {
        double change = j < p->count ? log_psi[j] - log_psi[extreme] : -INFINITY;
        if (rising && change < -PROMINENCE) {
            if (p->num_wells == MOST_WELLS)
                return 0;
            p->wells[p->num_wells++] = (well){extreme, valley};
        }
        valley = rising ? valley : extreme;
        if (rising ? change < -PROMINENCE : change > PROMINENCE)
            rising = !rising, extreme = j;
        else if (rising ? change > 0 : change < 0)
            extreme = j;
    }
    return 1;
}

static int wells_have_settled(leap *p)
{
    well *end = p->wells + p->num_wells;
    p->lenience = 1;
    for (well *w = p->wells; w < end; w++) {
        w->fed = isnan(forecast_line(p, w->node));
        w->rate = growth(p, 2, w->node);
    }
    for (well *w = p->wells; w < end; w++) {
        const well *source = w > p->wells ? w - 1 : w + 1;
        for (; w->fed && source < end && source <= w + 1; source += 2) {
            if (!source->fed && !isnan(forecast_fed(p, w->node, source->rate)))
                break;
        }
        if (w->fed && (source >= end || source > w + 1))
            return 0;
        w->rate = w->fed ? source->rate : w->rate;
    }
    return 1;
}

/* Fill in `result`, unless some node that is in no front has not settled. */
static int forecast(leap *p, double slowest, double *result)
{
    const well *own = p->wells, *last = p->wells + p->num_wells - 1;
    for (int32_t j = 0; j < p->count; j++) {
        own += own < last && own[1].from <= j;
        const well *other = j < own->node ? own - (own > p->wells) : own + (own < last);
        double now = log_psi_at(p, 3, j);
        int deep = !p->strict && height(p, j) < height(p, own->node) - DEEP;
        p->lenience = deep ? LENIENCE : 1;
        double change = forecast_line(p, j);
        if (isnan(change) && (own->fed || other->fed))
            change = forecast_fed(p, j, own->fed ? own->rate : other->rate);
        /* Where psi outgrows both wells, paths are still arriving, perhaps at a well of their own.
         */
        double fastest = fmax(growth(p, 2, own->node), growth(p, 2, other->node));
        int front = deep && growth(p, 2, j) < fastest + PROMINENCE
                    && (own == other || fabs(own->rate - other->rate) * p->gaps > PROMINENCE);
        if (isnan(change) && !front)
            return 0;
        result[j] = now + (isnan(change) ? p->gaps * slowest : change);
    }
    return 1;
}

/* The knots in which the tail of the `fastest` growing well crosses the nodes that are not known to
 * follow it, and settles in any well among them. Where the drift vanishes, noise does the work. */
static double regrowth(leap *p, const wfb_knot *knot, double fastest)
{
    const double *angles = knot->layer->angles + knot->first;
    const wfb_selection *selection = &knot->stage->selection;
    wfb_polynomial first = wfb_polynomial_slope(&selection->fitness);
    wfb_polynomial second = wfb_polynomial_slope(&first);
    double crossing = 0, least = INFINITY, noise = 1 + sqrt(selection->strength);
    p->lenience = LENIENCE;
    for (int32_t j = 1; j < p->count; j++) {
        if ((fastest - growth(p, 2, j)) * p->gaps < allowed(p, j) && !isnan(forecast_line(p, j)))
            continue;
        double c = cos(angles[j]), slope = wfb_polynomial_at(&first, c);
        double bend = (1 - c * c) * wfb_polynomial_at(&second, c) - c * slope;
        double rate = (1 - c * c) * slope * slope + fabs(bend) + noise;
        crossing += (angles[j] - angles[j - 1]) / sqrt(rate);
        least = fmin(least, rate);
    }
    return (crossing + SETTLING / least) / knot->step;
}

/* The gaps that a well needs to be overtaken by another's tail, where the leap could bring that. */
static double overtaking(const leap *p)
{
    double longest = 0;
    for (const well *w = p->wells; w < p->wells + p->num_wells; w++) {
        for (const well *other = p->wells; other < p->wells + p->num_wells; other++) {
            double lead = growth(p, 2, other->node) - growth(p, 2, w->node), valley = INFINITY;
            for (int32_t j = w->node; j != other->node; j += j < other->node ? 1 : -1)
                valley = fmin(valley, height(p, j));
            if (lead * p->gaps > 1 && other->rate != w->rate
                && lead * p->gaps + 2 * SETTLING > height(p, w->node) - valley)
                longest = fmax(longest, SETTLING / lead);
        }
    }
    return longest;
}

/* The knot to which a leap has filled in `result`, or NULL. */
static wfb_knot *try_leap(const wfb_settling *s, wfb_knot *knot, double *result)
{
    leap p = {s->snapshots.items, knot->count, (double)(s->until - knot) / (double)s->gap};
    double longest = p.gaps;
    p.strict = wfb_mutates(knot->stage->selection.theta);
    p.gaps = SHORTEST_LEAP;
    if (!find_wells(&p) || !wells_have_settled(&p))
        return NULL;
    p.gaps = longest;
    /* Since the kernel is positive, no node will grow more slowly than the slowest does now. */
    double slowest = INFINITY, fastest = -INFINITY, knots = (double)(s->until - knot) - LAST_KNOTS;
    for (int32_t j = 0; j < p.count; j++)
        slowest = fmin(slowest, growth(&p, 2, j)), fastest = fmax(fastest, growth(&p, 2, j));
    knots -= regrowth(&p, knot, fastest) + overtaking(&p) * (double)s->gap;
    for (knots = floor(knots); knots >= SHORTEST_LEAP * (double)s->gap; knots = floor(knots / 3)) {
        p.gaps = knots / (double)s->gap;
        if (wells_have_settled(&p) && forecast(&p, slowest, result))
            return knot + (ptrdiff_t)knots;
    }
    return NULL;
}

/* In an absorbing pass psi rises as 1 / x toward the pole, where it holds no more mass for that. */
static void set_heights(const wfb_pass *pass, const wfb_knot *knot, double *heights)
{
    double width = 4 / (1 + knot->stage->selection.strength);
    for (int32_t j = 0; j < knot->count; j++) {
        double y = knot->layer->angles[knot->first + j];
        heights[j] = knot->log_psi[j] - (pass->absorbing ? log1p(width / (y * y)) : 0);
    }
}

static void begin_run(wfb_settling *s, const wfb_pass *pass, const wfb_knot *knot)
{
    const wfb_knot *until = knot, *last = pass->knots + pass->num_passing - 1;
    while (until < last && until[1].matrix == knot->matrix && until[1].first == knot->first
           && until[1].count == knot->count)
        until++;
    s->until = until, s->next = knot;
    s->taken = 0, s->stepped = 0, s->gap = SHORTEST_GAP;
}

int wfb_settle(wfb_settling *s, const wfb_pass *pass, wfb_knot **at)
{
    wfb_knot *knot = *at;
    size_t count = (size_t)knot->count;
    if (!s->until || knot > s->until)
        begin_run(s, pass, knot);
    s->stepped++;
    if (knot != s->next || s->until - knot < SHORTEST_LEAP * s->gap)
        return WFB_OK;
    double *snapshots = wfb_reserve(&s->snapshots, (SNAPSHOTS + 2) * count, sizeof *snapshots);
    if (!snapshots)
        return WFB_ERR_MEMORY;
    memcpy(snapshots + (size_t)s->taken * count, knot->log_psi, count * sizeof *snapshots);
    if (++s->taken < SNAPSHOTS) {
        s->next = knot + s->gap;
        return WFB_OK;
    }
    double *heights = snapshots + SNAPSHOTS * count, *result = heights + count;
    set_heights(pass, knot, heights);
    wfb_knot *reached = try_leap(s, knot, result);
    if (reached)
        memcpy((*at = reached)->log_psi, result, count * sizeof *snapshots);
    s->taken = 0, s->next = *at + 1;
    s->gap = s->stepped / GAP_SHARE > SHORTEST_GAP ? s->stepped / GAP_SHARE : SHORTEST_GAP;
    return WFB_OK;
}

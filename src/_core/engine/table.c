/* Between two breaks, x is a logistic function of v, so that a power law at a break is a straight
 * line in the log density of v. Panels in v are halved until that is nearly straight on each one
 * that has mass. A panel then counts with its curvature, and is inverted as an exponential. */
#include "table.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>

/* A panel with mass may bulge, and may rise or fall, by this much in the log density. */
#define MAX_BULGE 2.5e-4
#define MAX_RISE 0.5
/* A panel has mass if its share, times its error, could pass this. */
#define NEGLIGIBLE 1e-10
/* The log densities' own relative rounding error, below which halving cannot help. */
#define NOISE 1e-14
#define NARROWEST_PANEL 1e-11
#define MAX_PANELS 4000000
/* v reaches at least this far toward a break. It stops where the log density, per unit of v,
 * curves by less than STRAIGHT or falls by more than STEEP. */
#define FIRST_DEPTH 18
#define STRAIGHT 1e-6
#define STEEP 30

typedef struct {
    double low, high; /* the breaks on either side */
    double v, width;
    double left, middle, right; /* the log density of v */
    double inherited;           /* the bulge expected from the panel that this was half of */
    double tail;                /* the log of the mass past this panel, at either end of a run */
    double log_mass, cumulative;
} panel;

struct wfb_table {
    panel *panels;
    size_t count, room;
    double log_mass;
};

typedef struct {
    wfb_log_density density;
    void *data;
    const wfb_poll *poll;
    unsigned calls;
} source;

static double position(const panel *p, double v)
{
    double near = (p->high - p->low) / (1 + exp(fabs(v)));
    return v < 0 ? p->low + near : p->high - near;
}

static int evaluate(source *s, const panel *p, double v, double *result)
{
    if (++s->calls % 256 == 0 && s->poll && s->poll->stop(s->poll->data))
        return WFB_ERR_INTERRUPTED;
    int error = s->density(s->data, position(p, v), result);
    *result += log(p->high - p->low) - fabs(v) - 2 * log1p(exp(-fabs(v)));
    return error ? error : *result < INFINITY ? WFB_OK : WFB_ERR_NUMERICAL;
}

static int append(wfb_table *table, const panel *p)
{
    if (table->count >= MAX_PANELS)
        return WFB_ERR_NUMERICAL;
    if (table->count == table->room) {
        panel *panels = realloc(table->panels, (2 * table->room + 64) * sizeof *panels);
        if (!panels)
            return WFB_ERR_MEMORY;
        table->panels = panels;
        table->room = 2 * table->room + 64;
    }
    table->panels[table->count++] = *p;
    return WFB_OK;
}

/* How far v goes toward the lower break (side -1) or the upper (1). The mass may lie at any scale,
 * so it goes on until the density is a power law or has died, or x can get no closer. */
static int find_depth(source *s, const panel *p, int side, double *depth)
{
    double edge = side < 0 ? p->low : p->high;
    double deepest = log((p->high - p->low) / (4 * DBL_EPSILON * fabs(edge) + 1e-295));
    for (*depth = FIRST_DEPTH; *depth < deepest; *depth += 2 + *depth / 8) {
        double at[3];
        for (int i = 0; i < 3; i++) {
            int error = evaluate(s, p, side * (*depth - i), &at[i]);
            if (error)
                return error;
        }
        double fall = at[1] - at[0], curvature = fabs(at[2] - at[1] - fall);
        if (!(fall < STEEP) || (fall > 0 && curvature < STRAIGHT + 4 * NOISE * fabs(at[0])))
            return WFB_OK;
    }
    *depth = deepest;
    return WFB_OK;
}

/* The first panels between two breaks: narrow in the middle, and wider toward the ends. */
static int lay_panels(wfb_table *table, source *s, double low, double high)
{
    panel p = {low, high, 0, 0, 0, 0, 0, INFINITY, -INFINITY, 0, 0};
    double depth, end;
    int error;
    if ((error = find_depth(s, &p, -1, &depth)) || (error = find_depth(s, &p, 1, &end))
        || depth < 1 || end < 1)
        return error;
    error = evaluate(s, &p, p.v = -depth, &p.right);
    while (!error && p.v < end) {
        p.width = fmin(0.5 + 0.4 * fabs(p.v), 8);
        p.width = p.v + 1.2 * p.width > end ? end - p.v : p.width;
        p.left = p.right;
        if (!(error = evaluate(s, &p, p.v + p.width / 2, &p.middle))
            && !(error = evaluate(s, &p, p.v + p.width, &p.right)))
            error = append(table, &p);
        p.v = p.width == end - p.v ? end : p.v + p.width;
    }
    return error;
}

static double log_add(double a, double b)
{
    double top = fmax(a, b);
    return top == -INFINITY ? top : top + log1p(exp(-fabs(a - b)));
}

/* The integral of an exponential from e^a to e^b. */
static double log_trapezoid(double a, double b, double width)
{
    double top = fmax(a, b), rise = fabs(a - b);
    if (top == -INFINITY)
        return top;
    return top + log(width * (rise < 1e-12 ? 1 : -expm1(-rise) / fmin(rise, 1e300)));
}

static double bulge(const panel *p) { return p->middle - (p->left + p->right) / 2; }

/* What lies past a panel's outer end, if the density goes on falling as it does there. */
static double log_tail(double outer, double inner, double distance)
{
    return outer > -INFINITY && inner > outer ? outer - log((inner - outer) / distance) : -INFINITY;
}

static int opens_run(const wfb_table *t, const panel *p) { return p == t->panels || p[-1].low != p->low; }

static int closes_run(const wfb_table *t, const panel *p)
{
    return p + 1 == t->panels + t->count || p[1].low != p->low;
}

static void weigh(wfb_table *table)
{
    table->log_mass = -INFINITY;
    for (panel *p = table->panels; p < table->panels + table->count; p++) {
        /* Each half bulges by a quarter as much, and a parabola's mean is 2/3 of its height. */
        double half = p->width / 2, curved = fabs(bulge(p)) < 1 ? bulge(p) / 6 : 0;
        p->tail = opens_run(table, p)    ? log_tail(p->left, p->middle, half)
                  : closes_run(table, p) ? log_tail(p->right, p->middle, half)
                                         : -INFINITY;
        p->log_mass = curved + log_add(log_trapezoid(p->left, p->middle, half),
                                       log_trapezoid(p->middle, p->right, half));
        table->log_mass = log_add(table->log_mass, log_add(p->log_mass, p->tail));
    }
}

static int needs_halving(const panel *p, double log_mass)
{
    double top = fmax(fmax(p->left, p->right), p->middle);
    if (top == -INFINITY || p->width < NARROWEST_PANEL)
        return 0;
    double rise = fabs(p->left - p->right), own = fabs(bulge(p));
    if (!isfinite(own)) /* the density's support ends here */
        return top + log(p->width) > log_mass + log(NEGLIGIBLE);
    double error = fmax(own, p->inherited);
    if (error < MAX_BULGE + NOISE * fabs(top) && rise < MAX_RISE + NOISE * fabs(top))
        return 0;
    /* A peak between the three points can stand above them, by less than twice the bulge. */
    return top + 2 * own + log(p->width * fmin(error, 1)) > log_mass + log(NEGLIGIBLE);
}

static int halve(wfb_table *next, source *s, const panel *p)
{
    int error = WFB_OK;
    for (int side = 0; side < 2 && !error; side++) {
        panel half = *p;
        half.width = p->width / 2;
        half.v = p->v + side * half.width;
        *(side ? &half.left : &half.right) = p->middle;
        half.inherited = fabs(bulge(p)) / 8;
        if (!(error = evaluate(s, p, half.v + half.width / 2, &half.middle)))
            error = append(next, &half);
    }
    return error;
}

static int refine(wfb_table *table, source *s)
{
    for (;;) {
        wfb_table next = {NULL, 0, 0, 0};
        int error = WFB_OK;
        weigh(table);
        for (panel *p = table->panels; p < table->panels + table->count && !error; p++)
            error = needs_halving(p, table->log_mass) ? halve(&next, s, p) : append(&next, p);
        if (error || next.count == table->count) {
            free(next.panels);
            return error;
        }
        free(table->panels);
        *table = next;
    }
}

int wfb_table_create(wfb_log_density density, void *data, const double *breaks, size_t num_breaks,
                     const wfb_poll *poll, wfb_table **result)
{
    source s = {density, data, poll, 0};
    wfb_table *table = calloc(1, sizeof *table);
    int error = table ? WFB_OK : WFB_ERR_MEMORY;
    for (size_t i = 1; i < num_breaks && !error; i++)
        error = breaks[i] > breaks[i - 1] ? lay_panels(table, &s, breaks[i - 1], breaks[i]) : WFB_OK;
    if (!error)
        error = table->count ? refine(table, &s) : (table->log_mass = -INFINITY, WFB_OK);
    if (error) {
        wfb_table_free(table);
        *result = NULL;
        return error;
    }
    double sum = 0;
    for (size_t i = 0; i < table->count && table->log_mass > -INFINITY; i++) {
        panel *p = &table->panels[i];
        p->cumulative = sum += exp(log_add(p->log_mass, p->tail) - table->log_mass);
    }
    for (size_t i = 0; i < table->count && sum > 0; i++)
        table->panels[i].cumulative /= sum;
    *result = table;
    return WFB_OK;
}

void wfb_table_free(wfb_table *table)
{
    if (table)
        free(table->panels);
    free(table);
}

double wfb_table_log_mass(const wfb_table *table) { return table->log_mass; }

/* How a panel's probability divides: a tail that lies before it, and its left and right halves.
 * A tail is drawn at the panel's outer end, which doubles can hardly tell from the break. */
typedef struct {
    double before, left, right;
} shares;

static shares shares_of(const wfb_table *table, const panel *p)
{
    double below = p == table->panels ? 0 : p[-1].cumulative, whole = p->cumulative - below;
    if (!(whole > 0))
        return (shares){below, 0, 0};
    double body = whole / (1 + exp(p->tail - p->log_mass));
    double left = body / (1 + exp(log_trapezoid(p->middle, p->right, 1)
                                  - log_trapezoid(p->left, p->middle, 1)));
    return (shares){below + (opens_run(table, p) ? whole - body : 0), left, body - left};
}

static double clamp(double value, double low, double high) { return fmin(fmax(value, low), high); }

static double rise_of(const panel *p, int side)
{
    return clamp(side ? p->right - p->middle : p->middle - p->left, -700, 700);
}

double wfb_table_cdf(const wfb_table *table, double x)
{
    if (table->log_mass == -INFINITY || x <= table->panels[0].low)
        return 0;
    size_t low = 0, high = table->count;
    while (high - low > 1) {
        size_t middle = (low + high) / 2;
        const panel *p = &table->panels[middle];
        *((opens_run(table, p) ? p->low < x : position(p, p->v) <= x) ? &low : &high) = middle;
    }
    const panel *p = &table->panels[low];
    if (x >= p->high)
        return p->cumulative;
    double at = clamp(2 * (log(x - p->low) - log(p->high - x) - p->v) / p->width, 0, 2);
    int side = at > 1;
    double rise = rise_of(p, side), part = at - side;
    part = fabs(rise) < 1e-12 ? part : expm1(rise * part) / expm1(rise);
    shares s = shares_of(table, p);
    return fmin(s.before + (side ? s.left + s.right * part : s.left * part), 1);
}

double wfb_table_quantile(const wfb_table *table, double probability)
{
    if (table->log_mass == -INFINITY)
        return NAN;
    size_t low = 0, high = table->count - 1;
    while (low < high) {
        size_t middle = (low + high) / 2;
        double below = table->panels[middle].cumulative;
        if (below < probability || below == 0)
            low = middle + 1;
        else
            high = middle;
    }
    const panel *p = &table->panels[low];
    shares s = shares_of(table, p);
    double left = probability - s.before;
    int side = left > s.left;
    double part = clamp(side ? (left - s.left) / s.right : left / s.left, 0, 1);
    double rise = rise_of(p, side);
    part = fabs(rise) < 1e-12 ? part : clamp(log1p(part * expm1(rise)) / rise, 0, 1);
    return position(p, p->v + p->width * (side + part) / 2);
}

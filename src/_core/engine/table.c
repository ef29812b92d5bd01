/* Between two breaks, x is a logistic function of v, so that a power law at a break is an
 * exponential in v. Panels in v are halved until a polynomial fits the density on each one that has
 * mass. Past the outermost panels the exponential goes on, and is inverted exactly. */
#include "table.h"

#include "buffer.h"

#define DEGREE 8
/* A panel's last Chebyshev coefficients, relative to its height, may be this over the square root
 * of its share of the mass, or the second if `fine`. A probability errs some forty times less. */
static const double TOLERANCE[2] = {3e-5, 2e-6};
/* The log densities' own relative rounding error, below which halving cannot help. */
#define NOISE 1e-14
#define NARROWEST_PANEL 1e-11
#define MAX_PANELS 1000000
/* v reaches at least this far toward a break. It stops where the log density, per unit of v,
 * curves by less than STRAIGHT or falls by more than STEEP. */
#define FIRST_DEPTH 18
#define STRAIGHT 1e-6
#define STEEP 30

/* cos(j pi / DEGREE). A panel's node j lies at z = -COSINES[j]. */
static const double COSINES[DEGREE + 1] = {
    1, 0.92387953251128676,  0.70710678118654752,  0.38268343236508977,
    0, -0.38268343236508977, -0.70710678118654752, -0.92387953251128676,
    -1};

typedef struct {
    double low, high;            /* the breaks on either side */
    double from, to;             /* x is kept within these, which leave out the jumps */
    double v, width;             /* a tail has no width, and begins or ends at v */
    double slope;                /* of a tail's log density */
    double logs[DEGREE + 1];     /* the log density of v at the nodes */
    double integral[DEGREE + 2]; /* the panel's own CDF, in powers of z from -1 to 1 */
    double error, log_ceiling;   /* the relative error, and the most mass that it can hide */
    double log_mass, cumulative;
} panel;

struct wfb_table {
    wfb_buffer buffer;
    panel *panels;
    size_t count;
    double log_mass;
};

typedef struct {
    const wfb_table_spec *spec;
    const wfb_poll *poll;
    unsigned calls;
} source;

static double clamp(double value, double low, double high) { return fmin(fmax(value, low), high); }

static double position(const panel *p, double v)
{
    double e = exp(-fabs(v)), near = (p->high - p->low) * e / (1 + e);
    return clamp(v < 0 ? p->low + near : p->high - near, p->from, p->to);
}

static double logit(const panel *p, double x) { return log(x - p->low) - log(p->high - x); }

/* From v, since x cannot tell how near to 1 it lies. */
static double log_powers(const double *shapes, const panel *p, double v)
{
    double width = p->high - p->low;
    return (shapes[0] - 1) * log(p->low + width / (1 + exp(-v)))
           + (shapes[1] - 1) * log(1 - p->high + width / (1 + exp(v)));
}

static int evaluate(source *s, const panel *p, double v, double *result)
{
    if (++s->calls % 256 == 0 && s->poll && s->poll->stop(s->poll->data))
        return WFB_ERR_INTERRUPTED;
    int error = s->spec->density(s->spec->data, position(p, v), result);
    *result += log(p->high - p->low) - fabs(v) - 2 * log1p(exp(-fabs(v)));
    *result += s->spec->shapes ? log_powers(s->spec->shapes, p, v) : 0;
    return error ? error : *result < INFINITY ? WFB_OK : WFB_ERR_NUMERICAL;
}

static int append(wfb_table *table, const panel *p)
{
    panel *panels = wfb_reserve(&table->buffer, table->count + 1, sizeof *panels);
    if (!panels)
        return WFB_ERR_MEMORY;
    table->panels = panels;
    panels[table->count++] = *p;
    return table->count < MAX_PANELS ? WFB_OK : WFB_ERR_NUMERICAL;
}

/* The line through nodes `outer` and `inner`, at node `far`; infinite if there is no such line. */
static double extrapolate(const double *logs, int outer, int inner, int far)
{
    if (outer < 0 || outer > DEGREE || logs[outer] == -INFINITY)
        return INFINITY;
    double reach = (COSINES[far] - COSINES[inner]) / (COSINES[inner] - COSINES[outer]);
    return logs[inner] + (logs[inner] - logs[outer]) * reach;
}

/* A height that a concave peak between the nodes cannot pass. */
static double ceiling(const double *logs, double top)
{
    for (int j = 0; j < DEGREE; j++) {
        double bound = fmin(extrapolate(logs, j - 1, j, j + 1), extrapolate(logs, j + 2, j + 1, j));
        top = bound > top && bound < INFINITY ? bound : top;
    }
    return top;
}

/* Fit the density with a Chebyshev series, and integrate that. */
static void weigh(panel *p)
{
    double top = -INFINITY, heights[DEGREE + 1], series[DEGREE + 1] = {0};
    for (int j = 0; j <= DEGREE; j++)
        top = fmax(top, p->logs[j]);
    p->log_mass = p->log_ceiling = top, p->error = 0;
    memset(p->integral, 0, sizeof p->integral);
    if (top == -INFINITY)
        return;
    for (int j = 0; j <= DEGREE; j++)
        heights[j] = exp(p->logs[DEGREE - j] - top) / (j % DEGREE ? 1 : 2);
    /* T_k in powers of z, from T_(k+1) = 2 z T_k - T_(k-1), with T_(-1) = z. */
    double older[DEGREE + 2] = {0, 1}, powers[DEGREE + 2] = {1}, start = 0, mass = 0;
    for (int k = 0; k <= DEGREE; k++) {
        for (int j = 0; j <= DEGREE; j++) {
            int turn = j * k % (2 * DEGREE);
            series[k] += heights[j] * COSINES[turn > DEGREE ? 2 * DEGREE - turn : turn];
        }
        series[k] *= (k % DEGREE ? 2.0 : 1.0) / DEGREE;
        for (int i = DEGREE; i >= 0; i--) {
            double power = powers[i];
            p->integral[i + 1] += series[k] * power / (i + 1);
            powers[i] = (i ? 2 * powers[i - 1] : 0) - older[i];
            older[i] = power;
        }
    }
    for (int i = 1; i <= DEGREE + 1; i++) {
        start += i % 2 ? -p->integral[i] : p->integral[i];
        mass += i % 2 ? 2 * p->integral[i] : 0;
    }
    p->integral[0] = -start;
    for (int i = 0; i <= DEGREE + 1; i++)
        p->integral[i] /= mass;
    p->log_mass = top + log(mass * p->width / 2);
    p->log_ceiling = ceiling(p->logs, top) + log(p->width);
    p->error = fabs(series[DEGREE - 1]) + fabs(series[DEGREE]) - NOISE * fabs(top);
    /* Rounding may hide the series, but not a rise that dwarfs it. */
    if (fabs(p->logs[0] - p->logs[DEGREE]) > STEEP + NOISE * fabs(top)
        || p->log_ceiling > top + STEEP + NOISE * fabs(top))
        p->error = 1;
}

/* Evaluate the panel's nodes from `first` to `last`, and append it. */
static int add_panel(wfb_table *table, source *s, panel *p, int first, int last)
{
    for (int j = first; j <= last; j++) {
        int error = evaluate(s, p, p->v + p->width * (1 - COSINES[j]) / 2, &p->logs[j]);
        if (error)
            return error;
    }
    weigh(p);
    return append(table, p);
}

/* How far v goes toward the lower break (side -1) or the upper (1), at least as far as *depth. The
 * mass may lie at any scale, so it goes on until the density is a power law or has died, or x can
 * get no closer. */
static int find_depth(source *s, const panel *p, int side, double *depth)
{
    double edge = side < 0 ? p->low : p->high;
    double deepest = log((p->high - p->low) / (4 * DBL_EPSILON * fabs(edge) + 1e-295));
    for (*depth = fmax(*depth, FIRST_DEPTH); *depth < deepest; *depth += 2 + *depth / 8) {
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

/* The first panels between two breaks: narrow in the middle, wider toward the ends, and ending at
 * each of the jumps from `jump` up to `stop`. */
static int lay_panels(wfb_table *table, source *s, double low, double high, const double *jump,
                      const double *stop)
{
    panel p = {low, high, low, high};
    double depth = jump < stop ? 3 - logit(&p, *jump) : 0,
           end = jump < stop ? 3 + logit(&p, stop[-1]) : 0;
    int error, shared = 0;
    if ((error = find_depth(s, &p, -1, &depth)) || (error = find_depth(s, &p, 1, &end)) || depth < 1
        || end < 1)
        return error;
    for (p.v = -depth; !error && p.v < end;) {
        double edge = jump < stop ? clamp(logit(&p, *jump), p.v, end) : end;
        p.width = fmin(2 + 0.5 * fabs(p.v), 16);
        int reaches = p.v + 1.2 * p.width > edge;
        p.width = reaches ? edge - p.v : p.width;
        p.to = jump < stop ? fmax(nextafter(*jump, low), p.from) : high;
        p.logs[0] = p.logs[DEGREE];
        error = p.width > 0 ? add_panel(table, s, &p, shared, DEGREE) : WFB_OK;
        p.v = reaches ? edge : p.v + p.width;
        shared = !reaches;
        p.from = reaches && jump < stop ? *jump++ : p.from;
    }
    return error;
}

static int needs_halving(const panel *p, double log_mass, int fine)
{
    double share = exp(fmin(p->log_ceiling - log_mass, 0));
    return p->width > NARROWEST_PANEL && p->error * sqrt(share) > TOLERANCE[fine];
}

static int halve(wfb_table *next, source *s, const panel *p)
{
    int error = WFB_OK;
    for (int side = 0; side < 2 && !error; side++) {
        panel half = *p;
        half.width = p->width / 2;
        half.v = p->v + side * half.width;
        half.logs[side ? 0 : DEGREE] = p->logs[DEGREE / 2];
        error = add_panel(next, s, &half, 1, DEGREE - 1);
    }
    return error;
}

/* Toward 0 or 1 the power is known, and so is its factor. It may be too slight to measure. */
static int add_known_tail(wfb_table *table, const wfb_table_spec *spec, const panel *p, int side)
{
    double shape = spec->shapes[side > 0], v = p->v + (side > 0) * p->width, at_end;
    panel tail = {p->low, p->high, p->from, p->to, v, 0, -side * shape};
    int error = spec->density(spec->data, side > 0, &at_end);
    tail.log_mass =
        at_end + shape * (log(p->high - p->low) - fabs(v) - log1p(exp(-fabs(v)))) - log(shape);
    return error || tail.log_mass == -INFINITY ? error : append(table, &tail);
}

/* What lies past the lower (side -1) or upper end of a run of panels, if the density goes on
 * falling as it does there. */
static int add_tail(wfb_table *table, const source *s, const panel *p, int side)
{
    if (s->spec->shapes && (side < 0 ? p->low == 0 : p->high == 1))
        return add_known_tail(table, s->spec, p, side);
    double outer = p->logs[side < 0 ? 0 : DEGREE], inner = p->logs[side < 0 ? 1 : DEGREE - 1];
    if (!(outer > -INFINITY && inner > outer))
        return WFB_OK;
    double rate = (inner - outer) / (p->width * (1 - COSINES[1]) / 2);
    panel tail = {p->low, p->high, p->from, p->to, p->v + (side > 0) * p->width, 0, -side * rate};
    tail.log_mass = outer - log(rate);
    return append(table, &tail);
}

static void add_up(wfb_table *table)
{
    double top = -INFINITY, sum = 0;
    for (size_t i = 0; i < table->count; i++)
        top = fmax(top, table->panels[i].log_mass);
    for (size_t i = 0; i < table->count && top > -INFINITY; i++)
        table->panels[i].cumulative = sum += exp(table->panels[i].log_mass - top);
    for (size_t i = 0; i < table->count && top > -INFINITY; i++)
        table->panels[i].cumulative /= sum;
    table->log_mass = top + log(sum);
}

/* Halve the panels that need it and give each run its tails, until no panel needs it. */
static int refine(wfb_table *table, source *s)
{
    for (int halved = 1, first = 1; halved; first = 0) {
        wfb_table next = {{0}};
        int error = WFB_OK;
        const panel *end = table->panels + table->count;
        halved = first;
        for (const panel *p = table->panels; p < end && !error; p++) {
            if (p->width == 0)
                continue;
            int halving = !first && needs_halving(p, table->log_mass, s->spec->fine);
            halved |= halving;
            if (p == table->panels || p[-1].low != p->low || p[-1].width == 0)
                error = add_tail(&next, s, p, -1);
            if (!error)
                error = halving ? halve(&next, s, p) : append(&next, p);
            if (!error && (p + 1 == end || p[1].low != p->low || p[1].width == 0))
                error = add_tail(&next, s, p, 1);
        }
        free(table->buffer.items);
        *table = next;
        if (error)
            return error;
        add_up(table);
    }
    return WFB_OK;
}

int wfb_table_create(const wfb_table_spec *spec, const wfb_poll *poll, wfb_table **result)
{
    source s = {spec, poll, 0};
    wfb_table *table = calloc(1, sizeof *table);
    double *jumps = malloc((spec->num_periods + 1) * sizeof *jumps);
    int error = table && jumps ? WFB_OK : WFB_ERR_MEMORY;
    for (size_t i = 1, e = 0; i < spec->num_breaks && !error; i++) {
        double low = spec->breaks[i - 1], high = spec->breaks[i], *stop = jumps;
        for (; e < spec->num_periods && spec->periods[e].start < high; e++)
            *stop = spec->periods[e].start, stop += *stop > low;
        error = high > low ? lay_panels(table, &s, low, high, jumps, stop) : WFB_OK;
    }
    free(jumps);
    if (!error)
        error = table->count ? refine(table, &s) : (table->log_mass = -INFINITY, WFB_OK);
    if (error)
        wfb_table_free(table);
    *result = error ? NULL : table;
    return error;
}

void wfb_table_free(wfb_table *table)
{
    if (table)
        free(table->buffer.items);
    free(table);
}

double wfb_table_log_mass(const wfb_table *table) { return table->log_mass; }

/* The panel's own CDF at z, and its slope. */
static double share_below(const panel *p, double z, double *slope)
{
    double value = *slope = 0;
    for (int i = DEGREE + 1; i >= 0; i--) {
        *slope = *slope * z + value;
        value = value * z + p->integral[i];
    }
    return value;
}

double wfb_table_cdf(const wfb_table *table, double x)
{
    if (table->log_mass == -INFINITY || x <= table->panels[0].low)
        return 0;
    size_t low = 0, high = table->count;
    const panel *run = NULL;
    double v = 0, slope;
    while (high - low > 1 || !run || run->low != table->panels[low].low) {
        size_t middle = (low + high) / 2;
        const panel *p = &table->panels[middle];
        if (!run || run->low != p->low)
            run = p, v = x <= p->low ? -INFINITY : x >= p->high ? INFINITY : logit(p, x);
        if (middle > low)
            *((p->slope > 0 ? v > -INFINITY : p->v <= v) ? &low : &high) = middle;
    }
    const panel *p = &table->panels[low];
    double part = p->slope > 0 ? exp(p->slope * (v - p->v))
                  : p->slope < 0
                      ? -expm1(p->slope * (v - p->v))
                      : share_below(p, clamp(2 * (v - p->v) / p->width - 1, -1, 1), &slope);
    double below = low ? p[-1].cumulative : 0;
    return below + (p->cumulative - below) * clamp(part, 0, 1);
}

/* Newton's method, kept within a bracket. */
static double invert(const panel *p, double part)
{
    double low = -1, high = 1, z = 2 * part - 1, slope;
    for (int i = 0; i < 60; i++) {
        double excess = share_below(p, z, &slope) - part, next = z - excess / slope;
        *(excess < 0 ? &low : &high) = z;
        if (fabs(next - z) < 1e-7)
            return clamp(next, low, high);
        z = next > low && next < high ? next : (low + high) / 2;
    }
    return z;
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
    double below = low ? p[-1].cumulative : 0;
    double part = clamp((probability - below) / (p->cumulative - below), 0, 1);
    if (p->width == 0)
        return position(p, p->v + (p->slope > 0 ? log(part) : log1p(-part)) / p->slope);
    return position(p, p->v + p->width * (1 + invert(p, part)) / 2);
}

/* A time just after a change of selection is costly to evaluate, and under many epochs most times
 * are. So where a whole step has no mass, its two ends stand for it. */
#include "times.h"

#include "between.h"
#include "point.h"

/* This far below the greatest log density, no weight or length of time gives a step any mass. */
#define NO_MASS 120
/* Or this far, for the origins of an allele that is never harmful. */
#define NO_LIKELY_MASS 40
/* Within a long stage the log density is smooth, so for draws a polynomial through its values at
 * the knots will do, if its last terms times the root of the relative density are below this. */
#define TOLERANCE 1e-6
#define POINTS WFB_NEWTON_POINTS
/* The values at so many knots are remembered, and so many are looked at for the greatest. */
#define KEPT 64

typedef struct {
    const wfb_pass *pass;
    const wfb_table_spec *weight;
    double frequency, floor;
    const wfb_knot *knot; /* whose step has these log densities at its ends */
    double ends[2];
    wfb_scratch scratch;
    double top; /* at most the greatest log density, or NaN if no polynomial is to be used */
    const wfb_knot *kept[KEPT], *fitted;
    double values[KEPT], z[POINTS], differences[POINTS];
} timeline;

/* At the end of the step from `knot`. */
static int after_step(timeline *t, const wfb_knot *knot, double *result)
{
    return wfb_log_density_after(t->pass, knot, t->frequency, &t->scratch, result);
}

static int is_safe(const timeline *t, double value, double doubt)
{
    return doubt * exp(fmin(value + 10 * doubt - t->top, 0) / 2) < TOLERANCE;
}

/* As after_step, but from the next knot's own nodes, where that is safe, at the cost of no row. */
static int at_next_knot(timeline *t, const wfb_knot *knot, double *result)
{
    wfb_interpolant psi = {.low = INFINITY};
    double doubt = INFINITY;

    if (!isnan(t->top) && knot + 1 < t->pass->knots + t->pass->num_knots)
        *result = wfb_log_psi_between(knot + 1, wfb_angle(t->frequency), &psi, &doubt)
                  + wfb_log_ends(t->pass, knot->stage, t->frequency, -1);
    return doubt < INFINITY && is_safe(t, *result, doubt) ? WFB_OK : after_step(t, knot, result);
}

/* Fit the ends of the steps around that from `knot`, the nearest first, if its stage has enough. */
static int fit(timeline *t, const wfb_knot *knot)
{
    const wfb_knot *knots = t->pass->knots;
    size_t low = (size_t)(knot - knots), high = low, chosen[POINTS];

    t->fitted = NULL;
    for (int i = 0; i < POINTS; i++) {
        int down = low > 0 && knots[low - 1].stage == knot->stage;
        int up = high < t->pass->num_knots && knots[high].stage == knot->stage;
        if (!down && !up)
            return WFB_OK;
        size_t k = up && (!down || i % 2 == 0) ? high++ : --low;
        t->z[i] = (knots[k].time + knots[k].step - knot->time) / knot->step;
        chosen[i] = k;
    }
    for (int i = 0; i < POINTS; i++) {
        size_t k = chosen[i];
        int error = t->kept[k % KEPT] == knots + k
                        ? WFB_OK
                        : at_next_knot(t, knots + k, &t->values[k % KEPT]);
        if (error)
            return error;
        t->kept[k % KEPT] = knots + k, t->differences[i] = t->values[k % KEPT];
    }
    wfb_divide_differences(t->z, POINTS, t->differences);
    t->fitted = knot;
    return WFB_OK;
}

/* From the polynomial where that is safe, and otherwise from the pass. */
static int log_density_between(timeline *t, const wfb_knot *knot, double time, double scaled,
                               double *result)
{
    double doubt;

    knot += knot + 1 < t->pass->knots + t->pass->num_knots && knot[1].time < scaled;
    int error = isnan(t->top) || knot == t->fitted ? WFB_OK : fit(t, knot);
    if (!error && knot == t->fitted) {
        *result =
            wfb_newton(t->z, t->differences, POINTS, 2, (scaled - knot->time) / knot->step, &doubt);
        if (is_safe(t, *result, doubt))
            return WFB_OK;
    }
    return error ? error : wfb_log_density_at(t->pass, t->frequency, time, 1, &t->scratch, result);
}

static double rough_top(const timeline *t, double earliest, double latest)
{
    const wfb_pass *pass = t->pass;
    double top = -INFINITY;

    if (pass->fine || pass->absorbing || pass->model.num_observations > 0)
        return NAN;
    for (size_t k = 1; k < pass->num_knots; k += 1 + pass->num_knots / KEPT) {
        const wfb_knot *knot = pass->knots + k;
        if (earliest < knot->time && knot->time < latest)
            top = fmax(top, wfb_rough_log_density(pass, knot, t->frequency));
    }
    return top;
}

static int log_density(void *data, double time, double *result)
{
    timeline *t = data;
    double scaled = wfb_clock_read(&t->pass->model.clock, time), weight = 0;
    int close, error = WFB_OK;
    const wfb_knot *knot = wfb_entry_knot(t->pass, scaled, &close);
    if (knot + 2 < t->pass->knots + t->pass->num_knots && knot[2].trimmed)
        return *result = -INFINITY, WFB_OK;
    int bounded = close && knot > t->pass->knots && !wfb_is_singular(&knot->stage->factor);
    if (bounded && knot != t->knot && !(error = at_next_knot(t, knot - 1, &t->ends[0])))
        error = at_next_knot(t, t->knot = knot, &t->ends[1]);
    if (error)
        return error;
    if (bounded && fmax(t->ends[0], t->ends[1]) < t->floor)
        *result = t->ends[0] + (t->ends[1] - t->ends[0]) * (scaled - knot->time) / knot->step;
    else
        error = log_density_between(t, knot, time, scaled, result);
    if (!error && t->weight->density)
        error = t->weight->density(t->weight->data, time, &weight);
    *result += weight;
    return error;
}

int wfb_tabulate_times(const wfb_pass *pass, double frequency, const wfb_table_spec *law,
                       const wfb_poll *poll, wfb_table **table)
{
    timeline t = {pass, law, frequency, -INFINITY};
    wfb_table_spec spec = *law;
    double earliest = wfb_clock_read(&pass->model.clock, law->breaks[0]);
    int error = WFB_OK;
    for (const wfb_knot *knot = pass->knots + 1; knot < pass->knots + pass->num_knots; knot++) {
        double value = -INFINITY;
        if (knot->opens_stage && knot->time > earliest)
            value = wfb_rough_log_density(pass, knot, frequency);
        t.floor = fmax(t.floor, value - (pass->likely ? NO_LIKELY_MASS : NO_MASS));
    }
    t.top = rough_top(&t, earliest,
                      wfb_clock_read(&pass->model.clock, law->breaks[law->num_breaks - 1]));
    spec.density = log_density, spec.data = &t, spec.fine = pass->fine;
    *table = NULL;
    if (!error)
        error = wfb_table_create(&spec, poll, table);
    wfb_scratch_free(&t.scratch);
    return error;
}

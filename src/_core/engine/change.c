/* Each lane takes the quickest route that is accurate for it: a Gaussian, a series near a pole
 * under mutation, or quadrature. All three draw from the same law. */
#include "change.h"

/* The Gaussian leaves out the factor's fourth derivative, whose size in standard deviations must be
 * below this, and so must what it leaves out of the poles' barriers. */
#define MOST_KURTOSIS 1e-4
/* Near a pole the noise has four dimensions, and that derivative counts for more. */
#define POLAR_KURTOSIS 2e-5
/* So past that it keeps this many steps' variances from the poles, as it does from one that paths
 * may touch. */
#define CLEARANCE 30
/* The series takes the potential and the factor as straight lines in the squared angle. Their
 * bends, times the variance and that square, must be below this, and a step no longer than the
 * second over the strength. */
#define MOST_BEND 6e-4
#define LONGEST_SERIES_STEP 0.3

/* Put in `change` what the Gaussian takes as a factor at the knot: the samples, the change of
 * measure, and the barriers beyond those of absorbing poles. */
static void set_powers(const wfb_knot *knot, wfb_change *change)
{
    const wfb_stage *stage = knot->stage;
    change->power[0] = stage->factor.power0, change->power[1] = stage->factor.power1;
    for (int pole = 0; pole < 2; pole++) {
        for (int side = 0; side < 2; side++) {
            const wfb_pole *p = change->potential[side]->poles[pole];
            change->power[pole] += p ? (stage->opening[pole] - p->shape) / 2 : 0;
            change->barrier[side][pole] = p ? p->barrier - 0.375 : 0;
        }
    }
    change->singular = stage->potential.poles[0] || wfb_is_singular(&stage->factor);
}

/* The lanes that are far enough from the poles for the Gaussian. */
static lane_set clear_of_poles(const wfb_change *change, int polar, const double *angle)
{
    lane_set clear = ALL;
    for (int pole = 0; pole < 2; pole++) {
        double barrier = fmax(fabs(change->barrier[0][pole]), fabs(change->barrier[1][pole]));
        double power = 12 * fabs(change->power[pole]), room = polar || barrier > 0 ? CLEARANCE : 0;
        EACH(l) {
            double a = change->neighbour[0][l], b = change->neighbour[1][l], y = angle[l];
            double low = a < b ? a : b, high = a < b ? b : a;
            low = y < low ? y : low, high = y > high ? y : high;
            double span = change->span[0][l] + change->span[1][l];
            double variance = change->span[0][l] * change->span[1][l] / span;
            double square = pole ? (WFB_PI - high) * (WFB_PI - high) : low * low;
            double left_out = barrier * span * sqrt(variance) * (sqrt(span) + (high - low))
                              + power * variance * variance;
            clear &=
                ~((lane_set)(square < room * span || !(left_out <= MOST_KURTOSIS * square * square))
                  << l);
        }
    }
    return clear;
}

static int by_gaussian(walk *w, const wfb_change *change, double variance, lane_set *left,
                       double *angle)
{
    int32_t flags[WFB_LANES];
    double kurtosis = wfb_polynomial_bound(change->exponent, 3) * variance * variance;
    int polar = kurtosis > POLAR_KURTOSIS;
    if (!(kurtosis < MOST_KURTOSIS))
        return 0;
    lane_set lanes =
        *left & (change->singular || polar ? clear_of_poles(change, polar, angle) : ALL);
    if (lanes)
        w->pass->kernels->draw_change(change, flags_of(lanes, flags), &w->rng, angle);
    return (*left &= ~lanes) == 0;
}

static void by_series(walk *w, const wfb_knot *knot, const wfb_change *change, double variance,
                      lane_set *left, double *angle)
{
    double strength = fmax(knot[-1].stage->selection.strength, knot->stage->selection.strength) + 2;
    double span = fmax(change->span[0][0], knot->step);
    double bend = strength * strength * span + wfb_polynomial_bound(change->exponent, 3)
                  + fabs(change->power[0]) + fabs(change->power[1]);
    int32_t waiting[WFB_LANES];
    if (!change->potential[0]->poles[0] || wfb_is_singular(&knot->stage->factor)
        || strength * span > LONGEST_SERIES_STEP)
        return;
    EACH(l)
        waiting[l] = *left >> l & 1;
    w->pass->kernels->draw_near_pole(change, knot->stage->opening, MOST_BEND / (bend * variance),
                                     waiting, &w->rng, angle);
    EACH(l)
        *left &= ~((lane_set)!waiting[l] << l);
}

static int by_quadrature(walk *w, const wfb_knot *knot, const wfb_change *change, int at_anchor,
                         lane_set left, double *angle)
{
    EACH_IN(l, left) {
        wfb_neighbour sides[2] = {{change->neighbour[0][l], change->span[0][l]},
                                  {change->neighbour[1][l], change->span[1][l]}};
        int error = wfb_draw_angle(w->pass, knot, at_anchor ? NULL : &sides[0], &sides[1], angle[l],
                                   &w->rng, l, &w->space->scratch, &angle[l]);
        if (error || (error = wfb_meter_add(&w->space->meter, 5e3)))
            return error;
    }
    return WFB_OK;
}

int wfb_redraw_knot(walk *w, const wfb_knot *knot, const double *before, double floor)
{
    lane_set moving = wanting(w, w->on_node, floor), left = moving;
    double angle[WFB_LANES], time[WFB_LANES];
    wfb_change change;
    if (!moving)
        return WFB_OK;
    copy(repeat(angle, 1), w->angle, moving);
    copy(repeat(change.neighbour[0], 1), before, before ? moving : 0);
    copy(repeat(change.neighbour[1], 1), w->known_angle, moving);
    copy(repeat(change.span[1], knot->time + knot->step), w->known_time, moving);
    EACH(l) {
        time[l] = knot->time;
        change.span[0][l] = knot->time - floor;
        change.span[1][l] -= knot->time;
    }
    if (before && !wfb_has_cut(&knot->stage->factor)) {
        double variance = 1 / (1 / (knot->time - floor) + 1 / knot->step);
        change.potential[0] = &knot[-1].stage->potential;
        change.potential[1] = &knot->stage->potential;
        change.exponent = &knot->stage->factor.exponent;
        set_powers(knot, &change);
        if (!by_gaussian(w, &change, variance, &left, angle))
            by_series(w, knot, &change, variance, &left, angle);
    }
    int error = left ? by_quadrature(w, knot, &change, !before, left, angle) : WFB_OK;
    return error ? error : wfb_walk_extend(w, knot->stage, moving, angle, time);
}

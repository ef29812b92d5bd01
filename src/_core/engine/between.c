#include "between.h"

#include "point.h"

#define POINTS WFB_NEWTON_POINTS
/* psi is even about a pole. Up to this node from one, a polynomial in the squared distance fits it
 * best. It starts this many nodes into the tail: any more lie too close together to tell apart. */
#define EVEN_NODES 3
#define TAIL_NODES 3

static double variable(const wfb_interpolant *p, double angle)
{
    return p->squared ? (angle - p->pole) * (angle - p->pole) : angle - p->pole;
}

static int fit(const wfb_knot *knot, double angle, wfb_interpolant *p)
{
    const wfb_layer *layer = knot->layer;
    int upper = angle > WFB_PI / 2, inward = upper ? -1 : 1;
    int64_t pole =
        (upper ? (int64_t)fmin(WFB_PI / layer->lattice.spacing + 0.5, 4e18) : 0) - layer->first;
    int64_t below = wfb_lattice_index(&layer->lattice, angle) - layer->first;
    p->pole = upper ? WFB_PI : 0;
    p->squared = (below + upper - pole) * inward < EVEN_NODES;
    int64_t outermost =
        p->squared ? pole - inward * TAIL_NODES : below + upper - inward * (POINTS / 2 - 1);
    int64_t first = upper ? outermost - POINTS + 1 : outermost;
    if (first < knot->first || first + POINTS > knot->first + knot->count)
        return 0;
    for (int i = 0; i < POINTS; i++) {
        /* From the pole or from the middle outward, so that the last terms are the smallest. */
        int64_t node =
            outermost + inward * (p->squared ? i : POINTS / 2 + (i % 2 ? -1 - i / 2 : i / 2));
        p->z[i] = variable(p, layer->angles[node]);
        p->differences[i] = knot->log_psi[node - knot->first];
    }
    wfb_divide_differences(p->z, POINTS, p->differences);
    double edge = layer->angles[p->squared ? pole + inward * EVEN_NODES : below];
    p->low = p->squared && !upper ? 0 : edge;
    p->high = !p->squared ? layer->angles[below + 1] : upper ? WFB_PI : edge;
    return 1;
}

double wfb_log_psi_between(const wfb_knot *knot, double angle, wfb_interpolant *p, double *doubt)
{
    if (!(angle >= p->low && angle <= p->high) && !fit(knot, angle, p)) {
        p->low = *doubt = INFINITY;
        return 0;
    }
    return wfb_newton(p->z, p->differences, POINTS, 2, variable(p, angle), doubt);
}

const wfb_knot *wfb_knot_before(const wfb_pass *pass, double *time)
{
    int close;
    const wfb_knot *knot = wfb_entry_knot(pass, wfb_clock_read(&pass->model.clock, *time), &close);
    *time = wfb_clock_advance(&pass->model.clock, 0, knot->time);
    return knot;
}

double wfb_rough_log_density(const wfb_pass *pass, const wfb_knot *knot, double frequency)
{
    const wfb_layer *layer = knot->layer;
    double angle = wfb_angle(frequency);
    int64_t below = wfb_lattice_index(&layer->lattice, angle) - layer->first;
    if (below < knot->first || below >= knot->first + knot->count)
        return -INFINITY;
    below -= below + 1 == knot->first + knot->count;
    const double *angles = layer->angles + below, *log_psi = knot->log_psi + (below - knot->first);
    double share = fmin(fmax((angle - angles[0]) / (angles[1] - angles[0]), 0), 1);
    return log_psi[0] + share * (log_psi[1] - log_psi[0])
           + wfb_log_ends(pass, knot[-1].stage, frequency, -1);
}

#include "lattice.h"

/* Spacing in standard deviations, and bend in spacings, for draws and for densities. */
static const double SPACING[2] = {1.2, 1.1}, BEND[2] = {1.5, 2.0};
/* The nodes stop where the mass left toward the pole is e^-TAIL. */
static const double TAIL[2] = {17, 25};
/* So that the poles' bends stay apart. */
#define WIDEST 0.07
/* A lattice with more nodes is cut short, and serves only near the angle 0. */
#define MOST_NODES 4e18
/* Within this many nodes of an absorbing pole the weights fall away faster than a Gaussian. */
#define POLE_NODES 6
/* A high barrier narrows the steps beside it by up to this, in their precision. */
#define BARRIER_PRECISION 1.2
/* A tail is summed to 1e-11. A draw takes it as a pure power, so its tail begins further out. */
#define TAIL_TERMS 6
#define SHIFTED_TAIL_NODES 7

/* At a cut the rule is of second order only. With the nodes this much closer, and at least so many
 * in the range, it errs by about 2e-5 of the mass that lies within a step of the cut. */
#define CUT_REFINEMENT 48
#define FEWEST_IN_RANGE 64
#define NO_WEIGHT (-1e100)

/* v / spacing at a `distance` from the lower pole (side 0) or the upper. */
static double place(const wfb_lattice *lattice, double distance, int side)
{
    if (distance < WFB_STRAIGHT * lattice->bend)
        distance = lattice->bend * log(expm1(distance / lattice->bend));
    return (side ? WFB_PI - distance : distance) / lattice->spacing;
}

/* End the nodes at the cuts. */
static void end_at_cuts(wfb_lattice *lattice)
{
    if (isfinite(lattice->edge[0]))
        lattice->first = (int64_t)ceil(lattice->edge[0] - lattice->offset);
    if (isfinite(lattice->edge[1]))
        lattice->last = (int64_t)fmin(floor(lattice->edge[1] - lattice->offset), MOST_NODES);
}

/* Toward a pole x^power x(1-x) dx falls as exp((2 power + 4) v / bend). */
static int64_t nodes_past_pole(double power, int fine)
{
    return (int64_t)ceil(BEND[fine] * TAIL[fine] / (2 * fmin(power, 0) + 4));
}

/* The sum of distance^(power - 1) width over the nodes from v / bend = t outward, in units of the
 * bend and of exp(power t). With e = exp(t), a term is the derivative of log(1 + e)^power / power,
 * so each power of e in its series gives a geometric sum. */
static double sum_tail(const wfb_lattice *lattice, double t, double power)
{
    double series[TAIL_TERMS] = {1}, step = lattice->spacing / lattice->bend, sum = 0, e = exp(t);
    double lost = -expm1(-power * step), fall = 1 - exp(-step); /* from one node to the next */
    for (int k = 0; k < TAIL_TERMS; k++) {
        /* Miller's recurrence, for a power of log(1 + e) / e = 1 - e/2 + e^2/3 - ... */
        double rise = -e;
        for (int j = 1; j <= k; j++, rise *= -e)
            series[k] += (power * j + (j - k)) / (k * (j + 1)) * rise * series[k - j];
        sum += series[k] * (power + k) / power * step / lost;
        lost += (1 - lost) * fall;
    }
    return sum;
}

void wfb_lattice_set_tails(wfb_lattice *lattice)
{
    for (int side = 0; side < 2; side++) {
        double power = 2 * lattice->tail_shape[side];
        double v =
            ((double)(side ? lattice->last : lattice->first) + lattice->offset) * lattice->spacing;
        double t = (side ? WFB_PI - v : v) / lattice->bend;
        /* On a lattice too fine for doubles to place, no mass comes near that pole. */
        if (power == 0 || !(t < -1 && t > -50)) {
            lattice->tail_shape[side] = 0;
            continue;
        }
        double mass = sum_tail(lattice, t, power),
               share = sqrt(sum_tail(lattice, t, power + 2) / mass);
        lattice->tail_distance[side] = lattice->bend * exp(t) * share;
        lattice->tail_width[side] = lattice->tail_distance[side] * mass / pow(share, power);
    }
}

wfb_lattice wfb_lattice_for(double precision, const wfb_factor *factor, const double *shapes,
                            double pole_power, int fine)
{
    wfb_lattice lattice = {0};
    const double powers[2] = {factor ? factor->power0 : 0, factor ? factor->power1 : 0};
    precision *= fmax(shapes[0], shapes[1]) > WFB_ABSORBING_SHAPE ? BARRIER_PRECISION : 1;
    precision += factor ? wfb_factor_precision(factor) : 0;
    lattice.spacing = fmin(SPACING[fine] / sqrt(precision), WIDEST);
    double cuts[2] = {0, 0}; /* their distances from the poles */
    if (factor && wfb_has_cut(factor)) {
        cuts[0] = wfb_angle(factor->cut[0]), cuts[1] = wfb_angle(factor->cut[1]);
        double range = fmax(WFB_PI - cuts[0] - cuts[1], 1e-12);
        lattice.spacing = fmin(lattice.spacing / CUT_REFINEMENT, range / FEWEST_IN_RANGE);
    }
    lattice.bend = BEND[fine] * lattice.spacing;
    int64_t past[2];
    for (int side = 0; side < 2; side++) {
        double shape = shapes[side] + powers[side], excess = shapes[side] - WFB_ABSORBING_SHAPE;
        lattice.power[side] = powers[side] + excess;
        lattice.steep[side] = POLE_NODES + 2 * sqrt(fmax(excess, 0));
        lattice.tail_shape[side] =
            excess < 0 && shape < WFB_ABSORBING_SHAPE && !cuts[side] ? shape : 0;
        lattice.edge[side] = cuts[side] ? place(&lattice, cuts[side], side) : INFINITY;
        past[side] = lattice.tail_shape[side] > 0
                         ? nodes_past_pole(0, fine) + side
                         : nodes_past_pole(lattice.power[side] + (side ? 0 : pole_power), fine);
    }
    lattice.first = -past[0];
    lattice.last = (int64_t)fmin(WFB_PI / lattice.spacing, MOST_NODES) + past[1];
    end_at_cuts(&lattice);
    return lattice;
}

void wfb_lattice_localise(wfb_lattice *lattice, double offset)
{
    lattice->offset = offset;
    lattice->first -= lattice->tail_shape[0] > 0 ? SHIFTED_TAIL_NODES : 0;
    lattice->tail_shape[1] = 0;
    end_at_cuts(lattice);
    wfb_lattice_set_tails(lattice);
}

void wfb_lattice_trim(const wfb_lattice *lattice, int64_t first, double *log_weights)
{
    for (int side = 0; side < 2; side++) {
        int64_t end = side ? lattice->last : lattice->first;
        for (int l = 0; l < WFB_LANES && isfinite(lattice->edge[side]); l++) {
            if (side ? first + l > end : first + l < end)
                log_weights[l] = NO_WEIGHT;
            else if (first + l == end && lattice->offset == 0)
                log_weights[l] += log(0.5 + fabs((double)end - lattice->edge[side]));
        }
    }
}

double wfb_lattice_in_tail(const wfb_lattice *lattice, double uniform)
{
    double step = lattice->spacing / lattice->bend;
    double passed = floor(-log(uniform) / (2 * lattice->tail_shape[0] * step));
    return lattice->bend * exp(((double)lattice->first - passed + lattice->offset) * step);
}

int64_t wfb_lattice_index(const wfb_lattice *lattice, double angle)
{
    if (angle <= 0 || angle >= WFB_PI)
        return angle <= 0 ? lattice->first : lattice->last;
    int side = !(angle < WFB_PI / 2);
    double j = floor(place(lattice, side ? WFB_PI - angle : angle, side) - lattice->offset);
    return j < lattice->first ? lattice->first : j > lattice->last ? lattice->last : (int64_t)j;
}

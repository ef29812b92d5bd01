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
    lattice.bend = BEND[fine] * lattice.spacing;
    int64_t past[2];
    for (int side = 0; side < 2; side++) {
        double shape = shapes[side] + powers[side], excess = shapes[side] - WFB_ABSORBING_SHAPE;
        lattice.power[side] = powers[side] + excess;
        lattice.steep[side] = POLE_NODES + 2 * sqrt(fmax(excess, 0));
        lattice.tail_shape[side] = excess < 0 && shape < WFB_ABSORBING_SHAPE ? shape : 0;
        past[side] = lattice.tail_shape[side] > 0
                         ? nodes_past_pole(0, fine) + side
                         : nodes_past_pole(lattice.power[side] + (side ? 0 : pole_power), fine);
    }
    lattice.first = -past[0];
    lattice.last = (int64_t)fmin(WFB_PI / lattice.spacing, MOST_NODES) + past[1];
    return lattice;
}

void wfb_lattice_localise(wfb_lattice *lattice, double offset)
{
    lattice->offset = offset;
    lattice->first -= lattice->tail_shape[0] > 0 ? SHIFTED_TAIL_NODES : 0;
    lattice->tail_shape[1] = 0;
    wfb_lattice_set_tails(lattice);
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
    double distance = fmin(angle, WFB_PI - angle);
    if (distance < WFB_STRAIGHT * lattice->bend)
        distance = lattice->bend * log(expm1(distance / lattice->bend));
    double v = angle < WFB_PI / 2 ? distance : WFB_PI - distance;
    double j = floor(v / lattice->spacing - lattice->offset);
    return j < lattice->first ? lattice->first : j > lattice->last ? lattice->last : (int64_t)j;
}

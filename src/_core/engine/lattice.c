#include "lattice.h"

/* Spacing in standard deviations, and bend in spacings, for draws and for densities. */
static const double SPACING[2] = {1.2, 1.1}, BEND[2] = {1.5, 2.0};
/* The nodes stop where the mass left toward the pole is e^-TAIL. */
static const double TAIL[2] = {17, 25};
/* So that the poles' bends stay apart. */
#define WIDEST 0.07
/* A lattice with more nodes is cut short, and serves only near the angle 0. */
#define MOST_NODES 4e18

/* Toward a pole x^power x(1-x) dx falls as exp((2 power + 4) v / bend). */
static int64_t nodes_past_pole(double power, int fine)
{
    return (int64_t)ceil(BEND[fine] * TAIL[fine] / (2 * fmin(power, 0) + 4));
}

wfb_lattice wfb_lattice_for(double precision, const wfb_factor *factor, double pole_power, int fine)
{
    wfb_lattice lattice;
    precision += factor ? wfb_factor_precision(factor) : 0;
    lattice.spacing = fmin(SPACING[fine] / sqrt(precision), WIDEST);
    lattice.offset = 0;
    lattice.bend = BEND[fine] * lattice.spacing;
    lattice.first = -nodes_past_pole(pole_power + (factor ? factor->power0 : 0), fine);
    lattice.last = (int64_t)fmin(WFB_PI / lattice.spacing, MOST_NODES)
                   + nodes_past_pole(factor ? factor->power1 : 0, fine);
    return lattice;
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

/* The classical path over a short step, which the kernel and the fill both expand around.
 *
 * Seen from the nearer pole, a bridge is a 4-dimensional Bessel bridge weighted by
 * exp(-integral phi dt), with the smooth phi = 3/8 (1/sin^2 y - 1/y^2) - 1/8 + W. The classical
 * path solves y'' = phi'(y). It is found by collocation at the inner points of Lobatto's five-point
 * rule, z = -NODE, 0, NODE on [-1, 1], as a straight line plus a bump of degree 4.
 */

#define NODE 0.65465367070797714380 /* sqrt(3/7) */
#define WEIGHT_END (1. / 20)
#define WEIGHT_SIDE (49. / 180)
#define WEIGHT_CENTRE (16. / 45)

typedef struct {
    double value, pull, second; /* phi, phi' / y and phi'' */
    double sinc, cosine;        /* sin(y) / y, and the cosine of the angle from frequency 0 */
} local_potential;

INLINE double quartic(const double *p, double c)
{
    return p[0] + c * (p[1] + c * (p[2] + c * (p[3] + c * p[4])));
}

/* At the angle y from the pole x = 0 if `sign` is 1, or from x = 1 if it is -1. */
INLINE local_potential potential_at(const wfb_potential *RESTRICT w, double sign, double y)
{
    local_potential at;
    double u = y * y, defect = sinc_defect(u), cosine = 1 - 2 * frequency_of_square(u);
    /* Only a leap from pole to pole, which has no weight, meets this floor. */
    double sinc = 1 - u * defect < 0.05 ? 0.05 : 1 - u * defect;
    /* The neutral derivatives cancel near the pole, where both tend to 1/20. */
    int at_pole = u < 1e-4;
    double safe = at_pole ? 1 : u, both = 1 / (sinc * safe);
    double per_sinc = both * safe, per_u = both * sinc;
    double excess = defect * (1 + sinc) * per_sinc * per_sinc; /* 1/sin^2 y - 1/y^2 */
    double pull = 0.75 * (1 - cosine * per_sinc * per_sinc * per_sinc) * per_u * per_u;
    double second = 0.75 * (excess * (3 * excess - 2) + (6 * excess - 2) * per_u);
    double c = sign * cosine;
    double slope = w->slope[0] + c * (w->slope[1] + c * (w->slope[2] + c * w->slope[3]));
    at.value = 0.375 * excess - 0.125 + quartic(w->value, c);
    at.pull = (at_pole ? 0.05 : pull) + sign * sinc * slope;
    at.second = (at_pole ? 0.05 : second) + quartic(w->second, c);
    at.sinc = sinc;
    at.cosine = c;
    return at;
}

/* The bump (1 - z^2) / 4 (c0 + c1 z + c2 z^2) whose second derivative in s = (1 + z) / 2 is
 * `force` at the three points, and its heights there. */
typedef struct {
    double c0, c1, c2;
    double force[3], height[3];
} bump;

INLINE bump bump_of(double left, double centre, double right)
{
    bump b;
    b.c2 = (2 * centre - left - right) * (1 / (24 * NODE * NODE));
    b.c1 = (left - right) * (1 / (12 * NODE));
    b.c0 = b.c2 - centre / 2;
    b.force[0] = left, b.force[1] = centre, b.force[2] = right;
    b.height[0] = (b.c0 - b.c1 * NODE + b.c2 * (NODE * NODE)) * (1. / 7);
    b.height[1] = b.c0 / 4;
    b.height[2] = (b.c0 + b.c1 * NODE + b.c2 * (NODE * NODE)) * (1. / 7);
    return b;
}

/* The mean over the three points, with the weight s(1 - s) of a Brownian bridge's variance. */
INLINE double bridge_mean(double left, double centre, double right)
{
    return (6. / 7 * WEIGHT_SIDE) * (left + right) + (1.5 * WEIGHT_CENTRE) * centre;
}

/* The steps of every lane, each seen from its nearer pole. */
typedef struct {
    double sign[WFB_LANES], a[WFB_LANES], b[WFB_LANES], square[WFB_LANES]; /* square is span^2 */
    double y[3][WFB_LANES]; /* the straight line from a to b, at the three points */
    double force[3][WFB_LANES], stiffness[3][WFB_LANES]; /* span^2 phi' and span^2 phi'' there */
} steps;

INLINE void lay_step(steps *RESTRICT s, int lane, double a, double b, double span)
{
    int upper = a + b > WFB_PI;
    a = upper ? WFB_PI - a : a;
    b = upper ? WFB_PI - b : b;
    s->sign[lane] = upper ? -1 : 1;
    s->a[lane] = a, s->b[lane] = b, s->square[lane] = span * span;
    s->y[0][lane] = a + (b - a) * ((1 - NODE) / 2);
    s->y[1][lane] = (a + b) / 2;
    s->y[2][lane] = a + (b - a) * ((1 + NODE) / 2);
}

static void find_forces(const wfb_potential *RESTRICT potential, steps *RESTRICT s)
{
    for (int i = 0; i < 3; i++) {
        EACH(l) {
            local_potential at = potential_at(potential, s->sign[l], s->y[i][l]);
            s->force[i][l] = s->square[l] * at.pull * s->y[i][l];
            s->stiffness[i][l] = s->square[l] * at.second;
        }
    }
}

/* One correction for the bump's own height leaves a relative error of (stiffness / 10)^2. */
INLINE bump classical_bump(const steps *RESTRICT s, int l)
{
    bump first = bump_of(s->force[0][l], s->force[1][l], s->force[2][l]);
    return bump_of(s->force[0][l] + s->stiffness[0][l] * first.height[0],
                   s->force[1][l] + s->stiffness[1][l] * first.height[1],
                   s->force[2][l] + s->stiffness[2][l] * first.height[2]);
}

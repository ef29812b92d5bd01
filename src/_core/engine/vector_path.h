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
/* Below this y^2 the neutral derivatives cancel, and both are nearly 1/20. */
#define AT_POLE 1e-4

static const double SHARES[3] = {(1 - NODE) / 2, 0.5, (1 + NODE) / 2};
static const double WEIGHTS[3] = {WEIGHT_SIDE, WEIGHT_CENTRE, WEIGHT_SIDE};

INLINE double quartic(const double *p, double c)
{
    return p[0] + c * (p[1] + c * (p[2] + c * (p[3] + c * p[4])));
}

/* Add the terms of p(c) from the power `first` on. */
static void add_terms(const wfb_polynomial *RESTRICT p, int first, const double *RESTRICT c,
                      double *RESTRICT sum)
{
    double high[WFB_LANES] = {0};
    for (int k = p->terms; k-- > 0;) {
        double term = k < first ? 0 : p->c[k];
        EACH(l)
            high[l] = high[l] * c[l] + term;
    }
    EACH(l)
        sum[l] += high[l];
}

typedef struct {
    double value[WFB_LANES], pull[WFB_LANES], second[WFB_LANES]; /* phi, phi' / y and phi'' */
    double sinc[WFB_LANES];                                      /* sin(y) / y */
    double cosine[WFB_LANES];                                    /* of the angle from frequency 0 */
} potentials;

/* The first `count` lanes, at the angle y from the pole x = 0 if `sign` is 1, or from x = 1 if it
 * is -1. In one loop each operation would wait for the one before, so there are three. */
INLINE void low_terms_at(const wfb_potential *RESTRICT w, const double *RESTRICT sign,
                         const double *RESTRICT y, potentials *RESTRICT at, int count)
{
    double defect[WFB_LANES], both[WFB_LANES], safe[WFB_LANES];
    ROLLED for (int l = 0; l < count; l++)
    {
        double u = y[l] * y[l];
        defect[l] = sinc_defect(u);
        /* Only a leap from pole to pole, which has no weight, meets this floor. */
        at->sinc[l] = 1 - u * defect[l] < 0.05 ? 0.05 : 1 - u * defect[l];
        safe[l] = u < AT_POLE ? 1 : u;
        at->cosine[l] = sign[l] * (1 - 2 * frequency_of_square(u));
    }
    ROLLED for (int l = 0; l < count; l++)
    {
        double c = at->cosine[l];
        both[l] = 1 / (at->sinc[l] * safe[l]);
        at->value[l] = quartic(w->value.c, c) - 0.125;
        at->pull[l] = -sign[l] * at->sinc[l] * quartic(w->slope.c, c);
        at->second[l] = quartic(w->second.c, c);
    }
    ROLLED for (int l = 0; l < count; l++)
    {
        double sinc = at->sinc[l], per_sinc = both[l] * safe[l], per_u = both[l] * sinc;
        double square = per_sinc * per_sinc, cosine = sign[l] * at->cosine[l];
        double excess = defect[l] * (1 + sinc) * square; /* 1/sin^2 y - 1/y^2 */
        double pull = (1 - cosine * per_sinc * square) * (0.75 * per_u * per_u);
        double second = excess * (2.25 * excess - 1.5) + (4.5 * excess - 1.5) * per_u;
        int at_pole = y[l] * y[l] < AT_POLE;
        at->value[l] += 0.375 * excess;
        at->pull[l] += at_pole ? 0.05 : pull;
        at->second[l] += at_pole ? 0.05 : second;
    }
}

static void potential_at(const wfb_potential *RESTRICT w, const double *RESTRICT sign,
                         const double *RESTRICT y, potentials *RESTRICT at)
{
    low_terms_at(w, sign, y, at, WFB_LANES);
    if (w->value.terms > WFB_LOW_TERMS) {
        double slope[WFB_LANES] = {0};
        add_terms(&w->value, WFB_LOW_TERMS, at->cosine, at->value);
        add_terms(&w->slope, WFB_LOW_TERMS, at->cosine, slope);
        add_terms(&w->second, WFB_LOW_TERMS, at->cosine, at->second);
        EACH(l)
            at->pull[l] -= sign[l] * at->sinc[l] * slope[l];
    }
}

/* The same for lanes that share their angle if they share their sign, as the starts of a row do. */
static void potential_at_start(const wfb_potential *RESTRICT w, const double *RESTRICT sign,
                               const double *RESTRICT y, potentials *RESTRICT at)
{
    int mixed = w->value.terms > WFB_LOW_TERMS;
    EACH(l)
        mixed |= sign[l] != sign[0];
    if (mixed) {
        potential_at(w, sign, y, at);
        return;
    }
    potentials one;
    low_terms_at(w, sign, y, &one, 1);
    EACH(l) {
        at->value[l] = one.value[0], at->pull[l] = one.pull[0], at->second[l] = one.second[0];
        at->sinc[l] = one.sinc[0], at->cosine[l] = one.cosine[0];
    }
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

/* Lobatto's rule, for a function that is 0 at both ends. */
INLINE double inner_mean(double left, double centre, double right)
{
    return WEIGHT_SIDE * (left + right) + WEIGHT_CENTRE * centre;
}

/* The mean over the three points, with the weight s(1 - s) of a Brownian bridge's variance. */
INLINE double bridge_mean(double left, double centre, double right)
{
    return (6. / 7 * WEIGHT_SIDE) * (left + right) + (1.5 * WEIGHT_CENTRE) * centre;
}

/* The steps of every lane, each seen from one pole. */
typedef struct {
    double sign[WFB_LANES], a[WFB_LANES], b[WFB_LANES], square[WFB_LANES]; /* square is span^2 */
    double y[3][WFB_LANES]; /* the straight line from a to b, at the three points */
    double force[3][WFB_LANES], stiffness[3][WFB_LANES]; /* span^2 phi' and span^2 phi'' there */
} steps;

/* Seen from the pole x = 1 if `upper`. */
INLINE void lay_step(steps *RESTRICT s, int lane, double a, double b, double span, int upper)
{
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
    potentials at[3];
    for (int i = 0; i < 3; i++)
        potential_at(potential, s->sign, s->y[i], &at[i]);
    for (int i = 0; i < 3; i++) {
        EACH(l) {
            s->force[i][l] = s->square[l] * at[i].pull[l] * s->y[i][l];
            s->stiffness[i][l] = s->square[l] * at[i].second[l];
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

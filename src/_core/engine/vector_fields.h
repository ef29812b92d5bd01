/* A short step under mutation, where the dimension is any positive number.
 *
 * Seen from the nearer pole, the potential is barrier / y^2 + F(rho), with rho = y^2 and F smooth.
 * If F is replaced by its tangent at each time, the step is a Bessel bridge that has been scaled by
 * a Jacobi field and put on another clock, and so is known exactly. The tangents are taken at the
 * mean of rho. The fields h'' = 2 span^2 F' h are found by the collocation of vector_path.h.
 */

/* Only a leap from pole to pole, which has no weight, meets these bounds. */
#define FARTHEST_SQUARE 7.84
#define STIFFEST 2.0
#define JET 5 /* F and four derivatives */

INLINE double within(double value, double bound)
{
    return value > bound ? bound : value < -bound ? -bound : value;
}

/* The steps of every lane, from a to b. */
typedef struct {
    double sign[WFB_LANES], a[WFB_LANES], b[WFB_LANES], span[WFB_LANES];
    double shape[WFB_LANES], far_shape[WFB_LANES], barrier[WFB_LANES], far_barrier[WFB_LANES];
} view;

INLINE void lay_view(view *RESTRICT s, int l, const wfb_pole *RESTRICT lower,
                     const wfb_pole *RESTRICT upper, double a, double b, double span)
{
    int high = a + b > WFB_PI;
    s->sign[l] = high ? -1 : 1;
    s->a[l] = high ? WFB_PI - a : a, s->b[l] = high ? WFB_PI - b : b, s->span[l] = span;
    double shapes[2] = {lower->shape, upper->shape}, barriers[2] = {lower->barrier, upper->barrier};
    s->shape[l] = high ? shapes[1] : shapes[0], s->far_shape[l] = high ? shapes[0] : shapes[1];
    s->barrier[l] = high ? barriers[1] : barriers[0];
    s->far_barrier[l] = high ? barriers[0] : barriers[1];
}

typedef struct {
    double f[JET][WFB_LANES];                 /* Taylor coefficients of F */
    double sinc[WFB_LANES], large[WFB_LANES]; /* the squares of sinc(y / 2) and cos(y / 2) */
} jets;

/* The first `count` coefficients. The polynomial part is a function of c = cos y. With
 * c = 1 - rho s / 2 and s = 1 - rho d, the near barrier leaves 1 / (2 - 2c) - 1 / rho = d / s. */
INLINE void jets_at(const wfb_potential *RESTRICT w, const view *RESTRICT v,
                    const double *RESTRICT square, int count, int terms, jets *RESTRICT at)
{
    /* 2 (-1)^k / (2k + 4)! */
    double series[10] = {1. / 12};
    EACH_POWER(k, 10)
        series[k] = series[k - 1] * (-1.0 / ((2 * k + 3) * (2 * k + 4)));
    EACH(l) {
        double rho = square[l] < FARTHEST_SQUARE ? square[l] : FARTHEST_SQUARE, sign = v->sign[l];
        double d[JET] = {0}, s[JET] = {0}, c[JET] = {0}, g[JET] = {0};
        taylor(series, 10, rho, count, d);
        s[0] = 1 - rho * d[0], c[0] = 1 - rho * s[0] / 2;
        EACH_POWER(j, count) {
            s[j] = -(rho * d[j] + d[j - 1]);
            c[j] = -(rho * s[j] + s[j - 1]) / 2;
        }
        double both = 1 / (s[0] * (1 + c[0])), per_s = both * (1 + c[0]), per_far = both * s[0];
        double far = v->far_barrier[l] * per_far / 2;
        taylor(w->value.c, terms, sign * c[0], count, g);
        UNROLL(j, count) {
            UNROLL(i, j)
                d[j] -= d[i] * s[j - i];
            d[j] *= per_s;
            g[j] = (j % 2 ? sign * g[j] : g[j]) + far;
            far *= -per_far;
        }
        double cc = c[1] * c[1];
        double f[JET] = {g[0], g[1] * c[1], g[1] * c[2] + g[2] * cc,
                         g[1] * c[3] + c[1] * (2 * g[2] * c[2] + g[3] * cc),
                         g[1] * c[4] + g[2] * (2 * c[1] * c[3] + c[2] * c[2])
                             + cc * (3 * g[3] * c[2] + g[4] * cc)};
        UNROLL(j, count)
            at->f[j][l] = f[j] + v->barrier[l] * d[j];
        at->sinc[l] = s[0], at->large[l] = (1 + c[0]) / 2;
    }
}

/* F and F'. */
static void tangent_at(const wfb_potential *RESTRICT w, const view *RESTRICT v,
                       const double *RESTRICT square, jets *RESTRICT at)
{
    if (w->value.terms > WFB_LOW_TERMS)
        jets_at(w, v, square, 2, WFB_POLYNOMIAL_TERMS, at);
    else
        jets_at(w, v, square, 2, WFB_LOW_TERMS, at);
}

static void all_at(const wfb_potential *RESTRICT w, const view *RESTRICT v,
                   const double *RESTRICT square, jets *RESTRICT at)
{
    if (w->value.terms > WFB_LOW_TERMS)
        jets_at(w, v, square, JET, WFB_POLYNOMIAL_TERMS, at);
    else
        jets_at(w, v, square, JET, WFB_LOW_TERMS, at);
}

/* All at the three points. */
typedef struct {
    double square[3][WFB_LANES]; /* where the tangents touch F */
    jets at[3];
    double stiffness[3][WFB_LANES]; /* 2 span^2 F' */
    double h[2][3][WFB_LANES];      /* the field that is 1 at a and 0 at b, and the reverse */
    double reach[WFB_LANES];        /* J, which is the span if F is constant */
} fields;

/* Each field is a straight line plus the bump of its own force: three linear equations. */
static void solve_fields(const view *RESTRICT v, fields *RESTRICT f)
{
    const bump unit[3] = {bump_of(1, 0, 0), bump_of(0, 1, 0), bump_of(0, 0, 1)};
    EACH(l) {
        double m[3][3], inverse[3][3], q[3], turn = 1;
        UNROLL(j, 3) {
            q[j] = within(2 * v->span[l] * v->span[l] * f->at[j].f[1][l], STIFFEST);
            f->stiffness[j][l] = q[j];
            UNROLL(i, 3)
                m[i][j] = (i == j) - unit[j].height[i] * q[j];
        }
        UNROLL(k, 9) {
            int i = k / 3, j = k % 3;
            inverse[j][i] = m[(i + 1) % 3][(j + 1) % 3] * m[(i + 2) % 3][(j + 2) % 3]
                            - m[(i + 1) % 3][(j + 2) % 3] * m[(i + 2) % 3][(j + 1) % 3];
        }
        double per =
            1 / (m[0][0] * inverse[0][0] + m[0][1] * inverse[1][0] + m[0][2] * inverse[2][0]);
        UNROLL(i, 3) {
            const double *row = inverse[i];
            double falling = (row[0] * SHARES[2] + row[1] * SHARES[1] + row[2] * SHARES[0]) * per;
            f->h[0][i][l] = falling;
            f->h[1][i][l] = (row[0] * SHARES[0] + row[1] * SHARES[1] + row[2] * SHARES[2]) * per;
            turn -= WEIGHTS[i] * SHARES[i] * q[i] * falling;
        }
        f->reach[l] = v->span[l] / turn;
    }
}

/* The Bessel function's argument. Below this it is as good as 0, and its square would be slow. */
#define LEAST_ARGUMENT 1e-60

INLINE double argument(const view *RESTRICT v, const fields *RESTRICT f, int l)
{
    double u = v->a[l] * v->b[l] / f->reach[l];
    return u < LEAST_ARGUMENT ? LEAST_ARGUMENT : u;
}

/* The mean of rho is that of the fields' path, plus `noise` times their variance J h0 h1. */
INLINE double mean_square(const view *RESTRICT v, const fields *RESTRICT f, int i, int l,
                          double noise)
{
    double y = v->a[l] * f->h[0][i][l] + v->b[l] * f->h[1][i][l];
    return y * y + noise * f->reach[l] * f->h[0][i][l] * f->h[1][i][l];
}

/* The tangents need the mean only roughly, so Amos's bound (1974) stands in for I_(nu+1) / I_nu. */
static void place_tangents(const view *RESTRICT v, fields *RESTRICT f)
{
    EACH(l) {
        double u = argument(v, f, l), half = v->shape[l] + 0.5;
        u = u > 1e100 ? 1e100 : u;
        double root = sqrt(u * u + half * half);
        double noise =
            2 * (v->shape[l] - u * (half - 1 + half * half / (root + u)) / (half - 1 + root));
        UNROLL(i, 3)
            f->square[i][l] = mean_square(v, f, i, l, noise);
    }
}

static void find_fields(const wfb_potential *RESTRICT w, const view *RESTRICT v, fields *RESTRICT f)
{
    EACH(l) {
        UNROLL(i, 3)
            f->h[0][i][l] = SHARES[2 - i], f->h[1][i][l] = SHARES[i];
        f->reach[l] = v->span[l];
    }
    place_tangents(v, f);
    if (!w->slight) {
        for (int i = 0; i < 3; i++)
            tangent_at(w, v, f->square[i], &f->at[i]);
        solve_fields(v, f);
        place_tangents(v, f);
    }
    for (int i = 0; i < 3; i++)
        all_at(w, v, f->square[i], &f->at[i]);
    solve_fields(v, f);
}

/* The kernel over a short step, by the semiclassical expansion in four dimensions:
 *
 *     k(a, b) = 8 exp(-S - Q) J_r^(-1/2) J_t^(-3/2) (sinc a sinc b)^(-3/2) e^(-u) I_1(u) / u
 *
 * S is the classical action, J_r and J_t are its Jacobi fields along and across the radius,
 * u = ab / J_t, and Q is the correction from phi's fourth and sixth derivatives. It is exact where
 * phi is quadratic, so its error does not grow with the strength of selection.
 * docs/step-method.md derives each constant.
 */

/* Below this I_1 comes from its power series, above from Hankel's; both then give 1e-11. */
#define BESSEL_SWITCH 15.0
#define POWER_TERMS 30
#define HANKEL_TERMS 15

/* e^(-u) I_1(u) / u = sum exp(shift) / base^(3/2). `spread` is what the finite u adds to the mean
 * fourth power of the noise: 4 X^2 - 24 X + 21 with X = u (1 - cos theta), theta as in the fill. */
typedef struct {
    double sum[WFB_LANES], shift[WFB_LANES], base[WFB_LANES], spread[WFB_LANES];
} bessel_terms;

INLINE double fifteen_terms(const double *p, double x)
{
    double fifth = x * x * (x * x) * x;
    return quartic(p, x) + fifth * (quartic(p + 5, x) + fifth * quartic(p + 10, x));
}

/* The compiler works out both tables of coefficients. */
static void bessel_factor(const double *RESTRICT u, bessel_terms *RESTRICT out)
{
    double hankel[HANKEL_TERMS] = {0.39894228040143267794}; /* 1 / sqrt(2 pi) */
    double power[POWER_TERMS] = {0.5}, scaled[POWER_TERMS] = {0};
    int small = 0;
    EACH_POWER(k, HANKEL_TERMS)
        hankel[k] = hankel[k - 1] * (((2 * k - 1) * (2 * k - 1) - 4) / (8.0 * k));
    EACH(l) {
        small |= u[l] < BESSEL_SWITCH;
        out->base[l] = u[l] < BESSEL_SWITCH ? BESSEL_SWITCH : u[l];
        double inverse = 1 / out->base[l];
        out->sum[l] = fifteen_terms(hankel, inverse);
        out->shift[l] = 0;
        out->spread[l] = 1.5 * inverse;
    }
    if (!small)
        return;
    EACH_POWER(k, POWER_TERMS) {
        power[k] = power[k - 1] * (1.0 / (k * (k + 1)));
        scaled[k] = 2 * k * power[k];
    }
    EACH(l) {
        int series = u[l] < BESSEL_SWITCH;
        double q = series ? u[l] * u[l] / 4 : 0, fifth = q * q * (q * q) * q;
        double high = fifth * fifth * fifth;
        double sum = fifteen_terms(power, q) + high * fifteen_terms(power + 15, q);
        double slope = fifteen_terms(scaled, q) + high * fifteen_terms(scaled + 15, q);
        double mean = u[l] - slope / sum; /* of X */
        out->spread[l] = series ? 21 - 12 * (mean + u[l]) + 8 * u[l] * mean : out->spread[l];
        out->sum[l] = series ? sum : out->sum[l];
        out->shift[l] = series ? -u[l] : 0;
        out->base[l] = series ? 1 : out->base[l];
    }
}

/* log(sinh(r) / r) for r^2 = q: how a mean stiffness q stretches a Jacobi field. */
INLINE double log_stretch(double q)
{
    q = q > 2 ? 2 : q < -2 ? -2 : q; /* as above, for leaps of no weight */
    return q * (1. / 6 + q * (-1. / 180 + q * (1. / 2835 + q * (-1. / 37800))));
}

/* What the kernel needs of the classical path. */
typedef struct {
    double action[WFB_LANES];
    double along[WFB_LANES], across[WFB_LANES]; /* span^2 times the mean phi'' and phi' / y */
    double cosine[WFB_LANES];                   /* at its middle */
} classical;

/* The integral of the bump's squared slope, which by parts is minus that of height times force. */
INLINE double bending(const bump *h)
{
    return -inner_mean(h->height[0] * h->force[0], h->height[1] * h->force[1],
                       h->height[2] * h->force[2]);
}

/* The forces only place the path, so their error counts at second order. For diploid selection, the
 * quintic with the values and slopes at the ends and the middle will do. */
static void interpolate_forces(const wfb_potential *RESTRICT potential,
                               const potentials *RESTRICT ends, steps *RESTRICT s)
{
    const double square = NODE * NODE;
    potentials at;
    potential_at(potential, s->sign, s->y[1], &at);
    EACH(l) {
        double first = ends[0].pull[l] * s->a[l], last = ends[1].pull[l] * s->b[l];
        double centre = at.pull[l] * s->y[1][l], half = (s->b[l] - s->a[l]) / 2;
        double tilt = (ends[1].second[l] - ends[0].second[l]) / 2;
        double sag = (ends[1].second[l] + ends[0].second[l]) / 2 - at.second[l];
        double bend = (first + last) / 2 - centre, twist = (last - first) / 2 - half * at.second[l];
        double even = centre + square * (bend + (square - 1) * (half * tilt / 2 - bend));
        double odd = NODE
                     * (half * at.second[l]
                        + square * (twist + (square - 1) * (half * sag - 3 * twist) / 2));
        double stiff = at.second[l] + square * sag, t = s->square[l];
        s->force[0][l] = t * (even - odd), s->force[1][l] = t * centre,
        s->force[2][l] = t * (even + odd);
        s->stiffness[0][l] = t * (stiff - NODE * tilt), s->stiffness[1][l] = t * at.second[l];
        s->stiffness[2][l] = t * (stiff + NODE * tilt);
    }
}

/* Find the path from phi on the straight line, then take phi again on the path. */
static void follow_path(const wfb_potential *RESTRICT potential, double span, steps *RESTRICT s,
                        const potentials *RESTRICT ends, classical *RESTRICT path)
{
    potentials at[3];
    double half_rate = 0.5 / span;
    if (potential->value.terms <= WFB_LOW_TERMS)
        interpolate_forces(potential, ends, s);
    else
        find_forces(potential, s);
    EACH(l) {
        bump h = classical_bump(s, l);
        path->action[l] = bending(&h) * half_rate;
        s->y[0][l] += h.height[0], s->y[1][l] += h.height[1], s->y[2][l] += h.height[2];
    }
    for (int i = 0; i < 3; i++)
        potential_at(potential, s->sign, s->y[i], &at[i]);
    EACH(l) {
        path->action[l] += span
                           * (WEIGHT_END * (ends[0].value[l] + ends[1].value[l])
                              + inner_mean(at[0].value[l], at[1].value[l], at[2].value[l]));
        path->along[l] =
            s->square[l] * bridge_mean(at[0].second[l], at[1].second[l], at[2].second[l]);
        path->across[l] = s->square[l] * bridge_mean(at[0].pull[l], at[1].pull[l], at[2].pull[l]);
        path->cosine[l] = at[1].cosine[l];
    }
}

/* For a step so brief that the bump hardly moves phi: one value in the middle is then enough. */
static void follow_line(const wfb_potential *RESTRICT potential, double span,
                        const steps *RESTRICT s, const potentials *RESTRICT ends,
                        classical *RESTRICT path)
{
    potentials at;
    potential_at(potential, s->sign, s->y[1], &at);
    EACH(l) {
        double first = ends[0].pull[l] * s->a[l], last = ends[1].pull[l] * s->b[l];
        double mean = (7 * (ends[0].value[l] + ends[1].value[l]) + 16 * at.value[l]) * (1. / 30)
                      + (s->b[l] - s->a[l]) * (first - last) * (1. / 60);
        double along =
            s->square[l] * (0.8 * at.second[l] + 0.1 * (ends[0].second[l] + ends[1].second[l]));
        /* phi' is f0 + f1 z + f2 z^2 on the line. */
        double f0 = at.pull[l] * s->y[1][l], f1 = (last - first) / 2, f2 = (last + first) / 2 - f0;
        double gain =
            f0 * (f0 * (1. / 24) + f2 * (1. / 60)) + f1 * f1 * (1. / 360) + f2 * f2 * (1. / 504);
        path->action[l] = span * (mean - s->square[l] * gain * (1 - along / 10));
        path->along[l] = along;
        path->across[l] =
            s->square[l] * (0.8 * at.pull[l] + 0.1 * (ends[0].pull[l] + ends[1].pull[l]));
        path->cosine[l] = at.cosine[l];
    }
}

/* Whether follow_line's error is within the tolerance. The neutral potential adds at most 0.2, 1
 * and 100 to the bounds on phi's derivatives, as long as no step moves by more than 1/2. */
INLINE int is_brief(const wfb_potential *w, double span, double a, const double *RESTRICT b)
{
    double first = w->first_bound + 0.2, third = w->third_bound + 1, sixth = w->sixth_bound + 100;
    double height = span * span * first / 8, lift = span * span * third;
    double of_bump = height * (lift + span * first * lift * (height + lift / 25)) / 12;
    double of_fourth = span * sixth * (span + 8 * height) / 3e4, of_sixth = span * sixth / 6e5;
    int brief = 1;
    EACH(l) {
        double square = (b[l] - a) * (b[l] - a);
        double error = of_bump + square * square * (of_fourth + square * of_sixth);
        brief &= (error < w->tolerance) & (square < 0.25);
    }
    return brief;
}

/* In two loops, so that the lanes' divisions overlap. */
INLINE void add_logs(double weight, const double *RESTRICT values, double *RESTRICT sums)
{
    double z[WFB_LANES];
    EACH(l) {
        log_parts parts = split_log(values[l]);
        z[l] = parts.z, sums[l] += weight * parts.whole;
    }
    EACH(l)
        sums[l] += weight * twice_artanh(z[l]);
}

static void log_kernel(const wfb_potential *RESTRICT potential, double span, double a,
                       const double *RESTRICT b, double *RESTRICT result)
{
    steps s;
    potentials ends[2];
    classical path;
    bessel_terms bessel;
    double fourth[WFB_LANES], sixth[WFB_LANES], u[WFB_LANES];
    double per_span = 1 / span, constant = 3 * LN2 - 2 * log_double(span);

    EACH(l)
        lay_step(&s, l, a, b[l], span, a + b[l] > WFB_PI);
    potential_at_start(potential, s.sign, s.a, &ends[0]);
    potential_at(potential, s.sign, s.b, &ends[1]);
    if (is_brief(potential, span, a, b))
        follow_line(potential, span, &s, ends, &path);
    else
        follow_path(potential, span, &s, ends, &path);
    EACH(l) {
        double along = log_stretch(path.along[l]), across = log_stretch(path.across[l]);
        path.action[l] += (b[l] - a) * (b[l] - a) * per_span / 2 + along / 2 + 1.5 * across;
        u[l] = -across;
    }
    EACH(l)
        u[l] = s.a[l] * s.b[l] * per_span * exp_double(u[l]);
    EACH(l) {
        /* The neutral share is that of the two nearest poles of 3 / (8 sin^2 y). */
        double both = 1 / (WFB_PI * WFB_PI - s.y[1][l] * s.y[1][l]);
        double near = both * (WFB_PI + s.y[1][l]), far = both * (WFB_PI - s.y[1][l]);
        near *= near, far *= far;
        double near_cube = near * near * near, far_cube = far * far * far, c = path.cosine[l];
        fourth[l] = 45 * (near_cube + far_cube) + quartic(potential->fourth.c, c);
        sixth[l] = 1890 * (near_cube * near + far_cube * far) + quartic(potential->sixth.c, c);
    }
    if (potential->value.terms > WFB_LOW_TERMS) {
        add_terms(&potential->fourth, WFB_LOW_TERMS, path.cosine, fourth);
        add_terms(&potential->sixth, WFB_LOW_TERMS, path.cosine, sixth);
    }
    bessel_factor(u, &bessel);
    EACH(l) {
        bessel.base[l] *= ends[0].sinc[l] * ends[1].sinc[l];
        double correction = span * span * span
                            * (fourth[l] * (3 + bessel.spread[l]) * (1. / 720)
                               + sixth[l] * (2 * span + (b[l] - a) * (b[l] - a)) * (1. / 13440));
        result[l] = bessel.shift[l] + constant - path.action[l] - correction;
    }
    add_logs(1, bessel.sum, result);
    add_logs(-1.5, bessel.base, result);
}

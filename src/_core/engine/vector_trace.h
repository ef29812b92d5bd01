/* The mean path of a short step, for draws.
 *
 * It is the classical path of vector_path.h, taken to a higher order, with the mean force that the
 * noise adds. Its bump is at most a few hundredths high, so single precision places it well enough.
 * docs/step-method.md derives it.
 */

/* With a smaller bound on its forces a step is straight, and their products would underflow. */
#define LEAST_FORCE 1e-12
/* Added to angles and spans where they only set corrections. A bound in the place of a sum would
 * lead a compiler to work out all that follows twice. */
#define NEAREST 1e-9f
#define BRIEFEST 1e-15f
#define GENIC_TERMS 3

/* The steps of every lane, from a at r = 0 to b at r = 1, seen from one pole. */
typedef struct {
    double sign[WFB_LANES], a[WFB_LANES], b[WFB_LANES];
    float span[WFB_LANES];
    /* At the three points: the angle, and span^2 times phi', phi'' and phi'''. */
    float y[3][WFB_LANES], force[3][WFB_LANES], stiffness[3][WFB_LANES], third[3][WFB_LANES];
    float fourth[WFB_LANES];  /* the same for phi'''', in the middle */
    float polar[WFB_LANES];   /* the noise adds so many times 2v to the mean square, beyond v */
    float bump[4][WFB_LANES]; /* over r (1 - r): a cubic in z = 2r - 1 */
} traces;

/* Seen from the pole x = 1 if `side` is negative. */
INLINE void lay_trace(traces *RESTRICT s, int lane, double a, double b, double side)
{
    double sign = s->sign[lane] = copysign(1, side), pole = (1 - sign) * (WFB_PI / 2);
    s->a[lane] = pole + sign * a, s->b[lane] = pole + sign * b;
}

INLINE float low_sum(const float *RESTRICT coefficients, int terms, float c)
{
    float sum = coefficients[terms - 1];
    UNROLL(k, terms - 1)
        sum = sum * c + coefficients[terms - 2 - k];
    return sum;
}

/* Set the derivatives to their polynomials in c, for a potential of so many `terms`. */
INLINE void sum_low(const wfb_potential *RESTRICT w, int terms, float (*RESTRICT c)[WFB_LANES],
                    traces *RESTRICT s)
{
    EACH(l) {
        UNROLL(i, 3) {
            s->force[i][l] = low_sum(w->low[0], terms - 1, c[i][l]);
            s->stiffness[i][l] = low_sum(w->low[1], terms, c[i][l]);
            s->third[i][l] = low_sum(w->low[2], terms - 1, c[i][l]);
        }
        s->fourth[l] = low_sum(w->low[3], terms, c[1][l]);
    }
}

/* A high degree cancels too much for single precision. */
static void sum_high(const wfb_polynomial *RESTRICT p, const float *RESTRICT c,
                     float *RESTRICT result)
{
    double wide[WFB_LANES], sum[WFB_LANES] = {0};
    EACH(l)
        wide[l] = c[l];
    add_terms(p, 0, wide, sum);
    EACH(l)
        result[l] = (float)sum[l];
}

/* phi' / y and phi'' without selection, from u = y^2. Up to y = 2, these fits move a draw by less
 * than 1e-6 standard deviations. */
INLINE float neutral_pull(float u) { return .05f + u * (.02351f + u * (-.004975f + u * .002955f)); }
INLINE float neutral_second(float u) { return .05f + .0726f * u * u; }

/* Set the angles on the straight line, and the potential's derivatives there. */
INLINE void find_derivatives(const wfb_potential *RESTRICT w, const double *RESTRICT span,
                             traces *RESTRICT s)
{
    const float least_square = (float)(LEAST_FORCE / (w->first_bound + 1));
    float square[WFB_LANES], c[3][WFB_LANES], sines[3][WFB_LANES]; /* the last times -square */
    EACH(l) {
        float t = s->span[l] = (float)span[l] + BRIEFEST, sign = (float)s->sign[l];
        float a = (float)s->a[l] + NEAREST, b = (float)s->b[l] + NEAREST;
        float u = a * b / t;
        s->polar[l] = 1.5f / (1 + u * (0.6f + 0.48f * u));
        square[l] = float_of(bits_of(t * t) & (t * t < least_square ? 0 : WFB_ALWAYS));
        UNROLL(i, 3) {
            float y = s->y[i][l] = a * (float)SHARES[2 - i] + b * (float)SHARES[i];
            float latitude = sign * ((float)(WFB_PI / 2) - y);
            c[i][l] = sine(latitude);
            sines[i][l] = sign * square[l] * y * (y - (float)WFB_PI) * cosine_over_arch(latitude);
        }
    }
    if (w->value.terms <= GENIC_TERMS) {
        sum_low(w, GENIC_TERMS, c, s);
    } else if (w->value.terms <= WFB_LOW_TERMS) {
        sum_low(w, WFB_LOW_TERMS, c, s);
    } else {
        for (int i = 0; i < 3; i++) {
            sum_high(&w->slope, c[i], s->force[i]), sum_high(&w->second, c[i], s->stiffness[i]);
            sum_high(&w->second_slope, c[i], s->third[i]);
        }
        sum_high(&w->fourth, c[1], s->fourth);
    }
    EACH(l) {
        UNROLL(i, 3) {
            float y = s->y[i][l], u = y * y;
            s->force[i][l] = square[l] * y * neutral_pull(u) + sines[i][l] * s->force[i][l];
            s->stiffness[i][l] = square[l] * (neutral_second(u) + s->stiffness[i][l]);
            s->third[i][l] *= sines[i][l];
        }
        s->fourth[l] *= square[l];
    }
}

/* One member of the bump of three forces, which is linear in them. */
#define BUMP_OF(member, f)                                                                         \
    ((float)bump_of(1, 0, 0).member * (f)[0] + (float)bump_of(0, 1, 0).member * (f)[1]             \
     + (float)bump_of(0, 0, 1).member * (f)[2])

/* A force's term in z^3 adds this many times r (1 - r) z (z^2 - NODE^2) to its bump. */
#define TWIST (-1. / 20)

/* Find the bump, and move the angles and the derivatives onto the path. */
static void trace(const wfb_potential *RESTRICT w, const double *RESTRICT span, traces *RESTRICT s)
{
    find_derivatives(w, span, s);
    EACH(l) {
        float f[3], h[3], spread = s->span[l] * (0.5f + s->polar[l] * (2.f / 9));
        UNROLL(i, 3) {
            s->force[i][l] += s->third[i][l] * (spread * (float)(SHARES[i] * SHARES[2 - i]));
            f[i] = s->force[i][l];
        }
        /* Each round leaves a tenth of the stiffness of the error before it. */
        UNROLL(round, 2) {
            h[0] = BUMP_OF(height[0], f), h[1] = BUMP_OF(height[1], f),
            h[2] = BUMP_OF(height[2], f);
            UNROLL(i, 3)
                f[i] = s->force[i][l] + h[i] * (s->stiffness[i][l] + s->third[i][l] * h[i] / 2);
        }
        float half = (s->y[2][l] - s->y[0][l]) * (float)(0.5 / NODE);
        UNROLL(i, 3) {
            s->y[i][l] += h[i], s->force[i][l] = f[i];
            s->stiffness[i][l] += s->third[i][l] * h[i];
        }
        float twist = (float)(TWIST / 6) * half
                      * (s->fourth[l] * half * half + 0.75f * s->third[1][l] * f[1]
                         + s->stiffness[1][l] * s->stiffness[1][l] / 4);
        s->bump[0][l] = BUMP_OF(c0, f),
        s->bump[1][l] = BUMP_OF(c1, f) - twist * (float)(NODE * NODE);
        s->bump[2][l] = BUMP_OF(c2, f), s->bump[3][l] = twist;
    }
}

/* The mean path of a short step, for draws.
 *
 * It is the classical path of vector_path.h, taken to a higher order, with the mean force that the
 * noise adds. Its bump is at most a few hundredths high, so single precision places it well enough.
 * docs/method.md derives each term.
 */

/* With a smaller bound on its forces a step is straight, and their products would underflow. */
#define LEAST_FORCE 1e-12
/* Forces are taken no nearer to the pole, and no further from it. */
#define NEAREST 1e-9f
#define FARTHEST 2.8f
/* What all but the two nearest poles of 3 / (8 sin^2 y) add to phi' / y and to phi''. */
#define OTHER_POLES 0.0045f

/* The steps of every lane, from a at r = 0 to b at r = 1, seen from one pole. */
typedef struct {
    double sign[WFB_LANES], a[WFB_LANES], b[WFB_LANES];
    /* At the three points: the angle, and span^2 times phi', phi'' and phi'''. */
    float y[3][WFB_LANES], force[3][WFB_LANES], stiffness[3][WFB_LANES], third[3][WFB_LANES];
    float fourth[WFB_LANES];  /* the same for phi'''', in the middle */
    float polar[WFB_LANES];   /* the noise adds so many times 2v to the mean square, beyond v */
    float bump[4][WFB_LANES]; /* over r (1 - r): a cubic in z = 2r - 1 */
} traces;

INLINE void lay_trace(traces *RESTRICT s, int lane, double a, double b, int upper)
{
    s->sign[lane] = upper ? -1 : 1;
    s->a[lane] = upper ? WFB_PI - a : a, s->b[lane] = upper ? WFB_PI - b : b;
}

/* A polynomial of a high degree cancels too much for single precision. */
INLINE void polynomial_at(const wfb_polynomial *RESTRICT p, const float *RESTRICT c,
                          float *RESTRICT result)
{
    if (p->terms <= LOW_TERMS) {
        float low[LOW_TERMS];
        UNROLL(k, LOW_TERMS)
            low[k] = (float)p->c[k];
        EACH(l)
            result[l] =
                low[0] + c[l] * (low[1] + c[l] * (low[2] + c[l] * (low[3] + c[l] * low[4])));
        return;
    }
    double wide[WFB_LANES], sum[WFB_LANES] = {0};
    EACH(l)
        wide[l] = c[l];
    add_terms(p, 0, wide, sum);
    EACH(l)
        result[l] = (float)sum[l];
}

/* Set the angles on the straight line, and the potential's derivatives there. */
INLINE void find_derivatives(const wfb_potential *RESTRICT w, const double *RESTRICT span,
                             traces *RESTRICT s)
{
    const float pi_squared = (float)(WFB_PI * WFB_PI);
    const double briefest = LEAST_FORCE / (w->first_bound + 1);
    float square[WFB_LANES], sign[WFB_LANES], c[3][WFB_LANES], sines[3][WFB_LANES];
    EACH(l) {
        double t = span[l] < 1e-20 ? 0 : span[l];
        square[l] = (float)(t * t < briefest ? 0 : t * t), sign[l] = (float)s->sign[l];
        float a = (float)greater(s->a[l], NEAREST), b = (float)greater(s->b[l], NEAREST);
        UNROLL(i, 3) {
            float y = a + (b - a) * (float)SHARES[i];
            y = s->y[i][l] = y < FARTHEST ? y : FARTHEST;
            float half = sine(y / 2);
            c[i][l] = sign[l] * (1 - 2 * half * half);
            sines[i][l] = 2 * sign[l] * half * cosine(y / 2);
        }
    }
    UNROLL(i, 3) {
        polynomial_at(&w->slope, c[i], s->force[i]);
        polynomial_at(&w->second, c[i], s->stiffness[i]);
        polynomial_at(&w->second_slope, c[i], s->third[i]);
    }
    polynomial_at(&w->fourth, c[1], s->fourth);
    EACH(l) {
        UNROLL(i, 3) {
            float y = s->y[i][l], u = y * y, per = 1 / (pi_squared - u), cube = per * per * per;
            float pull = OTHER_POLES + cube * (4.5f * pi_squared + 1.5f * u);
            float second =
                OTHER_POLES
                + 4.5f * cube * per * (pi_squared * pi_squared + u * (6 * pi_squared + u));
            s->force[i][l] = square[l] * (pull * y - sines[i][l] * s->force[i][l]);
            s->stiffness[i][l] = square[l] * (second + s->stiffness[i][l]);
            s->third[i][l] *= -square[l] * sines[i][l];
        }
        s->fourth[l] *= square[l];
    }
}

/* One member of the bump of three forces, which is linear in them. */
#define BUMP(member, f)                                                                            \
    ((float)bump_of(1, 0, 0).member * (f)[0] + (float)bump_of(0, 1, 0).member * (f)[1]             \
     + (float)bump_of(0, 0, 1).member * (f)[2])

/* A force's term in z^3 adds this many times r (1 - r) z (z^2 - NODE^2) to its bump. */
#define TWIST (-1. / 20)

/* Find the bump, and move the angles and the derivatives onto the path. */
static void trace(const wfb_potential *RESTRICT w, const double *RESTRICT span, traces *RESTRICT s)
{
    find_derivatives(w, span, s);
    EACH(l) {
        float t = (float)greater(span[l], 1e-20), f[3], h[3];
        float u =
            (float)(s->a[l] * s->b[l] > 1e3 * span[l] ? 1e3 : s->a[l] * s->b[l] / span[l] + 1e-6);
        float polar = s->polar[l] = 1.5f / (1 + u * (0.6f + 0.48f * u));
        UNROLL(i, 3) {
            s->force[i][l] += s->third[i][l] * t * (0.5f + polar * (2.f / 9))
                              * (float)(SHARES[i] * SHARES[2 - i]);
            f[i] = s->force[i][l];
        }
        /* Each round leaves a tenth of the stiffness of the error before it. */
        UNROLL(round, 2) {
            h[0] = BUMP(height[0], f), h[1] = BUMP(height[1], f), h[2] = BUMP(height[2], f);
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
        s->bump[0][l] = BUMP(c0, f), s->bump[1][l] = BUMP(c1, f) - twist * (float)(NODE * NODE);
        s->bump[2][l] = BUMP(c2, f), s->bump[3][l] = twist;
    }
}

/* The mean path of a short step, for draws.
 *
 * It is the classical path of vector_path.h, taken to a higher order, with the mean force that the
 * noise adds. Its bump is at most a few hundredths high, so single precision places it well enough.
 * docs/method.md derives each term.
 */

/* With a smaller bound on its forces a step is straight, and their products would underflow. */
#define LEAST_FORCE 1e-12
/* Added to angles and spans where they only set corrections. A bound in the place of a sum would
 * lead a compiler to work out all that follows twice. */
#define NEAREST 1e-9f
#define BRIEFEST 1e-15f
/* What all but the two nearest poles of 3 / (8 sin^2 y) add to phi' / y and to phi''. */
#define OTHER_POLES 0.0045f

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

/* At one or all three `points`. A high degree cancels too much for single precision. */
INLINE void polynomial_at(const wfb_polynomial *RESTRICT p, int points,
                          float (*RESTRICT c)[WFB_LANES], float (*RESTRICT result)[WFB_LANES])
{
    if (p->terms <= LOW_TERMS) {
        float low[LOW_TERMS];
        UNROLL(k, LOW_TERMS)
            low[k] = (float)p->c[k];
        EACH(l) {
            UNROLL(i, points) {
                float z = c[i][l];
                result[i][l] = low[0] + z * (low[1] + z * (low[2] + z * (low[3] + z * low[4])));
            }
        }
        return;
    }
    for (int i = 0; i < points; i++) {
        double wide[WFB_LANES], sum[WFB_LANES] = {0};
        EACH(l)
            wide[l] = c[i][l];
        add_terms(p, 0, wide, sum);
        EACH(l)
            result[i][l] = (float)sum[l];
    }
}

/* Set the angles on the straight line, and the potential's derivatives there. */
INLINE void find_derivatives(const wfb_potential *RESTRICT w, const double *RESTRICT span,
                             traces *RESTRICT s)
{
    const float pi_squared = (float)(WFB_PI * WFB_PI), bound = (float)w->first_bound + 1;
    float square[WFB_LANES], c[3][WFB_LANES], sines[3][WFB_LANES];
    float pull[3][WFB_LANES], second[3][WFB_LANES];
    EACH(l) {
        float t = s->span[l] = (float)(span[l] + BRIEFEST), sign = (float)s->sign[l];
        float a = (float)(s->a[l] + NEAREST), b = (float)(s->b[l] + NEAREST);
        float u = a * b / t;
        s->polar[l] = 1.5f / (1 + u * (0.6f + 0.48f * u));
        square[l] = t * t * bound < (float)LEAST_FORCE ? 0 : t * t;
        UNROLL(i, 3) {
            float y = s->y[i][l] = a * (float)SHARES[2 - i] + b * (float)SHARES[i];
            c[i][l] = sign * cosine(y), sines[i][l] = sign * sine(y);
        }
    }
    EACH(l) {
        UNROLL(i, 3) {
            float y = s->y[i][l], u = y * y, per = 1 / (pi_squared - u), cube = per * per * per;
            pull[i][l] = y * (OTHER_POLES + cube * (4.5f * pi_squared + 1.5f * u));
            second[i][l] =
                OTHER_POLES
                + cube * (-4.5f * u + per * (36 * pi_squared * pi_squared) - 31.5f * pi_squared);
        }
    }
    polynomial_at(&w->slope, 3, c, s->force);
    polynomial_at(&w->second, 3, c, s->stiffness);
    polynomial_at(&w->second_slope, 3, c, s->third);
    polynomial_at(&w->fourth, 1, c + 1, &s->fourth);
    EACH(l) {
        UNROLL(i, 3) {
            s->force[i][l] = square[l] * (pull[i][l] - sines[i][l] * s->force[i][l]);
            s->stiffness[i][l] = square[l] * (second[i][l] + s->stiffness[i][l]);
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
        float f[3], h[3], spread = s->span[l] * (0.5f + s->polar[l] * (2.f / 9));
        UNROLL(i, 3) {
            s->force[i][l] += s->third[i][l] * (spread * (float)(SHARES[i] * SHARES[2 - i]));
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

/* Continuous draws inside a short step.
 *
 * A Bessel bridge is the length of a 4-dimensional Brownian bridge whose ends are theta apart,
 * with theta from the von Mises-Fisher law. The potential moves the mean to the classical path and
 * turns the noise into an Ornstein-Uhlenbeck bridge, so nothing is rejected. With r the share of
 * the step still to go and K = span^2 phi'' / 6, the noise is r (1 - K (1 - r^2)) times a Brownian
 * motion on a changed clock. Its component along the end point is `along`, and the squared length
 * of the other three is `across`. Random numbers are single precision, and all else is double.
 */

/* Above this concentration a gamma variate is the better proposal for 1 - cos theta. */
#define CONCENTRATED 1.5

/* t = 1 - cos theta on the 3-sphere has the density exp(-k t) sqrt(t (1 - t / 2)). That is below a
 * gamma density of rate k + 1/4, and rejection from it fails about once in 4 k^2 tries. Returns
 * whether any lane is left, whose k is too small. */
static uint32_t draw_narrow_turn(const double *RESTRICT concentration, uint32_t *RESTRICT left,
                                 wfb_rng *RESTRICT rng, double *RESTRICT turn)
{
    float scale[WFB_LANES], kept[WFB_LANES];
    uint32_t waiting[WFB_LANES], any, any_left = 0;
    EACH(l) {
        turn[l] = 0.5 / (concentration[l] + 0.25);
        scale[l] = (float)(turn[l] < 1e-20 ? 1e-20 : turn[l]);
        waiting[l] = concentration[l] > CONCENTRATED ? left[l] : 0;
        any_left |= left[l] &= ~waiting[l];
        kept[l] = 0;
    }
    do {
        any = 0;
        EACH(l) {
            float side = sine(half_turn(wfb_rng_next(rng, l, waiting[l])));
            float squares = side * side * chi_square(wfb_rng_next(rng, l, waiting[l]));
            squares += chi_square(wfb_rng_next(rng, l, waiting[l]));
            float half = squares * scale[l] / 2,
                  u = uniform_float(wfb_rng_next(rng, l, waiting[l]));
            kept[l] = waiting[l] ? squares : kept[l];
            waiting[l] &= u * u * exp_float(-half) > 1 - half ? WFB_ALWAYS : 0;
            any |= waiting[l];
        }
    } while (any);
    EACH(l)
        turn[l] *= kept[l];
    return any_left;
}

/* Wood's rejection method (1994), for a sphere of `sides` dimensions. It proposes b times this
 * turn, from a symmetric Beta variate z. */
INLINE float wood_turn(float z, float b) { return 2 * z * (1 / (1 - z + b * z)); }

INLINE uint32_t wood_rejects(float z, float b, float sides, uint32_t bits)
{
    float ratio = (1 + b) / 2 * (1 / (1 - z + b * z));
    return chi_square(bits) < sides * (2 * (ratio - 1) + minus_two_log(ratio)) ? WFB_ALWAYS : 0;
}

/* The lanes that the gamma proposal leaves take that method. */
static void draw_turn(const double *RESTRICT concentration, const int32_t *RESTRICT active,
                      wfb_rng *RESTRICT rng, double *RESTRICT turn)
{
    double b[WFB_LANES];
    float narrow[WFB_LANES], kept[WFB_LANES];
    uint32_t waiting[WFB_LANES], any;
    EACH(l)
        waiting[l] = active[l] ? WFB_ALWAYS : 0;
    if (!draw_narrow_turn(concentration, waiting, rng, turn))
        return;
    EACH(l) {
        double k = concentration[l];
        b[l] = 3 / (2 * k + sqrt(4 * k * k + 9));
        narrow[l] = (float)b[l];
        kept[l] = 0;
    }
    do {
        any = 0;
        EACH(l) {
            /* Beta(3/2, 3/2) is a coordinate of a point in a disc. */
            float radius = sqrtf(uniform_float(wfb_rng_next(rng, l, waiting[l])));
            float z =
                0.5f + 0.4999999f * radius * sine(half_turn(wfb_rng_next(rng, l, waiting[l])));
            kept[l] = waiting[l] ? wood_turn(z, narrow[l]) : kept[l];
            waiting[l] &= wood_rejects(z, narrow[l], 3, wfb_rng_next(rng, l, waiting[l]));
            any |= waiting[l];
        }
    } while (any);
    EACH(l) {
        double t = concentration[l] > CONCENTRATED ? turn[l] : b[l] * kept[l];
        turn[l] = t > 2 ? 2 : t;
    }
}

static void begin(const wfb_potential *RESTRICT potential, const int32_t *RESTRICT active,
                  wfb_rng *RESTRICT rng, wfb_segments *RESTRICT g)
{
    steps s;
    double concentration[WFB_LANES], turn[WFB_LANES];
    EACH(l)
        lay_step(&s, l, g->to[l], g->from[l], g->span[l], g->to[l] + g->from[l] > WFB_PI);
    find_forces_for_draw(potential, &s);
    EACH(l) {
        bump h = classical_bump(&s, l);
        /* The bump is r (1 - r) (p0 + p1 r + p2 r^2). */
        double p0 = h.c0 - h.c1 + h.c2, p1 = 2 * h.c1 - 4 * h.c2, p2 = 4 * h.c2;
        double k = bridge_mean(s.stiffness[0][l], s.stiffness[1][l], s.stiffness[2][l]) * (1. / 6);
        g->path[0][l] = s.a[l];
        g->path[1][l] = s.b[l] - s.a[l] + p0;
        g->path[2][l] = p1 - p0;
        g->path[3][l] = p2 - p1;
        g->path[4][l] = -p2;
        g->stiffness[l] = k;
        g->scale[l] = sqrt(g->span[l]);
        g->sign[l] = s.sign[l];
        g->pole[l] = (1 - s.sign[l]) / 2;
        g->last[l] = 1;
        concentration[l] = s.a[l] * s.b[l] / g->span[l] * (1 - k);
    }
    draw_turn(concentration, active, rng, turn);
    EACH(l) {
        g->along[l] = -s.b[l] * turn[l];
        g->across[l] = s.b[l] * s.b[l] * turn[l] * (2 - turn[l]);
    }
}

/* What one point uses: two normals (Box and Muller), and the squared length of two more. */
typedef struct {
    float along[WFB_LANES], across[WFB_LANES], rest[WFB_LANES];
} noise;

INLINE void draw_noise(wfb_rng *RESTRICT rng, int l, uint32_t advance, noise *RESTRICT out)
{
    float radius = sqrtf(chi_square(wfb_rng_next(rng, l, advance)));
    uint32_t bits = wfb_rng_next(rng, l, advance);
    float angle = half_turn(bits);
    out->along[l] = radius * sine(angle);
    out->across[l] = float_of(bits_of(radius) ^ (bits & 0x80000000u)) * cosine(angle);
    out->rest[l] = chi_square(wfb_rng_next(rng, l, advance));
}

/* The standard deviation of a neutral move from `last` to r on the changed clock. */
INLINE double clock_move(double last, double r) { return sqrt((last - r) / last / r); }

/* Move one lane from `last` on to r, and return the squared angle from its pole. */
INLINE double move(wfb_segments *RESTRICT g, int l, const noise *RESTRICT z, double last, double r,
                   double neutral_move)
{
    double k = g->stiffness[l];
    double sd = g->scale[l] * (neutral_move + k * (neutral_move * (1 - last * r)));
    double along = g->along[l] + sd * z->along[l];
    double across = sqrt(g->across[l]) + sd * z->across[l];
    across = across * across + sd * sd * z->rest[l];
    g->along[l] = along, g->across[l] = across;
    double shrink = r - k * (r * (1 - r * r));
    double mean =
        g->path[0][l]
        + r * (g->path[1][l] + r * (g->path[2][l] + r * (g->path[3][l] + r * g->path[4][l])));
    double radial = mean + shrink * along;
    return radial * radial + shrink * (shrink * across);
}

static void midpoint(const int32_t *RESTRICT active, wfb_rng *RESTRICT rng,
                     wfb_segments *RESTRICT g, double *RESTRICT angle)
{
    noise z;
    EACH(l)
        draw_noise(rng, l, active[l] ? WFB_ALWAYS : 0, &z);
    EACH(l)
        angle[l] = g->pole[l] * WFB_PI + g->sign[l] * sqrt(move(g, l, &z, 1, 0.5, 1));
}

INLINE void to_frequencies(int n, const wfb_segments *RESTRICT g, double (*RESTRICT x)[WFB_LANES])
{
    for (int i = 0; i < n; i++)
        EACH(l)
            x[i][l] = g->pole[l] + g->sign[l] * frequency_of_square(x[i][l]);
}

static void fill_shared(int n, const double *RESTRICT r, wfb_rng *RESTRICT rng,
                        wfb_segments *RESTRICT g, double (*RESTRICT x)[WFB_LANES])
{
    noise z[WFB_TILE];
    double before[WFB_TILE + 1], moves[WFB_TILE];
    before[0] = g->last[0];
    memcpy(before + 1, r, (size_t)n * sizeof *r);
    for (int i = 0; i < n; i++)
        moves[i] = clock_move(before[i], r[i]);
    for (int i = 0; i < n; i++)
        EACH(l)
            draw_noise(rng, l, WFB_ALWAYS, &z[i]);
    for (int i = 0; i < n; i++)
        EACH(l)
            x[i][l] = move(g, l, &z[i], before[i], r[i], moves[i]);
    g->last[0] = before[n];
    to_frequencies(n, g, x);
}

static void fill_each(int n, const int32_t *RESTRICT counts, double (*RESTRICT r)[WFB_LANES],
                      wfb_rng *RESTRICT rng, wfb_segments *RESTRICT g,
                      double (*RESTRICT x)[WFB_LANES])
{
    noise z[WFB_TILE];
    for (int i = 0; i < n; i++)
        EACH(l)
            draw_noise(rng, l, i < counts[l] ? WFB_ALWAYS : 0, &z[i]);
    for (int i = 0; i < n; i++) {
        EACH(l) {
            x[i][l] = move(g, l, &z[i], g->last[l], r[i][l], clock_move(g->last[l], r[i][l]));
            g->last[l] = r[i][l];
        }
    }
    to_frequencies(n, g, x);
}

/* Stand-ins for the engine's random variates. Each returns the value that it is given, and notes
 * the law that was asked for. tests/draw_laws.py names the columns in the same order. */

enum { TURN, TOUCH, GAMMA, ALONG, ACROSS, REST, INDEX, NUM_VARIATES };
enum { CONCENTRATION, TURN_INDEX, GAMMA_SHAPE, REACH, CLOCK, SERIES, NUM_NOTES = SERIES + 5 };

static double given[WFB_LANES][NUM_VARIATES], notes[NUM_NOTES];
static int indices_drawn;

static void given_turn(const double *concentration, double index, double *turn)
{
    notes[CONCENTRATION] = concentration[0], notes[TURN_INDEX] = index;
    for (int l = 0; l < WFB_LANES; l++)
        turn[l] = given[l][TURN];
}

static void given_multiple(const float *scale, float *multiple)
{
    notes[CONCENTRATION] = fmax(0.5 / scale[0] - 0.25, 0), notes[TURN_INDEX] = 1;
    for (int l = 0; l < WFB_LANES; l++)
        multiple[l] = (float)(given[l][TURN] / scale[l]);
}

static void given_noise(int l, noise *z)
{
    z->along[l] = (float)given[l][ALONG], z->across[l] = (float)given[l][ACROSS];
    z->rest[l] = (float)given[l][REST];
}

static void given_gamma(const double *shape, const uint32_t *active, double *result)
{
    notes[GAMMA_SHAPE] = active[0] ? shape[0] : NAN;
    for (int l = 0; l < WFB_LANES; l++)
        result[l] = given[l][GAMMA];
}

static void given_touch(wfb_segments *g)
{
    for (int l = 0; l < WFB_LANES; l++)
        g->touch[l] = given[l][TOUCH];
}

static int given_index(const double *shapes, double other, double x, double y)
{
    const double law[] = {shapes[0], shapes[1], other, x, y};
    memcpy(notes + SERIES, law, sizeof law);
    return (int)given[indices_drawn++ % WFB_LANES][INDEX];
}

#define draw_turn_multiple(scale, active, rng, multiple) given_multiple(scale, multiple)
#define draw_any_turn(concentration, index, active, rng, turn)                                     \
    given_turn(concentration, (index)[0], turn)
#define draw_noise(rng, l, advance, z) given_noise(l, z)
#define draw_noises(n, counts, rng, z) EACH(l) given_noise(l, z)
#define draw_gamma(shape, active, rng, result) given_gamma(shape, active, result)
#define draw_touch(potential, v, u, active, rng, g) given_touch(g)
#define draw_index(shapes, other, x, y, uniform) given_index(shapes, other, x, y)

/* Exercises the engine without Python, for the sanitizers: `harness work|allocations|threads`. */
#include "../harness.h"

#include <pthread.h>

#include "forward.h"
#include "lanes.h"

#define PATHS 21 /* more than one group of lanes, and not a whole number of them */
#define TIMES 70

typedef struct {
    wfb_epoch epochs[3];
    size_t num_epochs;
    double start, end, duration, theta[2];
} scenario;

static const scenario SCENARIOS[] = {
    {{{0, 1, 20, 0.5}, {0.04, 0.3, -20, 0.1}, {0.05, 2, 20, 0.5}}, 3, 0.1, 0.6, 0.1},
    {{{0, 1, 30, 0.5}}, 1, 0, 0.9, 0.6},
    {{{0, 1, 20, 0.5}, {0.04, 4, 20, 0.5}}, 2, 0, 0.5, 0.06, {0.4, 0}},
    {{{0, 1, 0, 0.5}}, 1, 1e-12, 1, 1e-8},
    {{{0, 1, 1e4, 0.5}}, 1, 0, 0.99, 0.0018},
    {{{0, 1, 500, 0.5}}, 1, 0.5, 0.5, 0.05},
    {{{0, 1, 40, 1}, {1e-9, 5, 40, 1}}, 2, 1, 1e-12, 0.02},
    {{{0, 1, 100, 0.5}}, 1, 0, 1, 0.15, {0.01, 0}},
    {{{0, 1, 5, 0.2}, {0.01, 1e3, 0, 0.5}}, 2, 1, 0.3, 0.02, {1e-8, 1}},
};
#define NUM_SCENARIOS (sizeof SCENARIOS / sizeof *SCENARIOS)

static const wfb_period *periods_of(const scenario *s, wfb_period *periods)
{
    for (size_t i = 0; i < s->num_epochs; i++) {
        periods[i] = wfb_period_of(&s->epochs[i]);
        memcpy(periods[i].theta, s->theta, sizeof s->theta);
    }
    return periods;
}

static int diffusion_of(const scenario *s, wfb_diffusion **diffusion)
{
    int error = wfb_diffusion_create(s->epochs, s->num_epochs, diffusion);
    return error ? error : wfb_diffusion_set_mutation(*diffusion, s->theta[0], s->theta[1]);
}

static void spread_times(double duration, double *times)
{
    for (int i = 0; i < TIMES; i++)
        times[i] = i == TIMES - 1 ? duration : duration * i / (TIMES - 1);
}

static int checked(int error, const double *x)
{
    for (int i = 0; i < PATHS * TIMES && !error; i++)
        REQUIRE(x[i] >= 0 && x[i] <= 1);
    return error;
}

static int bridges(const scenario *s, int variant)
{
    double times[TIMES], x[PATHS * TIMES];
    wfb_bridge *bridge = NULL;
    wfb_diffusion *diffusion;
    (void)variant;
    spread_times(s->duration, times);
    int error = diffusion_of(s, &diffusion);
    if (!error)
        error = wfb_diffusion_bridge(diffusion, s->start, s->end, s->duration, &bridge);
    wfb_diffusion_free(diffusion);
    REQUIRE((error != WFB_OK) == (bridge == NULL));
    if (!error)
        error = wfb_bridge_sample(bridge, 1, 0, PATHS, times, TIMES, x);
    wfb_bridge_free(bridge);
    return checked(error, x);
}

static int densities(const scenario *s, int variant)
{
    wfb_period periods[3];
    wfb_pass_spec spec = {.periods = periods_of(s, periods),
                          .num_periods = s->num_epochs,
                          .anchor = s->start,
                          .horizon = s->duration,
                          .far_low = s->end,
                          .far_high = s->end,
                          .refinement = 1.5,
                          .densities_only = 1,
                          .variant = variant};
    wfb_pass *pass;
    double value = 0;
    int error = wfb_pass_create(&spec, NULL, &pass);
    if (!error)
        error = wfb_pass_log_density(pass, s->end, s->duration, &value);
    REQUIRE(error || isfinite(value));
    wfb_pass_free(pass);
    return error;
}

static int certain(void *data, double *values, size_t n)
{
    (void)data;
    memset(values, 0, n * sizeof *values);
    return WFB_OK;
}

/* For long enough to leap, and in the second round with survivors. */
static int losses(const scenario *s, int variant)
{
    wfb_period periods[3];
    wfb_function survival = {certain, NULL};
    wfb_pass_spec spec = {.periods = periods_of(s, periods),
                          .num_periods = s->num_epochs,
                          .absorbing = 1,
                          .horizon = 20 * s->duration,
                          .far_low = s->end,
                          .far_high = s->end,
                          .refinement = 1.01,
                          .densities_only = 1,
                          .variant = variant};
    int error = WFB_OK;
    for (size_t i = 0; i < s->num_epochs; i++)
        periods[i].theta[1] = fmax(s->theta[0], s->theta[1]), periods[i].theta[0] = 0;
    for (int round = 0; round < 2 && !error; round++, spec.survival = &survival) {
        wfb_pass *pass;
        double value = 0;
        if (!(error = wfb_pass_create(&spec, NULL, &pass)))
            error = wfb_pass_log_density(pass, s->end, spec.horizon, &value);
        REQUIRE(error || isfinite(value));
        wfb_pass_free(pass);
        spec.horizon = s->duration;
    }
    return error;
}

static int posteriors(const scenario *s, int variant)
{
    double times[TIMES], x[PATHS * TIMES];
    wfb_observation samples[] = {{0, 1, 10}, {s->duration / 3, 2, 30}, {s->duration, 0, 5}};
    wfb_period periods[3];
    wfb_pass_spec spec = {.periods = periods_of(s, periods),
                          .num_periods = s->num_epochs,
                          .forward = 1,
                          .anchor = s->start,
                          .horizon = s->duration,
                          .open = 1,
                          .observations = samples,
                          .num_observations = 3,
                          .variant = variant};
    wfb_draw draw = {.num_paths = PATHS, .times = times, .num_times = TIMES, .frequencies = x};
    wfb_forward *forward;
    if (s->start == 0 || s->start == 1)
        spec.alpha = spec.beta = 0.5;
    spread_times(s->duration, times);
    int error = wfb_forward_create(&spec, 0, NULL, &forward);
    if (!error)
        error = wfb_forward_sample(forward, &draw, NULL);
    wfb_forward_free(forward);
    return checked(error, x);
}

/* From standing variation, unless the scenario starts at a boundary. */
static int histories(const scenario *s, int variant)
{
    double times[PATHS * TIMES], x[PATHS * TIMES], onsets[PATHS];
    wfb_history *history = NULL;
    wfb_diffusion *diffusion;
    (void)variant;
    int error = diffusion_of(s, &diffusion);
    if (!error)
        error = wfb_diffusion_history(diffusion, s->end, 0, s->start < 1 ? s->start : 0,
                                      s->theta[1] > 0 ? s->duration : 0, &history);
    wfb_diffusion_free(diffusion);
    if (!error)
        error = wfb_history_sample(history, 1, 0, PATHS, TIMES, times, x, onsets);
    wfb_history_free(history);
    return checked(error, x);
}

/* Under a count and two ranges. The last allows fixation in some scenarios. */
static int conditioned(const scenario *s, int variant)
{
    const double age = s->duration < 1e-3 ? 0.01 : s->duration;
    const wfb_condition conditions[] = {
        {0, age / 2, 0, 1, 3, 10}, {0, age / 3, 0, 0.9, 0, 0}, {0, 0, s->end / 2, s->end, 0, 0}};
    double times[PATHS * (TIMES + 3)], x[PATHS * (TIMES + 3)];
    wfb_history *history = NULL;
    wfb_diffusion *diffusion;
    int error = diffusion_of(s, &diffusion);
    if (!error)
        error = wfb_diffusion_history_given(diffusion, age / (1 + variant % 2), age, conditions,
                                            2 + (s->end > 1e-6), &history);
    wfb_diffusion_free(diffusion);
    if (!error)
        error = wfb_history_sample(history, 1, 0, PATHS, TIMES + 3, times, x, NULL);
    wfb_history_free(history);
    return checked(error, x);
}

typedef int job(const scenario *, int);
static job *const JOBS[] = {bridges, densities, losses, posteriors, histories, conditioned};
#define NUM_JOBS (sizeof JOBS / sizeof *JOBS)

static void work(void)
{
    for (size_t j = 0; j < NUM_JOBS; j++) {
        for (size_t i = 0; i < NUM_SCENARIOS; i++)
            REQUIRE(JOBS[j](&SCENARIOS[i], 1 + (int)i % wfb_num_variants()) == WFB_OK);
    }
}

/* Fail each of the first allocations in turn, and then ever fewer of the thousands that follow. */
static void allocations(void)
{
    for (size_t j = 0; j < NUM_JOBS; j++) {
        /* Mutation, in the third scenario, allocates the same in every job. */
        for (size_t i = 0; i < (JOBS[j] == bridges ? 3u : 2u); i++) {
            for (long n = 1;; n += 1 + n / 10) {
                countdown = n;
                int error = JOBS[j](&SCENARIOS[i], 0);
                /* A cache goes on without its memory. */
                REQUIRE(error == WFB_OK || (error == WFB_ERR_MEMORY && !countdown));
                if (countdown)
                    break;
            }
        }
    }
}

typedef struct {
    const wfb_bridge *bridge;
    const wfb_history *history;
    double x[2][PATHS * TIMES];
} share;

static void *draw_share(void *data)
{
    share *s = data;
    double times[PATHS * TIMES];
    spread_times(SCENARIOS[0].duration, times);
    REQUIRE(wfb_bridge_sample(s->bridge, 1, 0, PATHS, times, TIMES, s->x[0]) == WFB_OK);
    REQUIRE(wfb_history_sample(s->history, 1, 0, PATHS, TIMES, times, s->x[1], NULL) == WFB_OK);
    REQUIRE(posteriors(&SCENARIOS[1], 0) == WFB_OK);
    return NULL;
}

/* Threads share handles, and make their own at the same time. */
static void threads(void)
{
    const scenario *s = &SCENARIOS[0];
    static share shares[4];
    pthread_t ids[4];
    wfb_bridge *bridge;
    wfb_history *history;
    REQUIRE(!wfb_bridge_create(s->epochs, s->num_epochs, s->start, s->end, s->duration, &bridge));
    REQUIRE(!wfb_history_create(s->epochs, s->num_epochs, s->end, 0, s->start, 0, &history));
    for (int i = 0; i < 4; i++) {
        shares[i].bridge = bridge, shares[i].history = history;
        REQUIRE(pthread_create(&ids[i], NULL, draw_share, &shares[i]) == 0);
    }
    for (int i = 0; i < 4; i++) {
        REQUIRE(pthread_join(ids[i], NULL) == 0);
        REQUIRE(memcmp(shares[i].x, shares[0].x, sizeof shares[0].x) == 0);
    }
    wfb_history_free(history);
    wfb_bridge_free(bridge);
}

int main(int argc, char **argv)
{
    REQUIRE(argc == 2);
    (!strcmp(argv[1], "work") ? work : !strcmp(argv[1], "allocations") ? allocations : threads)();
    puts("clean");
    return 0;
}

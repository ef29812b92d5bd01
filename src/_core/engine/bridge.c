/* Bridges in the C interface: check the caller's arguments, and hand over to a pass. */
#include "bridge.h"

#include <stdlib.h>

#include "diffusion.h"

/* The range over which sampling has been verified. SLACK forgives rounding in products. */
#define MAX_STRENGTH 1e5
#define MAX_SELECTED_TIME 1e4
#define MIN_DURATION 1e-8
#define MAX_DURATION 100
#define MIN_SCALED_DURATION 1e-10
#define MAX_SCALED_DURATION 1e4
#define SLACK (1 + 1e-9)

struct wfb_bridge {
    wfb_pass *pass;
    double end, duration;
};

int wfb_check_limits(const wfb_period *periods, size_t num_periods, double duration)
{
    double selected = 0, scaled = 0;
    for (size_t i = 0; i < num_periods && periods[i].start < duration; i++) {
        const wfb_period *e = &periods[i];
        double span = (i + 1 < num_periods ? fmin(e[1].start, duration) : duration) - e->start;
        double gamma = fabs(wfb_period_gamma(e));
        if (!(e->size * gamma <= MAX_STRENGTH * SLACK))
            return WFB_ERR_LIMIT_STRENGTH;
        selected += gamma * span;
        scaled += span / e->size;
    }
    if (duration * SLACK < MIN_DURATION || duration > MAX_DURATION * SLACK
        || scaled * SLACK < MIN_SCALED_DURATION || scaled > MAX_SCALED_DURATION * SLACK)
        return WFB_ERR_LIMIT_DURATION;
    return selected > MAX_SELECTED_TIME * SLACK ? WFB_ERR_LIMIT_SELECTED_TIME : WFB_OK;
}

static int prepare(const wfb_period *periods, size_t num_periods, double start, wfb_bridge *bridge)
{
    wfb_pass_spec spec = {.periods = periods,
                          .num_periods = num_periods,
                          .forward = 1,
                          .anchor = start,
                          .horizon = bridge->duration,
                          .far_low = bridge->end,
                          .far_high = bridge->end};
    if (!(start >= 0 && start <= 1 && bridge->end >= 0 && bridge->end <= 1))
        return WFB_ERR_FREQUENCY;
    if (!(bridge->duration > 0 && isfinite(bridge->duration)))
        return WFB_ERR_DURATION;
    int error = wfb_check_limits(periods, num_periods, bridge->duration);
    return error ? error : wfb_pass_create(&spec, NULL, &bridge->pass);
}

int wfb_diffusion_bridge(const wfb_diffusion *diffusion, double start, double end, double duration,
                         wfb_bridge **result)
{
    wfb_bridge bridge = {NULL, end, duration};
    if (!result)
        return WFB_ERR_NULL;
    int error = diffusion ? prepare(diffusion->periods, diffusion->num_periods, start, &bridge)
                          : WFB_ERR_NULL;
    if ((*result = error ? NULL : malloc(sizeof bridge))) {
        **result = bridge;
        return WFB_OK;
    }
    wfb_pass_free(bridge.pass);
    return error ? wfb_public_error(error) : WFB_ERR_MEMORY;
}

int wfb_bridge_create(const wfb_epoch *epochs, size_t num_epochs, double start, double end,
                      double duration, wfb_bridge **result)
{
    wfb_diffusion *diffusion;
    if (!result)
        return WFB_ERR_NULL;
    *result = NULL;
    int error = wfb_diffusion_create(epochs, num_epochs, &diffusion);
    if (!error)
        error = wfb_diffusion_bridge(diffusion, start, end, duration, result);
    wfb_diffusion_free(diffusion);
    return error;
}

int wfb_bridge_sample(const wfb_bridge *bridge, uint64_t seed, uint64_t first, size_t num_paths,
                      const double *times, size_t num_times, double *frequencies)
{
    if (!bridge || (num_times && (!times || (num_paths && !frequencies))))
        return WFB_ERR_NULL;
    for (size_t i = 0; i < num_times; i++) {
        if (!(times[i] >= 0 && times[i] <= bridge->duration) || (i && times[i] <= times[i - 1]))
            return WFB_ERR_TIMES;
    }
    wfb_draw draw = {.key = {seed, 0},
                     .first = first,
                     .num_paths = num_times ? num_paths : 0,
                     .far_frequencies = &bridge->end,
                     .far_times = &bridge->duration,
                     .times = times,
                     .num_times = num_times,
                     .frequencies = frequencies};
    return wfb_pass_sample(bridge->pass, &draw, NULL);
}

void wfb_bridge_free(wfb_bridge *bridge)
{
    if (bridge)
        wfb_pass_free(bridge->pass);
    free(bridge);
}

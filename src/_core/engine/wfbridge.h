/* wfbridge: Wright-Fisher diffusion bridges. This is the whole C interface.
 *
 * The generator is  x(1-x) sigma(x) d/dx + x(1-x)/(2 size) d2/dx2,  sigma = 2 gamma (h + (1-2h) x).
 * Time is in units of 2N generations, and gamma = N s for the fitnesses 1, 1 + hs, 1 + s.
 *
 * There is no global state. A handle never changes after it is made, so threads may share one.
 */
#ifndef WFBRIDGE_H
#define WFBRIDGE_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Every function that can fail returns one of these. */
enum {
    WFB_OK = 0,
    WFB_ERR_MEMORY = 1,
    WFB_ERR_INTERRUPTED = 2,
    WFB_ERR_NULL = 3,
    WFB_ERR_EPOCHS = 4,
    WFB_ERR_FREQUENCY = 5,
    WFB_ERR_DURATION = 6,
    WFB_ERR_TIMES = 7,
    WFB_ERR_LIMIT_STRENGTH = 8,
    WFB_ERR_LIMIT_SELECTED_TIME = 9,
    WFB_ERR_LIMIT_DURATION = 10,
    WFB_ERR_LIMIT_WORK = 11,
    WFB_ERR_LIMIT_AGE = 12,
    WFB_ERR_NUMERICAL = 13
};

/* A sentence for an error code. The text is static. */
const char *wfb_strerror(int error);

/* Size (relative to N) and selection from `start` until the next epoch. The first starts at 0. */
typedef struct {
    double start, size, gamma, h;
} wfb_epoch;

typedef struct wfb_bridge wfb_bridge;

/* Prepare the bridge from frequency `start` at time 0 to `end` at time `duration`.
 * On failure *bridge is NULL. */
int wfb_bridge_create(const wfb_epoch *epochs, size_t num_epochs, double start, double end,
                      double duration, wfb_bridge **bridge);

/* Draw paths first, ..., first + num_paths - 1 of `seed` at increasing times in [0, duration].
 * `frequencies` takes num_paths rows of num_times. A path depends only on seed and its number. */
int wfb_bridge_sample(const wfb_bridge *bridge, uint64_t seed, uint64_t first, size_t num_paths,
                      const double *times, size_t num_times, double *frequencies);

/* NULL is allowed. */
void wfb_bridge_free(wfb_bridge *bridge);

typedef struct wfb_history wfb_history;

/* Prepare whole histories of an allele, from today back to the mutation that made it. Every time
 * here counts back from today, the epochs' starts included.
 *   end        today's frequency, in (0, 1]
 *   fixed_ago  when the allele fixed, if `end` is 1; otherwise 0
 *   standing   its frequency when selection began, in (0, 1), before which it was neutral;
 *              0 for a new mutation, selected from its origin
 *   onset      when selection began (a new mutation's age); 0 to draw it for each history
 * On failure *history is NULL. */
int wfb_history_create(const wfb_epoch *epochs, size_t num_epochs, double end, double fixed_ago,
                       double standing, double onset, wfb_history **history);

/* A number of times that is enough not to bias coalescence times; 0 for NULL. */
size_t wfb_history_num_times(const wfb_history *history);

/* Draw histories first, ..., first + num_paths - 1 of `seed`. `times` and `frequencies` each take
 * num_paths rows of num_times, which is at least 4. A row starts today, and ends at the allele's
 * age with frequency 0. `onsets` takes the num_paths times when selection began, or is NULL. */
int wfb_history_sample(const wfb_history *history, uint64_t seed, uint64_t first, size_t num_paths,
                       size_t num_times, double *times, double *frequencies, double *onsets);

/* NULL is allowed. */
void wfb_history_free(wfb_history *history);

#ifdef __cplusplus
}
#endif

#endif

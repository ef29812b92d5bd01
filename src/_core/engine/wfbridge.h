/* wfbridge: Wright-Fisher diffusion bridges. This is the whole C interface.
 *
 * The generator is  x(1-x) sigma(x) d/dx + x(1-x)/(2 size) d2/dx2,  sigma = 2 gamma (h + (1-2h) x).
 * Time is in units of 2N generations, and gamma = N s for the fitnesses 1, 1 + hs, 1 + s.
 *
 * There is no global state. A bridge or history never changes after it is made, so threads may
 * share one.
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
    WFB_ERR_NUMERICAL = 13,
    WFB_ERR_SELECTION = 14,
    WFB_ERR_MUTATION = 15,
    WFB_ERR_CONDITIONS = 16,
    WFB_ERR_DEMOGRAPHY = 17,
    WFB_ERR_LIMIT_RARITY = 18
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

/* A model with any polynomial selection, and with recurrent mutation. Its drift is
 * x(1-x) sigma(x) + theta0 (1-x)/2 - theta1 x/2. A setter that fails changes nothing. */
typedef struct wfb_diffusion wfb_diffusion;

/* At first it has the epochs' selection and no mutation. On failure *diffusion is NULL. */
int wfb_diffusion_create(const wfb_epoch *epochs, size_t num_epochs, wfb_diffusion **diffusion);

/* Replace sigma in one epoch, counted from 0, by up to 9 coefficients, lowest power first. */
int wfb_diffusion_set_selection(wfb_diffusion *diffusion, size_t epoch, const double *coefficients,
                                size_t num_coefficients);

/* theta0 = 4Nu toward the allele and theta1 = 4Nv away. Each is 0, and that boundary then absorbs,
 * or from 1e-8 to 1e3 when it is multiplied by the size of any epoch. */
int wfb_diffusion_set_mutation(wfb_diffusion *diffusion, double theta0, double theta1);

/* wfb_bridge_create and wfb_history_create for such a model, which they copy.
 *
 * If theta0 > 0 a history is a soft sweep: the allele is absent at the onset, where its rows end.
 * Under any mutation `standing` must be 0, and if theta1 > 0 so must `fixed_ago`, and `onset` must
 * be given. */
int wfb_diffusion_bridge(const wfb_diffusion *diffusion, double start, double end, double duration,
                         wfb_bridge **bridge);
int wfb_diffusion_history(const wfb_diffusion *diffusion, double end, double fixed_ago,
                          double standing, double onset, wfb_history **history);

/* What is known of the allele at one time: its frequency lies from `low` to `high`, and a binomial
 * sample of `chromosomes` holds `copies` of it. For a range alone the last two are 0, and for a
 * sample alone the range is 0 to 1. Before the allele arises its frequency is 0. */
typedef struct {
    size_t deme; /* 0 in a single population */
    double ago;
    double low, high;
    double copies, chromosomes;
} wfb_condition;

/* Histories that meet all the conditions, and in which the allele is present today. It arises from
 * `youngest` to `oldest` ago, in proportion to the size, or under theta0 its onset is uniform
 * there. The two are equal for a known age. `youngest` must be above 0, and `oldest` may be
 * infinite if a condition rules out fixation at some time. A range of 1 to 1 means fixed by that
 * time. Any other range must have some width, except today's.
 *
 * A row of wfb_history_sample holds each condition's time, so it needs one more time for each. */
int wfb_diffusion_history_given(const wfb_diffusion *diffusion, double youngest, double oldest,
                                const wfb_condition *conditions, size_t num_conditions,
                                wfb_history **history);

/* NULL is allowed. */
void wfb_diffusion_free(wfb_diffusion *diffusion);

/* Several demes. From here on times are generations ago, sizes are numbers of diploids, and demes
 * are numbered from 0. As in the Demes format, `start` is older than `end`, and may be infinite. */

/* A deme exists during its epochs. Its size changes exponentially in each. */
typedef struct {
    size_t deme;
    double start, end, start_size, end_size;
} wfb_deme_epoch;

/* In each generation the share `rate` of `dest` has parents in `source`. */
typedef struct {
    size_t source, dest;
    double start, end, rate;
} wfb_migration;

/* The share `proportion` of `dest` is replaced from `source`. A pulse of 1 at the start of a deme's
 * first epoch founds it, and further ones at that time give it more ancestors. */
typedef struct {
    size_t source, dest;
    double time, proportion;
} wfb_pulse;

typedef struct {
    size_t num_demes;
    const wfb_deme_epoch *epochs;
    size_t num_epochs;
    const wfb_migration *migrations;
    size_t num_migrations;
    const wfb_pulse *pulses; /* in the order in which they happen, so the oldest first */
    size_t num_pulses;
} wfb_demography;

#define WFB_ALL_DEMES ((size_t)-1)

/* The fitnesses 1, 1 + hs, 1 + s among the parents of a deme, or of WFB_ALL_DEMES. A later one in
 * an array overrides an earlier, and where none holds the allele is neutral. */
typedef struct {
    size_t deme;
    double start, end, s, h;
} wfb_fitness;

/* If `u` is 0, the allele arises as one copy in `deme`, in a generation from `youngest` to `oldest`
 * that is drawn in proportion to the deme's size. Otherwise it is absent until such a generation,
 * drawn uniformly, and then arises in every deme at that rate. It mutates away at the rate `v`.
 * Conditions have whole numbers of generations. */
typedef struct {
    size_t deme, youngest, oldest;
    double u, v;
    const wfb_fitness *fitness;
    size_t num_fitness;
    const wfb_condition *conditions;
    size_t num_conditions;
} wfb_allele;

typedef struct wfb_deme_history wfb_deme_history;

/* Prepare histories in discrete generations that meet the conditions, and in which the allele is
 * present somewhere today. They are drawn by rejection, so this looks for one, and returns
 * WFB_ERR_LIMIT_RARITY after several seconds without any. It copies its arguments. On failure
 * *history is NULL. */
int wfb_deme_history_create(const wfb_demography *demography, const wfb_allele *allele,
                            wfb_deme_history **history);

/* Draw history number `path` of `seed`. `frequencies` needs room for oldest + 1 rows of num_demes.
 * Row g is for g generations ago, and the rows from 0 to *age are set. */
int wfb_deme_history_sample(const wfb_deme_history *history, uint64_t seed, uint64_t path,
                            double *frequencies, size_t *age);

/* NULL is allowed. */
void wfb_deme_history_free(wfb_deme_history *history);

#ifdef __cplusplus
}
#endif

#endif

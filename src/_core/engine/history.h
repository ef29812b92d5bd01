/* Whole allele histories. Internal: callers check the arguments.
 *
 * A history has up to three phases, going back from today: fixed, selected, and neutral. The
 * selected phase is a bridge of one pass anchored where the fixed phase ends. The neutral phase
 * does not feel size changes once time is measured as drift, the integral of dt / size, so one more
 * pass, anchored at the standing frequency, serves every onset. Under recurrent mutation there is
 * no neutral phase, and the selected one begins at the frequency 0.
 *
 * Conditions are the pass's observations, and without a given end its anchor is free. A pass holds
 * only paths that segregate, so where the allele may already be fixed the pole 1 is given the least
 * mutation that the engine takes. A path that reaches that pole then stays within a rounding error
 * of it, but for a chance of about 1e-8 gamma in a unit of time. Such a path is set to 1 from there
 * on.
 */
#ifndef WFB_HISTORY_H
#define WFB_HISTORY_H

#include "clock.h"
#include "table.h"

/* The fewest times that can hold today, the fixation, the onset and the origin. */
#define WFB_HISTORY_MIN_TIMES 4

#define WFB_NO_CULPRIT ((size_t)-1)

/* Times count back from today. `end` is 0 if the conditions alone say what today's frequency is.
 * The age, or the onset with `standing` or theta0, lies from `youngest` to `oldest`. */
typedef struct {
    const wfb_period *periods;
    size_t num_periods;
    double end, fixed_ago, standing;
    double youngest, oldest;
    const wfb_condition *conditions;
    size_t num_conditions;
} wfb_history_spec;

/* Every time in here but fixed_ago counts back from the anchor, which is fixed_ago before today. */
struct wfb_history {
    wfb_period *periods;
    size_t num_periods;
    wfb_clock drift;  /* the integral of dt / size */
    wfb_clock change; /* counts selection too: the frequency changes little in a small part of 1 */
    double end, fixed_ago, standing;
    double onset;            /* 0 if it is drawn from `onsets` */
    double youngest, oldest; /* of the onsets that the conditions allow */
    wfb_observation *observations;
    size_t num_observations;
    size_t num_marks;    /* the last so many observations, whose times each row must hold */
    double log_binomial; /* of the observations' coefficients */
    double segregating;  /* before this time the allele has not fixed; after it, it may have */
    wfb_pass *selected, *neutral;
    wfb_table *onsets;
    wfb_table *neutral_ages; /* in drift, at size 1 */
    double neutral_horizon;
    size_t selected_steps, neutral_steps;
};

typedef struct {
    uint64_t key[2];
    uint64_t first;
    size_t num_paths, num_times;
    double unit;                 /* multiplies every time that is returned */
    double *times, *frequencies; /* both NULL to draw only onsets and ages */
    double *onsets, *ages;       /* either may be NULL */
} wfb_history_request;

/* wfb_history_create and wfb_history_sample without their checks. `poll` may be NULL. *culprit is
 * the number of a condition that caused the error, or WFB_NO_CULPRIT. */
int wfb_history_prepare(const wfb_history_spec *spec, const wfb_poll *poll, wfb_history **history,
                        size_t *culprit);
int wfb_history_draw(const wfb_history *history, const wfb_history_request *request,
                     const wfb_poll *poll);

size_t wfb_history_fewest_times(const wfb_history *history);

/* The logarithm of the chance of the conditions, given the onset, or of its integral over the
 * onsets if they are drawn. For a new mutation it is divided by the frequency of the first copy. It
 * is NaN if the end is one frequency, and for standing variation with a drawn onset. */
int wfb_history_log_chance(const wfb_history *history, double *result);

/* The pass of the selected phase, out to `horizon`, for a far point at any time. */
wfb_pass_spec wfb_history_pass(const wfb_history *history, double horizon);

/* history_conditions.c */

/* Whether a condition's numbers make sense. */
static inline int wfb_is_condition(const wfb_condition *c)
{
    return c->ago >= 0 && isfinite(c->ago) && 0 <= c->low && c->low <= c->high && c->high <= 1
           && 0 <= c->copies && c->copies <= c->chromosomes && c->chromosomes <= 1e12;
}
/* Fill in all that the conditions decide, from `end` to `segregating`. */
int wfb_history_set_conditions(wfb_history *history, const wfb_history_spec *spec, size_t *culprit);

/* history_age.c */

/* Fill in `neutral`, `neutral_ages` and `neutral_horizon`. */
int wfb_history_tabulate_neutral(wfb_history *history, const wfb_poll *poll);
/* Fill in `selected` and `onsets`, after the above if there is a neutral phase. */
int wfb_history_tabulate_onsets(wfb_history *history, const wfb_poll *poll);
/* A quantile of the drift between the origin and the onset. */
double wfb_history_neutral_age(const wfb_history *history, double onset, double probability);

#endif

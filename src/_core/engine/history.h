/* Whole allele histories. Internal: callers check the arguments.
 *
 * A history has up to three phases, going back from today: fixed, selected, and neutral. The
 * selected phase is a bridge of one pass anchored where the fixed phase ends. The neutral phase
 * does not feel size changes once time is measured as drift, the integral of dt / size, so one more
 * pass, anchored at the standing frequency, serves every onset. Under recurrent mutation there is
 * no neutral phase, and the selected one begins at the frequency 0.
 */
#ifndef WFB_HISTORY_H
#define WFB_HISTORY_H

#include "clock.h"
#include "table.h"

/* The fewest times that can hold today, the fixation, the onset and the origin. */
#define WFB_HISTORY_MIN_TIMES 4

/* Every time in here but fixed_ago counts back from the anchor, which is fixed_ago before today. */
struct wfb_history {
    wfb_period *periods;
    size_t num_periods;
    wfb_clock drift;  /* the integral of dt / size */
    wfb_clock change; /* counts selection too: the frequency changes little in a small part of 1 */
    double end, fixed_ago, standing;
    double onset; /* 0 if it is drawn from `onsets` */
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

/* wfb_history_create and wfb_history_sample without their checks. `poll` may be NULL. */
int wfb_history_prepare(const wfb_period *periods, size_t num_periods, double end, double fixed_ago,
                        double standing, double onset, const wfb_poll *poll, wfb_history **history);
int wfb_history_draw(const wfb_history *history, const wfb_history_request *request,
                     const wfb_poll *poll);

/* history_age.c */

/* Fill in `neutral`, `neutral_ages` and `neutral_horizon`. */
int wfb_history_tabulate_neutral(wfb_history *history, const wfb_poll *poll);
/* Fill in `selected` and `onsets`, after the above if there is a neutral phase. */
int wfb_history_tabulate_onsets(wfb_history *history, const wfb_poll *poll);
/* A quantile of the drift between the origin and the onset. */
double wfb_history_neutral_age(const wfb_history *history, double onset, double probability);

#endif

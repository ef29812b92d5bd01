/* Whole allele histories. Internal: callers check the arguments.
 *
 * A history has up to three phases, going back from today: fixed, selected, and neutral. The
 * selected phase is a bridge of one pass anchored where the fixed phase ends. The neutral phase
 * does not feel size changes once time is measured as drift, the integral of dt / size, so one more
 * pass, anchored at the standing frequency, serves every onset.
 */
#ifndef WFB_HISTORY_H
#define WFB_HISTORY_H

#include "table.h"

/* The fewest times that can hold today, the fixation, the onset and the origin. */
#define WFB_HISTORY_MIN_TIMES 4

/* A measure of time that runs at a constant rate within each epoch. */
typedef struct {
    double *readings; /* at the start of each epoch */
    double *rates;
} wfb_clock;

/* Every time in here but fixed_ago counts back from the anchor, which is fixed_ago before today. */
struct wfb_history {
    wfb_epoch *epochs;
    size_t num_epochs;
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
int wfb_history_prepare(const wfb_epoch *epochs, size_t num_epochs, double end, double fixed_ago,
                        double standing, double onset, const wfb_poll *poll, wfb_history **history);
int wfb_history_draw(const wfb_history *history, const wfb_history_request *request,
                     const wfb_poll *poll);

/* history_clock.c */

size_t wfb_history_epoch_at(const wfb_history *history, double time);
double wfb_clock_read(const wfb_history *history, const wfb_clock *clock, double time);
/* The time when the clock has run on by `span` from time `from`. */
double wfb_clock_advance(const wfb_history *history, const wfb_clock *clock, double from,
                         double span);
/* Times from `from` to `to`, at the given increasing fractions of the clock's run between them. */
void wfb_clock_divide(const wfb_history *history, const wfb_clock *clock, double from, double to,
                      const double *fractions, size_t count, double *times);

/* history_age.c */

/* Fill in `neutral`, `neutral_ages` and `neutral_horizon`. */
int wfb_history_tabulate_neutral(wfb_history *history, const wfb_poll *poll);
/* Fill in `selected` and `onsets`, after the above if there is a neutral phase. */
int wfb_history_tabulate_onsets(wfb_history *history, const wfb_poll *poll);
/* A quantile of the drift between the origin and the onset. */
double wfb_history_neutral_age(const wfb_history *history, double onset, double probability);

#endif

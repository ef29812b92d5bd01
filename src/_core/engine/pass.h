/* The pass: the one numerical engine behind bridges, densities, histories and time series.
 *
 * A pass starts at an anchor (a frequency, at time 0) and tabulates the kernel from there to every
 * frequency, knot by knot, out to a horizon. It then gives the transition density between the
 * anchor and any far point (frequency, time), and draws bridges between the two. All times count
 * away from the anchor, whichever way real time runs. Internal: callers check the arguments.
 */
#ifndef WFB_PASS_H
#define WFB_PASS_H

#include "selection.h"

/* Stronger selection than this, dominance included, is beyond what has been verified. */
#define WFB_MAX_STRENGTH 2e6

/* Errors that the public codes do not tell apart. wfb_strerror knows these too. */
enum {
    WFB_ERR_TOO_STRONG = 101,
    WFB_ERR_TOO_MANY_STEPS,
    WFB_ERR_TOO_LARGE,
    WFB_ERR_SCALED_TIME,
    WFB_ERR_LONG_WAIT,
    WFB_ERR_ENDLESS_AGES,
    WFB_ERR_EXACT_PAST,
    WFB_ERR_BEFORE_ONSET
};

/* The code of wfbridge.h that covers `error`. */
int wfb_public_error(int error);
int wfb_is_limit(int error);

/* Long calls run `stop` many times a second, and give up if it returns non-zero. */
typedef struct {
    int (*stop)(void *data);
    void *data;
} wfb_poll;

/* A sample that weights the frequency x at `time` by x^count (1 - x)^(size - count), and a range
 * that rules out x below cut[0] and 1 - x below cut[1]. */
typedef struct {
    double time, count, size;
    double cut[2];
} wfb_observation;

/* Replaces each of n frequencies by the logarithm of a function of it, or returns an error. */
typedef struct {
    int (*evaluate)(void *data, double *values, size_t n);
    void *data;
} wfb_function;

typedef struct {
    const wfb_period *periods;
    size_t num_periods;
    int forward;        /* 1 if the anchor is the earliest point, 0 if it is the latest */
    double anchor;      /* in [0, 1] */
    double alpha, beta; /* if positive, a forward anchor is drawn from Beta(alpha, beta) instead */
    int free;       /* a backward anchor is any frequency, and the densities are summed over it */
    int stationary; /* the Beta law is multiplied by exp(2A) of the first period, as Wright's is */
    /* If `absorbing`, a backward and closed pass, for densities only, has no anchor. Its reduced
     * density is the probability of loss by time 0, over x(1-x), or x if 1 does not absorb. To that
     * is added the mean of `survival`, if it is not NULL, over the paths that still segregate then.
     */
    int absorbing;
    const wfb_function *survival;
    double horizon;
    /* If `open`, far points may lie at any time up to the horizon, and get density 0 only where
     * neither the drift, in either direction, nor 11 standard deviations of noise can take a path.
     * If not, they lie at the horizon, between these frequencies, and keep their accuracy however
     * unlikely they are. */
    int open;
    double far_low, far_high;
    /* Far points are origins of an allele that is never harmful, and come from their own law. The
     * pass may then leave out frequencies so low that no such path has them at that time. */
    int likely;
    int forced; /* ranges, or the time allowed, may take paths anywhere and at any speed */
    const wfb_observation *observations; /* by increasing time, in [0, horizon] */
    size_t num_observations;
    double refinement;  /* divides the time step; 0 is 1, which is enough for sampling */
    int densities_only; /* it then cannot draw, and keeps only the knots that far points need */
    double earliest;    /* for that: the earliest time of a far point, if the pass is open */
    int variant;        /* of the vector kernels; 0 is the best that the processor has */
} wfb_pass_spec;

/* Whether it is held to the accuracy of densities, and not only to that of draws. */
static inline int wfb_is_fine(const wfb_pass_spec *spec)
{
    return spec->densities_only || spec->refinement > 1;
}

typedef struct wfb_pass wfb_pass;

/* `poll` may be NULL, here and below. */
int wfb_pass_create(const wfb_pass_spec *spec, const wfb_poll *poll, wfb_pass **pass);
void wfb_pass_free(wfb_pass *pass);

/* The reduced density log(f(early, late; t) / (early (1 - early))), where f is the transition
 * density in `late`, and early and late are the anchor and the far frequency in real time's order.
 * Under mutation other powers are divided out, as model.h says. It is finite at 0 and 1.
 * Observations up to `time` multiply f; a Beta anchor is integrated out against x^(alpha-1)
 * (1-x)^(beta-1), with nothing divided out. 0 < time <= horizon. */
int wfb_pass_log_density(const wfb_pass *pass, double frequency, double time, double *result);

typedef struct wfb_choices wfb_choices;

/* Bridges between the anchor and a far point for each path. */
typedef struct {
    uint64_t key[2];
    uint64_t stream; /* 0 to 255; one key gives independent draws in each stream */
    uint64_t first; /* the number of the first path, on which alone (with key, stream) it depends */
    const uint32_t *order; /* unless NULL, what each path adds to that, in the place of 0, 1, ... */
    size_t num_paths;
    const double *far_frequencies, *far_times;
    size_t far_stride; /* 1 for a far point per path, 0 for a shared one */
    const double
        *times; /* never decreasing; at or past its far time a path has its far frequency */
    size_t num_times;
    size_t times_stride;  /* num_times for a row of times per path, 0 for a shared one */
    double *frequencies;  /* num_paths rows of num_times */
    wfb_choices *choices; /* of choice.h, to spare work in the next draw from the pass; or NULL */
} wfb_draw;

/* Paths are drawn 16 at a time, so 16 cost little more than one. */
int wfb_pass_sample(const wfb_pass *pass, const wfb_draw *draw, const wfb_poll *poll);

/* Uniform in (0, 1), fixed by its arguments, for a path's other draws, such as its far point. */
double wfb_uniform(const uint64_t key[2], uint64_t stream, uint64_t path);

#endif

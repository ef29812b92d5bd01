/* The laws of an allele's age, and of the onset of selection on it.
 *
 * Mutations arise in proportion to population size, and each starts at a frequency that is in
 * inverse proportion to it. The transition density from a small frequency is that frequency times
 * the reduced density, so size cancels: the density of the age is the reduced density from 0.
 *
 * For standing variation every onset is equally likely beforehand. Its density is then the reduced
 * density from the standing frequency, times how common neutral alleles were at that frequency.
 * The same holds under recurrent mutation, where the frequency at the onset is always 0.
 */
#include "history.h"

#include <math.h>
#include <stdlib.h>

#include "between.h"
#include "buffer.h"
#include "times.h"

/* The share of ages that may lie past the horizon: a hundredth of a table's error. */
#define LOG_NEGLIGIBLE (-18.4)
/* The first horizon, in units of `change`, before the time that a sweep takes is added. Ages have a
 * tail that falls as exp(-change) at best. */
#define FIRST_HORIZON 21.0
/* A sweep takes 2 log(strength) and, for its two ends, about this much more. */
#define SWEEP_ENDS 3.5
/* The horizon then grows as the decay over its last part suggests, within these factors. */
#define LAST_PART 0.85
#define MIN_GROWTH 1.2
#define MAX_GROWTH 3.0
/* The last horizon: as much selection as a bridge may have, when one allele is dominant. */
#define LAST_HORIZON 2e4
/* An allele that is held at an equilibrium for longer than this, in units of `change`, has ages
 * whose tail no pass can reach. */
#define MAX_RESIDENCE 2e3
/* Under recurrent mutation the tail is the wait for a mutation that sweeps, for which steps are
 * cheap. The horizon may then go further, if the pass would have no more nodes in all than this. */
#define LAST_RECURRENT_HORIZON 2e6
#define MOST_WAITING_NODES 1e8
/* A tail this long, in units of `change`, is nearly all waiting and so is known beforehand. */
#define LONG_WAIT 2e3
/* Nodes for integrals over the frequency: per unit of sqrt(size gamma), and the fewest. */
#define NODES_PER_WIDTH 12.0
#define MIN_NODES 64
/* An epoch's spectrum takes a few milliseconds at most. */
#define EPOCHS_PER_POLL 16
/* Stands in for 0 where a ratio has a limit there. */
#define NEARLY_ZERO 1e-150

/* The neutral ages that fall in each epoch older than `onset`, weighted by its size (a unit of
 * drift lasts that much longer). Returns their total; or, once that reaches `target`, sets *age. */
static double weigh_neutral_ages(const wfb_history *self, double onset, double target, double *age)
{
    double origin = wfb_clock_read(&self->drift, onset);
    double total = 0, below = 0;

    for (size_t e = wfb_clock_epoch(&self->drift, onset);; e++) {
        double size = self->periods[e].size;
        double until = self->drift.ticks[e + 1].reading - origin;
        int last = until >= self->neutral_horizon;
        double above = last ? 1 : until > 0 ? wfb_table_cdf(self->neutral_ages, until) : 0;
        double weight = size * (above - below);

        if (age && (last || total + weight >= target)) {
            double probability = fmin(below + (target - total) / size, above);
            *age = wfb_table_quantile(self->neutral_ages, probability);
            return target;
        }
        total += weight;
        below = above;
        if (last)
            return total;
    }
}

double wfb_history_neutral_age(const wfb_history *history, double onset, double probability)
{
    double total = weigh_neutral_ages(history, onset, 0, NULL), age = 0;

    weigh_neutral_ages(history, onset, probability * total, &age);
    return age;
}

/* How common neutral alleles were at the standing frequency. */
static int standing_weight(void *data, double time, double *result)
{
    *result = log(weigh_neutral_ages(data, time, 0, NULL));
    return WFB_OK;
}

/* The largest size from epoch `first` back, or with sign -1 the smallest. */
static double extreme_size(const wfb_history *self, size_t first, double sign)
{
    double extreme = sign * self->periods[first].size;

    for (size_t e = first; e < self->num_periods; e++)
        extreme = fmax(extreme, sign * self->periods[e].size);
    return sign * extreme;
}

int wfb_history_tabulate_neutral(wfb_history *history, const wfb_poll *poll)
{
    const wfb_period neutral = {0, 1, {0}};
    wfb_pass_spec spec = {0};
    int error;

    /* Neutral ages have the tail exp(-drift), on which a larger past puts more weight. */
    history->neutral_horizon =
        FIRST_HORIZON + log(extreme_size(history, 0, 1)) - log(extreme_size(history, 0, -1));
    spec.periods = &neutral;
    spec.num_periods = 1;
    spec.anchor = history->standing;
    spec.horizon = history->neutral_horizon;
    spec.open = 1;
    error = wfb_pass_create(&spec, poll, &history->neutral);
    if (!error) {
        const double breaks[2] = {0, spec.horizon};
        wfb_table_spec law = {NULL, NULL, breaks, 2, NULL, 0};
        error = wfb_tabulate_times(history->neutral, 0, &law, poll, &history->neutral_ages);
    }
    if (!error && !isfinite(wfb_table_log_mass(history->neutral_ages)))
        error = WFB_ERR_NUMERICAL;
    return error;
}

/* Frequencies for integrals that need only the right order of magnitude, with logarithms of
 * functions on them. Node `source` is where alleles come under selection. */
typedef struct {
    size_t count, source;
    double *x, *below, *above, *spectrum;
    double *potential; /* 2 size (integral of sigma); the scale function has S' = exp(-it) */
} nodes;

static int nodes_create(const wfb_history *self, double horizon, nodes *grid)
{
    double source = fmax(self->standing, NEARLY_ZERO), strength = 0;
    size_t steps, count = 0;

    for (size_t e = wfb_clock_epoch(&self->drift, horizon); e < self->num_periods; e++)
        strength = fmax(strength, self->periods[e].size * self->change.ticks[e].rate);
    /* Past this strength, which only an epoch beyond the horizon can have, coarse will do. */
    steps = MIN_NODES + (size_t)(NODES_PER_WIDTH * sqrt(fmin(strength, 1e7)));
    grid->x = calloc(steps + 2, 5 * sizeof(double));
    if (!grid->x)
        return WFB_ERR_MEMORY;
    for (size_t i = 0; i <= steps; i++) {
        double root = sin(WFB_PI / 2 * (double)i / (double)steps), x = i < steps ? root * root : 1;

        if (i > 0 && grid->x[count - 1] < source && source <= x) {
            grid->source = count;
            grid->x[count] = source;
            count += source < x;
        }
        grid->x[count++] = x;
    }
    grid->count = count;
    grid->below = grid->x + count;
    grid->above = grid->below + count;
    grid->spectrum = grid->above + count;
    grid->potential = grid->spectrum + count;
    return WFB_OK;
}

/* log(S(x[i + 1]) - S(x[i])), with the potential taken as linear in between. */
static double log_scale_step(const nodes *grid, size_t i)
{
    double a = grid->potential[i], b = grid->potential[i + 1], rise = fabs(b - a);

    return log((grid->x[i + 1] - grid->x[i]) * (rise > 0 ? -expm1(-rise) / rise : 1)) - fmin(a, b);
}

/* Set `below` to log(S(x) - S(0)) and `above` to log(S(1) - S(x)). */
static void set_scale(nodes *grid, const wfb_period *period)
{
    wfb_selection selection = wfb_selection_of(period);
    size_t last = grid->count - 1;

    for (size_t i = 0; i <= last; i++)
        grid->potential[i] = 2 * wfb_polynomial_at(&selection.fitness, 1 - 2 * grid->x[i]);
    grid->below[0] = grid->above[last] = -INFINITY;
    for (size_t i = 0; i < last; i++) {
        grid->above[i] = log_scale_step(grid, i);
        grid->below[i + 1] = wfb_log_add(grid->below[i], grid->above[i]);
    }
    for (size_t i = last; i-- > 0;)
        grid->above[i] = wfb_log_add(grid->above[i + 1], grid->above[i]);
}

/* log(x (1 - x) G) at node i, where G is the mean time spent there from node `from`, over size. */
static double log_sojourn(const nodes *grid, size_t from, size_t i)
{
    return log(2) + grid->below[i < from ? i : from] + grid->above[i > from ? i : from]
           - grid->above[0] + grid->potential[i];
}

static double log_width(const nodes *grid, size_t i)
{
    return log((grid->x[i + 1] - grid->x[i - 1]) / 2);
}

/* The node of an equilibrium at which the oldest epoch, which never ends, holds alleles for too
 * long; 0 if there is none. */
static size_t find_trap(const wfb_history *self, nodes *grid)
{
    size_t oldest = self->num_periods - 1, peak = 0;
    double residence = -INFINITY;

    set_scale(grid, &self->periods[oldest]);
    for (size_t i = 0; i < grid->count; i++)
        peak = grid->potential[i] > grid->potential[peak] ? i : peak;
    for (size_t i = 1; i + 1 < grid->count; i++) {
        double x = grid->x[i];
        residence = wfb_log_add(residence,
                                log_sojourn(grid, peak, i) + log_width(grid, i) - log(x * (1 - x)));
    }
    residence += log(self->periods[oldest].size * self->change.ticks[oldest].rate);
    return residence > log(MAX_RESIDENCE) ? peak : 0;
}

/* Set `spectrum` to log(x (1 - x) times the density of the alleles that came under selection before
 * `time`), in the units of the onsets' density. In the oldest epoch it is the equilibrium spectrum.
 * Until then it is an upper estimate: the broadest of the older epochs' equilibria, raised to the
 * height of the highest. */
static int bound_spectrum(const wfb_history *self, nodes *grid, double time, const wfb_poll *poll)
{
    size_t first = wfb_clock_epoch(&self->drift, time);
    double source = grid->x[grid->source], highest = -INFINITY;
    double largest = extreme_size(self, first, 1);

    for (size_t i = 0; i < grid->count; i++)
        grid->spectrum[i] = -INFINITY;
    for (size_t e = first; e < self->num_periods; e++) {
        double peak = -INFINITY;

        if ((e + 1) % EPOCHS_PER_POLL == 0 && poll && poll->stop(poll->data))
            return WFB_ERR_INTERRUPTED;
        set_scale(grid, &self->periods[e]);
        for (size_t i = 1; i + 1 < grid->count; i++)
            peak = fmax(peak, log_sojourn(grid, grid->source, i));
        for (size_t i = 1; i + 1 < grid->count; i++)
            grid->spectrum[i] = fmax(grid->spectrum[i], log_sojourn(grid, grid->source, i) - peak);
        highest = fmax(highest, peak);
    }
    highest += (self->neutral ? 2 : 1) * log(largest) - log(source * (1 - source));
    for (size_t i = 0; i < grid->count; i++)
        grid->spectrum[i] += highest;
    return WFB_OK;
}

/* The logarithm of the mean time from 0 to fixation under recurrent mutation: the integral of S'
 * times the speed measure below, whose density is 2 size x^(theta - 1) exp(potential) / (1 - x). */
static double log_wait(nodes *grid, const wfb_period *period)
{
    double theta = period->size * period->theta[0], below = -INFINITY, wait = -INFINITY;

    set_scale(grid, period);
    for (size_t i = 0; i + 1 < grid->count; i++) {
        double low = grid->x[i], high = grid->x[i + 1], power = theta * log(high);
        double mean =
            log_scale_step(grid, i) - log(high - low) + grid->potential[i] + grid->potential[i + 1];

        below = wfb_log_add(
            below,
            power + mean + log(-expm1(theta * log(low / high)) / theta / (1 - (low + high) / 2)));
        wait = wfb_log_add(wait, below - power - grid->potential[i + 1] + log(high - low));
    }
    return wait + log(2 * period->size);
}

/* The oldest epoch's wait sets the onsets' tail. If it is long, so is the first `span`. */
static int allow_for_wait(const wfb_history *self, nodes *grid, double *span)
{
    const wfb_period *oldest = &self->periods[self->num_periods - 1];
    double steps_per_time = fmax(100, 1.5 * wfb_selection_of(oldest).strength);
    double tail = (1 - LOG_NEGLIGIBLE) * exp(log_wait(grid, oldest));
    double change = tail * self->change.ticks[self->num_periods - 1].rate;

    *span = change > LONG_WAIT ? change : *span;
    return 6 * pow(steps_per_time, 1.5) * tail / oldest->size < MOST_WAITING_NODES
               ? WFB_OK
               : WFB_ERR_LONG_WAIT;
}

/* As older_mass, from the longest wait of any older epoch, all of it at the likeliest frequency. */
static int older_recurrent_mass(const wfb_history *self, nodes *grid, double time,
                                const wfb_poll *poll, double *result)
{
    const wfb_knot *knot = wfb_knot_before(self->selected, &time);
    double wait = -INFINITY, density = -INFINITY;

    for (size_t e = wfb_clock_epoch(&self->drift, time); e < self->num_periods; e++) {
        if ((e + 1) % EPOCHS_PER_POLL == 0 && poll && poll->stop(poll->data))
            return WFB_ERR_INTERRUPTED;
        wait = fmax(wait, log_wait(grid, &self->periods[e]));
    }
    for (size_t i = 1; i + 1 < grid->count; i++)
        density = fmax(density, wfb_rough_log_density(self->selected, knot, grid->x[i])
                                    + log1p(-grid->x[i]));
    *result = wait + density;
    return WFB_OK;
}

/* The logarithm of the mass of onsets older than `time`: alleles that were at any frequency then,
 * carried to the anchor. It sees mass that lies beyond a gap, such as in an old bottleneck. Each
 * node's part of it is left in `spectrum`. */
static int older_mass(const wfb_history *self, nodes *grid, double time, const wfb_poll *poll,
                      double *result)
{
    if (self->periods->theta[0] > 0)
        return older_recurrent_mass(self, grid, time, poll, result);
    const wfb_knot *knot = wfb_knot_before(self->selected, &time);
    int error = bound_spectrum(self, grid, time, poll);

    *result = -INFINITY;
    for (size_t i = 1; !error && i + 1 < grid->count; i++) {
        grid->spectrum[i] +=
            wfb_rough_log_density(self->selected, knot, grid->x[i]) + log_width(grid, i);
        *result = wfb_log_add(*result, grid->spectrum[i]);
    }
    return error;
}

/* Only for diploid selection without mutation, where sigma is a straight line. */
static int is_never_harmful(const wfb_history *self)
{
    for (const wfb_period *p = self->periods; p < self->periods + self->num_periods; p++) {
        for (int k = 2; k < WFB_SELECTION_TERMS; k++) {
            if (p->sigma[k] != 0)
                return 0;
        }
        if (p->sigma[0] < 0 || p->sigma[0] + p->sigma[1] < 0 || wfb_mutates(p->theta))
            return 0;
    }
    return 1;
}

/* Make the pass and the table out to `horizon`, in place of any earlier ones. */
static int reach(wfb_history *self, double horizon, const wfb_poll *poll)
{
    wfb_pass_spec spec = wfb_history_pass(self, horizon);
    double *breaks = malloc((self->num_observations + 2) * sizeof *breaks);
    wfb_table_spec law = {
        self->neutral ? standing_weight : NULL, self, breaks, 0, self->periods, self->num_periods};

    spec.likely = !spec.forced && self->standing == 0 && is_never_harmful(self);
    wfb_pass_free(self->selected);
    wfb_table_free(self->onsets);
    self->selected = NULL, self->onsets = NULL;
    if (!breaks)
        return WFB_ERR_MEMORY;
    breaks[law.num_breaks++] = self->youngest;
    for (size_t i = 0; i < self->num_observations; i++) {
        /* The density of the onset is continuous at a sample without the allele. */
        const wfb_observation *o = &self->observations[i];
        if (o->time > self->youngest && o->cut[1] > 0)
            breaks[law.num_breaks++] = o->time;
    }
    breaks[law.num_breaks++] = horizon;
    int error = wfb_pass_create(&spec, poll, &self->selected);
    if (!error)
        error = wfb_tabulate_times(self->selected, self->standing, &law, poll, &self->onsets);
    free(breaks);
    return error;
}

/* Take the horizon back until the onsets beyond it are negligible, or it is the oldest onset. */
static int reach_far_enough(wfb_history *history, const wfb_poll *poll)
{
    const wfb_clock *change = &history->change;
    size_t observed = history->num_observations;
    /* Spans count from where the conditions end. */
    double from = fmax(history->youngest, observed ? history->observations[observed - 1].time : 0);
    double span =
        FIRST_HORIZON + SWEEP_ENDS + 2 * log(history->periods[0].size * change->ticks[0].rate);
    nodes grid = {0};
    double nearest = wfb_clock_advance(change, from, LAST_PART * span / 2);
    int error = isfinite(span) ? nodes_create(history, nearest, &grid) : WFB_ERR_TOO_STRONG;
    int recurrent = history->periods->theta[0] > 0;
    double last = recurrent ? LAST_RECURRENT_HORIZON : LAST_HORIZON;

    if (!error && recurrent)
        error = allow_for_wait(history, &grid, &span);
    while (!error) {
        double horizon = fmin(wfb_clock_advance(change, from, span), history->oldest);
        double nearer = wfb_clock_advance(change, from, LAST_PART * span);
        double beyond = 0, beyond_nearer = 0, within, excess, growth;

        error = reach(history, horizon, poll);
        if (horizon == history->oldest)
            break;
        if (!error)
            error = older_mass(history, &grid, horizon, poll, &beyond);
        if (error)
            break;
        within = wfb_table_log_mass(history->onsets);
        excess = beyond - within - LOG_NEGLIGIBLE;
        if (excess <= 0)
            break;
        /* Give up at once if more than a negligible share has fallen into the trap. */
        size_t trap = recurrent ? 0 : find_trap(history, &grid);
        if (span >= last
            || (trap > 0 && horizon >= history->periods[history->num_periods - 1].start
                && grid.spectrum[trap] - wfb_log_add(beyond, within) > LOG_NEGLIGIBLE)) {
            error = recurrent ? WFB_ERR_LONG_WAIT : WFB_ERR_LIMIT_AGE;
            break;
        }
        error = older_mass(history, &grid, nearer, poll, &beyond_nearer);
        growth = MAX_GROWTH;
        if (beyond_nearer > beyond) {
            /* Aim one e-fold further than needed, so as not to fall just short. */
            growth = 1 + (1 - LAST_PART) * (excess + 1) / (beyond_nearer - beyond);
        }
        span = fmin(span * fmax(fmin(growth, MAX_GROWTH), MIN_GROWTH), last);
    }
    free(grid.x);
    return error;
}

int wfb_history_tabulate_onsets(wfb_history *history, const wfb_poll *poll)
{
    /* The onsets of an allele that may have fixed, or that mutates away, have no tail that fades.
     */
    int fades =
        isfinite(history->segregating) && history->periods[history->num_periods - 1].theta[1] == 0;
    int error = fades ? reach_far_enough(history, poll) : WFB_ERR_LIMIT_AGE;

    if (wfb_public_error(error) == WFB_ERR_LIMIT_AGE && isfinite(history->oldest))
        error = reach(history, history->oldest, poll);
    return error || isfinite(wfb_table_log_mass(history->onsets)) ? error : WFB_ERR_NUMERICAL;
}

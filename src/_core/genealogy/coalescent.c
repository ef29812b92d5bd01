#include "coalescent.h"

#include "clock.h"
#include "lanes.h"

/* Far above the streams of histories, so that one seed can serve both. */
enum { STREAM_EVENTS = 1024, STREAM_SEEDS };
/* The first two are the classes, and also stand for a coalescence or mutation in that class. */
enum { OTHERS, CARRIERS, RECOMBINATION, NO_EVENT };

#define POLL_EVENTS 50000 /* about ten milliseconds' worth */

typedef struct {
    const wfb_coalescent_request *request;
    const wfb_poll *poll;
    size_t unpolled;
    wfb_rng rng;
    wfb_ancestry ancestry;
    wfb_pool pools[2]; /* weighted by each lineage's rate of recombination */
    wfb_clock drift;   /* its rate is 1 / 2N */
    wfb_clock map;     /* from bases to Morgans */
    wfb_clock unmap;   /* and back */
} simulation;

/* What is left of a stretch of time with one size, over which the frequencies are straight. */
typedef struct {
    double time, span;
    double now[2], then[2]; /* each class's frequency at its two ends */
    double pair_rate;
} stretch;

/* In (0, 1), with 52 bits: 32 would not reach every base of a long region. */
static double uniform(simulation *self)
{
    double high = wfb_rng_next(&self->rng, 0, WFB_ALWAYS) >> 12;
    return (high + wfb_rng_uniform(&self->rng, 0)) / (1 << 20);
}

static size_t any_of(simulation *self, const wfb_pool *pool)
{
    size_t index = (size_t)(uniform(self) * (double)pool->count);
    return index < pool->count ? index : pool->count - 1;
}

/* The first and one past the last base that a break can come before and matter to the lineage. */
static void reach(const simulation *self, wfb_lineage lineage, double *first, double *end)
{
    double site = self->request->site;

    *first = (lineage.head->left < site ? lineage.head->left : site) + 1;
    *end = lineage.right > site ? lineage.right : site + 1;
}

static int enter(simulation *self, int allele, wfb_lineage lineage)
{
    double first, end, rate;

    if (!lineage.head)
        return WFB_OK;
    reach(self, lineage, &first, &end);
    rate = wfb_clock_read(&self->map, end) - wfb_clock_read(&self->map, first);
    return wfb_pool_add(&self->pools[allele], lineage, rate > 0 ? rate : 0);
}

static double breakpoint(simulation *self, wfb_lineage lineage)
{
    double first, end, from, to, at;

    reach(self, lineage, &first, &end);
    from = wfb_clock_read(&self->map, first);
    to = wfb_clock_read(&self->map, end);
    at = floor(wfb_clock_read(&self->unmap, from + uniform(self) * (to - from)));
    return at > first ? (at < end ? at : end - 1) : first;
}

static int recombine(simulation *self, double frequency)
{
    double others = wfb_pool_weight(&self->pools[OTHERS]);
    double carriers = wfb_pool_weight(&self->pools[CARRIERS]);
    double sum = uniform(self) * (others + carriers);
    int allele = sum >= others && carriers > 0;
    wfb_pool *pool = &self->pools[allele];
    wfb_lineage parts[2], whole = wfb_pool_take(pool, wfb_pool_find(pool, sum - allele * others));
    double at = breakpoint(self, whole);
    int linked = self->request->site >= at;
    int error = wfb_ancestry_split(&self->ancestry, whole, at, parts);

    if (!error)
        error = enter(self, allele, parts[linked]);
    return error ? error : enter(self, uniform(self) < frequency, parts[!linked]);
}

static int coalesce(simulation *self, int allele, double time)
{
    wfb_pool *pool = &self->pools[allele];
    wfb_lineage one = wfb_pool_take(pool, any_of(self, pool));
    wfb_lineage merged, other = wfb_pool_take(pool, any_of(self, pool));
    int error = wfb_ancestry_merge(&self->ancestry, one, other, time, &merged);

    return error ? error : enter(self, allele, merged);
}

static int mutate(simulation *self, int allele, double time)
{
    wfb_pool *pool = &self->pools[allele];
    wfb_lineage lineage = wfb_pool_take(pool, any_of(self, pool));
    int error = wfb_ancestry_mutate(&self->ancestry, lineage, time, allele);

    return error ? error : enter(self, !allele, lineage);
}

/* The rates in a class, times its frequency. */
static double coalescence_rate(const simulation *self, const stretch *part, int allele)
{
    double count = (double)self->pools[allele].count;
    return count > 1 ? count * (count - 1) / 2 * part->pair_rate : 0;
}

static double mutation_rate(const simulation *self, int allele, double other_frequency)
{
    double each = allele == CARRIERS ? self->request->u : self->request->v;
    return (double)self->pools[allele].count * each * other_frequency;
}

/* Mutations are proposed as if the other class were at its commonest, and then thinned. */
static double proposal_rate(const simulation *self, const stretch *part, int allele)
{
    double now = part->now[!allele], then = part->then[!allele];
    return coalescence_rate(self, part, allele)
           + mutation_rate(self, allele, now > then ? now : then);
}

/* The share of `span` that passes before an event of rate `rate` / y, where y goes straight from
 * `now` to `then`; above 1 if there is none. Over a share f the integral of that rate is
 * rate * span * log(1 + f (then - now) / now) / (then - now), which diverges where y is 0. */
static double share_before_event(simulation *self, double rate, double span, double now,
                                 double then)
{
    double chance, needed, change = then - now, share;

    if (rate == 0)
        return INFINITY;
    if (now == 0)
        return 0;
    chance = uniform(self);
    /* The exponential -log(1 - chance) exceeds `chance`, and most stretches hold no event. */
    if (chance * (now < then ? now : then) > rate * span)
        return INFINITY;
    needed = -log1p(-chance) / (rate * span);
    share = change == 0 ? now * needed : now * (expm1(change * needed) / change);
    return then == 0 && !(share < 1) ? 1 : share;
}

static void advance(stretch *part, double share)
{
    part->time += share * part->span;
    part->span *= 1 - share;
    for (int allele = OTHERS; allele <= CARRIERS; allele++)
        part->now[allele] = (1 - share) * part->now[allele] + share * part->then[allele];
}

static int event_in_class(simulation *self, const stretch *part, int allele, double proposals)
{
    double pick = uniform(self) * proposals, coalescence = coalescence_rate(self, part, allele);

    if (coalescence > 0 && pick <= coalescence) /* both are infinite at an absurdly small size */
        return coalesce(self, allele, part->time);
    if (pick - coalescence < mutation_rate(self, allele, part->now[!allele]))
        return mutate(self, allele, part->time);
    return WFB_OK;
}

static int interrupted(simulation *self)
{
    if (!self->poll || ++self->unpolled < POLL_EVENTS)
        return 0;
    self->unpolled = 0;
    return self->poll->stop(self->poll->data);
}

/* The three kinds of event race each other, afresh after each. */
static int cross(simulation *self, stretch part)
{
    int error = WFB_OK;

    while (!error) {
        double rates[] = {proposal_rate(self, &part, OTHERS), proposal_rate(self, &part, CARRIERS),
                          wfb_pool_weight(&self->pools[OTHERS])
                              + wfb_pool_weight(&self->pools[CARRIERS])};
        double soonest = 1;
        int event = NO_EVENT;

        if (interrupted(self))
            return WFB_ERR_INTERRUPTED;
        for (int kind = OTHERS; kind <= RECOMBINATION; kind++) {
            double now = kind == RECOMBINATION ? 1 : part.now[kind];
            double then = kind == RECOMBINATION ? 1 : part.then[kind];
            double share = share_before_event(self, rates[kind], part.span, now, then);
            if (share <= soonest) {
                soonest = share;
                event = kind;
            }
        }
        if (event == NO_EVENT)
            break;
        advance(&part, soonest);
        error = event == RECOMBINATION ? recombine(self, part.now[CARRIERS])
                                       : event_in_class(self, &part, event, rates[event]);
    }
    return error;
}

/* From the history's point `j` to the next, in a stretch for each size. */
static int cross_step(simulation *self, size_t j)
{
    const double *times = self->request->times + j, *x = self->request->frequencies + j;
    const wfb_tick *tick = &self->drift.ticks[wfb_clock_epoch(&self->drift, times[0])];
    double from = times[0], now = x[0];

    for (;; tick++) {
        int last = tick[1].start >= times[1];
        double to = last ? times[1] : tick[1].start;
        double share = last ? 1 : (to - times[0]) / (times[1] - times[0]);
        double then = last ? x[1] : x[0] + share * (x[1] - x[0]);
        int error =
            cross(self, (stretch){from, to - from, {1 - now, now}, {1 - then, then}, tick->rate});

        if (error || last)
            return error;
        from = to;
        now = then;
    }
}

static int set_clocks(simulation *self)
{
    wfb_steps sizes = self->request->sizes, rates = self->request->recombination;

    if (wfb_clock_init(&self->drift, sizes.count) || wfb_clock_init(&self->map, rates.count)
        || wfb_clock_init(&self->unmap, rates.count))
        return WFB_ERR_MEMORY;
    for (size_t i = 0; i < sizes.count; i++)
        wfb_clock_append(&self->drift, sizes.starts[i], 0.5 / sizes.values[i]);
    for (size_t i = 0; i < rates.count; i++) {
        wfb_clock_append(&self->map, rates.starts[i], rates.values[i]);
        if (rates.values[i] > 0) {
            wfb_clock_append(&self->unmap, self->map.ticks[i].reading, 1 / rates.values[i]);
            /* It jumps over the bases that do not recombine. */
            self->unmap.ticks[self->unmap.count - 1].reading = rates.starts[i];
        }
    }
    return WFB_OK;
}

/* Every order of carriers and others is equally likely, so individuals are random pairs. */
static int take_sample(simulation *self)
{
    const wfb_coalescent_request *request = self->request;
    int error = WFB_OK;

    for (int32_t left = request->samples; !error && left > 0; left--) {
        double wanted = request->carriers - (double)self->pools[CARRIERS].count;
        double chance = request->carriers < 0 ? request->frequencies[0] : wanted / left;
        wfb_lineage lineage;

        error = wfb_ancestry_sample(&self->ancestry, request->length, &lineage);
        if (!error)
            error = enter(self, uniform(self) < chance, lineage);
    }
    return error;
}

int wfb_coalescent_run(const wfb_coalescent_request *request, const wfb_poll *poll,
                       wfb_tables *tables)
{
    simulation self = {.request = request, .poll = poll};
    double age = request->times[request->num_times - 1];
    int error;

    self.ancestry =
        (wfb_ancestry){.tables = tables, .samples = request->samples, .site = request->site};
    wfb_rng_seed(&self.rng, 0, request->key, STREAM_EVENTS, request->replicate);
    error = set_clocks(&self);
    if (!error)
        error = take_sample(&self);
    for (size_t j = 0; !error && j + 1 < request->num_times; j++)
        error = cross_step(&self, j);
    /* Without recurrent mutation one carrier may be left: the first copy. */
    while (!error && self.pools[CARRIERS].count > 0)
        error = (self.pools[CARRIERS].count > 1 ? coalesce : mutate)(&self, CARRIERS, age);
    if (!error)
        error = wfb_ancestry_hand_over(&self.ancestry, &self.pools[OTHERS], age);
    wfb_ancestry_free(&self.ancestry);
    wfb_pool_free(&self.pools[OTHERS]);
    wfb_pool_free(&self.pools[CARRIERS]);
    wfb_clock_free(&self.drift);
    wfb_clock_free(&self.map);
    wfb_clock_free(&self.unmap);
    return error;
}

uint32_t wfb_coalescent_seed(const uint64_t key[2], uint64_t replicate, unsigned which)
{
    return 1 + (uint32_t)(wfb_uniform(key, STREAM_SEEDS + which, replicate) * (UINT32_MAX - 1));
}

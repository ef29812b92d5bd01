#include "deme_history.h"

#include <stdlib.h>
#include <string.h>

#include "binomial.h"

enum { STREAM_HISTORY = 16, STREAM_SEARCH };

/* Work is counted in the draws of one deme's drift, each of about 40 ns. A search gives up after
 * the first amount, and a history that a search has shown to be possible after the second. */
#define SEARCH_WORK 1e8
#define HISTORY_WORK 1e12
#define POLL_WORK 5e5
#define GENERATION_WORK 1.0
#define FLOW_WORK 0.06
#define TEST_WORK 2.0
/* Copies must be whole numbers in doubles. */
#define MOST_CHROMOSOMES 1e15

/* A condition as a run meets it. Its range is in copies. */
typedef struct {
    wfb_condition condition;
    size_t number;
    double least, most;
    double log_peak; /* the greatest chance of its sample, by which that is divided */
    /* A narrow range is seldom hit by drift. The generation's copies are then drawn uniformly from
     * the range and kept in proportion to their chance, whose greatest value is this. Otherwise 0.
     */
    double log_aim;
} test;

struct wfb_deme_history {
    const wfb_world *world;
    wfb_world *own_world;
    wfb_allele allele; /* its ages are those that the conditions allow, and it has none of these */
    wfb_fitness *fitness;
    test *tests; /* the oldest first */
    size_t num_tests;
    double *age_sums; /* running sums of the ages' weights, from the youngest */
    double log_gain;
};

typedef struct {
    const wfb_deme_history *history;
    wfb_generation generation;
    wfb_rng rng;
    double *copies, *chromosomes; /* of each deme, in the latest generation */
    wfb_search *search;
    size_t furthest; /* the tests before this have all been passed by some run */
    double most_work, next_poll;
    const wfb_poll *poll;
} runner;

enum { GOING_ON = -1, REJECTED = -2 }; /* besides the error codes */

static double chromosomes_at(const wfb_world *world, size_t deme, double ago)
{
    return wfb_chromosomes(&wfb_era_at(world, ago)->sizes[deme], ago);
}

static int oldest_first(const void *first, const void *second)
{
    const test *a = first, *b = second;
    if (a->condition.ago != b->condition.ago)
        return a->condition.ago < b->condition.ago ? 1 : -1;
    return (a->number > b->number) - (a->number < b->number);
}

static int check_allele(const wfb_world *world, const wfb_allele *a)
{
    if ((a->num_fitness && !a->fitness) || (a->num_conditions && !a->conditions))
        return WFB_ERR_NULL;
    if (!(a->u >= 0 && a->u <= 1 && a->v >= 0 && a->v <= 1))
        return WFB_ERR_MUTATION;
    if (a->youngest > a->oldest || a->oldest > WFB_MOST_GENERATIONS)
        return WFB_ERR_DURATION;
    for (size_t i = 0; i < a->num_fitness; i++) {
        const wfb_fitness *f = &a->fitness[i];
        if (!((f->deme < world->num_demes || f->deme == WFB_ALL_DEMES) && f->start > f->end
              && f->s >= -1 && f->h * f->s >= -1 && isfinite(f->s) && isfinite(f->h * f->s)))
            return WFB_ERR_SELECTION;
    }
    for (const wfb_era *era = world->eras; era->end <= (double)a->oldest; era++) {
        for (size_t deme = 0; deme < world->num_demes; deme++) {
            const wfb_size *size = &era->sizes[deme];
            double start = fmin(era[1].end, (double)a->oldest);
            if (2 * fmax(wfb_size_at(size, era->end), wfb_size_at(size, start)) > MOST_CHROMOSOMES)
                return WFB_ERR_DEMOGRAPHY;
        }
    }
    return a->u > 0 || a->deme < world->num_demes ? WFB_OK : WFB_ERR_DEMOGRAPHY;
}

/* Fill in a test, and leave out the ages at which it would find the allele absent and fail. */
static int set_test(wfb_deme_history *self, test *t)
{
    const wfb_condition *c = &t->condition;
    if (!wfb_is_condition(c) || c->deme >= self->world->num_demes || c->ago != floor(c->ago))
        return WFB_ERR_CONDITIONS;
    double total = chromosomes_at(self->world, c->deme, c->ago), slack = 1e-15 * total;
    t->least = ceil(c->low * total - slack), t->most = floor(c->high * total + slack);
    if (c->low == c->high && c->low > 0 && c->low < 1) /* the nearest that segregates */
        t->least = t->most = fmin(fmax(floor(c->low * total + 0.5), 1), total - 1);
    t->least = fmax(t->least, c->copies > 0);
    t->most = fmin(t->most, total - (c->copies < c->chromosomes));
    if (total == 0 || t->least > t->most || (t->least > 0 && c->ago > (double)self->allele.oldest))
        return WFB_ERR_CONDITIONS;
    if (t->least > 0 && c->ago > (double)self->allele.youngest)
        self->allele.youngest = (size_t)c->ago;
    if (c->chromosomes > 0)
        t->log_peak = wfb_log_binomial(c->chromosomes, c->copies, c->copies / c->chromosomes);
    return WFB_OK;
}

/* A first copy cannot meet a range that starts at two, so every run that does has drifted there. */
static void set_aim(test *t, double total)
{
    double peak = fmax(wfb_log_binomial(total, t->least, t->least / total),
                       wfb_log_binomial(total, t->most, t->most / total));
    t->log_aim = t->least >= 2 && peak + log(t->most - t->least + 1) < 0 ? peak : 0;
}

static int set_tests(wfb_deme_history *self, const wfb_allele *allele, size_t *culprit)
{
    self->num_tests = allele->num_conditions;
    if (!(self->tests = calloc(self->num_tests + 1, sizeof *self->tests)))
        return WFB_ERR_MEMORY;
    for (size_t i = 0; i < self->num_tests; i++) {
        self->tests[i].condition = allele->conditions[i], self->tests[i].number = i;
        if (set_test(self, &self->tests[i]))
            return *culprit = i, WFB_ERR_CONDITIONS;
    }
    qsort(self->tests, self->num_tests, sizeof *self->tests, oldest_first);
    for (test *t = self->tests; t < self->tests + self->num_tests; t++) {
        int aimed = 0; /* one test at most may choose a deme's copies */
        for (size_t i = (size_t)(t - self->tests);
             i > 0 && self->tests[i - 1].condition.ago == t->condition.ago; i--) {
            const test *u = &self->tests[i - 1];
            if (u->condition.deme == t->condition.deme
                && (u->least > t->most || u->most < t->least))
                return *culprit = t->number, WFB_ERR_CONDITIONS;
            aimed |= u->condition.deme == t->condition.deme && u->log_aim != 0;
        }
        if (!aimed)
            set_aim(t, chromosomes_at(self->world, t->condition.deme, t->condition.ago));
        self->log_gain -= t->log_peak + (t->log_aim ? t->log_aim + log(t->most - t->least + 1) : 0);
    }
    return WFB_OK;
}

static double age_weight(const wfb_deme_history *self, size_t age)
{
    return self->allele.u > 0 ? 1 : chromosomes_at(self->world, self->allele.deme, (double)age);
}

/* `youngest` is that of the allele as it was given. */
static int set_ages(wfb_deme_history *self, size_t youngest)
{
    const wfb_allele *a = &self->allele;
    double left_out = 0, sum = 0;

    if (!(self->age_sums = malloc((a->oldest - a->youngest + 1) * sizeof *self->age_sums)))
        return WFB_ERR_MEMORY;
    for (size_t age = youngest; age < a->youngest; age++)
        left_out += age_weight(self, age);
    for (size_t age = a->youngest; age <= a->oldest; age++)
        self->age_sums[age - a->youngest] = sum += age_weight(self, age);
    self->log_gain += sum > 0 ? log1p(left_out / sum) : 0;
    return sum > 0 ? WFB_OK : left_out > 0 ? WFB_ERR_CONDITIONS : WFB_ERR_DURATION;
}

int wfb_deme_history_prepare(const wfb_world *world, const wfb_allele *allele, wfb_search *search,
                             wfb_deme_history **history)
{
    int error = check_allele(world, allele);
    wfb_deme_history *self = error ? NULL : calloc(1, sizeof *self);

    *search = (wfb_search){.culprit = WFB_NO_CULPRIT};
    *history = NULL;
    if (!self)
        return error ? error : WFB_ERR_MEMORY;
    self->world = world, self->allele = *allele;
    self->allele.fitness = self->fitness = calloc(allele->num_fitness + 1, sizeof *self->fitness);
    self->allele.conditions = NULL, self->allele.num_conditions = 0;
    for (size_t i = 0; self->fitness && i < allele->num_fitness; i++)
        self->fitness[i] = allele->fitness[i];
    error = self->fitness ? set_tests(self, allele, &search->culprit) : WFB_ERR_MEMORY;
    if (!error)
        error = set_ages(self, allele->youngest);
    if (error)
        wfb_deme_history_free(self);
    else
        *history = self;
    return error;
}

void wfb_deme_history_free(wfb_deme_history *history)
{
    if (history) {
        wfb_world_free(history->own_world);
        free(history->fitness);
        free(history->tests);
        free(history->age_sums);
        free(history);
    }
}

static size_t draw_age(runner *r)
{
    const wfb_deme_history *history = r->history;
    size_t low = 0, high = history->allele.oldest - history->allele.youngest;
    double sum = high ? wfb_rng_fine(&r->rng) * history->age_sums[high] : 0;

    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (history->age_sums[middle] < sum)
            low = middle + 1;
        else
            high = middle;
    }
    return history->allele.youngest + low;
}

static int happens(runner *r, double log_chance) { return wfb_rng_fine(&r->rng) < exp(log_chance); }

static int reject(runner *r, const test *t)
{
    size_t place = (size_t)(t - r->history->tests);

    if (place >= r->furthest) {
        r->search->failures = (place == r->furthest) * r->search->failures + 1;
        r->search->culprit = t->number, r->furthest = place;
    }
    return REJECTED;
}

/* Put the latest generation to its tests, which begin at *next. Unless it is the allele's first, it
 * was just bred, and a test may draw its copies again. */
static int pass_tests(runner *r, const test **next, double ago, int bred)
{
    const test *first = *next, *end = r->history->tests + r->history->num_tests;

    while (*next < end && (*next)->condition.ago == ago)
        ++*next, r->search->work += TEST_WORK;
    for (const test *t = first; t < *next; t++) {
        size_t deme = t->condition.deme;
        if (!t->log_aim || !bred)
            continue;
        r->copies[deme] = t->least + floor(wfb_rng_fine(&r->rng) * (t->most - t->least + 1));
        double p = fmin(fmax(r->generation.pulsed[deme], 0), 1);
        if (!happens(r, wfb_log_binomial(r->chromosomes[deme], r->copies[deme], p) - t->log_aim))
            return reject(r, t);
    }
    for (const test *t = first; t < *next; t++) {
        const wfb_condition *c = &t->condition;
        double copies = r->copies[c->deme], x = copies / r->chromosomes[c->deme];
        if (copies < t->least || copies > t->most
            || (c->chromosomes > 0
                && !happens(r, wfb_log_binomial(c->chromosomes, c->copies, x) - t->log_peak)))
            return reject(r, t);
    }
    return GOING_ON;
}

/* Set the copies of the generation `ago`: the allele's first, or else one bred from `parents`. */
static void make_generation(runner *r, const wfb_era *era, double ago, const double *parents)
{
    const wfb_allele *allele = &r->history->allele;
    size_t count = r->history->world->num_demes;

    if (parents)
        wfb_breed(&r->generation, era, ago, parents);
    for (size_t deme = 0; deme < count; deme++) {
        double total = r->chromosomes[deme] = wfb_chromosomes(&era->sizes[deme], ago);
        r->copies[deme] = total == 0 ? 0
                          : parents  ? wfb_binomial(&r->rng, total, r->generation.pulsed[deme])
                                     : allele->u == 0 && deme == allele->deme;
    }
    r->search->work += GENERATION_WORK + (double)count
                       + FLOW_WORK * (double)(era->first_flow[count] + allele->num_fitness);
}

static int check_work(runner *r)
{
    if (r->search->work < r->next_poll)
        return GOING_ON;
    r->next_poll = r->search->work + POLL_WORK;
    if (r->poll && r->poll->stop(r->poll->data))
        return WFB_ERR_INTERRUPTED;
    return r->search->work > r->most_work ? WFB_ERR_LIMIT_RARITY : GOING_ON;
}

/* One run from a new age. Generation g goes to row g * `stride` of `frequencies`, so with a stride
 * of 0 only the latest is kept. */
static int run(runner *r, double *frequencies, size_t stride, size_t *age)
{
    const wfb_deme_history *history = r->history;
    const wfb_era *era = wfb_era_at(history->world, (double)(*age = draw_age(r)));
    const test *next = history->tests;
    const double *parents = NULL;

    r->search->runs++;
    while (next < history->tests + history->num_tests && next->condition.ago > (double)*age)
        next++; /* the allele's absence meets these */
    for (size_t ago = *age;; ago--) {
        double *row = frequencies + ago * stride, present = 0;

        while (era->end > (double)ago)
            era--;
        make_generation(r, era, (double)ago, parents);
        int outcome = check_work(r);
        if (outcome != GOING_ON
            || (outcome = pass_tests(r, &next, (double)ago, !!parents)) != GOING_ON)
            return outcome;
        for (size_t deme = 0; deme < history->world->num_demes; deme++)
            present += row[deme] = r->copies[deme] ? r->copies[deme] / r->chromosomes[deme] : 0;
        if (present == 0 && (ago == 0 || history->allele.u == 0))
            return REJECTED;
        if (ago == 0)
            return WFB_OK;
        parents = row;
    }
}

/* Run until `wanted` runs have succeeded. The last is in `frequencies`, unless that is NULL. */
static int run_until(runner *r, double wanted, double *frequencies, size_t *age)
{
    const wfb_allele *a = &r->history->allele;
    size_t count = r->history->world->num_demes;

    *r->search = (wfb_search){.culprit = WFB_NO_CULPRIT, .log_gain = r->history->log_gain};
    r->generation = (wfb_generation){r->history->world, a->fitness, a->num_fitness, a->u, a->v};
    r->next_poll = POLL_WORK;
    r->copies = malloc(3 * count * sizeof *r->copies);
    int error = r->copies ? wfb_generation_init(&r->generation) : WFB_ERR_MEMORY;
    while (!error && r->search->successes < wanted) {
        r->chromosomes = r->copies + count;
        int outcome = run(r, frequencies ? frequencies : r->chromosomes + count,
                          frequencies ? count : 0, age);
        r->search->successes += outcome == WFB_OK;
        error = outcome == REJECTED ? WFB_OK : outcome;
    }
    wfb_generation_free(&r->generation);
    free(r->copies);
    return error;
}

int wfb_deme_history_search(const wfb_deme_history *history, const uint64_t key[2], double wanted,
                            const wfb_poll *poll, wfb_search *search)
{
    runner r = {.history = history, .search = search, .most_work = SEARCH_WORK, .poll = poll};
    size_t age;

    wfb_rng_seed(&r.rng, 0, key, STREAM_SEARCH, 0);
    int error = run_until(&r, wanted, NULL, &age);
    return error == WFB_ERR_LIMIT_RARITY && search->successes > 0 ? WFB_OK : error;
}

int wfb_deme_history_draw(const wfb_deme_history *history, const uint64_t key[2], uint64_t path,
                          const wfb_poll *poll, double *frequencies, size_t *age)
{
    wfb_search search;
    runner r = {.history = history, .search = &search, .most_work = HISTORY_WORK, .poll = poll};

    wfb_rng_seed(&r.rng, 0, key, STREAM_HISTORY, path);
    return run_until(&r, 1, frequencies, age);
}

int wfb_deme_history_create(const wfb_demography *demography, const wfb_allele *allele,
                            wfb_deme_history **history)
{
    const uint64_t key[2] = {0, 0};
    wfb_world *world;
    wfb_search search;

    if (history)
        *history = NULL;
    if (!demography || !allele || !history)
        return WFB_ERR_NULL;
    int error = wfb_world_create(demography, &world);
    if (!error && (error = wfb_deme_history_prepare(world, allele, &search, history)))
        wfb_world_free(world);
    if (error)
        return error;
    (*history)->own_world = world;
    if ((error = wfb_deme_history_search(*history, key, 1, NULL, &search))) {
        wfb_deme_history_free(*history);
        *history = NULL;
    }
    return error;
}

int wfb_deme_history_sample(const wfb_deme_history *history, uint64_t seed, uint64_t path,
                            double *frequencies, size_t *age)
{
    const uint64_t key[2] = {seed, 0};

    if (!history || !frequencies || !age)
        return WFB_ERR_NULL;
    return wfb_deme_history_draw(history, key, path, NULL, frequencies, age);
}

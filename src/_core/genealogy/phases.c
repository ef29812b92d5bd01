#include "phases.h"

#include "binomial.h"

/* Among so many copies, 1 / (copies - 1/2) is within 3e-4 of the rate that gives two lineages the
 * chance 1 / copies of one parent. With one copy the rate is the second number. */
#define MANY_COPIES 16
#define SURE_RATE 50

/* Straight lines */

/* What is left of a line. */
typedef struct {
    double span;
    double now[2], then[2]; /* each class's frequency at its two ends */
    double pair_rate;
} line;

/* The rates in a class, times its frequency. */
static double coalescence_rate(const wfb_lineages *self, const line *part, int allele)
{
    const wfb_class *members = &self->classes[allele];
    return members->pool.count > 1 ? wfb_pairs(members) * part->pair_rate : 0;
}

static double mutation_rate(const wfb_lineages *self, int allele, double other_frequency)
{
    double each = allele == CARRIERS ? self->request->u : self->request->v;
    return (double)self->classes[allele].pool.count * each * other_frequency;
}

/* Mutations are proposed as if the other class were at its commonest, and then thinned. */
static double proposal_rate(const wfb_lineages *self, const line *part, int allele)
{
    double now = part->now[!allele], then = part->then[!allele];
    return coalescence_rate(self, part, allele)
           + mutation_rate(self, allele, now > then ? now : then);
}

/* The share of `span` that passes before an event of rate `rate` / y, where y goes straight from
 * `now` to `then`; above 1 if there is none. Over a share f the integral of that rate is
 * rate * span * log(1 + f (then - now) / now) / (then - now), which diverges where y is 0. */
static double share_before_event(wfb_lineages *self, double rate, double span, double now,
                                 double then)
{
    double chance, needed, change = then - now, share;

    if (rate == 0)
        return INFINITY;
    if (now == 0)
        return 0;
    chance = wfb_rng_fine(&self->rng);
    /* The exponential -log(1 - chance) exceeds `chance`, and most lines hold no event. */
    if (chance * (now < then ? now : then) > rate * span)
        return INFINITY;
    needed = -log1p(-chance) / (rate * span);
    share = change == 0 ? now * needed : now * (expm1(change * needed) / change);
    return then == 0 && !(share < 1) ? 1 : share;
}

static int event_in_class(wfb_lineages *self, const line *part, int allele, double proposals)
{
    double pick = wfb_rng_fine(&self->rng) * proposals,
           coalescence = coalescence_rate(self, part, allele);

    if (coalescence > 0 && pick <= coalescence) /* both are infinite at an absurdly small size */
        return wfb_coalesce(self, &self->classes[allele]);
    if (pick - coalescence < mutation_rate(self, allele, part->now[!allele]))
        return wfb_mutate(self, &self->classes[allele]);
    return WFB_OK;
}

/* The events of the two classes race each other and the steady ones, afresh after each. */
int wfb_cross_line(wfb_lineages *self, double until, double now, double then)
{
    enum { STEADY = 2, NO_EVENT };
    line part = {
        until - self->time, {1 - now, now}, {1 - then, then}, 0.5 / self->era->sizes->size};
    int error = WFB_OK;

    self->frequencies = &part.now[CARRIERS];
    while (!error && !(error = wfb_lineages_poll(self))) {
        double rates[] = {proposal_rate(self, &part, OTHERS), proposal_rate(self, &part, CARRIERS),
                          wfb_steady_rate(self)};
        double hazard = rates[STEADY] * part.span,
               soonest = hazard > self->hazard ? self->hazard / hazard : 1;
        int event = hazard > self->hazard ? STEADY : NO_EVENT;

        for (int allele = OTHERS; allele <= CARRIERS; allele++) {
            double share = share_before_event(self, rates[allele], part.span, part.now[allele],
                                              part.then[allele]);
            if (share <= soonest)
                soonest = share, event = allele;
        }
        self->hazard = fmax(self->hazard - soonest * hazard, 0);
        if (event == NO_EVENT)
            break;
        self->time += soonest * part.span;
        part.span *= 1 - soonest;
        for (int allele = OTHERS; allele <= CARRIERS; allele++)
            part.now[allele] = (1 - soonest) * part.now[allele] + soonest * part.then[allele];
        error = event == STEADY ? wfb_steady_event(self, rates[STEADY])
                                : event_in_class(self, &part, event, rates[event]);
    }
    self->time = until, self->frequencies = NULL;
    return error;
}

/* Steady rates, and growth */

/* The wait until a coalescence in the deme that has the first, among those whose size changes. */
static double wait_under_growth(wfb_lineages *self, wfb_class **soonest)
{
    double least = INFINITY;

    for (size_t deme = 0; deme < self->num_demes; deme++) {
        const wfb_size *size = &self->era->sizes[deme];
        wfb_class *members = &self->classes[deme];

        if (size->growth == 0 || members->pool.count < 2)
            continue;
        double rise = size->growth * wfb_exponential(self) * 2 * wfb_size_at(size, self->time)
                      / wfb_pairs(members);
        double wait = rise > -1 ? log1p(rise) / size->growth : INFINITY;
        if (wait < least)
            least = wait, *soonest = members;
    }
    return least;
}

static int cross_time(wfb_lineages *self, double until, int growing)
{
    int error = WFB_OK;

    while (!error && !(error = wfb_lineages_poll(self))) {
        wfb_class *members = NULL;
        double rate = wfb_steady_rate(self), steady = rate > 0 ? self->hazard / rate : INFINITY;
        double wait = growing ? wait_under_growth(self, &members) : INFINITY;

        if (!((wait < steady ? wait : steady) < until - self->time)) {
            self->hazard -= rate > 0 ? fmin(rate * (until - self->time), self->hazard) : 0;
            break;
        }
        if (wait < steady) {
            self->time += wait, self->hazard = fmax(self->hazard - rate * wait, 0);
            error = wfb_coalesce(self, members);
        } else {
            self->time += steady;
            error = wfb_steady_event(self, rate);
        }
    }
    self->time = until;
    return error;
}

int wfb_cross_neutral(wfb_lineages *self, double until)
{
    const wfb_era *era = self->era;
    int growing = 0;

    for (size_t deme = 0; deme < self->num_demes; deme++) {
        const wfb_size *size = &era->sizes[deme];
        wfb_class *members = &self->classes[deme];

        growing |= size->growth != 0;
        members->pair_rate = size->growth == 0 && size->size > 0 ? 0.5 / size->size : 0;
        members->move_rate = 0;
        for (size_t i = era->first_flow[deme]; i < era->first_flow[deme + 1]; i++)
            members->move_rate += era->flows[i]->rate;
    }
    return cross_time(self, until, growing);
}

/* Discrete generations: each stage of wfb_breed is undone in turn, by Bayes's rule. */

static double share_of(int allele, double frequency) { return allele ? frequency : 1 - frequency; }

static int undo_pulses(wfb_lineages *self, const wfb_generation *g, int allele)
{
    int error = WFB_OK;

    for (size_t i = g->num_pulses; i-- > 0 && !error;) {
        const wfb_pulse *pulse = &g->pulses[i];
        wfb_class *from = wfb_class_of(self, pulse->dest, allele);
        double all = share_of(allele, g->pulse_frequencies[i][1]);

        if (from->pool.count > 0 && !(all > 0))
            return WFB_ERR_FREQUENCY;
        if (from->pool.count > 0) {
            double chance = pulse->proportion * share_of(allele, g->pulse_frequencies[i][0]) / all;
            error = wfb_move(self, from, wfb_class_of(self, pulse->source, allele),
                             chance < 1 - 1e-12 ? chance : 1);
        }
    }
    return error;
}

/* The class that an immigrant with this allele came from. `sum` is below their total share. */
static wfb_class *source_of(wfb_lineages *self, const wfb_generation *g, size_t deme, int allele,
                            double sum)
{
    const wfb_era *era = self->era;
    wfb_class *found = NULL;

    for (size_t i = era->first_flow[deme]; i < era->first_flow[deme + 1] && sum >= 0; i++) {
        size_t source = era->flows[i]->source;
        double share =
            wfb_flow_rate(era->flows[i], self->time) * share_of(allele, g->mutated[source]);
        found = share > 0 ? wfb_class_of(self, source, allele) : found;
        sum -= share;
    }
    return found;
}

/* A lineage that has left its class, and will enter another when all have had their turn. */
typedef struct {
    wfb_lineage lineage;
    wfb_class *to;
} traveller;

static int undo_migration(wfb_lineages *self, const wfb_generation *g, int allele)
{
    wfb_buffer buffer = {0};
    traveller *travellers = NULL;
    size_t count = 0;
    int error = WFB_OK;

    for (size_t deme = 0; deme < self->num_demes && !error; deme++) {
        wfb_class *members = wfb_class_of(self, deme, allele);
        if (members->pool.count == 0)
            continue;
        double all = share_of(allele, g->migrated[deme]);
        double foreign = all - g->natives[deme] * share_of(allele, g->mutated[deme]);
        double moving =
            all > 0 ? wfb_binomial(&self->rng, (double)members->pool.count, foreign / all) : 0;

        error = all > 0 ? WFB_OK : WFB_ERR_FREQUENCY;
        for (; moving > 0 && !error; moving--) {
            wfb_class *to = source_of(self, g, deme, allele, wfb_rng_fine(&self->rng) * foreign);
            if (!(travellers = wfb_reserve(&buffer, count + 1, sizeof *travellers)))
                error = WFB_ERR_MEMORY;
            else if (to) /* otherwise `foreign` was a rounding error */
                travellers[count++] = (traveller){wfb_leave(self, members), to};
        }
    }
    for (size_t i = 0; i < count && !error; i++)
        error = wfb_enter(self, travellers[i].to, travellers[i].lineage);
    free(buffer.items);
    return error;
}

static int undo_mutation(wfb_lineages *self, const wfb_generation *g, size_t deme)
{
    wfb_class *classes[2] = {wfb_class_of(self, deme, OTHERS), wfb_class_of(self, deme, CARRIERS)};
    wfb_buffer buffer = {0};
    traveller *mutants = NULL;
    size_t count = 0;
    int error = WFB_OK;

    for (int allele = OTHERS; allele <= CARRIERS; allele++) {
        double arising = (allele ? g->u : g->v) * share_of(!allele, g->selected[deme]);
        double kept = (1 - (allele ? g->v : g->u)) * share_of(allele, g->selected[deme]);
        double number = arising > 0 ? wfb_binomial(&self->rng, (double)classes[allele]->pool.count,
                                                   arising / (arising + kept))
                                    : 0;

        for (; number > 0 && !error; number--) {
            if (!(mutants = wfb_reserve(&buffer, count + 1, sizeof *mutants))) {
                error = WFB_ERR_MEMORY;
                break;
            }
            mutants[count] = (traveller){wfb_leave(self, classes[allele]), classes[!allele]};
            error =
                wfb_ancestry_mutate(&self->ancestry, mutants[count++].lineage, self->time, allele);
        }
    }
    for (size_t i = 0; i < count && !error; i++)
        error = wfb_enter(self, mutants[i].to, mutants[i].lineage);
    free(buffer.items);
    return error;
}

static double pair_rate(double copies)
{
    if (copies >= MANY_COPIES)
        return 1 / (copies - 0.5);
    return copies > 1.5 ? -log1p(-1 / copies) : SURE_RATE;
}

int wfb_cross_generation(wfb_lineages *self, wfb_generation *generation, const double *parents)
{
    double until = self->time + 1;
    int error = WFB_OK;

    wfb_breed(generation, self->era, self->time, parents);
    for (int allele = OTHERS; allele <= CARRIERS && !error; allele++) {
        if (!(error = undo_pulses(self, generation, allele)))
            error = undo_migration(self, generation, allele);
    }
    while (self->era[1].end <= until)
        self->era++;
    for (size_t deme = 0; deme < self->num_demes && !error; deme++) {
        wfb_class *classes[2] = {wfb_class_of(self, deme, OTHERS),
                                 wfb_class_of(self, deme, CARRIERS)};

        if (classes[OTHERS]->pool.count + classes[CARRIERS]->pool.count == 0)
            continue;
        if (generation->u > 0 || generation->v > 0)
            error = undo_mutation(self, generation, deme);
        double chromosomes = wfb_chromosomes(&self->era->sizes[deme], until);
        for (int allele = OTHERS; allele <= CARRIERS; allele++)
            classes[allele]->pair_rate = pair_rate(chromosomes * share_of(allele, parents[deme]));
    }
    self->frequencies = parents;
    return error ? error : cross_time(self, until, 0);
}

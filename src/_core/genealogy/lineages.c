#include "lineages.h"

#include "binomial.h"

/* Far above the streams of histories, so that one seed can serve both. */
enum { STREAM_EVENTS = 1024 };

#define POLL_EVENTS 50000 /* about ten milliseconds' worth */

static double uniform(wfb_lineages *self) { return wfb_rng_fine(&self->rng); }

int wfb_lineages_init(wfb_lineages *self, const wfb_coalescent_request *request,
                      const wfb_poll *poll, wfb_tables *tables)
{
    self->request = request, self->poll = poll;
    self->ancestry = (wfb_ancestry){tables, request->num_times ? request->site : NAN};
    self->num_demes = request->world->num_demes;
    self->num_classes = (request->num_times ? 2 : 1) * self->num_demes;
    self->era = request->world->eras;
    wfb_rng_seed(&self->rng, 0, request->key, STREAM_EVENTS, request->replicate);
    self->hazard = wfb_exponential(self);
    if (!(self->classes = calloc(2 * self->num_demes, sizeof *self->classes)))
        return WFB_ERR_MEMORY;
    return wfb_rate_map_init(&self->map, request->recombination);
}

void wfb_lineages_free(wfb_lineages *self)
{
    for (size_t i = 0; self->classes && i < 2 * self->num_demes; i++)
        wfb_pool_free(&self->classes[i].pool);
    free(self->classes);
    wfb_ancestry_free(&self->ancestry);
    wfb_rate_map_free(&self->map);
}

int wfb_lineages_poll(wfb_lineages *self)
{
    if (!self->poll || ++self->unpolled < POLL_EVENTS)
        return WFB_OK;
    self->unpolled = 0;
    return self->poll->stop(self->poll->data) ? WFB_ERR_INTERRUPTED : WFB_OK;
}

static size_t deme_of(const wfb_lineages *self, const wfb_class *members)
{
    size_t index = (size_t)(members - self->classes);
    return index < self->num_demes ? index : index - self->num_demes;
}

static int allele_of(const wfb_lineages *self, const wfb_class *members)
{
    return members >= self->classes + self->num_demes;
}

/* The bases that a break can come before and matter to a lineage, from `first` up to `end`, and the
 * rates of the three ways in which it can break. */
typedef struct {
    double first, end;
    double crossing, converting, overlapping;
} reach;

/* A tract of gene conversion may begin within the lineage, or before it and overlap its first base.
 * As tracts have no memory, the latter come at the rate of one base times their mean length. */
static reach reach_of(const wfb_lineages *self, wfb_lineage lineage)
{
    const wfb_coalescent_request *request = self->request;
    double site = self->ancestry.site; /* NaN fails both comparisons */
    reach r = {(site < lineage.head->left ? site : lineage.head->left) + 1,
               site >= lineage.right ? site + 1 : lineage.right};

    r.crossing = wfb_rate_between(&self->map, r.first, r.end);
    r.converting = request->conversion_rate * (r.end - r.first);
    r.overlapping = r.end > r.first ? request->conversion_rate * request->tract_length : 0;
    return r;
}

int wfb_enter(wfb_lineages *self, wfb_class *members, wfb_lineage lineage)
{
    if (!lineage.head)
        return WFB_OK;
    reach r = reach_of(self, lineage);
    return wfb_pool_add(&members->pool, lineage, r.crossing + r.converting + r.overlapping);
}

wfb_lineage wfb_leave(wfb_lineages *self, wfb_class *members)
{
    size_t count = members->pool.count, index = (size_t)(uniform(self) * (double)count);
    return wfb_pool_take(&members->pool, index < count ? index : count - 1);
}

int wfb_coalesce(wfb_lineages *self, wfb_class *members)
{
    wfb_lineage one = wfb_leave(self, members), other = wfb_leave(self, members), merged;
    int32_t deme = (int32_t)deme_of(self, members);
    int error = wfb_ancestry_merge(&self->ancestry, one, other, self->time, deme, &merged);

    return error ? error : wfb_enter(self, members, merged);
}

int wfb_mutate(wfb_lineages *self, wfb_class *members)
{
    wfb_lineage lineage = wfb_leave(self, members);
    int allele = allele_of(self, members);
    int error = wfb_ancestry_mutate(&self->ancestry, lineage, self->time, allele);

    return error ? error
                 : wfb_enter(self, wfb_class_of(self, deme_of(self, members), !allele), lineage);
}

int wfb_move(wfb_lineages *self, wfb_class *from, wfb_class *to, double chance)
{
    double count = wfb_binomial(&self->rng, (double)from->pool.count, chance);
    int error = WFB_OK;

    for (; count > 0 && !error; count--)
        error = wfb_enter(self, to, wfb_leave(self, from));
    return error;
}

/* A geometric number of bases, at least 1. */
static double tract(wfb_lineages *self)
{
    double mean = self->request->tract_length;
    return mean > 1 ? 1 + floor(wfb_exponential(self) / -log1p(-1 / mean)) : 1;
}

/* Cut the bases from `begin` up to `end` out of a lineage, as parts[1]. The rest is parts[0]. */
static int cut_out(wfb_ancestry *ancestry, wfb_lineage whole, double begin, double end,
                   wfb_lineage parts[2])
{
    wfb_lineage later[2];
    int error = wfb_ancestry_split(ancestry, whole, begin, parts);

    if (error || end >= whole.right || (error = wfb_ancestry_split(ancestry, parts[1], end, later)))
        return error;
    parts[1] = later[0];
    return wfb_ancestry_merge(ancestry, parts[0], later[1], 0, 0, &parts[0]);
}

/* The part of a broken lineage that does not hold the selected site comes from any chromosome of
 * its deme. `sum` picks the lineage by its weight. */
static int recombine(wfb_lineages *self, wfb_class *members, double sum)
{
    wfb_lineage parts[2], whole = wfb_pool_take(&members->pool, wfb_pool_find(&members->pool, sum));
    reach r = reach_of(self, whole);
    double begin, end = INFINITY, site = self->ancestry.site;
    double way = r.converting > 0 ? uniform(self) * (r.crossing + r.converting + r.overlapping) : 0;
    size_t deme = deme_of(self, members);

    if (way < r.crossing) {
        begin = wfb_rate_pick(&self->map, r.first, r.end, uniform(self));
    } else {
        begin = r.first
                + (way < r.crossing + r.converting ? floor(uniform(self) * (r.end - r.first)) : -1);
        end = begin + tract(self);
    }
    int linked = begin <= site && site < end;
    int allele = self->frequencies && uniform(self) < self->frequencies[deme];
    int error = cut_out(&self->ancestry, whole, begin, end, parts);

    if (!error)
        error = wfb_enter(self, members, parts[linked]);
    return error ? error : wfb_enter(self, wfb_class_of(self, deme, allele), parts[!linked]);
}

/* Only the others migrate continuously, since there are no carriers then. */
static int migrate(wfb_lineages *self, wfb_class *members)
{
    size_t deme = deme_of(self, members), i = self->era->first_flow[deme];
    double sum = uniform(self) * members->move_rate;

    while (i + 1 < self->era->first_flow[deme + 1] && (sum -= self->era->flows[i]->rate) > 0)
        i++;
    return wfb_enter(self, &self->classes[self->era->flows[i]->source], wfb_leave(self, members));
}

static double coalescence_rate(const wfb_class *members)
{
    return members->pool.count > 1 ? wfb_pairs(members) * members->pair_rate : 0;
}

static double class_rate(const wfb_class *members)
{
    return wfb_pool_weight(&members->pool) + coalescence_rate(members)
           + (double)members->pool.count * members->move_rate;
}

double wfb_steady_rate(const wfb_lineages *self)
{
    double rate = 0;

    for (size_t i = 0; i < self->num_classes; i++)
        rate += self->classes[i].pool.count ? class_rate(&self->classes[i]) : 0;
    return rate;
}

int wfb_steady_event(wfb_lineages *self, double rate)
{
    double sum = uniform(self) * rate;
    wfb_class *members = self->classes;

    self->hazard = wfb_exponential(self);
    /* Whatever the rounding, the class and the event that are chosen have a rate above 0. */
    for (size_t i = 0; i < self->num_classes; i++) {
        double own = self->classes[i].pool.count ? class_rate(&self->classes[i]) : 0;
        if (own > 0 && (members = &self->classes[i], sum < own || isinf(own)))
            break;
        sum -= own;
    }
    double breaks = wfb_pool_weight(&members->pool), coalescence = coalescence_rate(members);
    if (breaks > 0 && (sum < breaks || (coalescence == 0 && members->move_rate == 0)))
        return recombine(self, members, sum);
    if (coalescence > 0 && (sum <= breaks + coalescence || members->move_rate == 0))
        return wfb_coalesce(self, members);
    return migrate(self, members);
}

int wfb_pass_origin(wfb_lineages *self)
{
    int error = WFB_OK;

    for (size_t deme = 0; deme < self->num_demes; deme++) {
        wfb_class *carriers = wfb_class_of(self, deme, CARRIERS);
        while (!error && carriers->pool.count > 0)
            error = (carriers->pool.count > 1 ? wfb_coalesce : wfb_mutate)(self, carriers);
    }
    /* Breaks that only cut off the site no longer matter, so each lineage gets a new weight. */
    self->ancestry.site = NAN, self->frequencies = NULL, self->num_classes = self->num_demes;
    for (size_t deme = 0; deme < self->num_demes; deme++) {
        wfb_class *others = &self->classes[deme], *spare = wfb_class_of(self, deme, CARRIERS);
        wfb_pool emptied = spare->pool;

        spare->pool = others->pool, others->pool = emptied;
        while (!error && spare->pool.count > 0) {
            wfb_lineage lineage = wfb_pool_take(&spare->pool, spare->pool.count - 1);
            error = wfb_enter(self, others, wfb_ancestry_forget_site(&self->ancestry, lineage));
        }
    }
    return error;
}

/* A small structured coalescent, with a new history of the selected allele for each replicate.
 *
 *     cc -o coalescent coalescent.c $(python -m wfbridge.capi)
 *     ./coalescent GAMMA FREQUENCY RHO SAMPLE_SIZE REPLICATES SEED
 *
 * The sample is of chromosomes that carry the allele, which has the given frequency today. It
 * prints the mean time to their common ancestor at a linked neutral site, in units of 2N
 * generations, and the mean age of the allele. RHO is 4N times the rate of recombination
 * between the two sites.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "wfbridge.h"

/* Histories cost much less each when several are drawn in one call. */
#define BATCH 64

/* Uniform in (0, 1), from a 64-bit linear congruential generator with Knuth's constants. */
static double uniform(uint64_t *state)
{
    *state = *state * 6364136223846793005u + 1442695040888963407u;
    return ((double)(*state >> 12) + 0.5) / 4503599627370496.0;
}

static double pairs(int lineages) { return lineages * (lineages - 1.0) / 2; }

/* The time to the common ancestor of `derived` chromosomes, given one history. */
static double common_ancestor(const double *times, const double *frequencies, size_t num_times,
                              double rho, int derived, uint64_t *state)
{
    int ancestral = 0;
    double now = 0, wait = -log(uniform(state));

    /* Each frequency holds until midway to the next, and the last but one until the origin. */
    for (size_t j = 0; j + 1 < num_times; j++) {
        double x = frequencies[j];
        double until = j + 2 < num_times ? (times[j] + times[j + 1]) / 2 : times[j + 1];

        for (;;) {
            double derived_merge = pairs(derived) / x;
            double ancestral_merge = ancestral > 1 ? pairs(ancestral) / (1 - x) : 0;
            double leave = derived * rho / 2 * (1 - x), join = ancestral * rho / 2 * x;
            double rate = derived_merge + ancestral_merge + leave + join, choice;

            if (wait >= rate * (until - now)) {
                wait -= rate * (until - now);
                now = until;
                break;
            }
            now += wait / rate;
            wait = -log(uniform(state));
            choice = uniform(state) * rate;
            if (choice < leave + join) {
                int moved = choice < leave ? 1 : -1;
                derived -= moved;
                ancestral += moved;
            } else if (choice < leave + join + derived_merge) {
                derived--;
            } else {
                ancestral--;
            }
            if (derived + ancestral == 1) {
                return now;
            }
        }
    }
    /* The allele arose once, on an ancestral chromosome. Before that the coalescent is neutral. */
    for (ancestral += derived > 0; ancestral > 1; ancestral--) {
        now -= log(uniform(state)) / pairs(ancestral);
    }
    return now;
}

static int read_numbers(char **words, int count, double *numbers)
{
    for (int i = 0; i < count; i++) {
        char *rest;
        numbers[i] = strtod(words[i], &rest);
        if (rest == words[i] || *rest || !isfinite(numbers[i])) {
            return 0;
        }
    }
    return 1;
}

int main(int argc, char **argv)
{
    enum { GAMMA, FREQUENCY, RHO, SAMPLE_SIZE, REPLICATES, SEED, COUNT };
    double given[COUNT], sum = 0, squares = 0, ages = 0, mean;
    double *times = NULL, *frequencies = NULL;
    wfb_epoch epoch = {0, 1, 0, 0.5};
    wfb_history *history = NULL;
    uint64_t replicates, seed, state;
    size_t num_times;
    int error;

    if (argc != COUNT + 1 || !read_numbers(argv + 1, COUNT, given) || given[RHO] < 0 ||
        given[SAMPLE_SIZE] < 2 || given[SAMPLE_SIZE] > 1e6 || given[REPLICATES] < 2 ||
        given[REPLICATES] > 1e15 || given[SEED] < 0 || given[SEED] > 1e15) {
        fprintf(stderr, "usage: coalescent GAMMA FREQUENCY RHO SAMPLE_SIZE REPLICATES SEED\n"
                        "RHO and SEED are at least 0, and SAMPLE_SIZE and REPLICATES at least 2\n");
        return 2;
    }
    replicates = (uint64_t)given[REPLICATES];
    state = seed = (uint64_t)given[SEED];
    epoch.gamma = given[GAMMA];

    /* A new mutation of unknown age. */
    error = wfb_history_create(&epoch, 1, given[FREQUENCY], 0, 0, 0, &history);
    if (error) {
        goto out;
    }
    num_times = wfb_history_num_times(history);
    times = malloc(BATCH * num_times * sizeof *times);
    frequencies = malloc(BATCH * num_times * sizeof *frequencies);
    if (!times || !frequencies) {
        error = WFB_ERR_MEMORY;
        goto out;
    }
    for (uint64_t replicate = 0; replicate < replicates; replicate++) {
        size_t row = (size_t)(replicate % BATCH) * num_times;
        double time;

        if (row == 0) {
            error = wfb_history_sample(history, seed, replicate, BATCH, num_times, times,
                                       frequencies, NULL);
            if (error) {
                goto out;
            }
        }
        time = common_ancestor(times + row, frequencies + row, num_times, given[RHO],
                               (int)given[SAMPLE_SIZE], &state);
        sum += time;
        squares += time * time;
        ages += times[row + num_times - 1];
    }
    mean = sum / (double)replicates;
    printf("mean_time\t%.8g\n", mean);
    printf("standard_error\t%.3g\n",
           sqrt((squares / (double)replicates - mean * mean) / (double)(replicates - 1)));
    printf("mean_age\t%.8g\n", ages / (double)replicates);
out:
    if (error) {
        fprintf(stderr, "coalescent: %s\n", wfb_strerror(error));
    }
    free(times);
    free(frequencies);
    wfb_history_free(history);
    return error != WFB_OK;
}

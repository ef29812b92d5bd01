/* The engine's kernels with given variates. It takes the place of lanes*.c. */
#include "lanes.h"

#define WFB_GIVEN_VARIATES "given_variates.h"
#define KERNELS wfb_kernels_portable
#define KERNELS_NAME "given"
#include "vector_all.h"

const wfb_kernels *wfb_kernels_of(int variant, int mutation) { return &KERNELS[mutation]; }

/* Give each lane one of the `count` rows of variates, or the last. */
void give(const double *rows, int count)
{
    for (int l = 0; l < WFB_LANES; l++)
        memcpy(given[l], rows + NUM_VARIATES * (l < count ? l : count - 1), sizeof *given);
    for (int k = 0; k < NUM_NOTES; k++)
        notes[k] = NAN;
    indices_drawn = 0;
}

void take_notes(const wfb_segments *g, double *result)
{
    notes[REACH] = g->deviations_double.scale[0], notes[CLOCK] = g->clock[0];
    memcpy(result, notes, sizeof notes);
}

/* Blocks of 1 - cos theta from the engine's own sampler, which the brackets keep from its stand-in.
 * Each lane has its own concentration. */
void draw_turns(const double *concentrations, size_t blocks, float (*turns)[WFB_LANES])
{
    const uint64_t key[2] = {1, 2};
    float scale[WFB_LANES];
    int32_t active[WFB_LANES];
    wfb_rng rng;
    for (int l = 0; l < WFB_LANES; l++) {
        scale[l] = (float)(1 / (2 * concentrations[l] + 0.5)), active[l] = 1;
        wfb_rng_seed(&rng, l, key, 0, l);
    }
    for (size_t i = 0; i < blocks; i++) {
        (draw_turn_multiple)(scale, active, &rng, turns[i]);
        for (int l = 0; l < WFB_LANES; l++)
            turns[i][l] *= scale[l];
    }
}

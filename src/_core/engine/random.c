/* Seeds: each path's random numbers follow from the key, the stream and the path's number. */
#include "lanes.h"
#include "pass.h"

#define GOLDEN 0x9E3779B97F4A7C15u

/* The SplitMix64 finaliser (Steele, Lea and Flood), a bijection. */
static uint64_t mix(uint64_t z)
{
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9u;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBu;
    return z ^ (z >> 31);
}

static void derive(const uint64_t key[2], uint64_t stream, uint64_t path, uint64_t words[2])
{
    uint64_t a = mix(key[0] + GOLDEN * (stream + 1)), b = mix(key[1] + GOLDEN + a);
    words[0] = mix(b + GOLDEN * (path + 1));
    words[1] = mix(a ^ words[0]);
}

void wfb_rng_seed(wfb_rng *rng, int lane, const uint64_t key[2], uint64_t stream, uint64_t path)
{
    uint64_t words[2];
    derive(key, stream, path, words);
    rng->state[0][lane] = (uint32_t)words[0];
    rng->state[1][lane] = (uint32_t)(words[0] >> 32);
    rng->state[2][lane] = (uint32_t)words[1] | 1; /* xoshiro's state must not be all zeros */
    rng->state[3][lane] = (uint32_t)(words[1] >> 32);
}

double wfb_uniform(const uint64_t key[2], uint64_t stream, uint64_t path)
{
    uint64_t words[2];
    derive(key, stream, path, words);
    return ((double)(mix(words[1] + GOLDEN) >> 12) + 0.5) / 4503599627370496.0;
}

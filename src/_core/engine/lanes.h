/* The vector kernels. Each works on WFB_LANES independent lanes, is written once (vector_*.h) as
 * plain loops that a compiler vectorises, and is compiled for each instruction set (lanes_*.c).
 *
 * Positions are Fisher's angle y = arccos(1 - 2x), and times are scaled: the integral of dt / size.
 */
#ifndef WFB_LANES_H
#define WFB_LANES_H

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "compiler.h"

#define WFB_PI 3.14159265358979323846
#define WFB_LANES 16
#define WFB_HALF (WFB_LANES / 2)
#define WFB_TILE 32 /* points of a segment drawn in one call; their scratch stays in L1 cache */

#define WFB_POLYNOMIAL_TERMS 20

/* A polynomial in c = cos y, lowest power first. Past its terms it holds zeros. */
typedef struct {
    int terms;
    double c[WFB_POLYNOMIAL_TERMS];
} wfb_polynomial;

/* Debye's expansion of I_nu(u) serves where the root of nu^2 + u^2 is at least this. */
#define WFB_DEBYE_FROM 20.0
#define WFB_DEBYE_TERMS 31
#define WFB_POWER_TERMS 32

/* A pole under mutation, with the Bessel function of the index nu = shape - 1. */
typedef struct {
    double shape;                  /* half the dimension */
    double barrier;                /* the potential goes as this over the squared distance */
    double log_first;              /* of I_nu(u) / u^nu at 0 */
    double power[WFB_POWER_TERMS]; /* its series in u^2 / 4, from 1 */
    double debye[WFB_DEBYE_TERMS]; /* in 1 / sqrt(nu^2 + u^2) */
} wfb_pole;

/* Diploid selection needs this many terms. They are summed in one go, and any others afterwards. */
#define WFB_LOW_TERMS 5

/* The polynomial part W of the potential. */
typedef struct {
    wfb_polynomial value, slope;                  /* W and dW/dc */
    wfb_polynomial second, fourth, sixth;         /* its derivatives in y */
    wfb_polynomial second_slope;                  /* the derivative of `second` in c */
    float low[4][WFB_LOW_TERMS];                  /* of slope, second, second_slope and fourth */
    double first_bound, third_bound, sixth_bound; /* on the sizes of those derivatives */
    double tolerance; /* the error that the kernel may add to its logarithm to save work */
    int straight;     /* steps are so brief that phi' is nearly a straight line over each */
    int slight; /* under mutation: it bends a step so little that one round of tangents will do */
    const wfb_pole *poles[2]; /* at the frequencies 0 and 1; NULL without mutation */
} wfb_potential;

/* exp(exponent) x^power0 (1 - x)^power1, but 0 where x is below cut[0] or 1 - x below cut[1]. */
typedef struct {
    wfb_polynomial exponent;
    double power0, power1;
    double cut[2];
} wfb_factor;

/* Quadrature nodes in the angle: see lattice.h. */
typedef struct {
    double spacing, offset; /* node j lies at v = (j + offset) spacing */
    double bend;            /* the width in v over which the angle turns aside from a pole */
    int64_t first, last;
    /* For each pole: the power of the distance in frequency that the weights hold beyond x(1-x). */
    double power[2];
    double steep[2]; /* within so many nodes of it they fall away faster than a step's Gaussian */
    /* If its end node stands for all those beyond, the power that they add up, and that node's
     * distance and width. Otherwise zeros. */
    double tail_shape[2], tail_distance[2], tail_width[2];
    double edge[2]; /* v / spacing at each cut of its factor; infinite where there is none */
} wfb_lattice;

/* Past this many bends from a pole the angle equals v in double precision. */
#define WFB_STRAIGHT 37

/* A xoshiro128+ generator (Blackman and Vigna) for each lane. */
typedef struct {
    uint32_t state[4][WFB_LANES];
} wfb_rng;

/* How a short bridge in each lane deviates from the straight line: see vector_fill.h. */
#define WFB_DEVIATIONS(real)                                                                       \
    struct {                                                                                       \
        real stiffness[2][4][WFB_LANES]; /* along the axis and across it */                        \
        real bump[4][WFB_LANES], stretch[2][WFB_LANES], skew[WFB_LANES];                           \
        real span[WFB_LANES], scale[WFB_LANES];                                                    \
        real drop[WFB_LANES], offset[WFB_LANES]; /* what theta takes along, and puts across */     \
        real along[WFB_LANES], across[WFB_LANES];                                                  \
    }
typedef WFB_DEVIATIONS(float) wfb_deviations_float;
typedef WFB_DEVIATIONS(double) wfb_deviations_double;

/* A short bridge in each lane. It is drawn from r = 1 (`from`) down to r = 0 (`to`). */
typedef struct {
    double from[WFB_LANES], to[WFB_LANES], span[WFB_LANES]; /* set by the caller */
    /* The rest is the kernels' state. */
    double pole[WFB_LANES], sign[WFB_LANES]; /* x = pole + sign sin^2(y / 2), y from that pole */
    double ends[2][WFB_LANES];               /* the mean along the axis: see each fill */
    double last[WFB_LANES];                  /* the latest r */
    wfb_deviations_float deviations_float;
    wfb_deviations_double deviations_double;
    /* Only under mutation. `scale` is then J. */
    double bumps[2][4][WFB_LANES]; /* each field's over r (1 - r), as cubics in 2r - 1 */
    double shape[WFB_LANES], index[WFB_LANES]; /* the pole's, and |shape - 1| */
    double clock[WFB_LANES], touch[WFB_LANES]; /* at `last`, and at the last touch of the pole */
} wfb_segments;

/* The kernels that draw such bridges. An idle lane uses up no random numbers. */
typedef struct {
    void (*begin)(const wfb_potential *potential, const int32_t *active, wfb_rng *rng,
                  wfb_segments *segments);
    /* The angle at r = 1/2. */
    void (*midpoint)(const int32_t *active, wfb_rng *rng, wfb_segments *segments, double *angle);
    /* Frequencies at n <= WFB_TILE decreasing r in (0, 1], the same in all lanes. r[-1] is the one
     * before, and any such shares pad the last block... */
    void (*shared)(int n, const double *r, wfb_rng *rng, wfb_segments *segments,
                   double (*frequencies)[WFB_LANES]);
    /* ...or each lane's own. Past its count, a lane repeats its last r. */
    void (*each)(int n, const int32_t *counts, double (*r)[WFB_LANES], wfb_rng *rng,
                 wfb_segments *segments, double (*frequencies)[WFB_LANES]);
} wfb_fill;

/* A change of selection in each lane, between a known point before it and one after. */
typedef struct {
    const wfb_potential *potential[2]; /* before and after */
    const wfb_polynomial *exponent;    /* of the change's factor */
    double neighbour[2][WFB_LANES], span[2][WFB_LANES];
    /* If `singular`, it also holds these powers of x and 1 - x, and each side's potential has these
     * barriers at the two poles, beyond those without mutation. */
    int singular;
    double power[2], barrier[2][2];
} wfb_change;

/* The terms of a sum that matter, from first to last, and the logarithm of the sum. */
typedef struct {
    int32_t first, peak, last;
    double log_sum;
} wfb_sum;

/* Interpolation takes this many values from each side. */
#define WFB_STENCIL 6
/* Its error counts for as many steps as paths stay at a node, and they leave as fast as log psi
 * falls from node to node. So its tolerance is multiplied by that slope, or by this if that is
 * more. */
#define WFB_FLATTEST 0.02

typedef struct {
    const char *name;
    /* log k(a, b[lane]; span), the kernel that is symmetric for the measure of mutation.h. */
    void (*log_kernel)(const wfb_potential *potential, double span, double a, const double *b,
                       double *result);
    /* The angles of a block of nodes from `first` on, and the logarithms of their weights times the
     * exponential part of `factor`, which may be NULL. */
    void (*lay_nodes)(const wfb_lattice *lattice, int64_t first, const wfb_factor *factor,
                      double *angles, double *log_weights);
    /* Sum exp(terms[j]) over whole blocks. Those that matter lie within `cut` of the peak. */
    void (*sum_terms)(const double *terms, int32_t n, double cut, wfb_sum *sum);
    /* result[j] = exp(p[j] - q[j] - shift) for j < n. */
    void (*exponentiate)(const double *p, const double *q, double shift, int32_t n, double *result);
    /* The range of p[j] - q[j] over j < n, where n is at least a block, and its middle. */
    double (*spread)(const double *p, const double *q, int32_t n, double *middle);
    /* The sum of p[j] q[j] over j < n, which is a multiple of half a block. */
    double (*dot)(const double *p, const double *q, int32_t n);
    /* Replace a block of positive numbers by their logarithms. */
    void (*take_logs)(double *values);
    /* Copy n values, `stride` nodes apart, to the even places of `fine`, and interpolate between
     * them. rough[i] is set where that could be off by more than `tolerance` allows between values
     * i and i + 1. */
    void (*halve)(const double *coarse, int32_t n, int32_t stride, double tolerance, double *fine,
                  char *rough);
    /* For each of n rows, the running sums of exp(p[j] + q[j] - log_sum) over a block. */
    void (*accumulate)(int n, double (*p)[WFB_LANES], const double *const *q, const double *log_sum,
                       float (*sums)[WFB_LANES]);
    /* In each lane, pick j < WFB_LANES by such sums. Where they fall short of 1 the pick may be
     * past the block, and `uniform` less the last is then the chance left to walk through. */
    void (*pick)(const float *const *sums, const int32_t *active, wfb_rng *rng, int32_t *picks,
                 float *uniform);
    /* Draw the angle at a change. It comes in as any draw from nearly the same law. */
    void (*draw_change)(const wfb_change *change, const int32_t *active, wfb_rng *rng,
                        double *angle);
    /* The same under mutation, with the shapes `opening` and no samples, in those `waiting` lanes
     * that keep within the root of `greatest_square` of a pole. They then wait no more. */
    void (*draw_near_pole)(const wfb_change *change, const double *opening, double greatest_square,
                           int32_t *waiting, wfb_rng *rng, double *angle);
    /* The second rounds each point by about 1e-7 of its step's noise, and is faster. */
    wfb_fill precise, quick;
} wfb_kernels;

/* Without mutation, and with it. */
extern const wfb_kernels wfb_kernels_portable[2], wfb_kernels_avx2[2], wfb_kernels_avx512[2];

/* Variants 1 (portable) to wfb_num_variants() (the fastest) run on this processor. */
int wfb_num_variants(void);
const wfb_kernels *wfb_kernels_of(int variant, int mutation);

static inline uint32_t wfb_xoshiro(uint32_t state[4])
{
    uint32_t a = state[0], b = state[1], c = state[2] ^ a, d = state[3] ^ b, sum = a + state[3];
    state[0] = a ^ d, state[1] = b ^ c, state[2] = c ^ (b << 9), state[3] = (d << 11) | (d >> 21);
    return sum;
}

/* The next 32 bits of one lane. Unless `advance` is all ones, the state stays as it was. */
static inline uint32_t wfb_rng_next(wfb_rng *rng, int lane, uint32_t advance)
{
    uint32_t state[4] = {rng->state[0][lane], rng->state[1][lane], rng->state[2][lane],
                         rng->state[3][lane]};
    uint32_t word = wfb_xoshiro(state);
    for (int k = 0; k < 4; k++)
        rng->state[k][lane] ^= (rng->state[k][lane] ^ state[k]) & advance;
    return word;
}

#define WFB_ALWAYS 0xFFFFFFFFu

void wfb_rng_seed(wfb_rng *rng, int lane, const uint64_t key[2], uint64_t stream, uint64_t path);

/* Uniform in (0, 1). */
static inline double wfb_rng_uniform(wfb_rng *rng, int lane)
{
    return (wfb_rng_next(rng, lane, WFB_ALWAYS) + 0.5) / 4294967296.0;
}

/* The same from the first lane, with 52 bits, for rare events and for picking among many. */
static inline double wfb_rng_fine(wfb_rng *rng)
{
    double high = wfb_rng_next(rng, 0, WFB_ALWAYS) >> 12;
    return (high + wfb_rng_uniform(rng, 0)) / (1 << 20);
}

#endif

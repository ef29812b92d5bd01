/* The chain's kernels, compiled for the instruction set in force and published as KERNELS. */
#include "vector_loops.h"
#include "vector_math.h"
#include "vector_bessel.h"

/* No chance or weight is below this, unless it is 0, so that no product is a slow denormal. */
#define LOG_LEAST -345.0

INLINE double greater(double a, double b) { return a > b ? a : b; }
INLINE double lesser(double a, double b) { return a < b ? a : b; }
INLINE double exp_or_zero(double t) { return t < LOG_LEAST ? 0 : exp_double(t); }

INLINE double greatest_of(const double *lanes)
{
    double half[WFB_HALF];
    for (int l = 0; l < WFB_HALF; l++)
        half[l] = greater(lanes[l], lanes[l + WFB_HALF]);
    return greater(greater(greater(half[0], half[4]), greater(half[1], half[5])),
                   greater(greater(half[2], half[6]), greater(half[3], half[7])));
}

#include "chain_step.h"
#include "chain_weights.h"

const wfb_chain_kernels KERNELS = {aim, fill, pull, correct, weigh};

/* All vector kernels, compiled for the instruction set in force and published as KERNELS. */
#include "selection.h"
#include "vector_loops.h"
#include "vector_math.h"
#include "vector_path.h"
#include "vector_kernel.h"
#include "vector_nodes.h"
#include "vector_rows.h"
#include "vector_bessel.h"
#include "vector_fields.h"
#include "vector_any_kernel.h"
#include "vector_variates.h"
#include "vector_any_variates.h"

/* The measurement of the draws' error puts quadrature nodes in the place of random numbers. */
#ifdef WFB_GIVEN_VARIATES
#include WFB_GIVEN_VARIATES
#endif

#include "vector_trace.h"

#define real float
#define OWN(name) name##_float
#define ROOT sqrtf
#define LEAST FLT_MIN
#include "vector_fill.h"

#define real double
#define OWN(name) name##_double
#define ROOT sqrt
#define LEAST DBL_MIN
#include "vector_fill.h"

#include "vector_change.h"
#include "vector_any_fill.h"
#include "vector_any_change.h"

#define SHARED                                                                                     \
    lay_nodes, sum_terms, exponentiate, spread, dot, take_logs, halve, accumulate, pick,           \
        draw_change, draw_near_pole
#define FILL(type) {begin_##type, midpoint_##type, fill_shared_##type, fill_each_##type}
#define ANY_FILL {any_begin, any_midpoint, any_fill_shared, any_fill_each}

const wfb_kernels KERNELS[2] = {
    {KERNELS_NAME, log_kernel, SHARED, FILL(double), FILL(float)},
    {KERNELS_NAME, any_log_kernel, SHARED, ANY_FILL, ANY_FILL},
};

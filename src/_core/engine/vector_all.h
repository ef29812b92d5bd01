/* All vector kernels, compiled for the instruction set in force and published as KERNELS. */
#include "vector_math.h"
#include "vector_path.h"
#include "vector_kernel.h"
#include "vector_rows.h"
#include "vector_fill.h"

const wfb_kernels KERNELS = {
    KERNELS_NAME, log_kernel, sum_row, exponentiate, multiply, pick,
    begin, midpoint, fill_shared, fill_each,
};

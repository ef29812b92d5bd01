/* All vector kernels, compiled for the instruction set in force and published as KERNELS. */
#include "vector_math.h"
#include "vector_path.h"
#include "vector_kernel.h"
#include "vector_nodes.h"
#include "vector_rows.h"
#include "vector_fill.h"
#include "vector_change.h"

const wfb_kernels KERNELS = {
    KERNELS_NAME, log_kernel, lay_nodes, sum_terms, exponentiate, spread,      dot,       take_logs,
    halve,        pick,       begin,     midpoint,  draw_change,  fill_shared, fill_each,
};

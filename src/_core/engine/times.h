/* The law of the time at which a path from an open pass's anchor has a given frequency. */
#ifndef WFB_TIMES_H
#define WFB_TIMES_H

#include "table.h"

/* `law` is that of a weight, which multiplies the pass's reduced density at `frequency` and varies
 * no more than the sizes do. Its `density` may be NULL. */
int wfb_tabulate_times(const wfb_pass *pass, double frequency, const wfb_table_spec *law,
                       const wfb_poll *poll, wfb_table **table);

#endif

/* The bridge of the C interface, with the controls that the Python binding also needs. */
#ifndef WFB_BRIDGE_H
#define WFB_BRIDGE_H

#include "pass.h"

/* WFB_OK if `duration` under these epochs is within the limits stated for sampling. */
int wfb_check_limits(const wfb_period *periods, size_t num_periods, double duration);

#endif

/* The model of the C interface. */
#ifndef WFB_DIFFUSION_H
#define WFB_DIFFUSION_H

#include "selection.h"

struct wfb_diffusion {
    size_t num_periods;
    wfb_period periods[];
};

#endif

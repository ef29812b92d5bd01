/* Loss within one step, which an absorbing pass adds to psi at every knot. */
#ifndef WFB_LOSS_H
#define WFB_LOSS_H

#include "chain.h"

/* For a block of angles, the logarithm of exp(A) times the chance of loss within `span`, over
 * x(1-x). If `bound_only`, something no smaller, at a small part of the cost. */
void wfb_log_loss(const wfb_pass *pass, const wfb_stage *stage, double span, const double *angles,
                  int bound_only, double *result);

#endif

/* The flux into 0 is half the density there, so we integrate k(y, 0; s) / 2 over s up to the span.
 *
 * With s = span / (1 + e^v) the kernel's exp(-y^2 / 2s) dies doubly exponentially as v grows, and
 * with v = origin + t - e^(-t) so does the other end. The trapezoid rule in t then gives 1e-10.
 */
#include "loss.h"

#include "buffer.h"

#define SPACING 0.25
#define FIRST_T (-3.25)
/* The rule stops once y^2 / 2s has grown by this much. */
#define EFOLDS 32.0
/* Past this y^2 / (2 span), the flux rises throughout the step. */
#define RISING 4.0

void wfb_log_loss(const wfb_pass *pass, const wfb_stage *stage, double span, const double *angles,
                  int bound_only, double *result)
{
    double least = INFINITY, greatest = 0, flux[WFB_LANES];
    double gauge = wfb_polynomial_at(&stage->selection.fitness, 1) + log(span / 2);
    if (bound_only)
        pass->kernels->log_kernel(&stage->potential, span, 0, angles, flux);
    for (int l = 0; l < WFB_LANES; l++) {
        double distance = angles[l] * angles[l] / (2 * span);
        least = fmin(least, distance), greatest = fmax(greatest, distance);
        result[l] = !bound_only ? -INFINITY : distance > RISING ? flux[l] + gauge : INFINITY;
    }
    double origin = -log(2 + greatest) - 1, last = log(EFOLDS / fmax(least, 1e-300));
    for (double t = FIRST_T; !bound_only && origin + t < last + 1; t += SPACING) {
        double v = origin + t - exp(-t), log_share = -wfb_log_add(0, v);
        double log_weight = gauge + v + 2 * log_share + log(SPACING * (1 + exp(-t)));
        pass->kernels->log_kernel(&stage->potential, fmax(span * exp(log_share), WFB_SHORTEST_SPAN),
                                  0, angles, flux);
        for (int l = 0; l < WFB_LANES; l++)
            result[l] = wfb_log_add(result[l], flux[l] + log_weight);
    }
}

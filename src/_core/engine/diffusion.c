#include "diffusion.h"

#include <stdlib.h>

#include "mutation.h"

#define SLACK (1 + 1e-12) /* forgives rounding in size * theta */

static int check_epochs(const wfb_epoch *epochs, size_t num_epochs)
{
    if (epochs == NULL)
        return WFB_ERR_NULL;
    if (num_epochs == 0 || epochs[0].start != 0)
        return WFB_ERR_EPOCHS;
    for (const wfb_epoch *e = epochs; e < epochs + num_epochs; e++) {
        if (!(isfinite(e->start) && isfinite(e->size) && isfinite(e->gamma) && isfinite(e->h))
            || e->size <= 0 || (e > epochs && e->start <= e[-1].start))
            return WFB_ERR_EPOCHS;
    }
    return WFB_OK;
}

int wfb_diffusion_create(const wfb_epoch *epochs, size_t num_epochs, wfb_diffusion **result)
{
    if (!result)
        return WFB_ERR_NULL;
    *result = NULL;
    int error = check_epochs(epochs, num_epochs);
    if (error)
        return error;
    if (!(*result = malloc(sizeof **result + num_epochs * sizeof(wfb_period))))
        return WFB_ERR_MEMORY;
    (*result)->num_periods = num_epochs;
    for (size_t i = 0; i < num_epochs; i++)
        (*result)->periods[i] = wfb_period_of(&epochs[i]);
    return WFB_OK;
}

int wfb_diffusion_set_selection(wfb_diffusion *diffusion, size_t epoch, const double *coefficients,
                                size_t num_coefficients)
{
    double sigma[WFB_SELECTION_TERMS] = {0};
    if (!diffusion || (num_coefficients && !coefficients))
        return WFB_ERR_NULL;
    if (epoch >= diffusion->num_periods || num_coefficients > WFB_SELECTION_TERMS)
        return WFB_ERR_SELECTION;
    for (size_t k = 0; k < num_coefficients; k++) {
        if (!isfinite(sigma[k] = coefficients[k]))
            return WFB_ERR_SELECTION;
    }
    memcpy(diffusion->periods[epoch].sigma, sigma, sizeof sigma);
    return WFB_OK;
}

static int is_allowed(double theta, double size)
{
    return theta == 0
           || (size * theta * SLACK >= WFB_LEAST_THETA
               && size * theta <= WFB_GREATEST_THETA * SLACK);
}

int wfb_diffusion_set_mutation(wfb_diffusion *diffusion, double theta0, double theta1)
{
    if (!diffusion)
        return WFB_ERR_NULL;
    wfb_period *end = diffusion->periods + diffusion->num_periods;
    for (const wfb_period *p = diffusion->periods; p < end; p++) {
        if (!is_allowed(theta0, p->size) || !is_allowed(theta1, p->size))
            return WFB_ERR_MUTATION;
    }
    for (wfb_period *p = diffusion->periods; p < end; p++)
        p->theta[0] = theta0, p->theta[1] = theta1;
    return WFB_OK;
}

void wfb_diffusion_free(wfb_diffusion *diffusion) { free(diffusion); }

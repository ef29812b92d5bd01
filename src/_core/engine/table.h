/* A law on the line, tabulated from its log density so that it can be integrated and inverted. */
#ifndef WFB_TABLE_H
#define WFB_TABLE_H

#include "pass.h"

/* Sets *result, which may be -INFINITY, and returns an error code. */
typedef int (*wfb_log_density)(void *data, double x, double *result);

typedef struct wfb_table wfb_table;

typedef struct {
    wfb_log_density density;
    void *data;
    /* The law lies from the first break to the last. They increase. The density may jump or have an
     * integrable peak at a break, and is never asked for at one. */
    const double *breaks;
    size_t num_breaks;
    /* It may also jump where one of these starts, and is otherwise smooth, on any scale. */
    const wfb_period *periods;
    size_t num_periods;
    /* If not NULL, the breaks run from 0 to 1, the density is finite at both, and the law is that
     * times x^(shapes[0] - 1) (1 - x)^(shapes[1] - 1). */
    const double *shapes;
    int fine; /* its mass is wanted as accurately as a density */
} wfb_table_spec;

/* Probabilities are good to about 1e-6. */
int wfb_table_create(const wfb_table_spec *spec, const wfb_poll *poll, wfb_table **table);
void wfb_table_free(wfb_table *table);

/* The logarithm of the density's integral; -INFINITY if it is 0, and then there is no law. */
double wfb_table_log_mass(const wfb_table *table);
double wfb_table_cdf(const wfb_table *table, double x);
double wfb_table_quantile(const wfb_table *table, double probability);

#endif

#include "trim.h"

#include "between.h"
#include "point.h"

/* Nodes this far below the likeliest, in the logarithm, may be trimmed. So many are looked at, and
 * the noise of a step is allowed so many standard deviations. */
#define UNLIKELY 50
#define PROBES 24
#define DEVIATIONS 10
/* A margin has up to so many nodes. It follows a polynomial through so many others, so far apart,
 * and ends where that is too unsure. */
#define MARGIN 16
#define POINTS 7
#define STRIDE 8
#define MOST_DOUBT 0.1

/* The angle below which a knot's nodes are unlikely. */
static double lowest_likely(const wfb_pass *pass, const wfb_knot *knot)
{
    double angles[PROBES], logs[PROBES], floor = -INFINITY;
    int i;

    for (i = 0; i < PROBES; i++) {
        int32_t node = (int32_t)((int64_t)(knot->count - 1) * i / (PROBES - 1));
        angles[i] = knot->layer->angles[knot->first + node];
        logs[i] = knot->log_psi[node]
                  + wfb_log_ends(pass, knot[-1].stage, wfb_frequency_below_one(angles[i]), -1);
        floor = fmax(floor, logs[i] - UNLIKELY);
    }
    for (i = 0; i + 1 < PROBES && logs[i] < floor;)
        i++;
    if (i == 0)
        return angles[0];
    return angles[i] - (angles[i] - angles[i - 1]) * (logs[i] - floor) / (logs[i] - logs[i - 1]);
}

/* Keep room for a margin alone, so that the memory in use lies together. */
static void drop(const wfb_pass *pass, wfb_knot *knot, int32_t count, int32_t margin)
{
    knot->first += count, knot->count -= count;
    knot->log_psi = knot[-1].log_psi + knot[-1].count + margin;
    knot->likeliest = pass->likeliest + (knot->log_psi - pass->log_psi);
    if (!knot->layer->angles) {
        knot->layer->first += knot->first - margin, knot->layer->count -= knot->first - margin;
        knot->first = margin;
    }
}

int32_t wfb_trim(const wfb_pass *pass, wfb_knot *knot)
{
    const wfb_knot *before = knot - 1;
    double low = lowest_likely(pass, before) - before->stage->selection.greatest * before->step
                 - DEVIATIONS * sqrt(before->step);

    if (!(knot->trimmed = low > 0))
        return 0;
    int64_t spare =
        wfb_lattice_index(&knot->layer->lattice, low) - knot->layer->first - knot->first;
    spare = spare < knot->count - 2 * WFB_LANES ? spare : knot->count - 2 * WFB_LANES;
    if (spare <= 0)
        return 0;
    int32_t margin = spare < MARGIN ? (int32_t)spare : MARGIN;
    drop(pass, knot, (int32_t)spare, margin);
    return margin;
}

void wfb_extend_trimmed(wfb_knot *knot, int32_t margin)
{
    const double *angles = knot->layer->angles + knot->first;
    double z[POINTS], differences[POINTS], doubt;

    if (margin == 0 || knot->count <= POINTS * STRIDE)
        return;
    for (int i = 0; i < POINTS; i++)
        z[i] = angles[i * STRIDE], differences[i] = knot->log_psi[i * STRIDE];
    wfb_divide_differences(z, POINTS, differences);
    for (int32_t j = 1; j <= margin; j++) {
        double value = wfb_newton(z, differences, POINTS, 2, angles[-j], &doubt);
        if (!(doubt < MOST_DOUBT))
            return;
        knot->first--, knot->count++, knot->log_psi--, knot->likeliest--;
        knot->log_psi[0] = value, knot->likeliest[0] = knot->likeliest[1];
    }
}

/* The engine's continuous draws, one at a time and from given variates, for tests/draw_laws.py. */
#include "sample.c"

#define NUM_VARIATES 7

void give(const double *rows, int count);
void take_notes(const wfb_segments *g, double *result);

/* A bridge's knots, without its tables' values. NULL if it is refused. */
wfb_pass *plan(const wfb_period *periods, size_t num_periods, double start, double end,
               double duration, double refinement)
{
    wfb_pass_spec spec = {periods,
                          num_periods,
                          1,
                          start,
                          .horizon = duration,
                          .far_low = end,
                          .far_high = end,
                          .refinement = refinement};
    wfb_pass *pass = calloc(1, sizeof *pass);
    pass->kernels = wfb_kernels_of(0, wfb_mutates(periods->theta));
    pass->pinned = 1, pass->anchor_angle = wfb_angle(start), pass->cut = 20;
    if (!wfb_model_init(&pass->model, &spec) && !wfb_plan(pass, &spec, NULL))
        return pass;
    wfb_pass_free(pass);
    return NULL;
}

size_t count_knots(const wfb_pass *pass) { return pass->num_knots; }

/* Each knot's time, that of the point which its step gives, and whether a stage opens there. */
void list_knots(const wfb_pass *pass, double (*rows)[3])
{
    for (const wfb_knot *knot = pass->knots; knot < pass->knots + pass->num_knots; knot++, rows++) {
        int last = knot + 1 == pass->knots + pass->num_knots;
        (*rows)[0] = knot->time, (*rows)[2] = knot->opens_stage;
        (*rows)[1] =
            last && !is_brief(pass, knot) ? knot->time + knot->step / 2 : resting_time(pass, knot);
    }
}

/* The angles at the share r of a span from a to b, in the stage of knot k. */
void fill(const wfb_pass *pass, size_t k, double a, double b, double span, double r, int n,
          const double *variates, double *angles, double *notes)
{
    const wfb_fill *own = span < QUICK_DURATION ? &pass->kernels->precise : &pass->kernels->quick;
    wfb_segments g = {{0}};
    double shares[1 + WFB_LANES] = {1};
    repeat(shares + 1, r);
    wfb_rng rng = {{{0}}};
    double x[1][WFB_LANES];
    int32_t flags[WFB_LANES];
    for (int done = 0; done < n; done += WFB_LANES) {
        give(variates + NUM_VARIATES * done, n - done);
        repeat(g.to, a), repeat(g.from, b), repeat(g.span, span);
        own->begin(&pass->knots[k].stage->potential, flags_of(ALL, flags), &rng, &g);
        int upper = g.pole[0] > 0;
        repeat(g.pole, 0), repeat(g.sign, 1); /* so that a frequency near 1 keeps its digits */
        own->shared(1, shares + 1, &rng, &g, x);
        for (int l = 0; l < WFB_LANES && done + l < n; l++)
            angles[done + l] = (upper ? -1 : 1) * wfb_angle(x[0][l]);
    }
    take_notes(&g, notes);
}

/* The angles at knot k, which opens a stage, between a and b at the scaled times `early` and
 * `late`, and from the chain's angle `node`. */
int change(const wfb_pass *pass, size_t k, double a, double b, double early, double late,
           double node, int n, const double *variates, double *angles, double *notes)
{
    shared_space space = {{0}};
    walk w = {pass, &pass->kernels->precise, .shared = 1, .on_node = ALL, .space = &space};
    double before[WFB_LANES];
    int error = WFB_OK;
    w.requests[0].next = pass->knots[k].time;
    for (int done = 0; done < n && !error; done += WFB_LANES) {
        give(variates + NUM_VARIATES * done, n - done);
        repeat(w.angle, node), repeat(w.known_angle, b), repeat(w.known_time, late);
        error = wfb_redraw_knot(&w, pass->knots + k, repeat(before, a), early);
        for (int l = 0; l < WFB_LANES && done + l < n; l++)
            angles[done + l] = w.known_angle[l];
    }
    take_notes(&w.segments, notes);
    wfb_scratch_free(&space.scratch);
    return error;
}

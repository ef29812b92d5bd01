/* Sixteen paths on their way down a pass. sample.c moves them from knot to knot, change.c draws
 * them where a stage opens, and walk.c fills in the times that they pass. */
#ifndef WFB_WALK_H
#define WFB_WALK_H

#include "choice.h"
#include "point.h"

#define EACH(lane) for (int lane = 0; lane < WFB_LANES; lane++)
#define EACH_IN(lane, set)                                                                         \
    EACH(lane)                                                                                     \
        if ((set) >> lane & 1)
#define ALL ((1u << WFB_LANES) - 1)
/* Below every time that can be wanted, and above the -1 that stands for none. */
#define BEFORE_ALL (-0.5)

/* A bit for each lane. Most work is the same in all of them, which then costs no test. */
typedef uint32_t lane_set;

typedef struct {
    const double *times;
    double *frequencies;
    size_t pending;       /* how many times are still to be drawn: the earliest */
    const wfb_tick *tick; /* in force at the latest of them */
    double next;          /* that time, scaled, or -1 if there is none */
} request;

typedef struct {
    wfb_scratch scratch;
    wfb_terms terms;
    wfb_choices *choices;
    wfb_meter meter;
    double slowest; /* the most time that a unit of scaled time takes */
    int apart; /* the paths have the same times, which are far enough apart for the quick fill */
} shared_space;

typedef struct {
    const wfb_pass *pass;
    const wfb_fill *fill;
    int shared; /* every lane has the same times and far point, and follows requests[0] */
    int width;  /* the lanes that hold paths */
    request requests[WFB_LANES];
    const wfb_knot *entry[WFB_LANES];
    lane_set boarded, entered, close, on_node;
    /* The chain's latest point: a node in the lanes `on_node`, and otherwise continuous. */
    WFB_ALIGNED int32_t node[WFB_LANES];
    double angle[WFB_LANES], time[WFB_LANES];
    /* The latest point of the path itself. It is stale while no requested time is near. */
    double known_angle[WFB_LANES], known_time[WFB_LANES];
    wfb_rng rng;
    wfb_segments segments;
    shared_space *space;
} walk;

static inline void find_next(request *q)
{
    if (q->pending == 0) {
        q->next = -1;
        return;
    }
    double time = q->times[q->pending - 1];
    while (time < q->tick->start)
        q->tick--;
    q->next = wfb_tick_read(q->tick, time);
}

/* Those of `among` that want a time above `floor`. */
static inline lane_set wanting(const walk *w, lane_set among, double floor)
{
    lane_set set = 0;
    if (w->shared)
        return w->requests[0].next > floor ? among : 0;
    EACH(l)
        set |= (lane_set)(w->requests[l].next > floor) << l;
    return set & among;
}

/* The set as the vector kernels take it. */
static inline const int32_t *flags_of(lane_set set, int32_t *flags)
{
    static const int32_t all[WFB_LANES] = {1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1};
    for (int l = 0; set != ALL && l < WFB_LANES; l++)
        flags[l] = set >> l & 1;
    return set == ALL ? all : flags;
}

static inline void copy(double *to, const double *from, lane_set set)
{
    if (set == ALL)
        memcpy(to, from, WFB_LANES * sizeof *to);
    else if (set)
        EACH_IN(l, set)
            to[l] = from[l];
}

static inline double *repeat(double *to, double value)
{
    EACH(l)
        to[l] = value;
    return to;
}

/* Begin segments in the active lanes, and harmless ones in the rest. */
void wfb_walk_begin(walk *w, const wfb_stage *stage, lane_set active, const double *from,
                    const double *from_time, const double *to, const double *to_time);

/* Carry the paths of the `moving` lanes down to new known points, drawing the times on the way. */
int wfb_walk_extend(walk *w, const wfb_stage *stage, lane_set moving, const double *angle,
                    const double *time);

#endif

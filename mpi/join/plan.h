/* What a pass of a join is to do. All calls are local. */
#ifndef DIBIT_MPI_JOIN_PLAN_H
#define DIBIT_MPI_JOIN_PLAN_H

#include "join/buckets.h"

enum { MOST_DESCENDED_TOP = 32 };

typedef enum { BUCKET_PASS, DESCENT_PASS, CROWD_PASS } pass_kind;

/* How hard a pass looks. */
typedef struct {
    uint32_t pass;       /* the number of those before it */
    uint32_t iterations; /* of NN-descent so far, with this pass */
    uint32_t
        widenings; /* the passes so far that repeated one of their kind, over the buckets or the crowds */
    pass_kind kind;
    float bucket_effort, leaf_effort; /* in a self-join, a row's buckets and its leaves in each */
    double recall;                    /* of the sample, before this pass */
} join_plan;

/* The depth of the lists for a top T. `asked` is --depth. */
size_t list_depth(const join_space *s, uint32_t top, double target, uint32_t asked);
/* The circles for NN-descent, and the depth that they need. */
void plan_circles(join_shape *shape);

/* Each side's fan-outs are the plan's efforts times these. The smaller side gets the larger share. */
void effort_shares(const join_shape *shape, float shares[SIDES]);
/* The fan-outs of one effort. */
void effort_fanouts(const join_shape *shape, float effort, float fanouts[SIDES]);
/* The plan's efforts for --probes, their product, which in a self-join is the leaves that a row goes
 * to; and the reverse. */
void plan_probes(const join_shape *shape, uint32_t probes, join_plan *plan);
uint32_t probes_of(const join_plan *plan);
/* `rules` has the join's goal; this adds what the plan decides. */
join_rules planned_rules(const join_rows *rows, join_rules rules, const join_plan *plan);

#endif

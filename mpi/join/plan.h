/* What a pass of a join is to do. All calls are local. */
#ifndef DIBIT_MPI_JOIN_PLAN_H
#define DIBIT_MPI_JOIN_PLAN_H

#include "join/buckets.h"

/* How hard a pass looks. */
typedef struct {
    uint32_t pass;                    /* the number of those before it */
    uint32_t iterations;              /* of NN-descent so far, with this pass */
    bool descending;                  /* this pass is one of them */
    float bucket_effort, leaf_effort; /* in a self-join, a row's buckets and a copy's leaves */
    float tail_weight;
    uint32_t depth;
    double recall; /* of the sample, before this pass */
} join_plan;

/* Each side's fan-outs are the plan's efforts times these. The smaller side gets the larger share. */
void effort_shares(const join_shape *shape, float shares[SIDES]);
/* The fan-outs of one effort. */
void effort_fanouts(const join_shape *shape, float effort, float fanouts[SIDES]);
/* The plan's efforts for --probes, their product, which in a self-join is the leaves that a row goes
 * to; and the reverse. */
void plan_probes(const join_shape *shape, uint32_t probes, join_plan *plan);
uint32_t probes_of(const join_plan *plan);
/* `rules` has the join's goal; this adds what the plan decides. */
bucket_rules planned_rules(join_rows *rows, bucket_rules rules, const join_plan *plan);

/* Rising ids. */
typedef struct {
    const uint64_t *ids;
    size_t count;
} id_list;

typedef struct {
    bucket_rules rules;
    id_list sampled[SIDES];    /* in a trial, their copies get ROUTE_SAMPLED */
    const bucket_trial *trial; /* makes the pass a trial, which moves only what that needs */
    found_store *found;        /* NULL in a trial */
    uint8_t *done;             /* [buckets]; the same on every rank */

    /* Called after each wave, when `found` and `done` can be saved. May be NULL. */
    dibit_status (*pause)(void *context);
    void *context;
} join_pass;

#endif

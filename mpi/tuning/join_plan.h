/* From the recall that was asked for to the fan-outs of a join.
 *
 * Whether two rows share a bucket, and then a leaf, follows from the centres alone. So the true pairs of a
 * sample are routed, which gives the least fan-out at which each would be found. No pair is searched for. */
#ifndef DIBIT_MPI_TUNING_JOIN_PLAN_H
#define DIBIT_MPI_TUNING_JOIN_PLAN_H

#include "join/pass.h"
#include "join/plan.h"
#include "tuning/join_truth.h"

/* The rows whose true neighbours a join finds. Where a trial tunes it, one of their equal parts measures
 * recall, and the rest tune. */
uint32_t sample_parts(const dibit_options *o, uint32_t top, bool by_descent);
uint64_t join_sample_rows(const dibit_options *o, uint32_t top, bool by_descent, uint64_t queries);

typedef struct {
    float key;
    float bucket_effort; /* the least at which the rows share a bucket */
} pair_facts;

typedef enum {
    FINDS_PAIRS,
    FINDS_MATCHES, /* also a pair for as large a share of the rows that have any */
    FINDS_LINKS    /* the same, but a row needs only a few of its pairs */
} tuning_goal;

/* The sample's true pairs. Starts as {0}. */
typedef struct {
    join_rows *rows;
    const join_truth *truth;
    tuning_goal goal;
    size_t count;
    known_pair *pairs;
    uint32_t *sampled; /* each one's row in the truth */
    pair_facts *facts;
    float *efforts; /* [count]: at the level being tuned */
    double *found;  /* [truth->count] */
    pool memory;
} join_tuner;

/* Collective. Routes the pairs of the rows for `use` to buckets. */
dibit_status tuner_open(join_tuner *t, join_rows *rows, const join_truth *truth, sample_use use,
                        tuning_goal goal);
void tuner_close(join_tuner *t);
/* Local. The least effort at which the buckets lose only `share` of what the target may miss; or infinity. */
float plan_buckets(join_tuner *t, double target, double share);
/* Collective. The least leaf effort that is safely at the target, or infinity, from a trial of the buckets.
 */
dibit_status plan_leaves(join_tuner *t, roster *members, node_store *store, join_rules rules, double target,
                         float *effort);

/* Local. The target for the pairs that meet, since a few of those are still lost. */
double meeting_target(const join_shape *shape, double target);

#endif

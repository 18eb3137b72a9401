/* Choosing how hard a join by buckets looks. It sets b->progress.plan and b->verdict, and runs no stage.
 * Calls are collective unless they say otherwise. */
#ifndef DIBIT_MPI_API_STAGES_BUCKET_PLAN_H
#define DIBIT_MPI_API_STAGES_BUCKET_PLAN_H

#include "api/stages/bucket_state.h"
#include "join/finish.h"

/* Starts as {0}. */
typedef struct {
    join_truth nearest; /* where it stands in for the join's own sample */
    join_tuner tuner;
    bool needs_trial; /* the plan is whole only after plan_by_trial */
} bucket_planner;

/* The true neighbours of a sample of the queries. */
dibit_status sample_truth(bucket_join *b, uint32_t top, float limit, join_truth *truth);
/* Plans each row's buckets from b->truth. */
dibit_status plan_routes(bucket_join *b, bucket_planner *p);
/* Plans the leaves in each, once the rows are routed. */
dibit_status plan_by_trial(bucket_join *b, bucket_planner *p);
/* Local. */
void bucket_planner_free(bucket_planner *p);
/* Measures the sample's recall so far, into b->survey. Sets the plan of one more pass, if one is needed and
 * may help. */
dibit_status plan_next_pass(bucket_join *b, bool *more);
/* Local. How much of each list is scored, from the last survey. */
finish_rules plan_finish(const bucket_join *b);

#endif

/* What the stages of a join by overlapping buckets share. All calls are local. */
#ifndef DIBIT_MPI_API_STAGES_BUCKET_STATE_H
#define DIBIT_MPI_API_STAGES_BUCKET_STATE_H

#include "join/learn_space.h"
#include "join/progress.h"
#include "tuning/join_plan.h"

typedef enum {
    BUCKETS_SERVE,
    /* Calibration found that they do not, and that these will do better. */
    COMPARE_ALL,
    SCAN_CELLS
} join_verdict;

/* The caller sets the first group of fields and zeroes the rest. It must not move afterwards. */
typedef struct {
    job *job;
    dibit_data *data[SIDES]; /* the same in a self-join */
    search_goal goal;
    dibit_metric metric;
    bool self, coded;
    bool marks_copies;  /* under a threshold, equal rows are listed for the first of them with an infinite
                           score */
    bool insists;       /* on buckets, whatever calibration finds */
    uint64_t reserved;  /* of the budget, for the caller */
    const char *folder; /* of a checkpoint, or NULL */
    /* Called between waves, when the join can be saved. */
    dibit_status (*pause)(void *context);
    void *context;

    join_verdict verdict;
    model own_model;
    row_supply supplies[SIDES];
    join_rows rows;
    found_store found;
    degree_sample degrees;
    join_truth truth;
    group_watch watch;
    list_survey survey;
    roster roster; /* of the pass under way */
    node_store store;
    bool has_cells; /* the rows' nearest buckets are known */
    join_progress progress;
    bool unsaved; /* there is progress that the checkpoint lacks */
    pass_tally tally;
    uint64_t scored; /* this rank's final scores */
    found_reader reader;
    pool memory;
} bucket_join;

static inline bool is_tuned(const bucket_join *b)
{
    return !b->job->options.probes;
}

/* Whether a light pass over the buckets is followed by NN-descent, until the sample has its recall. Longer
 * lists have too many pairs in their circles. */
static inline bool is_by_descent(const bucket_join *b)
{
    return b->self && b->goal.top && b->goal.top <= MOST_DESCENDED_TOP && isinf(b->goal.limit) &&
           is_tuned(b) && !b->coded && b->metric != DIBIT_INNER_PRODUCT && b->job->options.hops != DIBIT_NO;
}

/* Whether the first of equal rows stands for the rest. */
static inline bool merges_copies(const bucket_join *b)
{
    return b->goal.links || b->marks_copies;
}

static inline truth_request truth_request_of(const bucket_join *b, uint32_t top, float limit)
{
    const dibit_options *o = &b->job->options;
    return (truth_request){top, limit,
                           join_sample_rows(o, top, is_by_descent(b), b->data[QUERIES]->row_count),
                           sample_parts(o, top, is_by_descent(b)), .skips_surplus = merges_copies(b)};
}

static inline join_space outline_of(const bucket_join *b, const model *coded)
{
    return outline_space(&b->job->options, b->metric, b->data[MEMBERS]->shape, b->data[QUERIES]->shape,
                         coded);
}

static inline join_rules rules_of(bucket_join *b)
{
    const join_rules goal = {
        .self = b->self, .connects = b->goal.links, .top = b->goal.top, .limit = b->goal.limit};
    return planned_rules(&b->rows, goal, &b->progress.plan);
}

static inline uint64_t answered_rows(const join_truth *truth, sample_use use)
{
    uint64_t count = 0;
    for (size_t i = 0; i < truth->count; i++) count += truth->rows[i].use & use && truth->rows[i].pairs;
    return count;
}

#endif

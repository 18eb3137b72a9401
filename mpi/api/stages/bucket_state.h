/* What the stages of a join by overlapping buckets share. All calls are local. */
#ifndef DIBIT_MPI_API_STAGES_BUCKET_STATE_H
#define DIBIT_MPI_API_STAGES_BUCKET_STATE_H

#include "join/progress.h"
#include "join/space.h"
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
    double *sample_found; /* for each row of the truth */
    group_watch watch;
    routing routes;
    join_progress progress;
    bool unsaved; /* there is progress that the checkpoint lacks */
    pass_tally tally;
    found_reader reader;
    pool memory;
} bucket_join;

static inline bool is_tuned(const bucket_join *b)
{
    return !b->job->options.probes;
}

/* Whether the first of equal rows stands for the rest. */
static inline bool merges_copies(const bucket_join *b)
{
    return b->goal.links || b->marks_copies;
}

static inline truth_request truth_request_of(const bucket_join *b, uint32_t top, float limit)
{
    const dibit_options *o = &b->job->options;
    return (truth_request){top, limit, join_sample_rows(o, top, b->data[QUERIES]->row_count),
                           sample_parts(o, top), .skips_surplus = merges_copies(b)};
}

static inline join_space outline_of(const bucket_join *b, const model *coded)
{
    return outline_space(&b->job->options, b->metric, b->data[MEMBERS]->shape, b->data[QUERIES]->shape,
                         coded);
}

static inline bucket_rules rules_of(bucket_join *b)
{
    const bucket_rules goal = {
        .self = b->self, .links = b->goal.links, .top = b->goal.top, .limit = b->goal.limit};
    return planned_rules(&b->rows, goal, &b->progress.plan);
}

static inline uint64_t answered_rows(const join_truth *truth, sample_use use)
{
    uint64_t count = 0;
    for (size_t i = 0; i < truth->count; i++) count += truth->rows[i].use & use && truth->rows[i].pairs;
    return count;
}

#endif

/* The stages of a join by overlapping buckets. Calls are collective unless they say otherwise. */
#ifndef DIBIT_MPI_API_STAGES_BUCKET_JOIN_H
#define DIBIT_MPI_API_STAGES_BUCKET_JOIN_H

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
    double *sample_found; /* for each row of the truth */
    group_watch watch;
    routing routes;
    join_progress progress;
    bool unsaved; /* there is progress that the checkpoint lacks */
    pass_tally tally;
    found_reader reader;
    pool memory;
} bucket_join;

/* Local. Refuses a memory cap that is too small. `outline` is the index's model, or the one that would be
 * built.
 */
dibit_status bucket_join_check(const bucket_join *b, const model *outline);
/* Finds all the neighbours, and fills the report; unless it sets another verdict. */
dibit_status bucket_join_run(bucket_join *b);
/* For links, fills the report's recall, once b->watch has seen all the groups. */
void bucket_join_judge_groups(bucket_join *b);
dibit_status bucket_join_save(bucket_join *b);
/* As joiner_round. */
dibit_status bucket_join_next(bucket_join *b, uint64_t *next, const dibit_results **results);
/* Local. */
void bucket_join_close(bucket_join *b);

#endif

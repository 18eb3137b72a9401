/* How far a join has come, and keeping that in a checkpoint's work folder for any rank count. Calls are
 * collective. */
#ifndef DIBIT_MPI_JOIN_PROGRESS_H
#define DIBIT_MPI_JOIN_PROGRESS_H

#include "join/buckets.h"

/* How hard a pass looks. */
typedef struct {
    uint32_t pass, hops; /* those before it; the iterations of NN-descent, with this one */
    bool descending;
    float bucket_effort, leaf_effort; /* in a self-join, a row's buckets and a copy's leaves */
    float tail_weight;
    uint32_t depth;
    double recall; /* of the sample, before this pass */
} join_plan;

typedef struct {
    join_plan plan;
    uint8_t *done;       /* [buckets] */
    uint64_t generation; /* the saves so far */
} join_progress;

/* Replaces what was saved, atomically. */
dibit_status progress_save(const char *folder, const join_rows *rows, found_store *found, join_progress *p);
/* Leaves the generation 0 where nothing is saved. Adds the saved pairs to `found`. */
dibit_status progress_load(const char *folder, const join_rows *rows, found_store *found, join_progress *p);

#endif

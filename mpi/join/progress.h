/* How far a join has come, and keeping that in a checkpoint's work folder for any rank count. Calls are
 * collective. */
#ifndef DIBIT_MPI_JOIN_PROGRESS_H
#define DIBIT_MPI_JOIN_PROGRESS_H

#include "join/found.h"
#include "join/plan.h"

typedef struct {
    join_plan plan;
    uint8_t *done;       /* [buckets] */
    uint64_t generation; /* the saves so far */
    bool is_resumed;     /* the plan, the buckets done and the lists are an earlier run's */
} join_progress;

/* Replaces what was saved, atomically. */
dibit_status progress_save(const char *folder, found_store *found, join_progress *p);
/* Leaves the generation 0 where nothing is saved. Adds the saved pairs to `found`, and fills its rows' lists.
 */
dibit_status progress_load(const char *folder, found_store *found, join_progress *p);

#endif

/* A loaded index is calibrated on its own rows, and real queries may be harder. So a small share of them is
 * also searched exactly, and the effort is raised where they fall short. */
#ifndef DIBIT_MPI_TUNING_LIVE_H
#define DIBIT_MPI_TUNING_LIVE_H

#include "tuning/calibrate.h"

/* The caller sets the first group of fields and zeroes the rest. The same on every rank, but for the samples'
 * rows. */
typedef struct {
    search_plan plan, outline;
    double target; /* NAN where the effort is the user's */

    uint64_t seen, next_check, checks; /* queries: in all; the number of the next; checked under this plan */
    recall_measure measure, recent;    /* of those checks; of the sample */
    recall_sample sample;              /* the latest that were checked */
    recall_sample drawn;               /* those that wait for their check */
    uint64_t drawn_count;              /* on all ranks */
} live_check;

/* Collective. Call it before searching for `queries` with l->plan. */
dibit_status check_live(job *j, searcher *s, const search_goal *goal, const query_rows *queries,
                        live_check *l);
/* Local. */
void live_check_free(live_check *l);

#endif

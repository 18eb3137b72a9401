/* From rounds of groups to the output, with their scores and the report's facts about them. Calls are
 * collective unless they say otherwise. */
#ifndef DIBIT_MPI_DEDUP_GROUP_OUTPUT_H
#define DIBIT_MPI_DEDUP_GROUP_OUTPUT_H

#include "comm/sorter.h"
#include "output/output.h"

/* The caller sets the first group of fields and zeroes the rest. It must not move afterwards. */
typedef struct {
    job *job;
    output *output;
    uint64_t row_count, memory;
    column *ids;     /* the rows' own, where they were joined in another order; else NULL */
    column *vectors; /* in the joined order */
    dibit_metric metric;
    float limit;
    double scored_share; /* of the dropped rows, which are scored with their kept rows here */

    uint64_t kept, scored, missing; /* this rank's rows; of the scored ones, those that miss the limit */
    sorter sizes, restored;
    buffer wanted, scores, groups, starts, exact;
    row_block rows, converted, own_ids;
} group_output;

dibit_status groups_open(group_output *g);
/* Each rank gives the groups of the rows that follow those of the rank before it. */
dibit_status groups_write(group_output *g, const dibit_results *given);
/* Writes what is left, and fills the report. */
dibit_status groups_finish(group_output *g);
/* Local. Safe on {0}. */
void groups_close(group_output *g);

#endif

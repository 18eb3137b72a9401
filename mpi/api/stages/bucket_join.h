/* The stages of a join by overlapping buckets (join/bucket.h). Calls are collective unless they say
 * otherwise. */
#ifndef DIBIT_MPI_API_STAGES_BUCKET_JOIN_H
#define DIBIT_MPI_API_STAGES_BUCKET_JOIN_H

#include "api/stages/bucket_state.h"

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

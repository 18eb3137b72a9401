/* Filling the job's report after a join by buckets. */
#ifndef DIBIT_MPI_API_STAGES_BUCKET_REPORT_H
#define DIBIT_MPI_API_STAGES_BUCKET_REPORT_H

#include "api/stages/bucket_state.h"

/* Collective. The plan, and the work that was done. */
void report_join(bucket_join *b);
/* Local. The recall, with a warning where it falls short. `found` is as in plan_next_pass. */
void report_join_recall(bucket_join *b, const double *found);

#endif

/* Better cells for a large batch. An index learns its cells in two levels, which is quick but confines each
 * to its group. A few iterations of k-means over all of them at once mend that. */
#ifndef DIBIT_MPI_REFIT_H
#define DIBIT_MPI_REFIT_H

#include "query/shard.h"

enum { REFIT_ITERATIONS = 2, REFIT_ROWS_FOR_A_CELL = 40 };

/* Local. The memory that refit_cells takes; 0 where there are too many cells to compare a row with all. */
uint64_t refit_bytes(const model *m);
/* Collective. `out` borrows the shard's projection, and has its cells in one group. Free it with model_free.
 */
dibit_status refit_cells(job *j, shard *s, size_t step_rows, model *out);

#endif

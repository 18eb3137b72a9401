/* Scores are computed in float32, so wider values that lie far from the origin are first moved to it, which
 * changes no distance. */
#ifndef DIBIT_MPI_DATA_OFFSET_H
#define DIBIT_MPI_DATA_OFFSET_H

#include "data/data.h"

/* Collective. `*offset` is NULL where none helps. One `for_model` can be stored as a model's mean; else a
 * warning tells where float32 cannot tell the rows apart even so. */
dibit_status find_offset(job *j, dibit_data *rows, bool for_model, pool *memory, double **offset);
/* Local. `out` is of float32. */
dibit_status append_less_offset(const double *offset, const row_block *rows, row_block *out);

#endif

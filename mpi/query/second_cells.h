/* A second cell for every row. A query misses a row when it lies far along the row's residual, so the second
 * cell is the near one whose residual points elsewhere. This is the spilling of Sun, Simcha, Dopson, Guo and
 * Kumar, "SOAR: Improved Indexing for Approximate Nearest Neighbor Search". */
#ifndef DIBIT_MPI_SECOND_CELLS_H
#define DIBIT_MPI_SECOND_CELLS_H

#include "query/shard.h"

/* The nearest cells among which the second is chosen. */
enum { SECOND_CELL_CHOICES = 32 };

/* Local. */
bool can_have_second_cells(const shard *s);
/* Collective. Codes the rows again from their vectors, as the shard's ghost rows. */
dibit_status add_second_cells(job *j, shard *s);

#endif

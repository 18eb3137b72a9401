/* Queries gathered to be searched together. Vectors are kept dense or sparse as the index is, however given.
 */
#ifndef DIBIT_JOBS_SERVE_BATCH_H
#define DIBIT_JOBS_SERVE_BATCH_H

#include "base/memory.h"

typedef enum { QUERY_DENSE, QUERY_SPARSE, QUERY_ROWS } query_kind;

/* Starts as {0}. After a failed add it must be started again. */
typedef struct {
    const dibit_description *index;
    query_kind kind;
    size_t count;
    uint64_t dimension; /* sparse queries may have coordinates that no row of the index has */
    buffer values;      /* doubles, dibit_entry values or row ids */
    buffer starts;      /* sparse only: uint64_t [count + 1] */
} query_batch;

/* Empties the batch, keeping its memory. It then takes rows of the index, or else vectors. */
void batch_start(query_batch *batch, const dibit_description *index, bool takes_rows);
dibit_status batch_add_dense(query_batch *batch, const double *values, size_t count);
/* Sorts `entries` by index. */
dibit_status batch_add_sparse(query_batch *batch, dibit_entry *entries, size_t count);
dibit_status batch_add_row(query_batch *batch, uint64_t id);
void batch_free(query_batch *batch);

#endif

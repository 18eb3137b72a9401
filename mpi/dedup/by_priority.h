/* The rows in order of falling priority, and then of id. Both kinds of group keep their first row, so on
 * these they keep the highest. */
#ifndef DIBIT_MPI_DEDUP_BY_PRIORITY_H
#define DIBIT_MPI_DEDUP_BY_PRIORITY_H

#include "data/data.h"

enum { SORTED_IDS, SORTED_VECTORS, SORTED_RECORDS, SORTED_COLUMNS };

/* Starts as {0}, and must not move once filled. */
typedef struct {
    column columns[SORTED_COLUMNS]; /* an id is the row's own, as a uint64 */
    row_source spools[SORTED_COLUMNS];
    spool_space space;
} sorted_rows;

/* Collective. It keeps `memory` bytes of them out of scratch. */
dibit_status sort_by_priority(job *j, dibit_data *data, uint64_t memory, sorted_rows *sorted);
/* Local. Safe on {0}. */
void sorted_rows_free(sorted_rows *sorted);

#endif

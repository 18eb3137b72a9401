/* Ghost rows: copies of the rows' records, dealt to other cells or ranks than the rows themselves. A scan of
 * them names each candidate by the position of its owned row, which has the vector. They serve two ends.
 *
 * With hash tables, a ghost goes to the owner of each of the row's buckets, so that a query need go only to
 * the owners of its own. With cells, each row gets a ghost in its own cell and one in a second. */
#ifndef DIBIT_MPI_GHOSTS_H
#define DIBIT_MPI_GHOSTS_H

#include "job/job.h"
#include "query/layout.h"

/* A shortlist names a position in 32 bits. */
#define MOST_GHOSTED_ROWS (UINT32_MAX / 2)

/* Ghosts on their way. Each is bound for a bin: a cell, or with hash tables a rank. Starts as {0}. */
typedef struct {
    job *job;
    const model *model;
    size_t bins, entry_bytes;
    uint64_t *counts; /* [bins] */
    buffer staged;    /* page entries, with their bins for places */
    spool_space space;
    spool entries;
    pool memory;
} ghost_maker;

/* Local. Ghosts must then be added in order of position. `g` must not move afterwards. */
dibit_status ghosts_start(job *j, const model *m, uint64_t budget, ghost_maker *g);
/* Local. `row` is followed by its record. A failure shows in ghosts_flush. */
void ghosts_add_to_buckets(ghost_maker *g, const page_entry *row, uint64_t position);
/* Local. Returns the ghost's own record, or NULL on such a failure. */
uint8_t *ghosts_add(ghost_maker *g, uint32_t bin, const page_entry *row, const uint8_t *record,
                    uint64_t position);
dibit_status ghosts_flush(ghost_maker *g);
/* Collective. `ghosts` starts as {0}, and must not move afterwards. */
dibit_status ghosts_deal(ghost_maker *g, const row_layout *owned, uint64_t budget, row_layout *ghosts);
void ghost_maker_free(ghost_maker *g);

#endif

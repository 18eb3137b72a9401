/* How searched rows are divided among the ranks. */
#ifndef DIBIT_MPI_LAYOUT_H
#define DIBIT_MPI_LAYOUT_H

#include "comm/exchange.h"
#include "search/pages.h"

/* Rows of all ranks in one order, and this rank's run of them. A row's position is its number in that order.
 */
typedef struct {
    uint64_t *cell_starts; /* [cells + 1] */
    uint64_t *rank_starts; /* [ranks + 1] */
    uint32_t (*owners)[2]; /* [cells]: the first rank with rows of the cell, and the one after the last */
    page_set pages;
    pool memory;
} row_layout;

/* Local. Allocates the arrays, as zeros. */
dibit_status layout_open(row_layout *layout, size_t cells, size_t ranks);
/* Local. Fills `owners` from the starts. */
void layout_find_owners(row_layout *layout, size_t cells);
/* Local. What a rank may send in one delivery, given the memory for what arrives: all ranks may send to the
 * same one. */
uint64_t layout_step_bytes(uint64_t memory, int ranks);
/* Collective. Sends the page entries in transfer->out, and adds those that arrive to the pages. */
dibit_status layout_deliver(row_layout *layout, exchange *transfer, dibit_status status);
/* Local. Safe on {0}. */
void layout_close(row_layout *layout);

#endif

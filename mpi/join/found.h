/* The neighbours found so far, at their rows' homes. A top-T join keeps a list for each row, and a threshold
 * join all its pairs, in bins of consecutive rows. A pair may be given any number of times. Calls are
 * collective unless they say otherwise. */
#ifndef DIBIT_MPI_JOIN_FOUND_H
#define DIBIT_MPI_JOIN_FOUND_H

#include "base/bins.h"
#include "join/home.h"

/* Starts as {0}, and must not move once opened. */
typedef struct {
    const home *home; /* of the queries */
    uint32_t top;
    uint64_t part; /* as in join_budget */
    spool_space outgoing_space, bin_space;
    spool outgoing;    /* found_pair, not yet sent home */
    spill_array lists; /* candidate [top] */
    bins arrived;      /* found_pair; under a top T, only until spilled lists take them in */
    size_t bin_rows;
    uint64_t added;        /* the pairs given on this rank */
    uint64_t most_scratch; /* that all these have taken at once */
    buffer window, piece;
} found_store;

dibit_status found_open(found_store *f, const home *queries, uint32_t top, const join_budget *budget);
/* Local. Safe on {0}. */
void found_close(found_store *f);

/* Local; threads may call it at once. `store` is the found_store. */
dibit_status found_add(void *store, const found_pair *pairs, size_t count);
/* Sends home what was added. The ranks agree on `status` first. */
dibit_status found_deliver(found_store *f, dibit_status status);

/* Local. The lists of consecutive places, until the next call. */
dibit_status found_lists(found_store *f, size_t place, size_t count, const candidate **lists);
/* Local. Hands over all that a bin holds, as found_pair, a piece at a time. */
dibit_status found_read_bin(found_store *f, size_t bin, record_reader *read, void *context);

/* Turns a store into results, in order. Starts as {0}. */
typedef struct {
    buffer starts, neighbors, ids, scores, errors;
    dibit_results results;
} found_reader;

/* Gives each rank consecutive rows from `*next` on, in rank order, in up to `memory` bytes, and advances
 * `*next`.
 */
dibit_status found_next(found_store *f, uint64_t memory, uint64_t *next, found_reader *r);
/* Local. */
void found_reader_free(found_reader *r);

#endif

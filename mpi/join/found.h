/* The neighbours that a join has found, at their rows' homes: the scored entries of its lists, and pairs in
 * bins of consecutive rows. A threshold join has only pairs. A pair may be given any number of times. Calls
 * are collective unless they say otherwise. */
#ifndef DIBIT_MPI_JOIN_FOUND_H
#define DIBIT_MPI_JOIN_FOUND_H

#include "base/bins.h"
#include "join/rows.h"

/* Starts as {0}, and must not move once opened. */
typedef struct {
    join_rows *rows;
    home *home; /* of the queries */
    spool_space outgoing_space, bin_space;
    spool outgoing; /* found_pair, not yet sent home */
    bins arrived;   /* found_pair */
    size_t bin_rows;
    /* float [depth]: each entry's final key, or NAN. Where those are estimates, their errors follow. */
    home_array scores;
    uint64_t most_scratch; /* that all these have taken at once */
    buffer piece;
} found_store;

dibit_status found_open(found_store *f, join_rows *rows);
/* Local. Safe on {0}. */
void found_close(found_store *f);

/* Local; threads may call it at once. `store` is the found_store. */
dibit_status found_add(void *store, const found_pair *pairs, size_t count);
/* Sends home what was added. The ranks agree on `status` first. */
dibit_status found_deliver(found_store *f, dibit_status status);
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
/* Local. Fills `best` with what a row's list has given it, best first. There is room for a whole list. */
dibit_status found_in_list(found_store *f, uint64_t id, neighbor *best, size_t *count);
/* Local. */
void found_reader_free(found_reader *r);

#endif

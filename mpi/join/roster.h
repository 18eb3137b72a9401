/* The members of each bucket, listed at the rank that owns it. Calls are collective unless they say
 * otherwise.
 */
#ifndef DIBIT_MPI_JOIN_ROSTER_H
#define DIBIT_MPI_JOIN_ROSTER_H

#include "base/bins.h"
#include "join/rows.h"

/* Starts as {0}, and must not move once opened. */
typedef struct {
    join_rows *rows;
    size_t words;              /* of a member */
    uint64_t (*counts)[SIDES]; /* [buckets]; after roster_finish, the same on every rank */
    spool_space space;
    bins members;
    exchange exchange;
    buffer piece;
    pool memory;
} roster;

dibit_status roster_open(roster *r, join_rows *rows, size_t words);
/* Local. Returns the member's words to fill, or NULL. */
uint64_t *roster_add(roster *r, size_t bucket, join_side side);
/* Sends what was added. Members stay in the order of these calls, and then of the ranks. As exchange_stream.
 */
bool roster_send(roster *r, dibit_status *status);
dibit_status roster_finish(roster *r, dibit_status status);
/* Local, at the bucket's owner. Appends some of its members to `out`. */
dibit_status roster_read(roster *r, size_t bucket, join_side side, uint64_t first, uint64_t count,
                         buffer *out);
/* Local. Safe on {0}. */
void roster_close(roster *r);

#endif

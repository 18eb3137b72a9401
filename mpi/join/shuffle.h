/* Bringing a wave's copies to their buckets' owners. Calls are collective unless they say otherwise. */
#ifndef DIBIT_MPI_JOIN_SHUFFLE_H
#define DIBIT_MPI_JOIN_SHUFFLE_H

#include "join/plan.h"
#include "join/waves.h"

/* Where one side of a bucket lies in the store, and what has arrived of it. */
typedef struct {
    uint64_t offset, filled;
    uint8_t *pending; /* of a spilled store: the bytes not yet written */
    size_t pending_bytes, room;
} bucket_slot;

/* Starts as {0}. */
typedef struct {
    join_rows *rows;
    routing *routes;
    const join_pass *pass;
    uint64_t (*counts)[SIDES]; /* of the copies that travel */
    float *training_shares;    /* [buckets], in a trial */
    wave_budget budget;
    wave_dealer dealer;
    spill_array store; /* of bytes */
    bucket_slot (*slots)[SIDES];
    join_side side; /* under way */
    exchange exchange;
    buffer places, picks;
    pool memory;
} shuffle;

/* Counts the copies, and makes room for a wave of them: in scratch, for as large a wave as there is room for.
 */
dibit_status shuffle_open(shuffle *s, join_rows *rows, routing *routes, const join_pass *pass);
/* Fills the store with the wave that has been dealt. The status is this rank's own. */
dibit_status shuffle_wave(shuffle *s);
/* Local. One of this rank's buckets in that wave. */
bucket_rows shuffled_bucket(const shuffle *s, uint32_t number);
/* Local. */
void shuffle_close(shuffle *s);

#endif

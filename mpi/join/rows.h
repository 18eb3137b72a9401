/* The rows of a join: their homes, their codes and their lists. Calls are collective unless they say
 * otherwise.
 */
#ifndef DIBIT_MPI_JOIN_ROWS_H
#define DIBIT_MPI_JOIN_ROWS_H

#include <xxhash.h>

#include "comm/node.h"
#include "join/home.h"

/* Starts as {0}, and must not move. */
typedef struct {
    job *job;
    node node;
    join_space space;
    join_shape shape;
    join_budget budget;
    home homes[SIDES];
    home_array lists;  /* tile_entry [depth], of the side that asks */
    home_array hashes; /* XXH128_hash_t of each member, the same for equal rows, until those are set aside */
    /* Where the node holds them whole. The codes are followed by the rows or the circles. */
    shared_region shared_lists, shared_codes;
    uint8_t *locks, *circles;

    partition buckets;
    int32_t *owners;      /* [buckets]: the rank that lists each one's members */
    home_array cells;     /* uint16_t: each row's nearest bucket, for NN-descent */
    float usual_distance; /* as in point_run, at both levels */
    /* A bit for each row that asks: its codes cannot rank its neighbours; it may be such a row's neighbour.
     */
    uint64_t *crowded, *near_crowd;
    uint64_t most_scratch; /* of a stage's own files at once */
    pool memory;
} join_rows;

static inline bool is_self_join(const join_rows *rows)
{
    return !rows->shape.counts[QUERIES];
}

static inline join_side side_count(const join_rows *rows)
{
    return is_self_join(rows) ? QUERIES : SIDES;
}

/* The home of the rows that get neighbours. */
static inline home *query_home(join_rows *rows)
{
    return &rows->homes[asking_side(&rows->shape)];
}

/* The job, the space and the shape are set. Divides a rank's `budget`, reads all the rows and codes them.
 * Fails on an invalid one, or warns of those left out. */
dibit_status load_rows(join_rows *rows, const row_supply supplies[SIDES], uint64_t budget, bool hashes);
/* Local. Gives back the codes' memory. Under a threshold that of the rows goes too. */
void release_codes(join_rows *rows);
/* Local. What this rank keeps in scratch throughout. */
uint64_t rows_scratch_bytes(const join_rows *rows);
/* Safe on {0}. */
void close_rows(join_rows *rows);

#endif

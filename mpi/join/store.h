/* The rows that a node's ranks work on, in memory that they share. One node with room for them all holds the
 * codes and lists throughout. Otherwise the store holds *ghosts*: a copy of each row that some work needs,
 * once for the node. Calls are collective unless they say otherwise. */
#ifndef DIBIT_MPI_JOIN_STORE_H
#define DIBIT_MPI_JOIN_STORE_H

#include "join/rows.h"

/* Starts as {0}. */
typedef struct {
    join_rows *rows;
    holding holds;
    bool has_ghosts;
    row_store view;
    uint64_t *marks[SIDES]; /* a bit for each row that the node wants */
    uint32_t *ranks[SIDES];
    shared_region region;
    uint8_t *space; /* for the caller's own use, and then for the ghosts */
    uint64_t space_bytes;
} node_store;

/* Local. The most that a node's store may take. */
uint64_t store_limit(const join_rows *rows);
/* `wanted` bytes of space are taken as far as the budget allows. A region that s->region has already is used
 * if it is large enough. */
dibit_status store_open(node_store *s, join_rows *rows, holding holds, bool has_ghosts, uint64_t wanted);
/* Local. Safe on {0}. */
void store_close(node_store *s);

/* Wants no row, and agrees on `status`. */
dibit_status store_clear(node_store *s, dibit_status status);

/* Local; threads may call it at once. Returns whether the node did not want the row before. */
static inline bool store_want(node_store *s, join_side side, uint64_t id)
{
    uint64_t *word = &s->marks[side][id / 64];
    const uint64_t bit = (uint64_t)1 << id % 64;
    return !(__atomic_load_n(word, __ATOMIC_RELAXED) & bit) &&
           !(__atomic_fetch_or(word, bit, __ATOMIC_RELAXED) & bit);
}

/* Ends the wanting, and agrees on `status`. */
dibit_status store_number(node_store *s, dibit_status status);

typedef struct {
    uint64_t first, end; /* the first is a multiple of 64 */
} id_range;

/* Local. The wanted members from `first` on that fit in the space. */
id_range store_window(const node_store *s, uint64_t first);
/* Brings the wanted rows of each side's range from their homes, to the space from `offset` on. */
dibit_status store_fill(node_store *s, const id_range ranges[SIDES], uint64_t offset);
/* Merges the ghosts' lists into those at home. The ranks agree on `status` first. */
dibit_status store_return_lists(node_store *s, dibit_status status);

#endif

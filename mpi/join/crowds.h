/* A row is *crowded* if its whole list lies nearer than its code can rank, as in a tight cluster or in few
 * dimensions. Such rows start their lists again, and are joined from their vectors. */
#ifndef DIBIT_MPI_JOIN_CROWDS_H
#define DIBIT_MPI_JOIN_CROWDS_H

#include "join/rows.h"

static inline bool is_crowded(const join_shape *shape, const uint8_t *code, const tile_entry *list)
{
    return sharpens(shape->space) &&
           entry_key(list[shape->depth - 1]) < blurred_key((const tile_point *)code);
}

/* Collective. Marks the rows in and near crowds, or else `all`, and empties the lists of those in them. Gives
 * their number. */
dibit_status mark_crowds(join_rows *rows, bool all, uint64_t *count);

#endif

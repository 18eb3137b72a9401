/* All pairs of a leaf, a few hundred rows that lie near each other, in tiles. */
#ifndef DIBIT_JOIN_LEAF_H
#define DIBIT_JOIN_LEAF_H

#include "kernels/tile.h"

typedef struct {
    const tile_point **points;
    float *cutoffs; /* with room for a whole last panel; a reader may lower them */
    size_t count;
} leaf_side;

/* Gets the pairs within the cut-off of either end. Their numbers count from the two firsts. It may change
 * them. */
typedef void hit_reader(void *context, size_t first_query, size_t first_member, tile_hit *hits, size_t count);

typedef struct {
    size_t stride;
    void *tile; /* room for a panel */
    hit_reader *read;
    void *context;
} leaf_join;

/* Scores every query with every member. Where both sides start at the same point, the queries are the first
 * of the members, and each pair is scored once. Returns the pairs. */
uint64_t join_leaf(const leaf_join *how, const leaf_side *queries, const leaf_side *members);

#endif

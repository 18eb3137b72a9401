/* The local join of NN-descent (Dong, Charikar and Li, "Efficient K-Nearest Neighbor Graph Construction for
 * Generic Similarity Measures", 2011): a row's neighbours are compared with each other.
 *
 * A row's `circle` is the head of its list as the round began, and then some rows that list it. Only pairs
 * with a new entry are scored, since the others have met. */
#ifndef DIBIT_JOIN_DESCENT_H
#define DIBIT_JOIN_DESCENT_H

#include "join/worker.h"

enum { MOST_CIRCLE = 2 * SHORT_LIST };

typedef struct {
    size_t forward, reverse; /* entries; the second is a multiple of LIST_BLOCK */
} circle_shape;

/* Copies the head of a list, whose entries there then count as old. */
void start_circle(circle_shape shape, tile_entry *list, tile_entry *forward);
/* An entry of one row's list, on its way to the circle of the row that it names. */
typedef struct {
    uint64_t target;  /* that row, above 8 bits for the entry's place in the list */
    tile_entry entry; /* with the id of the list's own row */
} reverse_edge;

static inline reverse_edge reverse_edge_of(uint64_t id, tile_entry entry, size_t place)
{
    return (reverse_edge){entry_id(entry) << 8 | place, entry ^ (entry_id(entry) ^ id) << 1};
}

/* Adds edges to the circles of the rows from `first` on, whose `forward` entries are set. */
void add_reverse_edges(circle_shape shape, const tile_entry *forward, const tile_lists *reverse,
                       uint64_t first, const reverse_edge *edges, size_t count);

/* Lists the rows of a circle as a bucket's members, the new ones first. Returns how many there are, or 0
 * where they have no pair to score. */
size_t circle_members(circle_shape shape, const tile_entry *forward, const tile_entry *reverse,
                      uint64_t *members, size_t *fresh);
/* Asks the cache for what joining them will need. */
void fetch_circle(const join_worker *w, const uint64_t *members, size_t count);
void join_circle(join_worker *w, const uint64_t *members, size_t count, size_t fresh);

#endif

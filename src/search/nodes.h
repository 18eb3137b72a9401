/* The rows of a neighbour graph. A node is a sorted list of links to the nearest rows found so far, then its
 * point. Rows are known by their position in the order of cells, so near rows are near in memory.
 *
 * A circle is a few rows that should meet: each is offered to the others' lists. A row's circle has its first
 * links, and then rows that link to it from further away. Two members that are not fresh have met before. */
#ifndef DIBIT_SEARCH_NODES_H
#define DIBIT_SEARCH_NODES_H

#include "coding/projection.h"
#include "kernels/graph.h"

typedef struct {
    size_t stride;
    size_t width;             /* of a list */
    size_t forward, backward; /* the two parts of a circle; the second is a multiple of LINK_BLOCK */
} graph_shape;

static inline size_t list_bytes(const graph_shape *shape)
{
    return shape->width * sizeof(node_link);
}

static inline size_t point_bytes(const graph_shape *shape)
{
    return sizeof(node_point) + shape->stride;
}

/* Whole cache lines. */
static inline size_t node_bytes(const graph_shape *shape)
{
    return round_up(list_bytes(shape) + point_bytes(shape), 64);
}

static inline size_t circle_size(const graph_shape *shape)
{
    return shape->forward + shape->backward;
}

static inline void clear_links(node_link *links, size_t count)
{
    for (size_t i = 0; i < count; i++) links[i] = NO_LINK;
}

/* Writes the points of usable `rows`, each `apart` bytes after the last. */
dibit_status make_points(const model *m, const row_block *rows, int threads, uint8_t *out, size_t apart);

/* Starts a row's circle with its first links, which are no longer fresh in its list. */
void circle_start(const graph_shape *shape, node_link *list, node_link *circle);

/* A link, seen from its far end. */
typedef struct {
    node_link link;  /* to the row whose list holds it */
    uint64_t choice; /* its place in that list */
} backlink;

/* A row that many link to keeps those that put it first, since they have most to gain from it. */
void circle_admit(const graph_shape *shape, node_link *circle, const backlink *from);

#endif

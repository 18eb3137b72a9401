/* The top level of a join: buckets, whose centres alone are on every rank, and the buckets that each row goes
 * to.
 *
 * An iteration of NN-descent (Dong, Charikar and Li, "Efficient K-Nearest Neighbor Graph Construction for
 * Generic Similarity Measures") is routed here too. Each row forms a leaf with the rows that list it, and
 * scoring that leaf is the local join.
 *
 * Calls are collective unless they say otherwise. */
#ifndef DIBIT_MPI_JOIN_BUCKETS_H
#define DIBIT_MPI_JOIN_BUCKETS_H

#include "join/found.h"

/* The rows of a join, at home. Starts as {0}, and must not move. */
typedef struct {
    job *job;
    join_space space;
    join_shape shape;
    join_budget budget;
    home homes[SIDES];
    partition buckets;
    leaf_store leaves;    /* from a trial, for the pass that follows it */
    float usual_distance; /* as in point_run, at both levels */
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
    return &rows->homes[is_self_join(rows) ? MEMBERS : QUERIES];
}

/* k-means on a sample of the members, of which each rank holds its own. */
dibit_status learn_buckets(join_rows *rows);

/* Local. Fills choices[count][most_choices] for rows that lie end to end. */
dibit_status choose_buckets(const join_rows *rows, join_side side, const uint8_t *first, size_t count,
                            float fanout, centre_choice *choices);

#define NO_ROUTE UINT32_MAX

/* Where each row's copies go. Starts as {0}. */
typedef struct {
    bool descending; /* a route is a hash that names a leaf, rather than a bucket */
    size_t fanouts[SIDES];
    spill_array routes[SIDES]; /* for each row at home, uint32_t [fanout] */
    uint64_t (*counts)[SIDES]; /* [buckets]: of the copies, from all ranks */
    buffer window;
    pool memory;
} routing;

static inline uint32_t route_bucket(const routing *r, size_t buckets, uint32_t route)
{
    return r->descending ? (uint32_t)((uint64_t)route * buckets >> 32) : route & ~ROUTE_SAMPLED;
}

/* Each row goes to its nearest buckets. */
dibit_status route_to_buckets(join_rows *rows, const float fanouts[SIDES], routing *r);
/* For an iteration of NN-descent (Dong, Charikar and Li, "Efficient K-Nearest Neighbor Graph Construction for
 * Generic Similarity Measures", 2011). Each row names a leaf, to which it goes with all that list it, so the
 * local join is of a row's reverse neighbours. */
dibit_status route_to_neighbors(join_rows *rows, found_store *found, routing *r);
/* Local. Safe on {0}. */
void routing_free(routing *r);

#endif

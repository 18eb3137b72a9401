/* The leaves that a trial has learned on this rank, so that the join need not learn them again. */
#ifndef DIBIT_SEARCH_LEAF_STORE_H
#define DIBIT_SEARCH_LEAF_STORE_H

#include "base/spool.h"
#include "tables/partition.h"

/* Starts as {0}, which holds nothing. It must not move once opened. */
typedef struct {
    spool_space space;
    spool bytes;
    uint64_t *places; /* [buckets]: 1 + where a bucket's leaves start, or 0 */
    pool memory;
} leaf_store;

/* It keeps up to `memory` bytes out of scratch. */
dibit_status leaf_store_open(leaf_store *s, size_t buckets, const char *scratch, uint64_t memory);
void leaf_store_close(leaf_store *s);

static inline bool has_leaves(const leaf_store *s, uint32_t bucket)
{
    return s->places && s->places[bucket];
}

/* Threads may save at once, or load at once. `frame` is float [leaves->stride]. */
dibit_status save_leaves(leaf_store *s, uint32_t bucket, const float *frame, const partition *leaves);
dibit_status load_leaves(const leaf_store *s, uint32_t bucket, float *frame, partition *leaves);

#endif

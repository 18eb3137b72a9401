/* The keys of the paper's (K,L) tables. A key is a 32-bit hash of a table's number and its K bins, so that
 * all L tables can share one array of buckets. */
#ifndef DIBIT_TABLES_KEYS_H
#define DIBIT_TABLES_KEYS_H

#include "base/neighbor.h"
#include "coding/projection.h"

/* A row's own L buckets, and for each hash the bucket across its nearer edge. */
static inline uint32_t most_key_probes(const model *m)
{
    return m->table_count * (m->hashes + 1);
}

/* Writes `count` keys: the row's own in table order, then those across the nearest edges. `edges` is space
 * for K x L entries, needed where count > L. */
void make_keys(const model *m, const float *point, const row_facts *facts, size_t count, neighbor *edges,
               uint32_t *keys);

#endif

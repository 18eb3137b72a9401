/* Scoring the rows that a page's hash tables retrieve. A row counts once, however many tables hold it. */
#ifndef DIBIT_SEARCH_TABLE_SCAN_H
#define DIBIT_SEARCH_TABLE_SCAN_H

#include "estimate/estimator.h"
#include "kernels/hamming.h"
#include "search/pairing.h"
#include "tables/buckets.h"

/* So many queries go through a slice of rows while it is in the cache. A query's candidates wait until there
 * are enough for the MLE's vectors. */
enum { TABLE_QUERIES = 48, ESTIMATED_AT_ONCE = 48, MOST_PICKS = ESTIMATED_AT_ONCE + SLICE_ROWS + 8 };

typedef struct {
    uint64_t marks[BUCKET_ROWS / 64]; /* the rows that its buckets hold */
    size_t limit;     /* the least distance between codes that cannot be listed; see `limited` */
    float limited[3]; /* the cut-off and the range that `limit` is for */
    size_t lower;     /* its first probes, whose buckets belong to lower ranks */
    size_t waiting;
    uint32_t picks[MOST_PICKS];
    sliced_query sliced;
    uint16_t planes[2 * MOST_SLICED_PROJECTIONS];
} table_query;

/* One thread's. Starts as zeros. */
typedef struct {
    _Alignas(64) uint64_t slice[(2 * MOST_SLICED_PROJECTIONS + 1 + COUNTER_BITS) * SLICE_WORDS];
    uint8_t marking[BUCKET_ROWS];
    table_query queries[TABLE_QUERIES];
    uint16_t distances[MOST_PICKS];
    float rho[MOST_PICKS], ceilings[MOST_PICKS];
} table_space;

typedef struct {
    const sweep_rules *rules;
    const page *page;
    const estimator *estimator;
    const model *model;
    uint32_t first_key; /* as in scan_source */
    table_space *space;
} table_scan;

/* For up to TABLE_QUERIES. Returns the pairs that were retrieved. */
uint64_t scan_tables(const table_scan *t, routed_query *queries, size_t count);

#endif

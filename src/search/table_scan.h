/* Scoring the rows that a page's hash tables retrieve. A row counts once, however many tables hold it. */
#ifndef DIBIT_SEARCH_TABLE_SCAN_H
#define DIBIT_SEARCH_TABLE_SCAN_H

#include "estimate/estimator.h"
#include "search/pairing.h"
#include "tables/buckets.h"

/* So many queries go through a block of rows while its codes are in the cache. */
enum { TABLE_QUERIES = 24, TABLE_BLOCK_ROWS = 1024 };

/* One thread's. Starts as zeros. */
typedef struct {
    uint64_t marks[TABLE_QUERIES][BUCKET_ROWS / 64];
    uint32_t picks[TABLE_BLOCK_ROWS + 8];
    uint16_t differing[TABLE_BLOCK_ROWS];
    float rho[TABLE_BLOCK_ROWS], ceilings[TABLE_BLOCK_ROWS];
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

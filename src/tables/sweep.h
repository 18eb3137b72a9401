/* Scanning buckets for the rows that probe them. Choosing cells and searching cells both work this way. */
#ifndef DIBIT_TABLES_SWEEP_H
#define DIBIT_TABLES_SWEEP_H

#include <stdatomic.h>

#include "kernels/scan.h"
#include "tables/shortlist.h"

/* A row that looks for its nearest members. A member's key is its estimated squared distance. */
typedef struct {
    const void *point;      /* int16_t [stride]; with hash tables, the row's code */
    const uint32_t *probes; /* the likeliest first */
    uint32_t probe_count;
    float step;        /* of `point`; with hash tables, the row's length */
    float shift, tail; /* added to every key; multiplied by a member's tail and added */
    uint64_t id, label;
    shortlist list;
} routed_query;

/* Which members a query may pair with, by id. */
typedef enum { PAIR_ANY, PAIR_OTHERS, PAIR_LATER, PAIR_EARLIER } pair_rule;

static inline bool pair_allowed(pair_rule rule, uint64_t query_id, uint64_t member_id)
{
    if (rule == PAIR_LATER) return member_id > query_id;
    if (rule == PAIR_EARLIER) return member_id < query_id;
    return rule == PAIR_ANY || member_id != query_id;
}

static inline bool labels_match(dibit_match match, uint64_t query_label, uint64_t member_label)
{
    return (query_label == member_label) == (match == DIBIT_MATCH_SAME);
}

typedef struct {
    /* How many a list keeps. With 0 it keeps all within its cut-off, in memory from malloc that grows while
     * `room` lasts; the search is incomplete if `room` ends below zero. */
    uint32_t depth;
    atomic_llong *room;  /* entries */
    float error_margin;  /* keys are lowered by this many standard errors */
    pair_rule rule;      /* PAIR_LATER and PAIR_EARLIER are applied here */
    uint32_t copy_limit; /* a row with more equal rows before it is passed over */
    dibit_match match;
} sweep_rules;

/* The members behind a tile. */
typedef struct {
    scan_tile tile;
    const float *centre;    /* [stride] */
    const uint32_t *places; /* [blocks][BLOCK_ROWS] */
    const uint64_t *ids;    /* likewise; needed by the rules that compare ids */
    const uint64_t *labels; /* likewise; needed for a match */
} cell_tile;

/* One thread's space. */
typedef struct {
    int8_t *values;
    scan_hit *hits;
} sweep_space;

void sweep_space_init(sweep_space *space, size_t stride, size_t most_blocks, pool *memory);
/* Offers the bucket's members to queries indexes[0..count). */
void sweep_bucket(sweep_space *space, const sweep_rules *rules, const cell_tile *b, routed_query *queries,
                  const uint32_t *indexes, size_t count);
/* Makes room for BLOCK_ROWS more entries, by a cut or by growing. False where the rules' room has run out. */
bool sweep_make_room(const sweep_rules *rules, shortlist *list);

/* For each bucket, the queries that probe it. Every query's first bucket is swept in a pass before the rest,
 * which leaves its cut-off tight. Starts as {0}. */
typedef struct {
    buffer starts, indexes; /* uint32_t */
    uint32_t first_bucket, bucket_count;
} cell_queries;

enum { SWEEP_PASSES = 2 };

/* All probes lie in the given range of buckets. Where cut-offs are `fixed`, all are in the last pass. */
dibit_status cell_queries_make(cell_queries *it, const routed_query *queries, size_t count, bool fixed,
                               uint32_t first_bucket, uint32_t bucket_count);
void cell_queries_free(cell_queries *it);

static inline size_t queries_of_cell(const cell_queries *it, size_t pass, uint32_t bucket_id,
                                     const uint32_t **indexes)
{
    const uint32_t *start =
        (const uint32_t *)it->starts.data + pass * it->bucket_count + (bucket_id - it->first_bucket);
    *indexes = (const uint32_t *)it->indexes.data + start[0];
    return start[1] - start[0];
}

#endif

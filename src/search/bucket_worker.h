/* A bucket's rows, its leaves and one thread's space, as the join of a bucket and its trial share them. */
#ifndef DIBIT_SEARCH_BUCKET_WORKER_H
#define DIBIT_SEARCH_BUCKET_WORKER_H

#include "base/spill_array.h"
#include "search/candidates.h"
#include "search/join_space.h"
#include "search/leaf_store.h"
#include "search/long_list.h"

/* A copy's route is its bucket and these flags; or in an NN-descent iteration, a hash that names its leaf. */
#define ROUTE_SAMPLED 0x80000000U /* the row is in a known pair of a trial */

enum { LEAST_CHUNK = 256 /* rows */, LEAF_ITERATIONS = 2 };

typedef struct {
    uint64_t query, member;
} known_pair;

/* The same for every bucket of a pass. */
typedef struct {
    const join_space *space;
    bool self;
    bool links;      /* just enough pairs to connect the rows that meet the threshold */
    bool descending; /* routes name the leaves */
    uint32_t top;    /* 0: all pairs within the limit */
    uint32_t depth;  /* of a row's list of tile keys */
    float limit;
    float fanouts[SIDES]; /* the leaves that a copy goes to */
    float usual_distance; /* as in point_run */
    point_rule points;
    size_t most_leaves;
    leaf_store *store;
    uint64_t seed;
} bucket_rules;

/* A copy is a join_row. In a top-T join, a query's is followed by uint32_t [top]: ids that its list holds for
 * good or NO_KNOWN_ID, which saves scoring them again. */
#define NO_KNOWN_ID UINT32_MAX

static inline size_t known_id_bytes(uint32_t top, bool self, join_side side)
{
    return self || side == QUERIES ? round_up(top * sizeof(uint32_t), 8) : 0;
}

static inline size_t copy_bytes(const bucket_rules *rules, join_side side)
{
    return join_row_bytes(rules->space, side) + known_id_bytes(rules->top, rules->self, side);
}

/* Each side's copies lie end to end in `store`, an array of bytes, in order of id. */
typedef struct {
    uint32_t number;
    const spill_array *store;
    uint64_t offsets[SIDES];
    size_t counts[SIDES];
    size_t members; /* of the whole bucket, of which a trial brings only some */
} bucket_rows;

/* Some rows of one side, made ready for the tiles. */
typedef struct {
    join_side side;
    size_t first, count, width;
    const uint8_t *rows;
    size_t fanout, pitch; /* the most leaves of a row; the same, padded */
    buffer window, points;
    buffer leaves;  /* uint16_t [count][pitch] */
    buffer entries; /* uint64_t: a leaf above a row, sorted */
    /* Of the leaf under way. */
    buffer leaf_points, leaf_cutoffs, leaf_marks;
} bucket_chunk;

/* One thread's space. The caller sets the first group of fields and zeroes the rest. */
typedef struct {
    const bucket_rules *rules;
    uint64_t budget; /* for chunks */
    dibit_status (*emit)(void *context, const found_pair *pairs, size_t count);
    void *context;

    uint64_t pairs, chunked; /* scored in tiles so far; buckets that did not fit */
    partition leaves;
    buffer frame, spare, tile, choices, scoring, found;
    buffer lists, cutoffs, parents, sorting, ids, leaf_sizes, leaf_bits, lonely;
    bucket_chunk chunks[2];
} bucket_worker;

/* The centres in a bucket of so many members. */
size_t leaf_count(size_t members, size_t most_leaves);
/* The share of a bucket's members that its centres are learned from, and whether a row is among them. */
float training_share(size_t members, size_t most_leaves);
static inline bool trains_leaves(uint64_t id, uint32_t number, uint64_t seed, float share)
{
    return row_chance(id, seed + number) < share;
}

/* A worker's memory beside its budget, and what each row of a chunk takes of that. */
uint64_t bucket_fixed_bytes(size_t stride, size_t most_leaves);
uint64_t chunk_row_bytes(const bucket_rules *rules, join_side side, bool spilled);

/* For the files that share this work. */
dibit_status find_leaves(bucket_worker *w, const bucket_rows *bucket);
dibit_status read_chunk(const bucket_worker *w, const bucket_rows *bucket, join_side side, size_t first,
                        size_t count, bucket_chunk *c);
dibit_status place_chunk(bucket_worker *w, bucket_chunk *c);

static inline const join_row *chunk_row(const bucket_chunk *c, size_t row)
{
    return (const join_row *)(c->rows + row * c->width);
}

/* Buffers are not aligned to cache lines; the tiles' are, by starting this far in. */
static inline void *on_cache_line(const buffer *b)
{
    return b->data + -(uintptr_t)b->data % 64;
}

#endif

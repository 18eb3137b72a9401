/* The sizes of a join, and how a rank's memory is divided. All of it is local, the same on every rank, and
 * shared with the forecast. */
#ifndef DIBIT_MPI_JOIN_BUDGET_H
#define DIBIT_MPI_JOIN_BUDGET_H

#include "search/bucket.h"

enum { TRAINING_ROWS_FOR_A_BUCKET = 128, BUCKET_ITERATIONS = 8 };

typedef struct {
    uint64_t counts[SIDES]; /* no queries in a self-join */
    size_t widths[SIDES];   /* of a join_row */
    size_t stride, buckets;
    uint32_t top, ranks, threads;
} join_shape;

typedef struct {
    uint64_t block; /* the bytes of the rows that a rank sends from in one exchange */
    uint64_t part; /* of each of: stored leaves, pairs on their way home, their bins' buffers, and those bins'
                      content */
    uint64_t held; /* by the rows and the lists, where they stay in memory */
    uint64_t remaining; /* for the stage under way */
    bool rows_spilled, lists_spilled;
} join_budget;

static inline size_t copy_width(const join_shape *shape, join_side side)
{
    return shape->widths[side] + known_id_bytes(shape->top, !shape->counts[QUERIES], side);
}

static inline uint64_t bucket_bytes(const join_shape *shape, const uint64_t counts[SIDES])
{
    return counts[MEMBERS] * copy_width(shape, MEMBERS) + counts[QUERIES] * copy_width(shape, QUERIES);
}

/* The buckets follow from the row counts and T alone, unless `asked`. So many `probes` that a small set's
 * rows would go to most buckets leave it as one. */
size_t bucket_count(const uint64_t counts[SIDES], uint32_t top, uint32_t asked, uint32_t probes);
/* The most leaves in a bucket, which bounds what learning them takes. */
size_t most_leaves(const join_shape *shape);

/* What every rank keeps throughout. `sample_rows` are those that recall is measured on. */
uint64_t join_fixed_bytes(const join_shape *shape, uint64_t sample_rows);
uint64_t least_join_budget(const join_shape *shape, uint64_t sample_rows);
join_budget divide_join_budget(const join_shape *shape, uint64_t sample_rows, uint64_t budget);
/* The rows in a block of one side. */
size_t block_rows(const join_shape *shape, const join_budget *budget, join_side side);

/* How many buckets a rank takes at once, and where it keeps them. */
typedef struct {
    bool spilled;
    uint64_t capacity; /* bytes of copies on a rank */
    uint64_t least;    /* the largest bucket's */
    uint64_t sending;  /* the most that a block's copies take */
    uint64_t worker;   /* for each thread's chunks, or together for the buffers of a spilled wave */
    uint64_t memory;   /* what all that is expected to take */
} wave_budget;

/* `counts` are of each bucket's copies, of which a row has up to `fanouts`. */
wave_budget divide_wave_budget(const join_shape *shape, const join_budget *budget, const bucket_rules *rules,
                               uint64_t (*counts)[SIDES], const size_t fanouts[SIDES]);
/* Whether the rows' routes go to scratch. */
bool routes_spill(const join_shape *shape, const join_budget *budget, const size_t fanouts[SIDES]);
uint64_t route_bytes(const join_shape *shape, const size_t fanouts[SIDES]);

#endif

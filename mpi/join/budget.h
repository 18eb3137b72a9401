/* The sizes of a join, and how memory is divided. All of it is local, and shared with the forecast. */
#ifndef DIBIT_MPI_JOIN_BUDGET_H
#define DIBIT_MPI_JOIN_BUDGET_H

#include "join/bucket.h"
#include "join/descent.h"

enum {
    LONGEST_RUN = 4 * PANEL_ROWS,
    TRAINING_ROWS_FOR_A_BUCKET = 128,
    BUCKET_ITERATIONS = 8,
    MOST_TIES = 54 /* beyond a true top T */
};

/* For the final scores, each window of vectors takes a reading of the queries. So there are no more than this
 * unless the cap says so. */
enum { USUAL_WINDOWS = 4 };

typedef struct {
    const join_space *space;
    uint64_t counts[SIDES]; /* no queries in a self-join */
    size_t buckets;
    uint32_t top;
    size_t depth;        /* of a list; 0 under a threshold */
    circle_shape circle; /* zeros without NN-descent */
    uint64_t sample;     /* the rows that recall is measured on */
    uint64_t kept_bytes; /* of all the rows that homes must keep a copy of */
    uint32_t ranks, threads;
} join_shape;

static inline join_side asking_side(const join_shape *shape)
{
    return shape->counts[QUERIES] ? QUERIES : MEMBERS;
}

/* The buckets follow from the row counts and T alone, unless `asked`. So many `probes` that a small set's
 * rows would go to most buckets leave it as one. */
size_t bucket_count(const uint64_t counts[SIDES], uint32_t top, uint32_t asked, uint32_t probes);

/* What a node's store holds of each row. */
typedef enum { HOLDS_CODES = 1, HOLDS_ROWS = 2, HOLDS_LISTS = 4 } holding;

/* That of a pass over the buckets. */
static inline holding usual_holding(const join_shape *shape)
{
    return HOLDS_CODES | (shape->top ? HOLDS_LISTS : HOLDS_ROWS);
}

uint64_t held_bytes(const join_shape *shape, holding holds, join_side side);
/* The same for all the rows. */
uint64_t all_held_bytes(const join_shape *shape, holding holds);
/* A larger bucket is cut into parts, which are joined two at a time. The cap has no say in it. */
size_t task_rows(const join_shape *shape, holding holds);
/* What a store takes beside its rows, and the least in all. */
uint64_t store_fixed_bytes(const join_shape *shape);
uint64_t least_store_bytes(const join_shape *shape, holding holds);

typedef struct {
    uint64_t block;   /* the bytes of a rank's rows in one exchange */
    uint64_t part;    /* of each of: bins' buffers, those bins' content, and pairs on their way home */
    bool is_whole;    /* one node holds every code and list throughout */
    bool is_spilled;  /* or else the homes keep theirs in scratch */
    bool spills_kept; /* the same for their copies of the rows */
    uint64_t held;    /* by a rank, for all that stays in memory */
    uint64_t stage;   /* what is left to a rank for the stage under way, or for its share of a store */
} join_budget;

/* What every rank keeps throughout. */
uint64_t join_fixed_bytes(const join_shape *shape);
/* The codes, lists and circles of all the rows, with the rows themselves under a threshold. */
uint64_t whole_bytes(const join_shape *shape);
uint64_t least_join_budget(const join_shape *shape);
join_budget divide_join_budget(const join_shape *shape, bool is_one_node, uint64_t budget);
/* The rows that a thread takes at once, and those in a block. Both are multiples of 64. */
size_t run_rows(const join_shape *shape, join_side side);
size_t block_rows(const join_shape *shape, const join_budget *budget, join_side side);

#endif

/* Each row of a join has a home rank, which reads it, codes it and writes its neighbours. Blocks of
 * consecutive rows are dealt round the ranks, wherever the rows came from. So in each `step` every rank has
 * one block, and the blocks are in order of id. Calls are collective unless they say otherwise. */
#ifndef DIBIT_MPI_JOIN_HOME_H
#define DIBIT_MPI_JOIN_HOME_H

#include "base/spill_array.h"
#include "base/spool.h"
#include "index/encode.h"
#include "join/budget.h"

/* Where one side's rows come from. */
typedef struct {
    column *rows;
    bool encodes; /* they are vectors, which are to be joined as records */
    bool judged;  /* those that are left out have been told of already */
} row_supply;

/* Rows are read again when they are needed, unless that would take messages or coding. */
static inline bool needs_keeping(const row_supply *supply)
{
    return supply->encodes || (supply->rows->any_held && supply->rows->team->size > 1);
}

/* An item for each row: of all rows in the node's memory, or else of this rank's own. Starts as {0}. */
typedef struct {
    size_t item_bytes;
    uint8_t *shared; /* by id */
    spill_array own; /* by place */
} home_array;

/* One thread's buffers for a run of rows. */
typedef struct {
    row_block stored;
    buffer kept, rows, codes, lists, items, spare;
} run_space;

/* One side's rows on this rank. A row's `place` is its number here. Starts as {0}. */
typedef struct {
    job *job;
    const join_space *space;
    join_side side;
    uint64_t count; /* on all ranks */
    size_t block, run, steps, own;
    uint64_t step_bytes; /* what a rank sends in one exchange */

    row_supply supply;
    home_array kept;     /* as they are stored, or their records */
    uint8_t *whole_rows; /* by id, where the node holds them; else NULL */
    home_array codes;
    /* A bit for each row: that has no neighbours and is nobody's; whose answer other rows settle. */
    uint64_t *left_out, *surplus;
    run_space *spaces; /* [threads] */
    pool memory;
} home;

/* Consecutive rows at home: a block, or a run within one. */
typedef struct {
    uint64_t first; /* id */
    size_t place, count;
} home_block;

static inline home_block block_of_rank(const home *h, size_t step, int rank)
{
    const uint64_t first =
        min_size((step * (uint64_t)h->job->team->size + (uint64_t)rank) * h->block, h->count);
    return (home_block){first, min_size(step * h->block, h->own), min_size(h->block, h->count - first)};
}

static inline home_block home_block_at(const home *h, size_t step)
{
    return block_of_rank(h, step, h->job->team->rank);
}

static inline int home_rank(const home *h, uint64_t id)
{
    return (int)(id / h->block % (uint64_t)h->job->team->size);
}

static inline bool is_home(const home *h, uint64_t id)
{
    return home_rank(h, id) == h->job->team->rank;
}

static inline size_t home_place(const home *h, uint64_t id)
{
    return id / h->block / (uint64_t)h->job->team->size * h->block + id % h->block;
}

static inline home_block home_row(const home *h, uint64_t id)
{
    return (home_block){id, home_place(h, id), 1};
}

static inline bool has_bit(const uint64_t *bits, uint64_t place)
{
    return bits[place / 64] >> place % 64 & 1;
}

static inline void set_bit(uint64_t *bits, uint64_t place)
{
    bits[place / 64] |= (uint64_t)1 << place % 64;
}

/* Whether the row goes to buckets. */
static inline bool is_joined(const home *h, size_t place)
{
    return !has_bit(h->left_out, place) && !has_bit(h->surplus, place);
}

/* Makes a copy of the rows if they need one. */
dibit_status home_open(home *h, job *j, const join_shape *shape, const join_budget *budget, join_side side,
                       const row_supply *supply);
/* The same rows, in the same places, from another supply and in another space. They have no codes. */
dibit_status home_open_like(home *h, const home *other, const join_space *space, const row_supply *supply);
/* Local. Safe on {0}. */
void home_close(home *h);

/* These are local, and threads may call them at once. */
dibit_status array_open(const home *h, home_array *a, size_t item_bytes, bool spills);
/* Points at a run's items: in place, or else read into `window`. */
dibit_status array_read_run(const home_array *a, home_block run, buffer *window, void *items);
/* The same without reading, for items that will all be written. */
dibit_status array_claim_run(const home_array *a, home_block run, buffer *window, void *items);
dibit_status array_write_run(const home_array *a, home_block run, const void *items);
/* A run's rows as they are stored. `out` borrows from `space`. */
dibit_status read_stored_rows(const home *h, home_block run, run_space *space, row_block *out);
/* The same as whole rows, end to end. */
dibit_status read_whole_rows(const home *h, home_block run, run_space *space, const uint8_t **rows);

/* Threads call it at once, for runs that start at multiples of 64. */
typedef dibit_status run_visitor(void *context, home_block run, run_space *space);

/* Local. Visits this rank's rows of some steps. */
dibit_status visit_steps(home *h, size_t first, size_t end, run_visitor *visit, void *context);
/* Visits all the rows. The error is that of the earliest run, on any number of ranks. */
dibit_status visit_rows(home *h, run_visitor *visit, void *context);

/* The same in a scattered order. In the order of their ids, sorted rows would each be the nearest so far to
 * some row ahead of them. */
dibit_status visit_rows_scattered(home *h, run_visitor *visit, void *context);

/* Gives every rank the whole rows of some rising ids. */
dibit_status share_home_rows(home *h, const uint64_t *ids, size_t count, buffer *all);

/* Sends each record to the home of the row whose id it starts with, and empties `records`. The ranks agree on
 * `status` first, and on the result. */
dibit_status send_home(const home *h, spool *records, size_t record_bytes, record_reader *read, void *context,
                       dibit_status status);

#endif

/* Each row of a join has a home rank, which keeps it and collects its neighbours. Blocks of consecutive rows
 * are dealt round the ranks, wherever the rows came from. So in each `step` every rank has one block, and the
 * blocks are in order of id. Calls are collective unless they say otherwise. */
#ifndef DIBIT_MPI_JOIN_HOME_H
#define DIBIT_MPI_JOIN_HOME_H

#include "base/spool.h"
#include "index/encode.h"
#include "join/budget.h"

/* Where one side's rows come from. */
typedef struct {
    column *rows;
    bool encodes; /* they are vectors, which are to travel as records */
    bool judged;  /* those that are left out have been told of already */
} row_supply;

/* One side's rows on this rank. A row's `place` is its number here. Starts as {0}. */
typedef struct {
    job *job;
    const join_space *space;
    join_side side;
    uint64_t count; /* on all ranks */
    size_t block, steps, own, width;
    uint64_t step_bytes; /* what a rank sends in one exchange */
    spill_array rows;    /* join_row */
    uint64_t *surplus;   /* a bit for each row that stays at home, since other rows settle its answer */
    buffer window;
    pool memory;
} home;

typedef struct {
    uint64_t first; /* id */
    size_t place, count;
} home_block;

static inline home_block home_block_at(const home *h, size_t step)
{
    const team *t = h->job->team;
    const uint64_t first = min_size((step * (uint64_t)t->size + (uint64_t)t->rank) * h->block, h->count);
    return (home_block){first, min_size(step * h->block, h->own), min_size(h->block, h->count - first)};
}

static inline int home_rank(const home *h, uint64_t id)
{
    return (int)(id / h->block % (uint64_t)h->job->team->size);
}

static inline size_t home_place(const home *h, uint64_t id)
{
    return id / h->block / (uint64_t)h->job->team->size * h->block + id % h->block;
}

static inline bool is_surplus(const home *h, size_t place)
{
    return h->surplus[place / 64] >> place % 64 & 1;
}

/* Local. Whether the row goes to buckets. */
bool travels(const home *h, size_t place, const join_row *row);

dibit_status home_open(home *h, job *j, const join_space *space, join_side side, const join_shape *shape,
                       const join_budget *budget);
/* Reads all the rows. Fails on an invalid one, or warns of those left out. */
dibit_status home_load(home *h, const row_supply *supply);
/* Local. A step's rows, until the next call. */
dibit_status home_read(home *h, home_block block, const uint8_t **rows);
dibit_status home_read_row(home *h, uint64_t id, const join_row **row);
/* Local. Safe on {0}. */
void home_close(home *h);

/* Local. Appends `stored` rows, of any type, to `out` as join_rows of `space`, without their ids. */
dibit_status append_join_rows(const job *j, const join_space *space, join_side side, const row_block *stored,
                              buffer *out);
/* Gives every rank the rows of some rising ids. */
dibit_status share_home_rows(home *h, const uint64_t *ids, size_t count, buffer *all);
/* Gives every rank the rows that each has in `own`, in order of id. */
dibit_status share_join_rows(team *t, size_t width, const buffer *own, buffer *all);

/* Sends each record to the home of the row whose id it starts with, and empties `records`. The ranks agree on
 * `status` first, and on the result. */
dibit_status send_home(const home *h, spool *records, size_t record_bytes, record_reader *read, void *context,
                       dibit_status status);

#endif

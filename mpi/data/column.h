/* One value for each row of a data set (its vectors, names or coded records), wherever the rows lie. */
#ifndef DIBIT_MPI_COLUMN_H
#define DIBIT_MPI_COLUMN_H

#include "base/id_set.h"
#include "coding/gaussian.h"
#include "comm/exchange.h"

enum { ANY_RANK = -1 };

/* Consecutive rows from one place. Every rank lists the same pieces. */
typedef struct {
    uint64_t count;
    int holder;          /* the one rank that can read them, or ANY_RANK for a file that all can */
    row_source source;   /* set where they can be read; owned by the column, and closed if `close` is set */
    uint64_t skip;       /* the first row's place in `source` */
    const char *origin;  /* the file's name, for messages; copied; may be NULL */
    uint64_t origin_row; /* the first row's place in that file */
    uint64_t first;      /* its id; set by column_add */
} column_piece;

/* Starts as {.team = ..., .shape = ...}. */
typedef struct {
    team *team;
    row_shape shape;
    uint64_t count;
    uint64_t bytes; /* of all rows; whoever adds rows of varying size keeps it */
    bool any_held;  /* some piece has a holder */
    buffer pieces;
    const id_set *subset; /* of a column of some rows: their ids in the whole; else NULL */
} column;

/* Local, but every rank makes the same calls. Takes over the piece's source, even on failure. */
dibit_status column_add(column *c, const column_piece *piece);
/* Collective. Each rank adds `count` rows that it holds, from `skip` on in `source`, which the column
 * borrows. */
dibit_status column_add_held(column *c, const row_source *source, uint64_t skip, uint64_t count);

/* Appends to `out` what rows of another column stand for, given the id of the first. */
typedef dibit_status row_change(const void *context, uint64_t first, const row_block *rows, row_block *out);
/* Local. A column of `shape` that reads `base` and changes its rows. `base` and `context` must outlive it. */
dibit_status column_view(const column *base, row_shape shape, row_change *change, const void *context,
                         column *view);

/* Local. The rows of `base` that are in `ids`, numbered from 0. Both must outlive it. */
dibit_status column_subset(const column *base, const id_set *ids, column *view);

/* Collective. Each rank asks for its own range, maybe empty, which replaces the content of `out`.
 * Held rows travel in steps of a few MiB, so the holder's memory does not grow with what is asked of it.
 * Where no piece is held it sends nothing. The status is this rank's own: agree on it. */
dibit_status column_read(column *c, uint64_t first, size_t count, row_block *out);
/* Collective. The same for any ids, in any order, with repeats. The ranks agree on the status. */
dibit_status column_gather(column *c, const uint64_t *ids, size_t count, row_block *out);
/* Collective. The rows `first` to `end` of a seeded sample of `size` rows (coding/gaussian.h). */
dibit_status column_sample(column *c, uint64_t seed, random_stream stream, uint64_t size, uint64_t first,
                           uint64_t end, row_block *out);
/* Writes "FILE: row N" for a message. */
void column_place(const column *c, uint64_t id, char *text, size_t size);
/* Local. Safe on {0}. */
void column_close(column *c);

/* The rows that fit in so many bytes, and one more, where each is also held in `other_bytes`. */
static inline uint64_t rows_fitting(uint64_t bytes, size_t row_bytes, size_t other_bytes)
{
    return bytes / max_size(max_size(row_bytes, other_bytes), 1) + 1;
}

/* The bytes of an average row. */
static inline size_t column_row_bytes(const column *c)
{
    size_t width = shape_width(c->shape);
    return width ? width : sizeof(uint64_t) + c->bytes / max_size(c->count, 1);
}

#endif
